"""Tail probabilities in log space, so that none underflows.

Rows go through each step a batch at a time, in loops simple enough to become vector instructions.
"""

import math
from typing import Any

from sphscan.arrays import Floats
from sphscan.kernels.elementary import atanh_excess, erfcx, exp, fit_polynomial, log
from sphscan.kernels.jit import helper, kernel
from sphscan.kernels.simd import address, polynomial

_BATCH = 256
# The scratch array has a value of each of these for every row of a batch.
_MEAN, _EXCESS, _UPPER, _Y, _REMAINDER, _LOG_P, _ABOVE, _BELOW, SCRATCH_SIZE = range(0, 9 * _BATCH, _BATCH)

# From this shape on, four terms of Temme's expansion (DLMF 8.12) give p to about five digits.
_LARGE_SHAPE = 2.5
# A Poisson with this mean is a normal, to the last digit.
_NORMAL_MEAN = 1e40
# Temme's c0 to c3: as series in eta near 0, and elsewhere their parts in 1 / mu. Highest power first.
_NEAR_0 = (-139 / 777600, 1 / 2835, 1 / 864, -2 / 135, 1 / 12, -1 / 3)
_NEAR_1 = (-77 / 77760, 1 / 378, -1 / 288, -1 / 540)
_NEAR_2 = (1 / 1296, -139 / 51840, 25 / 6048)
_NEAR_3 = (571 / 2488320, 101 / 155520)
_FAR_1 = (-1.0, -1.0, -1 / 12)
_FAR_2 = (3.0, 5.0, 25 / 12, 1 / 12, 1 / 288)
_FAR_3 = (-15.0, -35.0, -105 / 4, -77 / 12, -49 / 288, -1 / 288, 139 / 51840)
# For smaller shapes.
_SERIES_LIMIT = 5.0
_SERIES_TERMS = 22
_FRACTION_LEVELS = 7
_INVERSE_FACTORIAL = fit_polynomial(lambda a: 1 / math.gamma(1 + a), 11, (0, _LARGE_SHAPE))


@helper
def _log_gamma_tails(batch: Any, n_rows: int) -> None:
    """log Q(a, x) where UPPER is positive, else log P(a, x), for x = MEAN and the shape a = x + EXCESS."""
    for row in range(n_rows):
        x, excess = batch[_MEAN + row], batch[_EXCESS + row]
        inverse = 1 / (x + excess)
        mu = -excess * inverse
        s = mu / (2 + mu)
        far = mu - log(x * inverse, mu)
        half_eta_squared = mu * s - 2 * atanh_excess(s) if abs(mu) < 0.2 else far
        batch[_Y + row] = math.copysign(math.sqrt(abs(half_eta_squared) * (x + excess)), mu)
    for row in range(n_rows):
        a = batch[_MEAN + row] + batch[_EXCESS + row]
        root = 1 / math.sqrt(abs(a))
        inverse, eta = root * root, batch[_Y + row] * root * math.sqrt(2)
        m, e = -a / batch[_EXCESS + row], 1 / eta
        near = polynomial(_NEAR_2, eta) + inverse * polynomial(_NEAR_3, eta)
        near = polynomial(_NEAR_0, eta) + inverse * (polynomial(_NEAR_1, eta) + inverse * near)
        in_mu = polynomial(_FAR_1, m) + inverse * (polynomial(_FAR_2, m) + inverse * polynomial(_FAR_3, m))
        step = e * e * inverse
        far = m * (1 + inverse * in_mu) - e * (1 - step * (1 - 3 * step * (1 - 5 * step)))
        batch[_REMAINDER + row] = (near if abs(eta) < 0.2 else far) * root * (1 / math.sqrt(2 * math.pi))
    # The smaller tail is exp(-y^2) times what this leaves in REMAINDER.
    for row in range(n_rows):
        y = batch[_Y + row]
        batch[_REMAINDER + row] = erfcx(abs(y)) / 2 + batch[_REMAINDER + row] * math.copysign(1, y)
    for row in range(n_rows):
        batch[_LOG_P + row] = batch[_REMAINDER + row] * exp(-batch[_Y + row] * batch[_Y + row])
    for row in range(n_rows):
        y, rest, smaller = batch[_Y + row], batch[_REMAINDER + row], batch[_LOG_P + row]
        is_smaller = math.copysign(1, y) * batch[_UPPER + row] > 0
        logarithm = log(rest if is_smaller else 1 - smaller, rest - 1 if is_smaller else -smaller)
        batch[_LOG_P + row] = logarithm - (y * y if is_smaller else 0)


@helper
def _redo_small_shapes(batch: Any, n_rows: int) -> None:
    """Replaces LOG_P where Temme's expansion fails. It first moves those rows to the batch's start."""
    n_small = 0
    for row in range(n_rows):
        x, excess, upper = batch[_MEAN + row], batch[_EXCESS + row], batch[_UPPER + row]
        batch[_MEAN + n_small], batch[_EXCESS + n_small], batch[_UPPER + n_small] = x, excess, upper
        batch[_Y + n_small] = row
        n_small += x + excess < _LARGE_SHAPE
    # P's power series and Q's continued fraction, from their ends, as ratios so as to divide only once.
    for row in range(n_small):
        batch[_ABOVE + row] = batch[_BELOW + row] = 1
    for term in range(_SERIES_TERMS, 0, -1):
        for row in range(n_small):
            batch[_BELOW + row] *= batch[_MEAN + row] + batch[_EXCESS + row] + term
            batch[_ABOVE + row] = batch[_BELOW + row] + batch[_MEAN + row] * batch[_ABOVE + row]
    for row in range(n_small):
        x = batch[_MEAN + row]
        a, above, below = x + batch[_EXCESS + row], 0.0, 1.0
        for level in range(_FRACTION_LEVELS, 0, -1):
            above, below = level * (level - a) * below, (x + 2 * level + 1 - a) * below - above
        fraction = a * below / ((x + 1 - a) * below - above)
        series = batch[_ABOVE + row] / batch[_BELOW + row]
        batch[_REMAINDER + row] = (series if x < _SERIES_LIMIT else fraction) * polynomial(
            _INVERSE_FACTORIAL, a
        )
    for row in range(n_small):
        x, rest = batch[_MEAN + row], batch[_REMAINDER + row]
        batch[_REMAINDER + row] = (x + batch[_EXCESS + row]) * log(x, x - 1) - x + log(rest, rest - 1)
    for row in range(n_small):
        log_p = batch[_REMAINDER + row]
        p = min(exp(log_p), 1 - 1e-16)
        is_wanted = (batch[_MEAN + row] < _SERIES_LIMIT) != (batch[_UPPER + row] > 0)
        batch[_REMAINDER + row] = log_p if is_wanted else log(1 - p, -p)
    for row in range(n_small):
        batch[_LOG_P + int(batch[_Y + row])] = batch[_REMAINDER + row]


@kernel
def tail_scores(deviation: Floats, variance: Floats, third: Floats, scratch: Floats, out: Floats) -> None:
    """-log10 of the lower and the upper tail, and z, into `out[3, row]`; NaN unless the variance is positive.

    The distribution is the shifted, scaled Poisson with these cumulants, or the normal where `third` is 0.
    `third[tail, row]` has one row for both tails, or one for each.
    """
    batch = address(scratch)
    for start in range(0, len(deviation), _BATCH):
        n_rows = min(_BATCH, len(deviation) - start)
        deviations, variances = deviation[start:], variance[start:]
        z = out[2, start:]
        for row in range(n_rows):
            z[row] = deviations[row] / math.sqrt(abs(variances[row])) if variances[row] > 0 else math.nan
        for side in range(2):
            thirds = third[min(side, len(third) - 1), start:]
            for row in range(n_rows):
                spread = math.sqrt(abs(variances[row]))
                root = variances[row] * spread / abs(thirds[row])
                root = root if root * root < _NORMAL_MEAN else math.sqrt(_NORMAL_MEAN)
                mean, mirror = root * root, math.copysign(1, thirds[row])
                excess = mirror * deviations[row] * root / spread
                # A statistic below the Poisson's support counts as zero events.
                excess = excess if excess > -mean else -mean
                # Half a step of continuity correction is too liberal for rare events, so it grows to one.
                correction = 0.5 + 0.5 / (1 + mean)
                # The Poisson probability of at most k events is the gamma function's upper tail.
                at_most = mirror * (1 - 2 * side)
                batch[_MEAN + row], batch[_UPPER + row] = mean, at_most
                batch[_EXCESS + row] = excess + (correction if at_most > 0 else 1 - correction)
            _log_gamma_tails(batch, n_rows)
            _redo_small_shapes(batch, n_rows)
            scores = out[side, start:]
            for row in range(n_rows):
                score = abs(batch[_LOG_P + row]) * (1 / math.log(10))
                testable = (variances[row] > 0) & (abs(deviations[row] + thirds[row]) < math.inf)
                scores[row] = score if testable else math.nan
