"""What the likelihood-ratio tests share: log-likelihoods on a grid of scales, their maximum and its score."""

from collections.abc import Sequence

import numpy as np

from sphscan.arrays import Floats
from sphscan.kernels.interpolation import STENCIL
from sphscan.stats.grid import Grid
from sphscan.stats.scorer import ResultColumns
from sphscan.stats.tails import score_deviation

# This stands for a scale of 0, at which most columns would be impossible.
_MIN_LOG_SCALE = -14
# When slow, a log-likelihood is a multiple of log(scale) plus a power series. When fast, it levels off.
_SLOW, _FAST = 0.2, 2
# A substitution would cost several units of log-likelihood between this scale and the lowest.
_NEARLY_ZERO, _NO_SUBSTITUTION = np.exp(-7), 0.1
# Past this scale, a likelihood that rises for ever counts as level once a factor of e gains this little.
LEVEL, _LEVEL_FROM = 0.01, 20
_MIN_LOG_RATIO = -1e5


class LikelihoodGrid(Grid):
    """A grid that reaches from 0 to saturation, with an interpolant of the right shape at each end."""

    def __init__(self, log_scales: Sequence[float], slow: float = _SLOW) -> None:
        super().__init__(np.exp([_MIN_LOG_SCALE, *log_scales]))
        self._penalties = LEVEL * np.log(np.hypot(1, self.scales / _LEVEL_FROM))
        nodes, _, firsts, fits = self._scheme
        for interval, first in enumerate(firsts):
            low, high = nodes[interval : interval + 2]
            if slow < self.scales[interval] < _FAST:
                continue
            # The better interpolant, at points within the interval, is refitted in the kernel's basis.
            u = (high - low) * np.sin(np.linspace(0, np.pi / 2, STENCIL)) ** 2
            at_nodes, at_points = (_end_basis(x, low) for x in (nodes[first : first + STENCIL], low + u))
            kernel_basis = np.column_stack([np.vander(u, STENCIL - 1, increasing=True), np.exp(u)])
            fits[interval] = np.linalg.solve(kernel_basis, np.linalg.solve(at_nodes.T, at_points.T).T)

    def maximum(self, values: Floats) -> tuple[Floats, Floats]:
        """For each column of `values[scale, column]`, the best scale within the grid and the value there."""
        scale = self.best_scale(values)
        return scale, self.at(values, scale)

    def best_fit(self, values: Floats) -> tuple[Floats, Floats]:
        """As `maximum`, but the scale is 0 where the sites show no substitution."""
        scale, height = self.maximum(values)
        return np.where((scale < _NEARLY_ZERO) & (height < values[0] + _NO_SUBSTITUTION), 0, scale), height


def _end_basis(log_scales: Floats, start: float) -> Floats:
    if start > 0:
        return np.vander(log_scales - start, STENCIL)
    return np.column_stack([log_scales, np.vander(1 / (1 + np.exp(-log_scales)), STENCIL - 1)])


def make_relative(log_likelihoods: Floats, neutral: Floats) -> None:
    """Subtracts the neutral log-likelihood in place. A column that is impossible at every scale gets 0."""
    possible = np.isfinite(neutral)
    log_likelihoods -= np.where(possible, neutral, 0)
    log_likelihoods[..., np.flatnonzero(~possible)] = 0
    np.maximum(log_likelihoods, _MIN_LOG_RATIO, out=log_likelihoods)


def score_gain(gain: Floats, direction: Floats) -> ResultColumns:
    """Scores a gain. The signed root of twice the gain is standard normal: phyloP's half chi-square."""
    return score_deviation(np.sign(direction) * np.sqrt(2 * gain.clip(0)), np.ones(len(gain)))
