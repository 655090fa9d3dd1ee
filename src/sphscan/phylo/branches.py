"""Sets of branches, chosen by name. A set is a `bool[n_nodes]` mask over the branches' lower nodes."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sphscan.errors import UsageError, did_you_mean
from sphscan.phylo.tree import Tree

ALL_BRANCHES = "all"


@dataclass(frozen=True, eq=False)
class BranchSet:
    label: str
    mask: NDArray[np.bool_]


def find_node(tree: Tree, name: str) -> int | None:
    """The tip or labelled node of that name, or the common ancestor that `tipA-tipB` stands for."""
    tips = dict(zip(tree.tip_names, tree.tips.tolist(), strict=True))
    if name in tips:
        return tips[name]
    if tree.node_names.count(name) > 1:
        raise UsageError(f"several nodes are named {name!r}; name one as tipA-tipB instead.")
    if name in tree.node_names:
        return tree.node_names.index(name)
    # Tips' names may hold hyphens themselves, so try every hyphen.
    for cut in (index for index, letter in enumerate(name) if letter == "-"):
        if name[:cut] in tips and name[cut + 1 :] in tips:
            return tree.common_ancestor([tips[name[:cut]], tips[name[cut + 1 :]]])
    return None


def ancestor_names(tree: Tree) -> list[str]:
    return [name for name, below in zip(tree.names, tree.children, strict=True) if name and below]


def stemless_clades(tree: Tree, mask: NDArray[np.bool_]) -> list[str]:
    """The ancestors at the top of the set whose branches have no length, as in a resolved polytomy."""
    tops = np.flatnonzero(mask & ~mask[tree.parents] & (tree.lengths == 0))
    return [tree.node_names[node] for node in tops if tree.children[node]]


def halved_stem(tree: Tree, mask: NDArray[np.bool_]) -> int | None:
    """The root's child in the set, if the other child is outside it and has a branch of the same length.

    A fit cannot place the root on the branch between the two, and so puts it in the middle.
    """
    tops = list(tree.children[tree.root])
    is_halved = len(tops) == 2 and mask[tops].sum() == 1 and math.isclose(*tree.lengths[tops], rel_tol=1e-4)
    return tops[mask[tops].argmax()] if is_halved else None


def subtree_mask(tree: Tree, names: Iterable[str]) -> NDArray[np.bool_]:
    """The clade under the names' common ancestor, with the branch above it."""
    return _under(tree, [tree.common_ancestor(_find_nodes(tree, names))])


def clades_mask(tree: Tree, names: Iterable[str]) -> NDArray[np.bool_]:
    """Each name's clade, with the branch above it."""
    return _under(tree, _find_nodes(tree, names))


def species_below(tree: Tree, mask: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """For each tip, whether it descends from any of the branches."""
    return _under(tree, np.flatnonzero(mask).tolist())[tree.tips]


def branches_mask(tree: Tree, names: Iterable[str]) -> NDArray[np.bool_]:
    """The branch above each name."""
    mask = np.zeros(tree.n_nodes, dtype=bool)
    mask[_find_nodes(tree, names)] = True
    if mask[tree.root]:
        raise UsageError(f"{tree.node_names[tree.root]!r} is the root, which has no branch above it.")
    return mask


def split_spec(spec: str) -> tuple[str, list[str]]:
    """The label and the names of `[label=]name,name,...`; the label defaults to the text."""
    label, has_label, names = spec.partition("=")
    return label.strip(), split_names(names if has_label else spec)


def split_names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


def branch_sets_to_test(
    tree: Tree, subtrees: Sequence[str], branches: Sequence[str], clades: Sequence[str] = ()
) -> list[BranchSet]:
    """The sets of --subtree, --branches and --clades, each checked to leave branches to compare with."""
    sets = []
    for specs, select in ((subtrees, subtree_mask), (branches, branches_mask), (clades, clades_mask)):
        for spec in specs:
            label, names = split_spec(spec)
            mask = select(tree, names)
            if not tree.lengths[mask].any():
                raise UsageError(f"the branches of {spec!r} have no length, so there is nothing to test.")
            if not tree.lengths[~mask].any():
                raise UsageError(f"{spec!r} is the whole tree, which the all-branch test covers already.")
            sets.append(BranchSet(label, mask))
    # Labels name files, and some file systems ignore case.
    taken = {"", ALL_BRANCHES}
    for chosen in sets:
        if chosen.label.casefold() in taken:
            raise UsageError(
                f"the label {chosen.label!r} is empty or taken (case is ignored); "
                "give another as label=name,name."
            )
        taken.add(chosen.label.casefold())
    return sets


def _under(tree: Tree, ancestors: Iterable[int]) -> NDArray[np.bool_]:
    mask = np.zeros(tree.n_nodes, dtype=bool)
    for ancestor in ancestors:
        mask[tree.leftmost_tips[ancestor] : ancestor + 1] = True
    mask[tree.root] = False
    return mask


def _find_nodes(tree: Tree, names: Iterable[str]) -> list[int]:
    nodes = []
    for name in names:
        if (node := find_node(tree, name)) is None:
            raise UsageError(
                f"the tree has no node named {name!r}.{did_you_mean(name, tree.node_names)} "
                "`sphscan tree MODEL` lists the names."
            )
        nodes.append(node)
    if not nodes:
        raise UsageError("a set of branches is empty; give at least one name.")
    return nodes
