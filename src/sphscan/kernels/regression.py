"""Evaluates many linear regressions on the same features. Unlike BLAS, it rounds every column alike."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Floats
from sphscan.kernels.jit import helper, kernel
from sphscan.kernels.simd import DOUBLES, address, advance, at_least, at_most, fma, load, splat, store

GROUP = 4 * DOUBLES


@helper
def _add_feature(totals: Any, values: Any, coefficient: float) -> Any:
    weight = splat(coefficient)
    return (
        fma(load(values, 0), weight, totals[0]),
        fma(load(values, DOUBLES), weight, totals[1]),
        fma(load(values, 2 * DOUBLES), weight, totals[2]),
        fma(load(values, 3 * DOUBLES), weight, totals[3]),
    )


@helper
def _store_bounded(target: Any, totals: Any, low: float, high: float) -> None:
    for part in range(4):
        store(target, part * DOUBLES, at_least(at_most(totals[part], splat(high)), splat(low)))


@kernel
def predict(
    coefficients: Floats, bounds: Floats, features: NDArray[np.float32], scratch: Floats, out: Floats
) -> None:
    """`coefficients[result, feature] @ features[feature, column]`, clipped to `bounds[2, result]`.

    The columns come in whole groups, and `scratch[feature, GROUP]` keeps one of them in the nearest cache.
    """
    n_features, n_columns = features.shape
    group, zero = address(scratch), splat(0.0)
    for first in range(0, n_columns, GROUP):
        for feature in range(n_features):
            source = advance(address(features), feature * n_columns + first)
            for lane in range(GROUP):
                group[feature * GROUP + lane] = source[lane]
        for one in range(0, len(coefficients), 2):
            # Two results at once keep the multipliers busy. An odd one out is paired with itself.
            other = min(one + 1, len(coefficients) - 1)
            for_one = for_other = (zero, zero, zero, zero)
            for feature in range(n_features):
                values = advance(group, feature * GROUP)
                for_one = _add_feature(for_one, values, coefficients[one, feature])
                for_other = _add_feature(for_other, values, coefficients[other, feature])
            targets = advance(address(out), first)
            _store_bounded(advance(targets, one * n_columns), for_one, bounds[0, one], bounds[1, one])
            _store_bounded(advance(targets, other * n_columns), for_other, bounds[0, other], bounds[1, other])
