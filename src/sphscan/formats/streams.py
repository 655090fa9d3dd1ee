"""The bytes of a file, a pipe or a URL, whatever its compression and encoding."""

import bz2
import codecs
import io
import lzma
import re
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from sphscan.errors import InputError
from sphscan.formats.urls import Source, Url, as_source
from sphscan.threads import end_pauses_on

Progress = Callable[[int], None]

STDIN = Path("-")
HEAD_BYTES = 1 << 16
_MAX_LOOK_AHEAD = 1 << 31
# The empty block with which bgzip ends a file. Every block starts like it, apart from the time and system.
BGZF_END = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")
_ZSTD_FEED = 1 << 14
_AHEAD_BYTES, _AHEAD_BUFFERS = 1 << 20, 8


class Stream(io.RawIOBase):
    """Reads through a function like `readinto`, and can look ahead, even in a pipe."""

    def __init__(self, readinto: Callable[[memoryview], int]) -> None:
        self._readinto = readinto
        self._ahead = b""
        self.is_recoded = False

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
        """The next `size` bytes, or all that are left, which stay to be read."""
        while len(self._ahead) < size:
            more = memoryview(bytearray(size - len(self._ahead)))
            if not (count := self._readinto(more)):
                break
            self._ahead += more[:count]
        return self._ahead[:size]

    def matches(self, pattern: re.Pattern[bytes]) -> Iterator[re.Match[bytes]]:
        """In what lies ahead, and stays to be read. It looks only as far as they are asked for."""
        size, at = HEAD_BYTES, 0
        while size <= _MAX_LOOK_AHEAD:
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


def is_pipe(path: Source) -> bool:
    """Whether it can be read only once."""
    return isinstance(path, Path) and (path == STDIN or not path.is_file())


def is_seekable(path: Source) -> bool:
    return path.look().has_ranges if isinstance(path, Url) else not is_pipe(path)


def can_start_anywhere(path: Source) -> bool:
    """Other compression than BGZF has to be undone from the start."""
    if not is_seekable(path):
        return False
    head = read_bytes(path, 0, len(BGZF_END))
    return is_bgzf(head) or not compression_of(head)


def size_of(path: Source) -> int:
    """0 where it is not known."""
    if isinstance(path, Url):
        return path.look().size or 0
    return 0 if path == STDIN else path.stat().st_size


@contextmanager
def open_bytes(
    path: Source, start: int = 0, end: int | None = None, progress: Progress | None = None
) -> Iterator[Stream]:
    """As they are stored. With an `end`, a server is asked for all of it at once."""
    size = sys.maxsize if end is None else max(0, end - start)
    if isinstance(path, Url):
        from sphscan.formats.remote import fetch

        with closing(fetch(path, path.look(), start, end)) as pieces:
            yield read_stretch(Stream.of_buffers(pieces), size, progress)
    elif path == STDIN:
        yield read_stretch(sys.stdin.buffer, size, progress)
    else:
        with path.open("rb", 0) as file:
            if start:
                file.seek(start)
            yield read_stretch(file, size, progress)


def read_bytes(path: Source, start: int = 0, end: int | None = None) -> bytes:
    with open_bytes(path, start, end) as stream:
        return b"".join(stream.buffers(HEAD_BYTES))


def is_bgzf(head: bytes) -> bool:
    return head[:4] == BGZF_END[:4] and head[10:16] == BGZF_END[10:16]


def compression_of(head: bytes) -> str | None:
    if head.startswith(b"\x1f\x8b"):
        return "gzip"
    if head.startswith(b"BZh") and head[4:10] in (b"1AY&SY", b"\x17rE8P\x90"):
        return "bzip2"
    if head.startswith(b"\xfd7zXZ\0"):
        return "xz"
    # pzstd starts with a skippable frame.
    return "zstd" if head.startswith((b"\x28\xb5\x2f\xfd", b"\x50\x2a\x4d\x18")) else None


def unusual_encoding(head: bytes) -> str | None:
    """The codec of text that is not plain bytes in lines that end in a line feed."""
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    for codec, high_bytes, low_bytes in (
        ("utf-16-le", head[1:64:2], head[:64:2]),
        ("utf-16-be", head[:64:2], head[1:64:2]),
    ):
        if len(head) > 3 and not any(high_bytes) and all(low_bytes):
            return codec
    return "utf-8" if b"\r" in head[:-1] and b"\n" not in head else None


@contextmanager
def open_stream(path: str | Path, progress: Progress | None = None) -> Iterator[Stream]:
    """A file's text as UTF-8, or standard input's for "-". `progress` is told of the file's own bytes."""
    source = as_source(path)
    with open_bytes(source, progress=progress) as stream:
        if is_bgzf(stream.head(len(BGZF_END))):
            if is_seekable(source):
                size = size_of(source)
                _check_bgzf_end(read_bytes(source, max(0, size - len(BGZF_END)), size), path)
            else:
                stream = Stream.of_buffers(_checked_bgzf(stream, path))
        stream = decompressed(stream, path)
        if codec := unusual_encoding(stream.head()):
            stream = Stream.of_buffers(_recoded(stream, codec, path))
            stream.is_recoded = True
        yield stream


def read_stretch(file: Any, size: int, progress: Progress | None = None) -> Stream:
    """The next `size` bytes of an open file."""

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
    """The same bytes, which a second thread decompresses meanwhile."""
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


def decompressed(stream: Stream, path: str | Path) -> Stream:
    kind = compression_of(stream.head(10))
    reader: Any
    damage: Any
    if kind is None:
        return stream
    if kind == "gzip":
        from isal import igzip, isal_zlib

        reader, damage = igzip.IGzipFile(fileobj=stream, mode="rb"), isal_zlib.error
    elif kind == "zstd":
        from zstandard import ZstdError

        reader, damage = Stream.of_buffers(_zstd_buffers(stream)), ZstdError
    else:
        opener: Any = bz2.BZ2File if kind == "bzip2" else lzma.LZMAFile
        reader, damage = opener(stream), lzma.LZMAError

    def readinto(buffer: memoryview) -> int:
        try:
            return reader.readinto(buffer)
        except EOFError:
            raise InputError(f"the {kind} data ends too early. Was the file cut short?", path) from None
        except (OSError, damage) as error:
            if getattr(error, "errno", None):
                raise
            raise InputError(f"the {kind} data is damaged ({error}). Fetch the file again.", path) from None

    return Stream(readinto)


def _check_bgzf_end(tail: bytes, path: str | Path) -> None:
    """A BGZF file that is cut between two blocks is still valid gzip; only the marker shows the loss."""
    if tail != BGZF_END:
        raise InputError(
            "the BGZF data has no end marker. Was the file cut short? If it is whole, decompress it first.",
            path,
        )


def _checked_bgzf(stream: Stream, path: str | Path) -> Iterator[bytes]:
    tail = b""
    for data in stream.buffers():
        tail = (tail + data[-len(BGZF_END) :])[-len(BGZF_END) :]
        yield data
    _check_bgzf_end(tail, path)


def _zstd_buffers(stream: Stream) -> Iterator[bytes]:
    """The library's own stream reader takes a file that was cut short for a whole one."""
    from zstandard import ZstdDecompressor

    decompressor = ZstdDecompressor(max_window_size=1 << 31)
    frame = None
    for data in stream.buffers(_ZSTD_FEED):
        while data:
            frame = frame or decompressor.decompressobj()
            yield frame.decompress(data)
            data, frame = (frame.unused_data, None) if frame.eof else (b"", frame)
    if frame:
        raise EOFError


def _recoded(stream: Stream, codec: str, path: str | Path) -> Iterator[bytes]:
    errors = "surrogateescape" if codec == "utf-8" else "strict"
    text = io.TextIOWrapper(io.BufferedReader(stream), codec, errors)
    try:
        while data := text.read(HEAD_BYTES):
            yield data.encode(errors=errors)
    except UnicodeError:
        raise InputError(f"this starts as {codec.upper()} text, but is damaged or cut short.", path) from None
