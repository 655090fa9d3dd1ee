"""Stretches of one plain or BGZF MAF that can be read side by side.

An offset in the file stands for the first block that starts after it, so that neighbouring stretches agree on
their border without having read each other.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sphscan.formats.streams import (
    BGZF_END,
    HEAD_BYTES,
    Progress,
    Stream,
    decompressed,
    is_bgzf,
    read_stretch,
)

_BLOCK_START = re.compile(rb"\na[ \t\r\n]")
_OVERLAP = 2


class MafStretches:
    def __init__(self, path: Path) -> None:
        self._path, self._size = path, path.stat().st_size
        with path.open("rb") as file:
            self._is_bgzf = is_bgzf(file.read(len(BGZF_END)))

    @contextmanager
    def open(self, start: int, end: int, progress: Progress | None = None) -> Iterator[Stream]:
        """The text of the blocks between two offsets."""
        start, end = self._readable_from(start), self._readable_from(end)
        to_skip, to_add = self._distance_to_block(start), self._distance_to_block(end)
        with self._text(start, end, progress) as body, self._text(end, self._size) as rest:
            tail = read_stretch(rest, to_add)
            stream = Stream(lambda buffer: body.readinto(buffer) or tail.readinto(buffer))
            for _ in read_stretch(stream, to_skip).buffers():
                pass
            yield stream

    def lines_before(self, offset: int) -> int:
        with self.open(0, offset) as stream:
            return sum(data.count(b"\n") for data in stream.buffers())

    @contextmanager
    def _text(self, start: int, end: int, progress: Progress | None = None) -> Iterator[Stream]:
        with self._path.open("rb", 0) as file:
            file.seek(start)
            stream = read_stretch(file, end - start, progress)
            yield decompressed(stream, self._path) if self._is_bgzf else stream

    def _distance_to_block(self, offset: int) -> int:
        """The bytes of text from `offset` to the next block, or to the end."""
        passed, kept = 0, b""
        if offset:
            with self._text(offset, self._size) as stream:
                for data in stream.buffers(HEAD_BYTES):
                    if found := _BLOCK_START.search(kept + data):
                        return passed - len(kept) + found.start() + 1
                    passed, kept = passed + len(data), (kept + data)[-_OVERLAP:]
        return passed

    def _readable_from(self, offset: int) -> int:
        """In BGZF, the next compressed block: a header whose stated size leads to another, or to the end."""
        if not self._is_bgzf or not offset:
            return offset
        with self._path.open("rb") as file:
            for base in range(offset, self._size, HEAD_BYTES):
                file.seek(base)
                data = file.read(2 * HEAD_BYTES + len(BGZF_END))
                for found in re.finditer(BGZF_END[:4], data[: HEAD_BYTES + 3]):
                    at = found.start()
                    after = at + int.from_bytes(data[at + 16 : at + 18], "little") + 1
                    if is_bgzf(data[at:]) and (is_bgzf(data[after:]) or base + after == self._size):
                        return base + at
        return self._size
