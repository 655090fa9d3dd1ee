"""Writes the file around its blocks of data, in one pass and with memory that does not grow with them."""

import shutil
import struct
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import IO, NamedTuple

from sphscan.formats.atomic import atomic_path
from sphscan.formats.bbi import layout
from sphscan.formats.bbi.blocks import Blocks, BlockSeries, Spools
from sphscan.formats.bbi.trees import write_chromosomes, write_index
from sphscan.formats.bbi.zooms import MOST_LEVELS, Level, Summaries, Zooms

_VERSION = 4
_HEADERS_END = struct.calcsize("<" + layout.HEADER + layout.ZOOM_HEADER * MOST_LEVELS)


class Content(NamedTuple):
    blocks: Blocks
    summaries: Summaries
    n_counted: int  # A bigWig counts its blocks, and a bigBed its rows.


class Table(NamedTuple):
    """A bigBed's columns. A bigWig has none."""

    n_fields: int = 0
    n_standard: int = 0
    auto_sql: bytes = b""


def write_container(
    path: Path,
    magic: int,
    chrom_sizes: Mapping[str, int],
    zoom_bits: int,
    contents: Iterable[Content],
    table: Table,
) -> None:
    """The blocks come in the order of the genome, with their summaries in bins of 2**zoom_bits bases."""
    with atomic_path(path) as temporary, temporary.open("wb") as file, Spools(path.parent) as spools:
        # Some readers take the summary for the end of the table's description.
        summary_at = _HEADERS_END + len(table.auto_sql)
        chroms_at = file.seek(summary_at + struct.calcsize("<" + layout.TOTAL_SUMMARY))
        write_chromosomes(file, chrom_sizes)
        data_at = file.tell()
        first_at = data_at + file.write(_pack(layout.DATA_COUNT, 0))
        data, zooms, count = BlockSeries(file, spools), Zooms(zoom_bits, spools), 0
        for blocks, summaries, n_counted in contents:
            data.add(blocks)
            zooms.add(summaries)
            count += n_counted
        index_at = file.tell()
        write_index(file, data, first_at)
        levels = zooms.finish()
        zoom_headers = b"".join(_write_level(file, level) for level in levels)
        file.write(_pack("I", magic))

        # Readers take a largest block of 0 bytes to mean that none is compressed.
        largest = max(1, data.largest, *(level.blocks.largest for level in levels))
        columns = table.n_fields, table.n_standard, _HEADERS_END if table.auto_sql else 0
        header = magic, _VERSION, len(levels), chroms_at, data_at, index_at, *columns, summary_at, largest, 0
        for offset, filling in (
            (0, _pack(layout.HEADER, *header) + zoom_headers),
            (_HEADERS_END, table.auto_sql + _pack(layout.TOTAL_SUMMARY, *zooms.total_summary())),
            (data_at, _pack(layout.DATA_COUNT, count)),
        ):
            file.seek(offset)
            file.write(filling)


def _write_level(file: IO[bytes], level: Level) -> bytes:
    """Returns its header."""
    data_at = file.tell()
    first_at = data_at + file.write(_pack(layout.ZOOM_COUNT, level.count))
    level.blocks.file.seek(0)
    shutil.copyfileobj(level.blocks.file, file)
    index_at = file.tell()
    write_index(file, level.blocks, first_at)
    return _pack(layout.ZOOM_HEADER, 1 << level.bits, data_at, index_at)


def _pack(fields: str, *values: float) -> bytes:
    return struct.pack("<" + fields, *values)
