"""Writes the file around its blocks of data, in one pass and with memory that does not grow with them."""

import shutil
import struct
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from sphscan.formats.io.atomic import atomic_path
from sphscan.formats.tracks import bbi_layout as layout
from sphscan.formats.tracks.bbi_blocks import Blocks, BlockSeries, Spools
from sphscan.formats.tracks.bbi_layout import Fields, Records, record_type
from sphscan.formats.tracks.bbi_zooms import MOST_LEVELS, Level, Summaries, Zooms

_MOST_CHILDREN = 256
_NODE_HEADER = struct.Struct("<" + layout.NODE_HEADER)
Key = tuple[Any, ...]

_VERSION = 4
_HEADERS_END = struct.calcsize("<" + layout.HEADER + layout.ZOOM_HEADER * MOST_LEVELS)


def write_chromosomes(file: IO[bytes], sizes: Mapping[str, int]) -> None:
    """They are numbered in the order given. Readers search the tree, so there they are sorted."""
    rows = sorted((name.encode(), number, size) for number, (name, size) in enumerate(sizes.items()))
    length = max((len(row[0]) for row in rows), default=1)
    key = [("name", f"S{length}")]
    items, width = np.array(rows, record_type(key + layout.CHROM)), _node_width(len(rows))
    header = layout.CHROM_MAGIC, width, length, items.itemsize - length, len(items), 0
    file.write(struct.pack("<" + layout.CHROM_HEADER, *header))
    _write_nodes(
        file, lambda: _nodes(items, width), width, key, layout.CHROM, lambda node: (node[0]["name"],)
    )


def write_index(file: IO[bytes], blocks: BlockSeries, first_at: int) -> None:
    """`first_at` is the offset of the first block."""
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
    return min(max(n_items, 1), _MOST_CHILDREN)


def _nodes(items: Records, width: int) -> list[Records]:
    return [items[first : first + width] for first in range(0, len(items), width)]


def _extent(node: Records) -> Key:
    """A bigBed's block may end after a later one."""
    return *node[["first_chrom", "start"]][0].item(), *max(node[["last_chrom", "end"]].tolist())


def _write_nodes(
    file: IO[bytes],
    leaves: Callable[[], Iterable[Records]],
    width: int,
    key: Fields,
    value: Fields,
    key_of: Callable[[Records], Key],
) -> Key | None:
    """From the root down, so the leaves are gone through twice. Returns the root's key, if any."""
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
    """The blocks come in the order of the genome, with their summaries in bins of 2**zoom_bits bases."""
    with atomic_path(path) as temporary, temporary.open("wb") as file, Spools(path.parent) as spools:
        # Some readers take the summary for the end of the table's description.
        summary_at = _HEADERS_END + len(table.auto_sql)
        chroms_at = file.seek(summary_at + struct.calcsize("<" + layout.TOTAL_SUMMARY))
        write_chromosomes(file, chrom_sizes)
        data_at = file.tell()
        first_at = data_at + file.write(_pack(layout.DATA_COUNT, 0))
        data, zooms, count = BlockSeries(file, spools), Zooms(zoom_bits, spools), 0
        for blocks, summaries, n_counted in contents:
            data.add(blocks)
            zooms.add(summaries)
            count += n_counted
        index_at = file.tell()
        write_index(file, data, first_at)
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


def _write_level(file: IO[bytes], level: Level) -> bytes:
    """Returns its header."""
    data_at = file.tell()
    first_at = data_at + file.write(_pack(layout.ZOOM_COUNT, level.count))
    level.blocks.file.seek(0)
    shutil.copyfileobj(level.blocks.file, file)
    index_at = file.tell()
    write_index(file, level.blocks, first_at)
    return _pack(layout.ZOOM_HEADER, 1 << level.bits, data_at, index_at)


def _pack(fields: str, *values: float) -> bytes:
    return struct.pack("<" + fields, *values)
