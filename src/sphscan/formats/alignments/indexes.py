"""What an alignment's index gives: the excerpts of the file that hold some regions."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Integers
from sphscan.formats.io.urls import Source

# A row's whole name, and its start.
Place = tuple[str, int]
# Neighbours are joined up to a size that leaves enough excerpts for threads to share.
_SHARES, _JOINED_BYTES = 64, (1 << 21, 1 << 26)


class StaleIndexError(Exception):
    """The index does not describe the file. The text is a clause that says how."""

    @classmethod
    def of_place(cls, place: Place) -> "StaleIndexError":
        return cls(f"the block of {place[0][:80]!r} from {place[1]:,} is not where it says")


class Excerpt(NamedTuple):
    """Whole blocks between two offsets. In BGZF they start, and end, some bytes of text after those.

    The rest is what the index claims, where that has to be checked: the `first` block's place, that of the
    block `following` the last, and the `limit` of the positions between.
    """

    start: int
    end: int
    n_skipped: int = 0
    n_added: int = 0
    first: Place | None = None
    following: Place | None = None
    limit: int | None = None

    @property
    def n_bytes(self) -> int:
        return self.end - self.start


class Index(Protocol):
    @property
    def path(self) -> Source: ...

    @property
    def sequences(self) -> Sequence[str]:
        """By their whole names, as in the rows."""

    def excerpts(self, spans_of: Mapping[str, Integers], is_in_doubt: bool) -> list[Excerpt]:
        """In the file's order. In doubt, as of a region on no sequence, more is read to test the index."""


def excerpt_bounds(sizes: Integers, is_apart: NDArray[np.bool_]) -> Iterator[tuple[int, int]]:
    """The first and the end of each group of an index's entries. One that `is_apart` starts a group."""
    shares = (sizes.cumsum() - sizes) // np.clip(sizes.sum() // _SHARES, *_JOINED_BYTES)
    return pairwise([*np.flatnonzero(is_apart | (np.diff(shares, prepend=-1) > 0)).tolist(), len(sizes)])


def in_shares(excerpts: Sequence[Excerpt], count: int) -> list[tuple[Excerpt, ...]]:
    """At most so many, of about equal size and in order."""
    sizes = np.array([excerpt.n_bytes for excerpt in excerpts])
    shares = (sizes.cumsum() - sizes) * count // (sizes.sum() + 1)
    edges = [*np.flatnonzero(np.diff(shares, prepend=-1)).tolist(), len(excerpts)]
    return [tuple(excerpts[first:end]) for first, end in pairwise(edges)]
