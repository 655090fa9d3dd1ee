"""Reads UCSC's bigMaf: a bigBed whose records each hold a block of MAF, with semicolons for line ends."""

import re
import struct
from bisect import bisect_right
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path

import numpy as np
from isal import isal_zlib

from sphscan.arrays import Integers
from sphscan.errors import InputError
from sphscan.formats.alignments.indexes import Excerpt, StaleIndexError, excerpt_bounds
from sphscan.formats.alignments.maf import MafReader
from sphscan.formats.alignments.recognition import content_of
from sphscan.formats.alignments.registry import BIGBED_MAGIC
from sphscan.formats.io import stored_bytes
from sphscan.formats.io.printable import decode, quoted
from sphscan.formats.io.stored_bytes import HEAD_BYTES, Progress, Stream
from sphscan.formats.io.urls import Source
from sphscan.formats.tracks import bbi_layout as layout
from sphscan.formats.tracks.bbi_layout import Fields, Records, record_type
from sphscan.kernels.maf_lines import NUMBER_BYTES, records_to_lines

_OTHER_TABLES = {
    "mafSummary": "the summary of a bigMaf (mafSummary), which holds no letters",
    "mafFrames": "the reading frames of a bigMaf (mafFrames), which hold no letters",
}
_ROW = re.compile(rb"(?:^|[\n;])\s*s\s+(\S+)\s+(\d{1,12})\s")
_POSITION_BITS = 32
_MAX_FILE_BYTES = 1 << 56
_MAX_NAME_LENGTH = 1 << 12
_MAX_DEPTH, _CYCLE = 64, "its index has a cycle"
_WINDOW = (1 << 14, 1 << 22)
_INFLATED_AT_A_TIME = 1 << 20


class BigMafReader(MafReader):
    @staticmethod
    def text_of(stream: Stream, path: str | Path) -> Stream:
        """The file's blocks as MAF text. Reads in one pass without the index, so a pipe works."""
        file = _BigBed(stream.head(), path)
        for _ in stored_bytes.limited_stream(stream, file.data_start).buffers():
            pass
        text = _as_maf(file.records(stream, file.data_end - file.data_start), path)
        if file.table in _OTHER_TABLES or content_of(text.head(), path) not in ("MAF", "empty"):
            what = _OTHER_TABLES.get(file.table, f"a bigBed of {file.table or 'features'}, not a bigMaf")
            raise InputError(f"this is {what}. Give the file with the alignment's blocks.", path)
        return text

    @staticmethod
    def byte_ranges(path: Source) -> "_BigMafByteRanges":
        return _BigMafByteRanges(path)

    def _error(self, cause: str, at: int) -> InputError:
        """An error that names the block by its first row, since a binary file has no line numbers."""
        text = self._input.text
        row = _ROW.search(text, text.rfind(b" " * NUMBER_BYTES + b"a", 0, at + NUMBER_BYTES + 1) + 1)
        where = f"in the block of {quoted(bytes(row[1]))} from {int(row[2]):,}, " if row else ""
        return InputError(where + cause, self._path)


class _BigMafByteRanges:
    """The byte ranges of a bigMaf. This class is also the file's `Index`."""

    def __init__(self, path: Source) -> None:
        self.path, self._file = path, _BigBed(stored_bytes.read_bytes(path, 0, HEAD_BYTES), path)

    @contextmanager
    def open(self, start: int, end: int, progress: Progress | None = None) -> Iterator[Stream]:
        start, end = (self._file.block_from(self.path, offset) for offset in (start, end))
        with self.open_excerpt(Excerpt(start, end), progress) as stream:
            yield stream

    def lines_before(self, offset: int) -> int:
        return 0

    def index(self) -> "_BigMafByteRanges":
        return self

    @contextmanager
    def open_excerpt(self, excerpt: Excerpt, progress: Progress | None = None) -> Iterator[Stream]:
        with stored_bytes.open_bytes(self.path, excerpt.start, excerpt.end, progress) as data:
            yield _as_maf(self._file.records(data, excerpt.n_bytes), self.path)

    @property
    def sequences(self) -> list[str]:
        return list(self._numbers)

    def excerpts(self, spans_of: Mapping[str, Integers], is_in_doubt: bool) -> list[Excerpt]:
        """The excerpts that overlap the spans, or else the first block, so the species can be checked."""
        keys = [
            spans.clip(max=(1 << _POSITION_BITS) - 1) + (self._numbers[name] << _POSITION_BITS)
            for name, spans in spans_of.items()
        ]
        lows, highs = np.sort(np.vstack([np.zeros((0, 2), np.int64), *keys]), axis=0).T

        def overlapping(items: Records) -> Records:
            starts, ends = (
                (items[chrom].astype(np.int64) << _POSITION_BITS) + items[position]
                for chrom, position in (("first_chrom", "start"), ("last_chrom", "end"))
            )
            return items[lows.searchsorted(ends) > highs.searchsorted(starts, "right")]

        blocks = self._file.blocks(self.path, overlapping)
        blocks = blocks if len(blocks) else self._file.blocks(self.path, lambda items: items[:1])
        starts, sizes = blocks["offset"].astype(np.int64), blocks["size"].astype(np.int64)
        is_apart = starts != np.append(-1, starts + sizes)[:-1]
        return [
            Excerpt(int(starts[first]), int(starts[end - 1] + sizes[end - 1]))
            for first, end in excerpt_bounds(sizes, is_apart)
        ]

    @cached_property
    def _numbers(self) -> dict[str, int]:
        """Chromosome numbers by row name. The index omits the species, so the first record supplies it."""
        file, chroms = self._file, self._file.chromosomes(self.path)
        with stored_bytes.open_bytes(self.path, file.data_start) as data:
            head = Stream.of_buffers(file.records(data, file.data_end - file.data_start)).head()
        number, start = struct.unpack_from(f"{file.order}II", head.ljust(NUMBER_BYTES))
        for row in _ROW.finditer(head[NUMBER_BYTES:].partition(b"\0")[0]):
            name = decode(row[1])
            if number in chroms and name.endswith(chroms[number]) and int(row[2]) == start:
                return {name.removesuffix(chroms[number]) + chrom: each for each, chrom in chroms.items()}
        raise StaleIndexError("its chromosomes and positions are not those of the first block's rows")


def _as_maf(records: Iterator[bytes], path: str | Path) -> Stream:
    source, n_numbers = Stream.of_buffers(records), NUMBER_BYTES

    def readinto(buffer: memoryview) -> int:
        nonlocal n_numbers
        count = source.readinto(buffer)
        if len(buffer) and not count and n_numbers != NUMBER_BYTES:
            raise _damaged("its last record is not whole", path)
        n_numbers = records_to_lines(np.frombuffer(buffer, np.uint8, count), n_numbers)
        return count

    return Stream(readinto)


def _damaged(cause: str, path: str | Path) -> InputError:
    return InputError(f"this bigMaf is damaged or cut short: {cause}. Fetch the file again.", path)


class _BigBed:
    """The bigBed container (Kent et al. 2010), given its first bytes. Only its trees need seeking."""

    def __init__(self, head: bytes, path: str | Path) -> None:
        self._path = path
        self.order = "<" if head.startswith(BIGBED_MAGIC[0]) else ">"
        header_end = struct.calcsize(self.order + layout.HEADER)
        if len(head) < header_end:
            raise _damaged("it ends within its header", path)
        fields = struct.unpack_from(self.order + layout.HEADER, head)
        self._chroms_at, data_at, self._index_at = fields[3:6]
        self._is_compressed = bool(fields[10])
        self.data_start = data_at + struct.calcsize(self.order + layout.DATA_COUNT)
        # Some writers put the chromosomes' names between the data and the index.
        self.data_end = self._chroms_at if data_at < self._chroms_at < self._index_at else self._index_at
        if not header_end < self.data_start <= self.data_end < _MAX_FILE_BYTES:
            raise _damaged("its header's offsets are out of order", path)
        table = re.match(rb"\s*table\s+(\w{1,60})", head[fields[8] :]) if fields[8] else None
        self.table = decode(table[1]) if table else ""

    def records(self, data: Stream, size: int) -> Iterator[bytes]:
        """Yields the records in `size` bytes of whole blocks, decompressed, in pieces that end anywhere."""
        block = None
        for piece in stored_bytes.limited_stream(data, size).buffers(HEAD_BYTES):
            size -= len(piece)
            if not self._is_compressed:
                yield piece
            is_full = False
            while self._is_compressed and (piece or is_full):
                block = block or isal_zlib.decompressobj()
                try:
                    yield (text := block.decompress(piece, _INFLATED_AT_A_TIME))
                except isal_zlib.error:  # type: ignore[misc]
                    raise _damaged("a block cannot be decompressed", self._path) from None
                is_full = len(text) == _INFLATED_AT_A_TIME and not block.eof
                piece, block = (block.unused_data, None) if block.eof else (block.unconsumed_tail, block)
        if size or block:
            raise _damaged("its data ends too early", self._path)

    def chromosomes(self, path: Source) -> dict[int, str]:
        """The chromosomes' names, by number."""
        tree = _Tree(path, self.order, self._chroms_at, layout.CHROM_HEADER, layout.CHROM_MAGIC)
        if not 0 < (length := tree.header[2]) <= _MAX_NAME_LENGTH:
            raise _damaged("its chromosomes' names have an impossible length", path)
        tree.describe([("name", f"S{length}")], layout.CHROM)
        found = tree.leaves(lambda items: items)
        if found["number"].max(initial=0) >= 1 << 31:
            raise _damaged("its chromosomes have impossible numbers", path)
        return dict(zip(found["number"].tolist(), map(decode, found["name"].tolist()), strict=True))

    def blocks(self, path: Source, keep: Callable[[Records], Records]) -> Records:
        """The offsets and sizes of the blocks that `keep` selects, by extent, at each level of the index."""
        found, end = self._index(path).leaves(keep), self.data_start
        found = found[found["offset"].argsort()]
        for offset, size in found[["offset", "size"]].tolist():
            if offset < end or (end := offset + size) > self.data_end:
                raise _damaged("its index has blocks that overlap, or lie outside the data", path)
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
        raise _damaged("its index does not cover its data", path)

    def _index(self, path: Source) -> "_Tree":
        tree = _Tree(path, self.order, self._index_at, layout.INDEX_HEADER, layout.INDEX_MAGIC)
        tree.describe(layout.EXTENT, layout.BLOCK)
        return tree


class _Tree:
    """The tree of chromosome names, or the index. An inner node's items have a key and a child's offset."""

    def __init__(self, path: Source, order: str, at: int, header: str, magic: int) -> None:
        self._path, self._order, self._size = path, order, stored_bytes.size_of(path)
        self._window_at, self._window = 0, b""
        self.root = at + struct.calcsize(order + header)
        self.header = struct.unpack(order + header, self._read(at, self.root - at))
        if self.header[0] != magic:
            raise _damaged("its index is not where its header says", path)

    def describe(self, key: Fields, value: Fields) -> None:
        self._inner, self._outer = (record_type(key + rest, self._order) for rest in (layout.CHILD, value))

    def leaves(self, keep: Callable[[Records], Records]) -> Records:
        """The leaves' items that `keep` selects, level by level."""
        level, found, n_left = [self.root], [np.zeros(0, self._outer)], self._size
        for _ in range(_MAX_DEPTH):
            below: list[int] = []
            for items in map(self._node, sorted(level)):
                # Without a cycle, no byte is read twice.
                if (n_left := n_left - items.nbytes - 1) < 0:
                    raise _damaged(_CYCLE, self._path)
                if items.dtype == self._outer:
                    found.append(keep(items))
                else:
                    below += keep(items)["offset"].tolist()
            if not (level := below):
                return np.concatenate(found)
        raise _damaged(_CYCLE, self._path)

    def leaf(self, node: int, choose: Callable[[list[int]], int]) -> Records:
        """The items of the leaf to which `choose` leads."""
        for _ in range(_MAX_DEPTH):
            items = self._node(node)
            if items.dtype == self._outer or not len(items):
                return items if len(items) else np.zeros(0, self._outer)
            node = choose(items["offset"].tolist())
        raise _damaged(_CYCLE, self._path)

    def _node(self, at: int) -> Records:
        is_leaf, count = struct.unpack(self._order + layout.NODE_HEADER, self._read(at, 4))
        kind = self._outer if is_leaf else self._inner
        return np.frombuffer(self._read(at + 4, count * kind.itemsize), kind)

    def _read(self, at: int, size: int) -> bytes:
        """Reads through a buffer that doubles while nodes are consecutive, to save requests to a server."""
        ahead = at - self._window_at
        if at + size <= self._size and not 0 <= ahead <= len(self._window) - size:
            wanted = min(2 * len(self._window), _WINDOW[1]) if 0 <= ahead < 2 * len(self._window) else 0
            self._window_at, ahead = at, 0
            self._window = stored_bytes.read_bytes(self._path, at, at + max(size, wanted, _WINDOW[0]))
        if not 0 <= ahead <= len(self._window) - size:
            raise _damaged("it ends before its index does", self._path)
        return self._window[ahead : ahead + size]
