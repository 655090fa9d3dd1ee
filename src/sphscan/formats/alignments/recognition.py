"""Recognises a file's format from its first bytes, whatever its name."""

import codecs
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from sphscan.errors import InputError
from sphscan.formats.alignments.registry import FORMATS, HAL, AlignmentFormat, BlockFormat
from sphscan.formats.io.printable import quoted
from sphscan.formats.io.stored_bytes import Progress, Stream
from sphscan.formats.io.streams import can_start_anywhere, open_stream
from sphscan.formats.io.urls import Source

if TYPE_CHECKING:
    from sphscan.formats.alignments.block_reader import ByteRanges

_BINARY = {
    b"HAL-MMAP": "a HAL file in the mmap format; convert it with `halExtract --outputFormat hdf5`",
    b"PK\x03\x04": "a zip archive or a workbook; unpack it, or save it as text",
}
# The first line that is no comment decides.
_COMMENTS = re.compile(rb"(?:\s+|(?:#|;|track\b|browser\b)[^\n]*)*+")
# PAML and PHYLIP put the numbers of species and of trees, or one of them, before a tree.
TREE_COUNTS = r"\d+([ \t]+\d+)?\s+(?=\()"
# These are tried first, since some start like a format that is read.
_OTHER_FIRST_LINES = {
    "model": rb"(ALPHABET|ORDER|SUBST_MOD|BACKGROUND|RATE_MAT|TREE):",
    "tree": rb"(\[[^\]]*\]\s*|%s)?\(" % TREE_COUNTS.encode(),
    "Clustal": rb"CLUSTAL",
    "XMFA": rb"> ?\d+:\d+-\d+ [-+]\s",
    "PIR": rb">(DL|DC|RL|RC|P1|F1);",
    "AXT": rb"\d+ (\S+ \d+ \d+ ){2}[-+] -?\d",
    "chain": rb"chain \d",
    "PAF": rb"\S+(\t\d+){3}\t[-+]\t\S+(\t\d+){6}",
    "SAM": rb"@(HD|SQ)\t",
}
_OTHER_HEADERS = {
    "Stockholm": b"# stockholm",
    "XMFA": b"#formatversion mauve",
    "MEGA": b"#mega",
    "EMF": b"##format (compara",
    "VCF": b"##fileformat=vcf",
}
_TO_FASTA = "Save it as aligned FASTA, for example with Biopython's AlignIO.convert."
_PAIRWISE = "It holds pairwise alignments. Convert them to MAF, and join those, for example with multiz."
_CONVERSIONS = {
    "XMFA": "Convert it to MAF, for example with Mauve's xmfa2maf.",
    **dict.fromkeys(("Clustal", "Stockholm"), _TO_FASTA),
    **dict.fromkeys(("AXT", "chain", "PAF", "SAM"), _PAIRWISE),
}


def content_of(head: bytes, path: str | Path) -> str | None:
    """A name in FORMATS, "model", "tree", "empty", another format's name, or None. Refuses other binaries."""
    for row in FORMATS.values():
        if row.magic and head.startswith(row.magic):
            return row.name
    for magic, what in _BINARY.items():
        if head.startswith(magic):
            raise InputError(f"this is {what}.", path)
    if head[257:262] == b"ustar" and b"\0" in head:
        raise InputError("this is a tar archive; unpack it first.", path)
    if b"\0" in head[:1024]:
        raise InputError("this is a binary file, not text.", path)
    text = head.removeprefix(codecs.BOM_UTF8).lstrip()
    if not text:
        return "empty"
    for name, header in (_OTHER_HEADERS | {row.name: row.header for row in FORMATS.values()}).items():
        if header and text[: len(header)].lower() == header:
            return name
    text = _COMMENTS.sub(b"", text, count=1)
    first_lines = _OTHER_FIRST_LINES | {
        row.name: row.first_line for row in FORMATS.values() if row.first_line
    }
    return next((name for name, pattern in first_lines.items() if re.match(pattern, text)), None)


def has_blocks(content: str | None) -> bool:
    return isinstance(FORMATS.get(content or ""), BlockFormat)


def is_hal(path: Source) -> bool:
    """Whether the file is HAL. A pipe loses its first bytes."""
    with open_stream(path) as stream:
        return stream.head().startswith(HAL.magic)


@contextmanager
def open_alignment(
    path: str | Path, progress: Progress | None = None
) -> Iterator[tuple[AlignmentFormat, Stream]]:
    """Yields the alignment's format, and the input for that format's reader."""
    with open_stream(path, progress) as stream:
        kind = alignment_format(stream.head(), path)
        yield kind, kind.reader_class.text_of(stream, path) if isinstance(kind, BlockFormat) else stream


def byte_ranges_of(path: Source) -> "tuple[BlockFormat, ByteRanges] | None":
    """The alignment's format and byte ranges, or None if it can be read only from its start."""
    if not can_start_anywhere(path):
        return None
    with open_alignment(path) as (kind, stream):
        if not isinstance(kind, BlockFormat) or stream.is_recoded:
            return None
    return (kind, ranges) if (ranges := kind.reader_class.byte_ranges(path)) else None


def alignment_format(head: bytes, path: str | Path) -> AlignmentFormat:
    content = content_of(head, path)
    for row in FORMATS.values():
        # Stray text above the header is left for the reader to refuse, since it knows the line number.
        if content == row.name or (
            not content and has_blocks(row.name) and row.header and b"\n" + row.header in head
        ):
            return row
    if content == "empty":
        raise InputError("the file is empty.", path)
    if content in ("model", "tree"):
        raise InputError(
            f"this is a {content}, not an alignment. The {content} comes first, then alignments.", path
        )
    raise InputError(not_read(content or f"this starts with {quoted(head.lstrip())}, which"), path)


def not_read(name: str) -> str:
    """The error message for an unsupported format, with the way to convert it if one is known."""
    refusal = f"{name} is not an alignment format that sphscan reads ({', '.join(FORMATS)})."
    return f"{refusal} {_CONVERSIONS[name]}" if name in _CONVERSIONS else refusal
