"""Tiles: a megabyte or two of coded columns, sorted by key, and packed one after another into a file."""

import struct
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from io import SEEK_CUR, BufferedReader
from itertools import groupby, pairwise
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import pyarrow as pa
from isal.isal_zlib import crc32
from numpy.typing import NDArray

from sphscan.arrays import Codes, Integers, alternating, expand_ranges
from sphscan.errors import InputError
from sphscan.kernels import packing
from sphscan.kernels.blocks import GAP
from sphscan.kernels.byte_vectors import MASK_WIDTH, PADDING
from sphscan.phylo.alphabet import MISSING
from sphscan.pipeline.keys import Keys, is_within, merged_spans

NO_KEY = np.iinfo(np.int64).max
NO_COLUMN = MISSING + 1
TILE_CELLS = 1 << 21
_TILE_WIDTHS = (1 << 8, 1 << 16)
# A tile is two records, each of which starts with the size and the checksum of each of its fields. The first
# field has the first key and the length of each run of consecutive keys; the others are those of
# `packing.Packed`. The second record, which most readers skip, has `packing.find_flips` of each mark, and
# then the reference's codes, two to a byte.
_RUNS, _OBSERVED, _DIFFERING, _CHANGES, _N_FIELDS = range(5)
_REFERENCE = packing.N_MARKS
_HEADER, _MARKS_HEADER = (struct.Struct(f"<{2 * count}I") for count in (_N_FIELDS, _REFERENCE + 1))
# Only `observed` gains enough from compression.
_CODEC = "lz4_raw"


class Tile(NamedTuple):
    """A tile's index entry. `first` and `last` are its lowest and highest stored keys plus `shift`.

    A base is scorable if it has two or more species.
    """

    first: int
    last: int
    n_bases: int
    n_scorable: int
    file: Path
    offset: int
    shift: int = 0


def tile_width(n_species: int) -> int:
    return int(np.clip((1 << (TILE_CELLS // n_species).bit_length()) // 2, *_TILE_WIDTHS))


def scorable_columns(observed: NDArray[np.int64]) -> NDArray[np.bool_]:
    """Whether each column of packed bits has two or more species, padded to a multiple of 64 columns."""
    once, twice = np.zeros((2, observed.shape[1]), np.int64)
    packing.find_scorable(observed, once, twice)
    return np.unpackbits(twice.view(np.uint8), bitorder="little").view(bool)


def count_scorable(observed: NDArray[np.int64]) -> int:
    words = np.zeros((2, observed.shape[1]), np.int64)
    return packing.find_scorable(observed, words[0], words[1])


def first_of_each_key(keys: Keys) -> NDArray[np.intp]:
    """The order that sorts the keys and keeps only the first of equal ones."""
    order = np.argsort(keys, kind="stable")
    return order[np.diff(keys[order], prepend=-1) > 0]


def letters_lost(keys: Keys, kept: NDArray[np.intp], cells: Codes, is_base: NDArray[np.bool_]) -> Integers:
    """Each species' count of bases in the columns not `kept`, where the kept column lacks the species."""
    if len(kept) == len(keys):
        return np.zeros(len(cells), np.int64)
    dropped = np.delete(np.arange(len(keys)), kept)
    winners = kept[keys[kept].searchsorted(keys[dropped])]
    return (is_base[cells.take(dropped, axis=1)] > is_base[cells.take(winners, axis=1)]).sum(axis=1)


class TileWriter:
    """Writes tiles to `stem`.tiles. Callers fill `keys` and `cells`, then `write`.

    `symbols` is `packing.LETTERS` or `packing.CODES`. After the species' rows, `cells` has one for the
    reference, whose letters and case are kept even if it is excluded.
    """

    def __init__(self, stem: Path, n_species: int, symbols: NDArray[np.int64]) -> None:
        width = tile_width(n_species)
        self.keys = np.empty(width, dtype=np.int64)
        self.cells = np.full((n_species + 1, width + PADDING), GAP, dtype=np.uint8)
        self.tiles: list[Tile] = []
        self.n_letters = self.n_foreign_letters = 0
        self._path, self._n_species, self._symbols = stem.with_name(f"{stem.name}.tiles"), n_species, symbols
        self._observed = np.empty(n_species * width // MASK_WIDTH, dtype=np.int64)
        self._differing = np.empty_like(self._observed)
        self._changes = np.empty(2 * len(self._observed) + 2, np.int64)
        self._marks = np.empty(packing.N_MARKS * len(self._observed), np.int64)
        self._everywhere = np.full_like(self._observed, -1)
        self._steps = np.empty((packing.N_MARKS, n_species * width + 1), np.uint16)
        self._code_of = packing.code_table(symbols)
        self._open_file = ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._open_file.close()

    def write(self, n_bases: int) -> Tile:
        """Stores the first `n_bases` columns, whose keys must ascend, and leaves gaps in their place."""
        observed = self._observed[: self._n_species * -(-n_bases // MASK_WIDTH)].reshape(self._n_species, -1)
        packed = packing.Packed(observed, self._differing, self._changes)
        marks = self._marks[: packing.N_MARKS * observed.size].reshape(-1, *observed.shape)
        reference = self._code_of.take(self.cells[-1, : n_bases + n_bases % 2])
        n_words, n_changes, n_dna, n_foreign = packing.pack(
            self.cells.ravel(), n_bases, self._symbols, packed, marks, _zeroed_scratch(observed)
        )
        self.n_letters += n_dna + n_foreign
        self.n_foreign_letters += n_foreign
        keys = self.keys[:n_bases]
        fields: tuple[Any, ...] = (
            _runs_of(keys),
            pa.compress(observed, _CODEC),
            self._differing[:n_words],
            self._changes[:n_changes],
        )

        if not self.tiles:
            self._file = self._open_file.enter_context(self._path.open("wb"))
        n_scorable = count_scorable(observed)
        self.tiles.append(
            Tile(int(keys[0]), int(keys[-1]), n_bases, n_scorable, self._path, self._file.tell())
        )
        of_marks = [*self._flips(marks, observed), reference[::2] | reference[1::2] << 4]
        self._file.writelines([*_record(_HEADER, fields), *_record(_MARKS_HEADER, of_marks)])
        return self.tiles[-1]

    def _flips(self, marks: Integers, observed: Integers) -> list[NDArray[np.uint16]]:
        """The steps of each kind of mark. A species' case carries on through its gaps, which saves most."""
        rows = marks[packing.REFERENCE_CASE, 0], marks[packing.CASE], marks[packing.UNKNOWNS]
        among = self._everywhere, observed.ravel(), self._everywhere
        return [
            steps[: packing.find_flips(marked.ravel(), where, steps)]
            for marked, where, steps in zip(rows, among, self._steps, strict=True)
        ]

    def write_columns(self, keys: Keys, cells: Codes) -> None:
        """Stores a tile of columns that were made elsewhere."""
        self.keys[: len(keys)], self.cells[:, : len(keys)] = keys, cells
        self.write(len(keys))

    def write_split(self, n_bases: int, split_points: Sequence[int]) -> None:
        """Like `write`, but starts a new tile at each of the ascending columns `split_points`."""
        if not split_points:
            self.write(n_bases)
            return
        keys, cells = self.keys[:n_bases].copy(), self.cells[:, :n_bases].copy()
        self.cells[:, :n_bases] = GAP
        for start, end in pairwise([0, *split_points, n_bases]):
            self.write_columns(keys[start:end], cells[:, start:end])


class TileReader:
    """Reads tiles from their files. Threads may share a reader. The tiles of 0.2.0 have no marks."""

    def __init__(self, n_species: int, has_marks: bool = True) -> None:
        self.n_species, self._has_marks = n_species, has_marks

    def keys(self, tile: Tile) -> Keys:
        if tile.last - tile.first == tile.n_bases - 1:
            return np.arange(tile.first, tile.last + 1)
        ((runs,),) = self._fields([tile], _RUNS)
        return _keys_of(runs, tile)

    def keys_at(self, tile: Tile, columns: Integers) -> Keys:
        """The keys of a few of a tile's columns."""
        ((runs,),) = self._fields([tile], _RUNS)
        return _keys_at(runs, tile, columns)

    def observed(self, tiles: Sequence[Tile]) -> Iterator[NDArray[np.int64]]:
        """Each tile's packed bits, `[species, word]`, that are set where a species has a base."""
        for tile, (_, observed) in zip(tiles, self._fields(tiles, _OBSERVED), strict=True):
            yield self._decompressed(observed, tile)

    def read(self, tiles: Sequence[Tile], low: int = 0, high: int = NO_KEY) -> tuple[Keys, Codes]:
        """The columns of the tiles, one after another, with keys from `low` up to `high`."""
        loaded = []
        for tile, (runs, observed, differing, changes) in zip(
            tiles, self._fields(tiles, _CHANGES), strict=True
        ):
            keys = _keys_of(runs, tile)
            is_whole = low <= tile.first and tile.last < high
            start, end = (0, len(keys)) if is_whole else keys.searchsorted([low, high]).tolist()
            packed = packing.Packed(
                self._decompressed(observed, tile), differing.view(np.int64), changes.view(np.int64)
            )
            loaded.append((keys[start:end], start, packed))
        all_keys = np.concatenate([np.empty(0, np.int64), *(keys for keys, *_ in loaded)])
        codes = np.empty((self.n_species, len(all_keys)), dtype=np.uint8)
        to = 0
        for keys, start, packed in loaded:
            packing.unpack(
                packed, _zeroed_scratch(packed.observed), start, start + len(keys), codes.ravel(), to
            )
            to += len(keys)
        return all_keys, codes

    def read_marked(self, tiles: Sequence[Tile], low: int = 0, high: int = NO_KEY) -> tuple[Keys, Codes]:
        """Like `read`, but gives all that a `TileWriter` of `packing.CODES` needs to write them again."""
        keys, codes = self.read(tiles, low, high)
        cells, to = np.vstack([codes, np.zeros(len(keys), np.uint8)]), 0
        for tile, (runs, *flips, reference) in zip(tiles, self._marks(tiles, _REFERENCE), strict=True):
            start, end = _keys_of(runs, tile).searchsorted([low, high]).tolist()
            n_padded = MASK_WIDTH * -(-tile.n_bases // MASK_WIDTH)
            own, to = cells[:, to : to + end - start], to + end - start
            own[-1] = _codes_at(reference, np.arange(start, end)) if self._has_marks else MISSING
            for kind in (kind for kind in range(packing.N_MARKS) if len(flips[kind])):
                rows = own[-1:] if kind == packing.REFERENCE_CASE else own[:-1]
                is_on = alternating(_places(flips[kind]), len(rows) * n_padded)
                is_on = is_on.reshape(len(rows), -1)[:, start:end]
                if kind == packing.CASE:
                    is_on &= rows < MISSING
                bits = packing.UNKNOWN_BIT if kind == packing.UNKNOWNS else packing.LOWER_CASE
                rows |= is_on.view(np.uint8) * np.uint8(bits)
        return keys, cells

    def reference_bases(self, tiles: Sequence[Tile], keys: Keys) -> Codes:
        """The reference's codes at ascending keys, or NO_COLUMN where the tiles lack the key."""
        found = np.full(len(keys), NO_COLUMN, np.uint8)
        for tile, (runs, *_, reference) in zip(tiles, self._marks(tiles, _REFERENCE), strict=True):
            own, stored = slice(*keys.searchsorted([tile.first, tile.last + 1])), _keys_of(runs, tile)
            columns = stored.searchsorted(keys[own])
            found[own] = np.where(stored[columns] == keys[own], _codes_at(reference, columns), NO_COLUMN)
        return found

    def lowercase_spans(self, tiles: Sequence[Tile]) -> Integers:
        """The merged spans of the tiles' keys at which the reference is in lower case."""
        spans = [np.zeros((0, 2), np.int64)]
        for tile, (runs, steps) in zip(tiles, self._marks(tiles, packing.REFERENCE_CASE), strict=True):
            if len(flips := _places(steps)):
                lengths = runs.view(np.int64).reshape(2, -1)[1]
                # Between two of these columns, neither does the case change nor are keys skipped.
                cuts = np.sort(np.concatenate([flips, lengths.cumsum()]))
                firsts, widths = cuts[:-1], np.diff(cuts)
                is_lower = is_within(flips, firsts) & (widths > 0)
                lows = _keys_at(runs, tile, firsts[is_lower])
                spans.append(np.column_stack([lows, lows + widths[is_lower]]))
        return merged_spans(np.vstack(spans))

    def _marks(self, tiles: Sequence[Tile], last: int) -> Iterator[list[NDArray[np.uint8]]]:
        """Each tile's runs of keys, and the fields of its second record up to `last`."""

        def read(file: BufferedReader) -> list[NDArray[np.uint8]]:
            runs = _read_fields(file, _HEADER, _RUNS, skips_rest=True)
            none = [np.empty(0, np.uint8)] * (last + 1)
            return runs + (_read_fields(file, _MARKS_HEADER, last) if self._has_marks else none)

        return _read_each(tiles, read)

    def _decompressed(self, observed: NDArray[np.uint8], tile: Tile) -> NDArray[np.int64]:
        n_bytes = 8 * self.n_species * -(-tile.n_bases // MASK_WIDTH)
        return np.frombuffer(pa.decompress(observed, n_bytes, _CODEC), np.int64).reshape(self.n_species, -1)

    def _fields(self, tiles: Sequence[Tile], last: int) -> Iterator[list[NDArray[np.uint8]]]:
        return _read_each(tiles, lambda file: _read_fields(file, _HEADER, last))


def _record(layout: struct.Struct, fields: Sequence[Any]) -> list[Any]:
    return [layout.pack(*(memoryview(each).nbytes for each in fields), *map(crc32, fields)), *fields]


def _read_each(
    tiles: Sequence[Tile], read: Callable[[BufferedReader], list[NDArray[np.uint8]]]
) -> Iterator[list[NDArray[np.uint8]]]:
    for path, in_file in groupby(tiles, lambda tile: tile.file):
        try:
            with path.open("rb") as file:
                for tile in in_file:
                    file.seek(tile.offset)
                    yield read(file)
        except (OSError, struct.error) as error:
            advice = "The same command makes it again."
            raise InputError(f"this intermediate file cannot be read ({error}). {advice}", path) from None


def _read_fields(
    file: BufferedReader, layout: struct.Struct, last: int, skips_rest: bool = False
) -> list[NDArray[np.uint8]]:
    header = layout.unpack(file.read(layout.size))
    fields = [np.empty(size, np.uint8) for size in header[: last + 1]]
    for field, checksum in zip(fields, header[len(header) // 2 :], strict=False):
        if file.readinto(field.data) < len(field) or crc32(field.data) != checksum:
            raise OSError("it is damaged")
    if skips_rest:
        file.seek(sum(header[last + 1 : len(header) // 2]), SEEK_CUR)
    return fields


def _places(field: NDArray[np.uint8]) -> Integers:
    steps = field.view(np.uint16)
    return steps.cumsum(dtype=np.int64)[steps != packing.LONG_STEP]


def _codes_at(field: NDArray[np.uint8], columns: Integers) -> Codes:
    return (field[columns >> 1] >> (columns & 1) * 4 & 15).astype(np.uint8)


def _zeroed_scratch(observed: NDArray[np.int64]) -> NDArray[np.int64]:
    return np.zeros((observed.shape[1], 2), np.int64)


def _runs_of(keys: Keys) -> NDArray[np.int64]:
    edges = np.empty(len(keys) + 1, np.int64)
    edges = edges[: packing.find_runs(keys, edges)]
    return np.array([keys[edges[:-1]], edges[1:] - edges[:-1]])


def _keys_at(field: NDArray[np.uint8], tile: Tile, columns: Integers) -> Keys:
    starts, lengths = field.view(np.int64).reshape(2, -1)
    ends = lengths.cumsum()
    return columns + (starts + lengths - ends + tile.shift)[ends.searchsorted(columns, "right")]


def _keys_of(field: NDArray[np.uint8], tile: Tile) -> Keys:
    runs = field.view(np.int64)
    if len(runs) == 2:
        return np.arange(runs[0] + tile.shift, runs[0] + tile.shift + tile.n_bases)
    starts, lengths = runs.reshape(2, -1)
    return expand_ranges(starts + tile.shift, starts + tile.shift + lengths)
