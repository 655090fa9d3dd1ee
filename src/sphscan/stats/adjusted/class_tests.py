"""The score test of a site's class against the neutral mixture, as tables `[level, class]`.

The statistic is the slope of the class's log-likelihood by the log rate. All is conditional on the class's
depth, so that gaps do not make a site likelier to be called.
"""

from functools import cached_property
from itertools import pairwise

import numpy as np

from sphscan.arrays import Floats
from sphscan.stats.constants import FLOOR_EXPOSURE_FACTOR
from sphscan.stats.segments.likelihoods import ClassLikelihoods
from sphscan.stats.segments.site_scores import LOG_RATES, SiteLikelihoods, Table

_STEP = LOG_RATES[1] - LOG_RATES[0]
_MIN_VARIANCE = 1e-30


class ClassTests:
    def __init__(self, classes: ClassLikelihoods, likelihoods: SiteLikelihoods, dispersion: float) -> None:
        self._depths, (self._neutral_counts, self._mean_counts) = (
            classes.depths,
            classes.axes.counts(classes.codes),
        )
        self._bounds = self._depths.searchsorted(np.arange(self._depths[-1] + 2))
        chances = likelihoods.chances(dispersion)
        self._chances = chances / self._over_depth(chances)
        slopes = np.gradient(np.log(self._chances), _STEP, axis=0)
        self._statistic = slopes - self._mean(slopes)
        self._variance = self._mean(self._statistic**2)

    @cached_property
    def of_sites(self) -> dict[str, Table]:
        """`z`, `conservation` and `acceleration`. A tail is the chance of a statistic at least as extreme."""
        tails = np.empty((2, *self._chances.shape))
        for first, end in pairwise(self._bounds):
            order = first + self._statistic[:, first:end].argsort(axis=1, kind="stable")
            for tail, outwards in zip(tails, (order, order[:, ::-1]), strict=True):
                sums = np.take_along_axis(self._chances, outwards, 1).cumsum(axis=1)
                np.put_along_axis(tail, outwards, sums, 1)
        # Or an unchanged CpG on a short tree would be significant merely for being rare.
        exposures = np.outer(np.exp(LOG_RATES), self._neutral_counts)
        tails[0] = np.maximum(tails[0], np.exp(-FLOOR_EXPOSURE_FACTOR * exposures))
        # Where changes are rare, the least mutable of the unchanged sites rank right behind the changed ones.
        tails[1] = np.maximum(tails[1], (self._statistic < 0) / 2)
        z = self._statistic / np.sqrt(self._variance.clip(_MIN_VARIANCE))
        columns = z, *np.abs(np.log10(tails.clip(max=1)))
        names = "z", "conservation", "acceleration"
        return {name: each.astype(np.float32) for name, each in zip(names, columns, strict=True)}

    @cached_property
    def slopes(self) -> Table:
        """On a last axis: what the statistic would be at a log rate of 0, to first order, and its variance.

        The variance is also the information, by which the statistic falls as the tested log rate rises.
        """
        return np.stack(
            [self._statistic + self._variance * LOG_RATES[:, None], self._variance], -1, dtype=np.float32
        )

    @cached_property
    def terms(self) -> Table:
        """`slopes` and the third cumulant: what adds up over an interval for its test."""
        third = self._mean(self._statistic**2 * self._statistic)
        return np.concatenate([self.slopes, third[..., None]], -1, dtype=np.float32)

    @cached_property
    def terms_with_counts(self) -> Table:
        """`terms`, the count, its expectation, its slope by the log rate, and that times the log rate."""
        observed = np.broadcast_to(self._mean_counts, self._chances.shape)
        expected, slope = self._mean(observed), self._mean(observed * self._statistic)
        counts = np.stack([observed, expected, slope, slope * LOG_RATES[:, None]], -1)
        return np.concatenate([self.terms, counts], -1, dtype=np.float32)

    def _over_depth(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self._bounds[:-1], axis=1).repeat(np.diff(self._bounds), axis=1)

    def _mean(self, values: Floats) -> Floats:
        return self._over_depth(self._chances * values)
