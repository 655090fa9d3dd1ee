"""What the pruning kernels share: the tree as a program, and the lookup of columns in its tables."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Codes, Integers
from sphscan.kernels.byte_vectors import lowest_bit
from sphscan.kernels.jit import helper
from sphscan.kernels.node_steps import Pointer
from sphscan.kernels.simd import (
    BATCH,
    address,
    advance,
    aligned_zeros,
    at_most,
    bits_below,
    load,
    load_batch,
    splat,
    store,
    widen,
)

LOAD_TABLE, JOIN_TABLE, JOIN_SLOT, EXTEND, RESCALE = range(5)
# An instruction's fields. NODE has the tips from FIRST_TIP up to END_TIP, and joins OWNER. EXTEND goes up a
# ladder: the branches from BOTTOM's to NODE's, with the tips beside them. Its table skips BOTTOM's own tips.
# Off the fast paths, a ladder has one branch.
OPERATION, SLOT, NODE, OWNER, BOTTOM, FIRST_TIP, FIRST_SKIPPED, END_SKIPPED, END_TIP, N_FIELDS = range(10)


class Machine(NamedTuple):
    """A model compiled for pruning. `node_steps` gives the layout of partials, and `lanes` that for SIMD."""

    program: Integers  # [instruction, field]
    live: NDArray[np.uint8]  # [instruction, coefficient]: whether it can be other than zero afterwards
    paths: Integers  # [instruction]: which code path of `node_steps` runs it
    # A table has an entry for each pattern of its tips' codes, the first tip varying slowest. If
    # `observed_only`, the same follows for columns with no data outside the clade or above the ladder; and
    # then, for a ladder with tips, both again for columns with none below it.
    series: NDArray[Any]  # [ladder's entry, coefficient, lower state, upper state]
    tables: NDArray[Any]  # [clade's entry, coefficient, state]
    table_starts: Integers  # [node]: where its clade starts in `tables`, or its ladder in `series`
    quotients: Integers  # [coefficient, coefficient]
    root_frequencies: NDArray[Any]  # [state]
    n_codes: int  # The last is "missing".
    observed_only: bool  # Count only on branches with data on both sides.


class Workspace(NamedTuple):
    stack: NDArray[Any]  # [slot, column, coefficient, state], and a spare slot
    codes: Codes  # [tip, column]
    offsets: NDArray[np.int32]  # [2, column]: into a table, and into a slot
    exponents: NDArray[Any]  # [column, lane]: the power of two that has been taken out
    # Words with a bit per column, set where there is data: at a tip, before it, from it on, in a slot.
    has_data: Integers  # [4, tips + 1]


def make_workspace(machine: Machine, n_tips: int, n_lanes: int = 1) -> Workspace:
    entry = machine.tables.shape[1:]
    return Workspace(
        aligned_zeros((int(machine.program[:, SLOT].max()) + 2, BATCH, *entry), machine.tables.dtype.type),
        np.zeros((n_tips, BATCH), np.uint8),
        np.outer([0, math.prod(entry)], np.arange(BATCH)).astype(np.int32),
        np.zeros((BATCH, n_lanes), machine.tables.dtype),
        np.zeros((4, n_tips + 1), np.int64),
    )


@helper
def take_batch(source: Pointer, stride: int, n_columns: int, machine: Any, work: Any) -> None:
    """Copies a batch's codes side by side, notes where there is data, and clears the exponents."""
    for place in range(work.exponents.size):
        address(work.exponents)[place] = 0
    n_tips = len(work.codes)
    codes, at_tip = address(work.codes), address(work.has_data)
    before, after = advance(at_tip, n_tips + 1), advance(at_tip, 2 * (n_tips + 1))
    missing = splat(np.uint8(machine.n_codes - 1))
    assumed = 0 if machine.observed_only else -1
    in_batch = -1 if n_columns == BATCH else (1 << n_columns) - 1
    before[0] = after[n_tips] = assumed
    for tip in range(n_tips):
        row = advance(source, tip * stride)
        if n_columns < BATCH:
            for column in range(n_columns):
                codes[tip * BATCH + column] = row[column]
            row = advance(codes, tip * BATCH)
        letters = at_most(load_batch(row, 0), missing)
        store(codes, tip * BATCH, letters)
        at_tip[tip] = (bits_below(letters, missing) | assumed) & in_batch
        before[tip + 1] = before[tip] | at_tip[tip]
    for tip in range(n_tips - 1, -1, -1):
        after[tip] = after[tip + 1] | at_tip[tip]


@helper
def _look_up(instruction: Pointer, size: int, machine: Any, work: Any) -> tuple[int, int]:
    """Finds each column's table entry. Returns the columns with data at its tips, and the size of a case."""
    codes, at_tip = address(work.codes), address(work.has_data)
    pattern, inside, n_patterns = splat(np.int32(0)), 0, 1
    for side in (FIRST_TIP, END_SKIPPED):
        for tip in range(instruction[side], instruction[side + 1]):
            pattern = pattern * splat(np.int32(machine.n_codes)) + widen(load(codes, tip * BATCH))
            inside |= at_tip[tip]
            n_patterns *= machine.n_codes
    store(address(work.offsets), 0, pattern * splat(np.int32(size)))
    return inside, n_patterns * size


@helper
def _move_on(offsets: Pointer, columns: int, distance: int) -> None:
    while columns:
        offsets[lowest_bit(columns)] += distance
        columns &= columns - 1


@helper
def outside(instruction: Pointer, work: Any) -> int:
    """The columns with data outside the clade of the instruction's node."""
    return work.has_data[1, instruction[FIRST_TIP]] | work.has_data[2, instruction[END_TIP]]


@helper
def climb_ladder(instruction: Pointer, size: int, machine: Any, work: Any) -> tuple[Pointer, int]:
    """The ladder's table, with entries of that size, and the columns to extend. Sets their `offsets[0]`."""
    below, offsets = work.has_data[3, instruction[SLOT]], address(work.offsets)
    beside, case = _look_up(instruction, size, machine, work)
    work.has_data[3, instruction[SLOT]] = columns = below | beside
    _move_on(offsets, columns & ~outside(instruction, work), case)
    _move_on(offsets, columns & ~below, 2 * case)
    return advance(address(machine.series), machine.table_starts[instruction[NODE]] * size), columns


@helper
def meet_sibling(instruction: Pointer, size: int, machine: Any, work: Any) -> tuple[Pointer, Pointer, int]:
    """The sibling's partials for a load or join, each column's offset in them, and the columns with data."""
    slot, offsets = instruction[SLOT], address(work.offsets)
    if instruction[OPERATION] == JOIN_SLOT:
        partials = advance(address(work.stack), (slot + 1) * BATCH * size)
        offsets, columns = advance(offsets, BATCH), work.has_data[3, slot + 1]
    else:
        partials = advance(address(machine.tables), machine.table_starts[instruction[NODE]] * size)
        columns, case = _look_up(instruction, size, machine, work)
        _move_on(offsets, columns & ~outside(instruction, work), case)
    work.has_data[3, slot] = columns | (0 if instruction[OPERATION] == LOAD_TABLE else work.has_data[3, slot])
    return partials, offsets, columns
