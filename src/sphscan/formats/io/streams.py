"""Opens the text of a file, a pipe or a URL, whatever its compression and encoding."""

import bz2
import codecs
import io
import lzma
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

from sphscan.errors import InputError
from sphscan.formats.io import stored_bytes
from sphscan.formats.io.stored_bytes import HEAD_BYTES, Progress, Stream
from sphscan.formats.io.urls import Source, as_source

# The empty block with which bgzip ends a file. Every block has its header, apart from the time and OS fields.
BGZF_END = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")
MAX_TEXT_LINE = 1 << 25
_BYTE_ORDER_MARK = "\ufeff"
_ZSTD_FEED = 1 << 14


def can_start_anywhere(path: Source) -> bool:
    """Whether reading can start at any offset: the source is seekable, and plain or BGZF."""
    if not stored_bytes.is_seekable(path):
        return False
    head = stored_bytes.read_bytes(path, 0, len(BGZF_END))
    return is_bgzf(head) or not compression_of(head)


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
    """The codec of text that must be recoded, being UTF-16, UTF-32 or with CR line ends; else None."""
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
    """Opens a file, or standard input for "-", as UTF-8. `progress` counts bytes before decompression."""
    source = as_source(path)
    with stored_bytes.open_bytes(source, progress=progress) as stream:
        if is_bgzf(stream.head(len(BGZF_END))):
            if stored_bytes.is_seekable(source):
                size = stored_bytes.size_of(source)
                _check_bgzf_end(stored_bytes.read_bytes(source, max(0, size - len(BGZF_END)), size), path)
            else:
                stream = Stream.of_buffers(_checked_bgzf(stream, path))
        stream = decompressed(stream, path)
        if codec := unusual_encoding(stream.head()):
            stream = Stream.of_buffers(_recoded(stream, codec, path))
            stream.is_recoded = True
        yield stream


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
    """Decompresses zstd frame by frame, since the library's stream reader accepts a truncated file."""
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


def text_lines(file: BinaryIO, path: str | Path) -> Iterator[str]:
    """Decodes lines of UTF-8. Other bytes belong to an unknown code page, and only comments may have them."""
    text = io.TextIOWrapper(file, "utf-8", "surrogateescape")
    for number, line in enumerate(iter(partial(text.readline, MAX_TEXT_LINE), ""), 1):
        if len(line) == MAX_TEXT_LINE:
            raise InputError(f"this line is longer than {MAX_TEXT_LINE >> 20} MiB.", path, number)
        yield line if line.isascii() else _valid_utf8(line.lstrip(_BYTE_ORDER_MARK), path, number)


def _valid_utf8(line: str, path: str | Path, number: int) -> str:
    raw = line.encode(errors="surrogateescape")
    try:
        return raw.decode()
    except UnicodeDecodeError as error:
        if raw.lstrip().startswith(b"#") or b" #" in raw[: error.start]:
            return raw.decode(errors="replace")
        near = raw[max(0, error.start - 20) : error.end + 20].decode(errors="replace").strip()
        raise InputError(f"{near!r} is not UTF-8 text. Save the file as UTF-8.", path, number) from None
