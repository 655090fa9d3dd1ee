"""The stored stretches: a file for each chunk, with a row group for each piece.

A piece has the windows that start in it, and a stretch ends with its window.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from sphscan.arrays import Codes, Integers
from sphscan.formats.io.outputs import atomic_path
from sphscan.formats.io.parquet import parquet_reader, parquet_writer, to_arrow, to_numpy
from sphscan.kernels.misalignment import blank_stretches
from sphscan.pipeline.keys import Keys, OneOrMany, merged_spans
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.store.chunks import ChunkStore
from sphscan.pipeline.versioned import VERSION_METADATA
from sphscan.stats.constants import CLEANING_WINDOW_BITS

_MAX_CACHED_PIECES = 16


class Stretches(NamedTuple):
    """Spans of keys, each with its species' place among the model's tips."""

    lows: Keys
    highs: Keys
    tips: Integers

    def select(self, rows: NDArray[np.bool_] | Integers) -> "Stretches":
        return Stretches._make(each[rows] for each in self)

    def spans(self) -> Integers:
        """Their union."""
        return merged_spans(np.column_stack([self.lows, self.highs]))

    def blank(self, keys: Keys, codes: Codes) -> None:
        """Makes the stretches' letters missing. The keys ascend."""
        blank_stretches(self.tips, keys.searchsorted(self.lows), keys.searchsorted(self.highs), codes)

    def as_table(self) -> pa.Table:
        return pa.Table.from_arrays([to_arrow(each, pa.int64()) for each in self], schema=_SCHEMA)


NO_STRETCHES = Stretches._make(np.zeros((3, 0), np.int64))
_SCHEMA = pa.schema([(name, pa.int64()) for name in Stretches._fields], metadata=VERSION_METADATA)


def window_start(key: OneOrMany) -> OneOrMany:
    return key >> CLEANING_WINDOW_BITS << CLEANING_WINDOW_BITS


@contextmanager
def stretch_writer(layout: Layout, chunk: int) -> Iterator[pq.ParquetWriter]:
    """Takes a table for each piece, even an empty one."""
    with (
        atomic_path(layout.stretches(chunk)) as temporary,
        parquet_writer(
            temporary, _SCHEMA, compression="zstd", use_dictionary=False, write_statistics=False
        ) as writer,
    ):
        yield writer


class StretchReader:
    """Thread-safe."""

    def __init__(self, layout: Layout, store: ChunkStore) -> None:
        self._layout = layout
        self._footers: dict[int, pq.FileMetaData] = {}
        self._places = [
            (number, piece)
            for number, chunk in enumerate(store.chunks)
            for piece in range(len(chunk.pieces) - 1)
        ]
        self._piece_ends = np.concatenate([chunk.pieces[1:] for chunk in store.chunks])
        # The pieces beside one are read with it, for their margins.
        self._piece = lru_cache(_MAX_CACHED_PIECES)(self._read_piece)

    def at(self, keys: Keys) -> Stretches:
        """The stretches that hold any of the ascending keys."""
        starts, found = window_start(keys), [NO_STRETCHES]
        pieces = np.unique(self._piece_ends.searchsorted(starts[np.diff(starts, prepend=-1) > 0], "right"))
        for piece in pieces:
            found += (
                each.select(keys.searchsorted(each.lows) < keys.searchsorted(each.highs))
                for each in self._piece(*self._places[piece])
            )
        return Stretches._make(map(np.concatenate, zip(*found, strict=True)))

    def _read_piece(self, chunk: int, piece: int) -> list[Stretches]:
        with parquet_reader(self._layout.stretches(chunk), metadata=self._footers.get(chunk)) as file:
            self._footers = {chunk: file.metadata}  # Parsing it takes longer than reading a piece.
            batches = file.read_row_group(piece, use_threads=False).to_batches()
        return [Stretches._make(map(to_numpy, batch.columns)) for batch in batches]
