"""The parts of the search for segments, each against a plain computation."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import false_discovery_control, norm

from sphscan.formats.trees.mod import read_model
from sphscan.kernels.segments import smooth
from sphscan.mapping.pruner import Pruner
from sphscan.mapping.simulate import simulate_columns
from sphscan.phylo.alphabet import MISSING
from sphscan.stats.constants import (
    ACCELERATED_MIXTURE,
    CONSERVED_MIXTURE,
    ISOLATED_SITE_SHARE,
    SEGMENT_PENALTY,
)
from sphscan.stats.segments.classes import ClassCoder
from sphscan.stats.segments.likelihoods import simulate_likelihoods
from sphscan.stats.segments.runs import Sites, find_runs
from sphscan.stats.segments.search import (
    QValues,
    SegmentNull,
    SegmentSearch,
    fit_segment_null,
    rounded_scores,
)
from sphscan.stats.segments.site_scores import SiteLikelihoods, karlin_constant, level_of
from tests.results import EXAMPLE_MODEL


def best_sum(scores, limits, penalty):
    """Of all sets of disjoint runs, by trying every start for every end."""
    best = [0.0]
    for end in range(1, len(scores) + 1):
        starts = range(max(limit for limit in limits if limit < end), end)
        best.append(max(best[-1], *(best[start] + scores[start:end].sum() - penalty for start in starts)))
    return best[-1]


@pytest.mark.parametrize("seed", range(20))
def test_no_set_of_runs_is_better(seed):
    rng = np.random.default_rng(seed)
    scores = (rng.normal(-0.2, 2, 150) if seed % 2 else rng.integers(-3, 4, 150)).astype(np.float32)
    limits, penalty = np.unique([0, 150, *rng.integers(150, size=3)]), float(rng.integers(1, 6))
    spans, totals = find_runs(scores, limits, penalty)
    assert len(spans) and (np.diff(spans.ravel()) >= 0).all()
    assert not any(first < limit < end for first, end in spans for limit in limits)
    np.testing.assert_allclose(totals, [scores[first:end].sum() for first, end in spans], rtol=1e-5)
    assert (totals - penalty).sum() == pytest.approx(best_sum(scores.astype(float), limits, penalty))


def test_smoothing_passes_over_the_gaps_between_bins():
    rng = np.random.default_rng(0)
    places, weights = np.unique(rng.integers(400, size=90)), rng.random(12)
    values, sums = rng.normal(size=(2, len(places))), np.empty((2, len(places)))
    smooth(places, values, weights, sums)
    np.testing.assert_allclose(sums, values @ np.pad(weights, (0, 400))[np.abs(places - places[:, None])])


@pytest.mark.parametrize("shift", [0.3, 1, 2.5])
def test_karlins_constant_for_normal_scores_is_that_of_its_series(shift):
    x, k = np.linspace(-9, 12, 4000), np.arange(1, 20_000)
    series = (2 * norm.cdf(-shift * np.sqrt(k) / 2) / k).sum()
    expected = np.exp(-2 * series) / (shift**2 / 2)
    assert karlin_constant(norm.pdf(x), norm.pdf(x, shift)) == pytest.approx(expected, rel=0.005)


def test_q_values_are_benjamini_and_hochbergs():
    scores = rounded_scores(np.append(8 + np.random.default_rng(0).exponential(3, 300), [9, 9, 5000]))
    expected_neutral_runs, n_tests = 4e5, 1000
    p = np.append(expected_neutral_runs * np.exp(-scores) / n_tests, np.ones(n_tests - len(scores)))
    q = QValues(np.array_split(scores, 7), expected_neutral_runs)(scores)
    np.testing.assert_allclose(q, false_discovery_control(p)[: len(scores)], rtol=1e-9)
    assert q.min() == 0 and q.max() > 0.05


class Columns:
    """Sites of one model, in runs of like gaps."""

    def __init__(self, model):
        self.model, self.coder, self.rng = model, ClassCoder(model), np.random.default_rng(1)
        self.patterns = self.rng.random((model.tree.n_tips, 200)) < self.rng.uniform(0.1, 1, 200)
        self.patterns[[0, -1]] = True
        (self.likelihoods,) = simulate_likelihoods(self.coder, self.patterns, seed=1)

    def codes(self, n_sites, rate=1):
        letters = simulate_columns(self.model.scaled(rate), n_sites, self.rng)
        return np.where(self.patterns[:, np.arange(n_sites) // 100 % 200], letters, MISSING).astype(np.uint8)

    def classes(self, codes):
        return self.likelihoods.classes(self.coder(codes).codes[0])


@pytest.fixture(scope="module", params=["one rate", "gamma"])
def columns(request):
    model = read_model(EXAMPLE_MODEL)
    gamma = {"category_rates": np.array([0.3, 0.9, 1.8]), "category_weights": np.full(3, 1 / 3)}
    return Columns(replace(model, **gamma) if request.param == "gamma" else model)


@pytest.mark.parametrize("rate", [0.33, 2.2])
def test_classes_give_true_likelihood_ratios_that_keep_most_of_the_information(columns, rate):
    chances = SiteLikelihoods(columns.likelihoods).chances(0)
    ratios = chances[level_of(np.log(rate))] / chances[level_of(0)]
    # Under the other hypothesis, the mean of the inverse ratio is 1 too; the slower one has the lighter tail.
    faster = columns.classes(columns.codes(100_000, max(rate, 1)))
    assert (ratios[faster] ** (1 if rate < 1 else -1)).mean() == pytest.approx(1, abs=0.02)
    codes = columns.codes(100_000, rate)
    other, neutral = (Pruner(columns.model.scaled(each)).run(codes)[0] for each in (rate, 1))
    assert 0.85 < np.log(ratios[columns.classes(codes)]).mean() / (other - neutral).mean() < 1.01


def found_over_predicted(likelihoods, classes):
    """For each direction."""
    search = SegmentSearch(SegmentNull(likelihoods, None, 0), is_local=False)
    found = [len(runs.totals) for runs in search(Sites(np.arange(len(classes)), classes)).runs]
    predicted = search.expected_neutral_runs(np.bincount(classes, minlength=len(likelihoods.codes))) * np.exp(
        -SEGMENT_PENALTY
    )
    assert predicted.min() > 150
    return found / predicted


def test_neutral_sites_in_gaps_have_no_more_segments_than_predicted(columns):
    classes = columns.classes(columns.codes(200_000)).reshape(10, -1)
    # Sites of the same gaps are exchangeable, so redrawing among them gives many more.
    classes = np.take_along_axis(
        classes, columns.rng.integers(10, size=(300, classes.shape[1])), axis=0
    ).ravel()
    assert (found_over_predicted(columns.likelihoods, classes) < 1.15).all()


@pytest.mark.parametrize(("direction", "mixture"), [(0, CONSERVED_MIXTURE), (1, ACCELERATED_MIXTURE)])
def test_the_prediction_is_right_for_complete_columns_with_lone_sites_of_the_other_kind(direction, mixture):
    model, rng = read_model(EXAMPLE_MODEL), np.random.default_rng(2)
    coder = ClassCoder(model)
    (likelihoods,) = simulate_likelihoods(coder, np.ones((model.tree.n_tips, 1), bool), seed=1)
    shares = [(1 - ISOLATED_SITE_SHARE, 1), *((ISOLATED_SITE_SHARE * share, rate) for share, rate in mixture)]
    codes = np.hstack(
        [simulate_columns(model.scaled(rate), round(1e6 * share), rng) for share, rate in shares]
    )
    classes = rng.choice(likelihoods.classes(coder(codes).codes[0]), 10_000_000)
    assert found_over_predicted(likelihoods, classes)[direction] == pytest.approx(1, abs=0.15)


def test_the_runs_rate_and_dispersion_are_recovered(columns):
    quantiles = norm.ppf((np.arange(15) + 0.5) / 15)
    factors = np.exp(0.35 * quantiles / quantiles.std())
    classes = np.array(
        [columns.classes(columns.codes(20_000, 0.6 * factor / factors.mean())) for factor in factors]
    )
    classes = columns.rng.permuted(classes, axis=0).ravel()
    null = fit_segment_null(columns.likelihoods, Sites(np.arange(len(classes)), classes), len(classes))
    assert null.rate == pytest.approx(0.6, rel=0.02)
    assert null.dispersion == pytest.approx(0.35, abs=0.051)
