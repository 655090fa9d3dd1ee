"""Reads MAF, a buffer of whole blocks at a time. Kernels parse it; this module explains their errors."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sphscan.errors import InputError
from sphscan.formats.alignments.block_reader import MASKED, Batch, BlockReader, ByteRanges
from sphscan.formats.alignments.byte_ranges import TextByteRanges
from sphscan.formats.alignments.indexes import RowStart
from sphscan.formats.alignments.line_buffer import LineBuffer
from sphscan.formats.alignments.species_names import SpeciesNames
from sphscan.formats.io.printable import decode, quoted
from sphscan.formats.io.stored_bytes import Stream
from sphscan.formats.io.urls import Source
from sphscan.kernels import maf_lines
from sphscan.kernels.blocks import N_BLOCK_FIELDS, N_ROW_FIELDS, TEXT_AT
from sphscan.kernels.fields import MAX_DIGITS

_BLOCKS_AT_A_TIME = 1 << 13
_MIN_ROW_BYTES = len("s x 0 1 + 1 A\n")
_FIELDS_OF_LINE = {b"i": 6, b"e": 7}
_FIELDS = "s, name, start, size, strand, source size, letters"
_CUT = "Was the file cut short?"
_ROW_NAME = re.compile(rb"(?m)^[ \t]*s[ \t]+(\S+)\s")
_BLOCK_START = re.compile(rb"[ \t]*a\s")
_ROW_START = re.compile(rb"\s*s\s+(\S+)\s+(\d{1,12})\s")


class MafReader(BlockReader):
    def __init__(self, stream: Stream, names: SpeciesNames, path: str | Path) -> None:
        self._input, self._names, self._path = LineBuffer(stream, path, b"\n\n"), names, path
        self._blocks = np.empty((_BLOCKS_AT_A_TIME, N_BLOCK_FIELDS), dtype=np.int64)
        self._rows = np.empty((0, N_ROW_FIELDS), dtype=np.int64)
        self._star_counts = np.zeros(maf_lines.N_STAR_COUNTS, dtype=np.int64)

    def __iter__(self) -> Iterator[Batch]:
        lines = self._input
        while not lines.has_ended:
            end, n_blocks = lines.refill(), len(self._blocks)
            if len(self._rows) < (max_rows := len(lines.text) // _MIN_ROW_BYTES):
                self._rows = np.empty((max_rows, N_ROW_FIELDS), dtype=np.int64)
            while n_blocks == len(self._blocks):
                fault, n_blocks, done, n_lines, width = maf_lines.split_blocks(
                    lines.array, lines.start, end, self._names.table, self._rows, self._blocks
                )
                self._names.learn(lines.text)
                if n_blocks:
                    batch = Batch(lines.text, self._rows, self._blocks[:n_blocks])
                    batch.blocks[:, TEXT_AT] += lines.offset
                    self._check_stars(batch, done)
                    yield batch
                if fault:
                    raise self._error(_describe(fault, lines.rest_of_line(done), width), done)
                lines.start, lines.line = done, lines.line + n_lines
        if lines.filled and not lines.text.endswith(b"\n", 0, lines.filled):
            self._check_last_line()

    def locate(self, batch: Batch, oddities: NDArray[np.int64]) -> None:
        fault, at = maf_lines.locate_blocks(
            batch.letters, self._names.table, batch.rows, batch.blocks, oddities
        )
        if fault:
            at = batch.text.rfind(b"\n", 0, at) + 1
            raise self._error(_describe(fault, self._input.rest_of_line(at), 0), at)

    @staticmethod
    def first_names(stream: Stream, names: SpeciesNames) -> Iterator[str]:
        return (decode(row[1]) for row in stream.matches(_ROW_NAME))

    @staticmethod
    def byte_ranges(path: Source) -> ByteRanges:
        return TextByteRanges(path, lambda line: bool(_BLOCK_START.match(line)), _first_row_start)

    def _check_stars(self, batch: Batch, end: int) -> None:
        """Refuses taffy's masking. If `*` is missing data, as in PHAST, most letters match the first row."""
        if batch.text.find(b"*", self._input.start, end) >= 0:
            at = maf_lines.count_stars(batch.letters, batch.rows, batch.blocks, self._star_counts)
            n_stars, n_same, n_different = self._star_counts.tolist()
            if at >= 0 and n_same < n_stars and n_same <= n_different:
                raise self._error(MASKED, at)

    def _check_last_line(self) -> None:
        """Detects a truncated last line that does not already show as a row of the wrong length."""
        text, filled = self._input.text, self._input.filled
        start = text.rfind(b"\n", 0, filled) + 1
        before = text[text.rfind(b"\n", 0, max(start - 1, 0)) + 1 : start].split(None, 1)
        kind, *fields = bytes(text[start:filled]).split() or [b""]
        if kind == b"s" and before[:1] == [b"a"]:
            cut = fields[2].isdigit() and len(fields[5]) - fields[5].count(b"-") < int(fields[2][:20])
        else:
            cut = kind == b"a" or 1 + len(fields) < _FIELDS_OF_LINE.get(kind, 0)
        if cut:
            raise InputError(
                f"the file ends in the middle of a block. {_CUT}", self._path, self._input.line - 2
            )

    def _error(self, cause: str, at: int) -> InputError:
        lines = self._input
        return InputError(cause, self._path, lines.line + lines.text.count(b"\n", lines.start, at))


def _first_row_start(lines: Iterator[bytes]) -> RowStart | None:
    row = _BLOCK_START.match(next(lines, b"")) and next(filter(None, map(_ROW_START.match, lines)), None)
    return (decode(row[1]), int(row[2])) if row else None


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
            f"{int(source_size)}, so its position is unknown. Correct the source size."
        )
    numbers, limit = {"start": start, "size": size, "source size": source_size}, MAX_DIGITS
    name = next(name for name, text in numbers.items() if not text.isdigit() or len(text) > limit)
    return f"{row} has the {name} {quoted(numbers[name])}, not a whole number of up to {limit} digits."
