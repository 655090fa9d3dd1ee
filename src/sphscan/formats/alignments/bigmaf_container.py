"""The container of a bigMaf: a bigBed's header, compressed blocks, and two trees (Kent et al. 2010)."""

import re
import struct
from bisect import bisect_right
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from isal import isal_zlib

from sphscan.errors import InputError
from sphscan.formats.alignments.registry import BIGBED_MAGIC
from sphscan.formats.io.printable import decode
from sphscan.formats.io.stored_bytes import HEAD_BYTES, Stream, read_bytes, size_of
from sphscan.formats.io.urls import Source
from sphscan.formats.tracks import bbi_layout as layout
from sphscan.formats.tracks.bbi_layout import Fields, Records, record_type

_LARGEST_FILE = 1 << 56
_LONGEST_NAME = 1 << 12
_DEEPEST, _CIRCLES = 64, "its index runs in circles"
_WINDOW = (1 << 14, 1 << 22)
_INFLATED_AT_A_TIME = 1 << 20


def damaged(cause: str, path: str | Path) -> InputError:
    return InputError(f"this bigMaf is damaged or cut short: {cause}. Fetch the file again.", path)


class BigBed:
    """From the file's first bytes. Only the trees need a file that can be read out of order."""

    def __init__(self, head: bytes, path: str | Path) -> None:
        self._path = path
        self.order = "<" if head.startswith(BIGBED_MAGIC[0]) else ">"
        if len(head) < struct.calcsize(self.order + layout.HEADER):
            raise damaged("it ends within its header", path)
        fields = struct.unpack_from(self.order + layout.HEADER, head)
        self._chroms_at, data_at, self._index_at = fields[3:6]
        self._is_compressed = bool(fields[10])
        self.data_start = data_at + struct.calcsize(self.order + layout.DATA_COUNT)
        # Some writers put the chromosomes' names between the data and the index.
        self.data_end = self._chroms_at if data_at < self._chroms_at < self._index_at else self._index_at
        if not struct.calcsize(self.order + layout.HEADER) < self.data_start <= self.data_end < _LARGEST_FILE:
            raise damaged("its header's offsets are out of order", path)
        table = re.match(rb"\s*table\s+(\w{1,60})", head[fields[8] :]) if fields[8] else None
        self.table = decode(table[1]) if table else ""

    def records(self, data: Stream, size: int) -> Iterator[bytes]:
        """Those in `size` bytes of whole blocks, in pieces that end anywhere."""
        block = None
        for piece in data.buffers(HEAD_BYTES):
            size -= len(piece)
            if not self._is_compressed:
                yield piece
            is_full = False
            while self._is_compressed and (piece or is_full):
                block = block or isal_zlib.decompressobj()
                try:
                    yield (text := block.decompress(piece, _INFLATED_AT_A_TIME))
                except isal_zlib.error:  # type: ignore[misc]
                    raise damaged("a block cannot be decompressed", self._path) from None
                is_full = len(text) == _INFLATED_AT_A_TIME and not block.eof
                piece, block = (block.unused_data, None) if block.eof else (block.unconsumed_tail, block)
        if size or block:
            raise damaged("its data ends too early", self._path)

    def chromosomes(self, path: Source) -> dict[int, str]:
        """By their numbers."""
        tree = _Tree(path, self.order, self._chroms_at, layout.CHROM_HEADER, layout.CHROM_MAGIC)
        if not 0 < (length := tree.header[2]) <= _LONGEST_NAME:
            raise damaged("its chromosomes' names have no possible length", path)
        tree.describe([("name", f"S{length}")], layout.CHROM)
        found = tree.leaves(lambda items: items)
        if found["number"].max(initial=0) >= 1 << 31:
            raise damaged("its chromosomes have impossible numbers", path)
        return dict(zip(found["number"].tolist(), map(decode, found["name"].tolist()), strict=True))

    def blocks(self, path: Source, keep: Callable[[Records], Records]) -> Records:
        """The offsets and sizes of those that `keep` picks, by their extents, on each level of the index."""
        found, end = self._index(path).leaves(keep), self.data_start
        found = found[found["offset"].argsort()]
        for offset, size in found[["offset", "size"]].tolist():
            if offset < end or (end := offset + size) > self.data_end:
                raise damaged("its index has blocks that overlap, or lie outside the data", path)
        return found

    def block_from(self, path: Source, offset: int) -> int:
        """The start of the first block that is not before an offset, or the data's end."""
        if not self.data_start < offset < self.data_end:
            return min(max(offset, self.data_start), self.data_end)
        index = self._index(path)

        def first_under(node: int) -> int:
            return min(index.leaf(node, lambda children: children[0])["offset"].tolist(), default=0)

        def holding_offset(children: list[int]) -> int:
            return children[max(0, bisect_right(children, offset, key=first_under) - 1)]

        blocks = index.leaf(index.root, holding_offset)[["offset", "size"]].tolist()
        for edge in (edge for start, size in blocks for edge in (start, start + size)):
            if offset <= edge <= self.data_end:
                return edge
        raise damaged("its index does not cover its data", path)

    def _index(self, path: Source) -> "_Tree":
        tree = _Tree(path, self.order, self._index_at, layout.INDEX_HEADER, layout.INDEX_MAGIC)
        tree.describe(layout.EXTENT, layout.BLOCK)
        return tree


class _Tree:
    """That of the chromosomes' names, or the index. An inner node's items have a key and a child's offset."""

    def __init__(self, path: Source, order: str, at: int, header: str, magic: int) -> None:
        self._path, self._order, self._size = path, order, size_of(path)
        self._window_at, self._window = 0, b""
        self.root = at + struct.calcsize(order + header)
        self.header = struct.unpack(order + header, self._read(at, self.root - at))
        if self.header[0] != magic:
            raise damaged("its index is not where its header says", path)

    def describe(self, key: Fields, value: Fields) -> None:
        self._inner, self._outer = (record_type(key + rest, self._order) for rest in (layout.CHILD, value))

    def leaves(self, keep: Callable[[Records], Records]) -> Records:
        """The items that `keep` picks, level by level."""
        level, found, n_left = [self.root], [np.zeros(0, self._outer)], self._size
        for _ in range(_DEEPEST):
            below: list[int] = []
            for items in map(self._node, sorted(level)):
                # In a true tree, no byte is read twice.
                if (n_left := n_left - items.nbytes - 1) < 0:
                    raise damaged(_CIRCLES, self._path)
                if items.dtype == self._outer:
                    found.append(keep(items))
                else:
                    below += keep(items)["offset"].tolist()
            if not (level := below):
                return np.concatenate(found)
        raise damaged(_CIRCLES, self._path)

    def leaf(self, node: int, choose: Callable[[list[int]], int]) -> Records:
        """The items of the one to which `choose` leads."""
        for _ in range(_DEEPEST):
            items = self._node(node)
            if items.dtype == self._outer or not len(items):
                return items if len(items) else np.zeros(0, self._outer)
            node = choose(items["offset"].tolist())
        raise damaged(_CIRCLES, self._path)

    def _node(self, at: int) -> Records:
        is_leaf, count = struct.unpack(self._order + layout.NODE_HEADER, self._read(at, 4))
        kind = self._outer if is_leaf else self._inner
        return np.frombuffer(self._read(at + 4, count * kind.itemsize), kind)

    def _read(self, at: int, size: int) -> bytes:
        """Ever more at a time while nodes follow each other, which spares a server many requests."""
        ahead = at - self._window_at
        if at + size <= self._size and not 0 <= ahead <= len(self._window) - size:
            wanted = min(2 * len(self._window), _WINDOW[1]) if 0 <= ahead < 2 * len(self._window) else 0
            self._window_at, ahead = at, 0
            self._window = read_bytes(self._path, at, at + max(size, wanted, _WINDOW[0]))
        if not 0 <= ahead <= len(self._window) - size:
            raise damaged("it ends before its index does", self._path)
        return self._window[ahead : ahead + size]
