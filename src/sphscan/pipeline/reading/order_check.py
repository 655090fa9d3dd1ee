"""The check, while an excerpt is read, that its blocks lie where the index implies."""

import numpy as np

from sphscan.formats.block_reader import Batch
from sphscan.formats.indexes import Excerpt, StaleIndexError
from sphscan.formats.species_names import SpeciesNames
from sphscan.kernels.blocks import N_BASES, START
from sphscan.pipeline.regions import CHROMOSOME_END


class OrderCheck:
    """Blocks that are not where the index implies show that others may lie in what is not read."""

    def __init__(self, excerpt: Excerpt, names: SpeciesNames, reference: str) -> None:
        sequence, self._low = excerpt.first or ("", 0)
        species, self._chrom = names.split(sequence)
        self._applies, self._limit = species == reference, excerpt.limit or CHROMOSOME_END

    def __call__(self, batch: Batch, chroms: list[str]) -> None:
        """`chroms` are those of its blocks, which have been located."""
        starts, sizes = batch.blocks[:, [START, N_BASES]].T
        if self._applies and len(starts):
            is_sorted = (np.diff(starts, prepend=self._low) >= 0).all() and (
                starts + sizes
            ).max() <= self._limit
            if not is_sorted or chroms != [self._chrom]:
                raise StaleIndexError(
                    f"blocks after {self._chrom[:80]}:{self._low:,} are out of order, overlap, or were added"
                )
            self._low = int(starts[-1])
