"""Reads UCSC's bigMaf: a bigBed whose records each hold a block of MAF, with semicolons for line ends."""

import re
import struct
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path

import numpy as np

from sphscan.arrays import Integers
from sphscan.errors import InputError
from sphscan.formats.alignments.bigmaf_container import BigBed, damaged
from sphscan.formats.alignments.indexes import Excerpt, StaleIndexError, excerpt_bounds
from sphscan.formats.alignments.maf import MafReader
from sphscan.formats.alignments.recognition import content_of
from sphscan.formats.io.printable import decode, quoted
from sphscan.formats.io.stored_bytes import HEAD_BYTES, Progress, Stream, open_bytes, read_bytes, read_stretch
from sphscan.formats.io.urls import Source
from sphscan.formats.tracks.bbi_layout import Records
from sphscan.kernels.maf_lines import NUMBER_BYTES, records_to_lines

_OTHER_TABLES = {
    "mafSummary": "the summary of a bigMaf (mafSummary), which holds no letters",
    "mafFrames": "the reading frames of a bigMaf (mafFrames), which hold no letters",
}
_ROW = re.compile(rb"(?:^|[\n;])\s*s\s+(\S+)\s+(\d{1,12})\s")
_POSITION_BITS = 32


class BigMafReader(MafReader):
    @staticmethod
    def text_of(stream: Stream, path: str | Path) -> Stream:
        """In one pass and without the index, so a pipe will do."""
        file = BigBed(stream.head(), path)
        for _ in read_stretch(stream, file.data_start).buffers():
            pass
        size = file.data_end - file.data_start
        text = _as_maf(file.records(read_stretch(stream, size), size), path)
        if file.table in _OTHER_TABLES or content_of(text.head(), path) not in ("MAF", "empty"):
            what = _OTHER_TABLES.get(file.table, f"a bigBed of {file.table or 'features'}, not a bigMaf")
            raise InputError(f"this is {what}. Give the file with the alignment's blocks.", path)
        return text

    @staticmethod
    def stretches(path: Source) -> "BigMafByteRanges":
        return BigMafByteRanges(path)

    def _error(self, cause: str, at: int) -> InputError:
        """A binary file has no lines, so the block is named by its first row."""
        text = self._input.text
        row = _ROW.search(text, text.rfind(b" " * NUMBER_BYTES + b"a", 0, at + NUMBER_BYTES + 1) + 1)
        where = f"in the block of {quoted(bytes(row[1]))} from {int(row[2]):,}, " if row else ""
        return InputError(where + cause, self._path)


class BigMafByteRanges:
    """Also its own index."""

    def __init__(self, path: Source) -> None:
        self.path, self._file = path, BigBed(read_bytes(path, 0, HEAD_BYTES), path)

    @contextmanager
    def open(self, start: int, end: int, progress: Progress | None = None) -> Iterator[Stream]:
        start, end = (self._file.block_from(self.path, offset) for offset in (start, end))
        with self.open_excerpt(Excerpt(start, end), progress) as stream:
            yield stream

    def lines_before(self, offset: int) -> int:
        return 0

    def index(self) -> "BigMafByteRanges":
        return self

    @contextmanager
    def open_excerpt(self, excerpt: Excerpt, progress: Progress | None = None) -> Iterator[Stream]:
        with open_bytes(self.path, excerpt.start, excerpt.end, progress) as data:
            yield _as_maf(self._file.records(data, excerpt.n_bytes), self.path)

    @property
    def sequences(self) -> list[str]:
        return list(self._numbers)

    def excerpts(self, spans_of: Mapping[str, Integers], is_in_doubt: bool) -> list[Excerpt]:
        """At least the first block, so that the species can be checked."""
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
        """The index names no species. The first record has a row at its own place, and so tells which."""
        file, chroms = self._file, self._file.chromosomes(self.path)
        with open_bytes(self.path, file.data_start) as data:
            size = file.data_end - file.data_start
            head = Stream.of_buffers(file.records(read_stretch(data, size), size)).head()
        number, start = struct.unpack_from(f"{file.order}II", head.ljust(NUMBER_BYTES))
        for row in _ROW.finditer(head[NUMBER_BYTES:].partition(b"\0")[0]):
            if (
                number in chroms
                and (name := decode(row[1])).endswith(chroms[number])
                and int(row[2]) == start
            ):
                return {name.removesuffix(chroms[number]) + chrom: each for each, chrom in chroms.items()}
        raise StaleIndexError("its chromosomes and positions are not those of the first block's rows")


def _as_maf(records: Iterator[bytes], path: str | Path) -> Stream:
    source, n_numbers = Stream.of_buffers(records), NUMBER_BYTES

    def readinto(buffer: memoryview) -> int:
        nonlocal n_numbers
        count = source.readinto(buffer)
        if len(buffer) and not count and n_numbers != NUMBER_BYTES:
            raise damaged("its last record is not whole", path)
        n_numbers = records_to_lines(np.frombuffer(buffer, np.uint8, count), n_numbers)
        return count

    return Stream(readinto)
