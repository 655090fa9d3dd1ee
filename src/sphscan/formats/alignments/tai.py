"""taffy's index of a MAF or TAF: lines of a sequence, a position and an offset, every 10 kb or so.

Offsets are held here as BGZF virtual offsets. The upper bits locate a compressed block, or a byte of a plain
file, and the lower 16 a byte inside the block.
"""

import io
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sphscan.arrays import Integers
from sphscan.errors import InputError, ServerError
from sphscan.formats.alignments.indexes import Excerpt, RowStart, StaleIndexError, excerpt_bounds
from sphscan.formats.alignments.recognition import content_of
from sphscan.formats.io.printable import quoted
from sphscan.formats.io.stored_bytes import open_url, size_of
from sphscan.formats.io.streams import open_stream, text_lines
from sphscan.formats.io.urls import Source, Url

INSIDE_BITS = 16
_INSIDE = (1 << INSIDE_BITS) - 1
_SAME_SEQUENCE = "*"
_LINE = re.compile(r"(\S+)[ \t]+(\d{1,12})[ \t]+(\d{1,18})\s*", re.ASCII)
_ENTRIES_CHECKED, _SEQUENCE_ENDS_READ = 3, 32


class Entry(NamedTuple):
    sequence: str
    position: int
    offset: int
    starts_run: bool  # The sequence changes, or the position decreases.


def tai_path(path: Path) -> Path:
    return path.with_name(f"{path.name}.tai")


def format_tai(entries: Iterable[Entry], is_bgzf: bool) -> Iterator[str]:
    """Yields the lines of a .tai. For a plain file, the entries' offsets count bytes."""
    last_position = last_offset = 0
    for name, position, offset, starts_run in entries:
        # htslib, and so taffy, reads a plain file in blocks of 64 KiB.
        offset = offset if is_bgzf else (offset & ~_INSIDE) << INSIDE_BITS | offset & _INSIDE
        if starts_run:
            yield f"{name}\t{position}\t{offset}\n"
        else:
            yield f"{_SAME_SEQUENCE}\t{position - last_position}\t{offset - last_offset}\n"
        last_position, last_offset = position, offset


def find_tai(
    path: Source, is_bgzf: bool, row_start_at: Callable[[int], RowStart | None]
) -> "TaiIndex | None":
    """The index beside the file, or beside the target of its symbolic link; None if there is none."""
    if isinstance(path, Url):
        try:
            open_url(own := path.with_ending(".tai"))
        except ServerError as error:
            if error.status:  # A signed URL is refused for any other file.
                return None
            raise ServerError(f"{error.cause} `--no-index` reads all of the alignment.", own) from None
        return TaiIndex(own, size_of(path), is_bgzf, row_start_at)
    found = next((each for each in map(tai_path, (path, path.resolve())) if each.is_file()), None)
    return TaiIndex(found, size_of(path), is_bgzf, row_start_at) if found else None


class TaiIndex:
    """A parsed .tai. A run of entries starts at each named sequence. `row_start_at` reads the alignment."""

    def __init__(
        self, path: Source, size: int, is_bgzf: bool, row_start_at: Callable[[int], RowStart | None]
    ) -> None:
        self.path, self._size, self._row_start_at = path, size, row_start_at
        self.sequences, self._run_starts, self._positions, offsets = _read(path)
        # A plain file's offsets may be htslib's or plain byte counts, and the index does not say which.
        plain = ((offsets >> INSIDE_BITS) + (offsets & _INSIDE), offsets)
        meanings = [offsets] if is_bgzf else [each << INSIDE_BITS for each in plain if each.max() < size]
        failure = StaleIndexError("its offsets do not ascend, or lie beyond the file's end")
        for meaning in meanings:
            self._offsets = meaning
            if (np.diff(self._offsets) > 0).all() and self._offsets[-1] >> INSIDE_BITS < size:
                try:
                    self._check([0, len(offsets) - 1])
                    self._offsets[0] = 0  # No block may precede the first entry.
                    self._check([0])
                    return
                except StaleIndexError as error:
                    failure = error
        raise failure

    def excerpts(self, spans_of: Mapping[str, Integers], is_in_doubt: bool) -> list[Excerpt]:
        """Also reads the ends of the file and of each wanted sequence, where unsorted blocks would be."""
        is_read = np.zeros(len(self._offsets), bool)
        runs = [*self._run_starts.tolist(), len(is_read)]
        for name, (first, end) in zip(self.sequences, pairwise(runs), strict=True):
            if name in spans_of:
                lows, highs = np.sort(spans_of[name], axis=0).T
                starts = self._positions[first:end]
                n_begun = lows.searchsorted(np.append(starts[1:], np.iinfo(np.int64).max))
                is_read[first:end] = n_begun > highs.searchsorted(starts, "right")
                is_read[end - 1] = True
        self._check(_spread(np.flatnonzero(is_read), _ENTRIES_CHECKED))
        is_read[_spread(np.array(runs[1:]) - 1, _SEQUENCE_ENDS_READ) if is_in_doubt else []] = True
        is_read[-1] = True

        offsets = np.append(self._offsets, self._size << INSIDE_BITS)
        entries = np.flatnonzero(is_read)
        starts, ends = offsets[entries] >> INSIDE_BITS, offsets[entries + 1] >> INSIDE_BITS
        is_apart = (np.diff(entries, prepend=-2) > 1) | np.isin(entries, self._run_starts)
        return [
            self._excerpt(int(entries[first]), int(entries[end - 1]) + 1, offsets)
            for first, end in excerpt_bounds(ends - starts, is_apart)
        ]

    def _excerpt(self, first: int, end: int, offsets: Integers) -> Excerpt:
        (start, n_skipped), (stop, n_added) = (
            divmod(int(offsets[at]), 1 << INSIDE_BITS) for at in (first, end)
        )
        following = self._row_start(end) if end < len(self._offsets) else None
        limit = following[1] if following and self._run(end) == self._run(first) else None
        return Excerpt(start, stop, n_skipped, n_added, self._row_start(first), following, limit)

    def _run(self, entry: int) -> int:
        return int(self._run_starts.searchsorted(entry, "right")) - 1

    def _row_start(self, entry: int) -> RowStart:
        return self.sequences[self._run(entry)], int(self._positions[entry])

    def _check(self, entries: Iterable[int]) -> None:
        for entry in entries:
            if self._row_start_at(int(self._offsets[entry])) != self._row_start(entry):
                raise StaleIndexError.of_row(self._row_start(entry))


def _spread(items: Integers, count: int) -> list[int]:
    return items[:: -(-len(items) // count) or 1].tolist()


def _read(path: Source) -> tuple[list[str], Integers, Integers, Integers]:
    names, run_starts, entries, position, offset = [], [], list[tuple[int, int]](), 0, 0
    try:
        with open_stream(path) as stream:
            content_of(stream.head(), path)  # Refuses a binary file.
            for number, line in enumerate(text_lines(io.BufferedReader(stream), path), 1):
                if line.isspace():
                    continue
                if not (found := _LINE.fullmatch(line)) or (found[1] == _SAME_SEQUENCE and not entries):
                    raise StaleIndexError(f"its line {number}, {quoted(line.encode())}, is not a .tai entry")
                if found[1] != _SAME_SEQUENCE:
                    names.append(found[1])
                    run_starts.append(len(entries))
                    position = offset = 0
                position, offset = position + int(found[2]), offset + int(found[3])
                entries.append((position, offset))
    except ServerError:
        raise
    except (InputError, OSError):
        raise StaleIndexError("it cannot be read as text") from None
    with suppress(OverflowError):
        if entries:
            positions, offsets = np.array(entries, np.int64).T
            return names, np.array(run_starts), positions, offsets
    raise StaleIndexError("it has no valid offsets")
