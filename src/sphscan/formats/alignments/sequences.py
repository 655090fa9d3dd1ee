"""Alignments with one row per sequence, which may be too long for memory."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from sphscan.errors import InputError
from sphscan.formats.alignments.species_names import SpeciesNames

BLANKS = b" \t\r\n\v\f"
# As samtools and bedtools (name:1-9, then /rc or (-)), Galaxy (name(+):0-9|id), Jalview (name/1-9),
# NCBI (name:c9-1) and R (name:1-9:-) write it.
NAME_WITH_RANGE = re.compile(
    r"(?P<name>.+?)(\((?P<strand>[-+])\))?[:/]c?(?P<start>\d[\d,]{0,11})-(?P<end>\d[\d,]{0,11})"
    r"(\((?P<last_strand>[-+.])\)|:(?P<strand_after_colon>[-+.*])|(?P<reversed>/rc))?(\|.*)?",
    re.ASCII,
)
UNORDERED = (
    "this SS file has no TUPLE_IDX_ORDER, so its columns have no positions. Only `sphscan fit` can use it, "
    "without sites or regions. Was the file cut short? If not, write it again without --unordered-ss."
)
_WINDOW_CELLS = 1 << 23
_DOT = ord(".")
IS_BASE = np.isin(np.arange(256), list(b"ACGTUacgtu"))
_LOWER_CASE = 0x20
# With fewer dots than this, it may be chance that no base matches the first row.
_MIN_DOTS = 20


@dataclass(frozen=True)
class Sequences:
    """`columns(low, high)` gives the letters as `uint8[len(names), high - low]`."""

    names: Sequence[str]
    width: int
    columns: Callable[[int, int], NDArray[np.uint8]]
    # The position of the reference's first base, where the format holds one.
    offset: int = 0
    # Whole header lines, where a name is only their first word.
    titles: Sequence[str] = ()
    lines: Sequence[int] = ()  # The line where each row starts, if known.
    needs_range: bool = False  # Whether the reference's name must have a range, as in a file of many blocks.
    is_ordered: bool = True  # If False, the columns are known but not their order.

    def row_names(self, species: SpeciesNames) -> list[str]:
        return [row_name(*both, species) for both in zip(self.names, self.titles or self.names, strict=True)]

    def windows(self) -> Iterator[NDArray[np.uint8]]:
        """All columns, a few megabytes at a time."""
        step = max(_WINDOW_CELLS // len(self.names), 1)
        for low in range(0, self.width, step):
            yield self.columns(low, min(low + step, self.width))


def expand_match_dots(sequences: Sequences) -> Sequences:
    """Replaces dots by the first row's letter if they mark matches, as in PAML: no row then repeats it."""
    n_dots = 0
    # The first window settles it for nearly every file.
    for window in sequences.windows():
        is_base, first = IS_BASE[window[0]], window[0] | _LOWER_CASE
        for row in window[1:]:
            if (is_base & (row | _LOWER_CASE == first)).any():
                return sequences
            n_dots += int(np.count_nonzero(is_base & (row == _DOT)))

    def columns(low: int, high: int) -> NDArray[np.uint8]:
        letters = sequences.columns(low, high)
        return np.where(letters == _DOT, letters[0], letters)

    return replace(sequences, columns=columns) if n_dots >= _MIN_DOTS else sequences


def row_name(name: str, title: str, species: SpeciesNames) -> str:
    """The name without its range; or the whole header, if that is a species' name with spaces."""
    if species.knows(title):
        return title
    with_range = None if species.knows(name) else NAME_WITH_RANGE.fullmatch(name)
    return with_range["name"] if with_range else name


def from_rows(names: Sequence[str], rows: Sequence[bytes], path: str | Path) -> Sequences:
    check_lengths(names, [len(row) for row in rows], path)
    letters = np.frombuffer(b"".join(rows), np.uint8).reshape(len(rows), -1)
    return Sequences(names, letters.shape[1], lambda low, high: letters[:, low:high])


def check_lengths(
    names: Sequence[str], lengths: Sequence[int], path: str | Path, lines: Sequence[int] = ()
) -> None:
    if not any(lengths):
        raise InputError("the alignment has no letters.", path)
    for row, length in enumerate(lengths):
        if length != lengths[0]:
            hint = "Are they aligned? Was the file cut short?"
            if names[row] == names[0]:
                hint = "If another alignment starts here, give it its own file, or add ranges to its names."
            raise InputError(
                f"sequence {names[row]!r} has {length} columns, but {names[0]!r} has {lengths[0]}. {hint}",
                path,
                lines[row] if lines else None,
            )


def read_back(spool: BinaryIO, offset: int, size: int) -> bytes:
    """Reads from the spool and restores its position, as more blocks may yet be written."""
    end = spool.tell()
    spool.seek(offset)
    letters = spool.read(size)
    spool.seek(end)
    return letters
