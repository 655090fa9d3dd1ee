"""phyloP's likelihood-ratio test of one free scale for the whole tree."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Floats
from sphscan.mapping.lane_pruner import LanePruner
from sphscan.phylo.branches import ALL_BRANCHES, BranchSet
from sphscan.phylo.model import Model
from sphscan.stats.lrt_grid import LikelihoodGrid, make_relative, score_gain
from sphscan.stats.lrt_subtree import SubtreeLrtScorer
from sphscan.stats.observed_counts import ObservedCounts
from sphscan.stats.scorer import ResultColumns, Scorer

# Logs of the scales. A single site can peak anywhere, while long features need the most accuracy near 1.
_SLOWER = (-7, -5.2, -4, -3.1, -2.35, -1.7, -1.15, -0.72, -0.4, -0.17)
_FASTER = (0.17, 0.4, 0.7, 1.05, 1.45, 1.85, 2.3, 2.8, 3.4, 4.05, 4.75, 5.5, 6.3, 7.2, 8.1, 9)


def lrt_scorers(model: Model, branch_sets: Sequence[BranchSet] = ()) -> list[Scorer]:
    return [LrtScorer(model), *(SubtreeLrtScorer(model, chosen) for chosen in branch_sets)]


class LrtScorer:
    """The terms are the moments on the observed branches, then the log-likelihood ratio at each scale."""

    labels: tuple[str, ...] = (ALL_BRANCHES,)

    def __init__(self, model: Model) -> None:
        self._grid = LikelihoodGrid([*_SLOWER, 0, *_FASTER])
        self.n_terms = 3 + len(self._grid)
        self._counts = ObservedCounts(model)
        self._neutral = self._grid.scales.tolist().index(1)
        self._pruner = LanePruner.of_scales(model, self._grid.scales)

    def terms(self, codes: NDArray[np.uint8]) -> Floats:
        terms = np.empty((self.n_terms, codes.shape[1]))
        terms[:3] = self._counts(codes)[:3]
        self._pruner.run(codes, terms[3:, None])
        make_relative(terms[3:], terms[3 + self._neutral].copy())
        return terms

    def results(self, sums: Floats) -> dict[str, ResultColumns]:
        expected, observed, variance = sums[:3]
        rho, gain = self._grid.best_fit(sums[3:])
        # A likelihood that is flat, as without any branch between the species, prefers no scale.
        rho = np.where(expected > 0, rho, np.nan)
        moments = {"expected": expected, "observed": observed, "variance": variance}
        return {ALL_BRANCHES: {**moments, "rho": rho, **score_gain(gain, rho - 1)}}
