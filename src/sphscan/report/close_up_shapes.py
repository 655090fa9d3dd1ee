"""The geometry of a close-up, for its SVG template. Matplotlib would take half a second for each."""

import math
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from matplotlib.ticker import MaxNLocator

from sphscan.arrays import Floats, Integers
from sphscan.report.close_up_image import paint_rows
from sphscan.report.close_ups import MAX_LETTER_COLUMNS, CloseUp
from sphscan.report.profile import Profile
from sphscan.report.style import encode_png, png_data_url, shortened
from sphscan.report.tree_figure import MAX_NAMED_TIPS, node_rows

_LETTER_WIDTH = 6.6
_MONOSPACE_WIDTH = 0.6  # As a share of the font's size.
_MIN_TREE_RIGHT, _MAX_TREE_RIGHT = 110, 200
_HEADINGS_WIDTH = 245
_MAX_FEATURE_ROWS = 4
_MAX_COLOURED, _MIN_COLOURED_SHARE = 150, 0.04
_N_NAMED_BRANCHES = 3


class Branch(NamedTuple):
    name: str
    excess: float
    strength: float  # From 0 to 1, for the largest excess or deficit.
    path: str


class Bar(NamedTuple):
    row: int
    name: str
    spans: list[tuple[float, float]]


class Lettering(NamedTuple):
    """The browser spreads a row's text over `length`, which keeps any monospace font in the columns."""

    font_size: float
    left: float
    length: float


class Shapes:
    """A close-up's coordinates, in units of about a pixel. Heights are measured from each panel's top."""

    width, tree_left = 950, 6

    def __init__(self, close_up: CloseUp) -> None:
        self.close_up, tree = close_up, close_up.tree
        self.is_named = tree.n_tips <= MAX_NAMED_TIPS
        self.row_height = min(14, max(9, 640 / tree.n_tips)) if self.is_named else 720 / tree.n_tips
        self.names = [shortened(name, 22) for name in tree.tip_names] if self.is_named else []
        n_bases = close_up.shown.end - close_up.shown.start
        self.has_letters = self.is_named and n_bases <= MAX_LETTER_COLUMNS
        names_width = round(16 + _LETTER_WIDTH * max(map(len, self.names), default=0))
        # The tree gives way to letters.
        room = max(_HEADINGS_WIDTH, round(self.width - self.has_letters * n_bases * _LETTER_WIDTH))
        self.tree_right = min(_MAX_TREE_RIGHT, max(_MIN_TREE_RIGHT, room - names_width))
        self.left = self.tree_right + names_width
        self.scale = (self.width - self.left) / n_bases

    def x(self, position: float) -> float:
        _, start, end = self.close_up.shown
        return round(self.left + (min(max(position, start), end) - start) * self.scale, 1)

    @property
    def ticks(self) -> list[int]:
        """The 1-based positions that have room for a label."""
        _, start, end = self.close_up.shown
        margin = _LETTER_WIDTH * len(f"{end:,}") / 2 / self.scale
        places = MaxNLocator(5, steps=[1, 2, 5, 10], integer=True).tick_values(start, end)
        return [int(place) for place in places if start < place <= end - margin]

    @cached_property
    def bars(self) -> list[Bar]:
        """The features that fit, each in the first row with room for it and its name."""
        bars, free_from, origin = [], [0.0] * _MAX_FEATURE_ROWS, self.close_up.shown.start
        for spans, name in (self.close_up.features or {}).items():
            edges = [(self.x(origin + start), self.x(origin + end)) for start, end in spans]
            row = next((row for row, free in enumerate(free_from) if free <= edges[0][0]), None)
            if row is not None:
                bars.append(Bar(row, shortened(name, 40), edges))
                free_from[row] = max(edges[-1][1], edges[0][0] + _LETTER_WIDTH * (len(bars[-1].name) + 1))
        return bars

    @staticmethod
    def limits(scores: Profile) -> tuple[int, int]:
        return min(-1, math.floor(scores.lowest.min())), max(1, math.ceil(scores.highest.max()))

    def areas(self, scores: Profile) -> Iterator[tuple[str, str, float]]:
        """The path, colour and opacity of each filled curve: x in bases from the left, y minus the score."""
        for values, colour, opacity in scores.score_layers():
            if not values.any():
                continue
            steps = "".join(f"V{-value:.3g}h{scores.bin_width}" for value in values.round(2).tolist())
            yield f"M{scores.low - self.close_up.shown.start} 0{steps}V0z", colour, opacity

    @property
    def alignment(self) -> str:
        """The data URL of an image with a column for each bin."""
        rows, bin_width = self.close_up.rows, self.close_up.bin_width
        return png_data_url(encode_png(paint_rows(rows, bin_width, self.is_named, self.has_letters)))

    @property
    def lettering(self) -> Lettering:
        size = round(min(self.row_height, 12, self.scale / _MONOSPACE_WIDTH), 1)
        margin = (self.scale - size * _MONOSPACE_WIDTH) / 2
        return Lettering(size, round(self.left + margin, 1), round(self.width - self.left - 2 * margin, 1))

    @property
    def strips(self) -> dict[str, Integers]:
        """The spans of the strips above the rows, by title. None is empty."""
        strips = {"lower case": self.close_up.lower_case, "masked": self.close_up.masked}
        return {title: spans for title, spans in strips.items() if len(spans)}

    def boxes(self, spans: Integers, top: float, height: float) -> str:
        """The path of a box for each span, which counts from the start of what is shown."""
        edges = (map(self.x, span) for span in (spans + self.close_up.shown.start).tolist())
        return "".join(f"M{low:g} {top:.4g}H{high:g}v{height:.4g}H{low:g}z" for low, high in edges)

    @property
    def kept(self) -> str:
        """The outlines of the stretches that a lineage keeps."""
        is_kept, height = self.close_up.rows.is_kept, self.row_height
        edges = np.diff(is_kept, prepend=False, append=False)
        return "".join(
            self.boxes(np.flatnonzero(edges[row]).reshape(-1, 2), row * height, height)
            for row in np.flatnonzero(is_kept.any(axis=1))
        )

    @cached_property
    def _places(self) -> tuple[Floats, Floats]:
        """The nodes' x and y. Branches are not to scale, since the shortest must show their colour too."""
        tree = self.close_up.tree
        levels = np.zeros(tree.n_nodes)
        for node, parent in enumerate(tree.parents[:-1].tolist()):
            levels[parent] = max(levels[parent], levels[node] + 1)
        across = self.tree_right - (self.tree_right - self.tree_left) * (levels / max(1, levels.max())) ** 0.7
        return across.round(1), ((node_rows(tree) + 0.5) * self.row_height).round(1)

    def path(self, nodes: Iterable[int]) -> str:
        return "".join(map(self._line, nodes))

    def _line(self, node: int, part: int = 0, n_parts: int = 1) -> str:
        """The path of the line above a node, or of one of its equal parts, numbered from the parent."""
        (across, down), parent = self._places, self.close_up.tree.parents[node]
        left, width = across[parent], (across[node] - across[parent]) / n_parts
        top = down[node if part else parent]
        return f"M{left + part * width:.4g} {top:g}V{down[node]:g}H{left + (part + 1) * width:.4g}"

    @property
    def lineage(self) -> str:
        nodes = np.unique(self.close_up.drawn_nodes[self.close_up.is_in_lineage])
        return self.path(node for node in nodes.tolist() if 0 <= node < self.close_up.tree.root)

    @cached_property
    def branches(self) -> list[Branch]:
        """The model's branches that are coloured, with the largest excess or deficit first.

        Where species are missing, one drawn line stands for several branches, and is divided among them.
        """
        excess, nodes, names = self.close_up.excess, self.close_up.drawn_nodes, self.close_up.branch_names
        # The floor of 1 keeps a fraction of a substitution from being drawn in full colour.
        shares = np.abs(excess) / np.abs(excess).max(initial=1)
        coloured = np.argsort(-shares, kind="stable")[:_MAX_COLOURED]
        coloured, branches = coloured[shares[coloured] >= _MIN_COLOURED_SHARE], []
        for each in coloured.tolist():
            on_line = coloured[nodes[coloured] == nodes[each]]
            path = self._line(nodes[each], int((on_line > each).sum()), len(on_line))
            branches.append(Branch(names[each], excess[each], round(math.sqrt(shares[each]), 2), path))
        return branches

    def leading(self, kind: str) -> list[tuple[str, float]]:
        """The names and excess of the tested branches that contribute most in the direction of `kind`.

        For a kind without a direction, the sign of their net excess decides.
        """
        excess, inside = self.close_up.excess, self.close_up.is_in_lineage
        tested = np.where(inside | ~inside.any(), excess, 0)
        sizes = tested * {"accelerated": 1, "conserved": -1}.get(kind, np.sign(tested.sum()))
        return [
            (self.close_up.branch_names[branch], excess[branch])
            for branch in np.argsort(-sizes, kind="stable")[:_N_NAMED_BRANCHES].tolist()
            if sizes[branch] > _MIN_COLOURED_SHARE * sizes.max(initial=1)
        ]
