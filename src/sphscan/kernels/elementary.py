"""log, exp and erfcx without branches or calls, so that loops over them compile to vector instructions.

Each is good to about 12 digits.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from sphscan.kernels.jit import helper
from sphscan.kernels.simd import bits_of, from_bits, polynomial

_LOG_2 = math.log(2)
_MANTISSA_BITS = 52
_BITS_OF_ONE, _BITS_OF_ROOT_HALF = (int(np.float64(value).view(np.int64)) for value in (1, math.sqrt(0.5)))
# Adding this rounds a double to a whole number, and leaves that number in the low bits.
_ROUNDER = 1.5 * 2**_MANTISSA_BITS
_BITS_OF_ROUNDER = int(np.float64(_ROUNDER).view(np.int64))
_ERFCX_MIDDLE = 3.75


def fit_polynomial(
    function: Callable[[float], float], degree: int, domain: tuple[float, float]
) -> tuple[float, ...]:
    """Coefficients for `polynomial`, from interpolation at Chebyshev's points."""
    fitted = Chebyshev.interpolate(np.vectorize(function), degree, domain).convert(kind=Polynomial)
    return tuple(fitted.coef[::-1].tolist())


def _flattened_erfcx(t: float) -> float:
    """(1 + 2x) exp(x^2) erfc(x), with x from 0 to infinity mapped onto t from -1 to 1."""
    x = _ERFCX_MIDDLE * (1 + t) / (1 - t)
    if x < 20:
        return (1 + 2 * x) * math.exp(x * x) * math.erfc(x)
    series = 1 + np.cumprod(-np.arange(1, 20, 2) / (2 * x * x)).sum()
    return (1 + 2 * x) * series / (x * math.sqrt(math.pi))


# Coefficients, the highest power first.
_ERFCX = fit_polynomial(_flattened_erfcx, 17, (-1, 1))
_ATANH = tuple(1 / power for power in range(15, 1, -2))
_EXP = tuple(1 / math.factorial(power) for power in range(10, -1, -1))


@helper
def atanh_excess(s: float) -> float:
    """atanh(s) - s, for |s| up to 0.18."""
    return s * s * s * polynomial(_ATANH, s * s)


@helper
def log(x: float, x_minus_one: float) -> float:
    """log(x), for a positive, normal x. Near 1, the second argument keeps the digits that x has lost."""
    exponent = (bits_of(x) - _BITS_OF_ROOT_HALF + _BITS_OF_ONE >> _MANTISSA_BITS) - 1023
    rest = from_bits(bits_of(x) - (exponent << _MANTISSA_BITS)) - 1 if exponent else x_minus_one
    s = rest / (2 + rest)
    return (from_bits(_BITS_OF_ROUNDER + exponent) - _ROUNDER) * _LOG_2 + 2 * (s + atanh_excess(s))


@helper
def exp(x: float) -> float:
    """exp(x), for x up to 700. Below -700 the result is exp(-700)."""
    x = x if x > -700 else -700.0
    rounded = x * (1 / _LOG_2) + _ROUNDER
    power_of_two = from_bits(_BITS_OF_ONE + (bits_of(rounded) << _MANTISSA_BITS))
    return polynomial(_EXP, x - (rounded - _ROUNDER) * _LOG_2) * power_of_two


@helper
def erfcx(x: float) -> float:
    """exp(x^2) erfc(x), for x from 0 up."""
    return polynomial(_ERFCX, (x - _ERFCX_MIDDLE) / (x + _ERFCX_MIDDLE)) / (1 + 2 * x)
