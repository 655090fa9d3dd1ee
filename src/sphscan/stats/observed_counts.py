"""The prior and posterior number of substitutions on each column's observed branches."""

from typing import NamedTuple

import numpy as np

from sphscan.arrays import Codes, Floats
from sphscan.mapping.pruner import TABLE_PATTERNS, Pruner
from sphscan.mapping.series import Summary, branch_means, substitution_count
from sphscan.phylo.model import Model
from sphscan.stats.gaps import BinaryTree, GapPatterns


class Counts(NamedTuple):
    expected: Floats
    mean: Floats
    variance: Floats
    log_likelihood: Floats
    other_mean: Floats | None  # The posterior mean of a further summary, if one was given.


class ExpectedCounts:
    def __init__(self, model: Model) -> None:
        self._tree, self._branch_means = BinaryTree(model.tree), branch_means(model)[None]

    def __call__(self, codes: Codes) -> Floats:
        patterns = GapPatterns(self._tree, codes)
        return patterns.total(self._branch_means)[0, patterns.of_column]


class ObservedCounts:
    def __init__(
        self, model: Model, other: Summary | None = None, table_patterns: int = TABLE_PATTERNS
    ) -> None:
        self._expected = ExpectedCounts(model)
        self._pruner = Pruner(
            model,
            [substitution_count(model)],
            2,
            also_mean_of=other,
            observed_only=True,
            table_patterns=table_patterns,
        )

    def __call__(self, codes: Codes) -> Counts:
        log_likelihood, mean, half_second_moment, *other = self._pruner.run(codes)
        variance = np.maximum(2 * half_second_moment - mean * mean, 0)
        return Counts(self._expected(codes), mean, variance, log_likelihood, other[0] if other else None)
