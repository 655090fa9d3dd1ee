"""Which substitutions a lineage has in an interval, and on which of its branches."""

from collections.abc import Callable
from functools import lru_cache
from itertools import count
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from sphscan.arrays import Floats, Integers
from sphscan.mapping.series import Summary, branch_means
from sphscan.phylo.alphabet import DNA
from sphscan.phylo.model import Model
from sphscan.stats.branch_counts import BranchCounts
from sphscan.stats.scorer import ResultColumns

# Adds up so many terms over some of the intervals, which are given by their numbers.
Adder = Callable[[BranchCounts, int, Integers], Floats]

_IS_STRONG = np.isin(DNA, ["C", "G"])
_WEAK_TO_STRONG = np.outer(~_IS_STRONG, _IS_STRONG).astype(float)
# Each side of the tree is scaled by powers of 2 within these, until it is near its own rate in the interval.
_OCTAVES, _MOST_RESCALINGS, _SCALINGS_KEPT = (-5, 8), 3, 48
# Added to both of the lineage's counts, so that with few its scale follows the other side's.
_PRIOR_COUNT = 3


class _Sums(NamedTuple):
    """Views of the counts' rows. The first two have the rest of the tree, and then the lineage's branches."""

    observed: Floats
    expected: Floats
    to_strong: Floats
    to_weak: Floats
    # The numbers that the lineage's own bases lead one to expect.
    due_to_strong: Floats
    due: Floats

    @classmethod
    def of(cls, rows: Floats) -> "_Sums":
        return cls._make([*np.split(rows[:-4], 2), *rows[-4:]])

    def rates_outside(self) -> Floats:
        return np.divide(
            self.observed[0], self.expected[0], out=np.ones(len(self.due)), where=self.expected[0] > 0
        )

    def nearest_octaves(self, octaves: Integers) -> Integers:
        """To the rates inside and outside, given those at which these sums were taken."""
        outside = (self.rates_outside() * 2.0 ** octaves[1]).clip(2.0 ** _OCTAVES[0])
        predicted = self.expected[1:].sum(axis=0) * outside / 2.0 ** octaves[0]
        inside = outside * (self.observed[1:].sum(axis=0) + _PRIOR_COUNT) / (predicted + _PRIOR_COUNT)
        return np.rint(np.log2([inside, outside])).clip(*_OCTAVES).astype(int)


class LineageCounter:
    def __init__(self, model: Model, inside: NDArray[np.bool_]) -> None:
        self._names = np.array(model.tree.node_names, object)[inside]
        self._branch_means = branch_means(model)[inside]
        row_of = dict(zip(np.flatnonzero(inside).tolist(), count()))
        # Those outside the lineage have no row.
        self._children = [[row_of.get(child) for child in model.tree.children[node]] for node in row_of]
        rates, none = model.rate_matrix, np.zeros(model.n_states)
        summaries = [
            Summary(inside, _WEAK_TO_STRONG, none),
            Summary(inside, _WEAK_TO_STRONG.T, none),
            Summary(inside, 0 * rates, (rates * _WEAK_TO_STRONG).sum(axis=1)),
            Summary(inside, 0 * rates, -rates.diagonal()),
        ]

        @lru_cache(_SCALINGS_KEPT)
        def counts_at(octave_inside: int, octave_outside: int) -> BranchCounts:
            scaled = model.scaled(2.0 ** np.where(inside, octave_inside, octave_outside))
            return BranchCounts(scaled, inside.cumsum() * inside, summaries)

        self._counts_at, self.n_terms = counts_at, counts_at(0, 0).n_rows

    def __call__(self, add_up: Adder, n_intervals: int) -> ResultColumns:
        """Where the lineage has no data, the counts are 0, `top_branch` is empty and the rest NaN."""
        rows = add_up(self._counts_at(0, 0), self.n_terms, np.arange(n_intervals))
        neutral, octaves = _Sums.of(rows), np.zeros((2, n_intervals), int)

        def count_at(wanted: Integers) -> _Sums:
            """`wanted[inside or outside, interval]` are octaves. Only the intervals that move are counted."""
            nonlocal octaves, rows
            moves, octaves, rows = (wanted != octaves).any(axis=0), wanted, rows.copy()
            for pair in np.unique(wanted[:, moves], axis=1).T:
                moved = np.flatnonzero(moves & (pair == wanted.T).all(axis=1))
                rows[:, moved] = add_up(self._counts_at(*pair.tolist()), self.n_terms, moved)
            return _Sums.of(rows)

        # At a wrong rate, the changes that a long branch hides would pass for a bias, or for an excess.
        fitted = neutral
        for _ in range(_MOST_RESCALINGS):
            fitted = count_at(fitted.nearest_octaves(octaves))
        unchanged = count_at(octaves[[1, 1]])
        excess = unchanged.observed[1:] - unchanged.expected[1:] * unchanged.rates_outside()
        self._credit_lone_species(excess, neutral.expected[1:])
        is_seen = neutral.expected[1:] > 0
        has_data = np.where(is_seen.any(axis=0), 1, np.nan)
        top, net = np.where(is_seen, excess, -np.inf).argmax(axis=0), excess.sum(axis=0)
        shares = np.divide(excess.max(axis=0), net, out=np.zeros(len(net)), where=net > 0)
        chance = fitted.due_to_strong / (fitted.due * has_data)
        return {
            "lineage_expected": neutral.expected[1:].sum(axis=0),
            "lineage_observed": neutral.observed[1:].sum(axis=0),
            "weak_to_strong": neutral.to_strong,
            "strong_to_weak": neutral.to_weak,
            "gc_bias": binomial_score(fitted.to_strong, fitted.observed[1:].sum(axis=0), chance),
            "top_branch": np.where(is_seen.any(axis=0), self._names[top], ""),
            "top_branch_share": shares.clip(max=1) * has_data,
        }

    def _credit_lone_species(self, excess: Floats, expected: Floats) -> None:
        """The stem of a clade that is down to one species cannot be told from that tip, so it joins it."""
        intervals = np.arange(excess.shape[1])
        n_sites = expected / self._branch_means.clip(1e-300)[:, None]
        # For each branch: its best aligned tip, that tip's sites, and the sites of the next best.
        tips, most, second = np.indices(excess.shape)[0], n_sites.copy(), np.zeros_like(n_sites)
        for row, children in enumerate(self._children):
            if None in children:
                second[row] = most[row] = np.inf
            elif children:
                tips[row] = tips[children][most[children].argmax(axis=0), intervals]
                second[row], most[row] = np.sort(np.vstack([most[children], second[children]]), axis=0)[-2:]
                lone = np.flatnonzero(2 * second[row] < n_sites[row])
                excess[tips[row, lone], lone] += excess[row, lone]
                excess[row, lone] = 0


def binomial_score(hits: Floats, trials: Floats, chance: Floats) -> Floats:
    """-log10 of the chance of so many hits or more. The counts need not be whole."""
    a, b = hits.clip(1e-9), (trials - hits).clip(0) + 1
    with np.errstate(divide="ignore", invalid="ignore"):
        tail = special.betainc(a, b, chance)
        # Where that underflows, the terms of its series fall geometrically.
        first_term = a * np.log(chance) + b * np.log1p(-chance) - np.log(a) - special.betaln(a, b)
        far = first_term - np.log1p(-chance * (a + b) / (a + 1))
        return np.abs(np.where(tail > 1e-280, np.log(tail), far)) / np.log(10)
