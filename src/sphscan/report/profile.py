"""Scores or rates along an axis, reduced to about one bin per pixel, and their panels."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import permutations
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from numpy.typing import NDArray

from sphscan.pipeline.regions import Region
from sphscan.pipeline.summary.in_words import percent
from sphscan.pipeline.tables.reading import read_region, signed_scores
from sphscan.pipeline.tracks import window_centre
from sphscan.report.style import ACCELERATED, CONSERVED, INK, LOG_P, NEUTRAL
from sphscan.stats.constants import BIN_BITS
from sphscan.stats.fdr import Calls
from sphscan.stats.scorer import DIRECTIONS

MAX_BINS = 1200
# The background has one value per bin of this many bases.
BACKGROUND_SPACING = 1 << BIN_BITS
_RATE_TICKS = (0.1, 0.25, 0.5, 1, 2, 4, 10)
_CUTOFF_LINE: dict[str, Any] = {"color": INK, "linewidth": 0.6, "linestyle": (0, (4, 3))}


class Profile:
    """The lowest, mean and highest value in each bin of `[low, high)`, for values `spacing` apart."""

    def __init__(self, low: int, high: int, spacing: int = 1, n_bins: int = MAX_BINS) -> None:
        self.low = low
        self.bin_width = spacing * max(1, -(-(high - low) // (spacing * n_bins)))
        self.is_binned = self.bin_width > spacing
        n_bins = max(1, -(-(high - low) // self.bin_width))
        self.edges = low + self.bin_width * np.arange(n_bins + 1)
        self.lowest, self.highest, self.sums, self.counts = np.zeros((4, n_bins))

    def add(self, positions: NDArray[np.int64], values: NDArray[Any]) -> None:
        """`positions` ascend. Values that are not finite are skipped."""
        if not (known := np.isfinite(values)).all():
            positions, values = positions[known], values[known]
        bounds = np.searchsorted(positions, self.edges)
        bins = np.flatnonzero(np.diff(bounds))
        values, firsts = values[: bounds[-1]], bounds[bins]
        self.lowest[bins] = np.minimum(self.lowest[bins], np.minimum.reduceat(values, firsts))
        self.highest[bins] = np.maximum(self.highest[bins], np.maximum.reduceat(values, firsts))
        self.sums[bins] += np.add.reduceat(values, firsts, dtype=np.float64)
        self.counts += np.diff(bounds)

    @property
    def means(self) -> NDArray[np.float64]:
        return self.sums / self.counts.clip(1)

    def fill(self, axes: Axes, values: NDArray[np.float64], colour: str, alpha: float = 1) -> None:
        axes.fill_between(self.edges, np.append(values, 0), step="post", color=colour, alpha=alpha, lw=0)

    def score_layers(self) -> Iterator[tuple[NDArray[np.float64], str, float]]:
        """Values, colours and opacities: the means in full colour, over the extremes in pale."""
        for extremes, means, colour in (
            (self.highest, self.means.clip(min=0), CONSERVED),
            (self.lowest, self.means.clip(max=0), ACCELERATED),
        ):
            if self.is_binned:
                yield extremes, colour, 0.35
            yield means, colour, 1

    def draw_scores(self, axes: Axes, calls: Mapping[str, Calls]) -> None:
        """Draws signed scores, with the FDR cutoffs as dashed lines."""
        for layer in self.score_layers():
            self.fill(axes, *layer)
        axes.axhline(0, color=NEUTRAL, linewidth=0.5)
        for level in cutoff_levels(calls):
            axes.axhline(level, **_CUTOFF_LINE)
        bottom, top = axes.get_ylim()
        axes.set_ylim(min(bottom, -1), max(top, 1))
        axes.locator_params(axis="y", nbins=5)
        axes.set_ylabel(f"signed {LOG_P}")

    def draw_rates(self, axes: Axes) -> None:
        """Draws log rates: a band from the model's rate to each bin's extremes, and a line for the mean."""
        places, values = self.edges.repeat(2)[1:-1], [self.lowest, self.highest, self.means]
        lowest, highest, means = np.where(self.counts > 0, values, np.nan).repeat(2, axis=1)
        axes.fill_between(places, lowest, highest, color=NEUTRAL, alpha=0.3, linewidth=0)
        axes.plot(places, means, color=INK, linewidth=0.8)
        axes.axhline(0, color=NEUTRAL, linewidth=0.6)
        reach = np.log(2) + 0.1
        bottom, top = min(self.lowest.min(), -reach), max(self.highest.max(), reach)
        axes.set_yticks(np.log(_RATE_TICKS), [f"{tick:g}" for tick in _RATE_TICKS])
        axes.set(ylim=(bottom, top + 0.05), ylabel="relative\nneutral rate")


def score_profile(
    tables: Iterable[Path], region: Region, window: int = 1, step: int = 1, n_bins: int = MAX_BINS
) -> Profile:
    """The profile of the scores of single bases, or of windows, which are placed at their middles."""
    offset, _ = window_centre(window, step)
    first = (region.start - offset) // step * step
    profile = Profile(first + offset, region.end, step, n_bins)
    for table in tables:
        for rows in read_region(table, region.chrom, first, region.end, list(DIRECTIONS)):
            profile.add(rows["start"] + offset, signed_scores(rows))
    return profile


def probability_profile(tables: Iterable[Path], region: Region, n_bins: int = MAX_BINS) -> Profile:
    profile = Profile(region.start, region.end, n_bins=n_bins)
    for table in tables:
        for rows in read_region(table, *region, ["probability"]):
            profile.add(rows["start"], rows["probability"])
    return profile


def cutoff_levels(calls: Mapping[str, Calls]) -> Iterator[float]:
    """The FDR cutoffs as signed scores. A direction in which nothing is significant has none."""
    for direction, other in permutations(DIRECTIONS):
        if (cutoff := calls[direction]["cutoff"]) is not None:
            yield float(signed_scores({direction: np.array(cutoff), other: np.array(0.0)}))


def add_score_legend(axes: Axes, fdr: float) -> None:
    """Puts the legend to the right of the panel's title."""
    handles = [
        Patch(color=CONSERVED, label="conserved"),
        Patch(color=ACCELERATED, label="accelerated"),
        Line2D([], [], label=f"cutoff, FDR {percent(fdr)}", **_CUTOFF_LINE),
    ]
    axes.legend(handles=handles, loc="lower right", bbox_to_anchor=(1, 1), ncols=3, borderaxespad=0)
