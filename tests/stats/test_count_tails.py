import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import binom, poisson

from sphscan.mapping.count_distribution import log_count_distribution
from sphscan.mapping.series import substitution_count
from sphscan.phylo.model import Model
from sphscan.stats.phylop.count_tails import CountSum
from tests.support import random_tree

JUKES_CANTOR = (np.ones((4, 4)) - 4 * np.eye(4)) / 3
UNEVEN = np.array(
    [[-0.5, 0.1, 0.3, 0.1], [0.2, -1.8, 0.2, 1.4], [1.2, 0.1, -1.5, 0.2], [0.1, 0.4, 0.1, -0.6]]
)


def parts(model):
    inside = np.arange(model.tree.n_nodes) % 3 == 0
    return inside, ~inside


def conditional_tails(model, n_sites, inside, total):
    """Both tails at each of `inside`, given their `total`."""
    lengths, totals = np.full(len(inside), n_sites), np.full(len(inside), total)
    whole = CountSum(model, [np.ones(model.tree.n_nodes, bool)]).log_mass(lengths, totals[None])
    both = CountSum(model, parts(model))
    return [
        both.log_tail(lengths, np.array([inside, total - inside]), upper, whole) for upper in (False, True)
    ]


def assert_tails(found, log_masses, at):
    lower, upper = np.logaddexp.accumulate(log_masses), np.logaddexp.accumulate(log_masses[::-1])[::-1]
    assert found[0] == pytest.approx(lower[at], rel=1e-6, abs=1e-6)
    assert found[1] == pytest.approx(upper[at], rel=1e-6, abs=1e-6)


@pytest.mark.parametrize(
    ("n_sites", "mean_length"), [(1, 0.001), (1, 0.8), (30, 0.001), (30, 0.3), (10**6, 0.02)]
)
def test_jukes_cantor_has_poisson_and_binomial_tails_at_any_length(n_sites, mean_length):
    model = Model(random_tree(6, mean_length=mean_length), JUKES_CANTOR)
    mean = n_sites * model.tree.lengths.sum()
    share = model.tree.lengths[parts(model)[0]].sum() / model.tree.lengths.sum()
    counts = np.unique(
        np.r_[0:4, np.linspace(0, 4 * mean + 30, 12), mean + np.arange(3) * mean**0.5].astype(int)
    )
    total = CountSum(model, [np.ones(model.tree.n_nodes, bool)])
    found = [total.log_tail(np.full(len(counts), n_sites), counts[None], upper) for upper in (False, True)]
    assert_tails(found, poisson.logpmf(np.arange(2 * counts[-1] + 50), mean), counts)
    assert np.min(found) < -40

    for n in (0, 1, int(mean) + 5, int(3 * mean) + 20):
        inside = np.unique(np.r_[np.linspace(0, n, 7), share * n].astype(int))
        assert_tails(
            conditional_tails(model, n_sites, inside, n), binom.logpmf(np.arange(n + 1), n, share), inside
        )


@pytest.mark.parametrize("rates", [[1], [0.03, 0.25, 0.8, 2.9]])
def test_any_model_matches_direct_convolution(rates):
    model = Model(random_tree(8, mean_length=0.1), UNEVEN, category_rates=rates)
    size = 22
    site = np.exp(
        log_count_distribution(model, [substitution_count(model, p) for p in parts(model)], [size] * 2)
    )
    sums = site
    for n_sites in (1, 2, 3):
        for total in (2, 9, size):
            inside = np.arange(total + 1)
            line = np.log(sums[inside, total - inside])
            assert_tails(conditional_tails(model, n_sites, inside, total), line - logsumexp(line), inside)
        previous, sums = sums, np.zeros_like(site)
        for (row, column), chance in np.ndenumerate(site):
            sums[row:, column:] += chance * previous[: size + 1 - row, : size + 1 - column]
