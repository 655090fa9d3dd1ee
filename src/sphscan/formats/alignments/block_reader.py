"""What a format with blocks and coordinates must offer in order to be scanned, fitted on and loaded."""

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
    """One file's blocks by offsets in it. Stretches that abut must hold each block exactly once."""

    def open(self, start: int, end: int, progress: Progress | None = None) -> AbstractContextManager[Stream]:
        """What a reader needs for the blocks between two offsets."""

    def lines_before(self, offset: int) -> int:
        """To add to the line of an error in the stretch that starts there."""

    def index(self) -> Index | None:
        """If the file has one."""

    def open_excerpt(
        self, excerpt: Excerpt, progress: Progress | None = None
    ) -> AbstractContextManager[Stream]:
        """Like `open`, for what the index has chosen."""


class BlockReader(Protocol):
    """Reads a decompressed stream, and raises `InputError(cause, path, line)` for bad input."""

    def __init__(self, stream: Stream, names: SpeciesNames, path: str | Path) -> None: ...

    def __iter__(self) -> Iterator[Batch]:
        """Rows have their LETTERS_AT, and a SLOT from `names`; blocks have FIRST_ROW, END_ROW and WIDTH.

        The text goes on for `kernels.byte_vectors.PADDING` bytes after the last letter.
        """

    def locate(self, batch: Batch, oddities: Integers) -> None:
        """Given each block's REFERENCE_ROW, fills in its fields from START on, and counts ODDITIES.

        A block whose numbers are faulty starts at -1, and the error for it comes after the last block.
        """

    def locate_if_possible(self, batch: Batch) -> None:
        """Likewise for rows that need no place."""
        with suppress(InputError):
            self.locate(batch, np.zeros(len(ODDITIES), dtype=np.int64))

    @staticmethod
    def text_of(stream: Stream, path: str | Path) -> Stream:
        """What the reader takes, if a whole file wraps that in something else."""
        return stream

    @staticmethod
    def first_names(stream: Stream, names: SpeciesNames) -> Iterator[str]:
        """The rows' names, for as long as they are asked for. The stream stays where it is."""

    @staticmethod
    def stretches(path: Source) -> ByteRanges | None:
        """For threads and jobs to share a plain or BGZF file. With None, one of them reads it all."""
        return None
