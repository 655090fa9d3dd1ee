"""The species' rows in a close-up: the letters as they were given, and what the scan made of them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Codes, Integers
from sphscan.phylo.alphabet import DNA, MISSING
from sphscan.pipeline.clean.sites import Cleaning
from sphscan.pipeline.clean.stretches import Stretches

Mask = NDArray[np.bool_]

_LETTERS = np.array([[*DNA, "-"], [*map(str.lower, DNA), "N"]], "S1")


class Rows(NamedTuple):
    """Arrays `[species, position]`, with every position of the reference, whether it is aligned or not."""

    codes: Codes
    marks: Mask  # Lower case on a base, and N on MISSING.
    differs: Mask  # From the consensus.
    is_set_aside: Mask
    is_kept: Mask  # In a stretch that looks misaligned, but that the lineage's test keeps.

    def select(self, species: Mask) -> "Rows":
        return Rows._make(each[species] for each in self)

    @property
    def has_letter(self) -> Mask:
        return (self.codes != MISSING) | self.marks

    @property
    def texts(self) -> list[str]:
        return [row.tobytes().decode() for row in _LETTERS[self.marks.astype(np.uint8), self.codes]]


def read_rows(cleaning: Cleaning, low: int, high: int, is_outside: Mask) -> Rows:
    """A row for each of the model's tips, over a range of keys. `is_outside` are those not in a lineage."""
    sites = cleaning.sites
    keys, given, given_marks = sites.store.read_as_given(low, high)
    order, shape = sites.models.rows(sites.group), (len(is_outside), high - low)
    codes, cleaned = np.full((2, *shape), MISSING, np.uint8)
    marks, places = np.zeros(shape, bool), keys - low
    codes[:, places], marks[:, places] = given[order], given_marks[order]
    cleaned[:, places] = sites.read_bases(low, high)[1]
    # A masked column has no cleaned letters, so it takes its consensus from those that were given.
    consensus = _consensus(np.where(cleaned.min(axis=0) < MISSING, cleaned, codes), is_outside)
    set_aside, kept = (_covered(each, low, shape) for each in cleaning.at(keys))
    return Rows(codes, marks, (codes != MISSING) & (codes != consensus), set_aside, kept)


def _consensus(codes: Codes, is_outside: Mask) -> Integers:
    """The commonest bases. A lineage's species only break ties, so a large one cannot outvote the rest."""
    outside, inside = (
        np.array([(rows == base).sum(axis=0, dtype=np.int32) for base in range(MISSING)])
        for rows in (codes[is_outside], codes[~is_outside])
    )
    return (len(codes) * outside + inside).argmax(axis=0)


def _covered(stretches: Stretches, low: int, shape: tuple[int, int]) -> Mask:
    covered = np.zeros(shape, bool)
    for start, end, tip in zip(*(each.tolist() for each in stretches), strict=True):
        covered[tip, max(0, start - low) : end - low] = True
    return covered
