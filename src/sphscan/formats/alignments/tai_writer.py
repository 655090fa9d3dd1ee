"""Indexes a plain or BGZF MAF or TAF, in one pass."""

import struct
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np

from sphscan.errors import InputError
from sphscan.formats.alignments.block_reader import Batch, BlockReader
from sphscan.formats.alignments.byte_ranges import TextByteRanges
from sphscan.formats.alignments.recognition import byte_ranges_of, open_alignment
from sphscan.formats.alignments.species_names import SpeciesNames
from sphscan.formats.alignments.tai import INSIDE_BITS, Entry, format_tai, tai_path
from sphscan.formats.io.outputs import atomic_path
from sphscan.formats.io.printable import decode
from sphscan.formats.io.stored_bytes import Progress, read_ahead
from sphscan.formats.io.streams import is_bgzf
from sphscan.kernels import blocks as kernel

_BGZF_HEADER = 18


def write_tai(path: Path, spacing: int, progress: Progress | None = None) -> list[Entry]:
    with open_alignment(path, progress) as (kind, stream), read_ahead(stream) as text:
        kind_of_blocks, ranges = byte_ranges_of(path) or (None, None)
        if not (kind_of_blocks and isinstance(ranges, TextByteRanges)):
            raise InputError(_why_not_indexable(kind.name), path)
        entries = list(_entries(kind_of_blocks.reader_class(text, SpeciesNames(()), path), spacing, path))
    if not entries:
        raise InputError("the alignment has no sequence rows.", path)
    if ranges.is_bgzf:
        with path.open("rb", 0) as file:
            entries = list(_with_virtual_offsets(entries, file, path))
    with atomic_path(tai_path(path)) as temporary, temporary.open("w", encoding="utf-8", newline="") as index:
        index.writelines(format_tai(entries, ranges.is_bgzf))
    return entries


def _why_not_indexable(name: str) -> str:
    if name in ("MAF", "TAF"):
        return "only plain or BGZF text in UTF-8 can be indexed. Decompress it, and compress it with bgzip."
    return f"this is {name}, " + (
        "which has its own index." if name in ("bigMaf", "HAL") else "but a .tai is for MAF or TAF."
    )


def _entries(reader: BlockReader, spacing: int, path: Path) -> Iterator[Entry]:
    """Yields the index's entries. Within a run, a block gets one only if no earlier block overlaps it."""
    name, last_start, due = "", 0, 0
    reach = np.zeros(1, np.int64)
    for batch in _with_first_rows_located(reader):
        starts, sizes, offsets = batch.blocks[:, [kernel.START, kernel.N_BASES, kernel.TEXT_AT]].T
        for block in np.flatnonzero(batch.blocks[:, kernel.MINUS])[:1]:
            raise InputError(
                f"a block's first row, {_name(batch, block)[:80]!r}, is on the minus strand, which a .tai "
                "does not allow. A scan reads such a file whole.",
                path,
            )
        slots = batch.rows[batch.blocks[:, kernel.REFERENCE_ROW], kernel.SLOT]
        is_new = np.diff(starts, prepend=last_start) < 0
        for each in (slots, batch.blocks[:, kernel.CHROM_HASH]):
            is_new[1:] |= each[1:] != each[:-1]
        is_new[0] |= _name(batch, 0) != name
        for run in np.split(np.arange(len(starts)), np.flatnonzero(is_new[1:]) + 1):
            if is_new[run[0]]:
                name, due, reach = _name(batch, run[0]), 0, np.zeros(1, np.int64)
                if offsets[run[0]] < 0:
                    raise InputError(
                        f"the column at {name[:80]!r}, {starts[run[0]]:,}, must be in the index, but does "
                        "not give every row's coordinates. A scan reads such a file whole.",
                        path,
                    )
            reach = np.maximum.accumulate(np.append(reach[-1], starts[run] + sizes[run]))
            usable = run[(offsets[run] >= 0) & (starts[run] >= reach[:-1])]
            while len(usable := usable[starts[usable].searchsorted(due) :]):
                yield Entry(name, int(starts[usable[0]]), int(offsets[usable[0]]), starts_run=not due)
                due = int(starts[usable[0]]) + spacing
        last_start = int(starts[-1])


def _with_first_rows_located(reader: BlockReader) -> Iterator[Batch]:
    oddities = np.zeros(len(kernel.ODDITIES), np.int64)
    for whole in reader:
        blocks = whole.blocks[whole.blocks[:, kernel.END_ROW] > whole.blocks[:, kernel.FIRST_ROW]]
        blocks[:, kernel.REFERENCE_ROW] = blocks[:, kernel.FIRST_ROW]
        if len(blocks):
            reader.locate(batch := Batch(whole.text, whole.rows, blocks), oddities)
            yield batch


def _name(batch: Batch, block: int) -> str:
    row, end = batch.blocks[block, [kernel.REFERENCE_ROW, kernel.CHROM_END]]
    return decode(bytes(batch.text[batch.rows[row, kernel.NAME_AT] : end]))


def _with_virtual_offsets(entries: list[Entry], file: BinaryIO, path: Path) -> Iterator[Entry]:
    """Converts offsets in the text to virtual ones, from each BGZF block's header and trailer."""
    block_at = next_at = text_at = text_end = 0
    for entry in entries:
        while entry.offset >= text_end:
            file.seek(next_at)
            if not is_bgzf(header := file.read(_BGZF_HEADER)):
                raise InputError("only a part of this file is BGZF. Compress it again with bgzip.", path)
            block_at, next_at = next_at, next_at + struct.unpack_from("<H", header, _BGZF_HEADER - 2)[0] + 1
            file.seek(next_at - 4)
            text_at, text_end = text_end, text_end + int.from_bytes(file.read(4), "little")
        yield entry._replace(offset=block_at << INSIDE_BITS | entry.offset - text_at)
