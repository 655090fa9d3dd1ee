import numpy as np
import pytest

from sphscan.kernels.regression import GROUP, predict
from sphscan.kernels.simd import aligned_zeros


@pytest.mark.parametrize("n_results", [1, 2, 7])
def test_predictions_are_a_matrix_product_within_each_results_own_bounds(n_results):
    rng = np.random.default_rng(n_results)
    coefficients, features = rng.normal(size=(n_results, 11)), rng.normal(size=(11, 4 * GROUP)).astype("f4")
    bounds = rng.uniform(0.5, 3, (2, n_results)) * [[-1], [1]]
    found = np.empty((n_results, 4 * GROUP))
    predict(coefficients, bounds, features, aligned_zeros((11, GROUP)), found)
    expected = (coefficients @ features).clip(*bounds[..., None])
    assert (expected == bounds[..., None]).any(axis=2).all()
    np.testing.assert_allclose(found, expected, atol=1e-12)
