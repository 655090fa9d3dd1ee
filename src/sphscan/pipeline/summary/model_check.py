"""Whether a neutral model plainly does not fit the chromosomes that it is used for.

Selection slows part of a genome, and in a gene-rich region most of it, so a low average rate proves nothing.
But some of it should evolve at the model's rate, and little should be faster. So the check takes the rate
(observed over expected substitutions) of each 256-base bin, and looks at the median and the 95th percentile.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from sphscan.phylo.branches import ALL_BRANCHES
from sphscan.phylo.model import Model, mean_rate
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.model.models import Models
from sphscan.pipeline.settings import Settings
from sphscan.pipeline.store.chunks import ChunkStore
from sphscan.pipeline.tables.intervals import Intervals, merge_touching
from sphscan.pipeline.tables.reading import read_keyed

_BIN_BITS = 8
# A bin with fewer expected substitutions, or a run with fewer bins, is too noisy to judge by.
MIN_EXPECTED = 10
MIN_BINS = 40
MAX_MEDIAN_RATE = 1.25
# Under a right model, half of the neutral bins are above 1.
MIN_FAST_RATE = 0.97
FAST_QUANTILE = 0.95
MIN_NEUTRAL_RATE = 0.8
# On longer branches the bases are saturated with substitutions, and any alignment has a rate of 1.
MAX_MEDIAN_BRANCH = 2

_REFIT = "Check that it was made for this alignment, or fit one with `sphscan fit`."
_RATES = np.arange(1001) / 100


def check_models(
    layout: Layout, store: ChunkStore, patterns: Sequence[str], overlap: float
) -> list[dict[str, Any]]:
    """An entry of summary.json for each model. On average a site is in `overlap` windows."""

    def windows_in_bins() -> Iterator[Intervals]:
        windows = layout.windows(ALL_BRANCHES)
        for keys, columns in read_keyed(windows, store.chrom_names, ["observed", "expected"]):
            bins = keys >> _BIN_BITS
            firsts = np.append(0, np.flatnonzero(bins[1:] != bins[:-1]) + 1)
            tested = np.isfinite(columns["observed"] + columns["expected"])
            sums = [np.add.reduceat(np.where(tested, column, 0), firsts) for column in columns.values()]
            yield Intervals(bins[firsts], bins[firsts], np.column_stack(sums))

    first_keys = [chunk.pieces[0] for chunk in store.chunks]
    groups = np.array([chunk.group for chunk in store.chunks], dtype=np.int64)
    counts = np.zeros((len(patterns), len(_RATES)), dtype=np.int64)
    for bins in merge_touching(windows_in_bins(), (np.add, np.add)):
        judged = bins.select(bins.values[:, 1] >= MIN_EXPECTED * overlap)
        chunks = np.searchsorted(first_keys, judged.starts << _BIN_BITS, side="right") - 1
        rates = np.rint(100 * judged.values[:, 0] / judged.values[:, 1]).clip(0, len(_RATES) - 1)
        np.add.at(counts, (groups[chunks], rates.astype(int)), 1)

    def quantile(row: np.ndarray, share: float) -> float | None:
        return float(_RATES[row.cumsum().searchsorted(share * row.sum())]) if row.sum() >= MIN_BINS else None

    return [
        {"chromosomes": pattern, "median_rate": quantile(row, 0.5), "fast_rate": quantile(row, FAST_QUANTILE)}
        for pattern, row in zip(patterns, counts, strict=True)
    ]


def misfit_warnings(
    settings: Settings,
    checks: Sequence[dict[str, Any]],
    models: Models,
    neutral_rates: Mapping[int, float | None],
) -> list[str]:
    """`neutral_rates` has each group's background rate, from the search for segments."""
    warnings = []
    for group, (check, model) in enumerate(zip(checks, models.models, strict=True)):
        which = f" for chromosomes {check['chromosomes']!r}" if len(checks) > 1 else ""
        is_fitted = bool(settings.tree) and group == len(checks) - 1
        if fault := _fault(check, model):
            advice = "Check the tree, and the sites that it was fitted on." if is_fitted else _REFIT
            warnings.append(f"The neutral model{which} does not fit: {fault}. {advice}")
        elif evidence := _slowness(check, neutral_rates.get(group)):
            warnings.append(
                f"The alignment is slower than the neutral model{which}: {evidence}. "
                + _advice_on_slowness(settings, is_fitted)
            )
    return warnings


def _fault(check: Mapping[str, Any], model: Model) -> str:
    if (length := _median_branch(model)) > MAX_MEDIAN_BRANCH:
        return (
            f"the median branch has {length:.3g} substitutions per site, as if lengths were times, so no "
            "result can be trusted"
        )
    if (check["median_rate"] or 0) > MAX_MEDIAN_RATE:
        return (
            f"the median 256-base bin has {check['median_rate']:.2f} times the expected substitutions, so "
            "acceleration is overstated and conservation missed"
        )
    return ""


def _slowness(check: Mapping[str, Any], neutral_rate: float | None) -> str:
    if check["median_rate"] is None:
        return ""
    if check["fast_rate"] < MIN_FAST_RATE:
        return (
            f"{FAST_QUANTILE:.0%} of it has at most {check['fast_rate']:.2f} times the expected substitutions"
        )
    if neutral_rate and neutral_rate < MIN_NEUTRAL_RATE:
        return f"outside conserved segments, it has {neutral_rate:.2f} times the model's rate"
    return ""


def _advice_on_slowness(settings: Settings, is_fitted: bool) -> str:
    """Advice for both causes, since the data cannot tell constraint from a model that is too fast."""
    constrained = "That is to be expected if it holds little but genes or other constrained sequence."
    if settings.background == "local" and not settings.no_segments:
        constrained += " Then use `--background none`, or segments miss evenly constrained sequence."
    check = "that the sites of its fit are neutral" if is_fitted else "that it was made for this alignment"
    return (
        f"{constrained} Otherwise the model does not fit, and the scores of bases and windows overstate "
        f"conservation: check {check}."
    )


def _median_branch(model: Model) -> float:
    """The median branch length, in expected substitutions per site."""
    return mean_rate(model) * float(np.median(model.tree.lengths[:-1]))
