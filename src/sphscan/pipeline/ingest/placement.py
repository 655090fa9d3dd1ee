"""Where a row of a FASTA, PHYLIP, NEXUS or SS alignment lies in the genome, by its name or its file's."""

import re
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sphscan.errors import InputError
from sphscan.formats.alignments.sequences import NAME_WITH_RANGE, Sequences
from sphscan.formats.io.urls import Source

# Doubts about the reference's positions: a level, and a message that follows the file's name.
DOUBTS = {
    "other_gaps": ("note", "the reference's {} were read as gaps, so its positions do not count them."),
    "unknown_bases": (
        "note",
        "the reference's {} were read as unknown bases, so its positions count them. If they are gaps, "
        "write '-'.",
    ),
    "dots_and_gaps": (
        "warning",
        "the reference has both '-' and {}. The dots were read as unknown bases, so its positions count "
        "them. If they are gaps, write '-'; if not, write N.",
    ),
    "piece": (
        "note",
        "the name {} was read as msa_split writes it, so the file is a piece of a chromosome.",
    ),
    "unused_range": (
        "warning",
        "{} seems to hold a range, which was not used, so the alignment is not at that position. To put it "
        "there, name the reference as in hg38.chr1:1001-1900, with (-) after that for the minus strand.",
    ),
    "unused_strand": (
        "warning",
        "{} seems to name the minus strand, but was read as plus. If the letters are those of the minus "
        "strand, write (-) right after the range, as in hg38.chr1:1001-1900(-).",
    ),
    "range_of_columns": (
        "warning",
        "the range in {} counts columns, not the reference's bases, so the pieces' positions are wrong. "
        "Split the alignment with the reference as `--refidx`, or scan it whole.",
    ),
}
# Editors and aligners write these where others write '-'.
_OTHER_GAPS = b".~_="
_GAP, _UNKNOWN, _DOT = b"-?."
_PIECE = re.compile(r"(.+)\.(\d{1,12})-(\d{1,12})")
_TWO_NUMBERS = re.compile(
    r"(?<![\d,])(?=(\d[\d,]{0,14})([-_:+\s\u2013]|\.\.)(\d[\d,]{0,14})(\s[-+]\s)?)", re.ASCII
)
_MINUS_STRAND = re.compile(r"(?i)\(-\)|[\s|=:]-1?\s*$|[\d:]-:|strand[=:]\s?-|reverse[ _]compl|revcomp|minus")
# A shorter range may fit by chance.
_MIN_RANGE_BASES = 10


class Placement(NamedTuple):
    start: int  # The lowest position.
    n_bases: int
    is_minus: bool
    gaps: bytes  # The letters other than '-' that are gaps.
    is_whole: bool  # Whether the row has no coordinates, and so counts as a whole chromosome.
    chrom: str  # Empty unless the file is a piece of a chromosome, from msa_split.
    doubts: dict[str, str]


def letter_counts(sequences: Sequences, row: int) -> NDArray[np.int64]:
    """The count of each byte value in a row."""
    return np.sum([np.bincount(window[row], minlength=256) for window in sequences.windows()], axis=0)


def place_row(sequences: Sequences, row: int, path: Source, file_name: str = "") -> Placement:
    """The row's coordinates. Dots count as bases if the range in its name fits only then, as in MAF."""
    counts, title = letter_counts(sequences, row), (sequences.titles or sequences.names)[row]
    gaps = bytes(letter for letter in _OTHER_GAPS if counts[letter])
    n_letters = int(sequences.width - counts[_GAP])
    n_bases = n_letters - int(counts[list(gaps)].sum())
    if found := NAME_WITH_RANGE.fullmatch(sequences.names[row]):
        first, last = _numbers(found["start"], found["end"])
        if not _fills(first, last, n_bases):
            gaps, n_bases = b"", n_letters
        if not _fills(first, last, n_bases):
            line = sequences.lines[row] if sequences.lines else None
            raise InputError(_misfit(found[0], abs(last - first), n_bases), path, line)
        marks = (found["strand"], found["last_strand"], found["strand_after_colon"])
        is_minus = "-" in marks or bool(found["reversed"]) or first > last
        doubts = {"unused_strand": title[:100]} if not is_minus and _MINUS_STRAND.search(title) else {}
        return Placement(max(first, last) - n_bases, n_bases, is_minus, gaps, False, "", doubts)

    doubts = {}
    if counts[_DOT] and counts[_GAP]:
        gaps, n_bases = gaps.replace(b".", b""), n_bases + int(counts[_DOT])
        doubts["dots_and_gaps"] = "."
    doubts |= {"other_gaps": gaps.decode()} if gaps else {}
    doubts |= {"unknown_bases": "?"} if counts[_UNKNOWN] else {}
    start, chrom = sequences.offset, ""
    if piece := _PIECE.fullmatch(file_name):
        first, last = _numbers(piece[2], piece[3])
        if first and last + 1 - first == n_bases:
            # An SS file's own offset is in the genome; the name's counts from the start of what was split.
            start, chrom = start or first - 1, piece[1]
            doubts["piece"] = file_name
        elif last + 1 - first == sequences.width:
            doubts["range_of_columns"] = file_name
    for text in () if chrom else (title, file_name):
        if n_bases >= _MIN_RANGE_BASES and _has_range(text, n_bases):
            doubts["unused_range"] = text[:100]
    return Placement(start, n_bases, False, gaps, not (start or chrom), chrom, doubts)


def _has_range(text: str, n_bases: int) -> bool:
    """Whether the text has a start, and an end or a length, that fit the bases and would move them."""
    for first, between, second, strand in _TWO_NUMBERS.findall(text):
        start, other = _numbers(first, second)
        is_length = (between == "+" or strand) and other == n_bases
        if (is_length or _fills(start, other, n_bases)) and (start > 1 or _MINUS_STRAND.search(text)):
            return True
    return False


def _numbers(first: str, last: str) -> tuple[int, int]:
    return int(first.replace(",", "")), int(last.replace(",", ""))


def _fills(first: int, last: int, n_bases: int) -> bool:
    """Whether the range has `n_bases`, counted from 0 or from 1. Its end is the same either way."""
    start, end = sorted((first, last))
    return end - n_bases in (start, max(start - 1, 0))


def _misfit(name: str, length: int, n_bases: int) -> str:
    is_protein = abs(length - 3 * n_bases) <= 5 < n_bases
    advice = "Are these amino acids? A scan needs DNA." if is_protein else "Correct the range, or remove it."
    return f"the reference {name!r} has {n_bases:,} bases, which do not fill the range in its name. {advice}"
