"""The parts of the adjusted scores, each against brute force or a dense computation."""

from itertools import product

import numpy as np
import pytest
from scipy.stats import multivariate_normal, norm

from sphscan.formats.trees.mod import read_model
from sphscan.mapping.pruner import Pruner
from sphscan.mapping.series import efficient_score
from sphscan.mapping.simulate import simulate_columns
from sphscan.phylo.alphabet import MISSING
from sphscan.stats.adjusted.class_tests import ClassTests
from sphscan.stats.adjusted.drift import Drift, fit_drift
from sphscan.stats.adjusted.fit import fit_adjusted_null
from sphscan.stats.adjusted.probability import Elements, fit_elements
from sphscan.stats.adjusted.scores import AdjustedScorer
from sphscan.stats.segments.classes import ClassCoder
from sphscan.stats.segments.likelihoods import simulate_likelihoods
from sphscan.stats.segments.runs import Sites
from sphscan.stats.segments.search import SegmentSearch, fit_segment_null
from sphscan.stats.segments.site_scores import SiteLikelihoods, level_of
from sphscan.stats.tails import score_deviation
from tests.results import EXAMPLE_MODEL


class Genome:
    """Sites in runs of like gaps, at any rates."""

    def __init__(self):
        self.model, self.rng = read_model(EXAMPLE_MODEL).scaled(2), np.random.default_rng(1)
        self.patterns = self.rng.random((self.model.tree.n_tips, 200)) < self.rng.uniform(0.2, 1, 200)
        self.patterns[[0, -1]] = True
        self.coder = ClassCoder(self.model, by_exposure=True)
        self.of_segments, self.likelihoods = simulate_likelihoods(self.coder, self.patterns, seed=1)

    def codes(self, log_rates):
        steps = np.rint(log_rates / 0.05)
        letters = np.empty((self.model.tree.n_tips, len(steps)), np.uint8)
        for step in np.unique(steps):
            columns = np.flatnonzero(steps == step)
            letters[:, columns] = simulate_columns(
                self.model.scaled(np.exp(0.05 * step)), len(columns), self.rng
            )
        return np.where(self.patterns[:, np.arange(len(steps)) // 100 % 200], letters, MISSING).astype(
            np.uint8
        )

    def classes(self, codes):
        return self.likelihoods.classes(self.coder(codes).codes[1])


@pytest.fixture(scope="module")
def genome():
    return Genome()


@pytest.mark.parametrize(("log_rate", "dispersion"), [(0, 0), (-0.4, 0.4)])
def test_sites_have_the_moments_and_the_tails_of_their_tables(genome, log_rate, dispersion):
    tests, level = (
        ClassTests(genome.likelihoods, SiteLikelihoods(genome.likelihoods), dispersion),
        level_of(log_rate),
    )
    classes = genome.classes(
        genome.codes(genome.rng.normal(log_rate - dispersion**2 / 2, dispersion, 400_000))
    )
    at_zero, variance, third, observed, expected, _, _ = (
        tests.terms_with_counts[level, classes].astype(float).T
    )
    statistic = at_zero - log_rate * variance
    assert abs(statistic.mean()) < 0.015 * statistic.std()
    assert (statistic**2).mean() == pytest.approx(variance.mean(), rel=0.03)
    assert (statistic**3).mean() == pytest.approx(third.mean(), rel=0.15)
    assert observed.mean() == pytest.approx(expected.mean(), rel=0.01)
    for side, p in product(("conservation", "acceleration"), (0.03, 0.003)):
        assert 0.4 < (tests.of_sites[side][level, classes] >= -np.log10(p)).mean() / p < 1.15


def test_the_statistic_is_nearly_the_efficient_score(genome):
    codes = genome.codes(np.zeros(50_000))
    score = Pruner(genome.model, [efficient_score(genome.model)]).run(codes)[1]
    tests = ClassTests(genome.likelihoods, SiteLikelihoods(genome.likelihoods), 0)
    assert np.corrcoef(score, tests.slopes[level_of(0), genome.classes(codes), 0])[0, 1] > 0.97


def test_each_tail_can_have_its_own_skew():
    deviations, variances = np.linspace(-4, 6, 600), np.full(600, 2.0)
    thirds = np.array([np.full(600, 0.5), np.linspace(1, 5, 600)])
    both = score_deviation(deviations, variances, thirds)
    for side, third in zip(("conservation", "acceleration"), thirds, strict=True):
        np.testing.assert_array_equal(both[side], score_deviation(deviations, variances, third)[side])


DRIFT = Drift(0.3, 0.25, 1500, 0.1)


def noisy_bins(drift, n_bins, rng):
    """Bins with gaps between, their sums, and the covariance of the drift in them."""
    bins = np.cumsum(rng.choice([1, 2, 9], n_bins, p=[0.9, 0.07, 0.03]))
    covariance = drift.sd**2 * np.exp(-128 * abs(bins - bins[:, None]) / drift.length)
    information = rng.uniform(5, 200, n_bins)
    factor = np.linalg.cholesky(covariance + np.diag(drift.bin_sd**2 + 1 / information))
    return (
        bins,
        np.array([(drift.log_rate + factor @ rng.normal(size=n_bins)) * information, information]),
        covariance,
    )


def test_the_drifts_likelihood_is_the_multivariate_normals():
    bins, sums, _ = noisy_bins(DRIFT, 60, np.random.default_rng(1))

    def dense(drift):
        covariance = drift.sd**2 * np.exp(-128 * abs(bins - bins[:, None]) / drift.length)
        noise = np.diag(drift.bin_sd**2 + 1 / sums[1])
        return multivariate_normal.logpdf(sums[0] / sums[1] - drift.log_rate, cov=covariance + noise)

    other = DRIFT._replace(sd=0.1, length=8000, bin_sd=0.2)
    gain = DRIFT.log_likelihood(bins, sums) - other.log_likelihood(bins, sums)
    assert gain == pytest.approx(dense(DRIFT) - dense(other), abs=1e-9)


@pytest.mark.parametrize(("first", "last"), [(0, 0), (20, 20), (20, 21), (10, 35), (50, 59), (0, 59)])
def test_an_intervals_rate_is_what_kriging_predicts_from_the_bins_outside_it(first, last):
    bins, sums, covariance = noisy_bins(DRIFT, 60, np.random.default_rng(2))
    left, right = DRIFT.flanks(bins, sums)
    (mean,), (variance,) = DRIFT.between(left.take([first]), right.take([last]))
    outside, inside = np.r_[:first, last + 1 : 60], np.linspace(bins[first], bins[last], 2001)

    def average_with(places):
        return (DRIFT.sd**2 * np.exp(-128 * abs(inside - places[:, None]) / DRIFT.length)).mean(axis=1)

    known = (covariance + np.diag(DRIFT.bin_sd**2 + 1 / sums[1]))[np.ix_(outside, outside)]
    weights = np.linalg.solve(known, average_with(bins[outside]))
    assert mean == pytest.approx(
        DRIFT.log_rate + weights @ (sums[0] / sums[1] - DRIFT.log_rate)[outside], abs=1e-3
    )
    assert variance == pytest.approx(
        average_with(inside).mean() - weights @ average_with(bins[outside]), rel=0.01
    )


def test_the_drift_is_recovered():
    truth = Drift(-0.2, 0.2, 2000, 0.1)
    assert fit_drift(*noisy_bins(truth, 3000, np.random.default_rng(3))[:2]) == pytest.approx(truth, abs=0.04)


def test_probabilities_are_sums_over_all_paths():
    elements, ratios = Elements(0.3, 4), np.exp(np.random.default_rng(4).normal(0, 2, 13)).astype(np.float32)
    sites = Sites(np.r_[:9, 500:503, 900], np.zeros(13, np.uint16))
    enter = 0.25 * 0.3 / 0.7
    steps, wanted, n_switches = np.array([[1 - enter, enter], [0.25, 0.75]]), [], 0
    for own in np.split(ratios, [9, 12]):
        paths = np.array(list(product((0, 1), repeat=len(own))))
        weights = (
            np.where(paths[:, 0], 0.3, 0.7)
            * steps[paths[:, :-1], paths[:, 1:]].prod(1)
            * (own**paths).prod(1)
        )
        wanted += list(np.average(paths, 0, weights))
        n_switches += np.average(abs(np.diff(paths)).sum(axis=1), 0, weights)
    found = elements.posterior(sites, ratios)
    np.testing.assert_allclose(found[0], wanted, rtol=1e-5)
    assert found[1] == pytest.approx(n_switches, rel=1e-5)


def test_the_elements_coverage_and_length_are_recovered():
    rng = np.random.default_rng(5)
    is_inside = np.resize([0, 1], 1000).repeat(rng.geometric(np.resize([1 / 400, 1 / 100], 1000)))
    scores = rng.normal(is_inside - 0.5).astype(np.float32)
    sites = Sites(np.arange(len(scores)), np.zeros(len(scores), np.uint16))
    assert fit_elements(sites, scores) == pytest.approx((0.2, 100), rel=0.1)


def test_long_intervals_allow_for_patches_that_their_flanks_cannot_predict(genome):
    n_sites, length = 1_000_000, 50
    patches = norm.ppf(genome.rng.uniform(0.001, 0.999, n_sites // length)).repeat(length) * 0.12
    codes = genome.codes(patches)
    searched = Sites(np.arange(n_sites), genome.of_segments.classes(genome.coder(codes).codes[0]))
    sites, sample = (
        searched.with_classes(genome.classes(codes)),
        Sites(searched.keys[:250_000], searched.classes[:250_000]),
    )
    null = fit_segment_null(genome.of_segments, sample, n_sites)
    adjusted = fit_adjusted_null(null, sample, genome.likelihoods, sites.classes[:250_000])
    assert 0.07 < adjusted.patchiness[1] < 0.14 and adjusted.patchiness[-1] < 0.03
    scorer = AdjustedScorer(adjusted, null.cpg)
    rated, firsts = scorer.rate(sites, SegmentSearch(null, True)(searched)), np.arange(0, n_sites - 100, 25)
    totals = np.pad(scorer.terms(rated).cumsum(axis=1), ((0, 0), (1, 0)))
    sums, predicted = totals[:, firsts + 100] - totals[:, firsts], scorer.predict(rated, firsts, firsts + 100)
    scores = scorer.of_intervals(sums, np.full(len(firsts), 100), *predicted)
    assert scores["z"].std() == pytest.approx(1, abs=0.05) and (sums[0] / np.sqrt(sums[1])).std() > 1.4
    assert all((scores[side] >= 2).mean() < 0.013 for side in ("conservation", "acceleration"))
