"""Reads a whole alignment of any format but HAL into memory."""

import io
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sphscan.errors import InputError
from sphscan.formats.alignments.block_reader import BlockReader
from sphscan.formats.alignments.recognition import open_alignment
from sphscan.formats.alignments.registry import BlockFormat, HalFormat
from sphscan.formats.alignments.sequences import UNORDERED, Sequences
from sphscan.formats.alignments.species_names import SpeciesNames
from sphscan.formats.io.urls import as_source
from sphscan.kernels.blocks import END_ROW, FIRST_ROW, GAP, LETTERS_AT, SLOT, WIDTH

_CHOOSE_REFERENCE = (
    "In Python, `sphscan.read_hal` takes one and returns the rows; `sphscan moments` has `--reference`."
)
# A block's width, and each row's slot and letters.
_Block = tuple[int, list[tuple[int, bytearray]]]


class WholeAlignment(NamedTuple):
    """`letters[row, column]` holds the file's own bytes."""

    names: tuple[str, ...]
    letters: NDArray[np.uint8]


def read_alignment(path: str | Path, species: Sequence[str] = ()) -> WholeAlignment:
    """Reads a whole alignment. A row such as `hg38.chr1` takes the longest name in `species` that fits.

    Blocks are joined in file order, with gaps for absent species and N where duplicate rows differ. In
    blocks, rows that match no species are named up to the first dot.
    """
    matcher = SpeciesNames(species)
    with open_alignment(path) as (kind, stream):
        if isinstance(kind, BlockFormat):
            return _join(_rows_of_blocks(kind.reader_class(stream, matcher, path)), matcher, species, path)
        if isinstance(kind, HalFormat):
            with kind.open(as_source(path)) as file:
                raise file.no_reference(None, _CHOOSE_REFERENCE)
        found, *later = kind.read(stream, io.BytesIO(), path, matcher)
    if later:
        return _join(_rows_of_sequences([found, *later], matcher), matcher, species, path)
    if not found.is_ordered:
        raise InputError(UNORDERED, path)
    names = tuple(
        species[number] if (number := matcher.species(matcher.slot_of(name))) >= 0 else name
        for name in found.row_names(matcher)
    )
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"there is more than one sequence of {repeated[0]!r}. Keep one, or rename it.", path)
    return WholeAlignment(names, np.array(found.columns(0, found.width), order="C"))


def _rows_of_blocks(reader: BlockReader) -> Iterator[_Block]:
    for batch in reader:
        for first, end, width in batch.blocks[:, [FIRST_ROW, END_ROW, WIDTH]].tolist():
            rows = batch.rows[first:end, [SLOT, LETTERS_AT]].tolist()
            yield width, [(slot, batch.text[at : at + width]) for slot, at in rows]


def _rows_of_sequences(blocks: list[Sequences], names: SpeciesNames) -> Iterator[_Block]:
    for block in blocks:
        slots = map(names.slot_of, block.row_names(names))
        yield block.width, list(zip(slots, map(bytearray, block.columns(0, block.width)), strict=True))


def _join(
    blocks: Iterator[_Block], names: SpeciesNames, species: Sequence[str], path: str | Path
) -> WholeAlignment:
    joined: dict[str, bytearray] = {}
    name_of = cache(lambda slot: species[n] if (n := names.species(slot)) >= 0 else names.name(slot))
    gap, column = bytes([GAP]), 0
    for width, rows in blocks:
        for slot, letters in rows:
            row = joined.setdefault(name_of(slot), bytearray())
            if len(row) > column:
                row[column:] = map(_consensus, row[column:].upper(), letters.upper())
            else:
                row += gap * (column - len(row)) + letters
        column += width
    if not joined:
        raise InputError("the alignment has no sequence rows.", path)
    return WholeAlignment(
        tuple(joined), np.array([np.frombuffer(row.ljust(column, gap), np.uint8) for row in joined.values()])
    )


def _consensus(held: int, copy: int) -> int:
    return copy if held == GAP else held if copy in (held, GAP) else ord("N")
