"""Finds the species in a row's name, such as `hg38.chr1`, `L.sativa.ctg.7` or `HG002#1#chr1`, by hashing.

`table` is `int64[2**k + 2, N_NAME_FIELDS]`, open-addressed. Its last row takes all names that find no room,
and the row before holds the room that is left. Names are told apart by 64-bit hashes alone.
"""

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Integers
from sphscan.kernels.byte_vectors import MASK_WIDTH, first_bits, load_word, lowest_bit, matching
from sphscan.kernels.jit import helper, kernel

Text = NDArray[np.uint8]
Table = Integers

# LONGER: a known name starts with this one and a separator. FOUND_AT: where in the text a new name stands.
# IS_CONTIG: the name is a sequence's accession, so a short number after it is its version, not a chromosome.
HASH, SPECIES, LONGER, LENGTH, FOUND_AT, N_ROWS, IS_CONTIG, N_NAME_FIELDS = range(8)
NO_SPECIES, PREFIX_ONLY = -1, -2
VERSION_DIGITS = 2
ROOM = (-2, N_ROWS)

_DOT, _SPACE, _POUND = b". #"
_ODD_MULTIPLIER = 0x2545F4914F6CDD1D


@helper
def is_blank(byte: int) -> bool:
    """A space, or one of the controls from 8 to 15, which include tab, line feed and carriage return."""
    return byte == _SPACE or byte & 0xF8 == 8


@helper
def blanks(text: Text, at: int) -> int:
    """`is_blank` for 64 bytes."""
    return matching(text, at, 0xFF, _SPACE) | matching(text, at, 0xF8, 8)


@helper
def hash_text(text: Text, start: int, end: int) -> int:
    """The hash of `text[start:end]`. It is never zero, which marks a free slot."""
    state = end - start
    while True:
        state = (state ^ (load_word(text, start) & first_bits(8 * (end - start)))) * _ODD_MULTIPLIER
        start += 8
        if start >= end:
            return state if state else 1
        state ^= (state >> 32) & 0xFFFFFFFF


@helper
def _slot_of(table: Table, key: int) -> int:
    last = len(table) - 3
    slot = (key >> 40) & last
    while table[slot, HASH] != key and table[slot, HASH] != 0:
        slot = (slot + 1) & last
    return slot


@helper
def find_plain_species(table: Table, text: Text, start: int) -> int:
    """The fast path of `find_species`, for a name without dots in the first slot tried. Otherwise -1."""
    length = lowest_bit(blanks(text, start) | matching(text, start, 0xFF, _DOT))
    key = hash_text(text, start, start + length)
    slot = (key >> 40) & (len(table) - 3)
    entry = np.uint64(slot)  # Unsigned, an index needs no test of its sign.
    return slot if (table[entry, HASH] == key) & (table[entry, LONGER] == 0) & (length < MASK_WIDTH) else -1


@helper
def find_species(table: Table, text: Text, start: int) -> int:
    """The slot of the longest known name that ends at a blank, a dot, or any `#` but the first.

    An unknown name is added to the table.
    """
    best = -1
    end = start
    has_haplotype = False
    while True:
        step = MASK_WIDTH
        while step == MASK_WIDTH:
            separators = matching(text, end, 0xFF, _DOT) | matching(text, end, 0xFF, _POUND)
            step = lowest_bit(blanks(text, end) | separators)
            end += step
        if text[end] == _POUND and not has_haplotype:
            has_haplotype = True
            end += 1
            continue
        key = hash_text(text, start, end)
        slot = _slot_of(table, key)
        if table[slot, HASH] == 0:
            break
        if table[slot, SPECIES] != PREFIX_ONLY:
            best = slot
        if not table[slot, LONGER] or is_blank(text[end]):
            return best if best >= 0 else slot
        end += 1
    if best >= 0:
        return best
    if table[ROOM] == 0:
        return len(table) - 1
    table[ROOM] -= 1
    table[slot, HASH] = key
    table[slot, LENGTH] = end - start
    table[slot, FOUND_AT] = start
    return slot


@kernel
def enter_name(table: Table, text: Text, length: int) -> int:
    """The slot of exactly `text[:length]`, which is added to the table if it is new."""
    key = hash_text(text, 0, length)
    slot = _slot_of(table, key)
    table[slot, HASH] = key
    table[slot, LENGTH] = length
    return slot
