"""What an alignment's columns say of their own quality: gaps, depth and repetitive sequence."""

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Codes, Integers
from sphscan.kernels.jit import kernel
from sphscan.phylo.alphabet import MISSING


@kernel
def count_gap_edges(codes: Codes, out: NDArray[np.int32]) -> None:
    """Adds to `out[column]` the species whose letters start or stop between it and the next column."""
    for tip in range(len(codes)):
        row = codes[tip]
        for column in range(np.uint64(max(len(row) - 1, 0))):
            out[column] += (row[column] == MISSING) != (row[column + np.uint64(1)] == MISSING)


@kernel
def find_medians(n_species: NDArray[np.int32], spans: Integers, counts: Integers, out: Integers) -> None:
    """The lower median over each span's sites. `counts` has a place for each number of species."""
    for span in range(len(spans)):
        counts[:] = 0
        for column in range(spans[span, 0], spans[span, 1]):
            counts[n_species[column]] += 1
        n_sites = spans[span, 1] - spans[span, 0] - counts[0] - counts[1]
        median = n_below = 0
        while 2 * n_below < n_sites:
            median = max(median + 1, 2)
            n_below += counts[median]
        out[span] = median


@kernel
def find_recurring_words(
    codes: Codes, keys: Integers, tips: Integers, reach: int, last_seen: Integers, out: NDArray[np.bool_]
) -> None:
    """Marks the last column of each word that occurs again within `reach` positions on either side.

    A column's letter is that of the first of `tips` that has one. `last_seen` has -1 for each possible word.
    """
    word, n_words = 0, 1
    for column in range(len(keys)):
        place = 0
        while place + 1 < len(tips) and codes[tips[place], column] == MISSING:
            place += 1
        letter = codes[tips[place], column]
        if letter == MISSING or keys[column] != keys[column - 1] + 1:
            n_words = 1
        if letter == MISSING:
            continue
        word, n_words = (4 * word + letter) & len(last_seen) - 1, min(4 * n_words, len(last_seen))
        if n_words == len(last_seen):
            earlier, last_seen[word] = last_seen[word], column
            if earlier >= 0 and keys[column] - keys[earlier] <= reach:
                out[column] = out[earlier] = True
