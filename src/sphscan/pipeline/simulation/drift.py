"""A neutral rate that varies smoothly along the genome."""

from dataclasses import dataclass

import numpy as np

from sphscan.arrays import Floats

_KNOTS_PER_WIDTH, _WIDTHS_EACH_WAY = 8, 4


@dataclass(frozen=True)
class Drift:
    deviation: float  # The standard deviation of the log rate.
    width: int = 2_000  # The standard deviation of the smoothing Gaussian, in bases.


class LogRates:
    """Smoothed white noise, drawn as far as it is asked for."""

    def __init__(self, drift: Drift, rng: np.random.Generator) -> None:
        reach = _KNOTS_PER_WIDTH * _WIDTHS_EACH_WAY
        bell = np.exp(-0.5 * (np.arange(-reach, reach + 1) / _KNOTS_PER_WIDTH) ** 2)
        self._weights = drift.deviation * bell / np.linalg.norm(bell)
        self._spacing, self._rng = drift.width / _KNOTS_PER_WIDTH, rng
        self._noise, self._first_knot = np.zeros(0), 0

    def at(self, bases: np.ndarray) -> Floats:
        """The log rates at `bases`, which must ascend, also from one call to the next."""
        knots = bases / self._spacing
        first, end = int(knots[0]), int(knots[-1]) + 2
        n_more = end + len(self._weights) - 1 - self._first_knot - len(self._noise)
        noise = np.append(self._noise, self._rng.standard_normal(max(n_more, 0)))
        self._noise, self._first_knot = noise[first - self._first_knot :], first
        smoothed = np.convolve(self._noise, self._weights, "valid")
        return np.interp(knots, first + np.arange(len(smoothed)), smoothed)
