"""Splits MAF text into the rows and blocks of `kernels.blocks`.

bigMaf records are first rewritten as MAF lines. Text to be split ends in a line feed and padding.
"""

import numpy as np

from sphscan.kernels import blocks as table
from sphscan.kernels.blocks import GAP, count_letter, place_block
from sphscan.kernels.byte_vectors import MASK_WIDTH, count_bits, highest_bit, lowest_bit, matching
from sphscan.kernels.fields import BYTE_ORDER_MARK, end_of_field, next_field, read_number, starts_with
from sphscan.kernels.jit import helper, kernel
from sphscan.kernels.names import Table, Text, blanks, find_plain_species, find_species, is_blank

# The faults that stop a reader.
FINE, UNKNOWN_LINE, OUTSIDE_BLOCK, FIELD_COUNT, RAGGED, NOT_A_NUMBER, STRAND, BEFORE_START = range(8)
N_FIELDS = 7
_LINE_FEED, _HASH_SIGN, _A, _S, _DOT, _PLUS, _SPACE, _SEMICOLON = b"\n#as.+ ;"
# Lines that hold no letters: UCSC's i, e and q, LAST's p and c, and multiz's r.
_ANNOTATIONS = tuple(b"ieqpcr")
_TRACK, _BROWSER = tuple(b"track"), tuple(b"browser")
# The bytes of binary coordinates that start a bigMaf record.
NUMBER_BYTES = 12
# The counts of `count_stars`.
N_STARS, N_SAME, N_DIFFERENT, N_STAR_COUNTS = range(4)
_STAR, _CASE = ord("*"), 0x20
_BASES = tuple(b"ACGTacgt")


@helper
def _measure_line(text: Text, at: int) -> tuple[int, int, int]:
    """The number of fields, the start of the last one, and the offset of the line feed."""
    n_fields, last, after_blank = 0, at, 1
    while True:
        blank = blanks(text, at)
        feeds = matching(text, at, 0xFF, _LINE_FEED)
        starts = ~blank & (blank << 1 | after_blank) & (feeds ^ (feeds - 1))
        n_fields += count_bits(starts)
        last = at + highest_bit(starts) if starts else last
        if feeds:
            return n_fields, last, at + lowest_bit(feeds)
        at, after_blank = at + MASK_WIDTH, (blank >> 63) & 1


@helper
def _is_plain_row(text: Text, at: int, n_fields: int, stop: int) -> bool:
    """Whether the line is an "s", one blank and six more fields, with no blank at the end."""
    starts_well = (text[np.uint64(at)] == _S) & (blanks(text, at) & 0b111 == 0b010)
    return starts_well & (n_fields == N_FIELDS) & (text[np.uint64(max(stop - 1, at))] > _SPACE)


@kernel
def split_blocks(
    text: Text, at: int, end: int, names: Table, rows: Table, blocks: Table
) -> tuple[int, int, int, int, int]:
    """Reads whole blocks from `text[at:end]` until it ends or `blocks` is full.

    Returns a fault or FINE, the blocks read, where to go on (or the faulty line's start), the lines before
    that place, and the open block's width. Only the reference's numbers matter, so none is read here.
    """
    n_rows = n_blocks = n_lines = lines_done = width = 0
    first_row, done = -1, at
    while at < end and n_blocks < len(blocks):
        n_fields, last, stop = _measure_line(text, at)
        # The fast path: nearly all lines are plain rows, and need no other test.
        while (
            first_row >= 0
            and _is_plain_row(text, at, n_fields, stop)
            and (n_rows == first_row or stop - last == width)
        ):
            slot = find_plain_species(names, text, at + 2)
            if slot < 0 or stop + 1 == end:
                break
            row = np.uint64(n_rows)
            rows[row, table.SLOT], rows[row, table.NAME_AT], rows[row, table.LETTERS_AT] = slot, at + 2, last
            width, at, n_rows, n_lines = stop - last, stop + 1, n_rows + 1, n_lines + 1
            n_fields, last, stop = _measure_line(text, at)

        if starts_with(text, at, BYTE_ORDER_MARK):
            at += len(BYTE_ORDER_MARK)
            continue
        first = next_field(text, at) if n_fields else at
        kind = text[first] if n_fields and is_blank(text[first + 1]) else 0
        if kind == _S:
            if n_fields != N_FIELDS or first_row < 0:
                return OUTSIDE_BLOCK if n_fields == N_FIELDS else FIELD_COUNT, n_blocks, at, n_lines, width
            letters_end = stop
            while is_blank(text[letters_end - 1]):
                letters_end -= 1
            if n_rows == first_row:
                width = letters_end - last
            elif letters_end - last != width:
                return RAGGED, n_blocks, at, n_lines, width
            name = next_field(text, first + 2)
            rows[n_rows, table.SLOT] = find_species(names, text, name)
            rows[n_rows, table.NAME_AT], rows[n_rows, table.LETTERS_AT] = name, last
            n_rows += 1
        elif kind == _A or n_fields == 0:
            if first_row >= 0:
                blocks[n_blocks, table.FIRST_ROW], blocks[n_blocks, table.END_ROW] = first_row, n_rows
                blocks[n_blocks, table.WIDTH], blocks[n_blocks, table.TEXT_AT] = width, done
                n_blocks += 1
            first_row, width = n_rows if n_fields else -1, 0
            done, lines_done = at, n_lines
        elif not (
            kind in _ANNOTATIONS
            or text[first] == _HASH_SIGN
            or starts_with(text, first, _TRACK)
            or starts_with(text, first, _BROWSER)
        ):
            return UNKNOWN_LINE, n_blocks, at, n_lines, width
        at, n_lines = stop + 1, n_lines + 1
        if first_row < 0:
            done, lines_done = at, n_lines
    return FINE, n_blocks, done, lines_done, width


@kernel
def locate_blocks(text: Text, names: Table, rows: Table, blocks: Table, oddities: Table) -> tuple[int, int]:
    """Reads each block's position from its reference row. Returns the first fault or FINE, and where it is.

    Where the size field is wrong, the letters count. Dots are bases unless the size says otherwise. A block
    with a fault starts at -1. A fault's position is the offset of its row's name.
    """
    first_fault, faulty_name = FINE, 0
    for block in range(len(blocks)):
        row = blocks[block, table.REFERENCE_ROW]
        name = rows[row, table.NAME_AT]
        start, at = read_number(text, next_field(text, end_of_field(text, name)))
        size, at = read_number(text, at)
        strand = text[at]
        fault = FINE if strand in (_PLUS, GAP) and is_blank(text[at + 1]) else STRAND
        source_size, at = read_number(text, next_field(text, at + 1))
        if not fault and (start < 0 or size < 0 or source_size < 0):
            fault = NOT_A_NUMBER

        width, letters = blocks[block, table.WIDTH], rows[row, table.LETTERS_AT]
        n_bases, blocks[block, table.OTHER_GAP] = width - count_letter(text, letters, width, GAP), GAP
        if n_bases - count_letter(text, letters, width, _DOT) == size:
            n_bases, blocks[block, table.OTHER_GAP] = size, _DOT
        oddities[table.WRONG_SIZE] += n_bases != size
        blocks[block, table.N_BASES], blocks[block, table.SOURCE_SIZE] = n_bases, source_size
        place_block(text, names, rows, blocks, block, start, strand == GAP, oddities)
        if fault or blocks[block, table.START] < 0:
            blocks[block, table.START] = -1
            if not first_fault:
                first_fault, faulty_name = fault or BEFORE_START, name
    return first_fault, faulty_name


@kernel
def records_to_lines(text: Text, n_numbers: int) -> int:
    """Rewrites bigMaf records as MAF lines in place, and blanks each record's binary coordinates.

    `text` has no padding, and starts with `n_numbers` bytes of coordinates. Returns that count for the next.
    """
    for at in range(len(text)):
        text[at] = _LINE_FEED if text[at] == _SEMICOLON else text[at]
    at = 0
    while at < len(text):
        if n_numbers:
            text[at], n_numbers, at = _SPACE, n_numbers - 1, at + 1
        elif not text[at]:
            text[at], n_numbers, at = _LINE_FEED, NUMBER_BYTES, at + 1
        else:
            at += lowest_bit(matching(text, at, 0xFF, 0)) if at + MASK_WIDTH <= len(text) else 1
    return n_numbers


@kernel
def count_stars(text: Text, rows: Table, blocks: Table, counts: Table) -> int:
    """Counts stars, and bases like or unlike their block's first row. Returns a star's offset, or -1.

    taffy replaces a base by a star only if the case matches too, so bases of another case are not counted.
    """
    found = -1
    for block in range(len(blocks)):
        top = rows[blocks[block, table.FIRST_ROW], table.LETTERS_AT] if blocks[block, table.WIDTH] else 0
        for row in range(blocks[block, table.FIRST_ROW], blocks[block, table.END_ROW]):
            at = rows[row, table.LETTERS_AT]
            for column in range(blocks[block, table.WIDTH]):
                letter, first = text[at + column], text[top + column]
                if letter == _STAR:
                    counts[N_STARS] += 1
                    found = at + column if found < 0 else found
                elif at != top and letter in _BASES and first in _BASES and not (letter ^ first) & _CASE:
                    counts[N_SAME if letter == first else N_DIFFERENT] += 1
    return found
