"""Writes bigBed files with BED's first six columns, and extra ones."""

import struct
from collections.abc import Iterable, Iterator, Mapping
from itertools import groupby, islice
from operator import attrgetter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sphscan.arrays import POSITION_BITS
from sphscan.formats.tracks.bbi_container import Content, Table, compress_blocks, summarise, write_container

_MAGIC = 0x8789F2EB
_BLOCK_ROWS = 512
_ZOOM_BITS = 12
_INTERVAL = struct.Struct("<III")


class Column(NamedTuple):
    kind: str  # The autoSql type.
    meaning: str


class Row(NamedTuple):
    chrom: str
    start: int
    end: int
    rest: str  # The columns from the name on, tab-separated.


BED_COLUMNS = {
    "chrom": Column("string", "Chromosome"),
    "chromStart": Column("uint", "Start"),
    "chromEnd": Column("uint", "End"),
    "name": Column("string", "Name"),
    "score": Column("uint", "Score, from 0 to 1000"),
    # Some readers take the sixth column as the strand, whatever the header says.
    "strand": Column("char[1]", "Strand"),
}


def write_bigbed(
    path: Path, chrom_sizes: Mapping[str, int], extra_columns: Mapping[str, Column], rows: Iterable[Row]
) -> None:
    """Writes rows that are sorted, with chromosomes in the order of `chrom_sizes`, and do not overlap."""
    columns = BED_COLUMNS | dict(extra_columns)
    fields = "".join(f'    {kind} {name}; "{meaning}"\n' for name, (kind, meaning) in columns.items())
    table = Table(len(columns), len(BED_COLUMNS), f'table regions\n"Regions"\n(\n{fields})\n\0'.encode())
    write_container(path, _MAGIC, chrom_sizes, _ZOOM_BITS, _contents(chrom_sizes, rows), table)


def _contents(chrom_sizes: Mapping[str, int], rows: Iterable[Row]) -> Iterator[Content]:
    number_of = {name: number for number, name in enumerate(chrom_sizes)}
    for chrom, own in groupby(rows, attrgetter("chrom")):
        number, size = number_of[chrom], chrom_sizes[chrom]
        inside = ((start, min(end, size), rest) for _, start, end, rest in own if start < size)
        while block := list(islice(inside, _BLOCK_ROWS)):
            data = b"".join(_INTERVAL.pack(number, *row[:2]) + row[2].encode() + b"\0" for row in block)
            starts, ends = np.array([row[:2] for row in block]).T + (number << POSITION_BITS)
            depths = summarise(starts, ends, np.ones(len(block), np.float32), _ZOOM_BITS)
            yield Content(compress_blocks([data], starts[:1], ends[-1:]), depths, len(block))
