"""Writes the B+ tree of the chromosomes' names, and the R-tree that is the index of blocks."""

import struct
from collections.abc import Callable, Iterable, Mapping
from typing import IO, Any

import numpy as np

from sphscan.formats.bbi import layout
from sphscan.formats.bbi.blocks import BlockSeries
from sphscan.formats.bbi.layout import Fields, Records, record_type

_MOST_CHILDREN = 256
_NODE_HEADER = struct.Struct("<" + layout.NODE_HEADER)
Key = tuple[Any, ...]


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
