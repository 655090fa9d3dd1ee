from dataclasses import replace

import numpy as np
import pytest

from sphscan.kernels.node_steps import GENERAL
from sphscan.mapping import machines, pruner
from sphscan.mapping.series import substitution_count
from sphscan.mapping.simulate import simulate_columns
from tests.mapping.awkward import dna
from tests.support import random_tree


def no_shortcuts(tree, program, series, polynomials):
    return np.ones((len(program), len(series)), np.uint8), np.full(len(program), GENERAL)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("seed", range(12))
def test_leaving_arithmetic_out_changes_nothing(seed, order, monkeypatch):
    rng, tree = np.random.default_rng(seed), random_tree(40, seed)
    is_resolved = rng.random(tree.n_nodes) < 0.6
    is_resolved[tree.tips] = True
    model = dna(replace(tree, lengths=tree.lengths * is_resolved))
    nodes, ancestor = np.arange(tree.n_nodes), rng.integers(tree.n_nodes // 2, tree.n_nodes)
    clade = (nodes >= tree.leftmost_tips[ancestor]) & (nodes <= ancestor)
    scattered = rng.random(tree.n_nodes) < 0.05
    codes = np.maximum(simulate_columns(model, 100, rng), 4 * (rng.random((40, 100)) < 0.3), dtype=np.int64)

    def expansions():
        for masks in [(None, clade), (clade, ~clade), (scattered, clade), (None, scattered)]:
            counts = [substitution_count(model, mask) for mask in masks]
            yield pruner.Pruner(model, counts, order, observed_only=bool(seed % 2)).run(codes)

    short = list(expansions())
    monkeypatch.setattr(machines, "find_shortcuts", no_shortcuts)
    monkeypatch.setattr(pruner, "has_fast_paths", lambda polynomials, n_states: False)
    np.testing.assert_allclose(short, list(expansions()), rtol=1e-12, atol=0)
