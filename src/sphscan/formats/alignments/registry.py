"""The table of alignment formats. Readers are named as strings, so each is imported only when needed."""

from collections.abc import Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from pkgutil import resolve_name
from typing import TYPE_CHECKING, BinaryIO

from sphscan.formats.io.stored_bytes import Stream
from sphscan.formats.io.urls import Source

if TYPE_CHECKING:
    from sphscan.formats.alignments.block_reader import BlockReader
    from sphscan.formats.alignments.hal.file import HalFile
    from sphscan.formats.alignments.sequences import Sequences
    from sphscan.formats.alignments.species_names import SpeciesNames


@dataclass(frozen=True, kw_only=True)
class _Format:
    name: str
    reader: str
    # Any of three signs identifies a format: its first bytes, a case-insensitive header, or a pattern for the
    # first line that is not a comment.
    magic: bytes | tuple[bytes, ...] = b""
    header: bytes = b""
    first_line: bytes = b""


@dataclass(frozen=True, kw_only=True)
class BlockFormat(_Format):
    """A format of blocks with coordinates. `reader` names a class that follows `BlockReader`."""

    @property
    def reader_class(self) -> "type[BlockReader]":
        return resolve_name(self.reader)

    def row_names(
        self, stream: Stream, names: "SpeciesNames", spool: BinaryIO, path: Source
    ) -> Iterator[str]:
        return self.reader_class.first_names(stream, names)


@dataclass(frozen=True, kw_only=True)
class SequenceFormat(_Format):
    """A format with one row per sequence. `reader` names a function of the stream, a spool and the path.

    That function returns `Sequences`. With `reads_several`, it also takes the species' names, and yields
    `Sequences` for each block.
    """

    reads_several: bool = False
    # A function like `BlockReader.first_names`, if names can be had without reading all the letters.
    first_names: str = ""

    def read(
        self, stream: Stream, spool: BinaryIO, path: str | Path, names: "SpeciesNames"
    ) -> "Iterator[Sequences]":
        """Yields the blocks. `spool` holds letters that may not fit in memory; `path` is for errors."""
        reader = resolve_name(self.reader)
        return (
            reader(stream, spool, path, names) if self.reads_several else iter([reader(stream, spool, path)])
        )

    def row_names(
        self, stream: Stream, names: "SpeciesNames", spool: BinaryIO, path: Source
    ) -> Iterator[str]:
        if self.first_names:
            return resolve_name(self.first_names)(stream, names)
        return iter(next(self.read(stream, spool, path, names)).row_names(names))


@dataclass(frozen=True, kw_only=True)
class HalFormat(_Format):
    """HAL, which is no stream, and has no columns until a reference is chosen. `reader` opens a path."""

    def open(self, path: Source) -> "AbstractContextManager[HalFile]":
        return resolve_name(self.reader)(path)

    def row_names(
        self, stream: Stream, names: "SpeciesNames", spool: BinaryIO, path: Source
    ) -> Iterator[str]:
        with self.open(path) as file:
            return iter(file.names)


HAL = HalFormat(name="HAL", reader="sphscan.formats.alignments.hal.file:open_hal", magic=b"\x89HDF\r\n\x1a\n")
# Little-endian, and big-endian.
BIGBED_MAGIC = (b"\xeb\xf2\x89\x87", b"\x87\x89\xf2\xeb")
AlignmentFormat = BlockFormat | SequenceFormat | HalFormat

_ROWS: tuple[AlignmentFormat, ...] = (
    BlockFormat(
        name="MAF",
        reader="sphscan.formats.alignments.maf:MafReader",
        header=b"##maf",
        first_line=rb"a(\s*?\n|\s+\S+=|\s*$)|s\s+\S+\s+\d+\s+\d+\s+[-+]\s",
    ),
    BlockFormat(name="TAF", reader="sphscan.formats.alignments.taf:TafReader", header=b"#taf"),
    BlockFormat(name="bigMaf", reader="sphscan.formats.alignments.bigmaf:BigMafReader", magic=BIGBED_MAGIC),
    HAL,
    SequenceFormat(
        name="FASTA",
        reader="sphscan.formats.alignments.fasta:read_fasta",
        reads_several=True,
        first_names="sphscan.formats.alignments.fasta:first_names",
        first_line=rb">",
    ),
    SequenceFormat(
        name="PHYLIP",
        reader="sphscan.formats.alignments.phylip:read_phylip",
        first_line=rb"\d+[ \t]+\d+[ \tA-Za-z]*\r?\n",
    ),
    SequenceFormat(name="NEXUS", reader="sphscan.formats.alignments.nexus:read_nexus", header=b"#nexus"),
    SequenceFormat(
        name="SS",
        reader="sphscan.formats.alignments.ss:read_ss",
        first_line=rb"(NSEQS|LENGTH|TUPLE_SIZE|NTUPLES|NAMES)\s*=",
    ),
)
FORMATS = {row.name: row for row in _ROWS}


def format_names() -> str:
    *others, last = FORMATS
    return f"{', '.join(others)} or {last}"
