from itertools import product

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from sphscan.formats.newick import parse_newick
from sphscan.mapping.pruner import Pruner
from sphscan.mapping.series import efficient_score, substitution_count
from sphscan.mapping.simulate import simulate_columns
from sphscan.phylo.branches import branch_sets_to_test
from sphscan.phylo.dna_models import gamma_rates, hky85
from sphscan.stats.sph.scorers import fit_nulls, sph_scorers
from sphscan.stats.tails import score_deviation
from tests.stats.false_positives import false_positives, far_false_positives
from tests.stats.test_sph import CLADE, GAPS, MODEL, window
from tests.support import random_tree

# Unequal leaving rates, without which the score would be the count less a constant.
SMALL = hky85(
    parse_newick("(((a:.1,b:.2):.1,c:.3):.1,(d:.1,e:.4):.2);"),
    8,
    [0.45, 0.1, 0.05, 0.4],
    category_rates=gamma_rates(2)[1:3],
)
EVERY_COLUMN = np.array(list(product(range(4), repeat=5)), np.uint8).T


def log_likelihoods(scales, codes):
    return Pruner(SMALL.scaled(scales), table_patterns=0).run(codes)[0]


def slopes(rho, branches, codes):
    slower, faster = (log_likelihoods(rho * np.exp(step * branches), codes) for step in (-1e-5, 1e-5))
    return (faster - slower) / 2e-5


def assert_tails_of(statistic, codes, rho, found, prefix="", exposure=1):
    """`statistic` gives each column's, with a mean of 0. Its null is summed over all columns."""
    chances, values = np.exp(log_likelihoods(rho, EVERY_COLUMN)), statistic(EVERY_COLUMN)
    cumulants = [exposure * codes.shape[1] * values**order @ chances for order in (2, 3)]
    wanted = score_deviation(*np.array([statistic(codes).sum(), *cumulants])[:, None])
    for column in ("conservation", "acceleration"):
        assert found[prefix + column] == pytest.approx(wanted[column][0], rel=0.005, abs=2e-3)


def test_both_tests_are_those_of_the_likelihoods_slopes():
    (chosen,) = branch_sets_to_test(SMALL.tree, ["a,b"], [])
    whole, subtree = sph_scorers(fit_nulls(SMALL, [chosen], statistic=efficient_score))
    for overall, inside in [(0.4, 4), (2, 0.3)]:
        truth = SMALL.scaled(overall * np.where(chosen.mask, inside, 1))
        codes = simulate_columns(truth, 90, np.random.default_rng(1))
        found = window(whole, codes, "all")
        dwelling = Pruner(SMALL, [substitution_count(SMALL)]).run(codes)[1].sum() - slopes(1, 1, codes).sum()
        exposure = np.sqrt(dwelling / found["expected"])
        assert_tails_of(lambda columns: slopes(1, 1, columns), codes, 1, found, exposure=exposure)

        found = window(subtree, codes, "a,b")
        best = minimize_scalar(lambda u, codes=codes: -log_likelihoods(np.exp(u), codes).sum(), (-1, 1))
        rho = np.exp(best.x)
        assert found["rho"] == pytest.approx(rho, rel=1e-3)
        count = Pruner(SMALL.scaled(rho), [substitution_count(SMALL, chosen.mask)]).run(codes)[1]
        assert found["observed"] == pytest.approx(count.sum(), rel=1e-3)
        own, total = (slopes(rho, branches, EVERY_COLUMN) for branches in (chosen.mask, 1))
        chances = np.exp(log_likelihoods(rho, EVERY_COLUMN))
        share = (own * total) @ chances / (total**2 @ chances)
        for prefix, branches in (("marginal_", chosen.mask), ("", chosen.mask - share)):
            assert_tails_of(lambda each, at=(rho, branches): slopes(*at, each), codes, rho, found, prefix)


@pytest.mark.parametrize("base", range(3))
def test_both_cumulants_follow_the_dwelling_time_of_unchanged_columns(base):
    (whole,) = sph_scorers(fit_nulls(SMALL, statistic=efficient_score))
    codes = np.full((5, 30), base, np.uint8)
    found = window(whole, codes, "all")
    exposure = np.sqrt((found["observed"] - slopes(1, 1, codes).sum()) / found["expected"])
    assert abs(np.log(exposure)) > 0.2
    assert_tails_of(lambda columns: slopes(1, 1, columns), codes, 1, found, exposure=exposure)


def test_the_score_test_holds_its_level_in_gaps():
    whole, subtree = sph_scorers(fit_nulls(MODEL, [CLADE], GAPS[:, ::15] == 0, statistic=efficient_score))
    found = false_positives(whole, MODEL, [1, 10], 1_500_000, [0.01, 0.001], GAPS)
    assert found["all", 1][1].max() <= 1.3
    assert found["all", 10][1] == pytest.approx(np.ones((2, 2)), abs=0.3)
    ((_, ratios),) = false_positives(subtree, MODEL.scaled(0.5), [30], 450_000, [0.01], GAPS).values()
    assert ratios == pytest.approx(np.ones((1, 2)), abs=0.35)


def test_the_score_test_holds_its_level_far_out_on_a_deep_tree_with_a_fast_base():
    model = hky85(random_tree(80, mean_length=0.09), 4, [0.3, 0.28, 0.14, 0.28])
    (scorer,) = sph_scorers(fit_nulls(model, statistic=efficient_score))
    ratios = far_false_positives(scorer, model, 40_000, [1e-3, 1e-4, 1e-5, 1e-6])
    assert ratios.min() > 0.1 and ratios.max() <= 1.3
