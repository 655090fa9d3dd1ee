"""Piecewise interpolation in u = log rho, over the basis of `stats.grid.Grid`."""

import math
from typing import Any, NamedTuple

import numpy as np

from sphscan.arrays import Floats, Integers
from sphscan.kernels.elementary import exp
from sphscan.kernels.jit import helper, kernel
from sphscan.kernels.simd import address, advance, stack_doubles

STENCIL = 6
_BATCH = 64
# Scratch memory holds each of these for every column of a batch, followed by the columns' coefficients.
_HEIGHT, _BEST, _LOW, _HIGH, _U, _IS_MOVING, _COEFFICIENTS = range(0, 7 * _BATCH, _BATCH)
_SCRATCH_SIZE = _COEFFICIENTS + STENCIL * _BATCH


class Scheme(NamedTuple):
    """The interpolants of a grid. Interval i uses `STENCIL` nodes, from `firsts[i]` on.

    `fits[i]` turns their values into the coefficients of the basis at u - nodes[i].
    """

    nodes: Floats
    ratios: Floats  # Each scale over the previous one.
    firsts: Integers
    fits: Floats


@helper
def _slope_and_curvature(column: Any, u: float, exp_u: float) -> tuple[float, float]:
    """The first and second derivatives of c0 + c1 u + ... + c4 u^4 + c5 exp(u)."""
    c = advance(column, _COEFFICIENTS)
    c1, c2, c3, c4, growth = c[_BATCH], c[2 * _BATCH], c[3 * _BATCH], c[4 * _BATCH], c[5 * _BATCH] * exp_u
    slope = c1 + u * (2 * c2 + u * (3 * c3 + u * 4 * c4)) + growth
    return slope, 2 * c2 + u * (6 * c3 + u * 12 * c4) + growth


@helper
def _choose_interval(scheme: Scheme, values: Floats, penalties: Floats, place: int, column: Any) -> int:
    """The node that `_U` is measured from. Sets `_IS_MOVING` if the curve rises beside the best node."""
    nodes, best = scheme.nodes, int(column[_BEST])
    column[_U] = column[_IS_MOVING] = 0
    for interval in range(min(best, len(nodes) - 2), max(best - 2, -1), -1):
        first = np.uint64(scheme.firsts[interval])
        heights, fits = stack_doubles(STENCIL), advance(address(scheme.fits), interval * STENCIL * STENCIL)
        for point in range(STENCIL):
            node = first + np.uint64(point)
            heights[point] = values[node, np.uint64(place)] - penalties[node] - column[_HEIGHT]
        for basis in range(1, STENCIL):
            total = 0.0
            for point in range(STENCIL):
                total += fits[basis * STENCIL + point] * heights[point]
            column[_COEFFICIENTS + basis * _BATCH] = total
        width = nodes[interval + 1] - nodes[interval]
        u, exp_u = (0.0, 1.0) if interval == best else (width, scheme.ratios[interval])
        slope, _ = _slope_and_curvature(column, u, exp_u)
        if 0 < (slope if interval == best else -slope) < math.inf:
            column[_LOW], column[_HIGH], column[_U], column[_IS_MOVING] = 0, width, width / 2, 1
            return interval
    return best


@helper
def _climb(batch: Any, n_columns: int) -> None:
    """Newton's method, falling back on bisection, in a loop that becomes vector instructions."""
    for _ in range(30):
        n_moving = 0
        for at in range(n_columns):
            u, is_moving = batch[_U + at], batch[_IS_MOVING + at] > 0
            slope, curvature = _slope_and_curvature(advance(batch, at), u, exp(u))
            low, high = u if slope > 0 else batch[_LOW + at], batch[_HIGH + at] if slope > 0 else u
            step = -slope / curvature
            step = step if (curvature < 0) & (low <= u + step) & (u + step <= high) else (low + high) / 2 - u
            batch[_LOW + at], batch[_HIGH + at], batch[_U + at] = low, high, u + step if is_moving else u
            is_moving &= abs(step) >= 1e-7
            batch[_IS_MOVING + at] = 1.0 if is_moving else 0.0
            n_moving += is_moving
        if not n_moving:
            return


@kernel
def locate_maxima(scheme: Scheme, values: Floats, penalties: Floats, out: Floats) -> None:
    """Finds the u at which each column of `values[node, column] - penalties[node]` peaks.

    Only the intervals beside the best node are searched, and one whose stencil holds -inf is skipped.
    """
    batch = stack_doubles(_SCRATCH_SIZE)
    for start in range(0, values.shape[1], _BATCH):
        n_columns = min(_BATCH, values.shape[1] - start)
        for at in range(_SCRATCH_SIZE):
            batch[at] = -math.inf if at < _BEST else 0.0
        for node in range(len(values)):
            row, penalty = advance(address(values), node * values.shape[1] + start), penalties[node]
            for at in range(n_columns):
                height, best, highest = row[at] - penalty, batch[_BEST + at], batch[_HEIGHT + at]
                batch[_BEST + at] = float(node) if height > highest else best
                batch[_HEIGHT + at] = height if height > highest else highest
        for at in range(n_columns):
            out[start + at] = scheme.nodes[
                _choose_interval(scheme, values, penalties, start + at, advance(batch, at))
            ]
        _climb(batch, n_columns)
        for at in range(n_columns):
            out[start + at] += batch[_U + at]


@kernel
def interpolate(scheme: Scheme, values: Floats, places: Floats, out: Floats) -> None:
    """Interpolates `values[quantity, node, column]` at u = `places[column]`, into `out[quantity, column]`.

    `values` may have just the nodes of each column's stencil.
    """
    nodes, weights, (_, n_nodes, n_columns) = scheme.nodes, stack_doubles(STENCIL), values.shape
    for column in range(n_columns):
        interval = 0
        for node in range(1, len(nodes) - 1):
            interval += nodes[node] <= places[column]
        u = places[column] - nodes[interval]
        fits = advance(address(scheme.fits), interval * STENCIL * STENCIL)
        growth = math.exp(u)
        for point in range(STENCIL):
            polynomial = 0.0
            for power in range(STENCIL - 2, -1, -1):
                polynomial = polynomial * u + fits[power * STENCIL + point]
            weights[point] = polynomial + fits[(STENCIL - 1) * STENCIL + point] * growth
        first = scheme.firsts[interval] if n_nodes > STENCIL else 0
        for quantity in range(len(values)):
            stencil, total = advance(address(values), (quantity * n_nodes + first) * n_columns + column), 0.0
            for point in range(STENCIL):
                total += weights[point] * stencil[point * n_columns]
            out[quantity, column] = total
