import math

import numpy as np
import pytest

from sphscan.kernels.intervals import add_sixteens
from sphscan.stats import interval_sums


@pytest.mark.parametrize("seed", range(20))
def test_sums_are_right_and_each_covered_site_is_seen_once(seed, monkeypatch):
    monkeypatch.setattr(interval_sums, "_SITES_PER_BATCH", (64, 64))
    rng = np.random.default_rng(seed)
    codes = np.array(np.divmod(np.arange(1000), 256), np.uint8)
    firsts = rng.integers(900, size=seed)
    ends = firsts + rng.integers(1, 100, size=seed)
    seen = []

    def site_numbers(batch):
        seen.extend([256, 1] @ batch)
        return np.array([[256.0, 1]]) @ batch

    sites = [range(first, end) for first, end in zip(firsts, ends, strict=True)]
    assert interval_sums.add_up(site_numbers, 1, codes, firsts, ends)[0].tolist() == list(map(sum, sites))
    assert seen == sorted(set().union(*sites))


@pytest.mark.parametrize("seed", range(10))
def test_long_features_get_their_sums_even_beside_far_larger_terms(seed):
    rng = np.random.default_rng(seed)
    n_sites, offset = int(rng.choice([100, 3000, 40_000])), int(rng.integers(5000))
    terms = rng.random((5, n_sites))
    terms[:, : n_sites // 3] *= 1e12
    firsts, ends = np.sort(rng.integers(0, offset + n_sites + 999, (2, 40)), axis=0)
    sums = np.ones((5, 40))
    interval_sums.add_features(terms, offset, firsts, ends, sums)
    spans = zip((firsts - offset).clip(0), (ends - offset).clip(0), strict=True)
    expected = [[1 + math.fsum(row[first:end]) for row in terms] for first, end in spans]
    np.testing.assert_allclose(sums.T, expected, rtol=1e-13)


def test_sixteens_are_the_sums_of_their_sites():
    terms, sums = np.random.default_rng(0).normal(size=(3, 16 * 50 + 7)), np.empty((3, 50))
    add_sixteens(terms, sums)
    np.testing.assert_allclose(sums, terms[:, :800].reshape(3, 50, 16).sum(axis=2), rtol=0, atol=1e-14)
