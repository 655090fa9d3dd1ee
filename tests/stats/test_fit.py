"""The fit's likelihood, its gradient and its maximum, against plain pruning and simulated truth."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import minimize
from scipy.special import logsumexp

from sphscan.errors import InputError
from sphscan.formats.newick import parse_newick
from sphscan.mapping.derivatives import DistinctColumns, pack_columns
from sphscan.mapping.simulate import simulate_columns
from sphscan.phylo.alphabet import MISSING
from sphscan.phylo.derived_trees import bifurcate
from sphscan.phylo.dna_models import gamma_rates, gtr
from sphscan.stats.fit import MAX_ALPHA, RATE_CLASSES, Evaluation, Likelihood, fit, maximize
from tests.support import random_tree

AWKWARD_TREES = [
    "(a:0.1,b:0.2);",
    "(a:0.1,b:0.2,c:0.3);",
    "((a:0.1,b:0.2,c:0.05,d:0.1)x:0.1,((e:0.2)y:0.1,f:0.3):0.02,g:0.4);",
    "(((a:0.1,(b:0.2,c:0.1):0.1):0.3):0.2);",
]


def true_model(tree, subst_mod="REV", n_categories=1):
    rates = np.array([1, 4, 0.6, 1.4, 3, 0.9])[list(RATE_CLASSES[subst_mod])]
    frequencies = {"JC69": [0.25] * 4, "SSREV": [0.3, 0.2, 0.2, 0.3]}.get(subst_mod, [0.35, 0.15, 0.2, 0.3])
    return gtr(tree, rates, frequencies, category_rates=gamma_rates(0.7, n_categories))


def with_gaps(model, n_columns, seed=0):
    rng = np.random.default_rng(seed)
    codes = simulate_columns(model, n_columns, rng)
    codes[rng.random(codes.shape) < rng.uniform(0, 0.6, n_columns)] = MISSING
    return codes


def columns_of(codes):
    return DistinctColumns(pack_columns(codes), len(codes))


def plain_log_likelihood(model, codes):
    tree, by_category = model.tree, []
    values, vectors = np.linalg.eig(model.rate_matrix)
    inverse = np.linalg.inv(vectors)
    for rate in model.category_rates:
        partials = dict(zip(tree.tips, np.vstack([np.eye(4), np.ones(4)])[codes], strict=True))
        logs = np.zeros(codes.shape[1])
        for node, parent in enumerate(tree.parents[:-1]):
            change = (vectors * np.expm1(values * rate * tree.lengths[node])) @ inverse
            message = partials.pop(node) @ (np.eye(4) + change.real).T
            product = partials.get(parent, 1) * message
            logs += np.log(product.max(axis=1))
            partials[parent] = product / product.max(axis=1, keepdims=True)
        by_category.append(logs + np.log(partials[tree.root] @ model.root_frequencies))
    return logsumexp(by_category, axis=0, b=model.category_weights[:, None]).sum()


def differences(function, point, variables, step):
    shifts = step * np.eye(len(point))[variables]
    return np.array([(function(point + shift) - function(point - shift)) / (2 * step) for shift in shifts])


def tip_distances(tree):
    below = np.array([(tree.leftmost_tips[n] <= tree.tips) & (tree.tips <= n) for n in range(tree.n_nodes)])
    return np.tensordot(tree.lengths, below[:, :, None] != below[:, None, :], axes=1)


@pytest.mark.parametrize("n_categories", [1, 4])
@pytest.mark.parametrize(
    ("subst_mod", "tree"),
    [
        *zip(RATE_CLASSES, map(parse_newick, AWKWARD_TREES), strict=True),
        *((name, random_tree(27, seed)) for seed, name in enumerate(RATE_CLASSES)),
    ],
)
def test_value_and_gradient(subst_mod, tree, n_categories):
    codes = with_gaps(true_model(tree), 300)
    likelihood = Likelihood(tree, columns_of(codes), subst_mod, n_categories, 1)
    point = likelihood.start()
    point += np.random.default_rng(1).normal(0, 0.01, len(point))
    value, gradient, curvature = likelihood.evaluate(point)
    assert value == pytest.approx(plain_log_likelihood(likelihood.model(point), codes), rel=1e-11)
    variables = np.unique(np.r_[0 : len(point) : 5, max(0, len(point) - 9) : len(point)])
    numeric = differences(lambda at: likelihood.evaluate(at).value, point, variables, 1e-6)
    assert np.abs(numeric).max() > 1
    np.testing.assert_allclose(gradient[variables], numeric, rtol=1e-5, atol=1e-4)
    assert (curvature > 0).all()


@pytest.mark.parametrize(("shape", "n_categories"), [("ladder", 1), ("balanced", 2)])
def test_thousands_of_tips_do_not_underflow(shape, n_categories):
    tree = random_tree(2000, shape=shape, mean_length=0.3)
    codes = with_gaps(true_model(tree), 40)
    likelihood = Likelihood(tree, columns_of(codes), "HKY85", n_categories, 1)
    point = likelihood.start()
    value, gradient, _ = likelihood.evaluate(point)
    assert value / 40 < np.log(np.finfo(float).tiny)
    assert value == pytest.approx(plain_log_likelihood(likelihood.model(point), codes), rel=1e-11)
    numeric = differences(lambda at: likelihood.evaluate(at).value, point, [0, 2000, -1], 1e-5)
    np.testing.assert_allclose(gradient[[0, 2000, -1]], numeric, rtol=1e-4, atol=1e-3)


@pytest.mark.parametrize("n_categories", [1, 4])
@pytest.mark.parametrize("subst_mod", RATE_CLASSES)
def test_recovers_simulated_parameters_within_sampling_error(subst_mod, n_categories):
    tree = random_tree(7, seed=3)
    lengths = tree.lengths + 0.02
    lengths[list(tree.children[-1])], lengths[-1] = 0.06, 0
    truth = true_model(replace(tree, lengths=lengths), subst_mod, n_categories)
    columns = columns_of(with_gaps(truth, 40_000, seed=n_categories))
    result = fit(tree.scaled(0), columns, subst_mod, n_categories)
    assert result.converged
    np.testing.assert_allclose(result.model.root_frequencies, truth.root_frequencies, atol=0.008)

    # Standard errors by the delta method, from the observed information at the maximum.
    likelihood = Likelihood(tree, columns, subst_mod, n_categories, 1)
    pairs = np.triu_indices(4, 1)

    def parameters(model):
        exchange = (model.rate_matrix / model.root_frequencies)[pairs]
        return np.r_[model.tree.lengths, np.log(exchange / exchange[0]), model.category_rates[0]]

    best = maximum_of(likelihood)
    everything = np.arange(len(best))
    information = -differences(lambda at: likelihood.evaluate(at).gradient, best, everything, 1e-5)
    slopes = differences(lambda at: parameters(likelihood.model(at)), best, everything, 1e-5)
    errors = np.sqrt(np.diag(slopes.T @ np.linalg.pinv(information, rcond=1e-7) @ slopes).clip(0))
    assert 0 < errors.max() < 0.06
    assert (np.abs(parameters(result.model) - parameters(truth)) <= 4 * errors + 1e-9).all()


def maximum_of(likelihood):
    """By full BFGS, which shares no code with the fit's optimiser."""
    start = likelihood.start()
    scale = np.sqrt(likelihood.evaluate(start).curvature)

    def loss(scaled):
        value, gradient, _ = likelihood.evaluate(scaled / scale)
        return -value, -gradient / scale

    return minimize(loss, start * scale, jac=True, method="BFGS", tol=1e-4).x / scale


def test_reaches_the_maximum_from_any_start_with_any_threads():
    tree = random_tree(20, seed=5)
    truth = true_model(tree, "REV", 2)
    codes = with_gaps(truth, 9000)
    columns = columns_of(codes)
    assert len(columns.tasks) > 2
    likelihood = Likelihood(tree, columns, "REV", 2, 1)
    highest = likelihood.evaluate(maximum_of(likelihood)).value
    fits = [fit(tree.scaled(scale), columns, "REV", 2) for scale in (1, 0, 1e-5, 10, 1e7)]
    assert [each.log_likelihood for each in fits] == pytest.approx([highest] * 5, abs=0.005)
    gain = highest - plain_log_likelihood(truth, codes)
    assert 0.001 < stats.chi2.sf(2 * gain, 37 + 5 + 3 + 1) < 0.999
    threaded = fit(tree, columns, "REV", 2, threads=3)
    assert threaded.log_likelihood == fits[0].log_likelihood
    assert (threaded.model.tree.lengths == fits[0].model.tree.lengths).all()


def test_the_optimiser_turns_back_where_the_function_has_no_value():
    def evaluate(point):
        with np.errstate(invalid="ignore"):
            # The curvature is far too low, so the first step goes past the edge at 0.1.
            return Evaluation(
                float(np.log(0.1 - point[0]) + 20 * point[0]), 20 - 1 / (0.1 - point), np.ones(1)
            )

    best = maximize(evaluate, np.zeros(1), 1e-8, 100)
    assert best.converged and best.point == pytest.approx([0.05], abs=1e-5)


def test_two_sequences_give_the_jukes_cantor_distance():
    codes = np.zeros((2, 1000), np.uint8)
    codes[1, :200] = 2
    lengths = fit(parse_newick("(a:1,b:0);"), columns_of(codes), "JC69").model.tree.lengths
    assert lengths[:2] == pytest.approx([-3 / 8 * np.log(1 - 4 / 3 * 0.2)] * 2, rel=1e-4)


@pytest.mark.parametrize("n_categories", [1, 4])
def test_estimates_at_their_bounds(n_categories):
    """Identical, unrelated and absent species, and no variation in rate."""
    tree = parse_newick("(((a:0.1,b:0):0.1,(c:0.1,absent:0.25):0.1):0.1,(d:0.1,noise:0.1):0.1);")
    rng = np.random.default_rng(2)
    codes = simulate_columns(true_model(tree), 5000, rng)
    codes[0], codes[3], codes[5] = codes[1], MISSING, rng.permutation(codes[5])
    result = fit(tree, columns_of(codes), "REV", n_categories)
    a, b, _, absent, _, noise = result.model.tree.lengths[tree.tips]
    assert result.converged
    assert 0 < a < 1e-6 and 0 < b < 1e-6 and noise > 2
    assert absent == pytest.approx(0.25)
    assert result.alpha is None or 3 < result.alpha <= MAX_ALPHA


def test_columns_that_never_vary_or_lack_a_base():
    result = fit(random_tree(5), columns_of(np.zeros((5, 100), np.uint8)), "REV", 4)
    assert result.converged
    assert result.model.tree.lengths.sum() < 1e-4
    assert result.model.root_frequencies.min() > 0


@pytest.mark.parametrize("text", AWKWARD_TREES)
def test_a_binary_tree_keeps_the_distances(text):
    tree = parse_newick(text)
    binary, added = bifurcate(tree)
    assert {len(children) for children in binary.children} == {0, 2}
    assert binary.tip_names == tree.tip_names
    assert not binary.lengths[added].any() and binary.lengths[~added].all()
    np.testing.assert_allclose(tip_distances(binary), tip_distances(tree))


def test_a_huge_polytomy_is_fitted_unless_the_data_split_it():
    tree = parse_newick("(" + ",".join(f"t{tip}:0.01" for tip in range(600)) + ");")
    codes = simulate_columns(true_model(tree, "JC69"), 300, np.random.default_rng(0))
    assert fit(tree, columns_of(codes), "JC69").model.tree.lengths.sum() == pytest.approx(6, rel=0.1)
    codes[:, 0] = np.arange(600) < 280
    with pytest.raises(InputError, match="600 children"):
        fit(tree, columns_of(codes), "JC69")
