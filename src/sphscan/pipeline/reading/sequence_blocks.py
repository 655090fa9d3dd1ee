"""Gives a FASTA, PHYLIP, NEXUS or SS alignment a place in the genome, and feeds it on as blocks."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from sphscan.arrays import Integers
from sphscan.errors import InputError
from sphscan.formats.block_reader import Batch
from sphscan.formats.printable import one_word
from sphscan.formats.sequences import NAME_WITH_RANGE, Sequences
from sphscan.formats.urls import Source
from sphscan.kernels import blocks as kernel
from sphscan.kernels.byte_vectors import PADDING
from sphscan.pipeline.reading.column_builder import ColumnBuilder


def add_sequences(
    builder: ColumnBuilder, sequences: Sequences, path: Source, file_name: str | None, keep_apart: bool
) -> None:
    """A reference that names no chromosome gets `file_name` for one, or else its own name.

    With `keep_apart` so does one without a position, or all files of one chromosome would start at its 0.
    """
    names = sequences.row_names(builder.names)
    rows = np.zeros((len(names), kernel.N_ROW_FIELDS), dtype=np.int64)
    rows[:, kernel.SLOT] = [builder.names.slot_of(name) for name in names]
    blocks = np.zeros((1, kernel.N_BLOCK_FIELDS), dtype=np.int64)
    blocks[0, [kernel.END_ROW, kernel.OTHER_GAP]] = len(rows), kernel.GAP
    blocks, further = (batch.blocks for batch in builder.choose_rows(Batch(bytearray(), rows, blocks)))
    if not len(blocks):
        return

    def chromosome(row: int) -> str:
        species = builder.names.name(rows[row, kernel.SLOT])
        own = one_word(names[row])[len(species) + 1 :]
        is_placed = (
            sequences.offset or sequences.needs_range or NAME_WITH_RANGE.fullmatch(sequences.names[row])
        )
        return (file_name if keep_apart and not is_placed else own) or own or file_name or species

    if len(further):
        copies = further[:, kernel.REFERENCE_ROW].tolist()
        numbers = [builder.further_rows.chromosomes.add(chromosome(row), path) for row in copies]
        builder.further_rows.add(np.array(numbers), *_extents(sequences, copies, path))
    reference = int(blocks[0, kernel.REFERENCE_ROW])
    if sequences.needs_range and sequences.names[reference] == builder.names.name(
        rows[reference, kernel.SLOT]
    ):
        if not _bases_in(sequences, [reference])[0]:
            return
        cause = f"in this block, the reference {names[reference]!r} has no single range, so no place."
        raise InputError(cause, path, sequences.lines[reference])
    chroms = np.array([builder.chromosomes.add(chromosome(reference), path)])
    at, minus = _place(sequences, reference, lambda: int(_bases_in(sequences, [reference])[0]), path)
    for window in sequences.windows():
        text = bytearray(window.size + PADDING)
        np.frombuffer(text, np.uint8, window.size).reshape(window.shape)[:] = window
        rows[:, kernel.LETTERS_AT] = np.arange(len(rows)) * window.shape[1]
        n_bases = int(np.count_nonzero(window[reference] != kernel.GAP))
        start, at = (at - n_bases, at - n_bases) if minus else (at, at + n_bases)
        blocks[0, [kernel.START, kernel.N_BASES, kernel.MINUS]] = start, n_bases, minus
        blocks[0, kernel.WIDTH] = window.shape[1]
        builder.add_columns(Batch(text, rows, blocks), chroms)


def _bases_in(sequences: Sequences, rows: list[int]) -> Integers:
    return np.sum([(window[rows] != kernel.GAP).sum(axis=1) for window in sequences.windows()], axis=0)


def _extents(sequences: Sequences, rows: list[int], path: Source) -> tuple[Integers, Integers]:
    """Each row's lowest position, or -1 if its name has a wrong range, and its number of bases."""
    starts, counts = np.full(len(rows), -1), _bases_in(sequences, rows)
    for place, (row, count) in enumerate(zip(rows, counts, strict=True)):
        with suppress(InputError):
            at, minus = _place(sequences, row, count.item, path)
            starts[place] = at - minus * count
    return starts, counts


def _place(
    sequences: Sequences, reference: int, count_bases: Callable[[], int], path: Source
) -> tuple[int, bool]:
    """Where the first column's base starts (or ends, on the minus strand), and whether the strand is minus.

    The number of bases tells whether a range counts from 0 or from 1; its end is the same either way.
    """
    found = NAME_WITH_RANGE.fullmatch(sequences.names[reference])
    if not found:
        return sequences.offset, False
    first, last = (int(found[key].replace(",", "")) for key in ("start", "end"))
    start, end = sorted((first, last))
    n_bases = count_bases()
    if end - n_bases not in (start, max(start - 1, 0)):
        is_protein = abs(end - start - 3 * n_bases) <= 5 < n_bases
        raise InputError(
            f"the reference {found[0]!r} has {n_bases:,} bases, which do not fill the range in its name. "
            + (
                "Are these amino acids? A scan needs DNA."
                if is_protein
                else "Correct the range, or remove it."
            ),
            path,
            sequences.lines[reference] if sequences.lines else None,
        )
    minus = "-" in (found["strand"], found["last_strand"]) or first > last
    return end if minus else end - n_bases, minus
