"""The figures along the whole genome, of the window scores and of the background, and their shared axis."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sphscan.arrays import Integers
from sphscan.phylo.branches import ALL_BRANCHES
from sphscan.pipeline.keys import chrom_of, position_of
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.settings import Settings
from sphscan.pipeline.store.chunks import ChunkStore
from sphscan.pipeline.summary.in_words import branches_title
from sphscan.pipeline.tables.reading import read_keyed, signed_scores
from sphscan.report.profile import BACKGROUND_SPACING, Profile, add_score_legend
from sphscan.report.style import FAINT, shortened
from sphscan.stats.scorer import DIRECTIONS

# The shares of the axis that a chromosome needs for a band and its name, and for its coordinates too.
_MIN_NAMED_SHARE, _MIN_LOCATED_SHARE = 0.014, 0.15
# With more windows per pixel, their extremes dwarf their mean, so the score axis is compressed.
_MAX_LINEAR_WINDOWS = 200


class GenomeAxis:
    """Lays the chromosomes end to end, each from its first window to its last."""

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
        self._shown = np.flatnonzero(self._lengths >= _MIN_NAMED_SHARE * self.length)

    def places(self, keys: Integers) -> Integers:
        """The keys' coordinates on the axis, clipped to their chromosome's windows."""
        chroms = chrom_of(keys)
        offsets = position_of(keys) - self._firsts[chroms]
        return self._origins[chroms] + offsets.clip(0, self._lengths[chroms])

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
        if (shares >= _MIN_LOCATED_SHARE).all():
            names = [
                f"{name}\n{first:,}\N{EN DASH}{first + length:,}"
                for name, first, length in zip(names, firsts, lengths, strict=True)
            ]
        axes.set_xlim(0, self.length)
        axes.set_xticks(self._origins[self._shown] + lengths / 2, names, rotation=90 * is_crowded, fontsize=8)
        if (n_chroms := np.count_nonzero(self._lengths)) > len(self._shown):
            axes.set_xlabel(f"{n_chroms:,} sequences, {self.length:,} bases, laid end to end")


def draw_landscape(
    figure: Figure, layout: Layout, axis: GenomeAxis, tests: Mapping[str, Any], settings: Settings
) -> None:
    """Draws a panel of window scores for each test."""
    panels = figure.subplots(len(tests), sharex=True, squeeze=False)[:, 0]
    for axes, (label, test) in zip(panels, tests.items(), strict=True):
        profile, is_adjusted = Profile(0, axis.length, settings.step), "windows" in test.get("adjusted", ())
        dataset = layout.adjusted_windows if is_adjusted else layout.windows(label)
        for keys, columns in read_keyed(dataset, axis.chrom_names, list(DIRECTIONS)):
            profile.add(axis.places(keys), signed_scores(columns))
        axis.shade(axes)
        profile.draw_scores(axes, (test["adjusted"] if is_adjusted else test)["windows"])
        if profile.bin_width > _MAX_LINEAR_WINDOWS * settings.step:
            _compress_extremes(axes)
        axes.set_title(shortened(branches_title(label), 40) + ", adjusted" * is_adjusted)
    add_score_legend(panels[0], settings.fdr)
    axis.name_chromosomes(panels[-1])


def draw_background(figure: Figure, layout: Layout, axis: GenomeAxis) -> None:
    profile = Profile(0, axis.length, BACKGROUND_SPACING)
    for keys, columns in read_keyed(layout.background, axis.chrom_names, ["background"]):
        profile.add(axis.places(keys), np.log(columns["background"]))
    axes = figure.subplots()
    axis.shade(axes)
    profile.draw_rates(axes)
    axis.name_chromosomes(axes)


def _compress_extremes(axes: Axes) -> None:
    bottom, top = axes.get_ylim()
    axes.set_yscale("asinh")
    ticks = [0, *(sign * size for sign in (-1, 1) for size in (1, 3, 10, 30, 100, 1000, 10_000))]
    axes.set_yticks(ticks, [f"{tick:,}" for tick in ticks])
    axes.minorticks_off()
    axes.set_ylim(bottom, top)
