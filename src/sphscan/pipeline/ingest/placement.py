"""Gives a FASTA, PHYLIP, NEXUS or SS alignment coordinates, by its names, and passes it on as blocks."""

import re
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sphscan.errors import InputError
from sphscan.formats.alignments.block_reader import Batch
from sphscan.formats.alignments.sequences import NAME_WITH_RANGE, Sequences
from sphscan.formats.io.printable import one_word
from sphscan.formats.io.urls import Source
from sphscan.kernels import blocks as kernel
from sphscan.kernels.byte_vectors import PADDING
from sphscan.pipeline.ingest.column_builder import ColumnBuilder

# Doubts about a file, such as its reference's positions: a level, and a message that follows the file's name.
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
    "ancestor_as_tip": (
        "warning",
        "the tree's tip {} is an ancestor, as `maf2hal` makes its reference. So its letters were not used; "
        "they count only if it is the reference.",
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


def add_sequences(
    builder: ColumnBuilder, sequences: Sequences, path: Source, file_name: str | None, keep_apart: bool
) -> None:
    """Adds one alignment. If the reference names no chromosome, `file_name` or else its species does.

    With `keep_apart`, a reference without coordinates also takes `file_name`, so that files do not overlap.
    """
    names = sequences.row_names(builder.names)
    rows = np.zeros((len(names), kernel.N_ROW_FIELDS), dtype=np.int64)
    rows[:, kernel.SLOT] = [builder.names.slot_of(name) for name in names]
    blocks = np.zeros((1, kernel.N_BLOCK_FIELDS), dtype=np.int64)
    blocks[0, [kernel.END_ROW, kernel.OTHER_GAP]] = len(rows), kernel.GAP
    blocks, duplicates = (batch.blocks for batch in builder.choose_rows(Batch(bytearray(), rows, blocks)))
    if not len(blocks):
        return

    def chromosome(row: int, is_whole: bool, of_piece: str = "") -> str:
        own = builder.names.contig(one_word(names[row]), rows[row, kernel.SLOT])
        is_apart = keep_apart and is_whole and not sequences.needs_range
        species = builder.names.name(rows[row, kernel.SLOT])
        return (file_name if is_apart else own) or own or of_piece or file_name or species

    if len(duplicates):
        copies = duplicates[:, kernel.REFERENCE_ROW].tolist()
        starts, counts, are_whole = zip(*(_extent(sequences, row, path) for row in copies), strict=True)
        chroms_of_copies = map(chromosome, copies, are_whole)
        numbers = [builder.duplicate_rows.chromosomes.add(name, path) for name in chroms_of_copies]
        builder.duplicate_rows.add(np.array(numbers), np.array(starts), np.array(counts))
    reference = int(blocks[0, kernel.REFERENCE_ROW])
    placed = place_row(sequences, reference, path, "" if keep_apart else file_name or "")
    species = builder.names.name(rows[reference, kernel.SLOT])
    if sequences.needs_range and sequences.names[reference] == species:
        if not placed.n_bases:
            return
        cause = f"in this block, the reference {names[reference]!r} has no single range, so no position."
        raise InputError(cause, path, sequences.lines[reference])
    chrom = builder.chromosomes.add(chromosome(reference, placed.is_whole, placed.chrom), path)
    if placed.is_whole:
        builder.sizes.add_whole(chrom, placed.n_bases, sequences.width)
    for kind, detail in placed.doubts.items():
        builder.statistics.doubts.setdefault(kind, {})[path.name] = detail
    _add_windows(builder, sequences, Batch(bytearray(), rows, blocks), placed, chrom)


def _add_windows(
    builder: ColumnBuilder, sequences: Sequences, batch: Batch, placed: Placement, chrom: int
) -> None:
    """Adds the columns window by window. `batch` has the chosen rows and their block, but no letters."""
    rows, blocks, minus = batch.rows, batch.blocks, placed.is_minus
    at = placed.start + minus * placed.n_bases
    for window in sequences.windows():
        text = bytearray(window.size + PADDING)
        letters = np.frombuffer(text, np.uint8, window.size).reshape(window.shape)
        letters[:] = window
        reference = letters[blocks[0, kernel.REFERENCE_ROW]]
        for gap in placed.gaps:
            reference[reference == gap] = kernel.GAP
        rows[:, kernel.LETTERS_AT] = np.arange(len(rows)) * window.shape[1]
        n_bases = int(np.count_nonzero(reference != kernel.GAP))
        start, at = (at - n_bases, at - n_bases) if minus else (at, at + n_bases)
        blocks[0, [kernel.START, kernel.N_BASES, kernel.MINUS]] = start, n_bases, minus
        blocks[0, kernel.WIDTH] = window.shape[1]
        builder.add_columns(Batch(text, rows, blocks), np.array([chrom]))


def _extent(sequences: Sequences, row: int, path: Source) -> tuple[int, int, bool]:
    """A row's start (-1 if the range in its name is wrong), its number of bases, and `is_whole`."""
    try:
        placed = place_row(sequences, row, path)
    except InputError:
        return -1, sequences.width - letter_counts(sequences, row)[kernel.GAP], False
    return placed.start, placed.n_bases, placed.is_whole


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
