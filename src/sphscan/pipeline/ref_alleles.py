"""Checks a VCF's REF alleles against the alignment, and names the likely cause where many differ."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Integers, expand_ranges
from sphscan.errors import some_of
from sphscan.kernels.packing import LETTERS, code_table
from sphscan.phylo.alphabet import DNA, MISSING
from sphscan.pipeline.keys import Keys, chrom_of, position_of
from sphscan.pipeline.store.chunks import ChunkStore
from sphscan.stats import constants

_CODE_OF = code_table(LETTERS)
_SHIFTS = (-2, -1, 1, 2)
# A cause must explain this share of the mismatches, and of at least this many. Chance gives about a third.
_MIN_EXPLAINED_SHARE, _MIN_EXPLAINED = 0.8, 3
_CAUSES = {
    "swapped": "Their ALT is the alignment's base, so REF and ALT seem swapped, as in files from PLINK. "
    "`bcftools norm --check-ref s` mends that.",
    "strand": "They are the complement of the alignment's base, so they seem to be on the other strand, as "
    "those of SNP arrays can be. `bcftools +fixref` mends that.",
    **{
        str(shift): f"They fit the alignment at POS {'-+'[shift > 0]} {abs(shift)}, so the positions seem "
        "shifted. A VCF counts from 1, and a MAF from 0."
        for shift in _SHIFTS
    },
}


@dataclass
class RefCheck:
    """Counts that add up over batches and jobs. Chromosomes go by their names."""

    compared: Counter[str] = field(default_factory=Counter)
    mismatched: Counter[str] = field(default_factory=Counter)
    explained: Counter[str] = field(default_factory=Counter)  # Mismatches of one base, by possible cause.
    first: tuple[int, str] | None = None  # The first mismatch's number in the file, and its description.

    def add(self, record: dict[str, Any]) -> None:
        """Adds the `vars` of another check."""
        for name in ("compared", "mismatched", "explained"):
            getattr(self, name).update(record[name])
        if record["first"] and not (self.first and self.first[0] < record["first"][0]):
            self.first = tuple(record["first"])

    def compare(
        self, store: ChunkStore, numbers: Integers, keys: Keys, alleles: NDArray[np.void]
    ) -> NDArray[np.bool_]:
        """Which of some records, with their ascending numbers and their ALLELE_LETTERS, have a wrong REF."""
        letters = (
            np.ascontiguousarray(alleles["ref"]).view(np.uint8).reshape(len(keys), alleles["ref"].itemsize)
        )
        lengths = np.count_nonzero(letters, axis=1)
        stated, owners = _CODE_OF[letters[letters > 0]], np.arange(len(keys)).repeat(lengths)
        found = store.reference_bases(expand_ranges(keys, keys + lengths))
        is_known = (stated < MISSING) & (found < MISSING)
        is_compared, is_wrong = (
            np.bincount(owners[each], minlength=len(keys)) > 0
            for each in (is_known, is_known & (stated != found))
        )
        for counts, chosen in (self.compared, is_compared), (self.mismatched, is_wrong):
            for chrom, count in zip(*np.unique(chrom_of(keys[chosen]), return_counts=True), strict=True):
                counts[store.chrom_names[chrom]] += int(count)
        if is_wrong.any():
            row = int(is_wrong.argmax())
            theirs = "".join((*DNA, "N", "N")[code] for code in found[owners == row])
            place = f"{store.chrom_names[chrom_of(keys[row])]}:{position_of(keys[row]) + 1}"
            text = f"at {place!r}, with REF {alleles['ref'][row].decode()} for the alignment's {theirs}"
            self.first = self.first or (int(numbers[row]), text)
            single = is_wrong & (lengths == 1)
            self._count_causes(store, keys[single], alleles[single])
        return is_wrong

    def _count_causes(self, store: ChunkStore, keys: Keys, alleles: NDArray[np.void]) -> None:
        ref, alt = (_CODE_OF[alleles[name].astype("S1").view(np.uint8)] for name in ("ref", "alt"))
        here, *beside = store.reference_bases(np.add.outer((0, *_SHIFTS), keys).ravel()).reshape(
            1 + len(_SHIFTS), -1
        )
        fits = alt == here, len(DNA) - 1 - ref == here, *(ref == each for each in beside)
        self.explained.update(
            {"any": len(keys)} | {cause: int(each.sum()) for cause, each in zip(_CAUSES, fits, strict=True)}
        )

    def misplaced(self, chrom_names: Sequence[str]) -> NDArray[np.bool_]:
        """Which chromosomes have so many mismatches that their other records match only by chance.

        One with too few records to tell goes with the file as a whole.
        """
        of_file = _is_misplaced(self.mismatched.total(), self.compared.total())
        counts = ((self.mismatched[name], self.compared[name]) for name in chrom_names)
        enough = constants.MIN_MISPLACED_MISMATCHES / constants.MISPLACED_MISMATCH_SHARE
        return np.array([_is_misplaced(*each) or (of_file and each[1] < enough) for each in counts], bool)

    def remarks(self, file_name: str, reference: str) -> tuple[list[str], list[str]]:
        """A note if a few records mismatch, or a warning if many do."""
        if not self.first:
            return [], []
        n_wrong, n_compared = self.mismatched.total(), self.compared.total()
        text = (
            f"{n_wrong:,} of {n_compared:,} aligned variants of {file_name} have a REF that is not the "
            f"alignment's, and were not scored. The first is {self.first[1]}."
        )
        names = sorted(self.compared)
        misplaced = [name for name, is_it in zip(names, self.misplaced(names), strict=True) if is_it]
        if n_wrong <= constants.MAX_STRAY_MISMATCH_SHARE * n_compared and not misplaced:
            return [text], []
        cause = max(_CAUSES, key=self.explained.__getitem__)
        is_explained = self.explained[cause] >= max(
            _MIN_EXPLAINED, _MIN_EXPLAINED_SHARE * self.explained["any"]
        )
        advice = (
            _CAUSES[cause]
            if is_explained
            else f"Were the variants called on another assembly than {reference}?"
        )
        if misplaced:
            text += f" Nor were the others on {some_of(misplaced, 3)}, which may match by chance."
        return [], [f"{text} {advice}"]


def _is_misplaced(n_wrong: int, n_compared: int) -> bool:
    return (
        n_wrong >= constants.MIN_MISPLACED_MISMATCHES
        and n_wrong > constants.MISPLACED_MISMATCH_SHARE * n_compared
    )
