"""One region of a finished scan, drawn from its result files alone."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sphscan.phylo.branches import ALL_BRANCHES
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.regions import Region
from sphscan.pipeline.summary.finished import read_summary, scored_region
from sphscan.pipeline.summary.in_words import branches_title, percent
from sphscan.pipeline.tables.ranked_bed import read_bed_spans
from sphscan.pipeline.tables.reading import read_region
from sphscan.report.feature_table import read_feature_rows
from sphscan.report.profile import (
    BACKGROUND_SPACING,
    MAX_BINS,
    Profile,
    add_score_legend,
    probability_profile,
    score_profile,
)
from sphscan.report.style import COLOURS, INK, NEUTRAL, shortened, styled_figure
from sphscan.stats.scorer import ResultColumns

# The panels' heights, in inches.
SCORE_HEIGHT, RATE_HEIGHT, STRIP_HEIGHT = 1.45, 0.9, 0.6
# About this many letters of a feature's name fit along the axis.
AXIS_LETTERS = 130


def region_plot(layout: Layout, region: Region) -> "RegionPlot":
    return RegionPlot(layout, read_summary(layout), *scored_region(layout, region))


@dataclass(frozen=True)
class RegionPlot:
    layout: Layout
    summary: Mapping[str, Any]
    chrom: str
    start: int
    end: int

    def _panels(self) -> list[tuple[float, Callable[[Axes], None]]]:
        """Each panel's height and drawing function, from the top down."""
        panels: list[tuple[float, Callable[[Axes], None]]] = []
        with_segments = [label for label, test in self.summary["tests"].items() if "segments" in test]
        panels += [(STRIP_HEIGHT, partial(self._draw_segments, label)) for label in with_segments]
        if self.summary["account"]["features"]:
            panels.append((STRIP_HEIGHT, self._draw_features))
        if "adjusted" in self.summary["tests"][ALL_BRANCHES]:
            panels += [(RATE_HEIGHT, self._draw_probability), (SCORE_HEIGHT, self._draw_adjusted_bases)]
        if with_segments:
            panels.append((RATE_HEIGHT, self._draw_background))
        windows = [(SCORE_HEIGHT, partial(self._draw_windows, label)) for label in self.summary["tests"]]
        return [*panels, (SCORE_HEIGHT, self._draw_bases), *windows, (STRIP_HEIGHT, self._draw_species)]

    def figure(self) -> Figure:
        heights, drawers = zip(*self._panels(), strict=True)
        reference = self.summary["settings"]["reference"]
        with styled_figure(sum(heights) + 0.9) as figure:
            panels = figure.subplots(len(heights), sharex=True, height_ratios=heights)
            for axes, draw_panel in zip(panels, drawers, strict=True):
                draw_panel(axes)
            axes.set(xlim=(self.start, self.end), xlabel=f"{reference} {self.chrom}")
            axes.locator_params(axis="x", nbins=7, integer=True)
            axes.xaxis.set_major_formatter("{x:,.0f}")
            figure.align_ylabels()
        return figure

    def _draw_segments(self, label: str, axes: Axes) -> None:
        for level, (kind, colour) in zip((0.52, 0.08), COLOURS.items(), strict=True):
            spans = read_bed_spans(self.layout.segment_file(label, kind), *self.region)
            axes.broken_barh(self._bars(spans), (level, 0.4), color=colour, linewidth=0)
        title = "Segments" if label == ALL_BRANCHES else f"{shortened(label, 60)}, within conserved segments"
        axes.set(title=f"{title}, FDR {percent(self.summary['settings']['fdr'])}", ylim=(0, 1))
        axes.set_yticks((0.72, 0.28), list(COLOURS))
        axes.tick_params(axis="y", length=0)
        axes.spines["left"].set_visible(False)

    def background_rows(self) -> Iterator[ResultColumns]:
        first = self.start - self.start % BACKGROUND_SPACING
        return read_region(self.layout.background, self.chrom, first, self.end, ["background"])

    def _draw_background(self, axes: Axes) -> None:
        profile = Profile(self.start - self.start % BACKGROUND_SPACING, self.end, BACKGROUND_SPACING)
        for rows in self.background_rows():
            profile.add(rows["start"], np.log(rows["background"]))
        profile.draw_rates(axes)

    @property
    def region(self) -> Region:
        return Region(self.chrom, self.start, self.end)

    def _draw_probability(self, axes: Axes) -> None:
        for layer in (
            profile := probability_profile([self.layout.adjusted_sites], self.region)
        ).score_layers():
            profile.fill(axes, *layer)
        axes.set(title="Probability of lying in conserved sequence", ylim=(0, 1), yticks=(0, 1))

    def _draw_adjusted_bases(self, axes: Axes) -> None:
        scores = score_profile([self.layout.adjusted_sites], self.region)
        scores.draw_scores(axes, self.summary["tests"][ALL_BRANCHES]["adjusted"]["sites"])
        axes.set_title("Single bases, adjusted")
        add_score_legend(axes, self.summary["settings"]["fdr"])

    def _draw_bases(self, axes: Axes) -> None:
        everywhere = self.summary["tests"][ALL_BRANCHES]
        score_profile([self.layout.sites], self.region).draw_scores(axes, everywhere["sites"])
        axes.set_title("Single bases" + ", against the model" * ("adjusted" in everywhere))
        if "adjusted" not in everywhere:
            add_score_legend(axes, self.summary["settings"]["fdr"])

    def _draw_species(self, axes: Axes) -> None:
        species = Profile(self.start, self.end)
        for rows in read_region(self.layout.sites, *self.region, ["n_species"]):
            species.add(rows["start"], rows["n_species"])
        species.fill(axes, species.means, NEUTRAL, alpha=0.6)
        axes.set(ylabel="species", ylim=(0, None))
        axes.locator_params(axis="y", nbins=2, integer=True)

    def _draw_windows(self, label: str, axes: Axes) -> None:
        window, step = (self.summary["settings"][key] for key in ("window", "step"))
        profile = score_profile([self.layout.windows(label)], self.region, window, step)
        profile.draw_scores(axes, self.summary["tests"][label]["windows"])
        axes.set_title(f"{shortened(branches_title(label), 60)}, {window:,}-base windows, with elements")
        bottom, top = axes.get_ylim()
        axes.set_ylim(bottom - 0.1 * (top - bottom), top + 0.1 * (top - bottom))
        for level, (kind, colour) in zip((0.94, 0.015), COLOURS.items(), strict=True):
            bars = self._bars(read_bed_spans(self.layout.element_file(label, kind), *self.region))
            axes.broken_barh(bars, (level, 0.05), transform=axes.get_xaxis_transform(), color=colour, lw=0)

    def _draw_features(self, axes: Axes) -> None:
        spans = sorted(
            (max(row.start, self.start), min(row.end, self.end), row.name)
            for row in read_feature_rows(self.layout.features(ALL_BRANCHES))
            if row.overlaps(self.chrom, self.start, self.end)
        )
        axes.broken_barh(self._bars(span[:2] for span in spans), (0.55, 0.35), color=INK, linewidth=0)
        letter = (self.end - self.start) / AXIS_LETTERS
        free_from, last_name = float(self.start), ""
        for start, _, name in spans:
            text = shortened(name)
            if name != last_name and free_from <= start <= self.end - letter * len(text):
                axes.text(start, 0.42, text, va="top", fontsize=7)
                free_from, last_name = start + letter * (len(text) + 2), name
        axes.set(ylabel="features", ylim=(0, 1), yticks=[])
        axes.spines["left"].set_visible(False)

    def _bars(self, spans: Iterable[tuple[int, ...]]) -> list[tuple[float, float]]:
        """Starts and widths to draw, with spans joined where they share a pixel, so that there are few."""
        size = min(MAX_BINS, self.end - self.start)
        scale = size / (self.end - self.start)
        covered = np.zeros(size + 2, dtype=bool)
        for start, end in spans:
            low, high = max(start - self.start, 0) * scale, (min(end, self.end) - self.start) * scale
            covered[1 + int(low) : 1 + min(size, int(np.ceil(high)))] = True
        edges = np.flatnonzero(np.diff(covered)).reshape(-1, 2) / scale
        return [(self.start + low, high - low) for low, high in edges]
