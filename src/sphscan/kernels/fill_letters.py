"""Writes simulated letters into the text of an alignment."""

import numpy as np
from numpy.typing import NDArray

from sphscan.kernels.jit import kernel

_PLACEHOLDER, _LOWER_CASE = ord("A"), 32
_LETTERS = int.from_bytes(b"ACGT", "little")


@kernel
def fill_letters(text: NDArray[np.uint8], rows: NDArray[np.int64], codes: NDArray[np.uint8]) -> None:
    """Replaces each "A" or "a" of the rows by the letter of `codes[tip, column]`, in the same case.

    `rows[row]` is (offset in the text, tip, first column, width).
    """
    for row in range(len(rows)):
        offset, tip, column = rows[row, 0], rows[row, 1], rows[row, 2]
        for step in range(rows[row, 3]):
            byte = text[offset + step]
            if byte & ~_LOWER_CASE == _PLACEHOLDER:
                letter = (_LETTERS >> 8 * codes[tip, column + step]) & 0xFF
                text[offset + step] = letter | (byte & _LOWER_CASE)
