"""MAF text with its letters left open, which is laid out once and filled in any number of times."""

from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import places_in
from sphscan.errors import UsageError
from sphscan.formats.maf_template import GAP, Row
from sphscan.kernels.fill_letters import fill_letters

# The width of the reference's start and size, which change from one filling to the next.
_DIGITS = 10
_CELLS_PER_STENCIL = 1 << 22


class Block(NamedTuple):
    """Rows with the tip that each shows. `rows[lead]` is the reference, on the plus strand of `chrom`."""

    chrom: str
    rows: list[Row]
    tips: list[int]
    lead: int


class Stencil:
    """Some blocks of one chromosome, in ascending order."""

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
        """Where each of the reference's bases lies."""
        return places_in(self._starts, self._starts + self._sizes)

    def maf(self, codes: NDArray[np.uint8], shift: int, chrom_size: int) -> NDArray[np.uint8]:
        """The text with the letters of `codes[tip, column]`, moved along the reference by `shift`."""
        if chrom_size >= 10**_DIGITS:
            raise UsageError(f"{self.chrom} would be {chrom_size:,} bases long; ask for a shorter alignment.")
        text = self._filled(codes)
        _write_numbers(text, self._start_fields, self._starts + shift)
        _write_numbers(text, self._size_fields, np.array([chrom_size]))
        return text

    def matrix(self, codes: NDArray[np.uint8]) -> NDArray[np.uint8]:
        """The same letters as `[tip, column]`, with gaps where a block lacks a tip."""
        offsets, tips, columns, widths = self._rows.T
        within = places_in(0 * widths, widths)
        letters = np.full(codes.shape, ord(GAP), np.uint8)
        cells = np.repeat(tips * codes.shape[1] + columns, widths) + within
        # Backwards, so that a species' first row stands.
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
