"""Compressed blocks, and the spool in which their index waits for the last of them."""

import struct
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np
from isal import isal_zlib

from sphscan.arrays import POSITION_BITS, Integers
from sphscan.formats.tracks.bbi_layout import BLOCK, EXTENT, Records, record_type

_ENTRY = record_type(EXTENT + BLOCK)
# The same block does not always give the same bytes at levels 1 and 2.
_LEVEL = 3
# Up to this size a table of codes takes as many bytes as it saves, and most of the time.
_MOST_STORED = 512
_STORED_START = b"\x78\x01\x01"
_SPOOL_MEMORY = 1 << 18


class Blocks(NamedTuple):
    data: bytes
    entries: Records  # For the index, with offsets into `data`.
    largest: int  # Before compression.


def compress_blocks(contents: Iterable[bytes], starts: Integers, ends: Integers) -> Blocks:
    """`starts` and `ends` are the keys of each block's extent."""
    contents = list(contents)
    packed = list(map(_compress, contents))
    entries = np.empty(len(packed), _ENTRY)
    # A key's lowest 32 bits are its position.
    entries["first_chrom"], entries["start"] = starts >> POSITION_BITS, starts
    entries["last_chrom"], entries["end"] = ends >> POSITION_BITS, ends
    entries["size"] = list(map(len, packed))
    entries["offset"] = entries["size"].cumsum() - entries["size"]
    return Blocks(b"".join(packed), entries, max(map(len, contents), default=0))


def _compress(content: bytes) -> bytes:
    if (size := len(content)) > _MOST_STORED:
        return isal_zlib.compress(content, _LEVEL)
    checksum = isal_zlib.adler32(content).to_bytes(4, "big")
    return _STORED_START + struct.pack("<HH", size, size ^ 0xFFFF) + content + checksum


class Spools(ExitStack):
    """Makes temporary files in a folder, which have no names and are gone when it closes."""

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self._folder = folder

    def new(self) -> IO[bytes]:
        return self.enter_context(tempfile.SpooledTemporaryFile(_SPOOL_MEMORY, dir=str(self._folder)))


class BlockSeries:
    """Blocks in the order of the genome, written one after another to `file`."""

    def __init__(self, file: IO[bytes], spools: Spools) -> None:
        self.file, self._entries = file, spools.new()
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
        """For the index of a file that has the first block at that offset."""
        self._entries.seek(0)
        while stored := self._entries.read(at_a_time * _ENTRY.itemsize):
            entries = np.frombuffer(stored, _ENTRY).copy()
            entries["offset"] += first_at
            yield entries
