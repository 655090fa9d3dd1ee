"""phyloP's subtree likelihood-ratio test: separate scales inside and outside a set of branches, against one.

Both fits are interpolated from a surface: the log-likelihood at every pair of scales of a grid.
"""

from dataclasses import replace
from itertools import product

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Codes, Floats, Integers
from sphscan.mapping.lane_pruner import LanePruner
from sphscan.mapping.series import branch_means, substitution_count
from sphscan.phylo.alphabet import MISSING
from sphscan.phylo.branches import BranchSet
from sphscan.phylo.model import Model, without_categories
from sphscan.phylo.tree import Tree
from sphscan.stats.gaps import BinaryTree, GapPatterns
from sphscan.stats.phylop.lrt_grid import LikelihoodGrid, make_relative, score_gain
from sphscan.stats.scorer import ResultColumns

# Logs of the scales. A change that either side can explain adds log(a inside + b outside), which bends
# however slow both are. So even the slow scales must lie close, though a site has a term for each pair.
_SLOWER = (-10.3, -8.7, -7.4, -6.3, -5.4, -4.6, -3.9, -3.25, -2.67, -2.15, -1.67, -1.22, -0.8, -0.4)
_FASTER = (0.4, 0.8, 1.2, 1.65, 2.15, 2.8, 3.55, 4.35, 5.2, 6.2, 7.4, 9)
_SLOW = 3e-4
_ASCENT_ROUNDS = 30
_CONVERGED = 1e-5
# Two species say only how far apart they are, not on which side of the set they changed.
_MIN_SPECIES = 3


class SubtreeLrtScorer:
    def __init__(self, model: Model, chosen: BranchSet) -> None:
        self.labels: tuple[str, ...] = (chosen.label,)
        self._grid = LikelihoodGrid([*_SLOWER, 0, *_FASTER], slow=_SLOW)
        scales = self._grid.scales
        self.n_terms = 2 + len(scales) * (1 + len(scales))
        self._neutral = scales.tolist().index(1)
        self._tree = BinaryTree(model.tree)
        self._branch_means = branch_means(model) * np.array([chosen.mask, ~chosen.mask])
        self._surface = _two_scale_surface(model, chosen.mask, scales)
        count = substitution_count(model, chosen.mask)
        self._counter = LanePruner(list(map(model.scaled, scales)), [count, count], table_tips=3)

    def _split(self, terms: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Views: informative sites; the set's E(H); its E(H | D) by scale; log ratios by pair of scales."""
        size = len(self._grid)
        return terms[0], terms[1], terms[2 : 2 + size], terms[2 + size :].reshape(size, size, terms.shape[1])

    def terms(self, codes: Codes) -> Floats:
        terms = np.empty((self.n_terms, codes.shape[1]))
        informative, expected, counts, surface = self._split(terms)
        patterns = GapPatterns(self._tree, codes)
        expected[:], expected_outside = patterns.total(self._branch_means)[:, patterns.of_column]
        enough = np.count_nonzero(codes < MISSING, axis=0) >= _MIN_SPECIES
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
        """The best inside and outside scales and their height, by coordinate ascent from the profile."""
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


class _BranchSetSurface:
    """The surface for any set of branches, with a SIMD lane for each pair of scales."""

    def __init__(self, model: Model, inside: NDArray[np.bool_], scales: Floats) -> None:
        pairs = product(scales, repeat=2)
        self._pruner = LanePruner([model.scaled(np.where(inside, *pair)) for pair in pairs], table_tips=2)

    def fill(self, codes: Codes, out: Floats) -> None:
        """Fills the C-ordered `out[inside scale, outside scale, column]` with log-likelihoods."""
        self._pruner.run(codes, out.reshape(len(out) ** 2, 1, codes.shape[1]))


class _CladeSurface:
    """The surface for a clade and the branch above it, in far fewer passes.

    Given the rate category and the state at the top of that branch, the two parts are independent. Each is
    pruned alone, with an extra tip on an empty branch that fixes the state.
    """

    def __init__(self, model: Model, ancestor: int, scales: Floats) -> None:
        tree, first = model.tree, model.tree.leftmost_tips[ancestor]
        self._n_states = model.n_states
        self._tips = np.searchsorted(tree.tips, [first, ancestor + 1]).tolist()
        used = model.category_weights > 0
        # The root inside is uniform, which the weights undo.
        self._log_weights = np.log(model.category_weights[used] * model.n_states).repeat(model.n_states)
        uniform = np.full(model.n_states, 1 / model.n_states)
        plain = without_categories(model)
        parts = [
            replace(plain, tree=_inside_tree(tree, first, ancestor), root_frequencies=uniform),
            replace(plain, tree=_outside_tree(tree, first, ancestor)),
        ]
        self._pruners = [
            [
                LanePruner(list(map(part.scaled, scales * rate)), table_tips=3)
                for rate in model.category_rates[used]
            ]
            for part in parts
        ]
        self._n_scales = len(scales)

    def fill(self, codes: Codes, out: Floats) -> None:
        first, end = self._tips
        inside = np.vstack([codes[first:end], codes[:1]])
        outside = np.vstack([codes[: first + 1], codes[end:]])
        within, within_logs = self._given_states(self._pruners[0], inside, len(inside) - 1, self._log_weights)
        without, without_logs = self._given_states(self._pruners[1], outside, first, 0 * self._log_weights)
        for rows, likelihoods, log_factor in zip(out, within, within_logs, strict=True):
            np.multiply(without[:, 0], likelihoods[0], out=rows)
            for hidden in range(1, len(likelihoods)):
                rows += without[:, hidden] * likelihoods[hidden]
            with np.errstate(divide="ignore"):
                np.log(rows, out=rows)
            rows += without_logs
            rows += log_factor

    def _given_states(
        self, pruners: list[LanePruner], codes: Codes, extra_tip: int, log_weights: Floats
    ) -> tuple[Floats, Floats]:
        """Likelihoods `[scale, category and state, column]`, and their log factors, `[scale, column]`."""
        logs = np.empty((self._n_scales, len(pruners), self._n_states, codes.shape[1]))
        for state in range(self._n_states):
            codes[extra_tip] = state
            for category, pruner in enumerate(pruners):
                logs[:, category, state] = pruner.run(codes)[:, 0]
        logs = logs.reshape(self._n_scales, len(log_weights), -1) + log_weights[:, None]
        largest = np.nan_to_num(logs.max(axis=1), neginf=0)
        return np.exp(logs - largest[:, None]), largest


def _two_scale_surface(
    model: Model, inside: NDArray[np.bool_], scales: Floats
) -> _BranchSetSurface | _CladeSurface:
    nodes = np.flatnonzero(inside).tolist()
    ancestor = nodes[-1]
    if nodes == list(range(model.tree.leftmost_tips[ancestor], ancestor + 1)):
        return _CladeSurface(model, ancestor, scales)
    return _BranchSetSurface(model, inside, scales)


def _inside_tree(tree: Tree, first: int, ancestor: int) -> Tree:
    """The clade, then the extra tip, under a new root."""
    root = ancestor - first + 2
    parents = np.append(tree.parents[first:ancestor] - first, [root, root, -1])
    return _unnamed_tree(parents, np.append(tree.lengths[first : ancestor + 1], [0, 0]))


def _outside_tree(tree: Tree, first: int, ancestor: int) -> Tree:
    """The tree with the extra tip in the clade's place."""
    parents = np.delete(tree.parents, slice(first, ancestor))
    lengths = np.delete(tree.lengths, slice(first, ancestor))
    lengths[first] = 0
    return _unnamed_tree(np.where(parents > first, parents - (ancestor - first), parents), lengths)


def _unnamed_tree(parents: Integers, lengths: Floats) -> Tree:
    return Tree(parents, lengths, tuple(map(str, range(len(parents)))))
