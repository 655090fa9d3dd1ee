"""The log-likelihood of DNA columns with its derivative by every branch's transition matrix."""

import operator
import threading
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Codes, Floats
from sphscan.kernels.gradient import LEFT, RESCALED, RIGHT, ROW, Chain, Scratch, accumulate_derivatives
from sphscan.kernels.simd import BATCH, aligned_zeros
from sphscan.phylo.alphabet import MISSING
from sphscan.phylo.tree import Tree
from sphscan.threads import map_in_threads

# While fitting, a tip can cost a factor of 1e-12, and a node joins two clades of fewer tips than this.
_MAX_UNSCALED_TIPS = 12
# Sums are taken over fixed tasks, in order, so that the number of threads cannot change their rounding.
_BATCHES_PER_TASK = 64


class Derivatives(NamedTuple):
    log_likelihood: float
    by_transition: Floats  # [category, node, upper state, lower state]
    length_information: Floats  # [node]: the sum over columns of the squared derivative by the length


def pack_columns(codes: Codes) -> NDArray[np.void]:
    """An item per column of `codes[tip, column]`, with two tips to a byte."""
    packed = codes[::2] << 4
    packed[: len(codes) // 2] |= codes[1::2]
    return np.ascontiguousarray(packed.T).view(f"V{len(packed)}")[:, 0]


class DistinctColumns:
    """The distinct columns of an alignment and their counts, laid out for the kernel."""

    def __init__(self, packed: NDArray[np.void], n_tips: int) -> None:
        """Takes the items of `pack_columns`, and sorts them in place."""
        packed.sort()
        firsts = np.flatnonzero(np.r_[True, packed[1:] != packed[:-1]])
        counts = np.diff(firsts, append=len(packed))
        n_batches = -(-len(firsts) // BATCH)
        self.n_sites = len(packed)
        # The last batch is filled up with columns that have no data.
        self.weights = np.r_[counts, np.ones(n_batches * BATCH - len(counts))].reshape(-1, BATCH)
        self.codes = np.full((n_batches, n_tips, BATCH), MISSING, np.uint8)
        self.base_counts = np.zeros(MISSING)
        self.shared_sites = np.zeros(n_tips, np.int64)  # where a tip and at least one other have a base
        self.tasks = [slice(at, at + _BATCHES_PER_TASK) for at in range(0, n_batches, _BATCHES_PER_TASK)]
        for task in self.tasks:
            rows = packed[firsts[task.start * BATCH : task.stop * BATCH]].view(np.uint8)
            rows = rows.reshape(-1, packed.itemsize)
            weights = self.weights[task].ravel()
            codes = np.full((len(weights), 2 * packed.itemsize), MISSING, np.uint8)
            codes[: len(rows), ::2], codes[: len(rows), 1::2] = rows >> 4, rows & 15
            codes = codes[:, :n_tips]
            self.codes[task] = codes.reshape(-1, BATCH, n_tips).transpose(0, 2, 1)
            counts = np.array([np.count_nonzero(codes == base, axis=1) for base in range(MISSING)])
            self.base_counts += counts @ weights
            self.shared_sites += ((weights * (counts.sum(axis=0) > 1)) @ (codes < MISSING)).astype(np.int64)


class Differentiator:
    """Computes the `Derivatives` of one set of columns on one binary tree."""

    def __init__(self, tree: Tree, columns: DistinctColumns, n_categories: int, threads: int) -> None:
        self._columns, self._threads = columns, threads
        self._shape = (n_categories, tree.n_nodes)
        self._local = threading.local()
        self._nodes = np.full((tree.n_nodes, 4), -1)
        self._nodes[tree.tips, ROW] = np.arange(tree.n_tips)
        unscaled = [1] * tree.n_nodes
        for node, children in enumerate(tree.children):
            if children:
                n_tips = sum(unscaled[child] for child in children)
                self._nodes[node, [LEFT, RIGHT, RESCALED]] = *children, n_tips >= _MAX_UNSCALED_TIPS
                unscaled[node] = 1 if n_tips >= _MAX_UNSCALED_TIPS else n_tips

    def __call__(self, transitions: Floats, slopes: Floats, frequencies: Floats) -> Derivatives:
        """Takes P and dP/dt as `[category, node, upper, lower]`, for equally likely rates."""
        matrices = np.ascontiguousarray(np.stack([transitions.mT, slopes.mT, transitions], axis=2))
        chain = Chain(self._nodes, matrices, frequencies)

        def differentiate(task: slice) -> Derivatives:
            by_transition, information = aligned_zeros((*self._shape, 4, 4)), np.zeros(self._shape[1])
            codes, weights = self._columns.codes[task], self._columns.weights[task]
            value = accumulate_derivatives(chain, codes, weights, self._scratch(), by_transition, information)
            return Derivatives(value, by_transition.mT, information)

        results = map_in_threads(differentiate, self._columns.tasks, self._threads)
        total = next(results)
        for result in results:
            total = Derivatives(*map(operator.add, total, result))
        return total

    def _scratch(self) -> Scratch:
        if not hasattr(self._local, "scratch"):
            n_categories, n_nodes = self._shape
            self._local.scratch = Scratch(
                aligned_zeros((n_categories, n_nodes, BATCH, 4)),
                np.zeros((n_categories, n_nodes, BATCH)),
                aligned_zeros((n_nodes, BATCH)),
                np.zeros(n_nodes, np.int64),
                np.zeros(n_categories),
                np.zeros((n_categories, BATCH)),
                aligned_zeros((BATCH, 4)),
            )
        return self._local.scratch
