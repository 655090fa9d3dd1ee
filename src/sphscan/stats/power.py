"""The simulation study of the paper's section 4.2, run with the scan's own scorers on complete columns."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np

from sphscan.arrays import Codes, Floats, Integers
from sphscan.mapping.series import efficient_score, substitution_count
from sphscan.mapping.simulate import Simulator
from sphscan.phylo.branches import ALL_BRANCHES, BranchSet
from sphscan.phylo.model import Model
from sphscan.stats.phylop.lrt import LrtScorer
from sphscan.stats.phylop.lrt_subtree import SubtreeLrtScorer
from sphscan.stats.phylop.sph_original import original_scorers
from sphscan.stats.scorer import DIRECTIONS, ResultColumns, Scorer, joined
from sphscan.stats.sph.scorers import fit_nulls, sph_scorers
from sphscan.threads import map_in_threads

METHODS = ("sph-original", "sph-normal", "sph-skew", "lrt", "score")
LEVELS = np.concatenate([[0.0001, 0.001, 0.005], np.arange(1, 101) / 100])

_COLUMNS_PER_BATCH = 2048
# The original subtree tests need an exact prior at each fitted rho, so its square root is rounded to this.
_ROOT_RHO_STEP = 0.025

ReplicateScores = dict[tuple[str, str], Floats]  # (test, method): [direction, replicate and length]


@dataclass(frozen=True)
class Experiment:
    """A grid of settings to simulate. Lengths ascend. Without a branch set, the whole tree is tested."""

    lengths: Sequence[int]
    rhos: Sequence[float]
    lambdas: Sequence[float] = (1.0,)
    branch_set: BranchSet | None = None

    @property
    def settings(self) -> list[tuple[float, float]]:
        return list(product(self.rhos, self.lambdas))


@dataclass(frozen=True)
class Curves:
    """The share of replicates with p at most the level: `[direction, rho, lambda, length, level]`."""

    experiment: Experiment
    shares: dict[tuple[str, str], Floats]  # by test and method


def run_experiment(
    model: Model,
    experiment: Experiment,
    replicates: int,
    seed: int,
    threads: int = 1,
    progress: Callable[[int], object] | None = None,
) -> Curves:
    """The power curves of each test. `progress` is called after each setting.

    A replicate's shorter alignments are the first columns of its longest.
    """
    chosen, lengths = experiment.branch_set, np.array(experiment.lengths)
    nulls, score_nulls = (
        fit_nulls(model, [chosen] if chosen else [], seed=seed, threads=threads, statistic=statistic)
        for statistic in (substitution_count, efficient_score)
    )
    # The paper's bound on rho would be wrong for data that are faster than neutral.
    max_rho = 1 if max(*experiment.rhos, *experiment.lambdas) <= 1 else np.inf
    normal, skew = (sph_scorers(nulls, tail, max_rho)[-1] for tail in ("normal", "skew"))
    score = sph_scorers(score_nulls, "skew", max_rho)[-1]
    lrt = SubtreeLrtScorer(model, chosen) if chosen else LrtScorer(model)

    @cache
    def original_at(rho: float) -> Scorer:
        return original_scorers(model.scaled(rho), [chosen] if chosen else [])[-1]

    def run_setting(setting: tuple[float, float]) -> tuple[ReplicateScores, Floats, Floats]:
        rho, subtree_scale = setting
        simulator = Simulator(
            model.scaled(rho * np.where(chosen.mask if chosen else False, subtree_scale, 1))
        )
        # A setting draws the same columns whatever else is on the grid.
        rng = np.random.default_rng([seed, bool(chosen), *np.array(setting, float).view(np.uint64).tolist()])
        codes = simulator.draw(replicates * lengths[-1], rng).reshape(model.tree.n_tips, replicates, -1)
        sph_sums = list(_nested_sums(skew, codes, lengths))
        results = {
            "sph-normal": _results(normal, sph_sums),
            "sph-skew": _results(skew, sph_sums),
            "lrt": _results(lrt, _nested_sums(lrt, codes, lengths)),
            "score": _results(score, _nested_sums(score, codes, lengths)),
        }
        fitted = _rounded(results["sph-skew"]["rho"]) if chosen else np.ones(replicates * len(lengths))
        scores: ReplicateScores = {}
        for method, columns in results.items():
            scores |= _scores(method, columns, bool(chosen))
        return scores, fitted, _sums_at_fitted(original_at, fitted, codes, lengths)

    outcomes = []
    for outcome in map_in_threads(run_setting, experiment.settings, threads):
        outcomes.append(outcome)
        if progress:
            progress(1)
    by_setting, fitted, original_sums = zip(*outcomes, strict=True)
    scores = {key: np.hstack([setting[key] for setting in by_setting]) for key in by_setting[0]}
    original_at.cache_clear()
    original = _results_at_fitted(
        original_at.__wrapped__, np.hstack(fitted), np.hstack(original_sums), threads
    )
    scores |= _scores("sph-original", original, bool(chosen))
    shape = (len(DIRECTIONS), len(experiment.rhos), len(experiment.lambdas), replicates, len(lengths))
    return Curves(experiment, {key: _shares(values.reshape(shape)) for key, values in scores.items()})


def _nested_sums(scorer: Scorer, codes: Codes, lengths: Integers) -> Iterator[Floats]:
    """The sums of terms of `codes[tip, replicate, site]`, in batches of `[term, replicate and length]`."""
    n_tips, replicates, longest = codes.shape
    batch = max(1, _COLUMNS_PER_BATCH // longest)
    for first in range(0, replicates, batch):
        terms = scorer.terms(np.ascontiguousarray(codes[:, first : first + batch]).reshape(n_tips, -1))
        increments = np.add.reduceat(
            terms.reshape(len(terms), -1, longest), np.append(0, lengths[:-1]), axis=2
        )
        yield increments.cumsum(axis=2).reshape(len(terms), -1)


def _results(scorer: Scorer, batches: Iterator[Floats] | list[Floats]) -> ResultColumns:
    return joined([scorer.results(sums)[scorer.labels[0]] for sums in batches])


def _rounded(rho: Floats) -> Floats:
    return (np.rint(np.sqrt(rho) / _ROOT_RHO_STEP).clip(1) * _ROOT_RHO_STEP) ** 2


def _sums_at_fitted(
    scorer_at: Callable[[float], Scorer], fitted: Floats, codes: Codes, lengths: Integers
) -> Floats:
    sums = np.empty((scorer_at(1.0).n_terms, len(fitted)))
    for rho in np.unique(fitted).tolist():
        rows = np.flatnonzero(fitted == rho)
        used, of_row = np.unique(rows // len(lengths), return_inverse=True)
        nested = np.hstack(list(_nested_sums(scorer_at(rho), codes[:, used], lengths)))
        sums[:, rows] = nested[:, of_row * len(lengths) + rows % len(lengths)]
    return sums


def _results_at_fitted(
    scorer_at: Callable[[float], Scorer], fitted: Floats, sums: Floats, threads: int
) -> ResultColumns:
    """The results at each fitted rho, for all settings together so that each exact prior is computed once."""
    groups = [np.flatnonzero(fitted == rho) for rho in np.unique(fitted)]
    results = list(
        map_in_threads(lambda rows: _results(scorer_at(fitted[rows[0]]), [sums[:, rows]]), groups, threads)
    )
    order = np.concatenate(groups).argsort()
    return {name: values[order] for name, values in joined(results).items()}


def _scores(method: str, columns: ResultColumns, for_subtree: bool) -> ReplicateScores:
    tests = {"conditional": "", "marginal": "marginal_"} if for_subtree else {ALL_BRANCHES: ""}
    return {
        (test, method): np.array([columns[prefix + direction] for direction in DIRECTIONS])
        for test, prefix in tests.items()
        if all(prefix + direction in columns for direction in DIRECTIONS)
    }


def _shares(scores: Floats) -> Floats:
    """Rejection rates `[..., length, level]` of `[..., replicate, length]`. No test counts as p = 1."""
    scores = np.nan_to_num(scores)
    return np.stack([(scores >= -np.log10(level)).mean(axis=-2) for level in LEVELS], axis=-1)


def curves_table(curves: Curves) -> ResultColumns:
    """A row for each test, method, setting, length and level."""
    experiment = curves.experiment
    axes = np.meshgrid(experiment.rhos, experiment.lambdas, experiment.lengths, LEVELS, indexing="ij")
    keys = sorted(curves.shares, key=lambda key: (key[0], METHODS.index(key[1])))
    shares = np.hstack([curves.shares[key].reshape(len(DIRECTIONS), -1) for key in keys])
    names = ("rho", "subtree_scale", "length", "level")
    return {
        **dict(zip(("test", "method"), np.repeat(keys, axes[0].size, axis=0).T, strict=True)),
        **{name: np.tile(axis.ravel(), len(keys)) for name, axis in zip(names, axes, strict=True)},
        **{f"{direction}_rate": share for direction, share in zip(DIRECTIONS, shares, strict=True)},
    }
