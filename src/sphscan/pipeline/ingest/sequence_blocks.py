"""Gives a FASTA, PHYLIP, NEXUS or SS alignment coordinates, and passes it on as blocks."""

import numpy as np

from sphscan.errors import InputError
from sphscan.formats.alignments.block_reader import Batch
from sphscan.formats.alignments.sequences import Sequences
from sphscan.formats.io.printable import one_word
from sphscan.formats.io.urls import Source
from sphscan.kernels import blocks as kernel
from sphscan.kernels.byte_vectors import PADDING
from sphscan.pipeline.ingest.column_builder import ColumnBuilder
from sphscan.pipeline.ingest.placement import Placement, letter_counts, place_row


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
