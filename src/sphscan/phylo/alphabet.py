"""How DNA is coded: A, C, G and T are 0 to 3, and everything else is missing.

Coded alignments are `uint8[n_tips, n_columns]` arrays, a row per tip in the order of `Tree.tip_names`.
"""

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Codes

DNA = ("A", "C", "G", "T")
MISSING = len(DNA)


def gap_codes(is_observed: NDArray[np.bool_]) -> Codes:
    """0 where observed and MISSING elsewhere, so that `np.maximum` lays these gaps over other codes."""
    return np.where(is_observed, 0, MISSING).astype(np.uint8)
