"""The prior and posterior number of substitutions on each column's observed branches."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Codes, Floats
from sphscan.mapping.pruner import Pruner
from sphscan.mapping.series import branch_means, substitution_count
from sphscan.phylo.model import Model
from sphscan.stats.gaps import BinaryTree, GapPatterns


class Counts(NamedTuple):
    expected: Floats
    mean: Floats
    variance: Floats
    log_likelihood: Floats


class ExpectedCounts:
    """Each column's prior mean count, under one of some models that share a tree."""

    def __init__(self, models: Sequence[Model]) -> None:
        self._tree, self._branch_means = BinaryTree(models[0].tree), np.array(list(map(branch_means, models)))

    def __call__(self, codes: Codes, choices: NDArray[np.uint8] | int = 0) -> Floats:
        patterns = GapPatterns(self._tree, codes)
        return patterns.total(self._branch_means)[choices, patterns.of_column]


class ObservedCounts:
    def __init__(self, model: Model) -> None:
        self._expected = ExpectedCounts([model])
        self._pruner = Pruner(model, [substitution_count(model)], 2, observed_only=True)

    def __call__(self, codes: Codes) -> Counts:
        log_likelihood, mean, half_second_moment = self._pruner.run(codes)
        variance = np.maximum(2 * half_second_moment - mean * mean, 0)
        return Counts(self._expected(codes), mean, variance, log_likelihood)
