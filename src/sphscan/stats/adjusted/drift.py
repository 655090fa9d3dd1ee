"""The neutral rate of an interval, as its flanks predict it.

The log rate drifts about the run's, as an Ornstein-Uhlenbeck process. An interval takes no part in its own
prediction, so it cannot hide in its own background, however long it is.
"""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from sphscan.arrays import Floats, Integers
from sphscan.kernels.filters import kalman_filter
from sphscan.stats.constants import BIN_BITS, DRIFT_LENGTHS, DRIFT_SDS

_BIN_SDS = (0, 0.04, 0.07, 0.1, 0.14, 0.2, 0.3)
_MAX_ROUNDS = 4
_SHORTEST = 1e-3


class Flank(NamedTuple):
    """The log rate of some bins, less the run's, as the bins on one side of each predict it."""

    bins: Integers
    means: Floats
    variances: Floats

    def take(self, rows: Integers | slice) -> "Flank":
        return Flank._make(each[rows] for each in self)


class Drift(NamedTuple):
    log_rate: float = 0  # The mean over the run.
    sd: float = 0
    length: float = 1  # The distance in bases at which the correlation has fallen to 1 / e.
    bin_sd: float = 0  # Of each bin's own deviation, which says nothing of its neighbours.

    def flanks(self, bins: Integers, sums: Floats) -> tuple[Flank, Flank]:
        """The predictions from the left and from the right. `sums[2, bin]` add up `ClassTests.slopes`."""
        left, right = self._filter(bins, sums)[0], self._filter(-bins[::-1], sums[:, ::-1])[0]
        return Flank(bins, *left), Flank(bins, *right[:, ::-1])

    def between(self, left: Flank, right: Flank) -> tuple[Floats, Floats]:
        """The mean log rate from each bin of `left` to that of `right`, and the variance of its error."""
        if not self.sd:
            return np.full(len(left.bins), self.log_rate), np.zeros(len(left.bins))
        prior, span = self.sd**2, ((right.bins - left.bins) * (1 << BIN_BITS) / self.length).clip(_SHORTEST)
        # The correlations of the mean with an end and with itself, and of the two ends.
        with_end, of_ends = -np.expm1(-span) / span, np.exp(-span)
        with_itself = 2 * (1 - with_end) / span
        # Each flank amounts to a measurement of its end, with this information in units of the prior's.
        of_left, of_right = prior / left.variances - 1, prior / right.variances - 1
        determinant = (1 + of_left) * (1 + of_right) - of_left * of_right * of_ends**2
        from_left, from_right = (
            with_end * (1 + other * (1 - of_ends)) / determinant for other in (of_right, of_left)
        )
        mean = from_left * (1 + of_left) * left.means + from_right * (1 + of_right) * right.means
        explained = with_end * (from_left * of_left + from_right * of_right)
        return self.log_rate + mean, prior * (with_itself - explained).clip(0)

    def log_likelihood(self, bins: Integers, sums: Floats) -> float:
        """Up to a term that depends on `log_rate` and the sums alone."""
        weighted, own = sums[0] - self.log_rate * sums[1], self.bin_sd**2
        of_bins = (weighted**2 * own / (1 + own * sums[1]) - np.log1p(own * sums[1])).sum() / 2
        return self._filter(bins, sums)[1] + float(of_bins)

    def _filter(self, bins: Integers, sums: Floats) -> tuple[Floats, float]:
        decays = np.exp(np.diff(bins, prepend=bins[:1]) * (-(1 << BIN_BITS) / self.length))
        centred = np.array([sums[0] - self.log_rate * sums[1], sums[1]]) / (1 + self.bin_sd**2 * sums[1])
        predictions = np.empty_like(centred)
        return predictions, kalman_filter(decays, centred, float(self.sd**2), predictions)


def fit_drift(bins: Integers, sums: Floats) -> Drift:
    """The likeliest drift on a grid. The bins must have some information."""
    log_rate = float(sums[0].sum() / sums[1].sum())

    def best(sds: Sequence[float], lengths: Sequence[float], bin_sds: Sequence[float]) -> Drift:
        drifts = (Drift(log_rate, *each) for each in product(sds, lengths, bin_sds))
        return max(drifts, key=lambda each: each.log_likelihood(bins, sums))

    drift = best(DRIFT_SDS, DRIFT_LENGTHS, [0])
    for _ in range(_MAX_ROUNDS):
        before, drift = drift, best([drift.sd], DRIFT_LENGTHS, _BIN_SDS)
        if drift == before:
            break
        drift = best(DRIFT_SDS, DRIFT_LENGTHS, [drift.bin_sd])
    return drift
