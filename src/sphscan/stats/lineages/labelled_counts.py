"""A lineage's substitutions in each interval: their number, their GC bias, and the top branch."""

import numpy as np
from numpy.typing import NDArray
from scipy import special

from sphscan.arrays import Floats
from sphscan.mapping.series import Summary
from sphscan.phylo.alphabet import DNA
from sphscan.phylo.model import Model
from sphscan.stats.branch_counts import Adder, BranchCounter, Counts, Excess
from sphscan.stats.scorer import ResultColumns

_IS_STRONG = np.isin(DNA, ["C", "G"])
_WEAK_TO_STRONG = np.outer(~_IS_STRONG, _IS_STRONG).astype(float)
# Each side of the tree is scaled by powers of 2 within these, until it is near its own rate in the interval.
_LOG2_SCALE_LIMITS, _MAX_RESCALINGS = (-5, 8), 3
# Added to the lineage's observed and expected counts, so that with few its scale follows the other side's.
_PSEUDOCOUNT = 3


def gc_summaries(model: Model, inside: NDArray[np.bool_]) -> list[Summary]:
    """The weak-to-strong and strong-to-weak changes on some branches, and what `gc_bias` needs beside."""
    rates, none = model.rate_matrix, np.zeros(model.n_states)
    return [
        Summary(inside, _WEAK_TO_STRONG, none),
        Summary(inside, _WEAK_TO_STRONG.T, none),
        # The weak-to-strong changes, and all changes, that are expected from the branches' own bases.
        Summary(inside, 0 * rates, (rates * _WEAK_TO_STRONG).sum(axis=1)),
        Summary(inside, 0 * rates, -rates.diagonal()),
    ]


def gc_bias(counts: Counts) -> Floats:
    """-log10 p of so many weak-to-strong changes, or NaN without data. `counts` have `gc_summaries`."""
    to_strong, _, expected_to_strong, expected_changes = counts.summaries
    chance = expected_to_strong / np.where(counts.expected[1:].any(axis=0), expected_changes, np.nan)
    return binomial_score(to_strong, counts.observed[1:].sum(axis=0), chance)


class LineageCounter:
    """The reference rate of a lineage's excess is the rate of the rest of the tree in the same interval."""

    def __init__(self, model: Model, inside: NDArray[np.bool_]) -> None:
        self._counter = BranchCounter(model, inside, gc_summaries(model, inside))
        self.n_terms = self._counter.n_terms

    def __call__(self, add_up: Adder, n_intervals: int) -> ResultColumns:
        """The result columns. Without data in the lineage, counts are 0, `top_branch` "" and the rest NaN."""
        neutral, fitted, excess = self._count(add_up, n_intervals)
        return {
            "lineage_expected": neutral.expected[1:].sum(axis=0),
            "lineage_observed": neutral.observed[1:].sum(axis=0),
            "weak_to_strong": neutral.summaries[0],
            "strong_to_weak": neutral.summaries[1],
            "gc_bias": gc_bias(fitted),
            **excess.top_branches(),
        }

    def excess(self, add_up: Adder, n_intervals: int) -> Excess:
        """The counts by branch that `top_branch` comes from."""
        return self._count(add_up, n_intervals)[2]

    def _count(self, add_up: Adder, n_intervals: int) -> tuple[Counts, Counts, Excess]:
        """The counts at the model's rate, the counts at each side's own rate, and the excess."""
        fitted = neutral = self._counter.count(add_up, np.zeros((2, n_intervals)))
        # At a wrong rate, the changes that a long branch hides would pass for a bias, or for an excess.
        for _ in range(_MAX_RESCALINGS):
            fitted = self._counter.count(add_up, _nearest_scales(fitted), fitted)
        as_outside = self._counter.count(add_up, fitted.log2_scales[[1, 1]], fitted)
        return neutral, fitted, self._counter.excess(as_outside, _ratio_outside(as_outside), neutral)


def _ratio_outside(counts: Counts) -> Floats:
    """Observed over expected substitutions outside the lineage, or 1 without data."""
    observed, expected = counts.observed[0], counts.expected[0]
    return np.divide(observed, expected, out=np.ones(len(expected)), where=expected > 0)


def _nearest_scales(counts: Counts) -> Floats:
    """The rounded log2 of the rates inside and outside the lineage."""
    outside = (_ratio_outside(counts) * 2.0 ** counts.log2_scales[1]).clip(2.0 ** _LOG2_SCALE_LIMITS[0])
    predicted = counts.expected[1:].sum(axis=0) * outside / 2.0 ** counts.log2_scales[0]
    inside = outside * (counts.observed[1:].sum(axis=0) + _PSEUDOCOUNT) / (predicted + _PSEUDOCOUNT)
    return np.rint(np.log2([inside, outside])).clip(*_LOG2_SCALE_LIMITS)


def binomial_score(hits: Floats, trials: Floats, chance: Floats) -> Floats:
    """-log10 of the binomial probability of at least `hits`. The counts need not be integers."""
    a, b = hits.clip(1e-9), (trials - hits).clip(0) + 1
    with np.errstate(divide="ignore", invalid="ignore"):
        tail = special.betainc(a, b, chance)
        # Where that underflows, the terms of its series fall geometrically.
        first_term = a * np.log(chance) + b * np.log1p(-chance) - np.log(a) - special.betaln(a, b)
        far = first_term - np.log1p(-chance * (a + b) / (a + 1))
        return np.abs(np.where(tail > 1e-280, np.log(tail), far)) / np.log(10)
