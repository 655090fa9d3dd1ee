"""Monte Carlo estimates of the null cumulants of E(H | D), for columns with given gaps.

H is the count, or another statistic, on the observed branches of each of one or two `parts` of the tree.
Cumulants are in the order of `joint_orders`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Codes, Floats, Integers
from sphscan.kernels.gaps import N_SHAPES
from sphscan.mapping.pruner import Pruner
from sphscan.mapping.series import Polynomials, Statistic, substitution_count
from sphscan.mapping.simulate import Simulator
from sphscan.phylo.alphabet import DNA, MISSING, gap_codes
from sphscan.phylo.model import Model, mean_rate
from sphscan.phylo.tree import Tree
from sphscan.stats.gaps import BinaryTree, GapPatterns
from sphscan.threads import map_in_threads

COLUMNS_PER_UNIT = 128
_UNITS_PER_TASK = 64
# A part that expects fewer substitutions per column is simulated at this many, and weighted back.
_MIN_SUBSTITUTIONS = 0.5


@cache
def joint_orders(n_parts: int) -> list[tuple[int, ...]]:
    """(2,), (3,) for one part; for two, (2, 0), (1, 1), (0, 2), (3, 0), (2, 1), (1, 2), (0, 3)."""
    return Polynomials(n_parts, 3).monomials[1 + n_parts :]


@dataclass(frozen=True)
class Estimates:
    cumulants: Floats  # [cumulant, pattern]
    variance_errors: Floats  # [pattern]: the standard error of the first cumulant
    prior_variances: Floats  # [part, pattern]
    boosts: Floats  # [part]: how much faster than under the null it was simulated
    n_columns: int


def simulate_cumulants(
    model: Model,
    parts: Sequence[NDArray[np.bool_]],
    patterns: NDArray[np.bool_],
    units: Integers,
    seed: Sequence[int],
    threads: int,
    statistic: Statistic = substitution_count,
) -> Estimates:
    """Simulates `units[p] * COLUMNS_PER_UNIT` columns in the gaps of each of `patterns[tip, p]`.

    A pattern with no more possible columns than that is enumerated instead, with no Monte Carlo error.
    """
    n_possible = float(len(DNA)) ** patterns.sum(axis=0).clip(max=32)
    is_exact = n_possible <= units * COLUMNS_PER_UNIT
    units = np.where(is_exact, np.ceil(n_possible / COLUMNS_PER_UNIT), units).astype(int)
    first_units = np.cumsum(units) - units
    summaries = [statistic(model, part) for part in parts]
    gaps = gap_codes(patterns)
    uninformative = np.ones((MISSING + 1, model.n_states))
    prior = Pruner(model, summaries, 2, observed_only=True, tip_partials=uninformative, table_patterns=0)
    means, prior_covariances = _means_and_covariances(prior.run(gaps), len(parts))
    posterior = Pruner(model, summaries, 2, observed_only=True)

    lengths = np.array([mean_rate(model) * model.tree.lengths[part].sum() for part in parts])
    boosts = np.maximum(_MIN_SUBSTITUTIONS / np.where(lengths > 0, lengths, 1), 1)
    boosted = model.scaled(boosts @ np.array(parts))
    simulator = Simulator(boosted)
    proposal = Pruner(boosted, observed_only=True) if boosts.max() > 1 else None
    orders, n_second = joint_orders(len(parts)), len(prior_covariances)
    controls = _control_slopes(model.tree, parts, gaps)
    pattern_of_unit = np.repeat(np.arange(len(units)), units)

    def weighted_columns(first: int, chosen: Integers) -> tuple[Floats, Floats]:
        """The expansions of some units' columns, and their weights."""
        codes = simulator.draw(len(chosen) * COLUMNS_PER_UNIT, np.random.default_rng([*seed, first]))
        by_unit, exact = codes.reshape(len(codes), len(chosen), -1), np.flatnonzero(is_exact[chosen])
        listed = chosen[exact]
        by_unit[:, exact] = _listed_columns(patterns[:, listed], first + exact - first_units[listed])
        np.maximum(by_unit, gaps[:, chosen, None], out=by_unit)
        expansion = posterior.run(codes).reshape(-1, *by_unit.shape[1:])
        log_likelihoods = expansion[0]
        drawn = proposal.run(codes)[0].reshape(log_likelihoods.shape) if proposal else log_likelihoods.copy()
        drawn[exact] = -np.log(n_possible[listed, None])
        return expansion, np.exp(log_likelihoods - drawn)

    def average_units(first: int) -> tuple[Floats, Floats]:
        """Each unit's mean weight, posterior covariances and central moments; and their variances."""
        chosen = pattern_of_unit[first : first + _UNITS_PER_TASK]
        expansion, weights = weighted_columns(first, chosen)
        posterior_means, covariances = _means_and_covariances(expansion, len(parts))
        deviations = posterior_means - means[:, chosen, None]
        covariances -= (controls[..., chosen, None] * deviations).sum(axis=1)
        moments = np.array([np.repeat(deviations, order, axis=0).prod(axis=0) for order in orders])
        averages = (np.vstack([np.ones_like(weights)[None], covariances, moments]) * weights).mean(axis=2)
        centred = covariances - (averages[1 : 1 + n_second] / averages[0].clip(1e-300))[..., None]
        return averages, (np.array([centred, moments[:n_second]]) * weights).var(axis=3)

    def per_pattern(by_task: Sequence[Floats]) -> Floats:
        return np.add.reduceat(np.concatenate(by_task, axis=-1), first_units, axis=-1) / units

    tasks = map_in_threads(average_units, range(0, units.sum(), _UNITS_PER_TASK), threads)
    averages, scatters = map(per_pattern, zip(*tasks, strict=True))
    papers_scatter, direct_scatter = scatters * ~is_exact
    cumulants = averages[1 + n_second :]
    # The paper's estimate, Var(H) - E[Var(H|D)], is the more precise, except on a saturated tree.
    use_papers = (papers_scatter @ units <= direct_scatter @ units)[[0, -1]].all()
    if use_papers:
        papers = prior_covariances - averages[1 : 1 + n_second] / averages[0]
        np.copyto(cumulants[:n_second], papers, where=~is_exact)
    errors = np.sqrt((papers_scatter if use_papers else direct_scatter)[0] / (units * COLUMNS_PER_UNIT))
    prior_variances = prior_covariances[[0, -1][: len(parts)]]
    return Estimates(cumulants, errors, prior_variances, boosts, int(units.sum()) * COLUMNS_PER_UNIT)


def _listed_columns(patterns: NDArray[np.bool_], unit_numbers: Integers) -> Codes:
    """`[tip, unit, column]`: the given unit of each pattern's cyclic list of possible columns."""
    numbers = (unit_numbers[:, None] * COLUMNS_PER_UNIT + np.arange(COLUMNS_PER_UNIT)).astype(np.uint32)
    tips, units = np.nonzero(patterns)
    shifts = 2 * (patterns.cumsum(axis=0)[tips, units, None] - 1).astype(np.uint32)
    columns = np.zeros((*patterns.shape, COLUMNS_PER_UNIT), np.uint8)
    columns[tips, units] = numbers[units] >> shifts & 3
    return columns


def _control_slopes(tree: Tree, parts: Sequence[NDArray[np.bool_]], gaps: Codes) -> Floats:
    """Control-variate slopes `[covariance, part, pattern]` of posterior covariances on posterior means.

    A change on an edge with a share f inside the set adds f to that mean, and f (1 - f) to the variance. The
    mean's expectation is known, so taking this out costs no bias. Left in, it drowns a null variance of f^2.
    """
    if len(parts) == 1:
        return np.zeros((1, 1, gaps.shape[1]))
    patterns = GapPatterns(BinaryTree(tree), gaps)
    sums = np.array(
        [patterns.shapes(part, 3)[N_SHAPES::N_SHAPES, patterns.of_column] for part in parts], float
    )
    squares, cubes = sums.swapaxes(0, 1)
    slopes = (squares - cubes) / squares.clip(1e-300)
    explained = slopes**2 * squares
    better = np.arange(2)[:, None] == explained.argmax(axis=0)
    return np.array([slopes * [[1], [0]], -slopes * better, slopes * [[0], [1]]])


def _means_and_covariances(expansion: Floats, n_parts: int) -> tuple[Floats, Floats]:
    means = expansion[1 : 1 + n_parts]
    left, right = np.triu_indices(n_parts)
    second_moments = expansion[1 + n_parts :].copy()
    second_moments[left == right] *= 2
    return means, second_moments - means[left] * means[right]
