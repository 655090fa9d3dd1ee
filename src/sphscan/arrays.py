"""Names for the types of array that every layer passes around, and ranges as one array."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
# Coded bases, with tips along the first axis: see `phylo.alphabet`.
Codes = NDArray[np.uint8]
# A key has a chromosome's number above so many bits of a position: see `pipeline.keys`.
POSITION_BITS = 40


def places_in(firsts: Integers, ends: Integers) -> Integers:
    """All the places from each first to its end."""
    lengths = ends - firsts
    return np.arange(lengths.sum()) + np.repeat(ends - lengths.cumsum(), lengths)
