"""The figures of variants: their scores by the derived allele's frequency, and the samples' load."""

import csv
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from sphscan.formats.io.printable import unguarded
from sphscan.pipeline.layout import Layout
from sphscan.report.style import CONSERVED


class SampleLoad(NamedTuple):
    sample: str
    n_called: int
    n_derived: int
    constrained_called: int
    constrained_heterozygous: int
    constrained_homozygous: int
    mean_score: float | None


def read_loads(layout: Layout) -> list[SampleLoad]:
    """The samples with the highest mean score come first."""
    with layout.load.open(encoding="utf-8", newline="") as file:
        loads = [
            SampleLoad._make(
                [
                    unguarded(row["sample"]),
                    *(int(row[name]) for name in SampleLoad._fields[1:-1]),
                    float(row["mean_score"]) if row["mean_score"] else None,
                ]
            )
            for row in csv.DictReader(file, delimiter="\t")
        ]
    return sorted(loads, key=lambda each: np.inf if each.mean_score is None else -each.mean_score)


def draw_frequencies(figure: Figure, classes: Sequence[Mapping[str, Any]]) -> None:
    counts, means, deviations, constrained = (
        np.array([each[key] for each in classes])
        for key in ("variants", "mean_score", "score_sd", "constrained")
    )
    shares, bounds = constrained / counts, [each["frequency"] for each in classes]
    labels = ["all" if low == 1 else f"{100 * low:g}\N{EN DASH}{100 * high:g}" for low, high in bounds]
    panels = {
        "Mean score": (means, deviations),
        "At constrained sites, %": (100 * shares, 100 * np.sqrt(shares * (1 - shares))),
    }
    for axes, (title, (values, spreads)) in zip(figure.subplots(1, 2), panels.items(), strict=True):
        axes.errorbar(
            range(len(labels)), values, 2 * spreads / np.sqrt(counts), fmt="o", color=CONSERVED, ms=4
        )
        axes.set_xticks(range(len(labels)), labels, fontsize=7.5)
        axes.set(title=title, xlabel="frequency of the derived allele, %", xlim=(-0.5, len(labels) - 0.5))


def draw_load(figure: Figure, loads: Sequence[SampleLoad]) -> None:
    left, right = figure.subplots(1, 2)
    per_thousand = [
        [
            1000 * count / each.constrained_called
            for count in (each.constrained_heterozygous, each.constrained_homozygous)
        ]
        for each in loads
        if each.constrained_called
    ]
    left.plot(*np.reshape(per_thousand, (-1, 2)).T, "o", color=CONSERVED, ms=4, alpha=0.7)
    left.set(
        title="Derived, per 1,000 called constrained variants", xlabel="heterozygous", ylabel="homozygous"
    )
    scored = [(each.n_called, each.mean_score) for each in loads if each.mean_score is not None]
    right.plot(*np.transpose(scored), "o", color=CONSERVED, ms=4, alpha=0.7)
    right.set(title="Mean score of the derived alleles", xlabel="variants called")
    right.locator_params(axis="x", nbins=4, integer=True)
    right.xaxis.set_major_formatter("{x:,.0f}")
