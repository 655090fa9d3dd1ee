"""The modified SPH subtree tests, marginal and conditional, each window at its own maximum-likelihood rho."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Codes, Floats, Integers
from sphscan.mapping.lane_pruner import LANES, LanePruner
from sphscan.mapping.series import substitution_count
from sphscan.phylo.model import Model
from sphscan.stats.gaps import BinaryTree, GapPatterns
from sphscan.stats.grid import Grid
from sphscan.stats.interval_sums import add_from_table, add_up, covered_sites
from sphscan.stats.null_model import NullDesign, NullModel, branch_means
from sphscan.stats.scorer import ResultColumns
from sphscan.stats.tails import score_deviation

# The two parts' means, and their seven joint cumulants.
_NULL_TERMS = 9
_VARIANCES, _COVARIANCE, _THIRD_ORDER = slice(2, 5, 2), 3, slice(5, None)
_TINY = 1e-100


class Conditional(NamedTuple):
    """U = I - share (I + O), less its mean, with its null cumulants. The variance is NaN without a test."""

    residual: Floats
    variance: Floats
    third: Floats
    share: Floats


def subtree_design(model: Model, inside: NDArray[np.bool_]) -> NullDesign:
    return NullDesign(model, inside, _scales(model, 2))


def _scales(model: Model, ratio: float) -> Floats:
    """From one substitution in a thousand columns, and at most rho = 0.1, up to 16 or more on a short tree.

    Scales are `ratio` apart where a column expects a substitution or more, and farther below that.
    """
    length = branch_means(model).sum()
    scales = [2 ** max(4, np.ceil(np.log2(4 / length)))]
    while (expected := scales[-1] * length) > 1e-3 or scales[-1] > 0.1:
        scales.append(scales[-1] / (ratio if expected > 1 else 2.5 if expected > 0.1 else 5))
    return np.array(scales[::-1])


def _in_lanes(grid: Grid) -> list[Integers]:
    """The places of scales that are pruned together, from the neutral one outwards.

    The largest is among the first, since a short window's likelihood can have a second maximum at saturation.
    """
    distances = np.abs(np.arange(len(grid)) - grid.nearest(1.0))
    distances[-1] = 0
    order = distances.argsort(kind="stable")
    return [np.sort(order[first : first + LANES]) for first in range(0, len(grid), LANES)]


def interpolate_null(grid: Grid, per_rho: Floats, rho: Floats) -> Floats:
    """The null at each window's rho, from `per_rho[term, scale, window]`: the null at each scale, over it.

    Near saturation the variances fall too steeply for the grid's curves, but their logarithms do not.
    """
    near = grid.near(per_rho[: _THIRD_ORDER.start], rho)
    null = grid.at(per_rho, rho)
    null[_THIRD_ORDER] = null[_THIRD_ORDER].clip(*grid.range_beside(per_rho[_THIRD_ORDER], rho))
    least, _ = grid.range_beside(per_rho[_VARIANCES], rho)
    variances = near[_VARIANCES].clip(_TINY)
    correlations = np.arctanh(near[_COVARIANCE] / np.sqrt(variances.prod(axis=0)))
    smooth = grid.at(np.vstack([np.log(variances), correlations[None]]), rho)
    null[_VARIANCES] = np.maximum(np.exp(smooth[:2]), least.clip(_TINY))
    correlation = np.tanh(smooth[2])
    null[_COVARIANCE] = correlation * np.sqrt(null[_VARIANCES].prod(axis=0))
    return null * rho


class SubtreeScorer:
    """Several sets of branches, which share the likelihoods, T_all and rho. The paper has `max_rho` at 1."""

    def __init__(self, nulls: Mapping[str, NullModel], tail: str, max_rho: float = np.inf) -> None:
        self.labels = tuple(nulls)
        self._nulls, self._skew, self._max_rho = list(nulls.values()), tail == "skew", max_rho
        design = self._nulls[0].design
        model = design.model
        # The null is smooth in rho; a window's own likelihood needs a finer grid.
        self._null_grid, self._grid = Grid(design.scales), Grid(_scales(model, np.sqrt(2)))
        self._tree = BinaryTree(model.tree)
        self._complete = np.ones(model.tree.n_tips, dtype=bool)
        self._n_gap_terms = 1 + len(nulls) * _NULL_TERMS * len(self._null_grid)
        self._n_data_terms = 2 + len(nulls)
        self.n_terms = self._n_gap_terms + self._n_data_terms * len(self._grid)
        # The kernel gives two means in a pass.
        counts = [substitution_count(model, mask) for mask in [None, *(n.design.inside for n in self._nulls)]]
        pairs = [(counts[first], counts[min(first + 1, len(nulls))]) for first in range(0, len(counts), 2)]
        self._groups = _in_lanes(self._grid)
        self._pruners = [
            [LanePruner.of_scales(model, self._grid.scales[group], pair) for pair in pairs]
            for group in self._groups
        ]

    def terms(self, codes: Codes) -> Floats:
        terms = np.empty((self.n_terms, codes.shape[1]))
        patterns, data = GapPatterns(self._tree, codes), self._by_scale(terms)
        self._gap_terms(patterns).take(
            patterns.of_column, axis=1, out=terms[: self._n_gap_terms], mode="clip"
        )
        for number, group in enumerate(self._groups):
            data[:, group] = self._data_terms(number, codes).swapaxes(0, 1)
        return terms

    def window_sums(self, codes: Codes, firsts: Integers, ends: Integers) -> Floats:
        """Climbs each window's likelihood, and so visits only the groups of scales near its maximum."""
        sums = np.zeros((self.n_terms, len(firsts)))
        codes, firsts, ends = covered_sites(codes, firsts, ends)
        patterns, data = GapPatterns(self._tree, codes), self._by_scale(sums)
        add_from_table(self._gap_terms(patterns), patterns.of_column, firsts, ends, sums[: self._n_gap_terms])
        data[0] = -np.inf
        # By the place of a window's best scale.
        around = self._grid.around(np.arange(len(self._grid)))
        needs = np.array([around[group].any(axis=0) for group in self._groups])
        wanted = np.zeros((len(self._groups), len(firsts)), dtype=bool)
        visited, wanted[0] = wanted.copy(), True
        while wanted.any():
            for number in np.flatnonzero(wanted.any(axis=1)).tolist():
                windows = slice(None) if wanted[number].all() else np.flatnonzero(wanted[number])
                found = self._group_sums(number, codes, firsts[windows], ends[windows])
                for place, own in zip(self._groups[number], found, strict=True):
                    data[:, place, windows] = own
            visited |= wanted
            wanted = needs[:, data[0].argmax(axis=0)] & ~visited
        return sums

    def _group_sums(self, number: int, codes: Codes, firsts: Integers, ends: Integers) -> Floats:
        """`[scale, term, window]`."""
        n_scales = len(self._groups[number])

        def terms(codes: Codes) -> Floats:
            return self._data_terms(number, codes).reshape(n_scales * self._n_data_terms, -1)

        return add_up(terms, n_scales * self._n_data_terms, codes, firsts, ends).reshape(
            n_scales, -1, len(firsts)
        )

    def _data_terms(self, number: int, codes: Codes) -> Floats:
        """`[scale, term, column]` for a group of scales: the log-likelihood, T_all and each T_sub."""
        first, *others = (pruner.run(codes) for pruner in self._pruners[number])
        return (
            np.hstack([first, *(means[:, 1:] for means in others)])[:, : self._n_data_terms]
            if others
            else first
        )

    def _gap_terms(self, patterns: GapPatterns) -> Floats:
        """`[term, pattern]`: whether it has gaps, then the nulls of `_by_set`."""
        is_gapped = ~patterns.equal_to(self._complete)
        terms = np.empty((self._n_gap_terms, len(is_gapped)))
        terms[0] = is_gapped
        for null, target in zip(self._nulls, self._by_set(terms[1:]), strict=True):
            # Over rho, the null hardly varies where the scales are far apart.
            np.divide(null.cumulants(patterns), self._null_grid.scales[:, None], out=target)
        return terms

    def _by_scale(self, terms: Floats) -> Floats:
        """A view of those of `_data_terms`: `[term, scale, column]`."""
        return terms[self._n_gap_terms :].reshape(self._n_data_terms, len(self._grid), terms.shape[1])

    def _by_set(self, null_terms: Floats) -> Floats:
        return null_terms.reshape(len(self._nulls), _NULL_TERMS, len(self._null_grid), null_terms.shape[1])

    def results(self, sums: Floats) -> dict[str, ResultColumns]:
        return {label: columns for label, (columns, _) in self.tests(sums).items()}

    def tests(self, sums: Floats) -> dict[str, tuple[ResultColumns, Conditional]]:
        gapped, null_sums = sums[0], self._by_set(sums[1 : self._n_gap_terms])
        data = self._by_scale(sums)
        rho = np.minimum(self._grid.best_scale(data[0]), self._max_rho)
        total, *in_sets = self._grid.at(data[1:], rho).clip(0)
        nulls = (interpolate_null(self._null_grid, per_rho, rho) for per_rho in null_sums)
        return {
            label: self._test(rho, observed, total, null, gapped == 0)
            for label, observed, null in zip(self.labels, in_sets, nulls, strict=True)
        }

    def _test(
        self, rho: Floats, observed: Floats, total: Floats, null: Floats, complete: NDArray[np.bool_]
    ) -> tuple[ResultColumns, Conditional]:
        """I and O are the statistics inside and outside the set; `io` is their null covariance, and so on."""
        expected, expected_outside, ii, io, oo, iii, iio, ioo, ooo = null
        testable = (expected > 0) & (expected_outside > 0)
        ii = np.where(testable, ii, np.nan)
        deviation, expected_total = observed - expected, expected + expected_outside
        with np.errstate(invalid="ignore", divide="ignore"):
            # U = I - b (I + O), with b such that U is uncorrelated with T_all.
            b = (ii + io) / (ii + 2 * io + oo)
            residual = deviation - b * (total - expected_total)
            if not self._skew:
                # The paper's T_ratio (equation 37) by the delta method, times E(T_all) throughout.
                b = np.where(complete, expected / expected_total, b)
                residual = np.where(complete, (observed / total - b) * expected_total, residual)
        a = 1 - b
        variance = np.maximum(a * a * ii - 2 * a * b * io + b * b * oo, 0.005 * (a * a * ii + b * b * oo))
        third = a * a * (a * iii - 3 * b * iio) + b * b * (3 * a * ioo - b * ooo)
        marginal = score_deviation(deviation, ii, iii if self._skew else None)
        columns = {
            "rho": rho,
            "expected": expected,
            "observed": observed,
            **score_deviation(residual, variance, third if self._skew else None),
            "marginal_conservation": marginal["conservation"],
            "marginal_acceleration": marginal["acceleration"],
        }
        return columns, Conditional(residual, variance, third, b)
