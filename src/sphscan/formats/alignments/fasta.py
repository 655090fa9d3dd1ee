"""Aligned FASTA of any size, with one block or many, such as UCSC's exon alignments."""

import codecs
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from sphscan.errors import InputError
from sphscan.formats.alignments.recognition import not_read
from sphscan.formats.alignments.sequences import (
    BLANKS,
    NAME_WITH_RANGE,
    Sequences,
    check_lengths,
    expand_match_dots,
    read_back,
    row_name,
)
from sphscan.formats.alignments.species_names import SpeciesNames
from sphscan.formats.io.printable import decode
from sphscan.formats.io.stored_bytes import Stream

# UCSC: >NM_1.1_hg38_2_5 90 0 0 chr1:2001-2090+ for an exon, and >NM_1.1_hg38 300 chr1:2001-9000+ for a CDS.
_RANGE = r"(?:\s+(?P<chrom>[^\s;]+):(?P<range>\d+-\d+)(?P<strand>[-+])(?P<more>;\S*)?)"
_EXON = re.compile(rf"(?P<both>[^\s_]*+_\S+)(?P<exon>_\d+_\d+)\s+\d+\s+-?[012]\s+-?[012]{_RANGE}?")
_WHOLE_CDS = re.compile(rf"(?P<both>[^\s_]*+_\S++)(?P<exon>)\s+\d+{_RANGE}?")
# Galaxy: >hg38.chr1(+):0-90|hg38_7, or |hg38_7_0 with a number for the copy.
_GALAXY_BLOCK = re.compile(r"([^.(]++)\S*\|\1_(\d+)(?:_\d+)?")
_MAX_UCSC_HEADER = 1 << 12
_MAX_HEADER_BYTES = 1 << 20
_MARKS = (b">", b";", b"#")
_HEADER = re.compile(rb">(.*)\n")
_END_OF_XMFA_BLOCK = re.compile(rb"\n=(?![-=A-Za-z])")
_TAIL_BYTES = 16  # Enough to see a blank line before a header.


@dataclass(slots=True)
class _Row:
    title: str  # Empty for a UCSC header, whose content goes into `name`.
    line: int = 0
    offset: int = 0  # Where the row's letters start in the spool.
    length: int = 0
    follows_blank: bool = False
    name: str = ""
    species: str = ""
    block: str | None = None  # The block's identifier, if the header has one.
    place: str = ""  # The row's chromosome, or its whole name if that has a range.

    def read_title(self, species: SpeciesNames, transcript: str = "") -> None:
        """Fills in the fields from `name` on. `transcript` is the previous row's."""
        self.name = self.species = name = self.title.split(None, 1)[0]
        if species.knows(name) or (name != self.title and self._read_ucsc_title(species, transcript)):
            return
        ranged = NAME_WITH_RANGE.fullmatch(name)
        self.species, contig = species.split(ranged["name"] if ranged else name)
        if ranged:
            number = _GALAXY_BLOCK.fullmatch(name)
            self.block, self.place = number[2] if number else None, name
        elif species.knows(self.species):
            self.place = contig

    def _read_ucsc_title(self, species: SpeciesNames, transcript: str) -> bool:
        """Parses a UCSC header, if this is one, into the name `species.chrom(strand):start-end`."""
        title = self.title[:_MAX_UCSC_HEADER]
        if not (found := _EXON.fullmatch(title) or _WHOLE_CDS.fullmatch(title)):
            return False
        both, exon, chrom = found.group("both", "exon", "chrom")
        goes_on = transcript and both.startswith(f"{transcript}_")
        if not (goes_on and species.knows(both[len(transcript) + 1 :])):
            cuts = [at for at, letter in enumerate(both) if letter == "_"]
            cut = next((at for at in cuts if species.knows(both[at + 1 :])), None)
            if cut is None and not (exon or chrom or goes_on):
                return False
            transcript = both[: cut or (len(transcript) if goes_on else cuts[-1])]
        self.title, self.species, self.block = "", both[len(transcript) + 1 :], f"{transcript} {exon}"
        self.name = self.species
        if not exon:
            # A whole CDS's range includes the introns, so its bases' positions are unknown.
            self.name += f".{transcript}"
        elif chrom and not found["more"]:
            self.name += f".{chrom}({found['strand']}):{found['range']}"
        self.place = self.name
        return True


def read_fasta(
    stream: Stream, spool: BinaryIO, path: str | Path, species: SpeciesNames
) -> Iterator[Sequences]:
    """Yields each block. Its letters are written to `spool` row by row, and read back in windows."""
    for number, rows in enumerate(_in_blocks(_rows(stream, spool, path), species)):
        yield replace(_block(rows, spool, path), needs_range=number > 0 or not rows[0].title)


def first_names(stream: Stream, names: SpeciesNames) -> Iterator[str]:
    for found in stream.matches(_HEADER):
        if title := decode(found[1]).strip():
            row = _Row(title)
            row.read_title(names)
            yield row_name(row.name, row.title or row.name, names)


def _rows(stream: Stream, spool: BinaryIO, path: str | Path) -> Iterator[_Row]:
    """Yields each row once its letters are in the spool."""
    title, header_line, start, end, follows_blank, tail = "", 0, 0, 0, False, b""
    for line, is_marked, text in _split_at_marks(stream, path):
        if is_marked and text.startswith(b">"):
            if title:
                yield _Row(title, header_line, start, end - start, follows_blank)
            title, header_line, start = decode(text[1:].strip()).strip(), line, end
            follows_blank, tail = tail[len(tail.rstrip()) :].count(b"\n") > 1, b""
            if not title:
                raise InputError("this sequence has no name after its '>'.", path, line)
        elif not is_marked:
            # Only this line tells the XMFA of BIGSdb or ClonalFrame from FASTA.
            if b"=" in text and (found := _END_OF_XMFA_BLOCK.search((tail[-1:] or b"\n") + text)):
                raise InputError(not_read("XMFA"), path, line + text.count(b"\n", 0, found.start()))
            tail = (tail + text[-_TAIL_BYTES:])[-_TAIL_BYTES:]
            if letters := text.translate(None, BLANKS):
                if not title:
                    raise InputError("there are letters before the first '>' line.", path, line)
                end += spool.write(letters)
    if title:
        yield _Row(title, header_line, start, end - start, follows_blank)


def _split_at_marks(stream: Stream, path: str | Path) -> Iterator[tuple[int, bool, bytes]]:
    """Yields (line, is_marked, text) for each whole header or comment, and for pieces of text between."""
    if stream.head().startswith(codecs.BOM_UTF8):
        stream.read(len(codecs.BOM_UTF8))
    line, marked = 1, b""
    for data in stream.buffers():
        at = 0
        while at < len(data):
            if marked or data.startswith(_MARKS, at):
                end = data.find(b"\n", at) + 1 or len(data)
                marked += data[at:end]
                if len(marked) > _MAX_HEADER_BYTES:
                    raise InputError(f"this header is longer than {_MAX_HEADER_BYTES:,} bytes.", path, line)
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


def _block(rows: list[_Row], spool: BinaryIO, path: str | Path) -> Sequences:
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
    return expand_match_dots(Sequences(names, width, columns, titles=titles, lines=lines))


def _in_blocks(rows: Iterable[_Row], species: SpeciesNames) -> Iterator[list[_Row]]:
    block, seen, places = list[_Row](), set[str](), set[tuple[str, str]]()
    for run in _runs(rows, species):
        if block and _starts_block(block, seen, places, run):
            yield block
            block, seen, places = [], set(), set()
        block += run
        seen.update(row.species for row in run)
        places.update((row.species, row.place) for row in run)
    yield block


def _runs(rows: Iterable[_Row], species: SpeciesNames) -> Iterator[list[_Row]]:
    """Splits the rows into runs wherever a block could start."""
    run: list[_Row] = []
    leader, is_double_spaced, transcript = "", False, ""
    for count, row in enumerate(rows):
        row.read_title(species, transcript)
        transcript = row.block.partition(" ")[0] if row.block and not row.title else ""
        leader = leader or row.species
        is_double_spaced |= count == 1 and row.follows_blank and row.species != leader
        row.follows_blank &= not is_double_spaced
        if run and (row.species == leader or row.follows_blank or _differ_in_block(row, run[-1])):
            yield run
            run = []
        run.append(row)
    yield run


def _differ_in_block(one: _Row, other: _Row) -> bool:
    return None not in (one.block, other.block) and one.block != other.block


def _starts_block(block: list[_Row], seen: set[str], places: set[tuple[str, str]], run: list[_Row]) -> bool:
    """Whether a run starts a block: several species recur at new positions. One alone is a paralogue."""
    first = run[0]
    if _differ_in_block(first, block[-1]):
        return True
    shared = seen.intersection(row.species for row in run)
    is_ranged = any(row.place == row.name for row in run)
    if not (
        is_ranged
        or any(row.place and (row.species, row.place) not in places for row in run if row.species in shared)
    ):
        return False
    if first.follows_blank and shared:
        return True
    if first.block and first.title:
        return False
    if first.length != block[0].length:
        return bool(shared) or first.follows_blank
    return len(shared) > 1
