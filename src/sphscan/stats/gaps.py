"""Gap patterns, and sums over their observed branches: those with data on both sides."""

from collections.abc import Iterator
from copy import copy

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Codes, Floats
from sphscan.kernels import gaps as kernel
from sphscan.kernels.intervals import count_species
from sphscan.kernels.simd import BATCH, aligned_zeros
from sphscan.phylo.alphabet import gap_codes
from sphscan.phylo.tree import Tree


def species_counts(codes: Codes) -> NDArray[np.int32]:
    """The number of species that have a letter in each column."""
    n_species = np.zeros(codes.shape[1], np.int32)
    count_species(np.ascontiguousarray(codes), 0, n_species, np.zeros(len(codes), np.int64))
    return n_species


class BinaryTree:
    """A binary tree for the gap kernels: polytomies are resolved, and an only child gets a dummy sibling."""

    def __init__(self, tree: Tree) -> None:
        n_leaves = tree.n_tips + sum(len(children) == 1 for children in tree.children)
        spare_leaves = iter(range(tree.n_tips, n_leaves))
        self.places = np.zeros(tree.n_nodes, np.int64)
        self.places[tree.tips] = np.arange(tree.n_tips)
        pairs: list[tuple[int, int]] = []
        for node, children in enumerate(tree.children):
            if children:
                joined, *rest = self.places[list(children)].tolist()
                for sibling in rest or [next(spare_leaves)]:
                    pairs.append((joined, sibling))
                    joined = n_leaves + len(pairs) - 1
                self.places[node] = joined
        self.pairs = np.array(pairs)
        self.n_nodes = 2 * n_leaves - 1
        self.lengths = tree.lengths

    def spread(self, values: Floats) -> Floats:
        """Maps `[..., node of the tree]` to `[..., node of the binary tree]`."""
        spread = np.zeros((*values.shape[:-1], self.n_nodes))
        spread[..., self.places] = values
        return spread


class GapPatterns:
    """The distinct gap patterns of some columns.

    Results have a column per pattern, padded with empty patterns to whole batches; `of_column` indexes them.
    """

    def __init__(self, tree: BinaryTree, codes: Codes) -> None:
        codes = np.require(codes, np.uint8, ["C", "W"])
        n_tips, n_columns = codes.shape
        self._tree = tree
        self.of_column = np.empty(n_columns, np.int64)
        words = np.zeros((n_columns // BATCH + 2, n_tips), np.int64)
        scratch = kernel.make_scratch(n_tips, n_columns)
        n_patterns = kernel.find_patterns(codes, scratch, words, self.of_column)
        self._words = words[: -(-n_patterns // BATCH)]
        self._size = len(self._words) * BATCH
        self._below, self._above = np.zeros((2, len(self._words), tree.n_nodes), np.int64)
        kernel.find_data(tree.pairs, self._words, self._below, self._above)

    @classmethod
    def of_presence(cls, tree: BinaryTree, present: NDArray[np.bool_]) -> "GapPatterns":
        """The patterns of `present[tip, column]`, which is True where a tip has a base."""
        return cls(tree, gap_codes(present))

    def __len__(self) -> int:
        return self._size

    def in_batches(self, size: int) -> Iterator[tuple[slice, "GapPatterns"]]:
        """The patterns in batches, without `of_column`. `size` is a multiple of `BATCH`."""
        for first in range(0, self._size, size):
            part, rows = copy(self), slice(first // BATCH, (first + size) // BATCH)
            part._words, part._below, part._above = self._words[rows], self._below[rows], self._above[rows]
            part._size = len(part._words) * BATCH
            yield slice(first, first + size), part

    def equal_to(self, present: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Which patterns have exactly these tips."""
        matches = np.bitwise_and.reduce(self._words ^ (present.astype(np.int64) - 1), axis=1)
        return np.unpackbits(matches.astype("<i8").view(np.uint8), bitorder="little").view(bool)

    def total(self, weights: Floats) -> Floats:
        """`weights[row, node]`, added up over each pattern's observed branches: `[row, pattern]`."""
        out = np.empty((len(weights), self._size))
        kernel.sum_weights(self._below & self._above, self._tree.spread(weights), out)
        return out

    def shapes(self, branches: NDArray[np.bool_], n_powers: int, scale: float = 1) -> NDArray[np.float32]:
        """The features of `kernels.gaps.sum_shapes`; the first is the set's observed length."""
        tree = self._tree
        lengths = tree.spread(scale * np.stack([tree.lengths, tree.lengths * branches])).astype(np.float32)
        out = np.empty((n_powers * kernel.N_SHAPES, self._size), np.float32)
        scratch = aligned_zeros((tree.n_nodes, kernel.SCRATCH_PER_NODE), np.float32)
        kernel.sum_shapes(tree.pairs, lengths, self._below, self._above, scratch, out)
        return out
