"""Tables of a site's scores, by the local neutral rate and the site's class."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sphscan.arrays import Floats, Integers
from sphscan.stats.constants import ACCELERATED_MIXTURE, CONSERVED_MIXTURE, ISOLATED_SITE_SHARE
from sphscan.stats.grid import Grid
from sphscan.stats.segments.likelihoods import SCALES, ClassLikelihoods, SiteClasses

Table = NDArray[np.float32]
Mixture = Sequence[tuple[float, float]]  # Shares of sites, with their rates over the neutral one.

_STEP, _STEPS_EACH_WAY = 0.04, 70
LOG_RATES = _STEP * np.arange(-_STEPS_EACH_WAY, _STEPS_EACH_WAY + 1)
_LOG_SCALES = np.arange(np.log(SCALES[0]), np.log(SCALES[-1]), _STEP)

_NEUTRAL: Mixture = ((1, 1),)
_FAR_BELOW_PEAK = -300


def level_of(log_rates: ArrayLike) -> Integers:
    """The nearest row of the tables."""
    return np.rint(np.divide(log_rates, _STEP)).astype(np.int64).clip(-_STEPS_EACH_WAY, _STEPS_EACH_WAY) + (
        _STEPS_EACH_WAY
    )


class SiteLikelihoods:
    """The classes' likelihoods where the rate varies between sites by a log-normal factor of mean 1."""

    def __init__(self, likelihoods: ClassLikelihoods) -> None:
        self.depths = likelihoods.depths
        units = np.broadcast_to(np.eye(len(SCALES))[..., None], (len(SCALES), len(SCALES), len(_LOG_SCALES)))
        log_chances = Grid(SCALES).at(units, np.exp(_LOG_SCALES)).T @ likelihoods.log_chances
        self._chances = np.exp(log_chances.clip(_FAR_BELOW_PEAK, likelihoods.log_chances.max(axis=0) + 1))

    def chances(
        self, dispersion: float, mixture: Mixture = _NEUTRAL, levels: Integers | slice = slice(None)
    ) -> Floats:
        """The chances `[level, class]`. `dispersion` is the SD of the factor's logarithm."""
        weights = np.zeros((len(LOG_RATES[levels]), len(_LOG_SCALES)))
        width = max(dispersion, 0.6 * _STEP)  # Any narrower would fall between the scales.
        for share, rate in mixture:
            centres = (LOG_RATES[levels] + np.log(rate) - width**2 / 2).clip(_LOG_SCALES[0], _LOG_SCALES[-1])
            bell = np.exp(np.maximum(-0.5 * ((_LOG_SCALES - centres[:, None]) / width) ** 2, _FAR_BELOW_PEAK))
            weights += share * bell / bell.sum(axis=1, keepdims=True)
        return weights @ self._chances

    def log_likelihoods(self, dispersions: Floats, levels: Integers, classes: SiteClasses) -> Floats:
        """The neutral log-likelihood of some sites, each at its own level, for each dispersion."""
        lowest, n_classes = levels.min(initial=len(LOG_RATES) - 1), len(self.depths)
        counts = np.bincount((levels - lowest) * n_classes + classes)
        met, used = np.flatnonzero(counts), slice(lowest, levels.max(initial=0) + 1)
        return np.array(
            [np.log(self.chances(each, levels=used).take(met)) @ counts[met] for each in dispersions]
        )


class SiteScores:
    """Each table is `[level, class]`. A score is the log of a likelihood ratio against neutral sequence."""

    def __init__(self, likelihoods: SiteLikelihoods, dispersion: float) -> None:
        self._likelihoods, self.dispersion = likelihoods, dispersion
        self._neutral = likelihoods.chances(dispersion)

    @cached_property
    def conserved(self) -> Table:
        return self._scores(CONSERVED_MIXTURE)

    @cached_property
    def accelerated(self) -> Table:
        return self._scores(ACCELERATED_MIXTURE)

    @cached_property
    def slopes(self) -> Table:
        """The neutral log-likelihood's gradient by the log rate, and its information, on a last axis."""
        gradient = np.gradient(np.log(self._neutral), _STEP, axis=0)
        information = np.maximum(-np.gradient(gradient, _STEP, axis=0), 0)
        return np.stack([gradient, information], axis=-1).astype(np.float32)

    def chance_constants(self, mixture: Mixture, level: int) -> Floats:
        """Each class's K: among N neutral sites of its depth, K N exp(-S) segments score S or more."""
        null, other = (chances[level] for chances in self._hypotheses(mixture))
        depths = self._likelihoods.depths
        constants = [karlin_constant(null[depths == at], other[depths == at]) for at in range(depths[-1] + 1)]
        return np.array(constants)[depths]

    def _hypotheses(self, mixture: Mixture) -> tuple[Floats, Floats]:
        other = self._likelihoods.chances(self.dispersion, mixture)
        return (1 - ISOLATED_SITE_SHARE) * self._neutral + ISOLATED_SITE_SHARE * other, other

    def _scores(self, mixture: Mixture) -> Table:
        null, other = self._hypotheses(mixture)
        return np.log(other / null).astype(np.float32)


def karlin_constant(null: Floats, other: Floats) -> float:
    """Karlin and Altschul's K, for the log ratio X of two distributions over the same outcomes.

    K = exp(-2 sum_k E min(1, exp S_k) / k) / E(X exp X), with S_k a sum of k scores. By Fourier's transform
    of exp(-|s| / 2), that sum is the mean of -log |1 - E exp((1/2 + it) X)| over a Cauchy distribution of t.
    """
    null, other = null / null.sum(), other / other.sum()
    scores = np.log(other / null)
    if (divergence := other @ scores) < 1e-9:
        return 0.0
    n_points = 256
    t = np.tan((np.arange(n_points) + 0.5) * np.pi / (2 * n_points)) / 2
    transform = np.exp(1j * np.outer(t, scores)) @ np.sqrt(null * other)
    return float(np.exp(2 * np.log(np.abs(1 - transform)).mean()) / divergence)
