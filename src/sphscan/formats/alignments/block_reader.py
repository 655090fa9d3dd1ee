"""The interface that a format with blocks and coordinates implements for scans, fits and the library."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Integers
from sphscan.errors import InputError
from sphscan.formats.alignments.indexes import Excerpt, Index
from sphscan.formats.alignments.species_names import SpeciesNames
from sphscan.formats.io.stored_bytes import Progress, Stream
from sphscan.formats.io.urls import Source
from sphscan.kernels.blocks import ODDITIES

MASKED = (
    "'*' here stands for the letter of the first row or of an ancestor, as `taffy view -a` and `-b` write "
    "it, and the file does not say which. Convert the alignment again without those options."
)


@dataclass(frozen=True)
class Batch:
    """Whole blocks, as `kernels.blocks` describes them. The next batch overwrites this one."""

    text: bytearray
    rows: Integers
    blocks: Integers

    @property
    def letters(self) -> NDArray[np.uint8]:
        return np.frombuffer(self.text, np.uint8)


class ByteRanges(Protocol):
    """Reads one file's blocks by byte range. Abutting ranges must hold each block exactly once."""

    def open(self, start: int, end: int, progress: Progress | None = None) -> AbstractContextManager[Stream]:
        """Opens the reader's input for the blocks between two offsets."""

    def lines_before(self, offset: int) -> int:
        """The number to add to an error's line in the byte range that starts at `offset`."""

    def index(self) -> Index | None:
        """The file's index, if it has one."""

    def open_excerpt(
        self, excerpt: Excerpt, progress: Progress | None = None
    ) -> AbstractContextManager[Stream]:
        """Opens the reader's input for an excerpt that the index has chosen."""


class BlockReader(Protocol):
    """Reads a decompressed stream, and raises `InputError(cause, path, line)` for bad input."""

    def __init__(self, stream: Stream, names: SpeciesNames, path: str | Path) -> None: ...

    def __iter__(self) -> Iterator[Batch]:
        """Yields batches, with each row's LETTERS_AT and SLOT, and each block's FIRST_ROW, END_ROW and WIDTH.

        Slots are those of `names`. The text has `kernels.byte_vectors.PADDING` bytes after the last letter.
        """

    def locate(self, batch: Batch, oddities: Integers) -> None:
        """Given each block's REFERENCE_ROW, fills in its fields from START on, and counts ODDITIES.

        A block with invalid coordinates gets the start -1, and its error is raised after the last block.
        """

    def locate_if_possible(self, batch: Batch) -> None:
        """Like `locate`, but ignores errors, for rows whose coordinates are not needed."""
        with suppress(InputError):
            self.locate(batch, np.zeros(len(ODDITIES), dtype=np.int64))

    @staticmethod
    def text_of(stream: Stream, path: str | Path) -> Stream:
        """The reader's input from a whole file, for formats that wrap it in a container."""
        return stream

    @staticmethod
    def first_names(stream: Stream, names: SpeciesNames) -> Iterator[str]:
        """Yields the rows' names lazily, without consuming the stream."""

    @staticmethod
    def byte_ranges(path: Source) -> ByteRanges | None:
        """Lets threads and jobs share a plain or BGZF file. With None, one of them reads it all."""
        return None
