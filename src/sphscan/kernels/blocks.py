"""Turns alignment blocks into columns, one for each base of the reference.

`rows` is `int64[n, N_ROW_FIELDS]` and `blocks` is `int64[n, N_BLOCK_FIELDS]`; both point into `text`.
"""

import numpy as np

from sphscan.kernels.byte_vectors import (
    COPY_WIDTH,
    MASK_WIDTH,
    copy_bytes,
    count_bits,
    fill_bytes,
    first_bits,
    lowest_bit,
    matching,
)
from sphscan.kernels.fields import end_of_field
from sphscan.kernels.jit import helper, kernel
from sphscan.kernels.names import IS_CONTIG, LENGTH, N_ROWS, SPECIES, VERSION_DIGITS, Table, Text, hash_text

# SLOT is the name's slot in the table of names. TARGET is the species, or -1 for a row that is dropped, or
# -2 - species for a duplicate row that is merged into the species' first row.
SLOT, NAME_AT, LETTERS_AT, TARGET, N_ROW_FIELDS = range(5)
# START is the lowest position, on the plus strand. OTHER_GAP is a letter that, like "-", is no base.
# TEXT_AT is where the block starts in the whole input, or -1 if a reader could not start there.
FIRST_ROW, END_ROW, WIDTH, TEXT_AT, REFERENCE_ROW, START, N_BASES, MINUS, OTHER_GAP = range(9)
SOURCE_SIZE, CHROM_AT, CHROM_END, CHROM_HASH, N_BLOCK_FIELDS = range(9, 14)
_ZERO, _NINE = b"09"

POLICIES = ("mask", "first", "last", "consensus")
_FIRST, _LAST = POLICIES.index("first"), POLICIES.index("last")
ROW_FATES = ("kept", "species_not_in_tree", "block_without_reference", "duplicate_species")
_KEPT, _NOT_IN_TREE, _NO_REFERENCE, _DUPLICATE = range(4)
# Irregularities that a reader counts but accepts.
ODDITIES = ("reference_rows_of_wrong_size", "blocks_beyond_chromosome_end", "blocks_on_minus_strand")
WRONG_SIZE, _BEYOND_END, _ON_MINUS = range(len(ODDITIES))

# No row holds a line feed, so that byte can mark where duplicate rows disagree.
GAP, DISPUTED = b"-\n"
_COMPLEMENT = np.frombuffer(bytes.maketrans(b"ACGTUacgtu", b"TGCAAtgcaa"), dtype=np.uint8)
_BASE = np.frombuffer(bytes(b"ACGTT\0"[b"ACGTU".find(byte & 0xDF)] for byte in range(256)), dtype=np.uint8)
_VOTED = tuple(b"ACGT")
UNKNOWN = ord("N")
# Whether a byte stands for a base, known or not. Editors and aligners write these signs for a gap or no row.
IS_LETTER = np.array([byte not in b"-.*~_=^" for byte in range(256)], dtype=np.uint8)


@kernel
def choose_rows(
    rows: Table,
    blocks: Table,
    names: Table,
    reference: int,
    policy: int,
    chosen: Table,
    fates: Table,
    duplicates: Table,
) -> int:
    """Sets each row's TARGET and each block's REFERENCE_ROW (-1 if none), and counts rows by fate.

    `chosen` has a place for each species, and comes filled with -1. `duplicates` gets the duplicate rows of
    the reference, and their number is returned.
    """
    n_duplicates = 0
    for block in range(len(blocks)):
        first, end = blocks[block, FIRST_ROW], blocks[block, END_ROW]
        unknown = copies = 0
        for row in range(first, end):
            names[rows[row, SLOT], N_ROWS] += 1
            species = names[rows[row, SLOT], SPECIES]
            target = -1
            if species < 0:
                unknown += 1
            elif chosen[species] < first:
                chosen[species], target = row, species
            else:
                copies += 1
                if species == reference:
                    duplicates[n_duplicates] = row
                    n_duplicates += 1
                elif policy == _LAST:
                    rows[chosen[species], TARGET] = -1
                    chosen[species], target = row, species
                elif policy != _FIRST:
                    target = -2 - species
            rows[row, TARGET] = target
        fates[_NOT_IN_TREE] += unknown
        if chosen[reference] >= first:
            blocks[block, REFERENCE_ROW] = chosen[reference]
            fates[_DUPLICATE] += copies
            fates[_KEPT] += end - first - unknown - copies
        else:
            blocks[block, REFERENCE_ROW] = -1
            fates[_NO_REFERENCE] += end - first - unknown
    return n_duplicates


@helper
def count_letter(text: Text, at: int, width: int, letter: int) -> int:
    count = 0
    for column in range(0, width, MASK_WIDTH):
        count += count_bits(matching(text, at + column, 0xFF, letter) & first_bits(width - column))
    return count


@helper
def place_block(
    text: Text,
    names: Table,
    rows: Table,
    blocks: Table,
    block: int,
    start: int,
    is_minus: bool,
    oddities: Table,
) -> None:
    """Sets a block's position and chromosome from its reference row's `start` on that row's own strand.

    N_BASES and SOURCE_SIZE must be set. A block that would lie before its chromosome's start gets -1.
    """
    row, beyond = blocks[block, REFERENCE_ROW], blocks[block, SOURCE_SIZE] - start - blocks[block, N_BASES]
    oddities[_BEYOND_END] += beyond < 0
    oddities[_ON_MINUS] += is_minus
    blocks[block, START], blocks[block, MINUS] = max(beyond, -1) if is_minus else start, is_minus
    name = rows[row, NAME_AT]
    chrom, end = name + names[rows[row, SLOT], LENGTH] + 1, end_of_field(text, name)
    is_short = 0 < end - chrom <= VERSION_DIGITS and names[rows[row, SLOT], IS_CONTIG]
    if chrom >= end or (is_short and _ZERO <= text[chrom] <= _NINE and _ZERO <= text[end - 1] <= _NINE):
        chrom = name
    blocks[block, CHROM_AT], blocks[block, CHROM_END] = chrom, end
    blocks[block, CHROM_HASH] = hash_text(text, chrom, end)


@kernel
def vote_among_copies(text: Text, rows: Table, blocks: Table, heads: Table, following: Table) -> None:
    """Sets the duplicate rows that are to be merged to their majority base, or to N in a tie.

    `heads` has a place for each species, and comes filled with -1; `following` has one for each row.
    """
    for block in range(len(blocks)):
        for row in range(blocks[block, END_ROW] - 1, blocks[block, FIRST_ROW] - 1, -1):
            target = rows[row, TARGET]
            if target < -1:
                following[row], heads[-2 - target] = heads[-2 - target], row
            elif target >= 0 and heads[target] >= 0:
                following[row], heads[target] = heads[target], -1
                for column in range(blocks[block, WIDTH]):
                    _vote(text, rows, following, row, column)


@helper
def _vote(text: Text, rows: Table, following: Table, first: int, column: int) -> None:
    winner, max_votes = GAP, 0
    for base in _VOTED:
        count, row, as_written = 0, first, base
        while row >= 0:
            letter = text[rows[row, LETTERS_AT] + column]
            if _BASE[letter] == base:
                count, as_written = count + 1, as_written if count else letter
            row = following[row]
        if count >= max_votes:
            winner, max_votes = as_written if count > max_votes else UNKNOWN, count
    row = first
    while max_votes and row >= 0:
        text[rows[row, LETTERS_AT] + column] = winner
        row = following[row]


@helper
def merged_letter(held: int, letter: int) -> int:
    """What a species has in a column once a further copy's letter is merged with the one that it held."""
    if _BASE[letter] and held != DISPUTED and _BASE[held] != _BASE[letter]:
        return DISPUTED if _BASE[held] else letter
    return held if IS_LETTER[held] else letter


@helper
def _merge_copy(letters: Text, first: int, copy: int, count: int) -> None:
    for offset in range(count):
        letters[first + offset] = merged_letter(letters[first + offset], letters[copy + offset])


@kernel
def fill_columns(
    text: Text, rows: Table, blocks: Table, cursor: Table, letters: Text, keys: Table, runs: Table
) -> None:
    """Copies the columns in which the reference has a base, until the blocks end or `keys` is full.

    `cursor` holds the block, its next column, its bases so far, and the columns filled; it is moved on.
    `letters` comes filled with gaps. It has a row for each species and a spare one, each as long as `runs`.
    `keys` gets START plus the base's offset.
    """
    stride = len(runs)
    spare = len(letters) - stride
    block, column, done, filled = cursor[0], cursor[1], cursor[2], cursor[3]
    while block < len(blocks) and filled < len(keys):
        total, minus = blocks[block, N_BASES], blocks[block, MINUS]
        count = min(total - done, len(keys) - filled)
        reference = rows[blocks[block, REFERENCE_ROW], LETTERS_AT]

        # Runs of columns without a gap in the reference, each short enough for one copy.
        n_runs = found = 0
        while found < count:
            gaps = matching(text, reference + column, 0xFF, GAP)
            gaps |= matching(text, reference + column, 0xFF, blocks[block, OTHER_GAP])
            if gaps & 1:
                column += lowest_bit(~gaps)
            else:
                runs[n_runs, 0], runs[n_runs, 1] = column, found
                length = min(lowest_bit(gaps | ~first_bits(COPY_WIDTH)), count - found)
                n_runs, column, found = n_runs + 1, column + length, found + length

        first_column = runs[0, 0] if count else 0
        for row in range(np.uint64(blocks[block, FIRST_ROW]), np.uint64(blocks[block, END_ROW])):
            target, source = rows[row, TARGET], rows[row, LETTERS_AT]
            if target == -1:
                continue
            to = target * stride + filled if target >= 0 else spare
            # Each copy overshoots. The next one, and at last the gaps, write over the excess.
            copy_bytes(letters, to, text, source + first_column)
            run = 1
            while run < n_runs:
                copy_bytes(letters, to + runs[run, 1], text, source + runs[run, 0])
                run += 1
            fill_bytes(letters, to + count, GAP)
            if minus:
                for at in range(to, to + count):
                    letters[at] = _COMPLEMENT[letters[at]]
            if target < 0:
                _merge_copy(letters, (-2 - target) * stride + filled, spare, count)

        step = -1 if minus else 1
        key = blocks[block, START] + (total - 1 - done if minus else done)
        for offset in range(count):
            keys[filled + offset] = key + step * offset
        filled, done = filled + count, done + count
        if done == total:
            block, column, done = block + 1, 0, 0
    cursor[0], cursor[1], cursor[2], cursor[3] = block, column, done, filled
