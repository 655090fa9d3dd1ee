"""A rooted tree as flat arrays, so that no operation recurses."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from sphscan.arrays import Floats, Integers
from sphscan.errors import InputError


@dataclass(frozen=True, eq=False, repr=False)
class Tree:
    """A rooted tree. Nodes are numbered in post-order: a clade is a run of numbers ending in its ancestor.

    A branch has the number of the node below it. The root is last; its parent is -1 and its length 0.
    Nodes may have any number of children. An unnamed node has the name "".

    Args:
        parents: The number of each node's parent.
        lengths: The length of the branch above each node.
        names: The name of each node.

    Attributes:
        tip_names: The tips' names, in the nodes' order. There are `n_tips` tips among `n_nodes` nodes.
        node_names: Like `names`, but an unnamed ancestor is called after two of its tips.

    Example:
        >>> sphscan.Tree([2, 2, -1], [0.1, 0.2, 0], ["a", "b", ""]).node_names
        ('a', 'b', 'a-b')
    """

    parents: Integers
    lengths: Floats
    names: tuple[str, ...]

    def __post_init__(self) -> None:
        parents, lengths, names = np.asarray(self.parents), np.array(self.lengths, float), tuple(self.names)
        if not parents.shape == lengths.shape == (len(names),) or parents.dtype.kind != "i":
            raise InputError("a tree needs a parent's number, a length and a name for each of its nodes.")
        lengths[-1] = 0
        vars(self).update(parents=parents.astype(np.int64), lengths=lengths, names=names)
        self._check_order()
        wrong = np.flatnonzero(~(np.isfinite(self.lengths) & (self.lengths >= 0)))
        if wrong.size:
            raise InputError(
                f"the branch above {self.node_names[wrong[0]]!r} has length {self.lengths[wrong[0]]}; "
                "lengths must be finite and not negative."
            )
        repeated = [name for name, count in Counter(self.tip_names).items() if count > 1]
        if repeated:
            raise InputError(f"the tree has more than one tip named {repeated[0]!r}.")

    def _check_order(self) -> None:
        cause = "a tree's nodes must be in post-order, as parse_newick gives them"
        if self.parents[-1] != -1:
            raise InputError(f"{cause}: the last is the root, with parent -1.")
        wrong = (self.parents[:-1] <= np.arange(self.root)) | (self.parents[:-1] > self.root)
        if wrong.any():
            raise InputError(f"{cause}: the parent of node {wrong.argmax()} is not a later node.")
        for node, below in enumerate(self.children):
            # After each child comes the next one's clade, and after the last its parent.
            followers = [*(self.leftmost_tips[child] for child in below[1:]), node]
            if below and [child + 1 for child in below] != followers:
                raise InputError(f"{cause}: the clade of node {node} is not one run of numbers.")

    def __repr__(self) -> str:
        return f"Tree({self.n_tips} tips, length {self.lengths.sum():.6g})"

    @property
    def n_nodes(self) -> int:
        return len(self.parents)

    @property
    def n_tips(self) -> int:
        return len(self.tips)

    @property
    def root(self) -> int:
        return self.n_nodes - 1

    @cached_property
    def children(self) -> tuple[tuple[int, ...], ...]:
        children: list[list[int]] = [[] for _ in self.names]
        for node, parent in enumerate(self.parents[:-1].tolist()):
            children[parent].append(node)
        return tuple(map(tuple, children))

    @cached_property
    def tips(self) -> Integers:
        """The tips' node numbers, left to right."""
        return np.flatnonzero([not below for below in self.children])

    @cached_property
    def tip_names(self) -> tuple[str, ...]:
        return tuple(self.names[tip] for tip in self.tips)

    @cached_property
    def leftmost_tips(self) -> tuple[int, ...]:
        """For each node, the lowest-numbered node of its clade."""
        leftmost: list[int] = []
        for node, below in enumerate(self.children):
            leftmost.append(leftmost[below[0]] if below else node)
        return tuple(leftmost)

    @cached_property
    def node_names(self) -> tuple[str, ...]:
        """`names`, with unnamed ancestors called `lefttip-righttip` as phyloP calls them."""

        def invent(node: int) -> str:
            tips = [self.names[self.leftmost_tips[child]] for child in self.children[node]]
            return f"{tips[0]}-{tips[-1]}" if len(tips) > 1 else f"node{node}"

        return tuple(name or invent(node) for node, name in enumerate(self.names))

    def common_ancestor(self, nodes: Iterable[int]) -> int:
        ordered = sorted(nodes)
        ancestor = ordered[-1]
        while self.leftmost_tips[ancestor] > ordered[0]:
            ancestor = int(self.parents[ancestor])
        return ancestor

    def scaled(self, factor: ArrayLike) -> "Tree":
        """The tree with its lengths multiplied by one factor, or by one for each node."""
        return replace(self, lengths=self.lengths * np.asarray(factor, dtype=float))
