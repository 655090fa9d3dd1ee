"""How many more substitutions each branch has in some columns than it should. A lack is negative."""

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Codes, Floats
from sphscan.phylo.model import Model
from sphscan.stats.branch_counts import BranchCounts

_RATE_STEPS = 3
_LEAST_RATE = 1e-3


def excess_at_rate(model: Model, codes: Codes, rate: float) -> Floats:
    observed, expected = _counts(model, codes, rate)
    return observed - expected


def excess_over_the_rest(model: Model, codes: Codes, inside: NDArray[np.bool_]) -> Floats:
    """At the rate that the branches outside a lineage have in these columns."""
    rate = 1.0
    for _ in range(_RATE_STEPS):
        observed, expected = _counts(model, codes, rate)
        factor = observed[~inside].sum() / expected[~inside].sum() if expected[~inside].any() else 1
        rate = max(rate * factor, _LEAST_RATE)
    return observed - expected * factor


def _counts(model: Model, codes: Codes, rate: float) -> list[Floats]:
    return np.split(BranchCounts(model.scaled(rate), np.arange(model.tree.n_nodes)).total(codes), 2)
