"""The coded columns of a run, by key: what every stage after the plan reads."""

from base64 import b64decode
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Codes, Integers, expand_ranges
from sphscan.formats.io.parquet import read_columns
from sphscan.kernels.packing import LOWER_CASE, UNKNOWN_BIT
from sphscan.phylo.alphabet import MISSING
from sphscan.pipeline.annotations import Chromosomes
from sphscan.pipeline.keys import Keys, make_key, merged_spans, spans_between
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.store.masks import MaskedReader
from sphscan.pipeline.store.tiles import Tile, TileReader
from sphscan.pipeline.versioned import read_versioned_json, write_columns
from sphscan.stats.interval_sums import take_columns

PLAN_FILE = "plan.json"
INDEX_FILE = "tiles.parquet"
MASK_FILE = "masked.npy"


class Chunk(NamedTuple):
    """One job's input. `pieces` are the ascending keys that bound its threads' units of work."""

    group: int
    n_bases: int
    pieces: tuple[int, ...]


class ChunkStore:
    """Reads a plan. Chromosomes are numbered by group, then in natural order; chunks cover all keys."""

    def __init__(self, layout: Layout) -> None:
        record = read_versioned_json(layout.plan / PLAN_FILE)
        self.species: tuple[str, ...] = tuple(record["species"])
        self.reference: str = record["reference"]
        self.chrom_names: list[str] = record["chrom_names"]
        self.chrom_sizes: list[int] = record["chrom_sizes"]
        self.chunks = [
            Chunk(chunk["group"], chunk["n_bases"], tuple(chunk["pieces"])) for chunk in record["chunks"]
        ]
        self.account: dict[str, Any] = record["account"]
        self.excluded: list[str] = self.account["species"]["excluded"]
        # A close-up may be asked of a folder of 0.2.0, which lacks these two.
        extents = record.get("chrom_ends", {}), record.get("chrom_widths", {})
        self.chromosomes = Chromosomes(
            self.reference, self.chrom_names, record["other_chrom_names"], *extents
        )
        self.notes: list[str] = record["notes"]
        self.warnings: list[str] = record["warnings"]
        self._samples = record["pattern_samples"]
        self._sample_keys = record.get("pattern_sample_keys", [])
        self._intervals = record["stretch_samples"]
        self._files = [layout.work / name for name in record["files"]]
        self._index_file = layout.plan / INDEX_FILE
        self.reader = self._unmasked = TileReader(len(self.species), record.get("has_marks", False))
        self._masked = np.zeros((0, 2), np.int64)
        if record.get("has_masks"):
            # A genome has millions of repeats, and a job needs only those of its chunk.
            self._masked = np.asarray(np.load(layout.plan / MASK_FILE, mmap_mode="r"))
            self.reader = MaskedReader(len(self.species), self._masked)

    @cached_property
    def chrom_end_keys(self) -> Keys:
        return make_key(np.arange(len(self.chrom_sizes)), np.array(self.chrom_sizes, np.int64))

    def read(self, low_key: int, high_key: int) -> tuple[Keys, Codes]:
        """The keys and columns from `low_key` up to `high_key`, in order. Threads may call this.

        In a masked column, every species is missing.
        """
        return self.reader.read(self.tiles_between(low_key, high_key), low_key, max(low_key, high_key))

    def read_as_given(self, low_key: int, high_key: int) -> tuple[Keys, Codes, NDArray[np.bool_]]:
        """Like `read`, but with masked columns as they are, and with marks `[species, base]`.

        A mark on a base means lower case, and on MISSING an N or another letter in place of a gap. The bases
        of an excluded reference are MISSING: `reference_bases` and `lowercase_spans` have them.
        """
        tiles = self.tiles_between(low_key, high_key)
        keys, cells = self._unmasked.read_marked(tiles, low_key, max(low_key, high_key))
        marked = cells[:-1]
        codes = np.minimum(marked & ~np.uint8(LOWER_CASE), MISSING)
        return keys, codes, marked >= MISSING | UNKNOWN_BIT

    def lowercase_spans(self, low_key: int, high_key: int) -> Integers:
        """The ascending, merged spans of keys, cut to the range, where the reference is in lower case."""
        spans = self.reader.lowercase_spans(self.tiles_between(low_key, high_key))
        return spans_between(spans, low_key, high_key).clip(low_key, high_key)

    def reference_bases(self, keys: Keys) -> Codes:
        """The reference's codes at any keys, masked, excluded or not. NO_COLUMN stands for no column."""
        distinct, places = np.unique(keys, return_inverse=True)
        firsts, lasts = self._index[:2]
        is_touched = distinct.searchsorted(firsts) < distinct.searchsorted(lasts, "right")
        tiles = [tile for at in np.flatnonzero(is_touched).tolist() for tile in self._tiles(at, at + 1)]
        return self._unmasked.reference_bases(tiles, distinct)[places]

    def masked_spans(self, low_key: int, high_key: int) -> Integers:
        """The ascending, merged spans of masked keys that overlap the range, each whole, aligned or not."""
        return spans_between(self._masked, low_key, high_key).copy()

    def tiles_between(self, low_key: int, high_key: int) -> list[Tile]:
        """The tiles that overlap a range of keys, in order."""
        firsts, lasts = self._index[:2]
        return self._tiles(lasts.searchsorted(low_key), firsts.searchsorted(high_key))

    def read_spans(self, spans: Integers) -> tuple[Keys, Codes]:
        """The keys and columns in ascending rows of a low and a high key, however far apart they lie."""
        firsts, lasts = self._index[:2]
        touched = np.column_stack([lasts.searchsorted(spans[:, 0]), firsts.searchsorted(spans[:, 1])])
        parts = [self.reader.read([])]
        for tile in (tile for first, end in merged_spans(touched) for tile in self._tiles(first, end)):
            keys, codes = self.reader.read([tile], spans[0, 0], spans[-1, 1])
            inside = expand_ranges(*keys.searchsorted(spans.T))
            parts.append((keys[inside], take_columns(codes, inside)))
        keys_of_tiles, codes_of_tiles = zip(*parts, strict=True)
        return np.concatenate(keys_of_tiles), np.hstack(codes_of_tiles)

    def group_at(self, keys: Keys | int) -> Integers:
        """The model group of each key's chromosome."""
        ends, groups = self._ends_and_groups
        return groups[ends.searchsorted(keys, "right")]

    def pattern_sample(self, group: int) -> NDArray[np.bool_]:
        """Which species have a base, `[species, base]`, at a sample of the group's scorable bases."""
        packed = np.frombuffer(b64decode(self._samples[group]), np.uint8).reshape(
            -1, -(-len(self.species) // 8)
        )
        return np.unpackbits(packed, axis=1, count=len(self.species)).T.astype(bool, order="C")

    def pattern_sample_keys(self, group: int) -> Keys:
        """The key of each column of `pattern_sample`."""
        return np.frombuffer(b64decode(self._sample_keys[group]), "<i8").astype(np.int64)

    def interval_sample(self, group: int) -> tuple[int, list[tuple[int, int]]]:
        """The group's number of scorable bases, and the start and end keys of evenly spread samples of it."""
        n_scorable, spans = self._intervals[group]
        return n_scorable, spans

    def _tiles(self, first: int, end: int) -> list[Tile]:
        rows = self._index[:, first:end].T.tolist()
        return [
            Tile._make((*extent, self._files[file], offset, shift)) for *extent, file, offset, shift in rows
        ]

    @cached_property
    def _ends_and_groups(self) -> Integers:
        return np.array([(chunk.pieces[-1], chunk.group) for chunk in self.chunks]).T

    @cached_property
    def _index(self) -> NDArray[np.int64]:
        return np.array(list(read_columns(self._index_file).values()))


def write_index(path: Path, tiles: Sequence[Tile]) -> list[Path]:
    """Writes a row for each tile, and returns the tiles' files in the order of their numbers."""
    number_of = {file: number for number, file in enumerate(dict.fromkeys(tile.file for tile in tiles))}
    fields = np.array([(*tile[:4], number_of[tile.file], *tile[5:]) for tile in tiles], dtype=np.int64)
    write_columns(path, dict(zip(Tile._fields, fields.T, strict=True)))
    return list(number_of)
