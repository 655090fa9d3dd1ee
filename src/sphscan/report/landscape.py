"""The window scores of a whole run, with its chromosomes laid end to end."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from sphscan.phylo.branches import ALL_BRANCHES
from sphscan.pipeline.keys import chrom_of, position_of
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.reading.store import ChunkStore
from sphscan.pipeline.results.in_words import branches_title
from sphscan.pipeline.score_tables import read_keyed, signed_scores
from sphscan.pipeline.settings import Settings
from sphscan.report.profile import Profile, add_score_legend
from sphscan.report.style import FAINT, shortened
from sphscan.stats.directions import DIRECTIONS

# The shares of the axis that a chromosome needs for a band and its name, and for its coordinates too.
NAMED_SHARE = 0.014
LOCATED_SHARE = 0.15
# With more windows to a pixel, their extremes dwarf their mean.
DENSE_WINDOWS = 200


def draw_landscape(
    figure: Figure, layout: Layout, store: ChunkStore, tests: Mapping[str, Any], settings: Settings
) -> None:
    """A panel for each test. A chromosome runs from its first window to its last."""
    firsts, lengths = _extents(layout, store, settings.step)
    ends = np.cumsum(lengths)
    shifts = ends - lengths - firsts
    panels = figure.subplots(len(tests), sharex=True, squeeze=False)[:, 0]
    shown = np.flatnonzero(lengths >= NAMED_SHARE * ends[-1])
    for axes, (label, test) in zip(panels, tests.items(), strict=True):
        profile = Profile(0, int(ends[-1]), settings.step)
        for keys, columns in read_keyed(layout.windows(label), store.chrom_names, list(DIRECTIONS)):
            profile.add(position_of(keys) + shifts[chrom_of(keys)], signed_scores(columns))
        for chrom in shown[1::2]:
            axes.axvspan(ends[chrom] - lengths[chrom], ends[chrom], color=FAINT, alpha=0.6, linewidth=0)
        profile.draw_scores(axes, test["windows"])
        if profile.bin_width > DENSE_WINDOWS * settings.step:
            _compress_extremes(axes)
        axes.set_title(shortened(branches_title(label), 40))
        axes.tick_params(axis="x", length=0)
    add_score_legend(panels[0], settings.fdr)
    panels[-1].set_xlim(0, ends[-1])
    _name_chromosomes(panels[-1], store, firsts, lengths, shown)


def _compress_extremes(axes: Axes) -> None:
    bottom, top = axes.get_ylim()
    axes.set_yscale("asinh")
    ticks = [0, *(sign * size for sign in (-1, 1) for size in (1, 3, 10, 30, 100, 1000, 10_000))]
    axes.set_yticks(ticks, [f"{tick:,}" for tick in ticks])
    axes.minorticks_off()
    axes.set_ylim(bottom, top)


def _extents(layout: Layout, store: ChunkStore, step: int) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Where each chromosome's windows begin, and how far they reach; 0 if it has none."""
    firsts = np.array(store.chrom_sizes, dtype=np.int64)
    ends = np.zeros_like(firsts)
    for keys, _ in read_keyed(layout.windows(ALL_BRANCHES), store.chrom_names, []):
        changes = np.flatnonzero(np.diff(chrom_of(keys)))
        outer = keys[np.concatenate([[0, -1], changes, changes + 1])]
        np.minimum.at(firsts, chrom_of(outer), position_of(outer))
        np.maximum.at(ends, chrom_of(outer), position_of(outer) + step)
    return firsts, (ends - firsts).clip(0)


def _name_chromosomes(
    axes: Axes,
    store: ChunkStore,
    firsts: NDArray[np.int64],
    lengths: NDArray[np.int64],
    shown: NDArray[np.int64],
) -> None:
    shares = lengths[shown] / lengths.sum()
    names = [shortened(store.chrom_names[chrom], 20) for chrom in shown]
    # About 120 letters fit along the axis.
    is_crowded = any(len(name) > 120 * share for name, share in zip(names, shares, strict=True))
    if (shares >= LOCATED_SHARE).all():
        names = [
            f"{name}\n{first:,}\N{EN DASH}{first + length:,}"
            for name, first, length in zip(names, firsts[shown], lengths[shown], strict=True)
        ]
    axes.set_xticks((np.cumsum(lengths) - lengths / 2)[shown], names, rotation=90 * is_crowded, fontsize=8)
    if (n_chroms := np.count_nonzero(lengths)) > len(shown):
        axes.set_xlabel(f"{n_chroms:,} sequences, {lengths.sum():,} bases, laid end to end")
