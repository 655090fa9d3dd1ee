"""Aligned FASTA of any size."""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from sphscan.errors import InputError
from sphscan.formats.printable import decode
from sphscan.formats.sequences import (
    BLANKS,
    Sequences,
    check_lengths,
    read_back,
    row_name,
    with_matches_spelt_out,
)
from sphscan.formats.species_names import SpeciesNames
from sphscan.formats.streams import Stream

MAX_HEADER_BYTES = 1 << 20
_MARKS = (b">", b";", b"#")
_HEADER = re.compile(rb">[ \t]*((\S++).*)\n")


def read_fasta(stream: Stream, spool: BinaryIO, path: str | Path) -> Sequences:
    """The letters go to `spool`, one sequence after another, and are read back in windows."""
    titles: list[str] = []
    lengths: list[int] = []
    lines: list[int] = []
    for line, is_marked, text in _stretches(stream, path):
        if is_marked and text.startswith(b">"):
            titles.append(decode(text[1:].strip()).strip())
            lengths.append(0)
            lines.append(line)
            if not titles[-1]:
                raise InputError("this sequence has no name after its '>'.", path, line)
        elif not is_marked and (letters := text.translate(None, BLANKS)):
            if not titles:
                raise InputError("there are letters before the first '>' line.", path, line)
            lengths[-1] += spool.write(letters)
    names = [title.split()[0] for title in titles]
    check_lengths(names, lengths, path, lines)

    def columns(low: int, high: int) -> NDArray[np.uint8]:
        if high - low == lengths[0]:
            rows = [read_back(spool, 0, sum(lengths))]
        else:
            rows = [read_back(spool, row * lengths[0] + low, high - low) for row in range(len(names))]
        return np.frombuffer(b"".join(rows), np.uint8).reshape(len(names), -1)

    return with_matches_spelt_out(Sequences(names, lengths[0], columns, titles=titles))


def first_names(stream: Stream, names: SpeciesNames) -> Iterator[str]:
    return (row_name(decode(row[2]), decode(row[1]), names) for row in stream.matches(_HEADER))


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
