"""The conditional test of conserved segments, against the lineage's baseline ratio.

Given a segment's total, the lineage's count is about binomial, and a ratio of rates multiplies its odds. That
lets the test be moved to any ratio, and lets the ratio differ from segment to segment, with no new null.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from sphscan.arrays import Codes, Floats, Integers
from sphscan.mapping.pruner import likelihood_pruner
from sphscan.phylo.model import Model
from sphscan.stats import constants
from sphscan.stats.log_factors import fit_log_factors
from sphscan.stats.scorer import DIRECTIONS, ResultColumns
from sphscan.stats.sph.subtree import Conditional
from sphscan.stats.tails import score_deviation
from sphscan.threads import map_in_threads

_TOLERANCE = 0.003
_SHARE_ROUNDS = 20
_MIN_SHARE = 1e-9


class Ratio(NamedTuple):
    ratio: float
    standard_error: float  # Of its logarithm.


def fit_ratio(
    model: Model, inside: NDArray[np.bool_], batches: Sequence[Codes], threads: int
) -> Ratio | None:
    """Fits a scale for each side of the tree by maximum likelihood, with a standard normal prior on its log.

    The plain ratio of the counts would understate it, since posterior means lean towards their prior.
    """
    sides, contrast = np.array([inside, ~inside]), np.array([1, -1])

    def log_likelihoods(log_scales: Floats) -> Floats:
        pruner = likelihood_pruner(model.scaled(np.exp(log_scales) @ sides))
        return np.hstack(list(map_in_threads(pruner.run, batches, threads)))[0]

    log_scales, covariance, _ = fit_log_factors(
        log_likelihoods, np.zeros(len(sides)), lambda step: abs(contrast @ step.change) < _TOLERANCE
    )
    error = float(np.sqrt(contrast @ covariance @ contrast))
    return Ratio(float(np.exp(contrast @ log_scales)), error) if error < constants.MAX_RATIO_ERROR else None


class Baseline(NamedTuple):
    """The lineage's rate over the rest's, relative to the model, in segments without a change."""

    ratio: float = 1
    scatter: float = 0  # The standard deviation of its logarithm among them.
    source: str = "model"  # Or "branch_check", or "segments".
    at_limit: tuple[str, ...] = ()  # Which of "ratio" and "scatter" ended at a bound of the fit.


class _Binomials(NamedTuple):
    hits: Floats
    trials: Floats
    log_odds: Floats
    skew: Floats  # The third cumulant over the variance, less a binomial's.

    def moments(self, log_ratio: Floats | float) -> tuple[Floats, Floats, Floats]:
        """The deviation, with its variance and third cumulant."""
        share = special.expit(self.log_odds + log_ratio)
        variance = self.trials * share * special.expit(-self.log_odds - log_ratio)
        return self.hits - self.trials * share, variance, variance * (self.skew + 1 - 2 * share)

    def likeliest(self, centre: float, scatter: float) -> Floats:
        """Each segment's own log ratio, under a normal prior."""
        log_ratios = np.full(len(self.hits), centre)
        for _ in range(50 if scatter else 0):
            deviation, variance, _ = self.moments(log_ratios)
            change = (deviation * scatter**2 + centre - log_ratios) / (variance * scatter**2 + 1)
            log_ratios += change.clip(-1, 1)
            if np.abs(change).max(initial=0) < 1e-6:
                break
        return log_ratios

    def log_likelihoods(self, centre: float, scatter: float) -> Floats:
        """The segments' log-likelihoods, averaged over that prior by Laplace's method."""
        own = self.likeliest(centre, scatter)
        fit = self.hits * own - self.trials * np.logaddexp(0, self.log_odds + own)
        distance, information = _in_deviations(own - centre, scatter), self.moments(own)[1]
        return fit - (distance**2 + np.log1p(information * scatter**2)) / 2


def pooled(strata: Conditional, firsts: Integers) -> Conditional:
    """Adds up the tests from each of `firsts` to the next, as Mantel and Haenszel's test does."""
    return from_sums(np.add.reduceat(additive(strata), firsts, axis=1))


def additive(strata: Conditional) -> Floats:
    """The terms `[term, stratum]` that add up in a pooled test."""
    residual, variance, third, share = strata
    return np.where(variance > 0, [residual, variance, third, share * variance], 0)


def from_sums(sums: Floats) -> Conditional:
    residual, variance, third, weighted = sums
    variance[variance == 0] = np.nan
    return Conditional(residual, variance, third, weighted / variance)


def _binomials(test: Conditional, pseudocount: Floats | float) -> _Binomials:
    """The tests as binomial counts, with `pseudocount` more substitutions outside the lineage."""
    share = test.share.clip(_MIN_SHARE, 1 - _MIN_SHARE)
    trials = test.variance / (share * (1 - share))
    hits = (trials * share + test.residual).clip(0, trials)
    skew = test.third / test.variance - (1 - 2 * share)
    return _Binomials(hits, trials + pseudocount, special.logit(share), skew)


def _mean_pseudocount(free_ends: Floats | float) -> Floats | float:
    fixed = constants.ASCERTAINMENT_AT_FIXED_ENDS
    return constants.ASCERTAINMENT_PSEUDOCOUNT / 2 * (fixed + (1 - fixed) * free_ends / 2)


def _shrunk_log(neutral: Ratio | None) -> float:
    if not neutral:
        return 0.0
    return float(np.log(neutral.ratio) / (1 + (neutral.standard_error / constants.RATIO_PRIOR_SD) ** 2))


def neutral_baseline(neutral: Ratio | None) -> Baseline:
    return (
        Baseline(round(float(np.exp(_shrunk_log(neutral))), 3), 0, "branch_check") if neutral else Baseline()
    )


def fit_baseline(test: Conditional, neutral: Ratio | None, free_ends: Floats | float = 2) -> Baseline:
    """The neutral ratio, unless most segments plainly have another ratio, or differ among themselves."""
    start = _shrunk_log(neutral)
    if len(test.residual) >= constants.MIN_BASELINE_SEGMENTS:
        step = -(-len(test.residual) // constants.MAX_BASELINE_SEGMENTS)
        counts = _Binomials._make(each[::step] for each in _binomials(test, _mean_pseudocount(free_ends)))
        bounds = min(start, 0) - constants.MAX_BASELINE_SHIFT, max(start, 0) + constants.MAX_BASELINE_SHIFT
        centre, scatter, gain = _fit_segments(counts, start, *bounds)
        if gain > constants.MIN_BASELINE_GAIN:
            at_limit = ("ratio",) * (centre in bounds) + ("scatter",) * (scatter == constants.SCATTERS[-1])
            return Baseline(round(float(np.exp(centre)), 3), scatter, "segments", at_limit)
    return neutral_baseline(neutral)


def _fit_segments(counts: _Binomials, start: float, low: float, high: float) -> tuple[float, float, float]:
    """The centre and scatter of the log ratios, outliers apart, and their gain over `start` alone."""
    outliers = [
        counts.log_likelihoods(start + offset, abs(offset) / 6) - constants.OUTLIER_PENALTY
        for offset in constants.OUTLIER_LOG_RATIOS
    ]

    def fit(centre: float, scatter: float) -> float:
        kinds = np.array([counts.log_likelihoods(centre, scatter), *outliers])
        return _best_mixture(kinds) - ((centre - start) / constants.RATIO_PRIOR_SD) ** 2 / 2

    def best_at(scatter: float) -> tuple[float, float, float]:
        centre = start
        for spacing in (0.25, 0.05, 0.01):
            tried = np.unique((centre + spacing * np.arange(-3, 4)).clip(low, high))
            best, centre = max((fit(each, scatter), each) for each in tried.tolist())
        return centre, scatter, best

    centre, scatter, best = max(map(best_at, constants.SCATTERS), key=lambda found: found[2])
    return centre, scatter, best - fit(start, 0)


def _best_mixture(log_likelihoods: Floats) -> float:
    """The log-likelihood of a mixture of `[kind, segment]`, whose shares the EM algorithm finds."""
    highest = log_likelihoods.max(axis=0)
    likelihoods = np.exp(log_likelihoods - highest)
    n_outlier_kinds = len(constants.OUTLIER_LOG_RATIOS)
    shares = np.append(0.9, np.full(n_outlier_kinds, 0.1 / n_outlier_kinds))
    for _ in range(_SHARE_ROUNDS):
        shares *= (likelihoods / (shares @ likelihoods)).mean(axis=1)
    return float((np.log(shares @ likelihoods) + highest).sum())


def score_segments(test: Conditional, baseline: Baseline, free_ends: Floats | float = 2) -> ResultColumns:
    """The columns `z`, `conservation` and `acceleration`. Every segment must have a test."""
    average = _mean_pseudocount(free_ends)
    return _against(test, baseline, (average, 0, average + constants.ASCERTAINMENT_PSEUDOCOUNT / 2))


def score_features(test: Conditional, baseline: Baseline) -> ResultColumns:
    """The same for intervals that no search chose, with the lineage's count and its baseline's."""
    has_test = np.isfinite(test.variance + test.residual)
    tested = Conditional._make(each[has_test] for each in test)
    counts, scores = _binomials(tested, 0), _against(tested, baseline, (0, 0, 0))
    scores |= {"observed": counts.hits, "expected": counts.hits - counts.moments(np.log(baseline.ratio))[0]}
    columns = {name: np.full(len(has_test), np.nan) for name in scores}
    for name, values in scores.items():
        columns[name][has_test] = values
    return columns


def _against(test: Conditional, baseline: Baseline, pseudocounts: Sequence[Floats | float]) -> ResultColumns:
    centre, scatter, columns = float(np.log(baseline.ratio)), baseline.scatter, {}
    for name, sign, pseudocount in zip(("z", *DIRECTIONS), (1, -1, 1), pseudocounts, strict=True):
        counts = _binomials(test, pseudocount)
        own = counts.likeliest(centre, scatter)
        columns[name] = score = score_deviation(*counts.moments(own))[name]
        if scatter:
            # The squares of two distances add up: the ratio's from the baseline, and the count's from that.
            z = score if name == "z" else -special.ndtri_exp(-np.log(10) * score.clip(1e-300))
            further = sign * _in_deviations(own - centre, scatter)
            square = z * np.abs(z) + further * np.abs(further)
            z = np.sign(square) * np.sqrt(np.abs(square))
            columns[name] = z if name == "z" else np.abs(special.log_ndtr(-z)) / np.log(10)
    return columns


def _in_deviations(distance: Floats, scatter: float) -> Floats:
    return distance / (scatter or 1)
