from dataclasses import replace

import numpy as np
import pytest

from sphscan.mapping.lane_pruner import LanePruner, allows_singles
from sphscan.mapping.pruner import Pruner
from sphscan.mapping.series import efficient_score, substitution_count
from tests.mapping.awkward import AWKWARD, awkward_input, dna
from tests.support import random_tree

DNA_INPUTS = [name for name in AWKWARD if "state" not in name and "5000" not in name]
SCALES = np.array([1e-6, 1e-3, 0.02, 0.1, 0.5, 1, 2, 5, 30, 400, 8000])


def one_by_one(models, pair, codes):
    return np.array([Pruner(each, pair, observed_only=True, table_patterns=0).run(codes) for each in models])


def precisions(pruner):
    return {machines[0].tables.dtype.name for _, machines in pruner._groups}


@pytest.mark.parametrize(("singles", "error"), [(False, 1e-11), (True, 2e-5)])
@pytest.mark.parametrize("name", DNA_INPUTS)
def test_each_lane_has_its_own_models_results(name, singles, error):
    model, codes = awkward_input(name)
    rng = np.random.default_rng(1)
    # Columns that are all but impossible when slow.
    codes = np.hstack([codes, rng.integers(4, size=(len(codes), 30), dtype=np.uint8)])
    some = rng.random(model.tree.n_nodes) < 0.4
    models = list(map(model.scaled, SCALES))
    for pair in [(), (substitution_count(model), substitution_count(model, some))]:
        found = LanePruner(models, pair, singles=singles, table_tips=3 + singles).run(codes)
        np.testing.assert_allclose(found, one_by_one(models, pair, codes), rtol=error, atol=error)


@pytest.mark.parametrize("seed", range(6))
def test_single_precision_never_underflows(seed):
    rng, tree = (
        np.random.default_rng(seed),
        random_tree(120, seed, ["random", "ladder", "balanced"][seed % 3]),
    )
    model = dna(replace(tree, lengths=10 ** rng.uniform(-4, 0, tree.n_nodes)))
    # Random letters, and runs of one letter that a later run overturns.
    runs = (np.arange(120)[:, None] // rng.integers(1, 40, 60) + rng.integers(4, size=60)) % 4
    codes = np.hstack([rng.integers(5, size=(120, 60)), runs]).astype(np.uint8)
    models = [model.scaled(scale) for scale in 10.0 ** np.linspace(-7, 2, 20)]
    pruner = LanePruner(models, singles=True, table_tips=2 + seed // 2)
    assert precisions(pruner) == {"float32"}
    np.testing.assert_allclose(pruner.run(codes), one_by_one(models, (), codes), rtol=0, atol=3e-5)


def test_a_short_tree_keeps_double_precision():
    model = dna(random_tree(12, mean_length=0.2))
    assert allows_singles(model) and not allows_singles(model.scaled(0.01))


@pytest.mark.parametrize("name", ["polytomies", "small_gamma", "gamma", "tips60", "uneven_ladders"])
def test_the_efficient_score_is_the_slope_of_the_log_likelihood(name):
    model, codes = awkward_input(name)
    codes, count = codes[:, :10] if name == "uneven_ladders" else codes, substitution_count(model)
    for chosen in (None, np.arange(model.tree.n_nodes) % 3 == 0):
        slower, faster = (
            Pruner(model.scaled(np.exp(step * (1 if chosen is None else chosen)))).run(codes)[0]
            for step in (-1e-5, 1e-5)
        )
        *others, score = Pruner(
            model, [count], 2, also_mean_of=efficient_score(model, chosen), observed_only=True
        ).run(codes)
        np.testing.assert_allclose(score, (faster - slower) / 2e-5, atol=1e-7)
        np.testing.assert_allclose(
            others, Pruner(model, [count], 2, observed_only=True).run(codes), rtol=1e-12
        )
