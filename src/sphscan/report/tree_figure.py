"""The tree, with the tested lineages and the model's fit on each branch, beside each species' coverage."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colorbar import Colorbar
from matplotlib.colors import LinearSegmentedColormap, Normalize, to_rgb
from matplotlib.figure import Figure
from numpy.typing import NDArray

from sphscan.phylo.branches import BranchSet
from sphscan.phylo.tree import Tree
from sphscan.report.style import ACCELERATED, CONSERVED, FAINT, NEUTRAL, SERIES, shortened

MAX_NAMED_TIPS = 120
# Blue and red show a branch's fit, so the colours that are nearest to them come last.
SET_COLOURS = tuple(SERIES[place] for place in (2, 4, 6, 5, 3))
_FIT_COLOURS = LinearSegmentedColormap.from_list(
    "fit", ["#08306b", CONSERVED, NEUTRAL, ACCELERATED, "#67000d"]
)
# Added to both counts, so that a branch with few stays grey.
_PSEUDOCOUNT = 30


def tree_height(tree: Tree) -> float:
    """The figure's height in inches."""
    return 1.2 + (min(0.2 * tree.n_tips, 2.5 + 0.08 * tree.n_tips) if tree.n_tips <= MAX_NAMED_TIPS else 7)


def draw_tree(
    figure: Figure,
    tree: Tree,
    sets: Sequence[BranchSet],
    coverage: Mapping[str, float],
    reference: str,
    counts: Sequence[Mapping[str, Any]] = (),
) -> None:
    """`coverage` is each tip's share of the scored bases, and `counts` are from the branch check."""
    is_named = tree.n_tips <= MAX_NAMED_TIPS
    names = [shortened(name) for name in tree.tip_names] if is_named else []
    font_size = 7 if tree.n_tips > 30 else 9
    # Measuring every name for an automatic layout would take longer than all the rest.
    figure.set_layout_engine("none")
    width, height = figure.get_size_inches()
    names_width = 0.2 + 0.62 * max(map(len, names), default=0) * font_size / 72
    top = 1 - (0.5 if sets or counts else 0.1) / height
    margins = {"left": 0.02, "right": 0.98, "bottom": 0.5 / height, "top": top, "wspace": 0}
    widths = (width - 2.4 - names_width, names_width, 2)
    branches, between, bars = figure.subplots(1, 3, width_ratios=widths, gridspec_kw=margins)
    between.set_axis_off()
    depths, heights = _depths(tree), node_rows(tree)
    above = tree.parents[:-1]
    corners = [[depths[above], heights[above]], [depths[above], heights[:-1]], [depths[:-1], heights[:-1]]]
    elbows = np.array(corners).transpose(2, 0, 1)
    lines = LineCollection(list(elbows), colors=NEUTRAL, linewidths=1.3 if is_named else 0.5, zorder=3)
    branches.add_collection(lines)
    if counts:
        _colour_by_fit(lines, counts, bars.inset_axes((0.05, 1 + 0.12 / height, 0.9, 0.08 / height)))
    for number, chosen in enumerate(sets):
        # Each set is thinner than the one before it, so that both show where they overlap.
        n_overlapping = sum((later.mask & chosen.mask).any() for later in sets[number + 1 :])
        width = (4.5 if is_named else 2) + 2.5 * n_overlapping
        colour = SET_COLOURS[number % len(SET_COLOURS)]
        pale = 1 - 0.4 * (1 - np.array(to_rgb(colour)))
        lines = LineCollection(list(elbows[chosen.mask[:-1]]), colors=[tuple(pale)], linewidths=width)
        branches.add_collection(lines)
    if sets:
        labels = [shortened(chosen.label, 18) for chosen in sets]
        figure.legend(
            branches.collections[1:], labels, loc="upper left", ncols=min(len(sets), 3 if counts else 5)
        )
    # A few saturated branches, as in Zoonomia's 447-way model, would flatten all the others.
    reach = min(depths.max(), 4 * np.quantile(depths[tree.tips], 0.9)) or depths.max() or 1.0
    cut = f" (cut off; the tree reaches {depths.max():.3g})" if reach < depths.max() else ""
    branches.set(xlim=(-0.01 * reach, 1.01 * reach), xlabel=f"substitutions per site{cut}", yticks=[])
    branches.spines["left"].set_visible(False)

    _draw_coverage(bars, 100 * np.array([coverage[name] for name in tree.tip_names]), is_named)
    if is_named:
        branches.hlines(
            heights[tree.tips], depths[tree.tips], reach * 1.01, color=FAINT, linewidth=0.5, zorder=0
        )
    for row, name in enumerate(names):
        weight = "bold" if tree.tip_names[row] == reference else "normal"
        between.text(0.04, row, name, va="center", fontsize=font_size, weight=weight)
    for axes in (branches, between, bars):
        axes.set_ylim(tree.n_tips - 0.3, -0.7)


def _colour_by_fit(lines: LineCollection, counts: Sequence[Mapping[str, Any]], key: Axes) -> None:
    observed, expected = (np.array([each[name] for each in counts]) for name in ("observed", "expected"))
    log2_ratios = np.log2((observed + _PSEUDOCOUNT) / (expected + _PSEUDOCOUNT))
    colours = ScalarMappable(Normalize(-1, 1), _FIT_COLOURS)
    lines.set_color(colours.to_rgba(log2_ratios).tolist())
    scale = Colorbar(key, colours, orientation="horizontal", ticklocation="top")
    scale.set_ticks([-1, 0, 1], labels=["½", "observed = expected", "2"], fontsize=7)


def _depths(tree: Tree) -> NDArray[np.float64]:
    depths = np.zeros(tree.n_nodes)
    for node in range(tree.root - 1, -1, -1):
        depths[node] = depths[tree.parents[node]] + tree.lengths[node]
    return depths


def node_rows(tree: Tree) -> NDArray[np.float64]:
    """A tip has a row of its own, and an ancestor stands midway between its children."""
    rows = np.zeros(tree.n_nodes)
    rows[tree.tips] = np.arange(tree.n_tips)
    for node, below in enumerate(tree.children):
        if below:
            rows[node] = (rows[below[0]] + rows[below[-1]]) / 2
    return rows


def _draw_coverage(axes: Axes, percentages: NDArray[np.float64], is_named: bool) -> None:
    half = 0.38 if is_named else 0.5
    rows = np.arange(len(percentages))[:, None] + [-half, -half, half, half]
    axes.fill_betweenx(rows.ravel(), np.outer(percentages, [0, 1, 1, 0]).ravel(), color=NEUTRAL, linewidth=0)
    axes.set(xlim=(0, 100), xlabel="% of scored bases", yticks=[])
    axes.grid(axis="x")
    axes.set_axisbelow(True)
