"""A lineage's rate over the rest of the tree's, relative to the model."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Codes, Floats
from sphscan.mapping.pruner import likelihood_pruner
from sphscan.phylo.model import Model
from sphscan.stats.constants import MAX_RATIO_ERROR
from sphscan.threads import map_in_threads

_MAX_STEPS, _LONGEST_STEP, _TOLERANCE = 15, 0.7, 0.003
_DIFFERENCE_STEP = 1e-5


class Ratio(NamedTuple):
    ratio: float
    standard_error: float  # Of its logarithm.


def fit_ratio(
    model: Model, inside: NDArray[np.bool_], batches: Sequence[Codes], threads: int
) -> Ratio | None:
    """Fits a scale for each side of the tree by maximum likelihood, with a standard normal prior on its log.

    The plain ratio of the counts would understate it, since posterior means lean towards their prior.
    """
    sides, contrast = np.array([inside, ~inside]), np.array([1, -1])

    def log_likelihoods(log_scales: Floats) -> Floats:
        pruner = likelihood_pruner(model.scaled(np.exp(log_scales) @ sides))
        return np.hstack(list(map_in_threads(pruner.run, batches, threads)))[0]

    log_scales = np.zeros(2)
    for _ in range(_MAX_STEPS):
        here, *beside = (log_likelihoods(log_scales + each) for each in (0, *_DIFFERENCE_STEP * np.eye(2)))
        slopes = (np.array(beside) - here) / _DIFFERENCE_STEP
        # The squares of the sites' slopes add up to the information.
        covariance = np.linalg.inv(np.einsum("is,js->ij", slopes, slopes) + np.eye(2))
        change = covariance @ (slopes.sum(axis=1) - log_scales)
        log_scales += change / max(1, np.abs(change).max() / _LONGEST_STEP)
        if abs(contrast @ change) < _TOLERANCE:
            break
    error = float(np.sqrt(contrast @ covariance @ contrast))
    return Ratio(float(np.exp(contrast @ log_scales)), error) if error < MAX_RATIO_ERROR else None
