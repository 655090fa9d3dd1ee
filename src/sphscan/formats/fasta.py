"""Aligned FASTA of any size."""

import codecs
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from sphscan.errors import InputError
from sphscan.formats.fasta_blocks import Row, in_blocks
from sphscan.formats.printable import decode
from sphscan.formats.recognition import not_read
from sphscan.formats.sequences import (
    BLANKS,
    Sequences,
    check_lengths,
    read_back,
    row_name,
    with_matches_spelt_out,
)
from sphscan.formats.species_names import SpeciesNames
from sphscan.formats.stored_bytes import Stream

MAX_HEADER_BYTES = 1 << 20
_MARKS = (b">", b";", b"#")
_HEADER = re.compile(rb">(.*)\n")
_END_OF_XMFA_BLOCK = re.compile(rb"\n=(?![-=A-Za-z])")
_TAIL_BYTES = 16  # Enough to see a blank line before a header.


def read_fasta(
    stream: Stream, spool: BinaryIO, path: str | Path, species: SpeciesNames
) -> Iterator[Sequences]:
    """The letters go to `spool`, one sequence after another, and are read back in windows."""
    for number, rows in enumerate(in_blocks(_rows(stream, spool, path), species)):
        yield replace(_block(rows, spool, path), needs_range=number > 0 or not rows[0].title)


def first_names(stream: Stream, names: SpeciesNames) -> Iterator[str]:
    for found in stream.matches(_HEADER):
        if title := decode(found[1]).strip():
            row = Row(title)
            row.read_title(names)
            yield row_name(row.name, row.title or row.name, names)


def _rows(stream: Stream, spool: BinaryIO, path: str | Path) -> Iterator[Row]:
    """Each once its letters are in the spool."""
    title, header_line, start, end, follows_blank, tail = "", 0, 0, 0, False, b""
    for line, is_marked, text in _stretches(stream, path):
        if is_marked and text.startswith(b">"):
            if title:
                yield Row(title, header_line, start, end - start, follows_blank)
            title, header_line, start = decode(text[1:].strip()).strip(), line, end
            follows_blank, tail = tail[len(tail.rstrip()) :].count(b"\n") > 1, b""
            if not title:
                raise InputError("this sequence has no name after its '>'.", path, line)
        elif not is_marked:
            # No other sign tells the XMFA of BIGSdb or ClonalFrame from FASTA.
            if b"=" in text and (found := _END_OF_XMFA_BLOCK.search((tail[-1:] or b"\n") + text)):
                raise InputError(not_read("XMFA"), path, line + text.count(b"\n", 0, found.start()))
            tail = (tail + text[-_TAIL_BYTES:])[-_TAIL_BYTES:]
            if letters := text.translate(None, BLANKS):
                if not title:
                    raise InputError("there are letters before the first '>' line.", path, line)
                end += spool.write(letters)
    if title:
        yield Row(title, header_line, start, end - start, follows_blank)


def _block(rows: list[Row], spool: BinaryIO, path: str | Path) -> Sequences:
    names, lines = [row.name for row in rows], [row.line for row in rows]
    check_lengths(names, [row.length for row in rows], path, lines)
    width = rows[0].length

    def columns(low: int, high: int) -> NDArray[np.uint8]:
        if high - low == width:
            letters = [read_back(spool, rows[0].offset, width * len(rows))]
        else:
            letters = [read_back(spool, row.offset + low, high - low) for row in rows]
        return np.frombuffer(b"".join(letters), np.uint8).reshape(len(rows), -1)

    titles = [row.title or row.name for row in rows]
    return with_matches_spelt_out(Sequences(names, width, columns, titles=titles, lines=lines))


def _stretches(stream: Stream, path: str | Path) -> Iterator[tuple[int, bool, bytes]]:
    """Headers and comments, each whole, and the text between them in portions, with their line numbers."""
    if stream.head().startswith(codecs.BOM_UTF8):
        stream.read(len(codecs.BOM_UTF8))
    line, marked = 1, b""
    for data in stream.buffers():
        at = 0
        while at < len(data):
            if marked or data.startswith(_MARKS, at):
                end = data.find(b"\n", at) + 1 or len(data)
                marked += data[at:end]
                if len(marked) > MAX_HEADER_BYTES:
                    raise InputError(f"this header is longer than {MAX_HEADER_BYTES:,} bytes.", path, line)
                if marked.endswith(b"\n"):
                    yield line, True, marked
                    line, marked = line + 1, b""
            else:
                end = len(data)
                for mark in _MARKS:
                    end = found if (found := data.find(mark, at, end)) >= 0 else end
                yield line, False, data[at:end]
                line += data.count(b"\n", at, end)
            at = end
    yield line, True, marked
