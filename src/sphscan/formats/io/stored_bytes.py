"""Reads the raw bytes of a file, a pipe or a URL, without decompressing them."""

import io
import re
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sphscan.formats.io.urls import Source, Url
from sphscan.threads import end_pauses_on

if TYPE_CHECKING:
    from sphscan.formats.io.http.remote_file import RemoteFile

Progress = Callable[[int], None]

STDIN = Path("-")
HEAD_BYTES = 1 << 16
_MAX_LOOK_AHEAD = 1 << 31
_AHEAD_BYTES, _AHEAD_BUFFERS = 1 << 20, 8


class Stream(io.RawIOBase):
    """A stream over a function like `readinto` that can look ahead, even in a pipe."""

    def __init__(self, readinto: Callable[[memoryview], int]) -> None:
        self._readinto = readinto
        self._ahead = b""
        self.is_recoded = False
        self.max_look_ahead = _MAX_LOOK_AHEAD  # For `matches`, which buffers all that it sees.

    @classmethod
    def of_buffers(cls, buffers: Iterator[bytes | memoryview]) -> "Stream":
        rest = memoryview(b"")

        def readinto(buffer: memoryview) -> int:
            nonlocal rest
            rest = rest or memoryview(next(filter(None, buffers), b""))
            count = min(len(rest), len(buffer))
            buffer[:count], rest = rest[:count], rest[count:]
            return count

        return cls(readinto)

    def readable(self) -> bool:
        return True

    def head(self, size: int = HEAD_BYTES) -> bytes:
        """The next `size` bytes, or all that are left, without consuming them."""
        while len(self._ahead) < size:
            more = memoryview(bytearray(size - len(self._ahead)))
            if not (count := self._readinto(more)):
                break
            self._ahead += more[:count]
        return self._ahead[:size]

    def matches(self, pattern: re.Pattern[bytes]) -> Iterator[re.Match[bytes]]:
        """Yields matches in the coming bytes without consuming them, reading only as far as needed."""
        size, at = HEAD_BYTES, 0
        while size <= self.max_look_ahead:
            head = self.head(size)
            for found in pattern.finditer(head, at):
                at = found.end()
                yield found
            if len(head) < size:
                return
            size *= 2

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer)
        if not self._ahead:
            return self._readinto(view)
        count = min(len(view), len(self._ahead))
        view[:count], self._ahead = self._ahead[:count], self._ahead[count:]
        return count

    def buffers(self, size: int = 1 << 20) -> Iterator[bytes]:
        while data := self.read(size):
            yield data


def open_url(url: Url, refresh: bool = False) -> "RemoteFile":
    """`RemoteFile.of`, imported late: a run without URLs does not load Requests."""
    from sphscan.formats.io.http.remote_file import RemoteFile

    return RemoteFile.of(url, refresh)


def is_pipe(path: Source) -> bool:
    """Whether the source can be read only once."""
    return isinstance(path, Path) and (path == STDIN or not path.is_file())


def is_seekable(path: Source) -> bool:
    return open_url(path).has_ranges if isinstance(path, Url) else not is_pipe(path)


def size_of(path: Source) -> int:
    """The size in bytes, or 0 if it is unknown."""
    if isinstance(path, Url):
        return open_url(path).size or 0
    return 0 if path == STDIN else path.stat().st_size


@contextmanager
def open_bytes(
    path: Source, start: int = 0, end: int | None = None, progress: Progress | None = None
) -> Iterator[Stream]:
    """Opens a byte range. Given an `end`, a URL is fetched in large requests."""
    size = sys.maxsize if end is None else max(0, end - start)
    if isinstance(path, Url):
        with closing(open_url(path).read(start, end)) as pieces:
            yield limited_stream(Stream.of_buffers(pieces), size, progress)
    elif path == STDIN:
        yield limited_stream(sys.stdin.buffer, size, progress)
    else:
        with path.open("rb", 0) as file:
            if start:
                file.seek(start)
            yield limited_stream(file, size, progress)


def read_bytes(path: Source, start: int = 0, end: int | None = None) -> bytes:
    with open_bytes(path, start, end) as stream:
        return b"".join(stream.buffers(HEAD_BYTES))


def open_seekable(path: Source) -> io.RawIOBase:
    """Opens a source that `is_seekable`, for a library that reads here and there."""
    return _SeekableUrl(path) if isinstance(path, Url) else path.open("rb", 0)


class _SeekableUrl(io.RawIOBase):
    def __init__(self, url: Url) -> None:
        self._url, self._at = url, 0

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._at = offset + {io.SEEK_SET: 0, io.SEEK_CUR: self._at, io.SEEK_END: size_of(self._url)}[whence]
        return self._at

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        data = read_bytes(self._url, self._at, self._at + len(view))
        view[: len(data)], self._at = data, self._at + len(data)
        return len(data)


def limited_stream(file: Any, size: int, progress: Progress | None = None) -> Stream:
    """A stream of the next `size` bytes of an open file."""

    def readinto(buffer: memoryview) -> int:
        nonlocal size
        count = file.readinto(buffer[:size])
        size -= count
        if progress:
            progress(count)
        return count

    return Stream(readinto)


@contextmanager
def read_ahead(stream: Stream) -> Iterator[Stream]:
    """A stream of the same bytes, which a second thread reads and decompresses in advance."""
    buffers = [memoryview(bytearray(_AHEAD_BYTES)) for _ in range(_AHEAD_BUFFERS)]
    is_over = threading.Event()
    reader = ThreadPoolExecutor(1, initializer=end_pauses_on, initargs=(is_over,))

    def fill(buffer: memoryview) -> tuple[memoryview, int]:
        return buffer, stream.readinto(buffer)

    def delivered() -> Iterator[memoryview]:
        pending = deque(reader.submit(fill, buffer) for buffer in buffers)
        while (filled := pending.popleft().result())[1]:
            yield filled[0][: filled[1]]
            pending.append(reader.submit(fill, filled[0]))

    try:
        yield Stream.of_buffers(delivered())
    finally:
        is_over.set()
        reader.shutdown(cancel_futures=True)
