"""Piecewise interpolation in u = log rho, over the basis of `stats.grid.Grid`."""

import math

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Floats
from sphscan.kernels.jit import helper, kernel
from sphscan.kernels.simd import stack_doubles

STENCIL = 6


@helper
def _slope_and_curvature(c: Floats, u: float) -> tuple[float, float]:
    """Of c0 + c1 u + ... + c4 u^4 + c5 exp(u)."""
    growth = c[5] * math.exp(u)
    slope = c[1] + u * (2 * c[2] + u * (3 * c[3] + u * 4 * c[4])) + growth
    return slope, 2 * c[2] + u * (6 * c[3] + u * 12 * c[4]) + growth


@kernel
def locate_maxima(
    nodes: Floats, firsts: NDArray[np.int64], fits: Floats, values: Floats, out: Floats
) -> None:
    """For each column of `values[node, column]`, the u beside its best node where the interpolant peaks.

    Interval i uses `STENCIL` nodes from `firsts[i]` on; `fits[i]` turns their values into the coefficients
    of the basis at u - nodes[i].
    """
    coefficients = stack_doubles(STENCIL)
    last = len(nodes) - 1
    for column in range(values.shape[1]):
        best = 0
        for node in range(1, last + 1):
            if values[node, column] > values[best, column]:
                best = node
        out[column] = nodes[best]
        for interval in range(min(best, last - 1), max(best - 2, -1), -1):
            for basis in range(STENCIL):
                coefficients[basis] = 0
                for point in range(STENCIL):
                    value = values[firsts[interval] + point, column] - values[best, column]
                    coefficients[basis] += fits[interval, basis, point] * value
            low, high = 0.0, nodes[interval + 1] - nodes[interval]
            slope, _ = _slope_and_curvature(coefficients, low if interval == best else high)
            if not (slope > 0 if interval == best else slope < 0):
                continue
            u = high / 2
            for _ in range(30):  # Newton's method, falling back on bisection.
                slope, curvature = _slope_and_curvature(coefficients, u)
                low, high = (u, high) if slope > 0 else (low, u)
                step = -slope / curvature
                if not (curvature < 0 and low <= u + step <= high):
                    step = (low + high) / 2 - u
                u += step
                if abs(step) < 1e-7:
                    break
            out[column] = nodes[interval] + u
            break


@helper
def _weigh(nodes: Floats, fits: Floats, place: float, weights: Floats) -> int:
    """Finds the interval of u = `place`, and the weights of its stencil's values."""
    interval = 0
    for node in range(1, len(nodes) - 1):
        interval += nodes[node] <= place
    u = place - nodes[interval]
    growth = math.exp(u)
    for point in range(STENCIL):
        polynomial = 0.0
        for power in range(STENCIL - 2, -1, -1):
            polynomial = polynomial * u + fits[interval, power, point]
        weights[point] = polynomial + fits[interval, STENCIL - 1, point] * growth
    return interval


@kernel
def interpolate(
    nodes: Floats, firsts: NDArray[np.int64], fits: Floats, values: Floats, places: Floats, out: Floats
) -> None:
    """`values[quantity, node, column]` at u = `places[column]`, into `out[quantity, column]`.

    `values` may have just the nodes of each column's stencil.
    """
    weights = stack_doubles(STENCIL)
    for column in range(len(places)):
        interval = _weigh(nodes, fits, places[column], weights)
        first = firsts[interval] if values.shape[1] > STENCIL else 0
        for quantity in range(len(values)):
            total = 0.0
            for point in range(STENCIL):
                total += weights[point] * values[quantity, first + point, column]
            out[quantity, column] = total
