"""Byte ranges of a plain or BGZF MAF or TAF, to be read in parallel or through a `.tai`.

An offset stands for the first block after it at which a reader can start, so neighbouring ranges agree on
their boundary without reading each other.
"""

import codecs
import io
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import filterfalse, islice, takewhile
from typing import BinaryIO

from sphscan.errors import InputError, ServerError
from sphscan.formats.alignments.indexes import Excerpt, RowStart, StaleIndexError
from sphscan.formats.alignments.line_buffer import MAX_LINE_BYTES
from sphscan.formats.alignments.tai import INSIDE_BITS, TaiIndex, find_tai
from sphscan.formats.io.stored_bytes import HEAD_BYTES, Progress, Stream, open_bytes, read_bytes, size_of
from sphscan.formats.io.streams import BGZF_END, decompressed, is_bgzf
from sphscan.formats.io.urls import Source

_NO_DATA = re.compile(rb"(?:%s)?\s*(?:#|track\b|browser\b|$)" % codecs.BOM_UTF8)
_LINES_AT_A_TIME = 1 << 10


class TextByteRanges:
    """`starts_block` tests a line. `first_row_start` finds the first row in the lines of a block."""

    def __init__(
        self,
        path: Source,
        starts_block: Callable[[bytes], bool],
        first_row_start: Callable[[Iterator[bytes]], RowStart | None],
    ) -> None:
        self._path, self._size = path, size_of(path)
        self._starts_block, self._first_row_start = starts_block, first_row_start
        self.is_bgzf = is_bgzf(read_bytes(path, 0, len(BGZF_END)))

    @contextmanager
    def open(self, start: int, end: int, progress: Progress | None = None) -> Iterator[Stream]:
        """The text of the blocks between two offsets."""
        start, end = self._readable_from(start), self._readable_from(end)
        with self._text(start, end, progress) as body, self._text(end) as rest:
            later = _lines(rest)
            own, first = io.BufferedReader(_joined(body, io.BytesIO(next(later, b"")))), b""
            if start and not (first := next(filter(self._starts_block, islice(_lines(own), 1, None)), b"")):
                yield _joined()
                return
            tail = takewhile(lambda line: not self._starts_block(line), later)
            buffers = iter(lambda: b"".join(islice(tail, _LINES_AT_A_TIME)), b"")
            yield _joined(io.BytesIO(first), own, Stream.of_buffers(buffers))

    def lines_before(self, offset: int) -> int:
        with self.open(0, offset) as stream:
            return sum(data.count(b"\n") for data in stream.buffers())

    def index(self) -> TaiIndex | None:
        return find_tai(self._path, self.is_bgzf, self.row_start_at)

    @contextmanager
    def open_excerpt(self, excerpt: Excerpt, progress: Progress | None = None) -> Iterator[Stream]:
        """Opens an excerpt's text, after checking both of its ends against the index."""
        first, following = excerpt.first, excerpt.following
        with self._text(excerpt.start, excerpt.end, progress) as body, self._text(excerpt.end) as rest:
            with _damage_as_stale_index():
                own = io.BufferedReader(_joined(body, io.BytesIO(rest.read(excerpt.n_added))))
                own.read(excerpt.n_skipped)
                seen: list[bytes] = []
                for promised, found in (
                    (first, self._row_start(own, seen)),
                    (following, self._row_start(rest, [])),
                ):
                    if promised and found != tuple(promised):
                        raise StaleIndexError.of_row(promised)
            yield _joined(io.BytesIO(b"".join(seen)), own)

    def row_start_at(self, offset: int) -> RowStart | None:
        """The first row's name and start in the block at a virtual offset."""
        start, inside = divmod(offset, 1 << INSIDE_BITS)
        with _damage_as_stale_index(), self._text(start) as text:
            text.read(inside)
            return self._row_start(text, [])

    def _row_start(self, text: BinaryIO, seen: list[bytes]) -> RowStart | None:
        def lines() -> Iterator[bytes]:
            for line in _lines(text):
                seen.append(line)
                yield line

        return self._first_row_start(filterfalse(_NO_DATA.match, lines()))

    @contextmanager
    def _text(
        self, start: int, end: int | None = None, progress: Progress | None = None
    ) -> Iterator[io.BufferedReader]:
        with open_bytes(self._path, start, end, progress) as stream:
            yield io.BufferedReader(decompressed(stream, self._path) if self.is_bgzf else stream)

    def _readable_from(self, offset: int) -> int:
        """The offset itself or, in BGZF, the next block header whose size leads to another or to the end."""
        if not self.is_bgzf or not offset:
            return offset
        for base in range(offset, self._size, HEAD_BYTES):
            data = read_bytes(self._path, base, base + 2 * HEAD_BYTES + len(BGZF_END))
            for found in re.finditer(BGZF_END[:4], data[: HEAD_BYTES + 3]):
                at = found.start()
                after = at + int.from_bytes(data[at + 16 : at + 18], "little") + 1
                if is_bgzf(data[at:]) and (is_bgzf(data[after:]) or base + after == self._size):
                    return base + at
        return self._size


def _lines(text: BinaryIO) -> Iterator[bytes]:
    return iter(partial(text.readline, MAX_LINE_BYTES), b"")


def _joined(*parts: io.BufferedIOBase | Stream) -> Stream:
    return Stream(lambda buffer: next(filter(None, (part.readinto(buffer) for part in parts)), 0))


@contextmanager
def _damage_as_stale_index() -> Iterator[None]:
    """Blames the index for unreadable text. If the file is damaged, reading it whole reports that."""
    try:
        yield
    except ServerError:
        raise
    except InputError:
        raise StaleIndexError("one of its offsets leads to no text") from None
