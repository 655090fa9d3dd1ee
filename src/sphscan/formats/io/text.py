"""Text files as people and their editors save them."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import BinaryIO

from sphscan.errors import InputError
from sphscan.formats.alignments.recognition import content_of, has_blocks
from sphscan.formats.alignments.registry import BIGBED_MAGIC, FORMATS
from sphscan.formats.io.stored_bytes import Stream
from sphscan.formats.io.streams import open_stream

MAX_TEXT_BYTES = 1 << 28
MAX_TEXT_LINE = 1 << 25
_BYTE_ORDER_MARK = "\ufeff"


def read_text(path: str | Path, *, if_alignment: str | None = None, limit: int = MAX_TEXT_BYTES) -> str:
    """The text of a file of up to `limit` bytes, once decompressed, as `read_lines` gives it.

    With `if_alignment`, which says what to do, an alignment of any format is refused.
    """
    whole = io.BytesIO()
    with _open_text(path, if_alignment) as stream:
        for data in stream.buffers():
            if whole.tell() + len(data) > limit:
                raise InputError(
                    f"this file's text is too large: the limit is {limit >> 20} MiB. Is it the right file?",
                    path,
                )
            whole.write(data)
    whole.seek(0)
    return "".join(_lines(whole, path))


def read_lines(path: str | Path) -> Iterator[str]:
    """Lines of UTF-8, UTF-16 or UTF-32, compressed or not, each with its "\\n".

    An alignment of blocks is refused from its first bytes. A byte that is no UTF-8 belongs to a code page
    that cannot be known. It is passed in comments, and is an error elsewhere.
    """
    with _open_text(path, None) as stream:
        yield from _lines(io.BufferedReader(stream), path)


@contextmanager
def _open_text(path: str | Path, if_alignment: str | None) -> Iterator[Stream]:
    with open_stream(path) as stream:
        if stream.head().startswith(BIGBED_MAGIC):
            raise InputError("this is a bigBed or bigMaf file; convert a bigBed with bigBedToBed.", path)
        content = content_of(stream.head(), path)
        # Two numbers can start other files than PHYLIP, and NEXUS also holds trees.
        if has_blocks(content) or (if_alignment and content in FORMATS):
            raise InputError(
                f"this is an alignment ({content}). {if_alignment or 'Is it the right file?'}", path
            )
        yield stream


def _lines(file: BinaryIO, path: str | Path) -> Iterator[str]:
    text = io.TextIOWrapper(file, "utf-8", "surrogateescape")
    for number, line in enumerate(iter(partial(text.readline, MAX_TEXT_LINE), ""), 1):
        if len(line) == MAX_TEXT_LINE:
            raise InputError(f"this line is longer than {MAX_TEXT_LINE >> 20} MiB.", path, number)
        yield line if line.isascii() else _checked(line.lstrip(_BYTE_ORDER_MARK), path, number)


def _checked(line: str, path: str | Path, number: int) -> str:
    raw = line.encode(errors="surrogateescape")
    try:
        return raw.decode()
    except UnicodeDecodeError as error:
        if raw.lstrip().startswith(b"#") or b" #" in raw[: error.start]:
            return raw.decode(errors="replace")
        near = raw[max(0, error.start - 20) : error.end + 20].decode(errors="replace").strip()
        raise InputError(f"{near!r} is not UTF-8 text. Save the file as UTF-8.", path, number) from None
