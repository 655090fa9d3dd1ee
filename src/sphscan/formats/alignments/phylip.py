"""PHYLIP: interleaved or sequential, with names of any length or of exactly ten characters.

Biopython reads no sequential file with long names, and does not check the sizes in the first line, which are
all that tells the four dialects apart.
"""

import io
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import BinaryIO

from sphscan.errors import InputError
from sphscan.formats.alignments.sequences import BLANKS, Sequences, expand_match_dots, from_rows
from sphscan.formats.io.printable import decode, quoted
from sphscan.formats.io.stored_bytes import Stream

Lines = list[tuple[int, bytes]]
Split = Callable[[bytes], tuple[bytes, bytes]]
# A name, its letters, and the number of its line.
Rows = Iterator[tuple[bytes, bytes, int]]

_STRICT_NAME = 10


def read_phylip(stream: Stream, spool: BinaryIO, path: str | Path) -> Sequences:
    numbered = enumerate(io.BufferedReader(stream), 1)
    (number, header), *lines = [
        (number, line) for number, line in numbered if line.lstrip(b"\xef\xbb\xbf" + BLANKS)[:1] not in b"#;"
    ] or [(1, b"")]
    sizes = header.lstrip(b"\xef\xbb\xbf").split()[:2]
    if len(sizes) < 2 or not all(size.isdigit() and len(size) < 13 and int(size) for size in sizes):
        raise InputError(
            f"{quoted(header)} does not give the numbers of sequences and columns.", path, number
        )
    n_rows, width = map(int, sizes)

    # If no dialect fits, the error is that of the one which read the most whole rows.
    faults = []
    for split in (_split_at_blank, _split_after_ten):
        for dialect in (_interleaved(lines, split, n_rows), _sequential(lines, split, width)):
            rows = list(dialect)
            n_whole = sum(len(letters) == width for _, letters, _ in rows)
            misfit = next((row for row in rows if not row[0] or len(row[1]) != width), None)
            if misfit:
                name, letters, line = misfit
                cause = f"sequence {quoted(name)} has {len(letters)} columns, not the promised {width}."
            elif len(rows) != n_rows:
                cause, line = f"there are {len(rows)} sequences, not the promised {n_rows}.", number
            else:
                names = [decode(row[0]) for row in rows]
                return expand_match_dots(from_rows(names, [row[1] for row in rows], path))
            faults.append((n_whole, InputError(f"{cause} Was the file cut short?", path, line)))
    raise max(faults, key=lambda fault: fault[0])[1]


def _split_at_blank(line: bytes) -> tuple[bytes, bytes]:
    name, *rest = line.split(None, 1)
    return name, b"".join(rest)


def _split_after_ten(line: bytes) -> tuple[bytes, bytes]:
    return line[:_STRICT_NAME].strip(), line[_STRICT_NAME:]


def _interleaved(lines: Lines, split: Split, n_rows: int) -> Rows:
    for row, (number, line) in enumerate(lines[:n_rows]):
        name, letters = split(line)
        later = (text for _, text in lines[row + n_rows :: n_rows])
        yield name, b"".join([letters, *later]).translate(None, BLANKS), number


def _sequential(lines: Lines, split: Split, width: int) -> Rows:
    remaining = iter(lines)
    for number, line in remaining:
        name, first = split(line)
        letters = bytearray(first.translate(None, BLANKS))
        while len(letters) < width and (later := next(remaining, None)):
            letters += later[1].translate(None, BLANKS)
        yield name, bytes(letters), number
