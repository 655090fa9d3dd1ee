"""Maps runs of bases between the genomes of a HAL file, and unpacks their letters.

A run has consecutive positions of a genome in consecutive columns. Arrays of the file are read through a
cache of their chunks. A kernel that needs a row which is not there returns the row's number, and goes on from
its `cursor` when it is called again. Otherwise it returns DONE, FULL, or a flaw of the file.
"""

import numpy as np

from sphscan.kernels.blocks import GAP, POLICIES, merged_letter
from sphscan.kernels.byte_vectors import load_word
from sphscan.kernels.jit import helper, kernel
from sphscan.kernels.names import Table, Text

# POSITION is the run's lowest, COLUMN is that position's, and STEP is -1 on the other strand. The rows are
# those of the segments that hold POSITION, or earlier ones.
POSITION, LENGTH, COLUMN, STEP, TOP_ROW, BOTTOM_ROW, N_RUN_FIELDS = range(7)
# A piece is a run within the segment ROW, after BEFORE of its SIZE bases. LINK and FLAG are the segment's.
ROW, BEFORE, SIZE, LINK, FLAG, N_PIECE_FIELDS = range(STEP + 1, STEP + 7)

# Offsets in a row. All rows start with their position. The children's links follow each other.
BOTTOM_ROW_AT, PARALOGUE_AT, PARENT_AT, TOP_ROW_BYTES = 8, 16, 24, 33
TOP_ROW_AT, CHILDREN_AT = 16, 24
# A link is an index and then a flag.
INDEX_BYTES, LINK_BYTES = 8, 9
MAX_POSITION = 1 << 48

# What the kernels know of an array. For DNA, a row is a base.
FIRST_KEY, ROWS_PER_CHUNK, ROW_BYTES, N_ROWS = range(4)
# A chunk's entry in the cache's index. STORED_AT counts all bytes that were ever put into the cache.
KEY, STORED_AT = range(2)
N_ENTRIES, CACHE_BYTES = 1 << 15, 1 << 26
# A last entry has, as its STORED_AT, the lowest one that is not yet overwritten.
OLDEST = N_ENTRIES

# The cursor: the input's row, its bases or copies that are done, the output's rows, and a search's state.
AT, N_DONE, N_OUT, _LOW, _HIGH, _STRIDE, N_CURSOR_FIELDS = range(7)
_COPY = _LOW
DONE, FULL, NO_SUCH_ROW, OUT_OF_ORDER, UNEQUAL_LINK, NO_SUCH_BASE = range(-1, -7, -1)
# Where a ring's own segment stands among its copies. These orders are hal2maf's.
OWN_FIRST, OWN_LAST, OWN_LEFT_OUT = range(3)

_FIRST, _LAST, _CONSENSUS = map(POLICIES.index, ("first", "last", "consensus"))
# The letters of the codes, and then of their complements. A code that stands for none has 0.
_LETTERS = np.frombuffer(b"acgtn\0\0\0ACGTN\0\0\0tgcan\0\0\0TGCAN\0\0\0", np.uint8)
_VOTE = np.array([b"ACGT".find(byte & 0xDF) % 5 for byte in range(256)], np.uint8)


@helper
def _chunk_at(index: Table, array: Table, chunk: int) -> int:
    """A chunk's offset in the cache, or -1."""
    key = array[FIRST_KEY] + chunk
    entry = np.uint64(key & N_ENTRIES - 1)
    if index[entry, KEY] != key or index[entry, STORED_AT] < index[OLDEST, STORED_AT]:
        return -1
    return index[entry, STORED_AT] & CACHE_BYTES - 1


@helper
def _chunk_of(array: Table, row: int) -> int:
    """Unsigned division is the quicker."""
    return int(np.int64(np.uint64(row) // np.uint64(array[ROWS_PER_CHUNK])))


@helper
def _row_at(index: Table, array: Table, row: int) -> int:
    """A row's offset in the cache, or -1."""
    chunk = _chunk_of(array, row)
    at = _chunk_at(index, array, chunk)
    return at if at < 0 else at + (row - chunk * array[ROWS_PER_CHUNK]) * array[ROW_BYTES]


@kernel
def find_missing_chunks(
    index: Table, array: Table, runs: Table, field: int, first: int, chunks: Table
) -> tuple[int, int]:
    """Lists the uncached chunks to which a field of the runs leads, from the run `first` on.

    Returns their number, and the run at which `chunks` became full. A chunk may be listed twice.
    """
    count = low = high = 0
    for run in range(first, len(runs)):
        row = runs[run, field]
        if not low <= row < high and 0 <= row < array[N_ROWS]:
            chunk = _chunk_of(array, row)
            low, high = chunk * array[ROWS_PER_CHUNK], (chunk + 1) * array[ROWS_PER_CHUNK]
            if _chunk_at(index, array, chunk) < 0:
                if count == len(chunks):
                    return count, run
                chunks[count] = chunk
                count += 1
    return count, len(runs)


@kernel
def cut_runs(
    cache: Text,
    index: Table,
    array: Table,
    cursor: Table,
    runs: Table,
    pieces: Table,
    field: int,
    link_at: int,
) -> int:
    """Cuts the runs at the ends of the array's segments, and gives each piece the link at `link_at`.

    The search for a run's first segment gallops from the row in its `field`, or from the last one found.
    """
    run, done, count = cursor[AT], cursor[N_DONE], cursor[N_OUT]
    low, high, stride = cursor[_LOW], cursor[_HIGH], cursor[_STRIDE]
    status, last, last_start = DONE, array[N_ROWS] - 1, MAX_POSITION
    while run < len(runs):
        position = runs[run, POSITION] + done
        if not stride:
            if not done and (runs[run, field] > low or position < last_start):
                low = runs[run, field]
            high, stride = last, 1
        if not 0 <= low < last:
            return NO_SUCH_ROW
        probe = min(low + stride, (low + high + 1) >> 1)
        at, probe_at = _row_at(index, array, low), _row_at(index, array, probe)
        if probe_at < 0 or (at < 0 and probe == low + 1):
            status = probe if probe_at < 0 else low
            break
        end = load_word(cache, probe_at)
        if end <= position:
            if probe == high:
                return OUT_OF_ORDER
            low, stride = probe, 2 * (probe - low)
            continue
        if probe > low + 1:
            high = probe
            continue
        start = last_start = load_word(cache, at)
        if not 0 <= start <= position or end > MAX_POSITION:
            return OUT_OF_ORDER
        if count == len(pieces):
            return FULL
        piece, length = pieces[count], min(runs[run, LENGTH] - done, end - position)
        piece[POSITION], piece[LENGTH], piece[STEP], piece[ROW] = position, length, runs[run, STEP], low
        piece[COLUMN] = runs[run, COLUMN] + runs[run, STEP] * done
        piece[BEFORE], piece[SIZE] = position - start, end - start
        piece[LINK], piece[FLAG] = load_word(cache, at + link_at), cache[at + link_at + INDEX_BYTES] != 0
        count, done, stride = count + 1, done + length, 0
        if done == runs[run, LENGTH]:
            run, done = run + 1, 0
        else:
            low += 1
    cursor[AT], cursor[N_DONE], cursor[N_OUT] = run, done, count
    cursor[_LOW], cursor[_HIGH], cursor[_STRIDE] = low, high, stride
    return status


@helper
def _append(
    runs: Table, count: int, piece: Table, start: int, is_reversed: bool, top: int, bottom: int
) -> int:
    """Adds a piece as it lies in the segment at `start`, or extends the last run. Returns the runs' count."""
    length, column, step = piece[LENGTH], piece[COLUMN], piece[STEP]
    position = start + piece[BEFORE]
    if is_reversed:
        position = start + piece[SIZE] - piece[BEFORE] - length
        column, step = column + step * (length - 1), -step
    if count and runs[count - 1, STEP] == step:
        last = runs[count - 1]
        if last[COLUMN] + step * (position - last[POSITION]) == column:
            if position == last[POSITION] + last[LENGTH]:
                last[LENGTH] += length
                return count
            if position + length == last[POSITION]:
                count, length = count - 1, length + last[LENGTH]
    new = runs[count]
    new[POSITION], new[LENGTH], new[COLUMN], new[STEP] = position, length, column, step
    new[TOP_ROW], new[BOTTOM_ROW] = top, bottom
    return count + 1


@helper
def _has_size(start: int, end: int, size: int) -> bool:
    return 0 <= start <= MAX_POSITION and end == start + size


@kernel
def map_to_parent(cache: Text, index: Table, array: Table, cursor: Table, pieces: Table, runs: Table) -> int:
    """Follows the links of pieces of top segments into the parent's bottom segments, `array`."""
    count = cursor[N_OUT]
    for number in range(cursor[AT], len(pieces)):
        piece, row = pieces[number], pieces[number, LINK]
        if row == -1:
            continue
        if not 0 <= row < array[N_ROWS] - 1:
            return NO_SUCH_ROW
        at, next_at = _row_at(index, array, row), _row_at(index, array, row + 1)
        if at < 0 or next_at < 0:
            cursor[AT], cursor[N_OUT] = number, count
            return row + (at >= 0)
        start = load_word(cache, at)
        if not _has_size(start, load_word(cache, next_at), piece[SIZE]):
            return UNEQUAL_LINK
        if count == len(runs):
            return FULL
        count = _append(runs, count, piece, start, piece[FLAG] != 0, load_word(cache, at + TOP_ROW_AT), row)
    cursor[N_OUT] = count
    return DONE


@kernel
def map_to_copies(
    cache: Text, index: Table, array: Table, cursor: Table, pieces: Table, runs: Table, order: int
) -> int:
    """Gives each piece a run for every segment in its ring of paralogues, among the top segments `array`.

    The pieces are of the parent's bottom segments or, with OWN_LEFT_OUT, of `array` itself.
    """
    count, n_seen, row = cursor[N_OUT], cursor[N_DONE], cursor[_COPY]
    is_own_array = order == OWN_LEFT_OUT
    for number in range(cursor[AT], len(pieces)):
        piece = pieces[number]
        own, parent = (piece[ROW], piece[LINK]) if is_own_array else (piece[LINK], piece[ROW])
        row = row if n_seen else own
        while own != -1:
            if not 0 <= row < array[N_ROWS] - 1:
                return NO_SUCH_ROW
            at, next_at = _row_at(index, array, row), _row_at(index, array, row + 1)
            if at < 0 or next_at < 0:
                cursor[AT], cursor[N_OUT], cursor[N_DONE], cursor[_COPY] = number, count, n_seen, row
                return row + (at >= 0)
            start, flag = load_word(cache, at), cache[at + PARENT_AT + INDEX_BYTES] != 0
            if (
                not _has_size(start, load_word(cache, next_at), piece[SIZE])
                or load_word(cache, at + PARENT_AT) != parent
                or (row == own and flag != piece[FLAG])
            ):
                return UNEQUAL_LINK
            following = load_word(cache, at + PARALOGUE_AT)
            following = own if following == -1 else following
            is_last = (row == own and n_seen > 0) or (following == own and (order != OWN_LAST or row == own))
            if row != own or order == OWN_FIRST or (order == OWN_LAST and is_last):
                if count == len(runs):
                    return FULL
                is_reversed = flag != (is_own_array and piece[FLAG] != 0)
                bottom = load_word(cache, at + BOTTOM_ROW_AT)
                count = _append(runs, count, piece, start, is_reversed, row, bottom)
            if is_last:
                break
            row, n_seen = following, n_seen + 1
        n_seen = 0
    cursor[N_OUT] = count
    return DONE


@kernel
def unpack_runs(
    cache: Text,
    index: Table,
    array: Table,
    cursor: Table,
    runs: Table,
    letters: Text,
    policy: int,
    has_copies: Text,
    votes: Table,
) -> int:
    """Writes the runs' bases into one genome's row of `letters`, which comes filled with gaps.

    Where runs share a column, `policy` decides and `has_copies` is set. For the consensus, `votes` then
    counts the column's A, C, G, T and N.
    """
    done = cursor[N_DONE]
    for number in range(cursor[AT], len(runs)):
        run = runs[number]
        if run[POSITION] + run[LENGTH] > array[N_ROWS]:
            return NO_SUCH_ROW
        step, strand = run[STEP], 16 * (run[STEP] < 0)
        while done < run[LENGTH]:
            position = run[POSITION] + done
            chunk = _chunk_of(array, position)
            at, first = _chunk_at(index, array, chunk), position - chunk * array[ROWS_PER_CHUNK]
            if at < 0:
                cursor[AT], cursor[N_DONE] = number, done
                return position
            count = min(run[LENGTH] - done, array[ROWS_PER_CHUNK] - first)
            column = np.uint64(run[COLUMN] + step * done)
            for half in range(2 * at + first, 2 * at + first + count):
                code = cache[np.uint64(half >> 1)] >> 4 * (~half & 1) & 15
                letter, held = _LETTERS[np.uint64(strand + code)], letters[column]
                if not letter:
                    return NO_SUCH_BASE
                if held != GAP:
                    if policy == _CONSENSUS:
                        votes[column, _VOTE[letter]] += 1
                        votes[column, _VOTE[held]] += not has_copies[column]
                    if policy != _LAST:
                        letter = held if policy == _FIRST else merged_letter(held, letter)
                    has_copies[column] = 1
                letters[column] = letter
                column += np.uint64(step)
            done += count
        done = 0
    return DONE
