"""An axis on which a run's chromosomes lie end to end, each from its first window to its last."""

import numpy as np
from matplotlib.axes import Axes

from sphscan.arrays import Integers
from sphscan.phylo.branches import ALL_BRANCHES
from sphscan.pipeline.keys import chrom_of, position_of
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.reading.store import ChunkStore
from sphscan.pipeline.score_tables import read_keyed
from sphscan.report.colours import FAINT
from sphscan.report.style import shortened

# The shares of the axis that a chromosome needs for a band and its name, and for its coordinates too.
NAMED_SHARE = 0.014
LOCATED_SHARE = 0.15


class GenomeAxis:
    def __init__(self, layout: Layout, store: ChunkStore, step: int) -> None:
        self.chrom_names = store.chrom_names
        self._firsts = np.array(store.chrom_sizes, dtype=np.int64)
        ends = np.zeros_like(self._firsts)
        for keys, _ in read_keyed(layout.windows(ALL_BRANCHES), store.chrom_names, []):
            changes = np.flatnonzero(np.diff(chrom_of(keys)))
            outer = keys[np.concatenate([[0, -1], changes, changes + 1])]
            np.minimum.at(self._firsts, chrom_of(outer), position_of(outer))
            np.maximum.at(ends, chrom_of(outer), position_of(outer) + step)
        self._lengths = (ends - self._firsts).clip(0)
        self._origins = np.cumsum(self._lengths) - self._lengths
        self.length = int(self._lengths.sum())
        self._shown = np.flatnonzero(self._lengths >= NAMED_SHARE * self.length)

    def places(self, keys: Integers) -> Integers:
        """A key beyond its chromosome's windows lies at their end."""
        chroms = chrom_of(keys)
        return self._origins[chroms] + (position_of(keys) - self._firsts[chroms]).clip(
            0, self._lengths[chroms]
        )

    def shade(self, axes: Axes) -> None:
        for chrom in self._shown[1::2]:
            start = self._origins[chrom]
            axes.axvspan(start, start + self._lengths[chrom], color=FAINT, alpha=0.6, linewidth=0)
        axes.tick_params(axis="x", length=0)

    def name_chromosomes(self, axes: Axes) -> None:
        firsts, lengths = self._firsts[self._shown], self._lengths[self._shown]
        shares = lengths / self.length
        names = [shortened(self.chrom_names[chrom], 20) for chrom in self._shown]
        # About 120 letters fit along the axis.
        is_crowded = any(len(name) > 120 * share for name, share in zip(names, shares, strict=True))
        if (shares >= LOCATED_SHARE).all():
            names = [
                f"{name}\n{first:,}\N{EN DASH}{first + length:,}"
                for name, first, length in zip(names, firsts, lengths, strict=True)
            ]
        axes.set_xlim(0, self.length)
        axes.set_xticks(self._origins[self._shown] + lengths / 2, names, rotation=90 * is_crowded, fontsize=8)
        if (n_chroms := np.count_nonzero(self._lengths)) > len(self._shown):
            axes.set_xlabel(f"{n_chroms:,} sequences, {self.length:,} bases, laid end to end")
