"""The scorers of the modified SPH tests and of the score test, with the all-branch test itself.

That compares T_all, equation 35, or the efficient score, with its own null distribution.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Codes, Floats
from sphscan.mapping.pruner import Pruner
from sphscan.mapping.series import Statistic, efficient_score, substitution_count
from sphscan.phylo.branches import ALL_BRANCHES, BranchSet
from sphscan.phylo.model import Model
from sphscan.stats.gaps import BinaryTree, GapPatterns
from sphscan.stats.null.fit import fit_null
from sphscan.stats.null.model import NullDesign, NullModel
from sphscan.stats.scorer import ResultColumns, Scorer
from sphscan.stats.sph.subtree import SubtreeScorer, subtree_design
from sphscan.stats.tails import score_deviation


def null_designs(
    model: Model, branch_sets: Sequence[BranchSet], statistic: Statistic = substitution_count
) -> dict[str, NullDesign]:
    subtrees = {chosen.label: subtree_design(model, chosen.mask, statistic) for chosen in branch_sets}
    return {ALL_BRANCHES: NullDesign(model, None, np.ones(1), statistic), **subtrees}


def score_designs(model: Model, branch_sets: Sequence[BranchSet]) -> dict[str, NullDesign]:
    return null_designs(model, branch_sets, efficient_score)


def fit_nulls(
    model: Model,
    branch_sets: Sequence[BranchSet] = (),
    sample: NDArray[np.bool_] | None = None,
    *,
    seed: int = 1,
    threads: int = 1,
    statistic: Statistic = substitution_count,
) -> dict[str, NullModel]:
    """A null for each test, for the gaps in `sample[tip, site]`, or for complete columns.

    A test's null depends on neither its label nor the other tests.
    """
    if sample is None:
        sample = np.ones((model.tree.n_tips, 1), dtype=bool)
    designs = null_designs(model, branch_sets, statistic)
    return {label: fit_null(design, sample, seed, threads) for label, design in designs.items()}


def sph_scorers(nulls: dict[str, NullModel], tail: str = "skew", max_rho: float = np.inf) -> list[Scorer]:
    """The all-branch scorer, then one for all sets of branches if there are any."""
    subtrees = {label: null for label, null in nulls.items() if label != ALL_BRANCHES}
    scorers: list[Scorer] = [AllBranchScorer(nulls[ALL_BRANCHES], tail)]
    return [*scorers, SubtreeScorer(subtrees, tail, max_rho)] if subtrees else scorers


class AllBranchScorer:
    labels: tuple[str, ...] = (ALL_BRANCHES,)

    def __init__(self, null: NullModel, tail: str) -> None:
        model = null.design.model
        self._null, self._skew = null, tail == "skew"
        self._tree = BinaryTree(model.tree)
        score = efficient_score(model) if null.design.statistic is efficient_score else None
        self._pruner = Pruner(model, [substitution_count(model)], 2, also_mean_of=score, observed_only=True)
        self.n_terms = 6 if score else 5

    def terms(self, codes: Codes) -> Floats:
        _, mean, half_second_moment, *score = self._pruner.run(codes)
        patterns = GapPatterns(self._tree, codes)
        terms = np.empty((self.n_terms, len(mean)))
        terms[0] = mean
        np.maximum(2 * half_second_moment - mean * mean, 0, out=terms[1])
        self._null.cumulants(patterns)[:, 0].take(patterns.of_column, axis=1, out=terms[2:5], mode="clip")
        if score:
            terms[5] = score[0]
        return terms

    def results(self, sums: Floats) -> dict[str, ResultColumns]:
        observed, variance, expected, null_variance, null_third, *score = sums
        deviation = observed - expected
        if score:
            # Bases that are quick to change spread the score more widely, and their dwelling time shows it.
            deviation, dwelling = score[0], (observed - score[0]).clip(0)
            exposure = np.sqrt(dwelling / expected.clip(1e-300))
            null_variance, null_third = null_variance * exposure, null_third * exposure
        scores = score_deviation(deviation, null_variance, null_third if self._skew else None)
        return {ALL_BRANCHES: {"expected": expected, "observed": observed, "variance": variance, **scores}}
