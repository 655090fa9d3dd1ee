"""phyloP's likelihood-ratio test of one free scale for the whole tree."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Codes, Floats, Integers
from sphscan.mapping.lane_pruner import LANES, LanePruner, allows_singles
from sphscan.phylo.branches import ALL_BRANCHES, BranchSet
from sphscan.phylo.model import Model
from sphscan.stats.observed_counts import ObservedCounts
from sphscan.stats.phylop.lrt_grid import LEVEL, LikelihoodGrid, make_relative, score_gain
from sphscan.stats.phylop.lrt_subtree import SubtreeLrtScorer
from sphscan.stats.scorer import ResultColumns, Scorer

# Logs of the scales. A single site can peak anywhere, while long features need the most accuracy near 1.
_SLOWER = (-7, -5.2, -4, -3.1, -2.35, -1.7, -1.15, -0.72, -0.4, -0.17)
_FASTER = (0.17, 0.4, 0.7, 1.05, 1.45, 1.85, 2.3, 2.8, 3.4, 4.05, 4.75, 5.5, 6.3, 7.2, 8.1, 9)
# At most this many slow scales need double precision, and they fill one vector.
_N_SLOW = LANES // 2
# A log-likelihood this far below its maximum at two fast scales is assumed to stay below it between them.
_HIDDEN_RISE = 2


def lrt_scorers(model: Model, branch_sets: Sequence[BranchSet] = ()) -> list[Scorer]:
    return [LrtScorer(model), *(SubtreeLrtScorer(model, chosen) for chosen in branch_sets)]


class LrtScorer:
    """The all-branch test. Terms are the count's moments, then the log-likelihood ratio at each scale."""

    labels: tuple[str, ...] = (ALL_BRANCHES,)

    def __init__(self, model: Model) -> None:
        self._grid = LikelihoodGrid([*_SLOWER, 0, *_FASTER])
        self.n_terms = 3 + len(self._grid)
        self._counts = ObservedCounts(model)
        places = np.arange(len(self._grid))
        self._neutral, middle = 1 + len(_SLOWER), places[_N_SLOW : _N_SLOW + 2 * LANES]
        # Every site takes the first group. Saturation is in it, since a second maximum may lie there.
        self._groups = [
            np.append(middle[middle != self._neutral], places[-1]),
            places[: middle[0]],
            places[middle[-1] + 1 : -1],
        ]
        self._pruners = [
            LanePruner(list(map(model.scaled, self._grid.scales[group])), singles=allows_singles(model))
            for group in self._groups
        ]
        # A mixture of rates can put a second maximum anywhere.
        self._can_skip = np.count_nonzero(model.category_weights) == 1

    def terms(self, codes: Codes) -> Floats:
        return self._terms(codes, is_lazy=False)

    def terms_of_sites(self, codes: Codes) -> Floats:
        return self._terms(codes, is_lazy=self._can_skip)

    def lacks_terms(self, sums: Floats) -> NDArray[np.bool_]:
        slow, fast = self._needs(sums[3:]) & np.isneginf(sums[[3 + group[0] for group in self._groups[1:]]])
        return slow | fast

    def _terms(self, codes: Codes, is_lazy: bool) -> Floats:
        terms = np.empty((self.n_terms, codes.shape[1]))
        terms[0], terms[1], terms[2], neutral = self._counts(codes)
        ratios, every = terms[3:], slice(None)
        ratios[self._neutral] = 0

        def visit(number: int, columns: Integers | slice) -> None:
            logs = self._pruners[number].run(codes[:, columns])[:, 0]
            make_relative(logs, neutral[columns])
            for place, row in zip(self._groups[number], logs, strict=True):
                ratios[place, columns] = row

        visit(0, every)
        ratios[np.concatenate(self._groups[1:])] = -np.inf
        slow, fast = map(np.flatnonzero, self._needs(ratios)) if is_lazy else (every, every)
        visit(1, slow)
        visit(2, fast)
        return terms

    def _needs(self, ratios: Floats) -> NDArray[np.bool_]:
        """`[slow or fast, row]`: whether the first group leaves the maximum in doubt on that side."""
        (*middle, last), _, _ = self._groups
        # A maximum at these scales would be drawn from scales beyond the group.
        slow, fast = slice(middle[0], middle[0] + 3), slice(middle[-1] - 2, middle[-1] + 1)
        safe = ratios[slow.stop : fast.start].max(axis=0)
        rising = np.maximum(ratios[middle[-1]], ratios[last]) + _HIDDEN_RISE
        # Where the likelihood is level, the grid prefers a slower scale.
        return (
            np.array([ratios[slow].max(axis=0) + LEVEL, np.maximum(ratios[fast].max(axis=0), rising)]) >= safe
        )

    def results(self, sums: Floats) -> dict[str, ResultColumns]:
        expected, observed, variance = sums[:3]
        rho, gain = self._grid.best_fit(sums[3:])
        # A likelihood that is flat, as without any branch between the species, prefers no scale.
        rho = np.where(expected > 0, rho, np.nan)
        moments = {"expected": expected, "observed": observed, "variance": variance}
        return {ALL_BRANCHES: {**moments, "rho": rho, **score_gain(gain, rho - 1)}}
