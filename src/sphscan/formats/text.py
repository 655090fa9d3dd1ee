"""Reads text inputs in any compression and encoding, and refuses an alignment given by mistake."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sphscan.errors import InputError
from sphscan.formats.alignments.recognition import content_of, has_blocks
from sphscan.formats.alignments.registry import BIGBED_MAGIC, FORMATS, HAL
from sphscan.formats.io.stored_bytes import Stream
from sphscan.formats.io.streams import open_stream, text_lines

MAX_TEXT_BYTES = 1 << 28


def read_text(path: str | Path, *, if_alignment: str | None = None, limit: int = MAX_TEXT_BYTES) -> str:
    """The text of a file of up to `limit` bytes, once decompressed, as `read_lines` gives it.

    With `if_alignment`, which is the advice to print, an alignment of any format is refused.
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
    return "".join(text_lines(whole, path))


def read_lines(path: str | Path) -> Iterator[str]:
    """The lines, with their ends, of UTF-8, -16 or -32, compressed or not. Refuses a genome alignment."""
    with _open_text(path, None) as stream:
        yield from text_lines(io.BufferedReader(stream), path)


@contextmanager
def _open_text(path: str | Path, if_alignment: str | None) -> Iterator[Stream]:
    with open_stream(path) as stream:
        if stream.head().startswith(BIGBED_MAGIC):
            raise InputError("this is a bigBed or bigMaf file; convert a bigBed with bigBedToBed.", path)
        content = content_of(stream.head(), path)
        # Other formats are not refused by default: not only PHYLIP starts with two numbers, and NEXUS also
        # holds trees.
        if has_blocks(content) or content == HAL.name or (if_alignment and content in FORMATS):
            raise InputError(
                f"this is an alignment ({content}). {if_alignment or 'Is it the right file?'}", path
            )
        yield stream
