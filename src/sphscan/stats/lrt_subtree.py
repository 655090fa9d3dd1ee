"""phyloP's subtree likelihood-ratio test: a scale inside a set of branches and one outside, against one."""

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Floats
from sphscan.mapping.lane_pruner import LanePruner
from sphscan.mapping.prior_means import branch_means
from sphscan.mapping.series import substitution_count
from sphscan.phylo.alphabet import MISSING
from sphscan.phylo.branches import BranchSet
from sphscan.phylo.model import Model
from sphscan.stats.gaps import BinaryTree, GapPatterns
from sphscan.stats.lrt_grid import LikelihoodGrid, make_relative, score_gain
from sphscan.stats.lrt_surface import two_scale_surface
from sphscan.stats.scorer import ResultColumns

# Logs of the scales. A change that either side can explain adds log(a inside + b outside), which bends
# however slow both are. So even the slow scales must lie close, though a site has a term for each pair.
_SLOWER = (-10.3, -8.7, -7.4, -6.3, -5.4, -4.6, -3.9, -3.25, -2.67, -2.15, -1.67, -1.22, -0.8, -0.4)
_FASTER = (0.4, 0.8, 1.2, 1.65, 2.15, 2.8, 3.55, 4.35, 5.2, 6.2, 7.4, 9)
_SLOW = 3e-4
_ASCENT_ROUNDS = 30
_CONVERGED = 1e-5
# Two species say only how far apart they are, not on which side of the set they changed.
_LEAST_SPECIES = 3


class SubtreeLrtScorer:
    def __init__(self, model: Model, chosen: BranchSet) -> None:
        self.labels: tuple[str, ...] = (chosen.label,)
        self._grid = LikelihoodGrid([*_SLOWER, 0, *_FASTER], slow=_SLOW)
        scales = self._grid.scales
        self.n_terms = 2 + len(scales) * (1 + len(scales))
        self._neutral = scales.tolist().index(1)
        self._tree = BinaryTree(model.tree)
        self._branch_means = branch_means(model) * np.array([chosen.mask, ~chosen.mask])
        self._surface = two_scale_surface(model, chosen.mask, scales)
        count = substitution_count(model, chosen.mask)
        self._counter = LanePruner(list(map(model.scaled, scales)), [count, count], table_tips=3)

    def _split(self, terms: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Views: informative sites; the set's E(H); its E(H | D) by scale; log ratios by pair of scales."""
        size = len(self._grid)
        return terms[0], terms[1], terms[2 : 2 + size], terms[2 + size :].reshape(size, size, terms.shape[1])

    def terms(self, codes: NDArray[np.uint8]) -> Floats:
        terms = np.empty((self.n_terms, codes.shape[1]))
        informative, expected, counts, surface = self._split(terms)
        patterns = GapPatterns(self._tree, codes)
        expected[:], expected_outside = patterns.total(self._branch_means)[:, patterns.of_column]
        enough = np.count_nonzero(codes < MISSING, axis=0) >= _LEAST_SPECIES
        informative[:] = enough & (expected > 0) & (expected_outside > 0)
        counts[:] = self._counter.run(codes)[:, 1]
        self._surface.fill(codes, surface)
        make_relative(surface, surface[self._neutral, self._neutral].copy())
        return terms

    def results(self, sums: Floats) -> dict[str, ResultColumns]:
        informative, expected, counts, surface = self._split(sums)
        grid, surface = self._grid, np.ascontiguousarray(surface)
        rho, _ = grid.best_fit(surface.diagonal().T)
        common = np.maximum(rho, grid.scales[0])
        # Both heights come from one interpolant, so that its error cancels in their difference.
        null = grid.at(grid.at(surface, common), common)
        inside, outside, height = self._separate_scales(surface, common)
        differ = (height > null) & (rho > 0)
        subtree_scale = np.where(informative > 0, np.where(differ, inside / outside, 1), np.nan)
        # The count grows like a power of the scale at both ends of the grid.
        observed = np.exp(grid.at(np.log(np.maximum(counts, 1e-30)), common))
        columns = {
            "expected": rho * expected,
            "observed": np.where((rho > 0) & (expected > 0), observed, 0),
            "rho": rho,
            "subtree_scale": subtree_scale,
            **score_gain(height - null, subtree_scale - 1),
        }
        return {self.labels[0]: columns}

    def _separate_scales(self, surface: Floats, common: Floats) -> tuple[Floats, Floats, Floats]:
        """Starts at the best of the profile over the scales inside, then climbs along each axis in turn."""
        grid = self._grid
        inside, _ = grid.maximum(np.array([grid.maximum(by_outside)[1] for by_outside in surface]))
        outside, height = common.copy(), np.full(len(common), -np.inf)
        rows = np.arange(len(common))
        for _ in range(_ASCENT_ROUNDS):
            outside[rows], before = grid.maximum(grid.at(surface.swapaxes(0, 1), inside[rows]))
            by_inside = grid.at(surface, outside[rows])
            inside[rows], height[rows] = grid.best_fit(by_inside)
            climbing = height[rows] > before + _CONVERGED
            rows, surface = rows[climbing], surface[..., climbing]
            if not rows.size:
                break
            inside[rows] = np.maximum(inside[rows], grid.scales[0])
        return inside, outside, height
