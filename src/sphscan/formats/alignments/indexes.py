"""The interface of an alignment's index, which finds the excerpts of the file that hold given regions."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Integers
from sphscan.formats.io.urls import Source

# A row's whole name, and its start.
RowStart = tuple[str, int]
# Adjacent entries are joined, up to a size that leaves enough excerpts for threads to share.
_SHARES, _JOINED_BYTES = 64, (1 << 21, 1 << 26)


class StaleIndexError(Exception):
    """The index does not match the file. The message is a clause that says how."""

    @classmethod
    def of_row(cls, row: RowStart) -> "StaleIndexError":
        return cls(f"the block of {row[0][:80]!r} from {row[1]:,} is not where it says")


class Excerpt(NamedTuple):
    """Whole blocks between two offsets. In BGZF they start `n_skipped`, and end `n_added`, bytes later.

    The other fields are the index's claims, where they must be checked: the first rows of the `first` block
    and of the block `following` the last, and the `limit` of the positions between.
    """

    start: int
    end: int
    n_skipped: int = 0
    n_added: int = 0
    first: RowStart | None = None
    following: RowStart | None = None
    limit: int | None = None

    @property
    def n_bytes(self) -> int:
        return self.end - self.start


class Index(Protocol):
    @property
    def path(self) -> Source: ...

    @property
    def sequences(self) -> Sequence[str]:
        """The indexed sequences, by their full names as in the rows."""

    def excerpts(self, spans_of: Mapping[str, Integers], is_in_doubt: bool) -> list[Excerpt]:
        """The spans' excerpts, in file order.

        With `is_in_doubt`, as when a region is on no indexed sequence, more is read to test the index.
        """


def excerpt_bounds(sizes: Integers, is_apart: NDArray[np.bool_]) -> Iterator[tuple[int, int]]:
    """The bounds of each group of index entries. An entry that `is_apart` starts a group."""
    shares = (sizes.cumsum() - sizes) // np.clip(sizes.sum() // _SHARES, *_JOINED_BYTES)
    return pairwise([*np.flatnonzero(is_apart | (np.diff(shares, prepend=-1) > 0)).tolist(), len(sizes)])


def split_excerpts(excerpts: Sequence[Excerpt], count: int) -> list[tuple[Excerpt, ...]]:
    """Splits the excerpts, in order, into at most `count` groups of about equal size."""
    sizes = np.array([excerpt.n_bytes for excerpt in excerpts])
    shares = (sizes.cumsum() - sizes) * count // (sizes.sum() + 1)
    edges = [*np.flatnonzero(np.diff(shares, prepend=-1)).tolist(), len(excerpts)]
    return [tuple(excerpts[first:end]) for first, end in pairwise(edges)]
