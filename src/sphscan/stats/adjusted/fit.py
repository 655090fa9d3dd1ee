"""Fits the null of the adjusted scores, on a sample of the run's sites."""

from dataclasses import replace

import numpy as np

from sphscan.arrays import Floats, Integers
from sphscan.stats import constants
from sphscan.stats.adjusted.drift import Drift, fit_drift
from sphscan.stats.adjusted.probability import fit_elements
from sphscan.stats.adjusted.scores import AdjustedNull, AdjustedScorer, RatedSites, neutral_sites
from sphscan.stats.segments.likelihoods import ClassLikelihoods, SiteClasses
from sphscan.stats.segments.runs import Sites, limits_at_steps
from sphscan.stats.segments.search import SegmentNull, SegmentSearch
from sphscan.stats.segments.site_scores import SiteLikelihoods

_DISPERSIONS = np.linspace(0, constants.MAX_ADJUSTED_DISPERSION, 14)
_PATCH_SDS = np.append(0, np.geomspace(0.005, 1, 100))
_OVERDISPERSIONS = np.append(0, np.geomspace(0.005, 20, 70))
# Of the values on a grid, the largest within this log-likelihood of the best is a standard error above it.
# A variance that is too low would cost more in false positives than one as much too high costs in power.
_ONE_STANDARD_ERROR = 0.5
_DECIMALS = 4


def unfitted_null(null: SegmentNull, likelihoods: ClassLikelihoods) -> AdjustedNull:
    """The null where there is too little sequence to fit one."""
    dispersion = min(null.dispersion, constants.MAX_NEUTRAL_DISPERSION)
    if null.rate is None:
        return AdjustedNull(likelihoods, dispersion)
    drift = Drift(float(np.log(null.rate)), constants.DEFAULT_DRIFT_SD, constants.DEFAULT_DRIFT_LENGTH)
    return AdjustedNull(likelihoods, dispersion, drift)


def fit_adjusted_null(
    null: SegmentNull,
    searched: Sites,
    likelihoods: ClassLikelihoods,
    classes: SiteClasses,
    is_cleaned: bool = False,
) -> AdjustedNull:
    """`searched` is the sample with the segments' classes, and `classes` are those of `likelihoods`."""
    found, sample = SegmentSearch(null, True, is_cleaned)(searched), searched.with_classes(classes)
    adjusted = replace(unfitted_null(null, likelihoods), elements=fit_elements(sample, found.site_scores[0]))
    is_neutral = neutral_sites(sample, found)
    if null.rate is None or is_neutral.sum() < constants.MIN_NEUTRAL_SITES:
        return adjusted
    mixtures = SiteLikelihoods(likelihoods)

    def with_drift(dispersion: float) -> AdjustedScorer:
        scorer = AdjustedScorer(replace(adjusted, dispersion=dispersion), null.cpg, mixtures)
        drift = fit_drift(sample.bins, scorer.neutral_sums(sample, found))
        scorer.null = replace(scorer.null, drift=drift._replace(log_rate=round(drift.log_rate, _DECIMALS)))
        return scorer

    scorer = with_drift(adjusted.dispersion)
    levels = sample.per_site(scorer.levels(scorer.rate(sample, found)))
    scorer = with_drift(_fit_dispersion(mixtures, levels[is_neutral], sample.classes[is_neutral]))
    rated = scorer.rate(sample, found)
    terms = scorer.terms(rated)[:2] * is_neutral
    patchiness, overdispersion = zip(
        *(_fit_patches(scorer, rated, terms, each) for each in constants.PATCH_LENGTHS), strict=True
    )
    return replace(scorer.null, patchiness=patchiness, overdispersion=overdispersion)


def _fit_dispersion(mixtures: SiteLikelihoods, levels: Integers, classes: SiteClasses) -> float:
    fits = mixtures.log_likelihoods(_DISPERSIONS, levels, classes)
    # Between the three best, the log-likelihood is about a parabola in the variance.
    near = np.arange(3) + np.clip(fits.argmax() - 1, 0, len(fits) - 3)
    finer = np.linspace(_DISPERSIONS[near[0]], _DISPERSIONS[near[-1]], 21)
    parabola = np.polyfit(_DISPERSIONS[near] ** 2, fits[near] - fits.max(), 2)
    return _upper_estimate(finer, np.polyval(parabola, finer**2))


def _fit_patches(
    scorer: AdjustedScorer, rated: RatedSites, terms: Floats, length: int
) -> tuple[float, float]:
    """The patchiness and the overdispersion of intervals of one length, from the neutral sites' terms."""
    bounds = limits_at_steps(rated.sites.keys // length, 0)
    sums = np.add.reduceat(terms, bounds[:-1], axis=1)
    rows = np.vstack([sums, scorer.predict(rated, bounds[:-1], bounds[1:])])
    at_zero, variance, log_rates, errors = rows[:, sums[1] > 0]
    # Intervals of about the same variance are pooled, which bounds the time.
    pools = np.unique(np.rint(2 * np.log2(variance)), return_inverse=True)[1]
    counts = np.bincount(pools)
    squares, variance, from_flanks = (
        np.bincount(pools, each) / counts
        for each in ((at_zero - variance * log_rates) ** 2 / variance, variance, variance * errors)
    )
    factors = 1 + from_flanks + variance * _PATCH_SDS[:, None] ** 2 + _OVERDISPERSIONS[:, None, None]
    fits = -((np.log(factors) + squares / factors) * counts).sum(axis=2) / 2
    choice = fits.max(axis=1).argmax()
    return _upper_estimate(_PATCH_SDS, fits[choice]), round(float(_OVERDISPERSIONS[choice]), _DECIMALS)


def _upper_estimate(values: Floats, log_likelihoods: Floats) -> float:
    return round(
        float(values[log_likelihoods >= log_likelihoods.max() - _ONE_STANDARD_ERROR].max()), _DECIMALS
    )
