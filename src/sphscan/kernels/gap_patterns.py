"""Finds distinct gap patterns. `words[batch, tip]` has a presence bit for each of `BATCH` patterns."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Codes
from sphscan.kernels.bit_fields import extract
from sphscan.kernels.byte_vectors import Words, first_bits, lowest_bit
from sphscan.kernels.jit import helper, kernel
from sphscan.kernels.simd import (
    BATCH,
    address,
    advance,
    at_least,
    at_most,
    bits_below,
    load_batch,
    splat,
    store,
    widen,
)
from sphscan.phylo.alphabet import MISSING

_MIXER = np.uint64(0x9E3779B97F4A7C15)


class Scratch(NamedTuple):
    """Working arrays of `find_patterns`. A pattern's key has a bit for each tip, in parts of 32 bits."""

    present: Words  # [tip], for a batch
    last_batch: NDArray[np.uint8]  # [tip, column]
    batch_keys: NDArray[np.int32]  # [part, column]
    keys: NDArray[np.int32]  # [pattern, part]
    places: NDArray[np.int32]  # A hash table of the patterns' numbers, plus 1.


def make_scratch(n_tips: int, n_columns: int) -> Scratch:
    n_parts = -(-n_tips // 32)
    return Scratch(
        np.zeros(n_tips, np.int64),
        np.full((n_tips, BATCH), MISSING, np.uint8),
        np.zeros((n_parts, BATCH), np.int32),
        np.empty((n_columns, n_parts), np.int32),
        np.zeros(1 << (n_columns * 3 // 2).bit_length(), np.int32),
    )


@helper
def _read_batch(letters: Any, stride: int, scratch: Any) -> int:
    """Sets each tip's word and each column's key. Returns the columns that differ from the one before."""
    present, n_tips, changes = scratch.present, len(scratch.last_batch), 0
    missing, base = splat(np.uint8(MISSING)), splat(np.uint8(MISSING - 1))
    for part in range(len(scratch.batch_keys)):
        key = splat(np.int32(0))
        for first in range(32 * part, min(32 * part + 32, n_tips), 8):
            byte = splat(np.uint8(0))
            for tip in range(first, min(first + 8, n_tips)):
                codes = load_batch(letters, tip * stride)
                word = bits_below(codes, missing)
                changes |= word ^ (word << 1 | present[tip] >> (BATCH - 1) & 1)
                present[tip] = word
                byte = byte + byte + (at_least(at_most(codes, missing), base) - base)
            key = key * splat(np.int32(256)) + widen(byte)
        store(address(scratch.batch_keys), part * BATCH, key)
    return changes


@helper
def _number_of(column: int, n_known: int, scratch: Any) -> int:
    """The number of a column's pattern among the known patterns, or the next number if it is new."""
    key = advance(address(scratch.batch_keys), column)
    keys, places = address(scratch.keys), address(scratch.places)
    n_parts, last, mixed = len(scratch.batch_keys), len(scratch.places) - 1, np.uint64(0)
    for part in range(n_parts):
        keys[n_known * n_parts + part] = key[part * BATCH]
        mixed = (mixed ^ mixed >> np.uint64(32) ^ np.uint64(np.uint32(key[part * BATCH]))) * _MIXER
    place = np.int64(mixed >> np.uint64(33)) & last
    while places[place]:
        number, differences = places[place] - 1, 0
        for part in range(n_parts):
            differences |= keys[number * n_parts + part] ^ key[part * BATCH]
        if not differences:
            return number
        place = (place + 1) & last
    places[place] = n_known + 1
    return n_known


@kernel
def find_patterns(codes: Codes, scratch: Scratch, words: Words, pattern_of_column: Words) -> int:
    """Puts the distinct patterns in the zeroed `words`, which has a spare row, and returns their number."""
    n_tips, n_columns = codes.shape
    n_patterns = latest = 0
    for batch in range(0, n_columns, BATCH):
        width, letters, stride = min(BATCH, n_columns - batch), advance(address(codes), batch), n_columns
        if width < BATCH:
            for tip in range(n_tips):
                for column in range(width):
                    scratch.last_batch[tip, column] = letters[tip * stride + column]
            letters, stride = address(scratch.last_batch), BATCH
        changes = (_read_batch(letters, stride, scratch) | int(batch == 0)) & first_bits(width)
        place = n_patterns % BATCH
        these, following = words[n_patterns // BATCH], words[n_patterns // BATCH + 1]
        new_columns, left = 0, changes
        while left:
            column = lowest_bit(left)
            left &= left - 1
            pattern_of_column[batch + column] = number = _number_of(column, n_patterns, scratch)
            new_columns |= int(number == n_patterns) << column
            n_patterns += number == n_patterns
        for column in range(width):
            latest = pattern_of_column[batch + column] if changes >> column & 1 else latest
            pattern_of_column[batch + column] = latest
        for tip in range(n_tips if new_columns else 0):
            picked = extract(scratch.present[tip], new_columns)
            these[tip] |= picked << place
            following[tip] = np.uint64(picked) >> np.uint64(1) >> np.uint64(BATCH - 1 - place)
    return n_patterns
