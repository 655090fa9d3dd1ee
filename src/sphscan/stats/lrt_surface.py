"""Sites' log-likelihoods with one scale inside a set of branches and another outside it."""

from dataclasses import replace
from itertools import product

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Floats
from sphscan.mapping.lane_pruner import LanePruner
from sphscan.phylo.model import Model, without_categories
from sphscan.phylo.tree import Tree


class BranchSetSurface:
    """For any set: a lane for each pair of scales."""

    def __init__(self, model: Model, inside: NDArray[np.bool_], scales: Floats) -> None:
        pairs = product(scales, repeat=2)
        self._pruner = LanePruner([model.scaled(np.where(inside, *pair)) for pair in pairs], table_tips=2)

    def fill(self, codes: NDArray[np.uint8], out: Floats) -> None:
        """The C-ordered `out[inside scale, outside scale, column]`."""
        self._pruner.run(codes, out.reshape(len(out) ** 2, 1, codes.shape[1]))


class CladeSurface:
    """For a clade and the branch above it, with far fewer passes.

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

    def fill(self, codes: NDArray[np.uint8], out: Floats) -> None:
        first, end = self._tips
        inside = np.vstack([codes[first:end], codes[:1]])
        outside = np.vstack([codes[: first + 1], codes[end:]])
        within, within_logs = self._given_states(self._pruners[0], inside, len(inside) - 1, self._log_weights)
        without, without_logs = self._given_states(self._pruners[1], outside, first, 0 * self._log_weights)
        for rows, chances, log_factor in zip(out, within, within_logs, strict=True):
            np.multiply(without[:, 0], chances[0], out=rows)
            for hidden in range(1, len(chances)):
                rows += without[:, hidden] * chances[hidden]
            with np.errstate(divide="ignore"):
                np.log(rows, out=rows)
            rows += without_logs
            rows += log_factor

    def _given_states(
        self, pruners: list[LanePruner], codes: NDArray[np.uint8], extra_tip: int, log_weights: Floats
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


def two_scale_surface(
    model: Model, inside: NDArray[np.bool_], scales: Floats
) -> BranchSetSurface | CladeSurface:
    nodes = np.flatnonzero(inside).tolist()
    ancestor = nodes[-1]
    if nodes == list(range(model.tree.leftmost_tips[ancestor], ancestor + 1)):
        return CladeSurface(model, ancestor, scales)
    return BranchSetSurface(model, inside, scales)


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


def _unnamed_tree(parents: NDArray[np.int64], lengths: Floats) -> Tree:
    return Tree(parents, lengths, tuple(map(str, range(len(parents)))))
