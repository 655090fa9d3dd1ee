"""Counts the alleles of each sample in a VCF's columns of samples."""

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Integers
from sphscan.kernels.jit import kernel
from sphscan.kernels.names import Text

# What an allele counts as. A genotype with an UNCALLED one counts as missing.
UNCALLED, ANCESTRAL, DERIVED = range(3)
MAX_PLOIDY = 255
_TAB, _LINE_FEED, _COLON, _SLASH, _BAR, _DOT, _ZERO = b"\t\n:/|.0"


@kernel
def count_alleles(text: Text, bounds: Integers, roles: Text, counts: NDArray[np.uint8]) -> int:
    """Fills `counts[2, record, sample]` with the number of called alleles, and of derived ones.

    `text` has a line for each record, with a column for each sample that starts with its genotype. The
    record's alleles have `roles[bounds[record] : bounds[record + 1]]`. Returns the flat index of the first
    genotype that is malformed, or -1.
    """
    at, n_samples = 0, counts.shape[2]
    for record in range(counts.shape[1]):
        first, n_alleles = bounds[record], bounds[record + 1] - bounds[record]
        for sample in range(n_samples):
            n_called, n_derived, is_missing = 0, 0, False
            # Since VCF 4.4, the first allele may have a sign of its phase too.
            at += text[at] == _SLASH or text[at] == _BAR
            while True:
                start, allele = at, 0
                while _ZERO <= text[at] <= _ZERO + 9 and allele < n_alleles:
                    allele, at = 10 * allele + text[at] - _ZERO, at + 1
                if at == start and text[at] == _DOT:
                    is_missing, at = True, at + 1
                elif at == start or allele >= n_alleles or n_called == MAX_PLOIDY:
                    return record * n_samples + sample
                else:
                    role = roles[first + allele]
                    is_missing |= role == UNCALLED
                    n_called, n_derived = n_called + 1, n_derived + (role == DERIVED)
                if text[at] != _SLASH and text[at] != _BAR:
                    break
                at += 1
            if text[at] == _COLON:
                while text[at] != _TAB and text[at] != _LINE_FEED:
                    at += 1
            if text[at] != _TAB and text[at] != _LINE_FEED:
                return record * n_samples + sample
            counts[0, record, sample] = 0 if is_missing else n_called
            counts[1, record, sample] = 0 if is_missing else n_derived
            at += 1
    return -1
