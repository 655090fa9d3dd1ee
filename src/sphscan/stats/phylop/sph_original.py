"""The tests of Siepel, Pollard and Haussler (2006), as phyloP computes them.

Posterior mean counts are rounded, and compared with the exact prior distribution of the count under the
neutral model. Counts are on all branches, with no allowance for missing data.
"""

from collections.abc import Sequence
from math import log

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Codes, Floats, Integers
from sphscan.mapping.pruner import Pruner
from sphscan.mapping.series import substitution_count
from sphscan.phylo.alphabet import MISSING
from sphscan.phylo.branches import ALL_BRANCHES, BranchSet
from sphscan.phylo.model import Model
from sphscan.stats.gaps import BinaryTree, GapPatterns
from sphscan.stats.phylop.count_tails import CountSum
from sphscan.stats.scorer import ResultColumns, Scorer


def original_scorers(model: Model, branch_sets: Sequence[BranchSet] = ()) -> list[Scorer]:
    total = CountSum(model, [np.ones(model.tree.n_nodes, dtype=bool)])
    return [OriginalScorer(model, total), *(OriginalSubtreeScorer(model, one, total) for one in branch_sets)]


class OriginalScorer:
    labels: tuple[str, ...] = (ALL_BRANCHES,)
    n_terms = 3

    def __init__(self, model: Model, total: CountSum) -> None:
        self._total = total
        self._pruner = Pruner(model, [substitution_count(model)], 2)
        _, self._prior_mean, self._prior_variance = self.terms(_no_data(model))[:, 0]

    def terms(self, codes: Codes) -> Floats:
        _, mean, half_second_moment = self._pruner.run(codes)
        return np.array([np.ones(len(mean)), mean, np.maximum(2 * half_second_moment - mean * mean, 0)])

    def results(self, sums: Floats) -> dict[str, ResultColumns]:
        """The results of windows and features, whose counts are rounded towards the larger p-value."""
        return self._results(sums, *_floor_and_ceiling(sums[1])[::-1])

    def site_results(self, terms: Floats) -> dict[str, ResultColumns]:
        """The results of single bases, whose counts are rounded towards the smaller p-value."""
        return self._results(terms, *_floor_and_ceiling(terms[1]))

    def _results(self, sums: Floats, at_most: Integers, at_least: Integers) -> dict[str, ResultColumns]:
        n_sites, observed, variance = sums
        lengths, expected = _lengths(n_sites), n_sites * self._prior_mean
        tests = {
            "z": (observed - expected) / np.sqrt(lengths * self._prior_variance),
            "conservation": _score(self._total.log_tail(lengths, at_most[None], upper=False)),
            "acceleration": _score(self._total.log_tail(lengths, at_least[None], upper=True)),
        }
        moments = {"expected": expected, "observed": observed, "variance": variance}
        return {ALL_BRANCHES: moments | _only_where(n_sites > 0, tests)}


class OriginalSubtreeScorer:
    """The marginal test, and the one conditional on the rounded total."""

    n_terms = 5

    def __init__(self, model: Model, chosen: BranchSet, total: CountSum) -> None:
        self.labels: tuple[str, ...] = (chosen.label,)
        parts = [chosen.mask, ~chosen.mask]
        self._total, self._inside, self._both = total, CountSum(model, parts[:1]), CountSum(model, parts)
        self._tree, self._lengths = BinaryTree(model.tree), model.tree.lengths * np.array(parts)
        counts = [substitution_count(model, chosen.mask), substitution_count(model)]
        self._pruner = Pruner(model, counts, 1)
        prior = Pruner(model, counts, 2, table_patterns=0).run(_no_data(model))[1:, 0]
        self._prior_means = inside, whole = prior[:2]
        covariance = prior[3] - inside * whole
        self._slope = covariance / (2 * prior[4] - whole * whole)
        self._residual_variance = 2 * prior[2] - inside * inside - self._slope * covariance

    def terms(self, codes: Codes) -> Floats:
        patterns = GapPatterns(self._tree, codes)
        terms = np.ones((self.n_terms, codes.shape[1]))
        terms[1:3] = self._pruner.run(codes)[1:]
        terms[3:] = (patterns.total(self._lengths) > 0)[:, patterns.of_column]
        return terms

    def results(self, sums: Floats) -> dict[str, ResultColumns]:
        n_sites, observed, total, seen_inside, seen_outside = sums
        lengths = _lengths(n_sites)
        expected, expected_total = np.outer(self._prior_means, n_sites)
        (floor, ceiling), (total_floor, total_ceiling) = map(_floor_and_ceiling, (observed, total))
        residual = observed - expected - self._slope * (total - expected_total)
        tests = {
            "z": residual / np.sqrt(lengths * self._residual_variance),
            "conservation": self._conditional(lengths, ceiling, total_floor, upper=False),
            "acceleration": self._conditional(lengths, floor, total_ceiling, upper=True),
            "marginal_conservation": _score(self._inside.log_tail(lengths, ceiling[None], upper=False)),
            "marginal_acceleration": _score(self._inside.log_tail(lengths, floor[None], upper=True)),
        }
        testable = (seen_inside > 0) & (seen_outside > 0)
        return {self.labels[0]: {"expected": expected, "observed": observed, **_only_where(testable, tests)}}

    def _conditional(self, lengths: Integers, inside: Integers, total: Integers, upper: bool) -> Floats:
        inside = np.minimum(inside, total)
        whole = self._total.log_mass(lengths, total[None])
        scores = _score(self._both.log_tail(lengths, np.array([inside, total - inside]), upper, whole))
        return np.where(inside == (0 if upper else total), 0, scores)


def _no_data(model: Model) -> Codes:
    return np.full((model.tree.n_tips, 1), MISSING, np.uint8)


def _lengths(n_sites: Floats) -> Integers:
    return np.rint(n_sites).astype(np.int64).clip(min=1)


def _floor_and_ceiling(means: Floats) -> tuple[Integers, Integers]:
    return np.floor(means).astype(np.int64).clip(min=0), np.ceil(means).astype(np.int64).clip(min=0)


def _score(log_p: Floats) -> Floats:
    return np.abs(log_p) / log(10)


def _only_where(testable: NDArray[np.bool_], columns: ResultColumns) -> ResultColumns:
    return {name: np.where(testable, values, np.nan) for name, values in columns.items()}
