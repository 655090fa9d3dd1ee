"""The lengths of segments, and the background along the genome."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sphscan.pipeline.layout import Layout
from sphscan.pipeline.tables.reading import read_keyed
from sphscan.report.colours import COLOURS, INK, NEUTRAL
from sphscan.report.landscape import GenomeAxis
from sphscan.report.profile import Profile
from sphscan.stats.constants import BIN_BITS

# The background has a value for about this many bases.
BACKGROUND_SPACING = 1 << BIN_BITS
_RATE_TICKS = (0.1, 0.25, 0.5, 1, 2, 4, 10)


def draw_lengths(figure: Figure, segments: Mapping[str, Any]) -> None:
    found = {kind: np.array(each["length_counts"]) for kind, each in segments.items() if each["count"]}
    octaves = np.concatenate([np.flatnonzero(counts) for counts in found.values()])
    ticks = np.arange(octaves.min(), octaves.max() + 2)
    panels = figure.subplots(1, len(found), squeeze=False)[0]
    for axes, (kind, counts) in zip(panels, found.items(), strict=True):
        axes.bar(np.arange(len(counts)) + 0.5, counts, 0.92, color=COLOURS[kind])
        shown = ticks[:: 1 + len(ticks) // 9]
        axes.set_xticks(shown, [f"{1 << int(tick):,}" for tick in shown], fontsize=8)
        axes.set(title=kind.capitalize(), xlabel="length in bases", ylabel="segments", xlim=ticks[[0, -1]])
        axes.locator_params(axis="y", nbins=4, integer=True)
        axes.yaxis.set_major_formatter("{x:,.0f}")


def draw_background(figure: Figure, layout: Layout, axis: GenomeAxis) -> None:
    profile = Profile(0, axis.length, BACKGROUND_SPACING)
    for keys, columns in read_keyed(layout.background, axis.chrom_names, ["background"]):
        profile.add(axis.places(keys), np.log(columns["background"]))
    axes = figure.subplots()
    axis.shade(axes)
    draw_rates(axes, profile)
    axis.name_chromosomes(axes)


def draw_rates(axes: Axes, log_rates: Profile) -> None:
    """A band from the model's rate to the extremes in each pixel, and a line for their mean."""

    def steps(values: np.ndarray) -> np.ndarray:
        return np.where(log_rates.counts > 0, values, np.nan).repeat(2)

    places = log_rates.edges.repeat(2)[1:-1]
    lowest, highest = steps(log_rates.lowest), steps(log_rates.highest)
    axes.fill_between(places, lowest, highest, color=NEUTRAL, alpha=0.3, linewidth=0)
    axes.plot(places, steps(log_rates.means), color=INK, linewidth=0.8)
    axes.axhline(0, color=NEUTRAL, linewidth=0.6)
    reach = np.log(2) + 0.1
    bottom, top = min(log_rates.lowest.min(), -reach), max(log_rates.highest.max(), reach)
    axes.set_yticks(np.log(_RATE_TICKS), [f"{tick:g}" for tick in _RATE_TICKS])
    axes.set(ylim=(bottom, top + 0.05), ylabel="neutral rate\nover model's")
