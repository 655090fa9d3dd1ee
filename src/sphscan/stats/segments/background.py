"""The local neutral rate: the rate along the genome outside conserved sequence.

It is estimated from the top down, first for wide regions and then for ever narrower ones. Constraint is thus
found before it can pass for a slow background, while gradual changes of rate count as background.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Floats, Integers
from sphscan.kernels.segments import smooth
from sphscan.stats.constants import (
    BACKGROUND_ROUNDS,
    BACKGROUND_WIDTHS,
    BIN_BITS,
    LOCAL_PRIOR_SITES,
    LONG_CONSTRAINT_BASES,
    LONG_CONSTRAINT_GAP,
    LONG_CONSTRAINT_PENALTY,
    LONG_CONSTRAINT_RATE,
    MAX_RATE_OVER_REGIONAL,
    MIN_EXCLUDED_SCORE,
    RATE_PRIOR_INFORMATION,
    REGIONAL_PRIOR_SITES,
    SHIFT_FROM_MEAN,
)
from sphscan.stats.segments.runs import Sites, find_runs, limits_at_steps
from sphscan.stats.segments.site_scores import LOG_RATES, SiteScores, level_of

_REGION_BITS = 5  # A region's rate is taken on bins this many bits larger.


class Background(NamedTuple):
    """Logs of rates over the model's, for each bin.

    A segment must stand out from both the local and the regional rate. Otherwise the flanks of a fast spot
    would count as conserved.
    """

    local: Floats
    lower: Floats  # The rate that conservation is tested against.
    upper: Floats  # The rate that acceleration is tested against.
    noise: Floats  # The variance that `local` would have if the rate were the same everywhere.
    is_neutral: NDArray[np.bool_]  # For each site: whether it is outside the segments that were left out.
    is_long_constraint: NDArray[np.bool_]  # The bins that were left out whole.


def constant_background(sites: Sites, log_rate: float) -> Background:
    rates = np.full(len(sites.bins), log_rate)
    is_neutral, is_long = np.ones(len(sites.keys), bool), np.zeros(len(rates), bool)
    return Background(rates, rates, rates, np.zeros(len(rates)), is_neutral, is_long)


def estimate_background(
    sites: Sites, scores: SiteScores, run_log_rate: float, is_cleaned: bool
) -> Background:
    alignment = "cleaned" if is_cleaned else "as given"
    local, lower, upper, _, is_neutral, is_long = constant_background(sites, run_log_rate)
    for n_widths, excludes_conserved in BACKGROUND_ROUNDS:
        if excludes_conserved:
            found = sites.segments(sites.look_up(scores.conserved, level_of(lower)))
            is_neutral = ~found.cover(found.totals >= MIN_EXCLUDED_SCORE[alignment], len(is_neutral))
        levels = level_of(local)
        everything, neutral = sites.sum_bins(scores.slopes, levels, is_neutral)
        # Information times the rate that one Newton step would give a bin by itself.
        neutral[0] += neutral[1] * LOG_RATES[levels]
        regional, per_site = _regional_rates(sites, neutral, everything[1], run_log_rate)
        rates, margin = [regional], np.zeros(len(levels))
        if n_widths > 1:
            is_long = _long_constraint(sites.bins, *everything)
            neutral[:, is_long] = 0
            # Where few species are aligned, a dip in the rate is hard to follow. So allow a standard error.
            information = _smooth(sites.bins, everything, BACKGROUND_WIDTHS[-1] >> BIN_BITS)[1]
            margin[~is_long] = (information[~is_long] + RATE_PRIOR_INFORMATION) ** -0.5
            # Long constraint takes its flanks' rate, however far away, in case it is only a dip in the rate.
            prior = RATE_PRIOR_INFORMATION + LOCAL_PRIOR_SITES * per_site * ~is_long
            for width in BACKGROUND_WIDTHS[1:n_widths]:
                rates.append(_shrunk_to(rates[-1], prior, _smooth(sites.bins, neutral, width >> BIN_BITS)))
        local = rates[-1]
        lower = np.minimum(local - margin, regional - SHIFT_FROM_MEAN[alignment] * scores.dispersion**2)
        # Acceleration stays in the background, so a narrow or unbounded rate would hide all long segments.
        upper = np.minimum(np.max(rates[:2], axis=0), regional + np.log(MAX_RATE_OVER_REGIONAL))
    return Background(local, lower, upper, _noise(sites.bins, neutral, prior), is_neutral, is_long)


def _noise(bins: Integers, neutral: Floats, prior: Floats) -> Floats:
    """The sampling variance of each bin's local log rate.

    That rate sums the bins' gradients under two Gaussians, so its variance sums their information under the
    three products of those. The regional rate rests on many sites, and adds little.
    """
    wide, narrow = (width >> BIN_BITS for width in BACKGROUND_WIDTHS[1:])

    def around(*widths: int) -> Floats:
        """The information under the product of those Gaussians."""
        return _smooth(bins, neutral, sum(width**-2.0 for width in widths) ** -0.5)[1]

    of_narrow = 1 / (around(narrow) + prior)
    of_wide = prior * of_narrow / (around(wide) + prior)
    return (
        of_narrow**2 * around(narrow, narrow)
        + 2 * of_narrow * of_wide * around(narrow, wide)
        + of_wide**2 * around(wide, wide)
    )


def _long_constraint(bins: Integers, gradient: Floats, information: Floats) -> NDArray[np.bool_]:
    """Which bins lie in long constraint. A bin counts as Poisson, with that gradient and information."""
    scores = (information + gradient) * np.log(LONG_CONSTRAINT_RATE) + information * (
        1 - LONG_CONSTRAINT_RATE
    )
    found = find_runs(
        scores.astype(np.float32),
        limits_at_steps(bins, LONG_CONSTRAINT_GAP >> BIN_BITS),
        LONG_CONSTRAINT_PENALTY,
    )
    lengths = (bins[found.spans[:, 1] - 1] + 1 - bins[found.spans[:, 0]]) << BIN_BITS
    return found.cover(lengths >= LONG_CONSTRAINT_BASES, len(bins))


def _regional_rates(sites: Sites, neutral: Floats, all_information: Floats, run_log_rate: float) -> Floats:
    """For each bin: the log rate of its region, and the information of a site there."""
    larger = sites.bins >> _REGION_BITS
    bounds = limits_at_steps(larger, 0)

    def around(values: Floats) -> Floats:
        sums = np.add.reduceat(values, bounds[:-1], axis=1)
        return _smooth(larger[bounds[:-1]], sums, BACKGROUND_WIDTHS[0] >> BIN_BITS + _REGION_BITS)

    information, n_sites = around(np.array([all_information, np.diff(sites.bounds)]))
    per_site = information / n_sites
    rates = _shrunk_to(
        run_log_rate, RATE_PRIOR_INFORMATION + REGIONAL_PRIOR_SITES * per_site, around(neutral)
    )
    return np.repeat([rates, per_site], np.diff(bounds), axis=1)


def _shrunk_to(wider: Floats | float, prior: Floats | float, sums: Floats) -> Floats:
    return ((sums[0] + prior * wider) / (sums[1] + prior)).clip(LOG_RATES[0], LOG_RATES[-1])


def _smooth(places: Integers, values: Floats, width: float) -> Floats:
    sums = np.empty_like(values, order="C")
    smooth(places, np.ascontiguousarray(values), np.exp(-0.5 * (np.arange(4 * width) / width) ** 2), sums)
    return sums
