"""The all-branch test of T_all, equation 35, or of the efficient score, against its own null distribution."""

import numpy as np

from sphscan.arrays import Codes, Floats
from sphscan.mapping.pruner import Pruner
from sphscan.mapping.series import Statistic, efficient_score, substitution_count
from sphscan.phylo.branches import ALL_BRANCHES
from sphscan.phylo.model import Model
from sphscan.stats.gaps import BinaryTree, GapPatterns
from sphscan.stats.null.model import NullDesign, NullModel
from sphscan.stats.scorer import ResultColumns
from sphscan.stats.tails import score_deviation


def all_branch_design(model: Model, statistic: Statistic = substitution_count) -> NullDesign:
    return NullDesign(model, None, np.ones(1), statistic)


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
