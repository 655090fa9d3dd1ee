"""Which substitutions a lineage has in an interval, and on which of its branches."""

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy import special

from sphscan.arrays import Floats, Integers
from sphscan.mapping.series import Summary
from sphscan.phylo.alphabet import DNA
from sphscan.phylo.model import Model
from sphscan.stats.branch_counts import BranchCounts
from sphscan.stats.scorer import ResultColumns

# The sums of the counts' rows over some of the intervals, which are given by their numbers.
Adder = Callable[[BranchCounts, Integers], Floats]

_IS_STRONG = np.isin(DNA, ["C", "G"])
_WEAK_TO_STRONG = np.outer(~_IS_STRONG, _IS_STRONG).astype(float)
# The tree is scaled by powers of 2 within these, until it is near the rate outside the lineage.
_OCTAVES, _MOST_RESCALINGS = (-5, 3), 3


class LineageCounter:
    def __init__(self, model: Model, inside: NDArray[np.bool_]) -> None:
        self._names = np.array(model.tree.node_names, object)[inside]
        parts = inside.cumsum() * inside
        rates, none = model.rate_matrix, np.zeros(model.n_states)
        # A dwelling time, weighted by rates, is what the lineage's own bases lead one to expect.
        summaries = [
            Summary(inside, _WEAK_TO_STRONG, none),
            Summary(inside, _WEAK_TO_STRONG.T, none),
            Summary(inside, 0 * rates, (rates * _WEAK_TO_STRONG).sum(axis=1)),
            Summary(inside, 0 * rates, -rates.diagonal()),
        ]
        self._neutral = BranchCounts(model, parts, summaries)
        self._at_octave = cache(lambda octave: BranchCounts(model.scaled(2.0**octave), parts))
        self.n_terms = self._neutral.n_rows

    def __call__(self, add_up: Adder, n_intervals: int) -> ResultColumns:
        """Where the lineage has no data, the counts are 0, `top_branch` is empty and the rest NaN."""
        sums = add_up(self._neutral, np.arange(n_intervals))
        by_branch, (to_strong, to_weak, chance_to_strong, chance) = np.split(sums, [-4])
        observed, expected = (part[1:].sum(axis=0) for part in np.split(by_branch, 2))
        excess = self._excess(add_up, by_branch)
        top, net = excess.max(axis=0), np.where(np.isfinite(excess), excess, 0).sum(axis=0)
        has_data = np.where(expected > 0, 1, np.nan)
        return {
            "lineage_expected": expected,
            "lineage_observed": observed,
            "weak_to_strong": to_strong,
            "strong_to_weak": to_weak,
            "gc_bias": binomial_score(to_strong, observed, chance_to_strong / (chance * has_data)),
            "top_branch": np.where(expected > 0, self._names[excess.argmax(axis=0)], ""),
            "top_branch_share": np.divide(top, net, out=np.zeros(len(net)), where=net > 0).clip(max=1)
            * has_data,
        }

    def _excess(self, add_up: Adder, by_branch: Floats) -> Floats:
        """`[branch, interval]`: the count over what the rest of the tree's rate gives; -inf without data."""
        counts, octaves = by_branch.copy(), np.zeros(by_branch.shape[1], int)
        observed, expected = np.split(counts, 2)

        def rates_outside() -> Floats:
            return np.divide(observed[0], expected[0], out=np.ones(len(octaves)), where=expected[0] > 0)

        # Posterior means lean towards their prior, which would leave long branches an excess in slow places.
        for _ in range(_MOST_RESCALINGS if len(self._names) > 1 else 0):
            nearest = (octaves + np.rint(np.log2(rates_outside().clip(1e-9)))).clip(*_OCTAVES).astype(int)
            for octave in np.unique(nearest[nearest != octaves]).tolist():
                moved = np.flatnonzero((nearest == octave) & (octaves != octave))
                counts[:, moved] = add_up(self._at_octave(octave), moved)
            octaves = nearest
        return np.where(expected[1:] > 0, observed[1:] - rates_outside() * expected[1:], -np.inf)


def binomial_score(hits: Floats, trials: Floats, chance: Floats) -> Floats:
    """-log10 of the chance of so many hits or more. The counts need not be whole."""
    a, b = hits.clip(1e-9), (trials - hits).clip(0) + 1
    with np.errstate(divide="ignore", invalid="ignore"):
        tail = special.betainc(a, b, chance)
        # Where that underflows, the terms of its series fall geometrically.
        first_term = a * np.log(chance) + b * np.log1p(-chance) - np.log(a) - special.betaln(a, b)
        far = first_term - np.log1p(-chance * (a + b) / (a + 1))
        return np.abs(np.where(tail > 1e-280, np.log(tail), far)) / np.log(10)
