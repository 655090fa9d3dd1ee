"""Trees derived from another: rerooted on an outgroup, made binary, or pruned to some of its tips."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Integers
from sphscan.errors import UsageError, some_of
from sphscan.phylo.branches import clades_mask, find_node, split_names
from sphscan.phylo.tree import Tree


def rooted_on(tree: Tree, outgroup: Sequence[str]) -> Tree:
    """The tree rooted at the midpoint of the outgroup's branch. Each text may list several names.

    The ancestors between the old root and the new one lose their names, since their clades change.
    """
    names = [name for text in outgroup for name in split_names(text)]
    is_tip = np.isin(np.arange(tree.n_nodes), tree.tips)
    is_outside = clades_mask(tree, names) & is_tip
    top = _separating_branch(tree, is_tip, is_outside, names)
    root, half = tree.n_nodes, float(tree.lengths[top]) / 2
    # From the branch's lower end, the walk covers its clade, crosses the branch, and covers the rest.
    walk = edges_from(tree, top)
    crossing = top - tree.leftmost_tips[top]
    clade = [(root, top, half), *walk[:crossing]]
    rest = [(root, walk[crossing][1], half), *walk[crossing + 1 :]]

    walk = rest + clade if is_outside[tree.leftmost_tips[top]] else clade + rest
    # An old root with one child would become a tip.
    edges, has_child = [], set()
    for near, far, length in _in_post_order(walk):
        if is_tip[far] or far in has_child:
            edges.append((near, far, length))
            has_child.add(near)
    number_of = {far: number for number, (_, far, _) in enumerate(edges)} | {root: len(edges)}
    return Tree(
        np.array([*(number_of[near] for near, _, _ in edges), -1]),
        np.array([*(length for _, _, length in edges), 0]),
        (*(tree.names[far] if far == top or near == tree.parents[far] else "" for near, far, _ in edges), ""),
    )


def bifurcate(tree: Tree) -> tuple[Tree, NDArray[np.bool_]]:
    """The binary tree, and a mask of its nodes that have no branch in `tree`, the root among them.

    A polytomy becomes a ladder of branches with no length. A node with one child merges into that child.
    """
    parents: list[int] = []
    lengths: list[float] = []
    names: list[str] = []
    added: list[bool] = []
    # For each old node, the new one that holds the children it has had so far.
    gathered: dict[int, int] = {}

    def add(name: str, children: tuple[int, ...]) -> int:
        for child in children:
            parents[child] = len(parents)
        parents.append(-1)
        lengths.append(0.0)
        names.append(name)
        added.append(True)
        return len(parents) - 1

    for node, children in enumerate(tree.children):
        new = gathered[node] if children else add(tree.names[node], ())
        if len(children) > 1 or not names[new]:
            names[new] = tree.names[node]
        lengths[new] += tree.lengths[node]
        added[new] = False
        parent = int(tree.parents[node])
        gathered[parent] = add("", (gathered[parent], new)) if parent in gathered else new
    lengths[-1], added[-1] = 0.0, True
    return Tree(np.array(parents), np.array(lengths), tuple(names)), np.array(added)


def spanning_tree(tree: Tree, is_chosen: NDArray[np.bool_]) -> tuple[Tree, Integers]:
    """The tree pruned to the chosen tips, and each old branch's new branch or -1. Nodes keep their names."""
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
    lengths = np.bincount(owners[owners >= 0], tree.lengths[owners >= 0]).astype(float)
    return Tree(np.array(parents), lengths, tuple(names)), owners


def edges_from(tree: Tree, start: int) -> list[tuple[int, int, float]]:
    """Each branch as (near end, far end, length), walking depth first from a node, nearest clades first."""
    edges = []
    waiting = [(-1, start, 0.0)]
    while waiting:
        near, node, length = waiting.pop()
        edges.append((near, node, length))
        onward = [(int(tree.parents[node]), node)] + [(child, child) for child in tree.children[node][::-1]]
        waiting += [
            (node, far, float(tree.lengths[branch])) for far, branch in onward if far not in (near, -1)
        ]
    return edges[1:]


def _in_post_order(walk: list[tuple[int, int, float]]) -> Iterator[tuple[int, int, float]]:
    """The edges of a walk by `edges_from`, reordered into post-order."""
    path: list[tuple[int, int, float]] = []
    for edge in walk:
        while path and path[-1][1] != edge[0]:
            yield path.pop()
        path.append(edge)
    yield from reversed(path)


def _separating_branch(tree: Tree, is_tip: np.ndarray, is_outside: np.ndarray, names: Sequence[str]) -> int:
    """The node below the branch that has the outgroup's tips on one side, and all others on the other."""
    firsts, n_outside = np.array(tree.leftmost_tips), is_outside.sum()
    tips, outside = (each.cumsum() - (each.cumsum() - each)[firsts] for each in (is_tip, is_outside))
    if n_outside == tree.n_tips:
        names_root = any(find_node(tree, name) == tree.root for name in names)
        hint = " Name its tips one by one." if names_root else ""
        raise UsageError(f"the outgroup {some_of(names)} is the whole tree.{hint}")
    separates = (tips == n_outside) & (outside == n_outside)
    separates |= (tips == tree.n_tips - n_outside) & (outside == 0)
    if not separates.any():
        raise UsageError(
            f"no branch of the tree separates the outgroup {some_of(names)} from all other tips. "
            "Name all of one clade's tips, or its ancestor."
        )
    return int(separates.argmax())
