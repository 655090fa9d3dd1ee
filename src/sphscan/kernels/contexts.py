"""Counts the letters that make a site's CpG context."""

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Codes
from sphscan.kernels.intervals import BYTE_ROWS
from sphscan.kernels.jit import kernel
from sphscan.kernels.simd import BATCH, address, advance, at_most, load, load_batch, splat, store, widen
from sphscan.phylo.alphabet import DNA, MISSING

_C, _G = DNA.index("C"), DNA.index("G")


@kernel
def count_c_and_g(codes: Codes, out: NDArray[np.int32]) -> None:
    """Adds each column's numbers of Cs, of Gs and of all bases to `out[3, column]`."""
    n_tips, n_columns = codes.shape
    n_whole, one, missing = n_columns - n_columns % BATCH, splat(np.uint8(1)), splat(np.uint8(MISSING))
    for start in range(0, n_whole, BATCH):
        for first in range(0, n_tips, BYTE_ROWS):
            n_c = n_g = n_bases = splat(np.uint8(0))
            for tip in range(first, min(first + BYTE_ROWS, n_tips)):
                letters = load_batch(address(codes), tip * n_columns + start)
                n_c = n_c + (one - at_most(letters - splat(np.uint8(_C)), one))
                n_g = n_g + (one - at_most(letters - splat(np.uint8(_G)), one))
                n_bases = n_bases + at_most(missing - at_most(letters, missing), one)
            for row, counts in enumerate((n_c, n_g, n_bases)):
                totals = advance(address(out), row * n_columns + start)
                store(totals, 0, load(totals, 0) + widen(counts))
    for tip in range(n_tips):
        for column in range(n_whole, n_columns):
            out[0, column] += codes[tip, column] == _C
            out[1, column] += codes[tip, column] == _G
            out[2, column] += codes[tip, column] < MISSING
