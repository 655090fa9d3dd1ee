import numpy as np
import pytest
from scipy.stats import false_discovery_control

from sphscan.stats import fdr


def mixture(rng, n=20_000):
    return np.concatenate([-np.log10(rng.random(n)), rng.exponential(4, n // 10)])


AWKWARD = {
    "mixture": mixture,
    "neutral": lambda rng: -np.log10(rng.random(5000)),
    "ties": lambda rng: mixture(rng).round(1),
    "nulls": lambda rng: np.where(rng.random(22_000) < 0.4, np.nan, mixture(rng)),
    "underflow": lambda rng: np.append(mixture(rng, 100), [400, 1e30, np.inf, 0.0, -0.0]),
    "all significant": lambda rng: 50 + rng.random(100),
    # Every score is within rounding of its own threshold, so that no coarse bin settles the matter.
    "on the line": lambda rng: (
        -np.log10(0.05 * np.arange(1, 3001) / 3000) - rng.exponential(1e-6, 3000) + 1e-7
    ),
    "one": lambda rng: np.array([2.0]),
}


def scipy_q(scores):
    q = np.full(len(scores), np.nan)
    tested = ~np.isnan(scores)
    q[tested] = false_discovery_control(10.0 ** -scores[tested].astype(float))
    return q


@pytest.mark.parametrize("kept", [0, 10**6])
@pytest.mark.parametrize("rate", [1e-6, 0.01, 0.05, 0.5, 1.0])
@pytest.mark.parametrize("case", AWKWARD)
def test_calls_are_scipys(case, rate, kept, monkeypatch):
    monkeypatch.setattr(fdr, "_MAX_KEPT_CANDIDATES", kept)
    for seed in range(3):
        rng = np.random.default_rng(seed)
        scores = rng.permutation(AWKWARD[case](rng)).astype(np.float32)
        calls = fdr.find_calls(lambda scores=scores: np.array_split(scores, 7), rate)
        expected = scipy_q(scores) <= rate
        assert calls == {
            "tested": np.count_nonzero(~np.isnan(scores)),
            "significant": expected.sum(),
            "cutoff": scores[expected].min() if expected.any() else None,
        }


@pytest.mark.parametrize("case", AWKWARD)
def test_q_values_are_scipys(case):
    scores = AWKWARD[case](np.random.default_rng(1)).astype(np.float32)
    np.testing.assert_array_equal(fdr.q_values(scores), scipy_q(scores))


@pytest.mark.parametrize("batches", [[], [np.full(3, np.nan, dtype=np.float32)]])
def test_nothing_tested(batches):
    assert fdr.find_calls(lambda: batches, 0.05) == {"tested": 0, "significant": 0, "cutoff": None}
    assert all(np.isnan(fdr.q_values(batch)).all() for batch in batches)
