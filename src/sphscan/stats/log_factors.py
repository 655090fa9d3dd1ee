"""Fits a few factors on a model's rates by maximum likelihood, with a standard normal prior on their logs."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sphscan.arrays import Floats

_MAX_STEPS, _LONGEST_STEP = 15, 0.7
_DIFFERENCE_STEP = 1e-5


class Step(NamedTuple):
    log_factors: Floats
    covariance: Floats
    change: Floats  # What this step would have added to the log factors, had it not been shortened.


def fit_log_factors(
    log_likelihoods: Callable[[Floats], Floats], start: Floats, is_last: Callable[[Step], bool]
) -> Step:
    """The last step of the method of scoring, from these logs. `log_likelihoods` gives the sites'."""
    logs, unit = start, np.eye(len(start))
    for _ in range(_MAX_STEPS):
        here, *beside = (log_likelihoods(logs + each) for each in (0, *_DIFFERENCE_STEP * unit))
        slopes = (np.array(beside) - here) / _DIFFERENCE_STEP
        # The squares of the sites' slopes add up to the information.
        covariance = np.linalg.inv(np.einsum("is,js->ij", slopes, slopes) + unit)
        change = covariance @ (slopes.sum(axis=1) - logs)
        logs = logs + change / max(1, np.abs(change).max() / _LONGEST_STEP)
        if is_last(step := Step(logs, covariance, change)):
            break
    return step
