import numpy as np
import pytest
from scipy.linalg import expm
from scipy.special import logsumexp
from scipy.stats import poisson

from sphscan.errors import InputError
from sphscan.formats.newick import parse_newick
from sphscan.formats.trees.mod import read_model
from sphscan.mapping.count_distribution import log_count_distribution, prior_distribution
from sphscan.mapping.pruner import Pruner
from sphscan.mapping.series import Summary, substitution_count
from sphscan.phylo.model import Model
from tests.support import random_tree, shared

JUKES_CANTOR = (np.ones((4, 4)) - 4 * np.eye(4)) / 3


def generating_function(model, summaries, points):
    """E(prod(points ** counts)), by plain pruning with scipy's matrix exponential."""
    tree, total = model.tree, 0
    for rate, weight in zip(model.category_rates, model.category_weights, strict=True):
        partials = np.ones((tree.n_nodes, model.n_states), complex)
        for node in range(tree.root):
            marks = np.ones_like(model.rate_matrix, complex)
            for summary, point in zip(summaries, points, strict=True):
                marks *= point ** (summary.substitutions * summary.branches[node])
            np.fill_diagonal(marks, 1)
            step = expm(model.rate_matrix * marks * rate * tree.lengths[node])
            partials[tree.parents[node]] *= step @ partials[node]
        total += weight * model.root_frequencies @ partials[tree.root]
    return total


@pytest.mark.parametrize("n_states", [2, 4, 7])
def test_any_chain_labels_and_overlapping_sets_match_the_generating_function(n_states):
    rng = np.random.default_rng(n_states)
    rates = rng.exponential(1 / n_states, (n_states, n_states)) * (1 - np.eye(n_states))
    tree = parse_newick("((a:0.3,b:1e-9,c:0.5):0.2,((d:0.1,e:0):0.4,f:2):0.1,g:0.7);")
    model = Model(
        tree,
        rates - np.diag(rates.sum(axis=1)),
        root_frequencies=rng.dirichlet(np.ones(n_states)),
        category_rates=[0, 0.5, 2],
        category_weights=[0.2, 0.5, 0.3],
    )
    summaries = [
        Summary(rng.random(tree.n_nodes) < 0.7, 1.0 * (rng.random(rates.shape) < 0.8), np.zeros(n_states))
        for _ in range(2)
    ]
    joint = prior_distribution(model, summaries)
    assert min(joint.shape) > 5
    for points in [(1, 1), (0.3, 0.9), (1.2, 0), (np.exp(1j), np.exp(-2j))]:
        value = np.polynomial.polynomial.polyval2d(*points, joint)
        assert value == pytest.approx(generating_function(model, summaries, points), abs=1e-12)
    assert prior_distribution(model, summaries[1:]) == pytest.approx(joint.sum(axis=0), abs=1e-14)


@pytest.mark.parametrize(
    ("n_tips", "mean_length", "max_count"), [(2, 1e-9, 60), (3, 300, 3000), (40, 0.1, 900)]
)
def test_jukes_cantor_counts_are_poisson_far_beyond_the_range_of_doubles(n_tips, mean_length, max_count):
    model = Model(random_tree(n_tips, mean_length=mean_length), JUKES_CANTOR)
    expected = poisson.logpmf(np.arange(max_count + 1), model.tree.lengths.sum())
    assert expected.min() < -800
    found = log_count_distribution(model, [substitution_count(model)], [max_count])
    assert found == pytest.approx(expected, abs=1e-8)


def test_the_447_way_model_has_the_recursions_moments():
    model = read_model(shared("data/models/zoonomia_447way.mod"))
    summary = substitution_count(model)
    chances = prior_distribution(model, [summary])
    _, mean, half_square = Pruner(model, [summary], 2).run(np.full((model.tree.n_tips, 1), 4, np.uint8))[:, 0]
    counts = np.arange(len(chances))
    assert [chances @ counts**power for power in range(3)] == pytest.approx([1, mean, 2 * half_square], 1e-10)
    # Multiplying by 8 to the count weights the distribution at eight times its mean.
    far = log_count_distribution(model, [summary], [500])
    tilted = logsumexp(far + np.arange(501) * np.log(8))
    assert tilted == pytest.approx(np.log(generating_function(model, [summary], [8]).real), abs=1e-8)


def test_an_empty_set_counts_nothing_and_dwelling_times_are_refused():
    model = Model(random_tree(4), JUKES_CANTOR)
    nowhere = substitution_count(model, np.zeros(model.tree.n_nodes, bool))
    assert prior_distribution(model, [nowhere]) == pytest.approx([1])
    with pytest.raises(InputError, match="dwelling"):
        prior_distribution(model, [Summary(~nowhere.branches, np.zeros((4, 4)), np.ones(4))])
