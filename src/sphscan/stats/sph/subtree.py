"""The subtree tests, marginal and conditional, each window at its own maximum-likelihood rho.

The statistic is the count of the modified SPH tests, or the efficient score.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Codes, Floats, Integers
from sphscan.kernels.interpolation import STENCIL
from sphscan.kernels.intervals import ROW_GROUP, add_rows
from sphscan.mapping.lane_pruner import LANES, LanePruner, allows_singles
from sphscan.mapping.series import Statistic, Summary, branch_means, efficient_score, substitution_count
from sphscan.phylo.model import Model, mean_rate
from sphscan.stats.gaps import BinaryTree, GapPatterns
from sphscan.stats.grid import Grid
from sphscan.stats.interval_sums import add_up, covered_sites
from sphscan.stats.null.model import NullDesign, NullModel
from sphscan.stats.scorer import ResultColumns
from sphscan.stats.tails import score_deviation

_NEAR_A_SCALE = 0.03
_MIN_BRANCH, _MAX_MEAN_BRANCH = 1e-4, 0.2

# The two parts' means, and their seven joint cumulants.
_NULL_TERMS = 9
_VARIANCES, _COVARIANCE, _THIRD_ORDER = slice(2, 5, 2), 3, slice(5, None)
_TINY = 1e-100
_PATTERNS_AT_ONCE = 2048


def _is_well_conditioned(model: Model) -> bool:
    """Whether single precision will do. It loses a tiny branch's count, and is too noisy near saturation."""
    lengths = model.tree.lengths[model.tree.lengths > 0] * mean_rate(model)
    return bool(lengths.min() >= _MIN_BRANCH and lengths.mean() <= _MAX_MEAN_BRANCH)


class ScaleScan:
    """Computes, at each scale, the log-likelihood and each summary's mean on the observed branches."""

    def __init__(self, model: Model, grid: Grid, summaries: Sequence[Summary]) -> None:
        self.n_terms, self._grid = 1 + len(summaries), grid
        # Scales are pruned together, from the neutral one outwards. The largest is among the first, since a
        # short window's likelihood can have a second maximum at saturation.
        distances = np.abs(np.arange(len(grid)) - grid.nearest(1.0))
        distances[-1] = 0
        order = distances.argsort(kind="stable")
        self._groups = [np.sort(order[first : first + LANES]) for first in range(0, len(grid), LANES)]
        pairs = [
            (summaries[first], summaries[first : first + 2][-1]) for first in range(0, len(summaries), 2)
        ]
        singles = allows_singles(model) and _is_well_conditioned(model)
        # A mixture of rates can give a window several maxima.
        self._n_certain = 1 if np.count_nonzero(model.category_weights) == 1 else len(self._groups)
        self._pruners = [
            [LanePruner(list(map(model.scaled, grid.scales[group])), pair, singles=singles) for pair in pairs]
            for group in self._groups
        ]

    def fill(self, codes: Codes, out: Floats) -> None:
        """Fills `out[term, scale, column]` at every scale."""
        for number, group in enumerate(self._groups):
            out[:, group] = self._of_group(number, codes).swapaxes(0, 1)

    def near_maxima(self, codes: Codes, firsts: Integers, ends: Integers) -> Floats:
        """Windows' sums, `[term, scale, window]`. A scale that a window skipped has a likelihood of -inf."""
        grid = self._grid
        sums = np.zeros((self.n_terms, len(grid), len(firsts)))
        sums[0] = -np.inf
        around = grid.around(np.arange(len(grid)))
        needs = np.array([around[group].any(axis=0) for group in self._groups])
        wanted = np.zeros((len(self._groups), len(firsts)), dtype=bool)
        visited, wanted[: self._n_certain] = wanted.copy(), True
        climbing = np.arange(len(firsts))
        while len(climbing):
            for number in np.flatnonzero(wanted.any(axis=1)).tolist():
                windows = slice(None) if wanted[number].all() else np.flatnonzero(wanted[number])
                found = self._sums(number, codes, firsts[windows], ends[windows])
                for place, own in zip(self._groups[number], found, strict=True):
                    sums[:, place, windows] = own
            visited |= wanted
            # A maximum well between two scales needs no more. One close to a scale may lie on its other side.
            rho = grid.best_scale(sums[0][:, climbing])
            places = grid.nearest(rho)
            at_scale = np.isclose(rho, grid.scales[places], _NEAR_A_SCALE, 0)
            wanted[:] = False
            wanted[:, climbing[at_scale]] = needs[:, places[at_scale]]
            wanted &= ~visited
            climbing = np.flatnonzero(wanted.any(axis=0))
        return sums

    def _sums(self, number: int, codes: Codes, firsts: Integers, ends: Integers) -> Floats:
        shape = len(self._groups[number]), self.n_terms

        def terms(codes: Codes) -> Floats:
            return self._of_group(number, codes).reshape(-1, codes.shape[1])

        return add_up(terms, shape[0] * shape[1], codes, firsts, ends).reshape(*shape, -1)

    def _of_group(self, number: int, codes: Codes) -> Floats:
        """One group's terms, `[scale, term, column]`. The kernel gives two means in a pass."""
        first, *others = (pruner.run(codes) for pruner in self._pruners[number])
        return np.hstack([first, *(means[:, 1:] for means in others)])[:, : self.n_terms] if others else first


class Conditional(NamedTuple):
    """U = I - share (I + O), less its mean, with its null cumulants. The variance is NaN without a test."""

    residual: Floats
    variance: Floats
    third: Floats
    share: Floats


Tests = dict[str, tuple[ResultColumns, Conditional]]


def subtree_design(
    model: Model, inside: NDArray[np.bool_], statistic: Statistic = substitution_count
) -> NullDesign:
    return NullDesign(model, inside, _scales(model, 2), statistic)


def _scales(model: Model, ratio: float) -> Floats:
    """The scales, from one substitution in 1,000 columns (rho <= 0.1) up to 16, or more on a short tree.

    Scales are `ratio` apart where a column expects a substitution or more, and farther below that.
    """
    length = branch_means(model).sum()
    scales = [2 ** max(4, np.ceil(np.log2(4 / length)))]
    while (expected := scales[-1] * length) > 1e-3 or scales[-1] > 0.1:
        scales.append(scales[-1] / (ratio if expected > 1 else 2.5 if expected > 0.1 else 5))
    return np.array(scales[::-1])


def interpolate_null(grid: Grid, near: Floats, rho: Floats) -> Floats:
    """The null at each window's rho, from `near[term, scale, window]`: the nearest scales' nulls over rho.

    Near saturation the variances fall too steeply for the grid's curves, but their logarithms do not.
    """
    variances = near[_VARIANCES].clip(_TINY)
    smooth = near.copy()
    smooth[_VARIANCES] = np.log(variances)
    smooth[_COVARIANCE] = np.arctanh(near[_COVARIANCE] / np.sqrt(variances[0] * variances[1]))
    null = grid.at(smooth, rho)
    lowest, highest = grid.range_beside(near, rho)
    null[_THIRD_ORDER] = null[_THIRD_ORDER].clip(lowest[_THIRD_ORDER], highest[_THIRD_ORDER])
    null[_VARIANCES] = np.maximum(np.exp(null[_VARIANCES]), lowest[_VARIANCES].clip(_TINY))
    null[_COVARIANCE] = np.tanh(null[_COVARIANCE]) * np.sqrt(null[_VARIANCES].prod(axis=0))
    return null * rho


class SubtreeScorer:
    """Tests several sets of branches, which share the likelihoods, T_all and rho. The paper's `max_rho` is 1.

    The terms are whether a site has gaps, each set's null by scale, and then the terms of `ScaleScan`.
    """

    def __init__(self, nulls: Mapping[str, NullModel], tail: str, max_rho: float = np.inf) -> None:
        self.labels = tuple(nulls)
        self._nulls, self._skew, self._max_rho = list(nulls.values()), tail == "skew", max_rho
        design, insides = self._nulls[0].design, [null.design.inside for null in self._nulls]
        model, self._is_score = design.model, design.statistic is efficient_score
        # The null is smooth in rho; a window's own likelihood needs a finer grid.
        self._null_grid, self._grid = Grid(design.scales), Grid(_scales(model, np.sqrt(2)))
        self._tree = BinaryTree(model.tree)
        self._complete = np.ones(model.tree.n_tips, dtype=bool)
        summaries = [design.statistic(model, mask) for mask in [None, *insides]]
        summaries += [substitution_count(model, mask) for mask in insides if self._is_score]
        self._scan = ScaleScan(model, self._grid, summaries)
        self._n_gap_terms = 1 + len(nulls) * _NULL_TERMS * len(self._null_grid)
        self.n_terms = self._n_gap_terms + self._scan.n_terms * len(self._grid)

    def terms(self, codes: Codes) -> Floats:
        terms, patterns = np.empty((self.n_terms, codes.shape[1])), GapPatterns(self._tree, codes)
        is_gapped, by_set, data = self._split(terms)
        is_gapped[:] = self._is_gapped(patterns)
        for null, target in zip(self._nulls, by_set, strict=True):
            self._null_over_rho(null, patterns).take(patterns.of_column, axis=2, out=target, mode="clip")
        self._scan.fill(codes, data)
        return terms

    def window_results(self, codes: Codes, firsts: Integers, ends: Integers) -> dict[str, ResultColumns]:
        codes, firsts, ends = covered_sites(codes, firsts, ends)
        patterns, data = GapPatterns(self._tree, codes), self._scan.near_maxima(codes, firsts, ends)
        rho, n_gapped = self._fitted(data), np.append(0, self._is_gapped(patterns).cumsum())
        spans = np.column_stack([firsts, ends, self._null_grid.first_near(rho) * _NULL_TERMS])
        nulls = (self._null_near(null, patterns, spans) for null in self._nulls)
        tests = self._tests(n_gapped[ends] == n_gapped[firsts], nulls, data, rho)
        return {label: columns for label, (columns, _) in tests.items()}

    def _null_near(self, null: NullModel, patterns: GapPatterns, spans: Integers) -> Floats:
        """Windows' null sums, `[term, scale, window]`, starting at the scale that each span names."""
        n_terms = len(self._null_grid) * _NULL_TERMS
        table = np.zeros((len(patterns), n_terms + ROW_GROUP))
        sums = np.empty((STENCIL * _NULL_TERMS, len(spans)))
        for rows, some in patterns.in_batches(_PATTERNS_AT_ONCE):
            table[rows, :n_terms].reshape(len(some), -1, _NULL_TERMS)[:] = self._null_over_rho(null, some).T
        add_rows(table, patterns.of_column, spans, sums)
        return sums.reshape(STENCIL, _NULL_TERMS, -1).swapaxes(0, 1)

    def _null_over_rho(self, null: NullModel, patterns: GapPatterns) -> Floats:
        """The null cumulants divided by rho, which hardly vary where the scales are far apart."""
        cumulants = null.cumulants(patterns)
        cumulants /= self._null_grid.scales[:, None]
        return cumulants

    def _is_gapped(self, patterns: GapPatterns) -> NDArray[np.bool_]:
        return ~patterns.equal_to(self._complete)[patterns.of_column]

    def _split(self, terms: Floats) -> tuple[Floats, Floats, Floats]:
        """Views: gap flags `[column]`, nulls `[set, term, scale, column]`, data `[term, scale, column]`."""
        nulls, data, n_columns = terms[1 : self._n_gap_terms], terms[self._n_gap_terms :], terms.shape[1]
        return (
            terms[0],
            nulls.reshape(len(self._nulls), _NULL_TERMS, len(self._null_grid), n_columns),
            data.reshape(self._scan.n_terms, len(self._grid), n_columns),
        )

    def _fitted(self, data: Floats) -> Floats:
        return np.minimum(self._grid.best_scale(data[0]), self._max_rho)

    def results(self, sums: Floats) -> dict[str, ResultColumns]:
        return {label: columns for label, (columns, _) in self.tests(sums).items()}

    def tests(self, sums: Floats) -> Tests:
        n_gapped, by_set, data = self._split(sums)
        rho = self._fitted(data)
        return self._tests(n_gapped == 0, (self._null_grid.near(each, rho) for each in by_set), data, rho)

    def _tests(
        self, complete: NDArray[np.bool_], nulls: Iterable[Floats], data: Floats, rho: Floats
    ) -> Tests:
        means = self._grid.at(data[1:], rho)
        counts = means[-len(self.labels) :].clip(0)
        total, *in_sets = means[: -len(self.labels)] if self._is_score else means.clip(0)
        return {
            label: self._test(rho, count, own, total, interpolate_null(self._null_grid, near, rho), complete)
            for label, count, own, near in zip(self.labels, counts, in_sets, nulls, strict=True)
        }

    def _test(
        self,
        rho: Floats,
        observed: Floats,
        own: Floats,
        total: Floats,
        null: Floats,
        complete: NDArray[np.bool_],
    ) -> tuple[ResultColumns, Conditional]:
        """One set's tests. I and O are the statistics inside and outside it; `io` is their covariance."""
        expected, expected_outside, ii, io, oo, iii, iio, ioo, ooo = null
        testable = (expected > 0) & (expected_outside > 0)
        ii = np.where(testable, ii, np.nan)
        expected_total = expected + expected_outside
        # A score's mean is 0.
        deviation, excess = (own, total) if self._is_score else (own - expected, total - expected_total)
        with np.errstate(invalid="ignore", divide="ignore"):
            # U = I - b (I + O), with b such that U is uncorrelated with T_all.
            b = (ii + io) / (ii + 2 * io + oo)
            residual = deviation - b * excess
            if not (self._skew or self._is_score):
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
