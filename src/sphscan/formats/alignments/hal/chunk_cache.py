"""Runs the kernels of `hal_runs` on a HAL file, and keeps the decoded chunks that they ask for."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sphscan.arrays import Integers
from sphscan.formats.alignments.hal.container import MAX_ROWS, Array, damaged
from sphscan.formats.alignments.hal.file import DNA, HalFile
from sphscan.kernels import hal_runs as kernels
from sphscan.kernels.byte_vectors import PADDING
from sphscan.kernels.hal_runs import CACHE_BYTES, KEY, N_ENTRIES, OLDEST, STORED_AT
from sphscan.threads import stop_if_cancelled

_FLAWS = {
    kernels.NO_SUCH_ROW: "an index leads outside the {}",
    kernels.OUT_OF_ORDER: "the positions in the {} are out of order, or do not cover its genome",
    kernels.UNEQUAL_LINK: "a segment in the {} does not match the one that links to it",
    kernels.NO_SUCH_BASE: "the {} holds a code that is no base",
}
# An odd step between arrays' first keys spreads their chunks over the index.
_KEY_STEP = 2 * MAX_ROWS + 12_659


class TooManyRunsError(Exception):
    """A kernel's output is full. The argument is the label of the array that it was reading."""


class ChunkCache:
    """One thread's chunks, in a ring of bytes in which the newest overwrite the oldest."""

    def __init__(self, file: HalFile) -> None:
        self._file, self._n_stored = file, 0
        self._bytes = np.empty(CACHE_BYTES + PADDING, np.uint8)
        self._view = self._bytes.data
        self._index = np.full((N_ENTRIES + 1, 2), -1, np.int64)
        self._arrays: dict[tuple[int, str], tuple[Array, Integers]] = {}

    def run(
        self, kernel: Callable[..., int], genome: int, name: str, field: int, runs: Integers, *more: Any
    ) -> int:
        """Runs a kernel on one of a genome's arrays, and returns the rows of its output.

        The runs' `field` says which rows they will need. Those are read ahead in the array's order.
        """
        array, shape = self._array(genome, name)
        cursor, n_foreseen = np.zeros(kernels.N_CURSOR_FIELDS, np.int64), 0
        while (row := kernel(self._bytes, self._index, shape, cursor, runs, *more)) >= 0:
            stop_if_cancelled()
            needed, chunks = row // int(shape[kernels.ROWS_PER_CHUNK]), list[int]()
            if (first := int(cursor[kernels.AT])) >= n_foreseen:
                missing = np.empty(min(CACHE_BYTES // 4 // array.chunk_bytes, N_ENTRIES // 16), np.int64)
                count, n_foreseen = kernels.find_missing_chunks(
                    self._index, shape, runs, field, first, missing
                )
                chunks = missing[:count].tolist()
            chunks, first_key = sorted({needed, *chunks}), int(shape[kernels.FIRST_KEY])
            for chunk, data in zip(chunks, array.chunks(chunks), strict=True):
                self._store(first_key + chunk, data)
        if row == kernels.FULL:
            raise TooManyRunsError(array.label)
        if row != kernels.DONE:
            raise damaged(_FLAWS[row].format(array.label), self._file.path)
        return int(cursor[kernels.N_OUT])

    def _array(self, genome: int, name: str) -> tuple[Array, Integers]:
        if (genome, name) not in self._arrays:
            array, per_row = self._file.array(genome, name), 2 if name == DNA else 1
            first_key = len(self._arrays) * _KEY_STEP
            shape = [first_key, per_row * array.rows_per_chunk, array.row_bytes, per_row * array.n_rows]
            self._arrays[genome, name] = array, np.array(shape, np.int64)
        return self._arrays[genome, name]

    def _store(self, key: int, chunk: bytes) -> None:
        at = self._n_stored % CACHE_BYTES
        if at + len(chunk) > CACHE_BYTES:
            self._n_stored, at = self._n_stored + CACHE_BYTES - at, 0
        self._view[at : at + len(chunk)] = chunk
        index = self._index
        index[key % N_ENTRIES, KEY], index[key % N_ENTRIES, STORED_AT] = key, self._n_stored
        self._n_stored += len(chunk)
        index[OLDEST, STORED_AT] = self._n_stored - CACHE_BYTES
