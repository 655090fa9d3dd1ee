"""Who is observed in each column, as bits: `words[batch, tip]` has a bit for each of `BATCH` patterns."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sphscan.kernels.byte_vectors import count_bits, first_bits, lowest_bit
from sphscan.kernels.jit import helper, kernel
from sphscan.kernels.simd import BATCH, address, advance, bits_below, load, splat
from sphscan.phylo.alphabet import MISSING

Words = NDArray[np.int64]

_MIXER = np.uint64(0x9E3779B97F4A7C15)


class Scratch(NamedTuple):
    """A pattern's key has a bit for each tip."""

    by_tip: Words
    flips: Words  # [column, part]: how its key differs from the last column's. Then the latest key.
    keys: Words  # [pattern, part]
    places: NDArray[np.int32]


def make_scratch(n_tips: int, n_columns: int) -> Scratch:
    n_parts = -(-n_tips // 64)
    return Scratch(
        np.zeros((2, n_tips), np.int64),
        np.zeros((BATCH + 1, n_parts), np.int64),
        np.empty((n_columns, n_parts), np.int64),
        np.zeros(1 << (n_columns * 3 // 2).bit_length(), np.int32),
    )


@helper
def observed_bits(letters: Any, width: int) -> int:
    """Of up to `BATCH` codes."""
    if width == BATCH:
        return bits_below(load(letters, 0), splat(np.uint8(MISSING)))
    word = 0
    for column in range(width):
        word |= int(letters[column] < MISSING) << column
    return word


@helper
def _keep_bits(words: Words, wanted: int, out: Words) -> None:
    """Packs the `wanted` bits of each word into its lowest ones.

    A bit must move down by the number of unwanted ones below it: in six rounds, one for each binary digit.
    """
    for row in range(len(words)):
        out[row] = words[row] & wanted
    counted = ~wanted << 1
    for digit in range(6):
        odd = counted
        for level in range(6):
            odd ^= odd << (1 << level)
        moving, distance = np.uint64(odd & wanted), np.uint64(1 << digit)
        for row in range(len(words)):
            word = np.uint64(out[row])
            out[row] = word & ~moving | (word & moving) >> distance
        wanted = wanted & ~odd | int(np.int64(moving >> distance))
        counted &= ~odd


@helper
def _number_of(key: Words, keys: Words, n_known: int, places: NDArray[np.int32]) -> int:
    """That of a pattern among the known `keys`, or the next if it is new. `places` is their hash table."""
    mixed = np.uint64(0)
    for part in range(len(key)):
        mixed = (mixed ^ np.uint64(key[part])) * _MIXER
        mixed ^= mixed >> np.uint64(32)
    place = np.int64((mixed * _MIXER) >> np.uint64(33)) & (len(places) - 1)
    while places[place]:
        number, differences = places[place] - 1, 0
        for part in range(len(key)):
            differences |= keys[number, part] ^ key[part]
        if not differences:
            return number
        place = (place + 1) & (len(places) - 1)
    places[place] = n_known + 1
    for part in range(len(key)):
        keys[n_known, part] = key[part]
    return n_known


@kernel
def find_patterns(codes: NDArray[np.uint8], scratch: Scratch, words: Words, pattern_of_column: Words) -> int:
    """Puts the distinct patterns in the zeroed `words`, which has a spare row, and returns their number."""
    present, picked, flips, key = scratch.by_tip[0], scratch.by_tip[1], scratch.flips, scratch.flips[BATCH]
    n_tips, n_columns = codes.shape
    n_patterns = latest = 0
    for batch in range(0, n_columns, BATCH):
        width = min(BATCH, n_columns - batch)
        changes = 1 if batch == 0 else 0
        for tip in range(n_tips):
            word = observed_bits(advance(address(codes), tip * n_columns + batch), width)
            flipped = (word ^ (word << 1 | present[tip] >> (BATCH - 1) & 1)) & first_bits(width)
            changes, present[tip] = changes | flipped, word
            while flipped:
                flips[np.uint64(lowest_bit(flipped)), np.uint64(tip >> 6)] ^= 1 << (tip & 63)
                flipped &= flipped - 1
        place, these, following = (
            n_patterns % BATCH,
            words[n_patterns // BATCH],
            words[n_patterns // BATCH + 1],
        )
        news, left = 0, changes
        while left:
            column = lowest_bit(left)
            left &= left - 1
            for part in range(len(key)):
                key[part] ^= flips[column, part]
                flips[column, part] = 0
            pattern_of_column[batch + column] = number = _number_of(
                key, scratch.keys, n_patterns, scratch.places
            )
            news |= int(number == n_patterns) << column
            n_patterns += number == n_patterns
        for column in range(width):
            latest = pattern_of_column[batch + column] if changes >> column & 1 else latest
            pattern_of_column[batch + column] = latest
        if news:
            _keep_bits(present, news, picked)
            for tip in range(n_tips):
                these[tip] |= picked[tip] << place
        if place + count_bits(news) > BATCH:
            for tip in range(n_tips):
                following[tip] = np.uint64(picked[tip]) >> np.uint64(BATCH - place)
    return n_patterns
