"""The fast recursion against the paper's printed equations, and both against enumeration."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sphscan.mapping.pruner import TABLE_PATTERNS, Pruner
from sphscan.mapping.series import substitution_count
from tests.mapping.awkward import AWKWARD, SMALL, awkward_input
from tests.mapping.reference_implementation import enumerated_moments, observed_branches, paper_moments

EVERY_WAY = pytest.mark.parametrize(
    ("observed_only", "table_patterns"),
    [(only, size) for only in (False, True) for size in (0, TABLE_PATTERNS)],
)


def some_branches(tree, seed):
    return np.random.default_rng(seed).random(tree.n_nodes) < 0.6


def counted(model, codes, branches, observed_only):
    observed = observed_branches(model.tree, codes, model.n_states)
    return branches[:, None] & (observed | (not observed_only))


@cache
def expected(name, observed_only, whole_tree):
    model, codes = awkward_input(name)
    branches = some_branches(model.tree, 1) | whole_tree
    summary = substitution_count(model, branches)
    return summary, paper_moments(model, codes, counted(model, codes, branches, observed_only))


def assert_close(actual, wanted):
    assert np.isfinite(actual).all()
    assert_allclose(actual, wanted, rtol=1e-9, atol=1e-10)


@EVERY_WAY
@pytest.mark.parametrize("name", AWKWARD)
def test_means_and_variances_are_those_of_the_printed_equations(name, observed_only, table_patterns):
    model, codes = awkward_input(name)
    summary, (log_likelihood, mean, variance) = expected(name, observed_only, True)
    assert np.ptp(mean) > 0.1
    pruner = Pruner(model, [summary], 2, observed_only=observed_only, table_patterns=table_patterns)
    result = pruner.run(codes)
    assert_close(result[0], log_likelihood)
    assert_close(result[1], mean)
    assert_close(2 * result[2] - result[1] ** 2, variance)


@EVERY_WAY
@pytest.mark.parametrize("name", [name for name in AWKWARD if "5000" not in name])
@pytest.mark.parametrize("order", [1, 3])
def test_two_sets_at_once_give_what_each_gives_alone(name, order, observed_only, table_patterns):
    model, codes = awkward_input(name)
    summaries, wanted = zip(*(expected(name, observed_only, whole) for whole in (False, True)), strict=True)
    pruner = Pruner(model, summaries, order, observed_only=observed_only, table_patterns=table_patterns)
    result = dict(zip(pruner.polynomials.monomials, pruner.run(codes), strict=True))
    for (first, second), (_, mean, variance) in zip(
        (((1, 0), (2, 0)), ((0, 1), (0, 2))), wanted, strict=True
    ):
        assert_close(result[first], mean)
        if order > 1:
            assert_close(2 * result[second] - mean**2, variance)


@pytest.mark.parametrize("observed_only", [False, True])
@pytest.mark.parametrize("name", SMALL)
def test_both_agree_with_enumeration(name, observed_only):
    model, codes = awkward_input(name)
    codes = codes[:, [0, 1, 2, 15, 22, 28, 34, 50]]
    sets = [some_branches(model.tree, seed) for seed in (1, 2)]
    in_a, in_b = (counted(model, codes, branches, observed_only) for branches in sets)
    columns = list(zip(codes.T, in_a.T, in_b.T, strict=True))
    likelihood, a, b, ab = np.transpose([enumerated_moments(model, *column) for column in columns])
    aa = np.array([enumerated_moments(model, column, one, one)[3] for column, one, _ in columns])
    assert_close(paper_moments(model, codes, in_a), [np.log(likelihood), a, aa - a**2])
    summaries = [substitution_count(model, branches) for branches in sets]
    for table_patterns in (0, TABLE_PATTERNS):
        pruner = Pruner(model, summaries, 2, observed_only=observed_only, table_patterns=table_patterns)
        assert_close(pruner.run(codes)[:5], [np.log(likelihood), a, b, aa / 2, ab])


def test_the_large_trees_would_underflow_without_rescaling():
    for name in ("ladder_5000", "balanced_5000"):
        assert np.exp(expected(name, False, True)[1][0].min()) == 0
