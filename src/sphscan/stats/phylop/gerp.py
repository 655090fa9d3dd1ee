"""phyloP's GERP score: the substitutions per site that selection rejected, from the likelihood-ratio fit."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Codes, Floats
from sphscan.phylo.alphabet import MISSING
from sphscan.phylo.branches import ALL_BRANCHES, BranchSet
from sphscan.phylo.model import Model
from sphscan.stats.phylop.lrt import LrtScorer
from sphscan.stats.scorer import ResultColumns, Scorer

_MIN_SPECIES = 3


def gerp_scorers(model: Model, branch_sets: Sequence[BranchSet] = ()) -> list[Scorer]:
    """GERP's one scorer. The settings refuse sets of branches for this method."""
    return [GerpScorer(model)]


class GerpScorer:
    """Gives the likelihood-ratio test's columns, `rejected_substitutions` and `neutral_rate`."""

    labels: tuple[str, ...] = (ALL_BRANCHES,)

    def __init__(self, model: Model) -> None:
        self._tree, self._lrt = model.tree, LrtScorer(model)
        self.n_terms = self._lrt.n_terms + 2

    def terms(self, codes: Codes) -> Floats:
        return np.vstack([*self._neutral_lengths(codes), self._lrt.terms(codes)])

    def of_sites(self, codes: Codes) -> ResultColumns:
        """The results of single columns, which need fewer scales than sums do."""
        terms = np.vstack([*self._neutral_lengths(codes), self._lrt.terms_of_sites(codes)])
        return self.results(terms)[ALL_BRANCHES]

    def _neutral_lengths(self, codes: Codes) -> tuple[NDArray[np.bool_], Floats]:
        """Which columns have enough species, and the length of their tree."""
        tree = self._tree
        has_data = np.zeros((tree.n_nodes, codes.shape[1]), dtype=bool)
        has_data[tree.tips] = codes < MISSING
        enough = np.count_nonzero(has_data, axis=0) >= _MIN_SPECIES
        # Unlike the observed branches, these run all the way up to the root.
        neutral_length = np.zeros(codes.shape[1])
        for node in range(tree.root):
            has_data[tree.parents[node]] |= has_data[node]
            neutral_length += tree.lengths[node] * has_data[node]
        return enough, neutral_length * enough

    def results(self, sums: Floats) -> dict[str, ResultColumns]:
        n_sites, neutral_length = sums[:2]
        columns = self._lrt.results(sums[2:])[ALL_BRANCHES]
        neutral_rate = neutral_length / n_sites.clip(1)
        rejected = np.where(n_sites > 0, neutral_rate * (1 - columns["rho"]), 0)
        return {ALL_BRANCHES: {**columns, "rejected_substitutions": rejected, "neutral_rate": neutral_rate}}


def bounded_rejected_substitutions(columns: ResultColumns) -> Floats:
    """With the floor of GERP++'s published scores. Without it, one saturated site would ruin any mean."""
    return np.maximum(columns["rejected_substitutions"], -2 * columns["neutral_rate"])
