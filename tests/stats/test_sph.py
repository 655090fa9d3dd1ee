from itertools import product

import numpy as np
import pytest
from scipy.stats import norm

from sphscan.formats.newick import parse_newick
from sphscan.formats.trees.mod import read_model
from sphscan.mapping import lane_pruner
from sphscan.mapping.pruner import Pruner
from sphscan.mapping.series import substitution_count
from sphscan.mapping.simulate import simulate_columns
from sphscan.phylo.branches import branch_sets_to_test
from sphscan.phylo.dna_models import gamma_rates, hky85
from sphscan.stats.sph import subtree
from sphscan.stats.sph.scorers import fit_nulls, sph_scorers
from sphscan.stats.tails import score_deviation
from tests.stats.direct_subtree import direct_test
from tests.stats.false_positives import false_positives
from tests.support import DATA

MODEL = read_model(DATA / "tips12" / "model.mod")
CLADE, SCATTERED = branch_sets_to_test(MODEL.tree, ["n3"], ["sp08,sp12"])
# Blocks of 15 columns, each of which lacks some species.
GAPS = np.repeat(np.where(np.random.default_rng(1).random((12, 2000)) < 0.75, 0, 4), 15, axis=1).astype(
    np.uint8
)


@pytest.fixture(scope="module")
def complete():
    return fit_nulls(MODEL, [CLADE])


@pytest.fixture(scope="module")
def gapped():
    return fit_nulls(MODEL, [CLADE, SCATTERED], GAPS[:, ::15] == 0)


def window(scorer, codes, label=CLADE.label):
    sums = scorer.terms(codes).sum(axis=1, keepdims=True)
    return {name: values[0] for name, values in scorer.results(sums)[label].items()}


def test_the_normal_tail_is_the_papers_all_branch_test(complete):
    codes = simulate_columns(MODEL.scaled(0.6), 20, np.random.default_rng(2))
    found, null = window(sph_scorers(complete, "normal")[0], codes, "all"), complete["all"].diagnostics
    mean, variance = 20 * 3.09069, 20 * (3.169844438941 - null["expected_posterior_variance"])
    assert found["expected"] == pytest.approx(mean, rel=1e-12)
    assert 10 ** -found["conservation"] == pytest.approx(norm.cdf(found["observed"], mean, np.sqrt(variance)))


@pytest.mark.parametrize("rho, scale, length", [(0.02, 1, 200), (0.3, 3, 30), (1, 0.3, 60), (2.5, 1, 120)])
@pytest.mark.parametrize("gaps", [False, True])
def test_subtree_tests_match_a_direct_computation(complete, gapped, rho, scale, length, gaps):
    rng = np.random.default_rng(3)
    codes = simulate_columns(MODEL.scaled(rho * np.where(CLADE.mask, scale, 1)), length, rng)
    codes = np.maximum(codes, GAPS[:, :length] * gaps)
    direct = direct_test(MODEL, CLADE.mask, codes, 100_000, rng)
    skew, normal = (
        window(sph_scorers(gapped if gaps else complete, t)[1], codes) for t in ("skew", "normal")
    )
    for name in ("rho", "observed", "expected"):
        assert skew[name] == pytest.approx(direct[name], rel=0.01)
    assert skew["z"] == pytest.approx(direct["residual_z"], abs=0.02)
    assert normal["z"] == pytest.approx(direct["residual_z" if gaps else "ratio_z"], abs=0.02)
    assert norm.isf(10 ** -normal["acceleration"]) == pytest.approx(normal["z"])
    assert norm.isf(10 ** -normal["marginal_acceleration"]) == pytest.approx(direct["marginal_z"], abs=0.02)


@pytest.mark.parametrize("rho", [0.25, 2])
def test_the_conditional_test_holds_its_level_in_gaps(gapped, rho):
    found = false_positives(sph_scorers(gapped)[1], MODEL.scaled(rho), [30], 600_000, [0.01], GAPS)
    for n_tested, ratios in found.values():
        assert n_tested > 15_000
        assert ratios.max() <= 1.5
    assert found[CLADE.label, 30][1].min() > 0.5


def test_a_window_that_observes_only_one_side_has_no_test(gapped):
    codes = simulate_columns(MODEL, 20, np.random.default_rng(4))
    in_clade = CLADE.mask[MODEL.tree.tips]
    for hidden in (in_clade, ~in_clade):
        found = window(sph_scorers(gapped)[1], np.where(hidden[:, None], 4, codes).astype(np.uint8))
        assert all(np.isnan(found[name]) for name in ("z", "conservation", "marginal_acceleration"))


@pytest.mark.parametrize("tail", ["skew", "normal"])
def test_windows_without_evidence_are_not_significant(complete, gapped, tail):
    unchanged = np.zeros((12, 30), np.uint8)
    two_species = np.full((12, 30), 4, np.uint8)
    two_species[[0, -1]] = np.random.default_rng(5).integers(4, size=(2, 30))
    for nulls, codes in ((complete, unchanged), (gapped, two_species)):
        found = window(sph_scorers(nulls, tail)[1], codes)
        assert max(found["conservation"], found["acceleration"]) < 1


def test_a_test_does_not_depend_on_its_neighbours(gapped):
    codes = np.maximum(simulate_columns(MODEL, 50, np.random.default_rng(6)), GAPS[:, :50])
    alone = {label: gapped[label] for label in ("all", SCATTERED.label)}
    assert window(sph_scorers(alone)[1], codes, SCATTERED.label) == window(
        sph_scorers(gapped)[1], codes, SCATTERED.label
    )


@pytest.mark.parametrize("width, step", [(1, 1), (10, 5), (40, 70), (900, 100)])
def test_windows_that_skip_scales_get_the_results_of_the_whole_grid(gapped, width, step):
    rng = np.random.default_rng(7)
    codes = np.hstack([simulate_columns(MODEL.scaled(rho), 200, rng) for rho in (1, 0, 0.02, 0.3, 4, 100)])
    codes = np.maximum(codes, GAPS[:, :1200])
    scorer, firsts = sph_scorers(gapped)[1], np.arange(0, 1200 - width, step)
    terms = scorer.terms(codes)
    whole = np.column_stack([terms[:, first : first + width].cumsum(axis=1)[:, -1] for first in firsts])
    climbed = scorer.window_results(codes, firsts, firsts + width)
    assert np.isinf(scorer._scan.near_maxima(codes, firsts, firsts + width)).any()
    for label, columns in scorer.results(whole).items():
        np.testing.assert_equal(climbed[label], columns)


def five_tips(length):
    tree = parse_newick("(((a:1,b:1):1,c:2):1,(d:1,e:3):1);").scaled(length)
    return hky85(tree, 1, [0.25] * 4), branch_sets_to_test(tree, ["a"], [])


def enumerated_statistics(model, inside):
    """Every column's probability, and its T_sub and T_all less their means."""
    codes = np.array(list(product(range(4), repeat=model.tree.n_tips)), np.uint8).T
    counts = [substitution_count(model, inside), substitution_count(model)]
    log_likelihoods, *statistics = Pruner(model, counts).run(codes)
    means = np.array(statistics) @ np.exp(log_likelihoods)
    return np.exp(log_likelihoods), means, np.array(statistics) - means[:, None], counts


@pytest.mark.parametrize(("names", "scale"), [("a,b", 4), ("a,b,c", 0.2), ("a,b,c", 3)])
def test_skew_tails_have_the_third_cumulants_of_the_statistics_themselves(names, scale):
    model, _ = five_tips(0.03)
    (chosen,) = branch_sets_to_test(model.tree, [names], [])
    codes = simulate_columns(model.scaled(np.where(chosen.mask, scale, 1)), 80, np.random.default_rng(1))
    whole, subtree = sph_scorers(fit_nulls(model, [chosen]))
    found = {"all": window(whole, codes, "all"), "set": window(subtree, codes, names)}
    for test, prefix, rho in [
        ("all", "", 1),
        *(("set", each, found["set"]["rho"]) for each in ("", "marginal_")),
    ]:
        chances, means, deviations, counts = enumerated_statistics(model.scaled(rho), chosen.mask)
        slope = (deviations.prod(axis=0) @ chances) / (deviations[1] ** 2 @ chances)
        weights = np.array([0, 1] if test == "all" else [1, 0] if prefix else [1, -slope])
        observed = weights @ (Pruner(model.scaled(rho), counts).run(codes)[1:].sum(axis=1) - 80 * means)
        cumulants = [80 * (weights @ deviations) ** order @ chances for order in (2, 3)]
        expected = score_deviation(*np.array([observed, *cumulants])[:, None])
        for column in ("conservation", "acceleration"):
            assert found[test][prefix + column] == pytest.approx(expected[column][0], rel=0.005, abs=1e-3)


def test_a_large_trees_smaller_tables_change_no_result(gapped, monkeypatch):
    codes = np.maximum(simulate_columns(MODEL, 50, np.random.default_rng(6)), GAPS[:, :50])
    monkeypatch.setattr(subtree, "allows_singles", lambda model: False)
    usual = window(sph_scorers(gapped)[1], codes)
    monkeypatch.setattr(lane_pruner, "_max_table_tips", lambda model: 2)
    assert window(sph_scorers(gapped)[1], codes) == pytest.approx(usual, rel=1e-9)


@pytest.mark.parametrize("length", [0.1, 0.3])
def test_saturated_windows_are_tested_and_not_significant(length):
    (model, sets), rng = five_tips(length), np.random.default_rng(8)
    present = rng.random((5, 2500)) < 0.7
    present[[0, -1]] = True
    codes = np.where(present.repeat(20, axis=1), rng.integers(4, size=(5, 50_000)), 4).astype(np.uint8)
    scorer, firsts = sph_scorers(fit_nulls(model, sets, present))[1], np.arange(0, 50_000, 50)
    found = scorer.window_results(codes, firsts, firsts + 50)["a"]
    assert np.median(found["rho"]) > 10
    assert (np.abs(found["z"]) < 5).all() and np.isfinite(found["marginal_acceleration"]).all()


@pytest.mark.parametrize("rates", [[1], gamma_rates(0.3)])
def test_a_short_branch_without_its_relatives_has_a_sound_z(rates):
    """The set is then a sliver of a long edge, and its variance a sliver of its expected count."""
    tree = parse_newick("((((a:.001,b:.001):.001,c:.002):.6,(d:.3,e:.2):.4):.1,(f:.002,g:.001):.9);")
    model, rng = hky85(tree, 3, [0.3, 0.2, 0.2, 0.3], category_rates=rates), np.random.default_rng(9)
    present = rng.random((7, 1000)) < 0.5
    present[0] = True
    scorer = sph_scorers(fit_nulls(model, branch_sets_to_test(tree, ["s=a,b"], []), present))[1]
    codes = np.where(present.repeat(100, axis=1), simulate_columns(model, 100_000, rng), 4).astype(np.uint8)
    firsts = np.arange(0, 100_000, 100)
    z = scorer.window_results(codes, firsts, firsts + 100)["s"]["z"]
    alone = ~present[1:3].any(axis=0) & (present.sum(axis=0) > 3)
    assert alone.sum() > 50 and 0.7 < z[alone].std() < 1.3


def test_rho_can_be_below_one_on_a_very_short_tree():
    model, sets = five_tips(1e-5)
    scorer = sph_scorers(fit_nulls(model, sets))[1]
    # Of a million columns, 50 have one substitution, where the model expects 110.
    terms = scorer.terms(np.array([[0, 0, 0, 0, 0], [0, 0, 1, 0, 0]], np.uint8).T)
    found = scorer.results(terms @ [[999_950], [50]])["a"]
    assert found["rho"] == pytest.approx(50 / 110, rel=0.01)


def short_windows(model):
    """A subtree's nulls, and columns in which every four have their own gaps."""
    rng = np.random.default_rng(10)
    present = rng.random((5, 3000)) < 0.7
    codes = np.where(present.repeat(4, axis=1), simulate_columns(model, 12_000, rng), 4).astype(np.uint8)
    nulls = fit_nulls(model, branch_sets_to_test(model.tree, ["s=a,b"], []), present)
    return nulls, (codes, np.arange(0, 12_000, 4), np.arange(4, 12_001, 4))


@pytest.mark.parametrize(
    "newick", ["(((a:.3,b:.2):1e-7,c:1e-12):.2,(d:.1,e:.3):.1);", "(((a:1,b:2):1,c:2):1,(d:1,e:3):1);"]
)
def test_tiny_and_saturated_branches_get_double_precision(newick, monkeypatch):
    nulls, windows = short_windows(hky85(parse_newick(newick), 3, [0.25] * 4))
    found = sph_scorers(nulls)[1].window_results(*windows)
    monkeypatch.setattr(subtree, "allows_singles", lambda model: False)
    np.testing.assert_equal(found, sph_scorers(nulls)[1].window_results(*windows))


def test_with_rate_categories_a_window_finds_the_highest_of_its_maxima():
    nulls, windows = short_windows(
        hky85(five_tips(0.1)[0].tree, 3, [0.25] * 4, category_rates=gamma_rates(0.4))
    )
    scorer = sph_scorers(nulls)[1]
    whole = scorer.results(np.add.reduceat(scorer.terms(windows[0]), windows[1], axis=1))
    np.testing.assert_allclose(scorer.window_results(*windows)["s"]["z"], whole["s"]["z"], atol=1e-4)
