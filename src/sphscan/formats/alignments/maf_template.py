"""A MAF's coordinates and gaps as a template, which a simulation fills with letters any number of times."""

import io
from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import expand_ranges
from sphscan.errors import InputError, UsageError
from sphscan.formats.alignments.maf import MafReader
from sphscan.formats.alignments.recognition import alignment_format
from sphscan.formats.alignments.species_names import SpeciesNames
from sphscan.formats.io.streams import open_stream
from sphscan.formats.io.urls import Source
from sphscan.kernels.simulation import fill_letters

# A row's shape keeps only what is not simulated: "A" or "a" marks the column and case of a base.
LETTER, GAP = b"A", b"-"
_SHAPE_OF_BYTE = bytes(
    ord("A" if byte in b"ACGT" else "a" if byte in b"acgt" else "-" if byte in b"-." else "N")
    for byte in range(256)
)

# The width of the fields for the reference's start and source size, which change each time a stencil is
# filled.
_DIGITS = 10
_CELLS_PER_STENCIL = 1 << 22


class Row(NamedTuple):
    source: str
    start: int
    strand: str
    source_size: int
    shape: bytes

    @property
    def size(self) -> int:
        return len(self.shape) - self.shape.count(GAP)


class Block(NamedTuple):
    """A block's rows and each one's tip. `rows[lead]` is the reference, on the plus strand of `chrom`."""

    chrom: str
    rows: list[Row]
    tips: list[int]
    lead: int


def read_blocks(path: Source) -> Iterator[list[Row]]:
    with open_stream(path) as stream:
        if (found := alignment_format(stream.head(), path).name) != "MAF":
            raise InputError(f"this is {found}, but a template must be a MAF.", path)
        yield from _blocks(io.BufferedReader(stream, 1 << 20), path)


def _refuse_masked_letters(path: Source) -> None:
    """Runs the scan's reader over the file, since only it can tell masked letters from missing data."""
    with open_stream(path) as stream:
        for _ in MafReader(stream, SpeciesNames(()), path):
            pass


def _blocks(lines: Iterable[bytes], path: Source) -> Iterator[list[Row]]:
    rows: list[Row] = []
    has_stars = False
    for number, line in enumerate(lines, 1):
        words = line.split()
        if words[:1] == [b"s"]:
            try:
                _, source, start, _, strand, source_size, text = words
                shape = text.translate(_SHAPE_OF_BYTE)
                rows.append(Row(source.decode(), int(start), strand.decode(), int(source_size), shape))
            except ValueError:
                raise InputError(
                    "this is not a row of the form 's SOURCE START SIZE STRAND SOURCE_SIZE LETTERS'.",
                    path,
                    number,
                ) from None
            if not has_stars and (has_stars := b"*" in text):
                _refuse_masked_letters(path)
            if len(shape) != len(rows[0].shape):
                raise InputError(
                    f"row {rows[-1].source!r} has {len(shape)} columns, but the block's first row has "
                    f"{len(rows[0].shape)}. Was the file cut short?",
                    path,
                    number,
                )
        elif words[:1] == [b"a"] and rows:
            yield rows
            rows = []
    if rows:
        yield rows


class Stencil:
    """The MAF text of some sorted blocks of one chromosome, ready to be filled with letters."""

    def __init__(self, blocks: list[Block]) -> None:
        leads = [block.rows[block.lead] for block in blocks]
        self.chrom = blocks[0].chrom
        self.chrom_size = max(row.source_size for row in leads)
        self.start, self.end = leads[0].start, leads[-1].start + leads[-1].size
        self._starts = np.array([row.start for row in leads])
        self._sizes = np.array([row.size for row in leads])
        # [column]: whether the reference has a base there
        self.is_base = np.frombuffer(b"".join(row.shape for row in leads), np.uint8) != ord(GAP)
        self.n_bases = int(self._sizes.sum())

        fragments: list[bytes] = []
        rows, fields = [], []
        offset = column = 0
        for block in blocks:
            width = len(block.rows[0].shape)
            size_width = len(str(width))
            name_width = max(len(row.source) for row in block.rows)
            for index, (row, tip) in enumerate(zip(block.rows, block.tips, strict=True)):
                size = row.size
                opening = "s" if index else "\na score=0\ns"
                head = (
                    f"{opening} {row.source:{name_width}} {row.start:{_DIGITS}} {size:{size_width}} "
                    f"{row.strand} {max(row.source_size, row.start + size):{_DIGITS}} "
                ).encode()
                offset += len(head)
                if index == block.lead:
                    fields.append((offset - 2 * _DIGITS - size_width - 5, offset - _DIGITS - 1))
                rows.append((offset, tip, column, width))
                fragments += (head, row.shape, b"\n")
                offset += width + 1
            column += width
        self._text = np.frombuffer(b"".join(fragments), np.uint8)
        self._rows = np.array(rows)
        self._start_fields, self._size_fields = np.array(fields).T

    @property
    def n_bytes(self) -> int:
        return self._text.nbytes + self._rows.nbytes

    def positions(self) -> NDArray[np.int64]:
        """The position of each reference base."""
        return expand_ranges(self._starts, self._starts + self._sizes)

    def maf(self, codes: NDArray[np.uint8], shift: int, chrom_size: int) -> NDArray[np.uint8]:
        """The text with the letters of `codes[tip, column]`, moved along the reference by `shift`."""
        if chrom_size >= 10**_DIGITS:
            raise UsageError(f"{self.chrom} would be {chrom_size:,} bases long; ask for a shorter alignment.")
        text = self._filled(codes)
        _write_numbers(text, self._start_fields, self._starts + shift)
        _write_numbers(text, self._size_fields, np.array([chrom_size]))
        return text

    def matrix(self, codes: NDArray[np.uint8]) -> NDArray[np.uint8]:
        """The letters that `maf` would write, as `[tip, column]`, with gaps where a block lacks a tip."""
        offsets, tips, columns, widths = self._rows.T
        within = expand_ranges(0 * widths, widths)
        letters = np.full(codes.shape, ord(GAP), np.uint8)
        cells = np.repeat(tips * codes.shape[1] + columns, widths) + within
        # In reverse, so that a species' first row overwrites its duplicate rows.
        letters.put(cells[::-1], self._filled(codes)[np.repeat(offsets, widths) + within][::-1])
        return letters

    def _filled(self, codes: NDArray[np.uint8]) -> NDArray[np.uint8]:
        text = self._text.copy()
        fill_letters(text, self._rows, codes)
        return text


def make_stencils(blocks: Iterable[Block], n_tips: int) -> Iterator[Stencil]:
    for _, run in groupby(blocks, key=lambda block: block.chrom):
        batch: list[Block] = []
        n_cells = 0
        for block in run:
            batch.append(block)
            n_cells += len(block.rows[0].shape) * n_tips
            if n_cells >= _CELLS_PER_STENCIL:
                yield Stencil(batch)
                batch, n_cells = [], 0
        if batch:
            yield Stencil(batch)


def _write_numbers(text: NDArray[np.uint8], fields: NDArray[np.int64], numbers: NDArray[np.int64]) -> None:
    leading = numbers[:, None] // 10 ** np.arange(_DIGITS - 1, -1, -1)
    digits = np.where(leading > 0, leading % 10 + ord("0"), ord(" "))
    digits[numbers == 0, -1] = ord("0")
    text[fields[:, None] + np.arange(_DIGITS)] = digits
