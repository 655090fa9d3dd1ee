"""Maximum-likelihood branch lengths, rates and gamma shape on a given topology.

As in phyloFit, base frequencies are those of the data, the matrix makes one substitution per unit of length,
and the root's two branches share their sum equally, since reversible models cannot tell them apart.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult, minimize

from sphscan.arrays import Floats
from sphscan.errors import InputError
from sphscan.mapping.derivatives import Derivatives, Differentiator, DistinctColumns
from sphscan.mapping.series import Polynomials, Summary, branch_series
from sphscan.phylo.derived_trees import bifurcate
from sphscan.phylo.dna_models import gamma_rates, gtr
from sphscan.phylo.model import Model, without_categories
from sphscan.phylo.tree import Tree

_MEMORY = 40
# SciPy's preconditioner is fixed, so the scales are renewed between rounds. The initial scales are poor:
# keeping them for long takes 50% more evaluations.
_STEPS_IN_FIRST_ROUND, _STEPS_PER_ROUND = 3, 40
# No variable moves further than this in a round's first step.
_MAX_FIRST_STEP = 0.5

# Which rate each of AC, AG, AT, CG, CT and GT has.
RATE_CLASSES = {
    "JC69": (0, 0, 0, 0, 0, 0),
    "HKY85": (0, 1, 0, 0, 1, 0),
    "REV": (0, 1, 2, 3, 4, 5),
    "SSREV": (0, 1, 2, 3, 1, 0),
}
_MIN_LENGTH, MAX_LENGTH = 1e-9, 10.0
MAX_ALPHA = 1000.0
MAX_STEPS = 1000
_TOLERANCE = 1e-4
_DEFAULT_LENGTH = 0.05
_WARM_UP_STEPS = 2
# Along a polytomy's ladder, each child can move the odds of two states by 1e12, and doubles end at 1e308.
_MAX_SAFE_POLYTOMY = 24


class Evaluation(NamedTuple):
    value: float
    gradient: Floats
    curvature: Floats  # a positive estimate of minus the Hessian's diagonal

    @property
    def forecast(self) -> float:
        """The gain of a Newton step by that diagonal."""
        return float(self.gradient @ (self.gradient / self.curvature)) / 2


class Maximum(NamedTuple):
    point: Floats
    value: float
    n_steps: int
    converged: bool
    last_gain: float


def maximize(
    evaluate: Callable[[Floats], Evaluation], point: Floats, tolerance: float, max_steps: int
) -> Maximum:
    """Stops when the last three steps and the forecast of the next each gain less than `tolerance`."""
    search = _Search(evaluate, point, tolerance)
    while not search.has_converged and (n_steps := len(search.gains)) < max_steps:
        search.climb(min(_STEPS_PER_ROUND if n_steps else _STEPS_IN_FIRST_ROUND, max_steps - n_steps))
        if len(search.gains) == n_steps:
            break
    here, gains = search.here, search.gains
    converged = search.has_converged or (len(gains) < max_steps and here.forecast < tolerance)
    return Maximum(search.point, here.value, len(gains), converged, max([here.forecast, *gains[-1:]]))


class _Search:
    def __init__(self, evaluate: Callable[[Floats], Evaluation], point: Floats, tolerance: float) -> None:
        self._evaluate, self._tolerance = evaluate, tolerance
        self.point, self.here = point, evaluate(point)
        self.gains: list[float] = []

    @property
    def has_converged(self) -> bool:
        # Gains below the rounding error of the value cannot be seen.
        forecast, noise = self.here.forecast, 1e-13 * abs(self.here.value)
        return max([forecast, *self.gains[-3:]]) < self._tolerance or forecast <= noise

    def climb(self, n_steps: int) -> None:
        origin, start = tried = self.point, self.here
        # SciPy's first step has length 1. At these scales that is a Newton step.
        length = np.sqrt(2 * start.forecast)
        length *= min(1, _MAX_FIRST_STEP / np.abs(start.gradient / start.curvature).max())
        scales = length / np.sqrt(start.curvature)

        def loss(offset: Floats) -> tuple[float, Floats]:
            nonlocal tried
            point = origin + offset * scales
            tried = point, self._evaluate(point) if offset.any() else start
            value, gradient, _ = tried[1]
            if not np.isfinite(value + gradient.sum()):
                return length**2, np.zeros(len(point))  # Worse than the start, so the search turns back.
            return start.value - value, -gradient * scales

        def accept(intermediate_result: OptimizeResult) -> None:
            self.gains.append(tried[1].value - self.here.value)
            self.point, self.here = tried
            if self.has_converged:
                raise StopIteration

        options = {"maxcor": _MEMORY, "maxiter": n_steps, "ftol": 0, "gtol": 0}
        minimize(loss, np.zeros(len(origin)), jac=True, method="L-BFGS-B", callback=accept, options=options)


@dataclass(frozen=True)
class Fit:
    model: Model  # on a binary tree
    alpha: float | None
    log_likelihood: float
    n_steps: int
    converged: bool
    last_gain: float


def fit(tree: Tree, columns: DistinctColumns, subst_mod: str, n_categories: int = 1, threads: int = 1) -> Fit:
    """The maximum-likelihood model. The tree's lengths are starting values, where 0 means unknown."""
    likelihood = Likelihood(tree, columns, subst_mod, n_categories, threads)
    best = maximize(likelihood.evaluate, likelihood.start(), _TOLERANCE, MAX_STEPS)
    return Fit(likelihood.model(best.point), likelihood.alpha(best.point), *best[1:])


class Likelihood:
    """The log-likelihood as a smooth function of unbounded variables.

    These are an angle for each branch, the log of each rate, and with gamma the rates' spread across sites.
    A length goes with the squared sine of its angle, and 1 / alpha with the squared spread: so estimates at
    a bound are interior maxima, and long and short branches have about the same curvature.
    """

    def __init__(
        self, tree: Tree, columns: DistinctColumns, subst_mod: str, n_categories: int, threads: int
    ) -> None:
        self._tree, fixed = bifurcate(tree)
        self._max_children = max(map(len, tree.children))
        self._free = np.flatnonzero(~fixed)
        # The variable of each free branch.
        owners = self._free.copy()
        left, right = self._tree.children[self._tree.root]
        if not fixed[left]:
            owners[owners == right] = left
        self._variables = np.unique(owners, return_inverse=True)[1]
        self._classes = np.array(RATE_CLASSES[subst_mod])
        self._n_angles, self._n_rates = self._variables.max() + 1, self._classes.max() + 1
        self._n_categories = n_categories
        self._frequencies = _base_frequencies(columns.base_counts, subst_mod)
        self._differentiate = Differentiator(self._tree, columns, n_categories, threads)
        self._pairs = np.zeros((self._n_rates, 4, 4))
        self._pairs[(self._classes, *np.triu_indices(4, 1))] = 1
        self._pairs += self._pairs.mT
        self._polynomials = Polynomials(self._n_rates, 1)

    def alpha(self, point: Floats) -> float | None:
        return _alpha(point[-1]) if self._n_categories > 1 else None

    def model(self, point: Floats) -> Model:
        lengths = np.zeros(self._tree.n_nodes)
        lengths[self._free] = _MIN_LENGTH + MAX_LENGTH * np.sin(point[self._variables]) ** 2
        alpha = self.alpha(point)
        return gtr(
            replace(self._tree, lengths=lengths),
            np.exp(point[self._n_angles + self._classes]),
            self._frequencies,
            category_rates=[1] if alpha is None else gamma_rates(alpha, self._n_categories),
        )

    def start(self) -> Floats:
        """The starting point: the given lengths, improved by counting changes on each branch as EM would."""
        given = self._tree.lengths[self._free]
        if given.max() > MAX_LENGTH / 2:  # Years or generations, not substitutions.
            given = given * _DEFAULT_LENGTH / given.mean()
        given = np.where(given > 0, given, _DEFAULT_LENGTH)
        point = np.r_[
            self._angles(given.clip(1e-3, 0.3)), np.zeros(self._n_rates), [0.7][: self._n_categories - 1]
        ]
        for _ in range(_WARM_UP_STEPS):
            series, _, derivatives = self._derivatives(self.model(point))
            ends = (series[0] * derivatives.by_transition).sum(axis=0)[self._free]
            n_sites = ends.sum(axis=(1, 2))
            changed = (n_sites - ends.trace(axis1=1, axis2=2) + given.clip(max=0.5)) / (n_sites + 1)
            lengths = -0.75 * np.log1p(-changed.clip(max=0.6) / 0.75)
            point[: self._n_angles] = self._angles(np.where(n_sites > 0, lengths, given))
            by_class = np.tensordot(self._pairs, ends.sum(axis=0)) + 1
            frequency_products = self._frequencies @ self._pairs @ self._frequencies
            point[self._n_angles : self._n_angles + self._n_rates] = np.log(by_class / frequency_products)
        return point

    def evaluate(self, point: Floats) -> Evaluation:
        model = self.model(point)
        series, slopes, derivatives = self._derivatives(model)
        by_length = np.einsum("cnij,cnij->cn", slopes, derivatives.by_transition)
        by_log_speed = by_length @ model.tree.lengths
        # The expected numbers of branches whose ends differ stand in for the curvature of rates.
        changes = (series[0] * derivatives.by_transition).sum(axis=1) * (1 - np.eye(4))

        angles = point[self._variables]
        first, second = MAX_LENGTH * np.sin(2 * angles), 2 * MAX_LENGTH * np.cos(2 * angles)
        slope, information = by_length.sum(axis=0)[self._free], derivatives.length_information[self._free]
        gradient = [np.bincount(self._variables, slope * first)]
        bends = np.bincount(self._variables, information * first**2) * np.bincount(self._variables)
        curvature = [bends + np.abs(np.bincount(self._variables, slope * second)) + 1]

        # Raising one rate slows all, to keep one substitution per unit of length.
        shares = (self._pairs * model.rate_matrix).sum(axis=2) @ self._frequencies
        by_log_rate = np.einsum("kcnij,cnij->k", series[1:], derivatives.by_transition)
        gradient.append(by_log_rate - shares * by_log_speed.sum())
        curvature.append(np.tensordot(self._pairs, changes.sum(axis=0)) + 1)

        if self._n_categories > 1:
            log_slopes = _log_rate_slopes(point[-1], self._n_categories)
            gradient.append(np.array([by_log_speed @ log_slopes]))
            curvature.append(np.array([0.1 * changes.sum(axis=(1, 2)) @ log_slopes**2 + 1]))
        return Evaluation(derivatives.log_likelihood, np.concatenate(gradient), np.concatenate(curvature))

    def _angles(self, lengths: Floats) -> Floats:
        means = np.bincount(self._variables, lengths) / np.bincount(self._variables)
        return np.arcsin(np.sqrt(means / MAX_LENGTH))

    def _derivatives(self, model: Model) -> tuple[Floats, Floats, Derivatives]:
        """P with its derivative by each log rate, then dP/dt, then the log-likelihood's derivatives."""
        # A rate's score is its count of substitutions, less what the time in each state leads one to expect.
        everywhere = np.ones(model.tree.n_nodes, bool)
        scores = [
            Summary(everywhere, pairs, -(pairs * model.rate_matrix).sum(axis=1)) for pairs in self._pairs
        ]
        steady = without_categories(model)
        series = np.concatenate(
            [branch_series(steady.scaled(rate), scores, self._polynomials) for rate in model.category_rates],
            axis=1,
        )
        slopes = model.category_rates[:, None, None, None] * (model.rate_matrix @ series[0])
        derivatives = self._differentiate(series[0], slopes, self._frequencies)
        if self._max_children > _MAX_SAFE_POLYTOMY and not np.isfinite(derivatives.by_transition).all():
            raise InputError(
                f"the tree has a node with {self._max_children:,} children, and at some site so many of "
                "them share a change that the likelihood cannot be computed. Resolve that polytomy."
            )
        return series, slopes, derivatives


def _base_frequencies(counts: Floats, subst_mod: str) -> Floats:
    if subst_mod == "JC69":
        return np.full(4, 0.25)
    # A base that is never seen must stay possible.
    counts = np.maximum(counts + counts[::-1] if subst_mod == "SSREV" else counts, 0.5)
    return counts / counts.sum()


def _alpha(spread: float) -> float:
    return float(1 / (1 / MAX_ALPHA + spread**2))


def _log_rate_slopes(spread: float, n_categories: int) -> Floats:
    """Slopes of the log rates by central differences: incomplete gamma has no closed derivative by shape."""
    step = 1e-5
    lower, upper = (gamma_rates(_alpha(spread + shift), n_categories) for shift in (-step, step))
    return (upper - lower) / (step * (upper + lower).clip(1e-300))
