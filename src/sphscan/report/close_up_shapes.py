"""The geometry of a close-up, for its SVG template. Matplotlib would take half a second for each."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from matplotlib.ticker import MaxNLocator

from sphscan.arrays import Floats
from sphscan.formats.png import encode_png, png_address
from sphscan.report.close_ups import CloseUp
from sphscan.report.colours import FAINT, INK, channels
from sphscan.report.profile import Profile
from sphscan.report.style import shortened
from sphscan.report.tree_figure import MAX_NAMED_TIPS, node_rows

_LETTER = 6.6
_MOST_LANES = 4
_MOST_COLOURED, _LEAST_COLOURED_SHARE = 150, 0.04
_N_NAMED_BRANCHES = 3


class Branch(NamedTuple):
    name: str
    excess: float
    strength: float  # Up to 1, for the greatest.
    path: str


class Bar(NamedTuple):
    lane: int
    name: str
    spans: list[tuple[float, float]]


class Area(NamedTuple):
    path: str
    colour: str
    opacity: float


class Shapes:
    """In the picture's units, about a pixel each. The heights in a panel count from its own top."""

    width, tree_left, tree_right = 950, 6, 200

    def __init__(self, close_up: CloseUp) -> None:
        self.close_up, tree = close_up, close_up.tree
        self.is_named = tree.n_tips <= MAX_NAMED_TIPS
        self.row_height = min(14, max(9, 640 / tree.n_tips)) if self.is_named else 720 / tree.n_tips
        self.names = [shortened(name, 22) for name in tree.tip_names] if self.is_named else []
        self.left = round(self.tree_right + 12 + _LETTER * max(map(len, self.names), default=0))
        self.scale = (self.width - self.left) / (close_up.shown.end - close_up.shown.start)

    def x(self, position: float) -> float:
        _, start, end = self.close_up.shown
        return round(self.left + (min(max(position, start), end) - start) * self.scale, 1)

    @property
    def ticks(self) -> list[int]:
        """1-based positions, where their labels have room."""
        _, start, end = self.close_up.shown
        margin = _LETTER * len(f"{end:,}") / 2 / self.scale
        places = MaxNLocator(5, steps=[1, 2, 5, 10], integer=True).tick_values(start, end)
        return [int(place) for place in places if start < place <= end - margin]

    @cached_property
    def bars(self) -> list[Bar]:
        """The features that fit, each in the first lane with room for it and its name."""
        bars, free_from, origin = [], [0.0] * _MOST_LANES, self.close_up.shown.start
        for spans, name in (self.close_up.features or {}).items():
            edges = [(self.x(origin + start), self.x(origin + end)) for start, end in spans]
            lane = next((lane for lane, free in enumerate(free_from) if free <= edges[0][0]), None)
            if lane is not None:
                bars.append(Bar(lane, shortened(name, 40), edges))
                free_from[lane] = max(edges[-1][1], edges[0][0] + _LETTER * (len(bars[-1].name) + 1))
        return bars

    @staticmethod
    def limits(scores: Profile) -> tuple[int, int]:
        return min(-1, math.floor(scores.lowest.min())), max(1, math.ceil(scores.highest.max()))

    def areas(self, scores: Profile) -> Iterator[Area]:
        """In bases from the picture's start, and in scores that grow downward."""
        for values, colour, opacity in scores.score_layers():
            steps = "".join(f"V{-value:.3g}h{scores.bin_width}" for value in values.round(2).tolist())
            yield Area(f"M{scores.low - self.close_up.shown.start} 0{steps}V0z", colour, opacity)

    @property
    def alignment(self) -> str:
        """The address of an image with a column for each bin."""
        shares = self.close_up.differences[..., None]
        same, other = np.array(channels(FAINT)), np.array(channels(INK))
        pixels = np.nan_to_num(same + shares * (other - same), nan=255).astype(np.uint8)
        if self.is_named:
            pixels = pixels.repeat(8, axis=0)
            pixels[7::8] = 255
        return png_address(encode_png(pixels))

    @cached_property
    def _places(self) -> tuple[Floats, Floats]:
        """Of the nodes. Branches are not to scale, since the shortest must show their colour too."""
        tree = self.close_up.tree
        levels = np.zeros(tree.n_nodes)
        for node, parent in enumerate(tree.parents[:-1].tolist()):
            levels[parent] = max(levels[parent], levels[node] + 1)
        across = self.tree_right - (self.tree_right - self.tree_left) * (levels / max(1, levels.max())) ** 0.7
        return across.round(1), ((node_rows(tree) + 0.5) * self.row_height).round(1)

    def path(self, nodes: list[int] | range) -> str:
        (across, down), parents = self._places, self.close_up.tree.parents
        return "".join(
            f"M{across[parents[node]]:g} {down[parents[node]]:g}V{down[node]:g}H{across[node]:g}"
            for node in nodes
        )

    @property
    def lineage(self) -> str:
        return self.path(np.flatnonzero(self.close_up.is_in_lineage[:-1]).tolist())

    @cached_property
    def branches(self) -> list[Branch]:
        """Those that stand out, the greatest excess or lack first."""
        excess, names = self.close_up.excess[:-1], self.close_up.tree.node_names
        # So that a fraction of a substitution is never drawn as much.
        shares = np.abs(excess) / np.abs(excess).max(initial=1)
        return [
            Branch(names[node], excess[node], round(math.sqrt(shares[node]), 2), self.path([node]))
            for node in np.argsort(-shares, kind="stable")[:_MOST_COLOURED].tolist()
            if shares[node] >= _LEAST_COLOURED_SHARE
        ]

    def leading(self, kind: str) -> list[Branch]:
        """The tested branches that do most to make the region that kind, or else to make it what it is."""
        tree, excess, inside = self.close_up.tree, self.close_up.excess, self.close_up.is_in_lineage
        is_tested = inside | ~inside.any()
        sign = {"accelerated": 1, "conserved": -1}.get(kind, np.sign(excess[is_tested].sum()))
        tested = {tree.node_names[node] for node in np.flatnonzero(is_tested)}
        own = [each for each in self.branches if sign * each.excess > 0 and each.name in tested]
        return own[:_N_NAMED_BRANCHES]
