"""SciPy's L-BFGS, on variables that are scaled by their curvature."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult, minimize

from sphscan.arrays import Floats

_MEMORY = 40
# SciPy's preconditioner is fixed, so the scales are renewed between rounds. The initial scales are poor:
# keeping them for long takes 50% more evaluations.
_STEPS_IN_FIRST_ROUND, _STEPS_PER_ROUND = 3, 40
# No variable moves further than this in a round's first step.
_MAX_FIRST_STEP = 0.5


class Evaluation(NamedTuple):
    value: float
    gradient: Floats
    curvature: Floats  # a positive estimate of minus the Hessian's diagonal

    @property
    def forecast(self) -> float:
        """The gain of a Newton step by that diagonal."""
        return float(self.gradient @ (self.gradient / self.curvature)) / 2


class Maximum(NamedTuple):
    point: Floats
    value: float
    n_steps: int
    converged: bool
    last_gain: float


def maximize(
    evaluate: Callable[[Floats], Evaluation], point: Floats, tolerance: float, max_steps: int
) -> Maximum:
    """Stops when the last three steps and the forecast of the next each gain less than `tolerance`."""
    search = _Search(evaluate, point, tolerance)
    while not search.has_converged and (n_steps := len(search.gains)) < max_steps:
        search.climb(min(_STEPS_PER_ROUND if n_steps else _STEPS_IN_FIRST_ROUND, max_steps - n_steps))
        if len(search.gains) == n_steps:
            break
    here, gains = search.here, search.gains
    converged = search.has_converged or (len(gains) < max_steps and here.forecast < tolerance)
    return Maximum(search.point, here.value, len(gains), converged, max([here.forecast, *gains[-1:]]))


class _Search:
    def __init__(self, evaluate: Callable[[Floats], Evaluation], point: Floats, tolerance: float) -> None:
        self._evaluate, self._tolerance = evaluate, tolerance
        self.point, self.here = point, evaluate(point)
        self.gains: list[float] = []

    @property
    def has_converged(self) -> bool:
        # Gains below the rounding error of the value cannot be seen.
        forecast, noise = self.here.forecast, 1e-13 * abs(self.here.value)
        return max([forecast, *self.gains[-3:]]) < self._tolerance or forecast <= noise

    def climb(self, n_steps: int) -> None:
        origin, start = tried = self.point, self.here
        # SciPy's first step has length 1. At these scales that is a Newton step.
        length = np.sqrt(2 * start.forecast)
        length *= min(1, _MAX_FIRST_STEP / np.abs(start.gradient / start.curvature).max())
        scales = length / np.sqrt(start.curvature)

        def loss(offset: Floats) -> tuple[float, Floats]:
            nonlocal tried
            point = origin + offset * scales
            tried = point, self._evaluate(point) if offset.any() else start
            value, gradient, _ = tried[1]
            if not np.isfinite(value + gradient.sum()):
                return length**2, np.zeros(len(point))  # Worse than the start, so the search turns back.
            return start.value - value, -gradient * scales

        def accept(intermediate_result: OptimizeResult) -> None:
            self.gains.append(tried[1].value - self.here.value)
            self.point, self.here = tried
            if self.has_converged:
                raise StopIteration

        options = {"maxcor": _MEMORY, "maxiter": n_steps, "ftol": 0, "gtol": 0}
        minimize(loss, np.zeros(len(origin)), jac=True, method="L-BFGS-B", callback=accept, options=options)
