"""Type aliases for the arrays that every layer passes around, and the expansion of ranges."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
# Coded bases, with tips along the first axis: see `phylo.alphabet`.
Codes = NDArray[np.uint8]
# A key holds a position in this many low bits, and a chromosome's number above them: see `pipeline.keys`.
POSITION_BITS = 40


def expand_ranges(firsts: Integers, ends: Integers) -> Integers:
    """The integers of each range [first, end), concatenated."""
    lengths = ends - firsts
    return np.arange(lengths.sum()) + np.repeat(ends - lengths.cumsum(), lengths)


def alternating(flips: Integers, length: int) -> NDArray[np.bool_]:
    """An array that starts as False, and changes at each of the ascending indices `flips`."""
    return np.repeat(np.arange(len(flips) + 1) % 2 == 1, np.diff(flips, prepend=0, append=length))
