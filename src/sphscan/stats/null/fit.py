"""Estimates a null model from gap patterns sampled from the alignment."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Floats, Integers
from sphscan.mapping.series import Statistic, efficient_score, substitution_count
from sphscan.phylo.alphabet import DNA
from sphscan.phylo.tree import Tree
from sphscan.stats.gaps import BinaryTree, GapPatterns
from sphscan.stats.null.model import NullDesign, NullModel
from sphscan.stats.null.simulation import COLUMNS_PER_UNIT, Estimates, joint_orders, simulate_cumulants
from sphscan.threads import map_in_threads

Patterns = NDArray[np.bool_]  # [tip, pattern]

# Simulation effort is allotted in units of `COLUMNS_PER_UNIT` columns, at each scale.
_SAMPLED = 1024
_THINNED = 128
_COMMON_SHARE = 0.02
_COMMON_UNITS = 128
# The all-branch null has one scale, so it gets more units. The score's needs fewer than the count's.
_ALL_BRANCH_FACTORS: dict[Statistic, int] = {substitution_count: 4, efficient_score: 2}
# Patterns of few species are the noisiest, so they get enough units to list all their columns.
_FEW_SPECIES = 5
_HELD_OUT, _HELD_OUT_UNITS = 48, 16
# Thinned patterns only keep the regression sane far from the sampled ones.
_THINNED_WEIGHT = 0.1
_MAX_SCALES_AT_ONCE = 4
_RIDGE = 1e-9
_MIN_VARIANCE = 1e-4


def fit_null(design: NullDesign, sample: Patterns, seed: int, threads: int = 1) -> NullModel:
    """Fits a null to `sample[tip, site]`, the gap patterns of some sites, in random order."""
    tree = design.model.tree
    binary = BinaryTree(tree)
    sample = sample[:, sample.sum(axis=0) >= 2]
    if not sample.size:
        sample = np.ones((tree.n_tips, 1), dtype=bool)
    sample = _informative_first(design, binary, sample)
    chosen, rest = sample[:, :_SAMPLED], sample[:, _SAMPLED:]
    sampled, counts = _distinct(chosen)
    shares = counts / counts.sum()
    thinned, _ = _distinct(_thin(tree, chosen, np.random.default_rng([seed, 0])))
    patterns = np.hstack([sampled, thinned])
    common = np.flatnonzero(shares >= _COMMON_SHARE)
    units = np.append(np.ceil(shares * _SAMPLED).astype(int), np.ones(thinned.shape[1], int))
    units *= _ALL_BRANCH_FACTORS[design.statistic] if design.inside is None else 1
    units[patterns.sum(axis=0) <= _FEW_SPECIES] = len(DNA) ** _FEW_SPECIES // COLUMNS_PER_UNIT
    units[common] = units[common].clip(min=_COMMON_UNITS)
    weights = np.concatenate([shares * _SAMPLED, np.full(thinned.shape[1], _THINNED_WEIGHT)])

    # Scales run in parallel to overlap their set-up. The highest take longest, so they go first.
    at_once = min(threads, len(design.scales), _MAX_SCALES_AT_ONCE)

    def at_scale(place: int) -> Estimates:
        model, stream = design.model.scaled(design.scales[place]), (seed, 1, place)
        return simulate_cumulants(
            model, design.parts, patterns, units, stream, threads // at_once, design.statistic
        )

    estimates = list(map_in_threads(at_scale, reversed(range(len(design.scales))), at_once))[::-1]
    cumulants = np.stack([estimate.cumulants for estimate in estimates], axis=1)
    gaps = GapPatterns.of_presence(binary, patterns)
    expected = design.expected(gaps)[..., gaps.of_column]
    features = design.features(gaps)[:, gaps.of_column].astype(float)
    sizes = np.array(design.sizes(expected, features))
    ratios = np.divide(cumulants, sizes, out=np.zeros_like(sizes), where=sizes > 0)
    bounds = _bounds(design, ratios, sizes, estimates)
    bounded = ratios.clip(bounds[0, ..., None], bounds[1, ..., None]) * sizes
    null = NullModel(
        design,
        patterns.T[common],
        np.moveaxis(bounded[..., common], -1, 0),
        _regress(features, ratios, weights * _precision(design, expected, estimates)),
        bounds,
        {},
    )

    neutral = int(np.abs(np.log(design.scales)).argmin())
    commonest = int(shares.argmax())
    at_neutral = estimates[neutral]
    variance = at_neutral.cumulants[0, commonest]
    diagnostics: dict[str, float | None] = {
        "simulated_columns": sum(estimate.n_columns for estimate in estimates),
        "gap_patterns": sampled.shape[1],
        "commonest_pattern_species": int(patterns[:, commonest].sum()),
        "prior_variance": float(at_neutral.prior_variances[0, commonest]),
        "expected_posterior_variance": float(at_neutral.prior_variances[0, commonest] - variance),
        "standard_error": float(at_neutral.variance_errors[commonest]),
    }
    errors = _held_out_errors(null, binary, _unseen(rest, sampled), neutral, seed, threads)
    for name, quantile in (("held_out_error_median", 0.5), ("held_out_error_95", 0.95)):
        diagnostics[name] = float(np.quantile(errors, quantile)) if errors.size else None
    return replace(null, diagnostics=diagnostics)


def _distinct(patterns: Patterns) -> tuple[Patterns, Integers]:
    _, firsts, counts = np.unique(_keys(patterns), return_index=True, return_counts=True)
    return patterns[:, firsts], counts


def _keys(patterns: Patterns) -> NDArray[np.void]:
    packed = np.ascontiguousarray(np.packbits(patterns, axis=0).T)
    return packed.view(f"V{packed.shape[1]}")[:, 0]


def _unseen(candidates: Patterns, seen: Patterns) -> Patterns:
    known = set(_keys(seen).tolist())
    return candidates[:, [key not in known for key in _keys(candidates).tolist()]][:, :_HELD_OUT]


def _informative_first(design: NullDesign, binary: BinaryTree, sample: Patterns) -> Patterns:
    """For a set of branches, moves up the patterns that its test needs most.

    These are patterns with few species, where the conditional variance is a small difference of large terms;
    and, if the set is seldom observed, patterns that observe it, up to three in four.
    """
    if design.inside is None:
        return sample
    sample = sample[:, np.argsort(np.arange(1, sample.shape[1] + 1) * sample.sum(axis=0), kind="stable")]
    gaps = GapPatterns.of_presence(binary, sample)
    informative = gaps.total(np.array(design.parts) * binary.lengths).min(axis=0)[gaps.of_column] > 0
    if informative.mean() >= 0.75:
        return sample
    turn = np.where(informative, np.cumsum(informative), 3 * np.cumsum(~informative))
    return sample[:, np.argsort(turn, kind="stable")]


def _thin(tree: Tree, sample: Patterns, rng: np.random.Generator) -> Patterns:
    """Patterns unlike the sampled ones: half of them sampled, half complete, with random clades removed."""
    patterns = sample[:, rng.integers(sample.shape[1], size=_THINNED)]
    patterns[:, ::2] = True
    depths = np.zeros(tree.n_nodes)
    for node in range(tree.root - 1, -1, -1):
        depths[node] = depths[tree.parents[node]] + 1
    lost = rng.random((tree.n_nodes, _THINNED)) < rng.uniform(0, 2, _THINNED) / depths[tree.tips].mean()
    lost[tree.root] = False
    for node in range(tree.root - 1, -1, -1):
        lost[node] |= lost[tree.parents[node]]
    patterns &= ~lost[tree.tips]
    # At least two tips, so that there is a branch to observe.
    for pattern in patterns.T:
        if pattern.sum() < 2:
            pattern[rng.choice(tree.n_tips, 2, replace=False)] = True
    return patterns


def _precision(design: NullDesign, expected: Floats, estimates: list[Estimates]) -> Floats:
    """Weights that follow the Monte Carlo precision of each cumulant over its size."""
    simulated = expected * np.array([estimate.boosts for estimate in estimates]).T[..., None]
    balance = (expected / np.maximum(expected.sum(axis=0), 1e-300)).prod(axis=0)
    weights = []
    for order in joint_orders(len(design.parts)):
        events = simulated[np.argmax(order)]
        weights.append(balance if np.count_nonzero(order) > 1 else events / (events + 0.05))
    return np.array(weights)


def _regress(features: Floats, ratios: Floats, weights: Floats) -> Floats:
    """Weighted least squares for each cumulant and scale, with a slight ridge: few patterns may exist."""
    coefficients = np.zeros((*ratios.shape[:2], len(features)))
    for index in np.ndindex(ratios.shape[:2]):
        weighted = features * (weights[index] / (weights[index].sum() or 1))
        normal_matrix = weighted @ features.T + _RIDGE * np.eye(len(features))
        coefficients[index] = np.linalg.solve(normal_matrix, weighted @ ratios[index])
    return coefficients


def _bounds(design: NullDesign, ratios: Floats, sizes: Floats, estimates: list[Estimates]) -> Floats:
    """Bounds on each cumulant over its size: the simulated range, and for variances within (0, Var(H)]."""
    bounds = np.array([ratios.min(axis=-1), ratios.max(axis=-1)])
    prior_variances = np.stack([estimate.prior_variances for estimate in estimates], axis=1)
    for part, cumulant in enumerate((0, 2)[: len(design.parts)]):
        seen = sizes[cumulant] > 0
        dispersion = np.divide(prior_variances[part], sizes[cumulant], out=np.zeros(seen.shape), where=seen)
        lowest = np.where(seen, ratios[cumulant], np.inf).min(axis=-1)
        bounds[1, cumulant] = np.where(seen.any(axis=-1), dispersion.max(axis=-1), 1)
        bounds[0, cumulant] = (lowest / 2).clip(_MIN_VARIANCE, bounds[1, cumulant] / 2)
    return bounds


def _held_out_errors(
    null: NullModel, binary: BinaryTree, patterns: Patterns, place: int, seed: int, threads: int
) -> Floats:
    """The relative error of the first part's variance, Monte Carlo noise included."""
    if not patterns.size:
        return np.zeros(0)
    design, units = null.design, np.full(patterns.shape[1], _HELD_OUT_UNITS)
    model = design.model.scaled(design.scales[place])
    direct = simulate_cumulants(
        model, design.parts, patterns, units, (seed, 2), threads, design.statistic
    ).cumulants[0]
    gaps = GapPatterns.of_presence(binary, patterns)
    fitted = null.cumulants(gaps)[len(design.parts), place, gaps.of_column]
    return np.abs(direct[fitted > 0] / fitted[fitted > 0] - 1)
