"""Reads MAF, a buffer of whole blocks at a time. Kernels do the work; this module words their faults."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sphscan.errors import InputError
from sphscan.formats.block_reader import Batch, BlockReader
from sphscan.formats.maf_stretches import MafStretches
from sphscan.formats.printable import decode, quoted
from sphscan.formats.species_names import SpeciesNames
from sphscan.formats.streams import Stream
from sphscan.kernels import maf_lines
from sphscan.kernels.blocks import N_BLOCK_FIELDS, N_ROW_FIELDS, ODDITIES
from sphscan.kernels.byte_vectors import PADDING

BUFFER_BYTES = 1 << 21
MAX_LINE_BYTES = 1 << 30
_BLOCKS_AT_A_TIME = 1 << 13
_SHORTEST_ROW = len("s x 0 1 + 1 A\n")
_ENDING = b"\n\n"
_FIELDS_OF_LINE = {b"i": 6, b"e": 7}
_FIELDS = "s, name, start, size, strand, source size, letters"
_CUT = "Was the file cut short?"
_ROW_NAME = re.compile(rb"(?m)^[ \t]*s[ \t]+(\S+)\s")


class MafReader(BlockReader):
    def __init__(self, stream: Stream, names: SpeciesNames, path: str | Path) -> None:
        self._stream, self._names, self._path = stream, names, path
        self._text = bytearray()
        # The text from `_start` to `_filled` is still to be read. It starts in line `_line`.
        self._start = self._filled = 0
        self._line = 1
        self._ended = self._lacks_line_feed = False
        self._blocks = np.empty((_BLOCKS_AT_A_TIME, N_BLOCK_FIELDS), dtype=np.int64)
        self._grow(BUFFER_BYTES)

    def __iter__(self) -> Iterator[Batch]:
        while not self._ended:
            end = self._refill()
            n_blocks = len(self._blocks)
            while n_blocks == len(self._blocks):
                fault, n_blocks, done, n_lines, width = maf_lines.split_blocks(
                    np.frombuffer(self._text, np.uint8),
                    self._start,
                    end,
                    self._names.table,
                    self._rows,
                    self._blocks,
                )
                self._names.learn(self._text)
                if n_blocks:
                    yield Batch(self._text, self._rows, self._blocks[:n_blocks])
                if fault:
                    raise self._error(fault, done, width)
                self._start, self._line = done, self._line + n_lines
        if self._lacks_line_feed:
            self._check_last_line()

    def locate(self, batch: Batch, oddities: NDArray[np.int64]) -> None:
        fault, at = maf_lines.locate_blocks(
            batch.letters, self._names.table, batch.rows, batch.blocks, oddities
        )
        if fault:
            raise self._error(fault, self._text.rfind(b"\n", 0, at) + 1)

    def locate_if_possible(self, batch: Batch) -> None:
        oddities = np.zeros(len(ODDITIES), dtype=np.int64)
        maf_lines.locate_blocks(batch.letters, self._names.table, batch.rows, batch.blocks, oddities)

    @staticmethod
    def first_names(stream: Stream, names: SpeciesNames) -> Iterator[str]:
        return (decode(row[1]) for row in stream.matches(_ROW_NAME))

    @staticmethod
    def stretches(path: Path) -> MafStretches:
        return MafStretches(path)

    def _grow(self, size: int) -> None:
        text = bytearray(size + len(_ENDING) + PADDING)
        text[: self._filled] = memoryview(self._text)[: self._filled]
        self._text, self._size = text, size
        self._rows = np.empty((len(text) // _SHORTEST_ROW, N_ROW_FIELDS), dtype=np.int64)

    def _refill(self) -> int:
        """Reads more behind what is left of the last block, and returns the end of the last whole line."""
        view = memoryview(self._text)
        view[: self._filled - self._start] = view[self._start : self._filled]
        self._start, self._filled = 0, self._filled - self._start
        if self._filled > self._size // 2:
            self._grow(2 * self._size)
        while self._filled < self._size and not self._ended:
            end = min(self._size, self._filled + (1 << 26))
            count = self._stream.readinto(memoryview(self._text)[self._filled : end])
            self._filled += count
            self._ended = not count
            self._check_line_length()
        if self._ended:
            self._lacks_line_feed = self._filled > 0 and self._text[self._filled - 1] != _ENDING[0]
            self._text[self._filled : self._filled + len(_ENDING)] = _ENDING
            return self._filled + len(_ENDING)
        return self._text.rfind(b"\n", 0, self._filled) + 1

    def _check_line_length(self) -> None:
        low = self._filled - MAX_LINE_BYTES
        if low >= 0 and self._text.rfind(b"\n", low, self._filled) < 0:
            raise InputError(
                f"this line is longer than the limit of {MAX_LINE_BYTES:,} bytes. Split the block.",
                self._path,
                self._line + self._text.count(b"\n", 0, low),
            )

    def _check_last_line(self) -> None:
        """A cut in a block's later rows leaves it ragged. This finds the cuts that do not."""
        start = self._text.rfind(b"\n", 0, self._filled) + 1
        before = self._text[self._text.rfind(b"\n", 0, max(start - 1, 0)) + 1 : start].split(None, 1)
        kind, *fields = bytes(self._text[start : self._filled]).split() or [b""]
        if kind == b"s" and before[:1] == [b"a"]:
            cut = fields[2].isdigit() and len(fields[5]) - fields[5].count(b"-") < int(fields[2][:20])
        else:
            cut = kind == b"a" or 1 + len(fields) < _FIELDS_OF_LINE.get(kind, 0)
        if cut:
            raise InputError(f"the file ends in the middle of a block. {_CUT}", self._path, self._line - 2)

    def _error(self, fault: int, at: int, width: int = 0) -> InputError:
        line = bytes(self._text[at : self._text.index(b"\n", at)])
        return InputError(
            _describe(fault, line, width), self._path, self._line + self._text.count(b"\n", self._start, at)
        )


def _describe(fault: int, line: bytes, width: int) -> str:
    if fault == maf_lines.UNKNOWN_LINE:
        return f"{quoted(line)} is not a line of a MAF. Is the file damaged, or are its rows wrapped?"
    fields = line.split(None, 100)
    row = f"row {quoted(fields[1])}" if len(fields) > 1 else "the row"
    if fault == maf_lines.OUTSIDE_BLOCK:
        return f"{row} is in no block. A block starts with an 'a' line, and a blank line ends it."
    if fault == maf_lines.FIELD_COUNT or len(fields) != maf_lines.N_FIELDS:
        hint = _CUT if len(fields) < maf_lines.N_FIELDS else "Do its name or its letters hold a blank?"
        return f"{row} has {len(fields)} fields, not 7 ({_FIELDS}). {hint}"
    _, _, start, size, strand, source_size, letters = fields
    if fault == maf_lines.RAGGED:
        return f"{row} has {len(letters)} columns, but the block's first row has {width}. {_CUT}"
    if fault == maf_lines.STRAND:
        return f"{row} has the strand {quoted(strand)}, not '+' or '-'."
    if fault == maf_lines.BEFORE_START:
        return (
            f"{row} is on the minus strand from {int(start)}, and runs past its source size of "
            f"{int(source_size)}, so its place is unknown. Correct the source size."
        )
    numbers, limit = {"start": start, "size": size, "source size": source_size}, maf_lines.MAX_DIGITS
    name = next(name for name, text in numbers.items() if not text.isdigit() or len(text) > limit)
    return f"{row} has the {name} {quoted(numbers[name])}, not a whole number of up to {limit} digits."
