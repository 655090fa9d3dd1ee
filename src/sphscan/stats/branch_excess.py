"""How many more substitutions each branch has in some columns than it should. A lack is negative."""

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Codes, Floats
from sphscan.phylo.model import Model
from sphscan.stats.branch_counts import BranchCounts

_RATE_STEPS, _SAMPLE_COLUMNS = 2, 256
_LEAST_RATE = 1e-3


def excess_at_rate(model: Model, codes: Codes, rate: float) -> Floats:
    observed, expected = _counts(model, codes, rate)
    return observed - expected


def excess_over_the_rest(model: Model, codes: Codes, inside: NDArray[np.bool_]) -> Floats:
    """At the rate that the branches outside a lineage have in these columns."""

    def misfit(observed: Floats, expected: Floats) -> float:
        return observed[~inside].sum() / expected[~inside].sum() if expected[~inside].any() else 1

    # The step is no multiple of 3, which would keep to one place in the codons.
    sample, rate = np.ascontiguousarray(codes[:, :: 1 + 3 * (codes.shape[1] // (3 * _SAMPLE_COLUMNS))]), 1.0
    for _ in range(_RATE_STEPS):
        rate = max(rate * misfit(*_counts(model, sample, rate)), _LEAST_RATE)
    observed, expected = _counts(model, codes, rate)
    return observed - expected * misfit(observed, expected)


def _counts(model: Model, codes: Codes, rate: float) -> list[Floats]:
    return np.split(BranchCounts(model.scaled(rate), np.arange(model.tree.n_nodes)).total(codes), 2)
