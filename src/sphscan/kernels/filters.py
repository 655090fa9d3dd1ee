"""Passes forwards and backwards along the genome: for the neutral rate, and for conserved sequence."""

import math

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Floats, Integers
from sphscan.kernels.jit import kernel


@kernel
def kalman_filter(decays: Floats, sums: Floats, variance: float, out: Floats) -> float:
    """Predicts each bin's value from the bins before it, and returns the log-likelihood of all.

    Values have a mean of 0 and that `variance`, and `decays[bin]` is the correlation with the bin before.
    A bin's own log-likelihood of a value x is `sums[0] x - sums[1] x^2 / 2`. `out[2, bin]` gets each
    prediction's mean and variance.
    """
    mean = log_likelihood = 0.0
    left = variance
    for place in range(len(decays)):
        decay, weighted, information = decays[place], sums[0, place], sums[1, place]
        mean, left = mean * decay, variance + (left - variance) * decay * decay
        out[0, place], out[1, place] = mean, left
        slope, factor = weighted - information * mean, 1 + information * left
        left /= factor
        log_likelihood += ((weighted + slope) * mean + slope * slope * left - math.log(factor)) / 2
        mean += slope * left
    return log_likelihood


@kernel
def forward_backward(
    ratios: NDArray[np.float32], limits: Integers, enter: float, leave: float, out: NDArray[np.float32]
) -> float:
    """The posterior of the second of two hidden states, and the expected number of switches between them.

    `ratios[site]` is the likelihood of the second state over the first's. Each site is followed by a switch
    with the chance `enter` or `leave`. The chain starts anew at each of `limits`, from 0 to the end.
    """
    n_switches = 0.0
    for interval in range(len(limits) - 1):
        first, end = limits[interval], limits[interval + 1]
        # The odds of the second state, given the sites up to here.
        odds = enter / leave
        for site in range(np.uint64(first), np.uint64(end)):
            odds = ratios[site] * (enter + odds * (1 - leave)) / (1 - enter + odds * leave)
            out[site] = odds
        posterior = odds / (1 + odds)
        if end > first:
            out[end - 1] = posterior
        for back in range(2, end - first + 1):
            odds = out[np.uint64(end - back)]
            # The chances of the second state here, if the next site is in the first or in the second.
            before_first = odds * leave / (1 - enter + odds * leave)
            before_second = odds * (1 - leave) / (enter + odds * (1 - leave))
            n_switches += (1 - posterior) * before_first + posterior * (1 - before_second)
            posterior = before_first + posterior * (before_second - before_first)
            out[np.uint64(end - back)] = posterior
    return n_switches
