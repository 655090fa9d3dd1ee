"""How fast a lineage is, over what the model and the rest of the tree lead one to expect."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Codes, Floats
from sphscan.mapping.pruner import Pruner
from sphscan.mapping.series import substitution_count
from sphscan.phylo.model import Model
from sphscan.stats.gaps import BinaryTree, GapPatterns
from sphscan.stats.null_model import branch_means
from sphscan.threads import map_in_threads

_MOST_STEPS, _LONGEST_STEP, _CLOSE_ENOUGH = 12, 0.7, 0.003
# With fewer expected substitutions on either side, there is nothing to measure.
_LEAST_EXPECTED = 10


class Ratio(NamedTuple):
    ratio: float
    standard_error: float  # Of its logarithm.


def fit_ratio(
    model: Model, inside: NDArray[np.bool_], batches: Sequence[Codes], threads: int
) -> Ratio | None:
    """Scales the two sides of the tree until each has as many substitutions as it expects.

    The plain ratio of the counts would understate it, since posterior means lean towards their prior.
    """
    parts, tree = np.array([inside, ~inside]), BinaryTree(model.tree)
    gaps = [GapPatterns(tree, codes) for codes in batches]

    def sum_up(scaled: Model) -> tuple[Floats, Floats, Floats]:
        """For both sides: the expected count, the deviation from it, and their covariance over the sites."""
        pruner = Pruner(scaled, [substitution_count(scaled, part) for part in parts], 1, observed_only=True)
        means = branch_means(scaled) * parts
        expected = np.hstack([patterns.total(means)[:, patterns.of_column] for patterns in gaps])
        deviations = np.hstack(list(map_in_threads(pruner.run, batches, threads)))[1:] - expected
        return expected.sum(axis=1), deviations.sum(axis=1), np.einsum("is,js->ij", deviations, deviations)

    log_scales = np.zeros(2)
    for step in range(_MOST_STEPS):
        expected, deviations, covariance = sum_up(model.scaled(np.exp(log_scales) @ parts))
        if not step and expected.min() < _LEAST_EXPECTED:
            return None
        # The covariance is also the counts' slope by the log scales. Between two species it is singular.
        inverse = np.linalg.inv(covariance + np.eye(2))
        change = inverse @ deviations
        log_scales += change / max(1, np.abs(change).max() / _LONGEST_STEP)
        if abs(change[0] - change[1]) < _CLOSE_ENOUGH:
            break
    contrast = np.array([1, -1])
    return Ratio(float(np.exp(contrast @ log_scales)), float(np.sqrt(contrast @ inverse @ contrast)))
