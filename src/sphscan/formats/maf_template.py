"""The blocks of a MAF as they stand, for a simulation to copy: rows in their order, with names and gaps."""

import io
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from sphscan.errors import InputError
from sphscan.formats.maf import MafReader
from sphscan.formats.recognition import alignment_format
from sphscan.formats.species_names import SpeciesNames
from sphscan.formats.streams import open_stream
from sphscan.formats.urls import Source

# A template's row keeps only what is not drawn afresh: "A" or "a" holds the place and the case of a letter.
LETTER, GAP = b"A", b"-"
_SHAPE_OF_BYTE = bytes(
    ord("A" if byte in b"ACGT" else "a" if byte in b"acgt" else "-" if byte in b"-." else "N")
    for byte in range(256)
)


class Row(NamedTuple):
    source: str
    start: int
    strand: str
    source_size: int
    shape: bytes

    @property
    def size(self) -> int:
        return len(self.shape) - self.shape.count(GAP)


def read_blocks(path: Source) -> Iterator[list[Row]]:
    with open_stream(path) as stream:
        if (found := alignment_format(stream.head(), path).name) != "MAF":
            raise InputError(f"this is {found}, but a template must be a MAF.", path)
        yield from _blocks(io.BufferedReader(stream, 1 << 20), path)


def _refuse_masked_letters(path: Source) -> None:
    """Only the scan's reader can tell them from missing data."""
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
