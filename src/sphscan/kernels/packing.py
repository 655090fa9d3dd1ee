"""Coded columns as bits, 64 columns to a word. Bytes come as flat arrays with a row for each species.

`observed[species, word]` marks the bases. Species come in the tree's order, so most bases equal the last
base above them. For each observed word that is not empty, `differing` has a word that marks the others.
`changes` is a stream of bits: word by word, which differing bases flip the low bit, then which the high.

Lower case and unknown letters come in long runs, so only the cells where they start or stop are stored.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sphscan.kernels.blocks import DISPUTED, GAP, IS_LETTER, UNKNOWN
from sphscan.kernels.byte_vectors import (
    COPY_WIDTH,
    MASK_WIDTH,
    Words,
    append_bits,
    bits_from,
    count_bits,
    deposit,
    extract,
    fill_bytes,
    first_bits,
    lowest_bit,
    matching,
    store_bits,
)
from sphscan.kernels.jit import kernel
from sphscan.kernels.names import Text
from sphscan.kernels.simd import address
from sphscan.phylo.alphabet import MISSING

# A code may be marked by more bits: those of a letter in lower case, or on MISSING that of an unknown letter.
LOWER_CASE, UNKNOWN_BIT = 0x60, 1
# How bytes stand for bases: the bits that count, then A, C, G and T, the bits that count for T, a gap, and
# an unknown base. Letters may have either case, and U is T.
LETTERS = np.array([0xDF, *b"ACGT", 0xDE, GAP, UNKNOWN])
CODES = np.array([0xFF ^ LOWER_CASE, 0, 1, 2, 3, 0xFF ^ LOWER_CASE, MISSING, MISSING | UNKNOWN_BIT])

# The kinds of mark: lower case in the reference, lower case in the species' bases, and unknown letters.
REFERENCE_CASE, CASE, UNKNOWNS, N_MARKS = range(4)
# A step of this length only moves on.
LONG_STEP = 0xFFFF
# Runs of keys are mostly long, so this many are checked at once.
_LEAP = 16

_IS_FOREIGN = np.array([byte not in b"RYSWKMBDHVXryswkmbdhvx.*?~_=^" for byte in range(256)], dtype=np.uint8)
_IS_FOREIGN[DISPUTED] = 0


class Packed(NamedTuple):
    observed: Words
    differing: Words
    changes: Words  # With two spare words.


def code_table(symbols: NDArray[np.int64]) -> NDArray[np.uint8]:
    """The code, without marks, of each byte among LETTERS or CODES."""
    (bits, a, c, g, t, t_bits), every = symbols[:6], np.arange(256)
    is_base = [every & bits == a, every & bits == c, every & bits == g, every & t_bits == t]
    return np.select(is_base, range(MISSING), MISSING).astype(np.uint8)


@kernel
def pack(
    cells: Text, n_columns: int, symbols: Words, packed: Packed, marks: Words, above: Words
) -> tuple[int, int, int, int]:
    """Packs LETTERS or CODES from `cells`, and leaves gaps in their place. Its last row gives only a case.

    `marks[kind, species, word]` gets the bits of each kind of mark; the reference's go in the first row.
    `above[word, 2]` comes zeroed. Returns the numbers of words filled in `differing` and in `changes`,
    the number of bases, and the number of letters that are no DNA code.
    """
    observed, differing, changes = packed.observed, packed.differing, address(packed.changes)
    stride = len(cells) // (len(observed) + 1)
    bits, a, c, g, t = symbols[0], symbols[1], symbols[2], symbols[3], symbols[4]
    t_bits, gap, unknown = symbols[5], symbols[6], symbols[7]
    n_words = n_changes = n_bases = n_foreign = changes[0] = 0
    for word in range(observed.shape[1]):
        lower = matching(cells, len(observed) * stride + word * MASK_WIDTH, LOWER_CASE, LOWER_CASE)
        marks[REFERENCE_CASE, 0, word] = lower & first_bits(n_columns - word * MASK_WIDTH)
    for species in range(len(observed)):
        for word in range(observed.shape[1]):
            at = species * stride + word * MASK_WIDTH
            filled = ~matching(cells, at, 0xFF, gap) & first_bits(n_columns - word * MASK_WIDTH)
            seen = lower = unread = 0
            if filled:
                is_t = matching(cells, at, t_bits, t)
                ones, twos = matching(cells, at, bits, c) | is_t, matching(cells, at, bits, g) | is_t
                seen = (ones | twos | matching(cells, at, bits, a)) & filled
                ones, twos = (ones ^ above[word, 0]) & seen, (twos ^ above[word, 1]) & seen
                above[word, 0] ^= ones
                above[word, 1] ^= twos
                differing[n_words] = left = ones | twos
                n_words += seen != 0
                for flipped in (ones, twos):
                    append_bits(changes, n_changes, extract(flipped, left))
                    n_changes += count_bits(left)
                n_bases += count_bits(seen)
                lower, unread = matching(cells, at, LOWER_CASE, LOWER_CASE), filled & ~seen
                unusual = unread & ~matching(cells, at, bits, unknown) if unread else 0
                while unusual:
                    letter = cells[at + lowest_bit(unusual)]
                    n_foreign += _IS_FOREIGN[letter]
                    unread ^= 0 if IS_LETTER[letter] else unusual & -unusual
                    unusual &= unusual - 1
                fill_bytes(cells, at, gap)
                fill_bytes(cells, at + COPY_WIDTH, gap)
            observed[species, word] = seen
            marks[CASE, species, word], marks[UNKNOWNS, species, word] = lower, unread
    changes[(n_changes >> 6) + 1] = 0
    return n_words, (n_changes >> 6) + 2, n_bases, n_foreign


@kernel
def find_flips(marked: Words, among: Words, steps: NDArray[np.uint16]) -> int:
    """Lists the steps from flip to flip of a mark, seen only at the bits `among`. Returns their count."""
    count = place = state = 0
    for word in range(len(marked)):
        wrong = (marked[word] ^ state) & among[word]
        while wrong:
            step = LONG_STEP
            while step == LONG_STEP:
                steps[count] = step = min(word * MASK_WIDTH + lowest_bit(wrong) - place, LONG_STEP)
                count, place = count + 1, place + step
            state, wrong = ~state, ~wrong & among[word] & -wrong
    return count


@kernel
def find_runs(keys: Words, edges: Words) -> int:
    """Lists the columns that bound the runs of consecutive `keys`, which ascend. Returns their count."""
    count, at, edges[0] = 1, 1, 0
    while at < len(keys):
        if at + _LEAP <= len(keys) and keys[at + _LEAP - 1] - keys[at - 1] == _LEAP:
            at += _LEAP
        else:
            edges[count] = at
            count, at = count + (keys[at] - keys[at - 1] != 1), at + 1
    edges[count] = len(keys)
    return count + 1


@kernel
def unpack(packed: Packed, above: Words, low: int, high: int, codes: Text, to: int) -> None:
    """Writes the columns from `low` to `high` into each row of `codes`, from column `to`.

    `above` is as for `pack`.
    """
    observed, differing, changes = packed.observed, address(packed.differing), address(packed.changes)
    stride = len(codes) // len(observed)
    at = n_changes = 0
    for species in range(len(observed)):
        shift = species * stride + to - low
        for word in range(observed.shape[1]):
            seen, column = observed[species, word], word * MASK_WIDTH
            left, at = differing[at] if seen else 0, at + (seen != 0)
            ones = above[word, 0] ^ deposit(bits_from(changes, n_changes), left)
            twos = above[word, 1] ^ deposit(bits_from(changes, n_changes + count_bits(left)), left)
            n_changes += 2 * count_bits(left)
            above[word, 0], above[word, 1] = ones, twos
            ones, twos = ones & seen, twos & seen
            if low <= column and column + MASK_WIDTH <= high:
                store_bits(codes, shift + column, ones, twos, ~seen)
            else:
                for bit in range(max(low - column, 0), min(high - column, MASK_WIDTH)):
                    code = (ones >> bit & 1) | (twos >> bit & 1) << 1 | (~seen >> bit & 1) << 2
                    codes[shift + column + bit] = code


@kernel
def find_scorable(observed: Words, once: Words, twice: Words) -> int:
    """Sets a column's bit in the zeroed `once` if a species has a base there, and in `twice` if two have.

    Returns the number of the latter.
    """
    for species in range(len(observed)):
        row = observed[species]
        for word in range(len(row)):
            twice[word] |= once[word] & row[word]
            once[word] |= row[word]
    count = 0
    for word in range(len(twice)):
        count += count_bits(twice[word])
    return count
