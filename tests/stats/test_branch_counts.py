"""The pass up and down the tree, against one pruning for each branch."""

from dataclasses import replace

import numpy as np
import pytest

from sphscan import read_model
from sphscan.mapping.pruner import Pruner
from sphscan.mapping.series import Summary, substitution_count
from sphscan.mapping.simulate import simulate_columns
from sphscan.stats.branch_counts import BranchCounter, BranchCounts
from sphscan.stats.observed_counts import ObservedCounts
from tests.mapping.awkward import AWKWARD, awkward_input
from tests.results import EXAMPLE_MODEL

DNA_INPUTS = [name for name in AWKWARD if "state" not in name]


def pruned(model, summary, codes):
    return Pruner(model, [summary], 1, observed_only=True, table_patterns=0).run(codes)[1]


@pytest.mark.parametrize("name", DNA_INPUTS)
def test_each_part_and_summary_has_the_mean_that_pruning_gives(name):
    model, codes = awkward_input(name)
    rng, n_nodes = np.random.default_rng(1), model.tree.n_nodes
    parts = np.arange(n_nodes) if n_nodes < 12 else rng.integers(3, size=n_nodes)
    mixed = Summary(rng.random(n_nodes) < 0.6, rng.random((4, 4)), rng.random(4))
    rows = BranchCounts(model, parts, [mixed])(codes)
    observed, expected = np.split(rows[:-1], 2)
    for part, row in enumerate(observed):
        wanted = pruned(model, substitution_count(model, parts == part), codes)
        np.testing.assert_allclose(row, wanted, rtol=1e-8, atol=1e-14)
    np.testing.assert_allclose(rows[-1], pruned(model, mixed, codes), rtol=1e-8, atol=1e-14)
    np.testing.assert_allclose(expected.sum(axis=0), ObservedCounts(model)(codes).expected, rtol=1e-8)
    assert observed[:, :10].sum() > 0 and not rows[:, 68:].any()


def test_a_category_of_invariant_sites():
    model, codes = awkward_input("five_tips")
    model = replace(model, category_rates=[0, 1.5], category_weights=[0.3, 0.7])
    observed, expected = BranchCounts(model, np.zeros(model.tree.n_nodes, int))(codes)
    counts = ObservedCounts(model)(codes)
    np.testing.assert_allclose([observed, expected], [counts.mean, counts.expected], atol=1e-9)


def test_each_interval_has_its_excess_over_its_own_rate():
    model, rng, rates = read_model(EXAMPLE_MODEL), np.random.default_rng(0), np.array([0.7, 1.4, 1.4, 2.9])
    is_dog = np.array(model.tree.node_names) == "dog"
    factors = [0.7, 1.4, np.where(is_dog, 5, 1.4), 2.9]
    intervals = [simulate_columns(model.scaled(factor), 20_000, rng) for factor in factors]

    def add_up(counts, _, rows):
        return np.column_stack([counts.total(intervals[row]) for row in rows])

    found = BranchCounter(model, np.ones(len(is_dog), bool)).excess_at_rates(add_up, rates)
    for column, (codes, rate) in enumerate(zip(intervals, rates, strict=True)):
        observed, expected = np.split(
            BranchCounts(model.scaled(rate), np.arange(len(is_dog))).total(codes), 2
        )
        np.testing.assert_allclose(found.expected[:, column], expected, rtol=1e-6)
        np.testing.assert_allclose(found.observed[:, column], observed, rtol=0.04)
    assert (np.abs(found.excess.sum(axis=0) / found.expected.sum(axis=0))[[0, 1, 3]] < 0.02).all()
    top = found.top_branches()
    assert top["top_branch"][2] == "dog" and top["top_branch_share"][2] > 0.7
