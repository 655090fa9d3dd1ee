"""Alignments drawn from a model, and the spread of the posterior mean over them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sphscan.arrays import Floats
from sphscan.errors import UsageError
from sphscan.mapping.arguments import Seed, check_count, check_model, generator
from sphscan.mapping.columns import CodedColumns, Symbols, code_columns
from sphscan.mapping.cumulants import covariances
from sphscan.mapping.machines import plain_tip_partials
from sphscan.mapping.simulate import Simulator, simulate_columns
from sphscan.mapping.summaries import ALL_SUBSTITUTIONS, Count, Dwell, resolve
from sphscan.phylo.model import Model

_CELLS_AT_ONCE = 1 << 24
_MAX_SIMULATED_STATES = 255


@dataclass(frozen=True, eq=False)
class NullMoments:
    """How E(H | D) varies over complete columns D from the model. Each axis runs over the summaries.

    Attributes:
        mean: E[E(H | D)], which is E(H) and exact.
        covariance: Cov[E(H | D)], which is `prior_covariance` less `expected_posterior_covariance`.
        standard_error: The Monte Carlo error of each entry of both simulated covariances.
        prior_covariance: Cov(H), exact.
        expected_posterior_covariance: E[Cov(H | D)], simulated.

    Example:
        >>> model = sphscan.jc69(sphscan.parse_newick("((a:0.1,b:0.1)ab:0.2,c:0.3);"))
        >>> sphscan.null_moments(model, replicates=1000).prior_covariance.round(3).tolist()
        [[0.7]]
    """

    mean: Floats
    covariance: Floats
    standard_error: Floats
    prior_covariance: Floats
    expected_posterior_covariance: Floats


def null_moments(
    model: Model,
    *,
    of: Count | Dwell | Sequence[Count | Dwell] = ALL_SUBSTITUTIONS,
    replicates: int = 100_000,
    seed: Seed = 1,
    threads: int = 1,
) -> NullMoments:
    """The null moments of one column's posterior mean, by the laws of total variance and covariance.

    These are equations 38 to 40 of Dhar and Minin: only the expected posterior covariance is simulated.

    Args:
        model: The substitution model, with its tree.
        of: A summary, or several.
        replicates: The number of columns to simulate.
        seed: A number or a NumPy `Generator`.
        threads: The number of threads. The result does not depend on it.

    Returns:
        The mean and covariance of the posterior means, and the terms that they come from.

    Example:
        >>> model = sphscan.jc69(sphscan.parse_newick("((a:0.1,b:0.1)ab:0.2,c:0.3);"))
        >>> sphscan.null_moments(model).covariance.round(1).tolist()
        [[0.4]]
    """
    listed = of if isinstance(of, Sequence) and not isinstance(of, str) else [of]
    summaries = [resolve(model, wanted) for wanted in listed]
    if not summaries:
        raise UsageError("null moments need at least one summary.")
    _check_simulation(model, "replicates", replicates, 2)
    prior_means, prior = covariances(model, summaries, code_columns(model, None))
    simulator, rng = Simulator(model), generator(seed)
    step = max(_CELLS_AT_ONCE // max(model.tree.n_tips, 64), 1)
    partials = plain_tip_partials(model.n_states)
    batches = []
    for start in range(0, replicates, step):
        size = min(step, replicates - start)
        columns = CodedColumns(simulator.draw(size, rng), partials, range(size))
        batches.append(covariances(model, summaries, columns, threads)[1])
    posterior = np.concatenate(batches, axis=-1)
    expected = posterior.mean(axis=-1)
    return NullMoments(
        mean=prior_means[:, 0],
        covariance=prior[..., 0] - expected,
        standard_error=posterior.std(axis=-1, ddof=1) / np.sqrt(replicates),
        prior_covariance=prior[..., 0],
        expected_posterior_covariance=expected,
    )


def simulate_alignment(model: Model, n_columns: int, *, seed: Seed = 1) -> dict[str, str | list[str]]:
    """Draws independent, complete columns from a model.

    Args:
        model: The substitution model, with its tree.
        n_columns: The alignment's length.
        seed: A number or a NumPy `Generator`.

    Returns:
        A string for each tip, or a list if the states' names differ in length.

    Example:
        >>> model = sphscan.jc69(sphscan.parse_newick("((a:0.1,b:0.1)ab:0.2,c:0.3);"))
        >>> {tip: len(row) for tip, row in sphscan.simulate_alignment(model, 50).items()}
        {'a': 50, 'b': 50, 'c': 50}
    """
    _check_simulation(model, "columns", n_columns, 1)
    symbols = Symbols(model.states)
    codes = simulate_columns(model, n_columns, generator(seed))
    rows = (np.array(symbols.states, dtype=object)[row].tolist() for row in codes)
    return {
        tip: "".join(row) if symbols.width else row
        for tip, row in zip(model.tree.tip_names, rows, strict=True)
    }


def _check_simulation(model: Model, what: str, number: int, minimum: int) -> None:
    check_model(model)
    check_count(what, number, minimum)
    if model.n_states > _MAX_SIMULATED_STATES:
        raise UsageError(
            f"columns can be simulated for {_MAX_SIMULATED_STATES} states, not {model.n_states}."
        )
