"""A lineage's labelled counts, its ratio, and the test of its segments."""

import mpmath
import numpy as np
import pytest
from scipy import optimize, special, stats

from sphscan import Model, read_model
from sphscan.mapping.pruner import Pruner
from sphscan.mapping.simulate import simulate_columns
from sphscan.phylo.alphabet import MISSING
from sphscan.phylo.branches import subtree_mask
from sphscan.stats import constants
from sphscan.stats.lineages.labelled_counts import LineageCounter, binomial_score
from sphscan.stats.lineages.segment_test import (
    Baseline,
    Ratio,
    fit_baseline,
    fit_ratio,
    pooled,
    score_segments,
)
from sphscan.stats.sph.subtree import Conditional
from tests.results import EXAMPLE_MODEL

MODEL = read_model(EXAMPLE_MODEL)
PRIMATES, HUMAN = (subtree_mask(MODEL.tree, [name]) for name in ("primates", "human"))


def counted(inside, truth, n_intervals, length=150, missing=()):
    codes = simulate_columns(truth, n_intervals * length, np.random.default_rng(0))
    codes[np.isin(MODEL.tree.tip_names, missing)] = MISSING
    by_interval = codes.reshape(len(codes), n_intervals, length)

    def add_up(counts, n_terms, rows):
        return counts(by_interval[:, rows].reshape(len(codes), -1)).reshape(n_terms, -1, length).sum(axis=2)

    return LineageCounter(MODEL, inside)(add_up, n_intervals)


def test_the_binomial_tail_is_exact_and_never_underflows():
    hits, trials = np.array([0.0, 1, 7, 14, 60]), np.array([5.0, 1, 20, 14, 100])
    wanted = -stats.binom.logsf(hits - 1, trials, 0.4) / np.log(10)
    np.testing.assert_allclose(binomial_score(hits, trials, np.full(5, 0.4)), wanted, atol=1e-8)
    far = -mpmath.log10(mpmath.betainc(3000.5, 1000.5, 0, 0.4, regularized=True))
    assert far > 400
    assert binomial_score(np.array([3000.5]), np.array([4000.0]), np.array([0.4])) == pytest.approx(
        float(far), abs=0.01
    )


@pytest.mark.parametrize(
    "inside, factor", [(HUMAN, 40), (PRIMATES, 2), (PRIMATES, 0.4)], ids=["human", "primates", "still slow"]
)
@pytest.mark.parametrize(
    "root", [None, [0.45, 0.05, 0.05, 0.45], [0.1, 0.4, 0.4, 0.1]], ids=["baseline", "AT", "GC"]
)
def test_unbiased_acceleration_seldom_looks_like_gene_conversion(inside, factor, root):
    truth = Model(MODEL.tree, MODEL.rate_matrix, root_frequencies=root).scaled(np.where(inside, factor, 0.2))
    columns = counted(inside, truth, 500)
    assert columns["lineage_observed"].mean() > 20
    assert (columns["gc_bias"] > 2).mean() <= 0.02 < 0.1 < (columns["gc_bias"] > 0.3).mean()


def test_one_fast_branch_is_named_and_a_fast_clade_has_none():
    titi = np.array(MODEL.tree.node_names) == "titi"
    alone = counted(PRIMATES, MODEL.scaled(np.where(titi, 10, 0.1)), 100)
    assert set(alone["top_branch"]) == {"titi"}
    assert np.median(alone["top_branch_share"]) > 0.9
    together = counted(PRIMATES, MODEL.scaled(np.where(PRIMATES, 1, 0.1)), 100)
    assert 0 < together["top_branch_share"].min() < together["top_branch_share"].max() < 0.4
    assert not counted(PRIMATES, MODEL.scaled(np.where(PRIMATES, 0.1, 1)), 20)["top_branch_share"].any()


def test_a_stem_with_one_species_below_it_is_that_species():
    names = np.array(MODEL.tree.node_names)
    simians, truth = subtree_mask(MODEL.tree, ["simians"]), MODEL.scaled(np.where(names == "simians", 4, 0.1))
    others = [name for name in MODEL.tree.tip_names if name in names[simians] and name != "titi"]
    alone = counted(simians, truth, 20, missing=others)
    assert set(alone["top_branch"]) == {"titi"} and np.allclose(alone["top_branch_share"], 1)
    assert set(counted(simians, truth, 20, missing=others[1:])["top_branch"]) == {"simians"}
    assert set(counted(names == "simians", truth, 20, missing=others)["top_branch"]) == {"simians"}


@pytest.mark.parametrize("ratio", [0.3, 1, 1.2, 4])
def test_a_lineages_ratio_is_recovered_whatever_the_trees_rate(ratio):
    rng = np.random.default_rng(2)
    codes = simulate_columns(MODEL.scaled(1.4 * np.where(PRIMATES, ratio, 1)), 30_000, rng)
    codes[rng.random(codes.shape) < 0.3] = MISSING
    fitted = fit_ratio(MODEL, PRIMATES, np.hsplit(codes, 3), 1)
    assert abs(np.log(fitted.ratio / ratio)) < 3 * fitted.standard_error < 0.05
    assert fit_ratio(MODEL, HUMAN, [codes[:, :50]], 1) is None


@pytest.mark.parametrize("inside", [PRIMATES, ~PRIMATES], ids=["the shorter side", "the longer side"])
def test_the_ratio_is_the_likelihoods_peak_and_its_error_the_peaks_width(inside):
    codes = simulate_columns(MODEL.scaled(np.where(inside, 1.2, 0.8)), 6000, np.random.default_rng(4))

    def profile(log_ratio):
        """The log-likelihood, at the best scale of the whole tree."""

        def loss(log_scale):
            return -Pruner(MODEL.scaled(np.exp(log_scale + log_ratio * inside))).run(codes)[0].sum()

        return -optimize.minimize_scalar(loss, bounds=(-1, 1), options={"xatol": 1e-4}).fun

    ratio, error = fit_ratio(MODEL, inside, [codes], 1)
    below, peak, above = (profile(np.log(ratio) + steps * error) for steps in (-1, 0, 1))
    # A standard error to either side of its peak, a log-likelihood is lower by a half.
    assert abs(above - below) / 2 < 0.1
    assert 2 * peak - above - below == pytest.approx(1, abs=0.08)


def test_two_species_tell_no_ratio():
    codes = simulate_columns(MODEL, 60_000, np.random.default_rng(3))
    codes[~np.isin(MODEL.tree.tip_names, ["human", "mouse"])] = MISSING
    assert fit_ratio(MODEL, PRIMATES, [codes], 1) is None


def binomial_tests(log_ratios, share=0.3, trials=150):
    hits = np.random.default_rng(0).binomial(trials, special.expit(special.logit(share) + log_ratios))
    variance = np.full(len(hits), trials * share * (1 - share))
    return hits, Conditional(
        hits - trials * share, variance, variance * (1 - 2 * share), np.full(len(hits), share)
    )


@pytest.fixture
def unselected(monkeypatch):
    """These counts were not chosen for being low."""
    monkeypatch.setattr(constants, "ASCERTAINMENT_PSEUDOCOUNT", 0)


def test_at_another_ratio_the_scores_are_the_binomials(unselected):
    hits, tests = binomial_tests(np.linspace(-0.2, 1, 40), share=0.1, trials=400)
    scores = score_segments(tests, Baseline(1.5))
    share = special.expit(special.logit(0.1) + np.log(1.5))
    for name, exact in (
        ("acceleration", stats.binom.sf(hits - 1, 400, share)),
        ("conservation", stats.binom.cdf(hits, 400, share)),
    ):
        assert exact.min() < 1e-3
        np.testing.assert_allclose(scores[name], -np.log10(exact), rtol=0.05, atol=0.05)


def test_ordinary_scatter_is_measured_and_allowed_for(unselected):
    log_ratios = np.random.default_rng(1).normal(0.35, 0.4, 20_000)
    log_ratios[:200] = 3
    _, tests = binomial_tests(log_ratios)
    fits = [fit_baseline(Conditional._make(each[at::20] for each in tests), None) for at in range(5)]
    baseline = Baseline(*np.mean([fit[:2] for fit in fits], axis=0))
    assert baseline[:2] == pytest.approx((1.42, 0.4), abs=0.03)
    assert {fit.source for fit in fits} == {"segments"}
    scores = score_segments(tests, baseline)
    assert scores["acceleration"][:200].min() > 4
    assert abs(scores["z"][200:].mean()) < 0.1 and scores["z"][200:].std() == pytest.approx(1, abs=0.05)
    for direction in ("conservation", "acceleration"):
        assert 0.005 < (scores[direction][200:] > 2).mean() < 0.013
    assert (score_segments(tests, Baseline())["acceleration"][200:] > 2).mean() > 0.3


@pytest.mark.parametrize(
    "n_segments, share_accelerated, log_ratio, share",
    [
        (300, 0, 0, 0.01),
        (300, 0, 0, 0.2),
        (300, 0.4, 3.5, 0.01),
        (300, 0.4, 1.6, 0.2),
        (100, 0.2, 1.25, 0.2),
        (300, 1, 3.5, 0.01),
        (8, 1, 0.7, 0.2),
    ],
)
def test_accelerated_segments_do_not_become_the_ordinary(
    n_segments, share_accelerated, log_ratio, share, unselected
):
    is_fast = np.arange(n_segments) < share_accelerated * n_segments
    _, tests = binomial_tests(np.log(1.2) + log_ratio * is_fast, share=share, trials=300)
    baseline = fit_baseline(tests, Ratio(1.2, 0.01))
    assert baseline.ratio == pytest.approx(1.2, abs=0.03) and baseline.scatter <= 0.1
    assert (score_segments(tests, baseline)["acceleration"][is_fast] > 3).all()


def test_a_rough_ratio_counts_for_less():
    _, tests = binomial_tests(np.zeros(5))
    assert fit_baseline(tests, Ratio(4, 0.3)).ratio == 2
    assert fit_baseline(tests, None) == Baseline()


def test_the_allowance_for_selection_favours_neither_direction():
    _, tests = binomial_tests(np.linspace(-1, 1, 30), share=0.7)
    allowed = score_segments(tests, Baseline())
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(constants, "ASCERTAINMENT_PSEUDOCOUNT", 0)
        plain = score_segments(tests, Baseline())
    assert (allowed["acceleration"] < plain["acceleration"]).all()
    np.testing.assert_array_equal(allowed["conservation"], plain["conservation"])


@pytest.mark.parametrize("scatter", [0, 0.3])
@pytest.mark.parametrize(("free_ends", "pseudocount"), [(2, 4), (1, 2.3), (0, 0.6)])
def test_the_allowance_for_selection_is_so_many_more_substitutions_in_the_other_species(
    free_ends, pseudocount, scatter, monkeypatch
):
    """Two for an end that the scores chose, and 0.3 for one that the alignment set."""
    share, trials, baseline = 0.4, 40, Baseline(1.2, scatter)
    hits, tests = binomial_tests(np.linspace(-0.2, 1, 60), share, trials)
    scores, fitted = score_segments(tests, baseline, free_ends), fit_baseline(tests, None, free_ends)

    def with_more(count):
        variance = np.full(len(hits), (trials + count) * share * (1 - share))
        return Conditional(hits - (trials + count) * share, variance, variance * (1 - 2 * share), tests.share)

    monkeypatch.setattr(constants, "ASCERTAINMENT_PSEUDOCOUNT", 0)
    for name, count in (("conservation", 0), ("z", pseudocount), ("acceleration", pseudocount + 4)):
        np.testing.assert_allclose(scores[name], score_segments(with_more(count), baseline)[name], atol=1e-5)
    assert fitted == fit_baseline(with_more(pseudocount), None) and fitted.source == "segments"


def test_strata_without_a_test_add_nothing():
    strata = Conditional(
        *np.array([[1, 9, 2, 5], [1, np.nan, 3, np.nan], [0.5, 7, 0.25, 1], [0.1, 1, 0.5, 0]])
    )
    first, second = np.transpose(pooled(strata, np.array([0, 3])))
    np.testing.assert_allclose(first, [3, 4, 0.75, 0.4])
    assert np.isnan(second[1])
