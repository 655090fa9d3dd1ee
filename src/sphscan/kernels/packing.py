"""Coded columns as bits, 64 columns to a word. Bytes come as flat arrays with a row for each species.

`observed[species, word]` marks the bases. Species come in the tree's order, so most bases equal the last
base above them. For each observed word that is not empty, `differing` has a word that marks the others.
`changes` is a stream of bits: word by word, which differing bases flip the low bit, then which the high.
"""

from typing import NamedTuple

import numpy as np

from sphscan.kernels.blocks import DISPUTED, GAP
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

# How bytes stand for bases: the bits that count, then A, C, G and T, the bits that count for T, and two kinds
# of missing data. Letters may have either case, and U is T.
LETTERS = np.array([0xDF, *b"ACGT", 0xDE, GAP, ord("N")])
CODES = np.array([0xFF, 0, 1, 2, 3, 0xFF, MISSING, MISSING])

_IS_FOREIGN = np.array([byte not in b"RYSWKMBDHVXryswkmbdhvx.*?~_=^" for byte in range(256)], dtype=np.uint8)
_IS_FOREIGN[DISPUTED] = 0


class Packed(NamedTuple):
    observed: Words
    differing: Words
    changes: Words  # With two spare words.


@kernel
def pack(
    cells: Text, n_columns: int, symbols: Words, packed: Packed, above: Words
) -> tuple[int, int, int, int]:
    """Packs LETTERS or CODES from `cells`, which has a spare row, and leaves gaps in their place.

    `above[word, 2]` comes zeroed. Returns the numbers of words filled in `differing` and in `changes`,
    the number of bases, and the number of letters that are no DNA code.
    """
    observed, differing, changes = packed.observed, packed.differing, address(packed.changes)
    stride = len(cells) // (len(observed) + 1)
    bits, a, c, g, t = symbols[0], symbols[1], symbols[2], symbols[3], symbols[4]
    t_bits, gap, unknown = symbols[5], symbols[6], symbols[7]
    n_words = n_changes = n_bases = n_foreign = changes[0] = 0
    for species in range(len(observed)):
        for word in range(observed.shape[1]):
            at = species * stride + word * MASK_WIDTH
            filled = ~matching(cells, at, 0xFF, gap) & first_bits(n_columns - word * MASK_WIDTH)
            seen = 0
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
                unusual = filled & ~seen & ~matching(cells, at, bits, unknown)
                while unusual:
                    n_foreign += _IS_FOREIGN[cells[at + lowest_bit(unusual)]]
                    unusual &= unusual - 1
                fill_bytes(cells, at, gap)
                fill_bytes(cells, at + COPY_WIDTH, gap)
            observed[species, word] = seen
    changes[(n_changes >> 6) + 1] = 0
    return n_words, (n_changes >> 6) + 2, n_bases, n_foreign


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
def find_scorable(observed: Words, once: Words, twice: Words) -> None:
    """Sets a column's bit in the zeroed `once` if a species has a base there, and in `twice` if two have."""
    for species in range(len(observed)):
        row = observed[species]
        for word in range(len(row)):
            twice[word] |= once[word] & row[word]
            once[word] |= row[word]
