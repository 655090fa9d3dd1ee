"""Counts the letters that make a site's CpG context, and gathers the columns of one context."""

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Codes
from sphscan.kernels.jit import kernel
from sphscan.phylo.alphabet import DNA, MISSING

_C, _G = DNA.index("C"), DNA.index("G")
# The counts of this many columns stay in the fastest cache.
_COLUMNS_AT_ONCE = 2048


@kernel
def count_c_and_g(codes: Codes, out: NDArray[np.uint16]) -> None:
    """Adds each column's numbers of Cs, of Gs and of all bases to `out[3, column]`."""
    for start in range(0, codes.shape[1], _COLUMNS_AT_ONCE):
        stop = min(start + _COLUMNS_AT_ONCE, codes.shape[1])
        n_c, n_g, n_bases = out[0, start:stop], out[1, start:stop], out[2, start:stop]
        for tip in range(len(codes)):
            row = codes[tip, start:stop]
            for column in range(len(row)):
                letter = row[column]
                n_c[column] += np.uint16(letter == _C)
                n_g[column] += np.uint16(letter == _G)
                n_bases[column] += np.uint16(letter < MISSING)


@kernel
def gather_columns(codes: Codes, columns: NDArray[np.uint32], out: Codes) -> None:
    """`codes[:, columns]`, for columns that do not come in runs."""
    n_tips = len(codes)
    # Four rows share the reading of each index; at the end, the last row stands in for the rest.
    for a in range(0, n_tips, 4):
        b, c, d = min(a + 1, n_tips - 1), min(a + 2, n_tips - 1), min(a + 3, n_tips - 1)
        from_a, from_b, from_c, from_d = codes[a], codes[b], codes[c], codes[d]
        to_a, to_b, to_c, to_d = out[a], out[b], out[c], out[d]
        for place in range(len(columns)):
            column = columns[place]
            to_a[place], to_b[place] = from_a[column], from_b[column]
            to_c[place], to_d[place] = from_c[column], from_d[column]
