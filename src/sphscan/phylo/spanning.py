"""The part of a tree that joins some of its tips."""

import numpy as np
from numpy.typing import NDArray

from sphscan.phylo.tree import Tree


def spanning_tree(tree: Tree, is_chosen: NDArray[np.bool_]) -> tuple[Tree, NDArray[np.int64]]:
    """Also returns, for each old branch, the new one that it is part of, or -1. Nodes keep their names."""
    owners = np.full(tree.n_nodes, -1)
    chosen, parents, names = set(tree.tips[is_chosen].tolist()), list[int](), []
    for node, children in enumerate(tree.children):
        below = [owners[child] for child in children if owners[child] >= 0]
        if len(below) == 1:
            owners[node] = below[0]
        elif below or node in chosen:
            owners[node] = len(parents)
            parents.append(-1)
            names.append(tree.node_names[node])
            for child in below:
                parents[child] = owners[node]
    return Tree(np.array(parents), merged(tree.lengths, owners), tuple(names)), owners


def merged(values: NDArray[np.float64 | np.bool_], owners: NDArray[np.int64]) -> NDArray[np.float64]:
    """The sums of the old branches' values on the new ones."""
    return np.bincount(owners[owners >= 0], values[owners >= 0]).astype(float)
