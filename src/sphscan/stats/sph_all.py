"""The modified SPH all-branch test: T_all, equation 35, against its own null distribution."""

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Floats
from sphscan.mapping.pruner import Pruner
from sphscan.mapping.series import substitution_count
from sphscan.phylo.branches import ALL_BRANCHES
from sphscan.phylo.model import Model
from sphscan.stats.gaps import BinaryTree, GapPatterns
from sphscan.stats.null_model import NullDesign, NullModel
from sphscan.stats.scorer import ResultColumns
from sphscan.stats.tails import score_deviation


def all_branch_design(model: Model) -> NullDesign:
    return NullDesign(model, None, np.ones(1))


class AllBranchScorer:
    labels: tuple[str, ...] = (ALL_BRANCHES,)
    n_terms = 5

    def __init__(self, null: NullModel, tail: str) -> None:
        model = null.design.model
        self._null, self._skew = null, tail == "skew"
        self._tree = BinaryTree(model.tree)
        self._pruner = Pruner(model, [substitution_count(model)], 2, observed_only=True)

    def terms(self, codes: NDArray[np.uint8]) -> Floats:
        _, mean, half_second_moment = self._pruner.run(codes)
        patterns = GapPatterns(self._tree, codes)
        terms = np.empty((self.n_terms, len(mean)))
        terms[0] = mean
        np.maximum(2 * half_second_moment - mean * mean, 0, out=terms[1])
        self._null.cumulants(patterns)[:, 0].take(patterns.of_column, axis=1, out=terms[2:], mode="clip")
        return terms

    def results(self, sums: Floats) -> dict[str, ResultColumns]:
        observed, variance, expected, null_variance, null_third = sums
        scores = score_deviation(observed - expected, null_variance, null_third if self._skew else None)
        return {ALL_BRANCHES: {"expected": expected, "observed": observed, "variance": variance, **scores}}
