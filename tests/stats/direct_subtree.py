"""A reference implementation of one window's subtree tests: an optimiser, no grid, regression or weights."""

import numpy as np
from scipy.optimize import minimize_scalar

from sphscan.mapping.pruner import Pruner
from sphscan.mapping.series import substitution_count
from sphscan.mapping.simulate import simulate_columns
from sphscan.phylo.alphabet import MISSING


def best_rho(model, codes):
    def cost(log_rho):
        return -Pruner(model.scaled(np.exp(log_rho)), table_patterns=0).run(codes)[0].sum()

    return np.exp(minimize_scalar(cost, bounds=(-14, 5), options={"xatol": 1e-6}).x)


def _moments(pruner, codes):
    _, sub, total, half_sub, product, half_total = pruner.run(codes)
    return np.array([sub, total]), np.array(
        [2 * half_sub - sub**2, product - sub * total, 2 * half_total - total**2]
    )


def direct_test(model, inside, codes, n_simulated, rng):
    """rho, T_sub, E(T_sub), and z of the marginal test, of U, and of the paper's ratio."""
    rho = best_rho(model, codes)
    null = model.scaled(rho)
    counts = [substitution_count(null, inside), substitution_count(null)]
    posterior = Pruner(null, counts, 2, observed_only=True)
    prior = Pruner(null, counts, 2, observed_only=True, tip_partials=np.ones((5, 4)), table_patterns=0)
    sub, total = _moments(posterior, codes)[0].sum(axis=1)
    prior_means, prior_covariances = (values.sum(axis=1) for values in _moments(prior, codes))
    repeats = -(-n_simulated // codes.shape[1])
    simulated = simulate_columns(null, repeats * codes.shape[1], rng)
    simulated[np.tile(codes == MISSING, repeats)] = MISSING
    # Equations 38 to 40.
    var_sub, covariance, var_all = prior_covariances - _moments(posterior, simulated)[1].sum(axis=1) / repeats
    mean_sub, mean_all = prior_means
    share, slope = mean_sub / mean_all, covariance / var_all
    ratio_variance = (var_sub - 2 * share * covariance + share**2 * var_all) / mean_all**2
    return {
        "rho": rho,
        "observed": sub,
        "expected": mean_sub,
        "marginal_z": (sub - mean_sub) / np.sqrt(var_sub),
        "residual_z": (sub - mean_sub - slope * (total - mean_all)) / np.sqrt(var_sub - slope * covariance),
        "ratio_z": (sub / total - share) / np.sqrt(ratio_variance),
    }
