"""Writes the BBI container of a bigWig or bigBed, in one pass and in bounded memory.

It holds compressed blocks, a tree of chromosomes, an index, and zoom levels: summaries of the values in ever
wider bins, from which browsers draw long regions. A bin's width is a power of two, so its keys share their
upper bits, and no bin has two chromosomes.
"""

import shutil
import struct
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from isal import isal_zlib
from numpy.typing import NDArray

from sphscan.arrays import POSITION_BITS, Floats, Integers, expand_ranges
from sphscan.formats.io.outputs import atomic_path
from sphscan.formats.tracks import bbi_layout as layout
from sphscan.formats.tracks.bbi_layout import Fields, Records, record_type

_MAX_LEVELS = 10
# UCSC's reader treats a bin's width as a signed number.
MAX_BIN_BITS = 30
_BITS_PER_LEVEL = 2
_ZOOM_BLOCK_RECORDS = 512
_RECORDS_AT_A_TIME = 16 * _ZOOM_BLOCK_RECORDS
_ZOOM_RECORD = record_type(layout.ZOOM_RECORD)

_INDEX_ENTRY = record_type(layout.EXTENT + layout.BLOCK)
# The same block does not always give the same bytes at levels 1 and 2.
_COMPRESSION_LEVEL, _QUICK_LEVEL = 3, 0
# Up to this size, a Huffman table takes as many bytes as it saves, and most of the time.
_MAX_UNCOMPRESSED = 512
_STORED_START = b"\x78\x01\x01"
_SPOOL_MEMORY = 1 << 18

_MAX_CHILDREN = 256
_NODE_HEADER = struct.Struct("<" + layout.NODE_HEADER)
_VERSION = 4
_HEADERS_END = struct.calcsize("<" + layout.HEADER + layout.ZOOM_HEADER * _MAX_LEVELS)

Key = tuple[Any, ...]
# Opens a temporary file, which is removed once the container is written.
_NewSpool = Callable[[], IO[bytes]]


class Blocks(NamedTuple):
    data: bytes
    entries: Records  # Index entries, with offsets into `data`.
    largest: int  # The largest block's size before compression.


def compress_blocks(
    contents: Iterable[bytes], starts: Integers, ends: Integers, is_repetitive: bool = False
) -> Blocks:
    """Compresses each block, and makes its index entry from its keys in `starts` and `ends`.

    Repetitive contents need no Huffman table of their own, which halves the time.
    """
    contents, level = list(contents), _QUICK_LEVEL if is_repetitive else _COMPRESSION_LEVEL
    packed = [_compress(content, level) for content in contents]
    entries = np.empty(len(packed), _INDEX_ENTRY)
    # A key's lowest 32 bits are its position.
    entries["first_chrom"], entries["start"] = starts >> POSITION_BITS, starts
    entries["last_chrom"], entries["end"] = ends >> POSITION_BITS, ends
    entries["size"] = list(map(len, packed))
    entries["offset"] = entries["size"].cumsum() - entries["size"]
    return Blocks(b"".join(packed), entries, max(map(len, contents), default=0))


def _compress(content: bytes, level: int) -> bytes:
    if (size := len(content)) > _MAX_UNCOMPRESSED:
        return isal_zlib.compress(content, level)
    checksum = isal_zlib.adler32(content).to_bytes(4, "big")
    return _STORED_START + struct.pack("<HH", size, size ^ 0xFFFF) + content + checksum


class _BlockSeries:
    """Blocks in genome order, written one after another to `file`."""

    def __init__(self, file: IO[bytes], new_spool: _NewSpool) -> None:
        self.file, self._entries = file, new_spool()
        self.count = self.n_bytes = self.largest = 0

    def add(self, blocks: Blocks) -> None:
        entries = blocks.entries.copy()
        entries["offset"] += self.n_bytes
        self._entries.write(entries.tobytes())
        self.file.write(blocks.data)
        self.count += len(entries)
        self.n_bytes += len(blocks.data)
        self.largest = max(self.largest, blocks.largest)

    def entries(self, first_at: int, at_a_time: int) -> Iterator[Records]:
        """Yields batches of index entries, for a file whose first block is at offset `first_at`."""
        self._entries.seek(0)
        while stored := self._entries.read(at_a_time * _INDEX_ENTRY.itemsize):
            entries = np.frombuffer(stored, _INDEX_ENTRY).copy()
            entries["offset"] += first_at
            yield entries


class Summaries(NamedTuple):
    """Statistics by bin. `starts` and `ends` are keys that span the bin's bases with a value."""

    starts: Integers
    ends: Integers
    bases: Integers
    minimum: NDArray[np.float32]
    maximum: NDArray[np.float32]
    total: Floats
    squares: Floats

    def select(self, rows: slice) -> "Summaries":
        columns: list[Any] = [column[rows] for column in self]
        return Summaries(*columns)


def summarise(starts: Integers, ends: Integers, values: NDArray[np.float32], bits: int) -> Summaries:
    """Summarises one or more sorted, disjoint intervals in bins of 2**bits bases."""
    bases, total = ends - starts, values.astype(np.float64)
    if bases.max() > 1:
        first_bins, last_bins = starts >> bits, (ends - 1) >> bits
        cut = np.flatnonzero(first_bins != last_bins)
        edges = expand_ranges(first_bins[cut] + 1, last_bins[cut] + 1) << bits
        # An interval is cut in two at each edge within it.
        rows = ends.searchsorted(edges)
        starts, ends = np.insert(starts, rows + 1, edges), np.insert(ends, rows, edges)
        bases, values = ends - starts, np.insert(values, rows, values[rows])
        total = bases * values.astype(np.float64)
    return _merged(Summaries(starts, ends, bases, values, values, total, total * values), bits)


def _merged(parts: Summaries, bits: int) -> Summaries:
    bins = parts.starts >> bits
    lasts = np.append(np.flatnonzero(bins[1:] != bins[:-1]), len(bins) - 1)
    firsts = np.append(0, lasts[:-1] + 1)
    with np.errstate(invalid="ignore"):  # Infinities of both signs have no sum.
        return Summaries(
            parts.starts[firsts],
            parts.ends[lasts],
            np.add.reduceat(parts.bases, firsts),
            np.minimum.reduceat(parts.minimum, firsts),
            np.maximum.reduceat(parts.maximum, firsts),
            np.add.reduceat(parts.total, firsts),
            np.add.reduceat(parts.squares, firsts),
        )


class _ZoomLevel:
    """One zoom level, which spools its blocks and passes its summaries to the next coarser level."""

    def __init__(self, bits: int, coarser: "_ZoomLevel | None", new_spool: _NewSpool) -> None:
        self.bits, self._coarser = bits, coarser
        self.blocks, self.count = _BlockSeries(new_spool(), new_spool), 0
        self._waiting: list[Summaries] = []
        self._n_waiting = 0

    def add(self, finer: Summaries) -> None:
        self._waiting.append(finer)
        self._n_waiting += len(finer.starts)
        if self._n_waiting >= _RECORDS_AT_A_TIME:
            self.flush(keep=1)  # More of the last bin may follow.

    def flush(self, keep: int = 0) -> None:
        if not self._n_waiting:
            return
        merged = _merged(Summaries(*map(np.concatenate, zip(*self._waiting, strict=True))), self.bits)
        n_whole = len(merged.starts) - keep
        self._waiting, self._n_waiting = [merged.select(slice(n_whole, None))], keep
        if n_whole:
            self._write(merged.select(slice(n_whole)))

    def _write(self, whole: Summaries) -> None:
        records = np.empty(len(whole.starts), _ZOOM_RECORD)
        columns = (whole.starts >> POSITION_BITS, *whole)
        with np.errstate(over="ignore"):
            for (name, _), column in zip(layout.ZOOM_RECORD, columns, strict=True):
                records[name] = column
        firsts = np.arange(0, len(records), _ZOOM_BLOCK_RECORDS)
        contents = (records[first : first + _ZOOM_BLOCK_RECORDS].tobytes() for first in firsts)
        ends = np.maximum.reduceat(whole.ends, firsts)
        self.blocks.add(compress_blocks(contents, whole.starts[firsts], ends))
        self.count += len(records)
        if self._coarser:
            self._coarser.add(whole)


class _Zooms:
    """All levels, from bins of 2**bits bases up, and the summary of the whole file."""

    def __init__(self, bits: int, new_spool: _NewSpool) -> None:
        self._levels: list[_ZoomLevel] = []
        for each in reversed(range(bits, MAX_BIN_BITS + 1, _BITS_PER_LEVEL)[:_MAX_LEVELS]):
            self._levels.insert(0, _ZoomLevel(each, self._levels[0] if self._levels else None, new_spool))
        self._bases, self._minimum, self._maximum, self._total, self._squares = 0, np.inf, -np.inf, 0.0, 0.0

    def add(self, finest: Summaries) -> None:
        """Adds summaries in genome order. Their first bin may continue the last one added."""
        self._levels[0].add(finest)
        self._bases += int(finest.bases.sum())
        self._minimum = min(self._minimum, finest.minimum.min())
        self._maximum = max(self._maximum, finest.maximum.max())
        with np.errstate(invalid="ignore"):
            self._total += finest.total.sum()
        self._squares += finest.squares.sum()

    def total_summary(self) -> tuple[int, float, float, float, float]:
        extremes = (self._minimum, self._maximum) if self._bases else (0.0, 0.0)
        return self._bases, *extremes, self._total, self._squares

    def finish(self) -> list[_ZoomLevel]:
        """The levels worth keeping: each has at most half the records of the one before."""
        kept: list[_ZoomLevel] = []
        for level in self._levels:
            level.flush()
            if level.count and (not kept or 2 * level.count <= kept[-1].count):
                kept.append(level)
        return kept


class Content(NamedTuple):
    blocks: Blocks
    summaries: Summaries
    n_counted: int  # A bigWig counts its blocks, and a bigBed its rows.


class Table(NamedTuple):
    """A bigBed's columns. A bigWig has none."""

    n_fields: int = 0
    n_standard: int = 0
    auto_sql: bytes = b""


def write_container(
    path: Path,
    magic: int,
    chrom_sizes: Mapping[str, int],
    zoom_bits: int,
    contents: Iterable[Content],
    table: Table,
) -> None:
    """Writes a BBI file from blocks in genome order, with their summaries in bins of 2**zoom_bits bases."""
    with atomic_path(path) as temporary, temporary.open("wb") as file, ExitStack() as spools:

        def new_spool() -> IO[bytes]:
            return spools.enter_context(tempfile.SpooledTemporaryFile(_SPOOL_MEMORY, dir=str(path.parent)))

        # Some readers take the summary's offset as the end of the autoSql text.
        summary_at = _HEADERS_END + len(table.auto_sql)
        chroms_at = file.seek(summary_at + struct.calcsize("<" + layout.TOTAL_SUMMARY))
        _write_chromosomes(file, chrom_sizes)
        data_at = file.tell()
        first_at = data_at + file.write(_pack(layout.DATA_COUNT, 0))
        data, zooms, count = _BlockSeries(file, new_spool), _Zooms(zoom_bits, new_spool), 0
        for blocks, summaries, n_counted in contents:
            data.add(blocks)
            zooms.add(summaries)
            count += n_counted
        index_at = file.tell()
        _write_index(file, data, first_at)
        levels = zooms.finish()
        zoom_headers = b"".join(_write_level(file, level) for level in levels)
        file.write(_pack("I", magic))

        # Readers take a largest block of 0 bytes to mean that none is compressed.
        largest = max(1, data.largest, *(level.blocks.largest for level in levels))
        columns = table.n_fields, table.n_standard, _HEADERS_END if table.auto_sql else 0
        header = magic, _VERSION, len(levels), chroms_at, data_at, index_at, *columns, summary_at, largest, 0
        for offset, filling in (
            (0, _pack(layout.HEADER, *header) + zoom_headers),
            (_HEADERS_END, table.auto_sql + _pack(layout.TOTAL_SUMMARY, *zooms.total_summary())),
            (data_at, _pack(layout.DATA_COUNT, count)),
        ):
            file.seek(offset)
            file.write(filling)


def _write_level(file: IO[bytes], level: _ZoomLevel) -> bytes:
    """Writes a zoom level's blocks and index, and returns its header."""
    data_at = file.tell()
    first_at = data_at + file.write(_pack(layout.ZOOM_COUNT, level.count))
    level.blocks.file.seek(0)
    shutil.copyfileobj(level.blocks.file, file)
    index_at = file.tell()
    _write_index(file, level.blocks, first_at)
    return _pack(layout.ZOOM_HEADER, 1 << level.bits, data_at, index_at)


def _write_chromosomes(file: IO[bytes], sizes: Mapping[str, int]) -> None:
    """Writes the tree of chromosomes, numbered in the order given but sorted by name for searching."""
    rows = sorted((name.encode(), number, size) for number, (name, size) in enumerate(sizes.items()))
    length = max((len(row[0]) for row in rows), default=1)
    key = [("name", f"S{length}")]
    items, width = np.array(rows, record_type(key + layout.CHROM)), _node_width(len(rows))
    header = layout.CHROM_MAGIC, width, length, items.itemsize - length, len(items), 0
    file.write(struct.pack("<" + layout.CHROM_HEADER, *header))
    _write_nodes(
        file, lambda: _nodes(items, width), width, key, layout.CHROM, lambda node: (node[0]["name"],)
    )


def _write_index(file: IO[bytes], blocks: _BlockSeries, first_at: int) -> None:
    """Writes the index of the blocks, the first of which is at offset `first_at`."""
    width, header = _node_width(blocks.count), struct.Struct("<" + layout.INDEX_HEADER)
    header_at = file.tell()
    file.write(bytes(header.size))
    extent = _write_nodes(
        file, lambda: blocks.entries(first_at, width), width, layout.EXTENT, layout.BLOCK, _extent
    )
    end = file.tell()
    file.seek(header_at)
    blocks_end = first_at + blocks.n_bytes
    file.write(header.pack(layout.INDEX_MAGIC, width, blocks.count, *(extent or [0] * 4), blocks_end, 1, 0))
    file.seek(end)


def _node_width(n_items: int) -> int:
    return min(max(n_items, 1), _MAX_CHILDREN)


def _nodes(items: Records, width: int) -> list[Records]:
    return [items[first : first + width] for first in range(0, len(items), width)]


def _extent(node: Records) -> Key:
    """The extent of a node's items. In a bigBed, the last item need not end last."""
    return *node[["first_chrom", "start"]][0].item(), *max(node[["last_chrom", "end"]].tolist())


def _write_nodes(
    file: IO[bytes],
    leaves: Callable[[], Iterable[Records]],
    width: int,
    key: Fields,
    value: Fields,
    key_of: Callable[[Records], Key],
) -> Key | None:
    """Writes a tree from the root down, reading the leaves twice. Returns the root's key, if any."""
    inner, outer = record_type(key + layout.CHILD), record_type(key + value)
    inner_bytes, leaf_bytes = (_NODE_HEADER.size + width * kind.itemsize for kind in (inner, outer))
    levels: list[Records] = []
    keys = list(map(key_of, leaves()))
    while len(keys) > 1:
        levels.insert(0, np.array([(*each, 0) for each in keys], inner))
        keys = list(map(key_of, _nodes(levels[0], width)))

    def write(nodes: Iterable[Records], is_leaf: bool, size: int) -> None:
        for node in nodes:
            file.write((_NODE_HEADER.pack(is_leaf, len(node)) + node.tobytes()).ljust(size, b"\0"))

    for level in levels:
        nodes = _nodes(level, width)
        child_bytes = leaf_bytes if level is levels[-1] else inner_bytes
        level["offset"] = file.tell() + len(nodes) * inner_bytes + np.arange(len(level)) * child_bytes
        write(nodes, False, inner_bytes)
    write(leaves() if keys else [np.zeros(0, outer)], True, leaf_bytes)
    return keys[0] if keys else None


def _pack(fields: str, *values: float) -> bytes:
    return struct.pack("<" + fields, *values)
