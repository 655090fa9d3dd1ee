"""Keys: a genomic position as one integer, with the chromosome's number above the position's bits.

Windows, features and chunks are then plain intervals of keys, however many contigs they cover.
"""

from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sphscan.arrays import POSITION_BITS, Integers

Keys = Integers
OneOrMany = TypeVar("OneOrMany", int, Integers)


def make_key(chrom: OneOrMany, position: OneOrMany) -> OneOrMany:
    return (chrom << POSITION_BITS) + position


def chrom_of(key: OneOrMany) -> OneOrMany:
    return key >> POSITION_BITS


def position_of(key: OneOrMany) -> OneOrMany:
    return key & ((1 << POSITION_BITS) - 1)


def is_within(spans: Integers, keys: Keys) -> NDArray[np.bool_]:
    """Whether each key lies in any span. `spans` has ascending rows (start, end) that do not overlap."""
    return spans.ravel().searchsorted(keys, "right") % 2 == 1


def spans_between(spans: Integers, low: int, high: int) -> Integers:
    """The rows of such `spans` that overlap the keys from `low` up to `high`."""
    edges = spans.ravel()
    first, end = edges.searchsorted(low, "right") // 2, (edges.searchsorted(high) + 1) // 2
    return spans[first : end if low < high else first]


def count_within(spans: Integers, keys: Keys) -> int:
    """The number of ascending keys that lie in such `spans`."""
    near = spans_between(spans, keys[0], keys[-1] + 1) if len(keys) else spans[:0]
    return int(np.diff(keys.searchsorted(near)).sum())


def merged_spans(spans: ArrayLike) -> Integers:
    """The union of rows (start, end), as ascending rows that do not touch."""
    starts, ends = np.sort(np.asarray(spans, np.int64), axis=0).T
    is_first = np.ones(len(starts), dtype=bool)
    is_first[1:] = starts[1:] > ends[:-1]
    return np.column_stack([starts[is_first], ends[np.roll(is_first, -1)]])
