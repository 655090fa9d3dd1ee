"""Writes a VCF again with further INFO tags, compressed as BGZF, and indexed if it is sorted."""

import re
import struct
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import groupby
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
import pysam
from isal import isal_zlib

from sphscan.formats.io.outputs import atomic_path
from sphscan.formats.io.streams import BGZF_END
from sphscan.formats.vcf.reader import CHROM, INFO, Records, quiet_htslib

KEPT_PREFIX = "OLD_"
INDEX_SUFFIXES = (".tbi", ".csi")
_BLOCK_BYTES = 0xFF00  # As in htslib: even text that does not compress fits in a block.


class Tag(NamedTuple):
    name: str
    type: str
    description: str


class AnnotatedWriter:
    """Takes all of a file's records in order. Its own tags of the same names get KEPT_PREFIX."""

    def __init__(self, file: BinaryIO, tags: Sequence[Tag]) -> None:
        self._file, self._tags = file, tags
        self.renamed: set[str] = set()
        self.is_sorted, self.is_indexed = True, False
        self._chroms: set[bytes] = set()
        self._last = b"", 0
        # Names that have the prefix get another, so that no two tags become one.
        names = f"(?:{KEPT_PREFIX})*(?:{'|'.join(tag.name for tag in tags)})"
        self._in_header = re.compile(rf"(?<=[<,]ID=){names}(?=[,>])".encode())
        self._in_records = re.compile(rf"(?<![^;\n]){names}(?![^=;\n])".encode())
        self._quick_look = re.compile("|".join(tag.name for tag in tags).encode())

    def write(self, records: Records, annotations: Sequence[bytes]) -> None:
        """Each annotation is like `A=1;B=2`, or empty."""
        lines = [] if records.first else self._header(records)
        infos = [fields[INFO] for fields in records.fields]
        if self._quick_look.search(joined := b"\n".join(infos)):
            infos = self._in_records.sub(self._rename, joined).split(b"\n")
        for fields, own, added in zip(records.fields, infos, annotations, strict=True):
            info = (added if own in (b".", b"") else own.rstrip(b";") + b";" + added) if added else own
            lines.append(b"\t".join([*fields[:INFO], info, *fields[INFO + 1 :]]))
        self._file.writelines(_bgzf_blocks(b"\n".join([*lines, b""])))
        self._follow_order(records)

    def _header(self, records: Records) -> list[bytes]:
        declared = (
            f'##INFO=<ID={name},Number=1,Type={kind},Description="{text}">' for name, kind, text in self._tags
        )
        kept = (
            self._in_header.sub(self._rename, line, 1) if line.startswith(b"##INFO=") else line
            for line in records.header.lines
        )
        return [*kept, *map(str.encode, declared), records.header.columns]

    def _rename(self, found: re.Match[bytes]) -> bytes:
        self.renamed.add(found[0].decode())
        return KEPT_PREFIX.encode() + found[0]

    def _follow_order(self, records: Records) -> None:
        first = 0
        for chrom, run in groupby(fields[CHROM] for fields in records.fields) if self.is_sorted else ():
            starts = records.starts[first : (first := first + len(list(run)))]
            goes_on = starts[0] >= self._last[1] if chrom == self._last[0] else chrom not in self._chroms
            self.is_sorted &= bool(goes_on and (np.diff(starts) >= 0).all())
            self._chroms.add(chrom)
            self._last = chrom, starts[-1]


@contextmanager
def annotated_writer(path: Path, tags: Sequence[Tag]) -> Iterator[AnnotatedWriter]:
    indexes = [path.with_name(path.name + suffix) for suffix in INDEX_SUFFIXES]
    for stale in indexes:
        stale.unlink(missing_ok=True)
    # htslib never takes an absolute path for a URL.
    with atomic_path(path.absolute()) as temporary, quiet_htslib():
        with temporary.open("wb") as file:
            yield (writer := AnnotatedWriter(file, tags))
            file.write(BGZF_END)
        writer.is_indexed = writer.is_sorted and any(_try_to_index(temporary, each) for each in indexes)


def _bgzf_blocks(text: bytes) -> Iterator[bytes]:
    """On genotypes, ISA-L is five times as fast as htslib at level 4, for a quarter more bytes."""
    for at in range(0, len(text), _BLOCK_BYTES):
        packed = isal_zlib.compress(plain := text[at : at + _BLOCK_BYTES], 2, wbits=-15)
        trailer = struct.pack("<II", isal_zlib.crc32(plain), len(plain))
        yield BGZF_END[:16] + struct.pack("<H", len(packed) + 25) + packed + trailer


def _try_to_index(data: Path, index: Path) -> bool:
    """Fails if a position is beyond the index's reach, which for a .tbi is 2^29 bases."""
    is_csi = index.suffix == ".csi"
    try:
        with atomic_path(index.absolute()) as temporary, _with_cause(temporary):
            pysam.tabix_index(str(data), force=True, preset="vcf", index=str(temporary), csi=is_csi)
    except OSError as error:
        if error.errno:
            raise
        return False
    return True


@contextmanager
def _with_cause(path: Path) -> Iterator[None]:
    """pysam's errors lack the system's, such as a full disk. A write of our own then raises that."""
    try:
        yield
    except OSError as error:
        if error.errno is None:
            with path.open("ab") as file:
                file.write(bytes(1 << 20))
        raise
