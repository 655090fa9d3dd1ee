"""The species that `--exclude` and `--keep` leave out."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from sphscan.errors import UsageError, did_you_mean, some_of
from sphscan.phylo.branches import BranchSet, find_node, split_names, subtree_mask
from sphscan.phylo.tree import Tree


def excluded_species(
    trees: Sequence[Tree], exclude: Sequence[str], keep: Sequence[str], rename: Mapping[str, str]
) -> tuple[str, ...]:
    """The species to treat as missing. Each text is comma-separated, and `exclude` applies after `keep`."""
    species = list(dict.fromkeys(name for tree in trees for name in tree.tip_names))
    kept = _species_named(trees, keep, "keep", rename) if keep else set(species)
    kept -= _species_named(trees, exclude, "exclude", rename)
    if len(kept) < 2 and (keep or exclude):
        raise UsageError(
            f"the species that are left are {some_of(sorted(kept))}, but two are needed. "
            "A clade is named by its label, or as tipA-tipB."
        )
    return tuple(name for name in species if name not in kept)


def observed_branches(tree: Tree, missing: Collection[str]) -> NDArray[np.bool_]:
    """A mask of the branches that have species on both sides which are not `missing`."""
    is_present = np.zeros(tree.n_nodes, dtype=bool)
    is_present[tree.tips] = [name not in missing for name in tree.tip_names]
    before = np.append(0, is_present.cumsum())
    below = before[1:] - before[list(tree.leftmost_tips)]
    return (below > 0) & (below < before[-1])


def check_observable(tree: Tree, chosen: BranchSet, excluded: Collection[str]) -> None:
    """Refuses a set unless there is an observed branch inside it and another outside it."""
    is_observed = observed_branches(tree, excluded)
    if not is_observed[chosen.mask].any():
        raise UsageError(f"no branch of {chosen.label!r} has species on both sides that are not excluded.")
    if not is_observed[~chosen.mask].any():
        raise UsageError(
            f"no species outside {chosen.label!r} is left to compare it with. For conservation within a "
            "clade, `keep` alone is enough."
        )


def _species_named(
    trees: Sequence[Tree], texts: Sequence[str], key: str, rename: Mapping[str, str]
) -> set[str]:
    species = set()
    for text in texts:
        if not (names := split_names(text)):
            raise UsageError(f"{key} has {text!r}, which names no species.")
        for name in names:
            # Models of different chromosomes need not have the same tips.
            found = _tips_below(trees, name) or _tips_below(trees, rename.get(name, name))
            if not found:
                known = {each for tree in trees for each in tree.node_names}
                raise UsageError(
                    f"{key} has {name!r}, which is no species or clade of the tree."
                    f"{did_you_mean(name, sorted(known))} `sphscan tree MODEL` lists the names."
                )
            species |= found
    return species


def _tips_below(trees: Sequence[Tree], name: str) -> set[str]:
    found = (tree for tree in trees if find_node(tree, name) is not None)
    return {tree.names[tip] for tree in found for tip in tree.tips[subtree_mask(tree, [name])[tree.tips]]}
