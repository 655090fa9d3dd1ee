"""Sites' log-likelihoods and posterior means at every scale of a grid, or at those that windows need."""

from collections.abc import Sequence

import numpy as np

from sphscan.arrays import Codes, Floats, Integers
from sphscan.mapping.lane_pruner import LANES, LanePruner
from sphscan.mapping.series import Summary
from sphscan.mapping.single_precision import allows_singles
from sphscan.phylo.model import Model, mean_rate
from sphscan.stats.grid import Grid
from sphscan.stats.interval_sums import add_up

_NEAR_A_SCALE = 0.03
_MIN_BRANCH, _MAX_MEAN_BRANCH = 1e-4, 0.2


def _is_well_conditioned(model: Model) -> bool:
    """Whether single precision will do. It loses a tiny branch's count, and is too noisy near saturation."""
    lengths = model.tree.lengths[model.tree.lengths > 0] * mean_rate(model)
    return bool(lengths.min() >= _MIN_BRANCH and lengths.mean() <= _MAX_MEAN_BRANCH)


class ScaleScan:
    """Computes, at each scale, the log-likelihood and each summary's mean on the observed branches."""

    def __init__(self, model: Model, grid: Grid, summaries: Sequence[Summary]) -> None:
        self.n_terms, self._grid = 1 + len(summaries), grid
        # Scales are pruned together, from the neutral one outwards. The largest is among the first, since a
        # short window's likelihood can have a second maximum at saturation.
        distances = np.abs(np.arange(len(grid)) - grid.nearest(1.0))
        distances[-1] = 0
        order = distances.argsort(kind="stable")
        self._groups = [np.sort(order[first : first + LANES]) for first in range(0, len(grid), LANES)]
        pairs = [
            (summaries[first], summaries[first : first + 2][-1]) for first in range(0, len(summaries), 2)
        ]
        singles = allows_singles(model) and _is_well_conditioned(model)
        # A mixture of rates can give a window several maxima.
        self._n_certain = 1 if np.count_nonzero(model.category_weights) == 1 else len(self._groups)
        self._pruners = [
            [LanePruner(list(map(model.scaled, grid.scales[group])), pair, singles=singles) for pair in pairs]
            for group in self._groups
        ]

    def fill(self, codes: Codes, out: Floats) -> None:
        """Fills `out[term, scale, column]` at every scale."""
        for number, group in enumerate(self._groups):
            out[:, group] = self._of_group(number, codes).swapaxes(0, 1)

    def near_maxima(self, codes: Codes, firsts: Integers, ends: Integers) -> Floats:
        """Windows' sums, `[term, scale, window]`. A scale that a window skipped has a likelihood of -inf."""
        grid = self._grid
        sums = np.zeros((self.n_terms, len(grid), len(firsts)))
        sums[0] = -np.inf
        around = grid.around(np.arange(len(grid)))
        needs = np.array([around[group].any(axis=0) for group in self._groups])
        wanted = np.zeros((len(self._groups), len(firsts)), dtype=bool)
        visited, wanted[: self._n_certain] = wanted.copy(), True
        climbing = np.arange(len(firsts))
        while len(climbing):
            for number in np.flatnonzero(wanted.any(axis=1)).tolist():
                windows = slice(None) if wanted[number].all() else np.flatnonzero(wanted[number])
                found = self._sums(number, codes, firsts[windows], ends[windows])
                for place, own in zip(self._groups[number], found, strict=True):
                    sums[:, place, windows] = own
            visited |= wanted
            # A maximum well between two scales needs no more. One close to a scale may lie on its other side.
            rho = grid.best_scale(sums[0][:, climbing])
            places = grid.nearest(rho)
            at_scale = np.isclose(rho, grid.scales[places], _NEAR_A_SCALE, 0)
            wanted[:] = False
            wanted[:, climbing[at_scale]] = needs[:, places[at_scale]]
            wanted &= ~visited
            climbing = np.flatnonzero(wanted.any(axis=0))
        return sums

    def _sums(self, number: int, codes: Codes, firsts: Integers, ends: Integers) -> Floats:
        shape = len(self._groups[number]), self.n_terms

        def terms(codes: Codes) -> Floats:
            return self._of_group(number, codes).reshape(-1, codes.shape[1])

        return add_up(terms, shape[0] * shape[1], codes, firsts, ends).reshape(*shape, -1)

    def _of_group(self, number: int, codes: Codes) -> Floats:
        """One group's terms, `[scale, term, column]`. The kernel gives two means in a pass."""
        first, *others = (pruner.run(codes) for pruner in self._pruners[number])
        return np.hstack([first, *(means[:, 1:] for means in others)])[:, : self.n_terms] if others else first
