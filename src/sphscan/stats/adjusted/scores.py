"""The adjusted scores of sites and intervals, and the null that they are tested against."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Floats, Integers
from sphscan.stats.adjusted.class_tests import ClassTests
from sphscan.stats.adjusted.drift import Drift, Flank
from sphscan.stats.adjusted.probability import Elements
from sphscan.stats.constants import MIN_EXCLUDED_FAST_SCORE, PATCH_LENGTHS
from sphscan.stats.scorer import ResultColumns
from sphscan.stats.segments.runs import Sites
from sphscan.stats.segments.search import Candidates
from sphscan.stats.segments.site_scores import LOG_RATES, SiteLikelihoods, level_of
from sphscan.stats.tails import score_deviation


@dataclass(frozen=True)
class AdjustedNull:
    dispersion: float  # The standard deviation of the log rate from site to site.
    drift: Drift = field(default_factory=Drift)
    # For each of PATCH_LENGTHS: the SD of an interval's log rate, beyond what the above explain.
    patchiness: tuple[float, ...] = (0,) * len(PATCH_LENGTHS)
    elements: Elements = field(default_factory=Elements)

    def __post_init__(self) -> None:
        log_rate, sd, length, bin_sd = self.drift
        is_sound = (
            all(0 <= each <= 2 for each in (self.dispersion, sd, bin_sd, *self.patchiness))
            and len(self.patchiness) == len(PATCH_LENGTHS)
            and abs(log_rate) <= 2 * LOG_RATES[-1]
            and 1 <= length < np.inf
            and 0 < self.elements.coverage < self.elements.length / (1 + self.elements.length) < 1
            and self.elements.length > 1
        )
        if not is_sound:
            raise ValueError("the null of the adjusted scores is out of range")

    def at_model_rate(self) -> "AdjustedNull":
        return replace(self, drift=Drift(), patchiness=AdjustedNull.patchiness)

    def patch_variance(self, n_sites: Floats | Integers) -> Floats:
        return np.interp(np.log(np.maximum(n_sites, 1)), np.log(PATCH_LENGTHS), np.square(self.patchiness))


class RatedSites(NamedTuple):
    """Sites, with the neutral rate of each of their bins as each flank predicts it."""

    sites: Sites
    left: Flank
    right: Flank

    def select(self, first: int, end: int) -> "RatedSites":
        """The sites from `first` up to `end`, of which there must be one."""
        bounds = self.sites.bounds
        bins = slice(bounds.searchsorted(first, "right") - 1, bounds.searchsorted(end))
        sites = Sites(self.sites.keys[first:end], self.sites.classes[first:end])
        return RatedSites(sites, self.left.take(bins), self.right.take(bins))


def neutral_sites(sites: Sites, found: Candidates) -> NDArray[np.bool_]:
    fast = found.runs[1]
    is_fast = fast.cover(fast.totals >= MIN_EXCLUDED_FAST_SCORE, len(sites.keys))
    return found.background.is_neutral & ~is_fast & sites.per_site(~found.background.is_long_constraint)


class AdjustedScorer:
    """Thread-safe."""

    def __init__(self, likelihoods: SiteLikelihoods, null: AdjustedNull) -> None:
        self.null, self.tests = null, ClassTests(likelihoods, null.dispersion)

    def neutral_sums(self, sites: Sites, found: Candidates) -> Floats:
        """Each bin's sums of `ClassTests.slopes`, outside segments."""
        return sites.sum_bins(
            self.tests.slopes, level_of(found.background.local), neutral_sites(sites, found)
        )[1]

    def rate(self, sites: Sites, found: Candidates) -> RatedSites:
        return RatedSites(sites, *self.null.drift.flanks(sites.bins, self.neutral_sums(sites, found)))

    def levels(self, rated: RatedSites) -> Integers:
        return level_of(self.null.drift.between(rated.left, rated.right)[0])

    def of_sites(self, rated: RatedSites) -> ResultColumns:
        levels = self.levels(rated)
        return {name: rated.sites.look_up(table, levels) for name, table in self.tests.of_sites.items()}

    def terms(self, rated: RatedSites, with_counts: bool = False) -> Floats:
        """`[term, site]`, to be summed over intervals."""
        table = self.tests.terms_with_counts if with_counts else self.tests.terms
        return rated.sites.look_up_terms(table, self.levels(rated))

    def predict(self, rated: RatedSites, firsts: Integers, ends: Integers) -> tuple[Floats, Floats]:
        """The log rate and its error's variance, for intervals of sites whose firsts and ends ascend."""
        bin_of = rated.sites.per_site(np.arange(len(rated.left.bins), dtype=np.int32))
        first_bins, last_bins = bin_of[firsts], bin_of[ends - 1]
        # Most windows lie in the same bins as the one before.
        distinct = np.flatnonzero(np.diff(first_bins + last_bins, prepend=-1))
        found = self.null.drift.between(
            rated.left.take(first_bins[distinct]), rated.right.take(last_bins[distinct])
        )
        counts = np.diff(distinct, append=len(firsts))
        return found[0].repeat(counts), found[1].repeat(counts)

    def of_intervals(
        self, sums: Floats, n_sites: Integers, log_rates: Floats, errors: Floats
    ) -> ResultColumns:
        """The scores of intervals, from the sums of their terms and the result of `predict`."""
        at_zero, variance, third, *counts = sums
        widening = variance * (errors + self.null.patch_variance(n_sites))
        # A log-normal rate skews the statistic further, which the upper tail allows for. The lower one
        # keeps its end at no substitutions, or the most conserved intervals would all score alike.
        thirds = np.array([(1 + widening) ** 2, 1 + 3 * widening * (1 + widening)]) * third
        columns = score_deviation(at_zero - variance * log_rates, variance * (1 + widening), thirds)
        if counts:
            observed, expected, slope, weighted_levels = counts
            expected = np.where(expected > 0, expected, np.nan)
            columns |= {
                "observed": observed,
                "expected": expected * np.exp((slope * log_rates - weighted_levels) / expected),
            }
        return columns
