"""Reads TAF, the format of taffy. Kernels parse it; this module explains their errors."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from sphscan.arrays import Integers
from sphscan.errors import InputError
from sphscan.formats.alignments.block_reader import MASKED, Batch, BlockReader
from sphscan.formats.alignments.byte_ranges import TextByteRanges
from sphscan.formats.alignments.indexes import RowStart
from sphscan.formats.alignments.line_buffer import LineBuffer
from sphscan.formats.alignments.species_names import SpeciesNames
from sphscan.formats.io.printable import decode, quoted
from sphscan.formats.io.stored_bytes import Stream
from sphscan.formats.io.urls import Source
from sphscan.kernels import taf_lines as kernel
from sphscan.kernels.blocks import NAME_AT, START

_BLOCKS_AT_A_TIME = 1 << 13
_LETTERS_AT_A_TIME = 1 << 21
# A header ends the open block, as it does where two files were joined.
_ENDING = b"\n#taf\n"
_ROW_NAME = re.compile(rb"[ \t][is][ \t]+\d+[ \t]+(\S+)[ \t]+\d+[ \t]+[-+](?=[ \t])")
_FIRST_ROW_OPERATION = re.compile(rb"\s[is]\s+0\s")
_FIELDS_OF_OPERATION = {b"i": 6, b"s": 6, b"d": 2, b"g": 3, b"G": 3}
_FAULTS = {
    kernel.STAR: MASKED,
    kernel.BAD_RUN: "{} is not a letter with its count. Is the file damaged, or cut short?",
    kernel.STRAY_TEXT: "{} follows the letters, where only ';' or '@' may stand. Is the file damaged?",
    kernel.BAD_OPERATION: (
        "{} is none of 'i ROW NAME START STRAND SIZE', the same with 's', 'd ROW', 'g ROW LENGTH' and "
        "'G ROW LETTERS', with numbers of up to 12 digits. Is the file damaged, or cut short?"
    ),
    kernel.NO_SUCH_ROW: "{} is for a row that the column does not have. Are lines missing above?",
    kernel.TOO_MANY_ROWS: f"this column has more than the limit of {kernel.MAX_ROWS:,} rows.",
}


class TafReader(BlockReader):
    def __init__(self, stream: Stream, names: SpeciesNames, path: str | Path) -> None:
        self._input, self._names, self._path = LineBuffer(stream, path, _ENDING), names, path
        self._state = np.zeros(kernel.N_STATE_FIELDS, np.int64)
        self._state[kernel.NEXT_LINE] = 1
        self._live = np.empty((kernel.MAX_ROWS, kernel.N_ROW_FIELDS), np.int64)
        self._rows = np.empty_like(self._live)
        self._blocks = np.empty((_BLOCKS_AT_A_TIME, kernel.N_BLOCK_FIELDS), np.int64)
        self._cells, self._out = np.empty(kernel.N_CELLS, np.uint8), bytearray()

    def __iter__(self) -> Iterator[Batch]:
        lines, state = self._input, self._state
        while not lines.has_ended:
            end = lines.refill()
            state[kernel.OFFSET] = lines.offset
            while lines.start < end:
                self._keep_only_names()
                tables = self._names.table, np.frombuffer(self._out, np.uint8), self._rows, self._blocks
                fault, n_blocks, lines.start, n_letters = kernel.read_columns(
                    lines.array, lines.start, end, state, self._live, self._cells, *tables
                )
                lines.line = int(state[kernel.NEXT_LINE])
                self._names.learn(self._out)
                if n_blocks:
                    yield Batch(self._out, self._rows, self._blocks[:n_blocks])
                if fault:
                    raise InputError(self._describe(fault, n_letters), self._path, lines.line)

    def locate(self, batch: Batch, oddities: Integers) -> None:
        kernel.locate_blocks(batch.letters, self._names.table, batch.rows, batch.blocks, oddities)
        for line in batch.blocks[batch.blocks[:, START] < 0, kernel.LINE][:1]:
            raise InputError(
                "from here the reference is on the minus strand, and runs past its source size, so its "
                "position is unknown. Correct the source size.",
                self._path,
                int(line),
            )

    @staticmethod
    def first_names(stream: Stream, names: SpeciesNames) -> Iterator[str]:
        return (decode(row[1]) for row in stream.matches(_ROW_NAME))

    @staticmethod
    def byte_ranges(path: Source) -> TextByteRanges:
        return TextByteRanges(path, lambda line: b";" in line and bool(_entry(line)), _first_row_start)

    def _keep_only_names(self) -> None:
        """Moves the open block's row names to the start of the next batch's text."""
        live, out = self._live[: self._state[kernel.N_LIVE]], self._out
        names = [out[at : out.index(b" ", at) + 1] for at in live[:, NAME_AT].tolist()]
        kept, lengths = b"".join(names), np.array(list(map(len, names)), np.int64)
        if len(out) < (needed := len(kept) + len(self._input.text) + kernel.N_CELLS):
            self._out = bytearray(needed + _LETTERS_AT_A_TIME)
        self._out[: len(kept)] = kept
        live[:, NAME_AT], self._state[kernel.FILLED] = lengths.cumsum() - lengths, len(kept)

    def _describe(self, fault: int, n_letters: int) -> str:
        if fault != kernel.LETTER_COUNT:
            return _FAULTS[fault].format(quoted(self._input.rest_of_line(self._input.start), 40))
        if n_rows := self._state[kernel.N_LIVE]:
            return (
                f"this column has {n_letters} letters for {n_rows} rows. Is the file damaged, or cut short?"
            )
        return "this column has no rows. The first one must give each row's coordinates, after a ';'."


def _entry(line: bytes) -> RowStart | None:
    """The first row's name and start, if the line has every row's coordinates, so a reader can start."""
    if not _FIRST_ROW_OPERATION.search(line) or line.lstrip().startswith(b"#"):
        return None
    fields, starts = line.split(), list[RowStart]()
    try:
        at = fields.index(b";") + 1
        n_rows = sum(map(int, fields[1 : at - 1 : 2])) or len(fields[0])
        while at < len(fields) and not fields[at].startswith(b"@"):
            kind, row, *rest = fields[at : (at := at + _FIELDS_OF_OPERATION[fields[at]])]
            if int(row) < len(starts) or (kind in b"is" and int(row) > len(starts)):
                return None
            starts += [(decode(rest[0]), int(rest[1]))] if kind in b"is" else []
    except (ValueError, LookupError):
        return None
    return starts[0] if len(starts) == n_rows else None


def _first_row_start(lines: Iterator[bytes]) -> RowStart | None:
    return _entry(next(lines, b""))
