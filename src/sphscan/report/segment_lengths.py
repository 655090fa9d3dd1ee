"""Histograms of the segments' lengths."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from sphscan.report.style import COLOURS


def draw_lengths(figure: Figure, segments: Mapping[str, Any]) -> None:
    found = {kind: np.array(each["length_counts"]) for kind, each in segments.items() if each["count"]}
    log2_lengths = np.concatenate([np.flatnonzero(counts) for counts in found.values()])
    ticks = np.arange(log2_lengths.min(), log2_lengths.max() + 2)
    panels = figure.subplots(1, len(found), squeeze=False)[0]
    for axes, (kind, counts) in zip(panels, found.items(), strict=True):
        axes.bar(np.arange(len(counts)) + 0.5, counts, 0.92, color=COLOURS[kind])
        shown = ticks[:: 1 + len(ticks) // 9]
        axes.set_xticks(shown, [f"{1 << int(tick):,}" for tick in shown], fontsize=8)
        axes.set(title=kind.capitalize(), xlabel="length in bases", ylabel="segments", xlim=ticks[[0, -1]])
        axes.locator_params(axis="y", nbins=4, integer=True)
        axes.yaxis.set_major_formatter("{x:,.0f}")
