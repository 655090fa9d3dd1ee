"""The null of a whole run, the search for segments against it, and their false discovery rate."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sphscan.arrays import Floats, Integers
from sphscan.stats.constants import (
    ACCELERATED_MIXTURE,
    CONSERVED_MIXTURE,
    MAX_NEUTRAL_DISPERSION,
    MIN_BACKGROUND_INFORMATION,
    MIN_BACKGROUND_SITES,
    MIN_DISPERSION_GAIN,
    SEGMENT_PENALTY,
)
from sphscan.stats.cpg import CpG
from sphscan.stats.segments.background import Background, constant_background, estimate_background
from sphscan.stats.segments.likelihoods import ClassLikelihoods
from sphscan.stats.segments.runs import Runs, Sites
from sphscan.stats.segments.site_scores import LOG_RATES, SiteLikelihoods, SiteScores, level_of

# Those above MAX_NEUTRAL_DISPERSION are fitted only for the sake of a warning.
_DISPERSIONS = np.append(np.arange(11) / 20, [0.65, 0.8, 1])
_MAX_ROUNDS = 5

_STEPS_PER_UNIT = 100
# Beyond this, exp(-score) is 0 in double precision.
_HIGHEST_SCORE = 750


@dataclass(frozen=True, eq=False)
class SegmentNull:
    likelihoods: ClassLikelihoods
    rate: float | None  # The typical neutral rate over the model's, if there was enough data to tell.
    dispersion: float  # The standard deviation of the log rate from site to site.
    cpg: CpG = field(default_factory=CpG)

    def __post_init__(self) -> None:
        if not ((self.rate is None or 0 < self.rate < np.inf) and 0 <= self.dispersion <= _DISPERSIONS[-1]):
            raise ValueError("the rate or the dispersion is out of range")


def fit_segment_null(
    likelihoods: ClassLikelihoods, sample: Sites, n_sites: int, is_cleaned: bool = False
) -> SegmentNull:
    """Fits the neutral rate and its dispersion. `sample` holds intervals of a run that has `n_sites`."""
    mixtures, choice = SiteLikelihoods(likelihoods), len(_DISPERSIONS) // 2
    counts = np.bincount(sample.classes, minlength=len(likelihoods.codes))
    log_rate = LOG_RATES[(np.log(mixtures.chances(_DISPERSIONS[choice])) @ counts).argmax()]
    for _ in range(_MAX_ROUNDS):
        before = level_of(log_rate), min(_DISPERSIONS[choice], MAX_NEUTRAL_DISPERSION)
        scores = SiteScores(mixtures, before[1])
        local, _, _, _, is_neutral, _ = estimate_background(sample, scores, log_rate, is_cleaned)
        order = local.argsort(kind="stable")
        log_rate = local[order[np.diff(sample.bounds)[order].cumsum().searchsorted(len(sample.keys) / 2)]]
        levels = sample.per_site(level_of(local))
        fits = mixtures.log_likelihoods(_DISPERSIONS, levels[is_neutral], sample.classes[is_neutral])
        choice = int(np.argmax(fits >= fits.max() - MIN_DISPERSION_GAIN))
        if (level_of(log_rate), min(_DISPERSIONS[choice], MAX_NEUTRAL_DISPERSION)) == before:
            break
    information = n_sites * scores.slopes[level_of(log_rate), sample.classes, 1].mean()
    is_known = n_sites >= MIN_BACKGROUND_SITES and information >= MIN_BACKGROUND_INFORMATION
    rate = round(float(np.exp(log_rate)), 4) if is_known else None
    return SegmentNull(likelihoods, rate, float(_DISPERSIONS[choice]))


class Candidates(NamedTuple):
    runs: tuple[Runs, Runs]  # Conserved, then accelerated. No two overlap.
    site_scores: tuple[np.ndarray, np.ndarray]
    background: Background


class SegmentSearch:
    """Finds the candidate segments of some sites. Thread-safe."""

    def __init__(self, null: SegmentNull, is_local: bool, is_cleaned: bool = False) -> None:
        self._is_cleaned = is_cleaned
        self.null, self.is_local = null, is_local and null.rate is not None
        self._log_rate = float(np.log(null.rate)) if null.rate and is_local else 0.0
        self._level = int(level_of(self._log_rate))

    @cached_property
    def _scores(self) -> SiteScores:
        return SiteScores(
            SiteLikelihoods(self.null.likelihoods), min(self.null.dispersion, MAX_NEUTRAL_DISPERSION)
        )

    def __call__(self, sites: Sites) -> Candidates:
        scores = self._scores
        background = (
            estimate_background(sites, scores, self._log_rate, self._is_cleaned)
            if self.is_local
            else constant_background(sites, 0)
        )
        slow = sites.look_up(scores.conserved, level_of(background.lower))
        fast = sites.look_up(scores.accelerated, level_of(background.upper))
        conserved = sites.segments(slow)
        fast[conserved.cover(slice(None), len(fast))] = -2 * SEGMENT_PENALTY
        return Candidates((conserved, sites.segments(fast)), (slow, fast), background)

    def expected_neutral_runs(self, class_counts: Integers) -> Floats:
        """Karlin and Altschul's K N for these numbers of sites in each class, in each direction."""
        constants = [
            self._scores.chance_constants(of, self._level) for of in (CONSERVED_MIXTURE, ACCELERATED_MIXTURE)
        ]
        return np.array(constants) @ class_counts


def rounded_scores(scores: Floats) -> Floats:
    return np.rint(scores * _STEPS_PER_UNIT) / _STEPS_PER_UNIT


class QValues:
    """Benjamini-Hochberg q-values, where `expected_neutral_runs` exp(-S) false segments score S or more."""

    def __init__(self, batches_of_scores: Iterable[Floats], expected_neutral_runs: float) -> None:
        scores = np.arange(_HIGHEST_SCORE * _STEPS_PER_UNIT + 1) / _STEPS_PER_UNIT
        counts = np.zeros(len(scores), np.int64)
        for batch in batches_of_scores:
            np.add.at(counts, _steps(batch), 1)
        ranks = counts[::-1].cumsum()[::-1]
        rates = np.where(counts > 0, expected_neutral_runs * np.exp(-scores) / ranks.clip(1), 1)
        self._q = np.minimum.accumulate(rates.clip(max=1))

    def __call__(self, scores: Floats) -> Floats:
        return self._q[_steps(scores)]


def _steps(scores: Floats) -> Integers:
    return np.rint(scores.clip(0, _HIGHEST_SCORE) * _STEPS_PER_UNIT).astype(np.int64)
