"""The adjusted scores of sites and intervals, and the null that they are tested against."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Floats, Integers
from sphscan.stats.adjusted.class_tests import ClassTests
from sphscan.stats.adjusted.drift import Drift, Flank
from sphscan.stats.adjusted.probability import Elements
from sphscan.stats.constants import (
    CPG_DISPERSION,
    CPG_LOWER_SKEW,
    CPG_SKEW_SHARE,
    MIN_EXCLUDED_FAST_SCORE,
    PATCH_LENGTHS,
    PATCH_SKEWNESS,
)
from sphscan.stats.cpg import CpG
from sphscan.stats.scorer import ResultColumns
from sphscan.stats.segments.likelihoods import ClassLikelihoods
from sphscan.stats.segments.runs import Sites
from sphscan.stats.segments.search import Candidates
from sphscan.stats.segments.site_scores import LOG_RATES, SiteLikelihoods, level_of
from sphscan.stats.tails import score_deviation

_NOTHING = (0.0,) * len(PATCH_LENGTHS)


@dataclass(frozen=True, eq=False)
class AdjustedNull:
    likelihoods: ClassLikelihoods
    dispersion: float  # The standard deviation of the log rate from site to site.
    drift: Drift = field(default_factory=Drift)
    # For each of PATCH_LENGTHS: what intervals vary beyond that. The first is an SD of their log rate. The
    # second adds a share to their variance, and so tells most where few species leave it to one branch.
    patchiness: tuple[float, ...] = _NOTHING
    overdispersion: tuple[float, ...] = _NOTHING
    elements: Elements = field(default_factory=Elements)

    def __post_init__(self) -> None:
        log_rate, sd, length, bin_sd = self.drift
        is_sound = (
            all(0 <= each <= 2 for each in (self.dispersion, sd, bin_sd, *self.patchiness))
            and all(0 <= each < np.inf for each in self.overdispersion)
            and len(self.patchiness) == len(self.overdispersion) == len(PATCH_LENGTHS)
            and abs(log_rate) <= 2 * LOG_RATES[-1]
            and 1 <= length < np.inf
            and 0 < self.elements.coverage < self.elements.length / (1 + self.elements.length) < 1
            and self.elements.length > 1
        )
        if not is_sound:
            raise ValueError("the null of the adjusted scores is out of range")

    def at_model_rate(self) -> "AdjustedNull":
        return replace(self, drift=Drift(), patchiness=_NOTHING, overdispersion=_NOTHING)

    def patch_share(self, n_sites: Floats | Integers, variance: Floats) -> Floats:
        """The share that patchiness and overdispersion add to the variances of intervals."""
        places, known = np.log(np.maximum(n_sites, 1)), np.log(PATCH_LENGTHS)
        patches = np.interp(places, known, np.square(self.patchiness))
        return variance * patches + np.interp(places, known, self.overdispersion)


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

    def __init__(self, null: AdjustedNull, cpg: CpG, mixtures: SiteLikelihoods | None = None) -> None:
        """The sites that it is given have the classes of `null`. `mixtures` saves making them anew."""
        self.null = null
        self._lower_skew = CPG_LOWER_SKEW if cpg else 1
        self._upper_skew_share = CPG_SKEW_SHARE if cpg else 0
        dispersion = np.hypot(null.dispersion, CPG_DISPERSION if cpg else 0)
        self.tests = ClassTests(null.likelihoods, mixtures or SiteLikelihoods(null.likelihoods), dispersion)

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
        patches = self.null.patch_share(n_sites, variance)
        widening = variance * errors + patches
        # A log-normal rate skews the statistic further, which the upper tail allows for. The lower one
        # keeps its end at no substitutions, or the most conserved intervals would all score alike.
        of_patches = patches * variance
        upper = (
            1 + self._upper_skew_share * variance / np.maximum(n_sites, 1) + 3 * widening * (1 + widening)
        ) * third
        thirds = np.array(
            [
                self._lower_skew * (1 + widening) ** 2 * third,
                upper + PATCH_SKEWNESS * of_patches * np.sqrt(of_patches),
            ]
        )
        columns = score_deviation(at_zero - variance * log_rates, variance * (1 + widening), thirds)
        if counts:
            observed, expected, slope, weighted_levels = counts
            expected = np.where(expected > 0, expected, np.nan)
            columns |= {
                "observed": observed,
                "expected": expected * np.exp((slope * log_rates - weighted_levels) / expected),
            }
        return columns
