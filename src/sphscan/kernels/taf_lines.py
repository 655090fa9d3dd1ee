"""Turns TAF, a line for each column, into the rows and blocks of `kernels.blocks`.

The input ends in a line feed and padding. A block's columns wait in `cells` until it ends. Its rows then go
to `out`, which also holds the rows' names. `live` has the rows of the open block, as `rows` would.
"""

import numpy as np

from sphscan.kernels import blocks as table
from sphscan.kernels.blocks import END_ROW, FIRST_ROW, GAP, LETTERS_AT, NAME_AT, SLOT, TEXT_AT, WIDTH
from sphscan.kernels.byte_vectors import COPY_WIDTH, PADDING, copy_bytes, fill_bytes, first_bits, matching
from sphscan.kernels.fields import (
    BYTE_ORDER_MARK,
    MAX_DIGITS,
    end_of_field,
    end_of_line,
    next_field,
    read_number,
    starts_with,
)
from sphscan.kernels.jit import helper, kernel
from sphscan.kernels.names import Table, Text, find_species, is_blank

FINE, STAR, BAD_RUN, LETTER_COUNT, STRAY_TEXT, BAD_OPERATION, NO_SUCH_ROW, TOO_MANY_ROWS = range(8)
POSITION, IS_MINUS, SOURCE_SIZE, N_ROW_FIELDS = range(table.N_ROW_FIELDS, table.N_ROW_FIELDS + 4)
LINE, N_BLOCK_FIELDS = range(table.N_BLOCK_FIELDS, table.N_BLOCK_FIELDS + 2)
# OFFSET is that of `text` in the whole input. BLOCK_AT is -1 unless a reader could start at the open block.
N_LIVE, N_COLUMNS, FILLED, OFFSET, NEXT_LINE, BLOCK_AT, BLOCK_LINE, N_STATE_FIELDS = range(8)

MAX_ROWS = 1 << 16
# TAF need never start a new block, so one of this many letters is ended.
BLOCK_CELLS = 1 << 18
N_CELLS = BLOCK_CELLS + 2 * MAX_ROWS + PADDING
_MAX_POSITION = 10**MAX_DIGITS
_LINE_FEED, _SPACE, _HASH_SIGN, _SEMICOLON, _AT_SIGN, _STAR, _PLUS, _ZERO = b"\n #;@*+0"
_INSERT, _SUBSTITUTE, _DELETE, _SKIP, _SKIP_TEXT = b"isdgG"
_HEADER = tuple(b"#taf")


@helper
def _copy(target: Text, to: int, source: Text, at: int, count: int) -> None:
    for offset in range(0, count, COPY_WIDTH):
        copy_bytes(target, to + offset, source, at + offset)


@helper
def _read_letters(text: Text, at: int, cells: Text, to: int) -> tuple[int, int, int]:
    """Returns a fault or FINE, the number of letters, and the next field. Digits mean run-length coding."""
    end = end_of_field(text, at)
    after, count = next_field(text, end), end - at
    if count > 1 or not 0 <= text[after] - _ZERO <= 9:
        if count > MAX_ROWS:
            return TOO_MANY_ROWS, 0, at
        _copy(cells, to, text, at, count)
        for offset in range(0, count, PADDING):
            if matching(text, at + offset, 0xFF, _STAR) & first_bits(count - offset):
                return STAR, 0, at
        return FINE, count, after
    count, letter = 0, text[at]
    while letter != _LINE_FEED and letter != _SEMICOLON and letter != _AT_SIGN:
        length, after = read_number(text, next_field(text, at + 1))
        if letter == _STAR or length <= 0 or count + length > MAX_ROWS or not is_blank(text[at + 1]):
            return STAR if letter == _STAR else TOO_MANY_ROWS if count + length > MAX_ROWS else BAD_RUN, 0, at
        for offset in range(0, length, COPY_WIDTH):
            fill_bytes(cells, to + count + offset, letter)
        count, at, letter = count + length, after, text[np.uint64(after)]
    return FINE, count, at


@helper
def _set_row(
    text: Text, at: int, live: Table, row: int, names: Table, out: Text, filled: int
) -> tuple[int, int]:
    """Reads a row's name, start, strand and size. Returns the next field (-1 for a fault) and `filled`."""
    length = end_of_field(text, at) - at
    start, strand = read_number(text, next_field(text, at + length))
    if start < 0 or text[strand] not in (_PLUS, GAP) or not is_blank(text[strand + 1]):
        return -1, filled
    size, after = read_number(text, next_field(text, strand + 1))
    _copy(out, filled, text, at, length)
    out[filled + length] = _SPACE
    live[row, SLOT], live[row, NAME_AT] = find_species(names, out, filled), filled
    live[row, POSITION], live[row, IS_MINUS], live[row, SOURCE_SIZE] = start, text[strand] == GAP, size
    return after if size >= 0 else -1, filled + length + 1


@helper
def _operate(
    text: Text, at: int, state: Table, live: Table, names: Table, out: Text
) -> tuple[int, int, bool]:
    """Applies a line's row operations. Returns a fault or FINE, the field reached, and if it is an entry.

    An entry gives every row's position, so a reader may start there, with no rows yet to change or delete.
    """
    n_live, filled = state[N_LIVE], state[FILLED]
    is_first, n_placed, is_in_order = n_live == 0, 0, True
    while text[at] != _LINE_FEED and text[at] != _AT_SIGN:
        kind = text[at]
        row, after = read_number(text, next_field(text, at + 1))
        if row < 0 or not is_blank(text[at + 1]):
            return BAD_OPERATION, at, False
        if kind in (_INSERT, _SUBSTITUTE):
            is_new = kind == _INSERT or (is_first and row == n_live)
            if row >= n_live + is_new or n_live + is_new > MAX_ROWS:
                return NO_SUCH_ROW if row >= n_live + is_new else TOO_MANY_ROWS, at, False
            if is_new:
                for moved in range(n_live, row, -1):
                    _copy_row(live, moved, live, moved - 1)
                n_live += 1
            after, filled = _set_row(text, after, live, row, names, out, filled)
            is_in_order, n_placed = is_in_order and row == n_placed, n_placed + 1
        else:
            step = 0
            if kind == _SKIP:
                step, after = read_number(text, after)
            elif kind == _SKIP_TEXT:
                step = end_of_field(text, after) - after
                step, after = step or -1, next_field(text, after + step)
            if step < 0 or kind not in (_DELETE, _SKIP, _SKIP_TEXT):
                return BAD_OPERATION, at, False
            if row >= n_live and not is_first:
                return NO_SUCH_ROW, at, False
            if row < n_live and kind == _DELETE:
                n_live -= 1
                for moved in range(row, n_live):
                    _copy_row(live, moved, live, moved + 1)
            elif row < n_live:
                live[row, POSITION] += step
                after = after if live[row, POSITION] < _MAX_POSITION else -1
            is_in_order = is_in_order and row >= n_placed
        if after < 0:
            return BAD_OPERATION, at, False
        at = after
    state[N_LIVE], state[FILLED] = n_live, filled
    return FINE, at, is_in_order and n_placed == n_live


@helper
def _copy_row(target: Table, to: int, source: Table, row: int) -> None:
    for field in range(N_ROW_FIELDS):
        target[np.uint64(to), field] = source[np.uint64(row), field]


@helper
def _end_block(state: Table, live: Table, cells: Text, out: Text, rows: Table, first_row: int) -> None:
    n_live, width = state[N_LIVE], state[N_COLUMNS]
    for row in range(n_live):
        to, n_bases = state[FILLED] + row * width, 0
        for column in range(width):
            letter = cells[np.uint64(column * n_live + row)]
            out[np.uint64(to + column)] = letter
            n_bases += letter != GAP
        live[row, LETTERS_AT] = to
        _copy_row(rows, first_row + row, live, row)
        live[row, POSITION] += n_bases
    state[FILLED] += state[N_LIVE] * state[N_COLUMNS]


@kernel
def read_columns(
    text: Text,
    at: int,
    end: int,
    state: Table,
    live: Table,
    cells: Text,
    names: Table,
    out: Text,
    rows: Table,
    blocks: Table,
) -> tuple[int, int, int, int]:
    """Reads `text[at:end]` until it ends or a table is full. `out` must have room for it and for `cells`.

    Returns a fault or FINE, the blocks that ended, where to go on or the faulty field, and its letters.
    """
    n_rows = n_blocks = 0
    while at < end:
        at = next_field(text, at + len(BYTE_ORDER_MARK) * starts_with(text, at, BYTE_ORDER_MARK))
        is_header = starts_with(text, at, _HEADER) and is_blank(text[at + len(_HEADER)])
        is_column = text[at] != _LINE_FEED and text[at] != _HASH_SIGN
        to, count, after = state[N_LIVE] * state[N_COLUMNS], 0, at
        if is_column:
            fault, count, after = _read_letters(text, at, cells, to)
            if fault:
                return fault, n_blocks, after, 0
        has_operations = text[after] == _SEMICOLON and is_blank(text[after + 1])
        if to and (is_header or has_operations or to >= BLOCK_CELLS):
            is_full = n_blocks == len(blocks) or n_rows + state[N_LIVE] > len(rows)
            if is_full or state[FILLED] + to + end - at + PADDING > len(out):
                break
            _end_block(state, live, cells, out, rows, n_rows)
            blocks[n_blocks, FIRST_ROW], blocks[n_blocks, END_ROW] = n_rows, n_rows + state[N_LIVE]
            blocks[n_blocks, WIDTH], blocks[n_blocks, TEXT_AT] = state[N_COLUMNS], state[BLOCK_AT]
            blocks[n_blocks, LINE] = state[BLOCK_LINE]
            n_rows, n_blocks = n_rows + state[N_LIVE], n_blocks + 1
            state[N_COLUMNS], state[BLOCK_AT], state[BLOCK_LINE] = 0, -1, state[NEXT_LINE]
            _copy(cells, 0, cells, to, count)
        if is_header:
            state[N_LIVE] = 0
        elif has_operations:
            fault, after, is_entry = _operate(text, next_field(text, after + 1), state, live, names, out)
            if fault:
                return fault, n_blocks, after, 0
            state[BLOCK_AT], state[BLOCK_LINE] = state[OFFSET] + at if is_entry else -1, state[NEXT_LINE]
        if is_column:
            if text[after] != _LINE_FEED and text[after] != _AT_SIGN:
                return STRAY_TEXT, n_blocks, after, 0
            if count != state[N_LIVE]:
                return LETTER_COUNT, n_blocks, at, count
            state[N_COLUMNS] += 1
        at = (after if text[after] == _LINE_FEED else end_of_line(text, after)) + 1
        state[NEXT_LINE] += 1
    return FINE, n_blocks, at, 0


@kernel
def locate_blocks(text: Text, names: Table, rows: Table, blocks: Table, oddities: Table) -> None:
    """Sets each block's position from its reference row. One before its chromosome's start gets -1."""
    for block in range(len(blocks)):
        row = blocks[block, table.REFERENCE_ROW]
        width, is_minus = blocks[block, WIDTH], rows[row, IS_MINUS] > 0
        blocks[block, table.N_BASES] = width - table.count_letter(text, rows[row, LETTERS_AT], width, GAP)
        blocks[block, table.OTHER_GAP], blocks[block, table.SOURCE_SIZE] = GAP, rows[row, SOURCE_SIZE]
        table.place_block(text, names, rows, blocks, block, rows[row, POSITION], is_minus, oddities)
