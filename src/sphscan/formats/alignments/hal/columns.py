"""Finds the letters that a HAL file aligns to bases of any one genome.

The reference's runs go up to the root. Each ancestor's runs, with their paralogues, then go down to its other
descendants. That gives the letters of `hal2maf --noAncestors`, and a column's copies in the same order.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Integers
from sphscan.errors import InputError
from sphscan.formats.alignments.hal.chunk_cache import ChunkCache, TooManyRunsError
from sphscan.formats.alignments.hal.file import BOTTOM, DNA, SEQUENCE_STARTS, TOP, HalFile
from sphscan.kernels import hal_runs as kernels
from sphscan.kernels.blocks import GAP, POLICIES, UNKNOWN
from sphscan.kernels.hal_runs import LINK, POSITION, ROW

# A thread's limits: the letters and columns of one pass over the tree, one genome's runs, and all runs that
# wait. A pass that needs more runs is split. The wider a pass, the fewer chunks are decoded twice.
MAX_LETTERS, MAX_COLUMNS = 1 << 26, 1 << 21
MAX_RUNS, _MAX_WAITING_RUNS = 1 << 19, 1 << 20
_BASES = np.frombuffer(b"ACGT", np.uint8)


class Columns(NamedTuple):
    """The letters of `spans` of the reference, one after another. The next columns overwrite them."""

    spans: Integers
    letters: NDArray[np.uint8]
    n_duplicated: int  # The letters that were chosen among several copies.


def spans_of_columns(spans: Integers, first: int, end: int) -> Integers:
    """What is left of spans, rows of a start and an end, between two ranks among their bases."""
    ends = np.diff(spans).ravel().cumsum()
    chosen = slice(ends.searchsorted(first, "right"), ends.searchsorted(end) + 1 if first < end else 0)
    shifts = spans[chosen, 1:] - ends[chosen, None]
    return spans[chosen].clip(first + shifts, end + shifts)


class ColumnReader:
    """Reads a row for the reference, and then one for each of `leaves`. It serves one thread."""

    def __init__(self, file: HalFile, reference: int, leaves: Sequence[int], policy: str) -> None:
        self._file, self._cache, self._policy = file, ChunkCache(file), policy
        self._reference, self._row_of = reference, {leaf: row for row, leaf in enumerate(leaves, 1)}
        self._parents, self._children = file.tree.parents.tolist(), file.tree.children
        self._is_wanted = [node in self._row_of for node in range(len(self._parents))]
        for node, below in enumerate(self._children):
            self._is_wanted[node] |= any(self._is_wanted[child] for child in below)
        self._width = min(MAX_COLUMNS, MAX_LETTERS // (len(leaves) + 1))
        self._letters = np.empty((len(leaves) + 1) * self._width, np.uint8)
        self._has_copies = np.zeros(self._width, bool)
        self._votes = np.zeros((self._width * (policy == "consensus"), len(_BASES) + 1), np.int32)
        self._pieces = np.empty((MAX_RUNS, kernels.N_PIECE_FIELDS), np.int64)
        self._runs = np.empty((MAX_RUNS, kernels.N_RUN_FIELDS), np.int64)

    def read(self, spans: Integers) -> Iterator[Columns]:
        """Yields the columns of spans in the reference's joined coordinate, none of which may be empty."""
        ends = np.diff(spans).ravel().cumsum()
        n_columns = int(ends[-1]) if len(ends) else 0
        for first in range(0, n_columns, self._width):
            low, high = ends.searchsorted([first, first + self._width], "right")
            first -= int(ends[low - 1]) if low else 0
            yield from self._read_in_halves(
                spans_of_columns(spans[low : high + 1], first, first + self._width)
            )

    def _read_in_halves(self, spans: Integers) -> Iterator[Columns]:
        n_columns = int(np.diff(spans).sum())
        try:
            columns = self._read(spans, n_columns)
        except TooManyRunsError as error:
            if n_columns == 1:
                raise InputError(
                    f"one base has over {MAX_RUNS:,} copies in the {error}. Probably a ring of paralogues "
                    "does not close. Fetch the file again, or check it with `halValidate`.",
                    self._file.path,
                ) from None
        else:
            yield columns
            return
        for half in ((0, n_columns // 2), (n_columns // 2, n_columns)):
            yield from self._read_in_halves(spans_of_columns(spans, *half))

    def _read(self, spans: Integers, n_columns: int) -> Columns:
        letters = self._letters[: (len(self._row_of) + 1) * n_columns].reshape(-1, n_columns)
        letters.fill(GAP)
        runs, lengths = np.zeros((len(spans), kernels.N_RUN_FIELDS), np.int64), np.diff(spans).ravel()
        runs[:, POSITION], runs[:, kernels.LENGTH] = spans[:, 0], lengths
        runs[:, kernels.COLUMN], runs[:, kernels.STEP] = lengths.cumsum() - lengths, 1
        self._unpack(self._reference, runs, letters[0])
        n_duplicated = 0
        for leaf, own in self._runs_of_leaves(runs):
            n_duplicated += self._unpack(leaf, own, letters[self._row_of[leaf]])
        return Columns(spans, letters, n_duplicated)

    def _runs_of_leaves(self, runs: Integers) -> Iterator[tuple[int, Integers]]:
        """Yields each wanted leaf that has any of the reference's bases, with its runs."""
        line = list(self._line_to_root(runs))
        n_held = sum(len(own) + len(copies) for _, own, copies in line)
        from_above = runs[:0]
        while line:
            genome, own, copies = line.pop()
            paralogues, next_in_line = np.vstack([from_above, copies]), line[-1][0] if line else -1
            # The next genome in the line has its own runs already, and gets only their paralogues.
            from_above = self._to_child(genome, paralogues, next_in_line) if line else runs[:0]
            waiting = [(genome, np.vstack([paralogues, own]))]
            while waiting:
                parent, above = waiting.pop()
                for child in self._children[parent]:
                    if child != next_in_line and len(below := self._to_child(parent, above, child)):
                        if self._children[child]:
                            waiting.append((child, below))
                        else:
                            yield child, below
                        self._check_count(n_held + sum(len(each) for _, each in waiting), child)

    def _line_to_root(self, runs: Integers) -> Iterator[tuple[int, Integers, Integers]]:
        """Yields the reference and each ancestor, with its runs and their paralogues from its own branch."""
        genome, n_held = self._reference, 0
        while (parent := self._parents[genome]) >= 0 and len(runs):
            pieces, copies = self._cut(genome, TOP, runs, kernels.PARENT_AT), runs[:0]
            if self._is_wanted[genome]:
                copies = self._follow(kernels.map_to_copies, genome, TOP, ROW, pieces, kernels.OWN_LEFT_OUT)
            self._check_count(n_held := n_held + len(runs) + len(copies), genome)
            above = self._follow(kernels.map_to_parent, parent, BOTTOM, LINK, pieces)
            yield genome, runs, copies
            genome, runs = parent, above
        yield genome, runs, runs[:0]

    def _to_child(self, parent: int, runs: Integers, child: int) -> Integers:
        if not self._is_wanted[child]:
            return runs[:0]
        link_at = kernels.CHILDREN_AT + kernels.LINK_BYTES * self._children[parent].index(child)
        pieces = self._cut(parent, BOTTOM, runs, link_at)
        order = kernels.OWN_LAST if self._children[child] else kernels.OWN_FIRST
        return self._follow(kernels.map_to_copies, child, TOP, LINK, pieces, order)

    def _check_count(self, n_runs: int, genome: int) -> None:
        if n_runs > _MAX_WAITING_RUNS:
            raise TooManyRunsError(self._file.array(genome, TOP).label)

    def _cut(self, genome: int, name: str, runs: Integers, link_at: int) -> Integers:
        if not len(runs):
            return self._pieces[:0]
        field = kernels.BOTTOM_ROW if name == BOTTOM else kernels.TOP_ROW
        count = self._cache.run(kernels.cut_runs, genome, name, field, runs, self._pieces, field, link_at)
        return self._pieces[:count]

    def _follow(
        self, kernel: Callable[..., int], genome: int, name: str, field: int, pieces: Integers, *order: int
    ) -> Integers:
        count = len(pieces) and self._cache.run(kernel, genome, name, field, pieces, self._runs, *order)
        return self._runs[:count].copy()

    def _unpack(self, genome: int, runs: Integers, row: NDArray[np.uint8]) -> int:
        """Writes a genome's letters, and returns the number of columns in which it has several copies."""
        if self._policy in ("first", "last") and genome != self._reference:
            # hal2maf sorts a genome's rows by their sequence.
            runs[:, kernels.TOP_ROW] = 0
            runs = self._cut(genome, SEQUENCE_STARTS, runs, 0)
            runs = runs[runs[:, ROW].argsort(kind="stable")]
        has_copies, policy = self._has_copies[: len(row)], POLICIES.index(self._policy)
        self._cache.run(
            kernels.unpack_runs, genome, DNA, POSITION, runs, row, policy, has_copies, self._votes
        )
        columns = np.flatnonzero(has_copies)
        if len(self._votes):
            votes, self._votes[columns] = self._votes[columns, : len(_BASES)], 0
            is_tie = (votes == votes.max(axis=1, keepdims=True)).sum(axis=1) > 1
            row[columns] = np.where(is_tie, UNKNOWN, _BASES[votes.argmax(axis=1)])
        has_copies[columns] = False
        return len(columns)
