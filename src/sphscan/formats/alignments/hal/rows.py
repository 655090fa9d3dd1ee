"""Reads a region of a HAL file into memory, as a row for each genome."""

import numpy as np

from sphscan.errors import InputError, UsageError, did_you_mean, some_of
from sphscan.formats.alignments.hal.columns import ColumnReader
from sphscan.formats.alignments.hal.file import open_hal
from sphscan.formats.io.urls import Source
from sphscan.kernels.blocks import DISPUTED, UNKNOWN

MAX_LETTERS = 10**9


def read_rows(
    path: Source, reference: str | None, region: tuple[str, int, int] | None = None
) -> dict[str, str]:
    """The leaves' letters at the reference's bases, by name, with N where copies differ."""
    with open_hal(path) as file:
        if reference is None or reference not in file.names:
            raise file.no_reference(reference, "Choose one with `reference`.")
        genome, tips = file.names.index(reference), file.tree.tips.tolist()
        names, starts = file.sequences(genome)
        start, end = 0, int(starts[-1])
        if region:
            chrom, low, high = region
            if chrom not in names:
                hint = did_you_mean(chrom, names) or f" It has {some_of(names, 3)}."
                raise UsageError(f"{reference} has no sequence {chrom!r}.{hint}", path)
            start, end = starts[names.index(chrom) :][:2].tolist()
            if low >= end - start:
                raise UsageError(f"the region starts after the {end - start:,} bases of {chrom}.", path)
            start, end = start + low, min(start + high, end)
        if (end - start) * len(tips) > MAX_LETTERS:
            raise InputError(
                f"{end - start:,} bases of {len(tips):,} genomes are too many to hold in memory. "
                "Give a smaller region, or scan the file.",
                path,
            )
        others = [tip for tip in tips if tip != genome]
        rows = {each: bytearray() for each in (genome, *others)}
        for columns in ColumnReader(file, genome, others, "mask").read(np.array([[start, end]])):
            for row, letters in zip(rows.values(), columns.letters, strict=True):
                row += letters.data
    return {file.names[tip]: rows.pop(tip).decode().replace(chr(DISPUTED), chr(UNKNOWN)) for tip in tips}
