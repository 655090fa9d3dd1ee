"""The letters of a duplicate copy, drawn so that the other species keep theirs."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Codes, Floats, Integers
from sphscan.mapping.series import transition_matrices
from sphscan.phylo.model import Model, mean_rate
from sphscan.phylo.tree import Tree

_MODELS_KEPT = 256
_COLUMNS_AT_ONCE = 1024


class Paralogues:
    """Draws a column's history given its letters, adds substitutions on some stems, and passes them down."""

    def __init__(self, neutral: Model, rng: np.random.Generator) -> None:
        self._neutral, self._rng = neutral, rng
        self._transitions = lru_cache(_MODELS_KEPT)(transition_matrices)
        self._detour = lru_cache(_MODELS_KEPT)(self._new_detour)

    def draw(self, codes: Codes, model: Model, branches: NDArray[np.bool_], distance: float) -> Codes:
        """`codes`, which `model` gave, with a further neutral `distance` on the topmost of `branches`."""
        batches = np.split(codes, range(_COLUMNS_AT_ONCE, codes.shape[1], _COLUMNS_AT_ONCE), axis=1)
        return np.hstack([self._draw_batch(batch, model, branches, distance) for batch in batches])

    def _draw_batch(self, codes: Codes, model: Model, branches: NDArray[np.bool_], distance: float) -> Codes:
        tree, transitions = model.tree, self._transitions(model)
        below = _likelihoods_below(codes, tree, transitions)
        columns = np.arange(codes.shape[1])
        at_root = below[tree.root] * model.category_weights[:, None, None] * model.root_frequencies
        categories = self._pick(at_root.sum(axis=2).T)
        old = {tree.root: self._pick(at_root[categories, columns])}
        new: dict[int, Integers] = {}
        # All stems share these numbers, and so the substitutions: they carry one copy.
        shared = self._rng.random(len(columns))
        for node in _lineages(tree, branches):
            parent, matrices = int(tree.parents[node]), transitions[:, node]
            old[node] = self._pick(matrices[categories, old[parent]] * below[node, categories, columns])
            if parent in new:
                # Under an unchanged parent, the old state is as good a draw as a fresh one.
                fresh = self._pick(matrices[categories, new[parent]])
                new[node] = np.where(new[parent] == old[parent], old[node], fresh)
            elif branches[node]:
                new[node] = _quantiles(self._detour(distance)[categories, old[node]], shared)
        changed = codes.copy()
        for tip in np.flatnonzero(np.isin(tree.tips, list(new))):
            changed[tip] = new[tree.tips[tip]]
        return changed

    def _new_detour(self, distance: float) -> Floats:
        """The transition matrix of each rate category, over `distance` substitutions per site."""
        length = distance / (mean_rate(self._neutral) or 1)
        branch = Tree(np.array([1, -1]), np.array([length, 0]), ("copy", ""))
        return transition_matrices(replace(self._neutral, tree=branch))[:, 0]

    def _pick(self, weights: Floats) -> Integers:
        return _quantiles(weights, self._rng.random(len(weights)))


def _quantiles(weights: Floats, uniforms: Floats) -> Integers:
    """For each row of `weights`, the index at which their sum passes that share of the total."""
    sums = weights.cumsum(axis=1)
    return np.asarray((uniforms[:, None] * sums[:, -1:] >= sums[:, :-1]).sum(axis=1))


def _likelihoods_below(codes: Codes, tree: Tree, transitions: Floats) -> Floats:
    """The likelihood of a node's tips, `[node, category, column, state]`, up to a factor for each column."""
    n_categories, _, n_states, _ = transitions.shape
    below = np.ones((tree.n_nodes, n_categories, codes.shape[1], n_states))
    below[tree.tips] = np.eye(n_states)[codes][:, None]
    for node, parent in enumerate(tree.parents[:-1].tolist()):
        below[parent] *= below[node] @ transitions[:, node].swapaxes(1, 2)
        below[parent] /= np.einsum("kcs->c", below[parent])[:, None]
    return below


def _lineages(tree: Tree, branches: NDArray[np.bool_]) -> list[int]:
    """The nodes above, on and below the branches, parents first, without the root."""
    nodes: set[int] = set()
    for node in np.flatnonzero(branches).tolist():
        nodes.update(range(tree.leftmost_tips[node], node + 1))
        while (node := int(tree.parents[node])) != tree.root and node not in nodes:
            nodes.add(node)
    return sorted(nodes, reverse=True)
