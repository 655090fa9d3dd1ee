"""PHAST's sufficient statistics: the distinct columns with their counts, and perhaps their order."""

import io
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from sphscan.errors import InputError
from sphscan.formats.alignments.sequences import Sequences, read_back
from sphscan.formats.io.printable import decode, quoted
from sphscan.formats.io.stored_bytes import Stream

_INDEX = np.dtype(np.uint32)
_CUT = "Was the file cut short?"


def read_ss(stream: Stream, spool: BinaryIO, path: str | Path) -> Sequences:
    """Reads an SS file, with the columns' order in `spool`. Only the last column of each tuple is used."""
    reader = io.BufferedReader(stream)
    header: dict[str, bytes] = {}
    tuples, n_tuples = bytearray(), 0
    names: list[str] = []
    counts: list[int] = []
    is_ordered = False
    for number, line in enumerate(reader, 1):
        words = line.split()
        if not words or line.startswith(b"#"):
            continue
        if words[0].startswith(b"TUPLE_IDX_ORDER"):
            is_ordered = True
            break
        if not words[0].isdigit():
            key, _, value = line.lstrip(b"\xef\xbb\xbf").partition(b"=")
            header[decode(key.strip())] = value.strip()
            names = [name.strip() for name in decode(header.get("NAMES", b"")).split(",")]
            continue
        size = _number(header, "TUPLE_SIZE", path)
        if words[0] != b"%d" % n_tuples or not 0 < size < len(words) or len(words[size]) != len(names):
            cause = f"{quoted(line)} is not tuple {n_tuples} with a letter for each of {len(names)} NAMES."
            raise InputError(f"{cause} {_CUT}", path, number)
        tuples += words[size]
        n_tuples += 1
        # Counts by category may follow the total.
        count = words[size + 1] if words[size + 1 :] else b""
        counts.append(int(count) if count.isdigit() and len(count) <= 12 else 0)

    width = 0 if is_ordered else sum(counts)
    for indices in _read_order(reader, number, n_tuples, path) if is_ordered else ():
        spool.write(indices.astype(_INDEX).tobytes())
        width += len(indices)
    for field, found in ("NSEQS", len(names)), ("NTUPLES", n_tuples), ("LENGTH", width):
        if not found or _number(header, field, path) != found:
            raise InputError(
                f"{field} is {_number(header, field, path)}, but the file holds {found}. {_CUT}", path
            )
    distinct = np.frombuffer(tuples, np.uint8).reshape(n_tuples, len(names))

    ends = np.cumsum(counts)

    def columns(low: int, high: int) -> NDArray[np.uint8]:
        if not is_ordered:
            return distinct[ends.searchsorted(np.arange(low, high), "right")].T
        order = read_back(spool, low * _INDEX.itemsize, (high - low) * _INDEX.itemsize)
        return distinct[np.frombuffer(order, _INDEX)].T

    offset = _number({"IDX_OFFSET": b"0"} | header, "IDX_OFFSET", path)
    return Sequences(names, width, columns, offset=offset, is_ordered=is_ordered)


def _number(header: dict[str, bytes], key: str, path: str | Path) -> int:
    value = header.get(key, b"")
    if not value.isdigit() or len(value) > 12:
        raise InputError(
            f"the header's {key} is {quoted(value) if value else 'missing'}; it needs a number.", path
        )
    return int(value)


def _read_order(reader: BinaryIO, line: int, n_tuples: int, path: str | Path) -> Iterator[NDArray[np.int64]]:
    while text := reader.read(1 << 18) + reader.readline():
        try:
            indices = np.array(list(map(int, text.split())), dtype=np.int64)
            if ((indices < 0) | (indices >= n_tuples)).any():
                raise ValueError
        except (ValueError, OverflowError):
            number, word = next(
                (number, word)
                for number, words in enumerate(text.split(b"\n"), line + 1)
                for word in words.split()
                if not (word.isdigit() and len(word) < 13 and int(word) < n_tuples)
            )
            raise InputError(f"{quoted(word)} is not one of the {n_tuples} tuples.", path, number) from None
        if not text.endswith(b"\n") and len(indices):
            # A truncated last number would still be a valid one.
            raise InputError(f"the last line has no end. {_CUT}", path, line + 1 + text.count(b"\n"))
        line += text.count(b"\n")
        yield indices
