"""Tiles: a megabyte or two of coded columns, sorted by key, packed into one row group of a Parquet file."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from functools import lru_cache
from itertools import groupby
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from sphscan.arrays import Codes
from sphscan.errors import InputError
from sphscan.formats.arrow import to_arrow_blob
from sphscan.formats.parquet import parquet_reader, parquet_writer
from sphscan.kernels import packing
from sphscan.kernels.blocks import GAP
from sphscan.kernels.byte_vectors import MASK_WIDTH, PADDING
from sphscan.pipeline.keys import Keys
from sphscan.pipeline.schemas import VERSION_METADATA

NO_KEY = np.iinfo(np.int64).max
TILE_CELLS = 1 << 21
_TILE_WIDTHS = (1 << 8, 1 << 16)
# A writer and a reader both hold a file's whole list of row groups in memory.
TILES_PER_FILE = 256
# `runs` holds the first key and the length of each run of consecutive keys; kernels.packing has the others.
_SCHEMA = pa.schema(
    [pa.field(name, pa.binary(), nullable=False) for name in ("runs", "observed", "bases")], VERSION_METADATA
)
# zstd would save two fifths of the bases' space, but make parsing and reading back a third slower.
_WRITING = {
    "compression": {"runs": "lz4", "observed": "lz4", "bases": "none"},
    "use_dictionary": False,
    "write_statistics": False,
}


class Tile(NamedTuple):
    """`first` and `last` are its lowest and highest keys: the stored ones plus `shift`.

    A base is scorable if it has two or more species.
    """

    first: int
    last: int
    n_bases: int
    n_scorable: int
    file: Path
    row_group: int
    shift: int = 0


def tile_width(n_species: int) -> int:
    return int(np.clip((1 << (TILE_CELLS // n_species).bit_length()) // 2, *_TILE_WIDTHS))


def scorable_columns(observed: NDArray[np.int64]) -> NDArray[np.bool_]:
    """From the bits of `kernels.packing`, and so in whole words."""
    once, twice = np.zeros((2, observed.shape[1]), np.int64)
    packing.find_scorable(
        np.broadcast_to(observed, observed.shape), once, twice
    )  # Read-only, as from a file.
    return np.unpackbits(twice.view(np.uint8), bitorder="little").view(bool)


def first_of_each_key(keys: Keys) -> NDArray[np.intp]:
    """The order that sorts the keys and keeps only the first of equal ones."""
    order = np.argsort(keys, kind="stable")
    return order[np.diff(keys[order], prepend=-1) > 0]


class TileWriter:
    """Writes files named after `stem`. A tile is made in `keys` and `cells`, which has a spare row.

    `symbols` is `packing.LETTERS` or `packing.CODES`.
    """

    def __init__(self, stem: Path, n_species: int, symbols: NDArray[np.int64]) -> None:
        width = tile_width(n_species)
        self.keys = np.empty(width, dtype=np.int64)
        self.cells = np.full((n_species + 1, width + PADDING), GAP, dtype=np.uint8)
        self.tiles: list[Tile] = []
        self.n_letters = self.n_foreign_letters = 0
        self._stem, self._n_species, self._symbols = stem, n_species, symbols
        self._observed = np.empty(n_species * width // MASK_WIDTH, dtype=np.int64)
        self._bases = np.empty(2 * len(self._observed), dtype=np.int64)
        self._open_file = ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._open_file.close()

    def write(self, n_bases: int) -> Tile:
        """Stores the first `n_bases` columns, whose keys must ascend, and leaves gaps in their place."""
        observed = self._observed[: self._n_species * -(-n_bases // MASK_WIDTH)].reshape(self._n_species, -1)
        n_words, n_dna, n_foreign = packing.pack(
            self.cells.ravel(), n_bases, self._symbols, observed, self._bases
        )
        self.n_letters += n_dna + n_foreign
        self.n_foreign_letters += n_foreign
        keys = self.keys[:n_bases]
        values = [to_arrow_blob(array) for array in (_runs_of(keys), observed, self._bases[:n_words])]

        number, row_group = divmod(len(self.tiles), TILES_PER_FILE)
        if not row_group:
            self._start_file(number)
        self._parquet.write_table(pa.Table.from_arrays(values, schema=_SCHEMA))
        n_scorable = int(np.count_nonzero(scorable_columns(observed)))
        self.tiles.append(Tile(int(keys[0]), int(keys[-1]), n_bases, n_scorable, self._file, row_group))
        return self.tiles[-1]

    def _start_file(self, number: int) -> None:
        self._open_file.close()
        self._file = self._stem.with_name(f"{self._stem.name}-{number}.parquet")
        self._parquet = self._open_file.enter_context(parquet_writer(self._file, _SCHEMA, **_WRITING))


class TileReader:
    """May be shared between threads."""

    def __init__(self, n_species: int) -> None:
        self.n_species = n_species
        self._metadata = lru_cache(maxsize=64)(_read_metadata)

    def keys(self, tile: Tile) -> Keys:
        if tile.last - tile.first == tile.n_bases - 1:
            return np.arange(tile.first, tile.last + 1)
        ((runs,),) = self._values([tile], ["runs"])
        return _keys_of(runs, tile)

    def observed(self, tiles: Sequence[Tile]) -> Iterator[NDArray[np.int64]]:
        """Each tile's bits that tell who has a base."""
        return (bits.reshape(self.n_species, -1) for (bits,) in self._values(tiles, ["observed"]))

    def read(self, tiles: Sequence[Tile], low: int = 0, high: int = NO_KEY) -> tuple[Keys, Codes]:
        """The columns of the tiles, one after another, with keys from `low` up to `high`."""
        loaded = []
        for tile, (runs, observed, bases) in zip(tiles, self._values(tiles, _SCHEMA.names), strict=True):
            keys = _keys_of(runs, tile)
            start, end = keys.searchsorted([low, high]).tolist()
            loaded.append((keys[start:end], start, observed.reshape(self.n_species, -1), bases))
        all_keys = np.concatenate([np.empty(0, np.int64), *(keys for keys, *_ in loaded)])
        codes = np.empty((self.n_species, len(all_keys)), dtype=np.uint8)
        to = 0
        for keys, start, observed, bases in loaded:
            packing.unpack(observed, bases, start, start + len(keys), codes.ravel(), to)
            to += len(keys)
        return all_keys, codes

    def _values(self, tiles: Sequence[Tile], names: list[str]) -> Iterator[list[NDArray[np.int64]]]:
        for path, in_file in groupby(tiles, lambda tile: tile.file):
            try:
                with parquet_reader(path, metadata=self._metadata(path)) as file:
                    for tile in in_file:
                        table = file.read_row_group(tile.row_group, names, use_threads=False)
                        yield [_words_of(column) for column in table.columns]
            except (OSError, pa.ArrowInvalid) as error:
                advice = "The same command makes it again."
                raise InputError(f"this intermediate file cannot be read ({error}). {advice}", path) from None


def _read_metadata(path: Path) -> pq.FileMetaData:
    with parquet_reader(path) as file:
        return file.metadata


def _words_of(column: pa.ChunkedArray) -> NDArray[np.int64]:
    words = np.frombuffer(column[0].as_buffer(), np.int64)
    words.flags.writeable = False  # Numba would otherwise compile for both kinds.
    return words


def _runs_of(keys: Keys) -> NDArray[np.int64]:
    if keys[-1] - keys[0] == len(keys) - 1:
        return np.array([keys[0], len(keys)])
    edges = np.concatenate([[0], np.flatnonzero(keys[1:] - keys[:-1] != 1) + 1, [len(keys)]])
    return np.array([keys[edges[:-1]], edges[1:] - edges[:-1]])


def _keys_of(runs: NDArray[np.int64], tile: Tile) -> Keys:
    if len(runs) == 2:
        return np.arange(runs[0] + tile.shift, runs[0] + tile.shift + tile.n_bases)
    starts, lengths = runs.reshape(2, -1)
    return np.repeat(starts + tile.shift - (lengths.cumsum() - lengths), lengths) + np.arange(tile.n_bases)
