from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from sphscan.formats.trees.mod import read_model
from sphscan.mapping.pruner import Pruner
from sphscan.mapping.series import substitution_count
from sphscan.mapping.simulate import simulate_columns
from sphscan.phylo.branches import subtree_mask
from sphscan.phylo.dna_models import gamma_rates, hky85
from sphscan.stats.gaps import BinaryTree, GapPatterns
from sphscan.stats.grid import Grid
from sphscan.stats.null.fit import fit_null
from sphscan.stats.null.model import NullDesign
from sphscan.stats.null.simulation import joint_orders, simulate_cumulants
from sphscan.stats.sph.scorers import fit_nulls
from sphscan.stats.sph.subtree import interpolate_null, subtree_design
from tests.support import DATA, random_tree, shared

SMALL = hky85(random_tree(6, seed=5, mean_length=0.15), 3, [0.3, 0.2, 0.2, 0.3])
MODELS = {
    "plain": SMALL,
    "gamma": replace(SMALL, category_rates=gamma_rates(0.5), category_weights=None),
    "root off equilibrium": replace(SMALL, root_frequencies=[0.05, 0.7, 0.05, 0.2]),
    "substitutions are rare": SMALL.scaled(1e-4),
    "saturated": SMALL.scaled(15),
}


def exact_cumulants(design, present):
    """Means, then central moments, by summing over every possible column."""
    codes = np.array(list(product(*[range(4) if seen else [4] for seen in present])), np.uint8).T
    counts = [substitution_count(design.model, part) for part in design.parts]
    log_likelihood, *statistics = Pruner(design.model, counts, observed_only=True).run(codes)
    means = np.array(statistics) @ np.exp(log_likelihood)
    deviations = np.array(statistics).T - means
    moments = [
        np.exp(log_likelihood) @ (deviations**order).prod(axis=1) for order in joint_orders(len(counts))
    ]
    return means, np.array(moments)


def fitted_cumulants(null, present):
    patterns = GapPatterns(BinaryTree(null.design.model.tree), np.where(present, 0, 4)[:, None])
    return np.split(null.cumulants(patterns)[:, 0, 0], [len(null.design.parts)])


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("names", [None, ["t0"]])
def test_common_patterns_match_enumeration(name, names):
    model = MODELS[name]
    design = NullDesign(model, names and subtree_mask(model.tree, names), np.ones(1))
    common = np.array([[1, 1, 1, 1, 1, 1], [1, 0, 1, 1, 0, 1]], dtype=bool)
    null = fit_null(design, np.tile(common.T, 50), seed=1)
    for present in common:
        for fitted, exact in zip(
            fitted_cumulants(null, present), exact_cumulants(design, present), strict=True
        ):
            np.testing.assert_allclose(fitted, exact, rtol=1e-8)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("names", [None, ["t0"]])
def test_simulated_cumulants_match_enumeration(name, names):
    model = MODELS[name]
    design = NullDesign(model, names and subtree_mask(model.tree, names), np.ones(1))
    # Many copies of a pattern, each with too few units to list its columns.
    for present, copies, units in (([1, 1, 1, 1, 1, 1], 32, 16), ([1, 0, 1, 1, 1, 1], 128, 4)):
        patterns = np.tile(np.array(present, bool)[:, None], copies)
        estimates = simulate_cumulants(model, design.parts, patterns, np.full(copies, units), [1], 1)
        assert estimates.variance_errors.all()
        moments, (means, exact) = estimates.cumulants.mean(axis=1), exact_cumulants(design, present)
        orders = np.array(joint_orders(len(means)))
        spreads = np.sqrt(exact[[0, 2][: len(means)]])
        # The Monte Carlo error of a standardised moment, from 65,000 columns, is about 0.01.
        assert (np.abs(moments - exact) < 0.03 * np.abs(exact) + 0.04 * (spreads**orders).prod(axis=1)).all()
        np.testing.assert_allclose(moments[0], exact[0], rtol=0.03)


def test_patterns_that_were_not_sampled_get_a_sound_variance():
    model, rng = read_model(DATA / "tips12" / "model.mod"), np.random.default_rng(6)
    null = fit_nulls(model, sample=rng.random((12, 4000)) < 0.8)["all"]
    assert null.diagnostics["held_out_error_95"] < 0.05
    for size in (2, 2, 3, 4, 5, 6):
        present = rng.permutation(12) < size
        variance = exact_cumulants(null.design, present)[1][0]
        assert fitted_cumulants(null, present)[1][0] == pytest.approx(variance, rel=0.1)


def test_a_subtree_null_is_interpolated_well_into_saturation():
    inside, present = subtree_mask(SMALL.tree, ["t0"]), np.ones(6, dtype=bool)
    grid, between = Grid(subtree_design(SMALL, inside).scales), np.array([0.007, 0.3, 1.4, 2.8, 5.6])

    def exact(scales):
        designs = [NullDesign(SMALL.scaled(scale), inside, np.ones(1)) for scale in scales]
        return np.transpose([np.concatenate(exact_cumulants(design, present)) for design in designs])

    per_rho = np.repeat((exact(grid.scales) / grid.scales)[..., None], len(between), axis=2)
    found, wanted = interpolate_null(grid, grid.near(per_rho, between), between), exact(between)
    np.testing.assert_allclose(found[:2], wanted[:2], rtol=1e-10)
    errors = np.abs(found - wanted)[2:5] / np.sqrt(wanted[[2, 2, 4]] * wanted[[2, 4, 4]])
    # At the last scale, a curve through the variances themselves is off by 13%.
    assert (errors < [1e-3, 1e-3, 0.01, 0.01, 0.03]).all()


def test_the_seed_decides_the_null_and_threads_do_not():
    sample = np.random.default_rng(7).random((6, 500)) < 0.7
    one, two, other = (
        fit_nulls(SMALL, sample=sample, seed=seed, threads=threads)["all"].coefficients
        for seed, threads in ((1, 1), (1, 3), (2, 1))
    )
    assert (one == two).all() and (one != other).any()


def test_the_papers_model_has_its_expected_posterior_variance():
    found = fit_nulls(read_model(shared("data/models/encode_36way.mod")))["all"].diagnostics
    assert found["prior_variance"] == pytest.approx(6.1868, abs=1e-4)
    assert 0 < found["standard_error"] < 0.002
    assert found["expected_posterior_variance"] == pytest.approx(1.781, abs=0.002)


@pytest.mark.parametrize("name", MODELS)
def test_simulated_columns_have_the_models_probabilities(name):
    model, n_columns = MODELS[name], 400_000
    codes = simulate_columns(model, n_columns, np.random.default_rng(8))
    seen = np.bincount(np.ravel_multi_index(tuple(codes), (4,) * 6), minlength=4**6)
    expected = n_columns * np.exp(Pruner(model).run(np.indices((4,) * 6, np.uint8).reshape(6, -1))[0])
    rare = expected < 10
    seen, expected = (np.append(counts[~rare], counts[rare].sum() + 1e-9) for counts in (seen, expected))
    assert ((seen - expected) ** 2 / expected).sum() < len(seen) + 4 * np.sqrt(2 * len(seen))
