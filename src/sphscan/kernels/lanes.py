"""The pruning recursion for several models at once, one per SIMD lane: four doubles or eight singles.

A partial has a row of lanes for each coefficient and each of four states, and a ladder's entry one for each
element of each coefficient's matrix. A clade's entry ends in a row of exponents, which were taken out of it.
The path `GENERAL` computes only the likelihood; the other paths of `node_steps` add two variables.
"""

import math
from typing import Any

from sphscan.arrays import Codes, Floats
from sphscan.kernels import machine as op
from sphscan.kernels.byte_vectors import lowest_bit
from sphscan.kernels.elementary import log
from sphscan.kernels.jit import helper, kernel
from sphscan.kernels.machine import Machine, Workspace, climb_ladder, meet_sibling, take_batch
from sphscan.kernels.node_steps import ALIKE, BOTH, GENERAL, Pointer
from sphscan.kernels.simd import BATCH, address, advance, count_lanes, fma, load_lanes, split_power, store

# Four vectors, one for each state.
States = Any


@helper
def _row(rows: Pointer, number: int) -> Pointer:
    return advance(rows, number * count_lanes(load_lanes(rows, 0)))


@helper
def _get(rows: Pointer, number: int) -> Any:
    return load_lanes(_row(rows, number), 0)


@helper
def _get_states(rows: Pointer, first: int) -> States:
    return _get(rows, first), _get(rows, first + 1), _get(rows, first + 2), _get(rows, first + 3)


@helper
def _put_states(rows: Pointer, first: int, states: States) -> None:
    store(_row(rows, first), 0, states[0])
    store(_row(rows, first + 1), 0, states[1])
    store(_row(rows, first + 2), 0, states[2])
    store(_row(rows, first + 3), 0, states[3])


@helper
def _all(vector: Any) -> States:
    return vector, vector, vector, vector


@helper
def _product(a: States, b: States) -> States:
    return a[0] * b[0], a[1] * b[1], a[2] * b[2], a[3] * b[3]


@helper
def _add_product(total: States, a: States, b: States) -> States:
    return (
        fma(a[0], b[0], total[0]),
        fma(a[1], b[1], total[1]),
        fma(a[2], b[2], total[2]),
        fma(a[3], b[3], total[3]),
    )


@helper
def _times(matrix: Pointer, lower: States) -> States:
    total = _product(_get_states(matrix, 0), _all(lower[0]))
    total = _add_product(total, _get_states(matrix, 4), _all(lower[1]))
    total = _add_product(total, _get_states(matrix, 8), _all(lower[2]))
    return _add_product(total, _get_states(matrix, 12), _all(lower[3]))


@helper
def _sum(a: States, b: States) -> States:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2], a[3] + b[3]


@helper
def _extend(partials: Pointer, series: Pointer, offsets: Pointer, columns: int, size: int, path: int) -> None:
    while columns:
        column = lowest_bit(columns)
        columns &= columns - 1
        partial, matrices = advance(partials, size * column), advance(series, offsets[column])
        s = _get_states(partial, 0)
        for variable in range(1, 1 if path == GENERAL else 3 if path == BOTH else 2):
            total = _sum(
                _times(_row(matrices, 16 * variable), s), _times(matrices, _get_states(partial, 4 * variable))
            )
            _put_states(partial, 4 * variable, total)
            if path == ALIKE:
                _put_states(partial, 8, total)
        _put_states(partial, 0, _times(matrices, s))


@helper
def _join(partials: Pointer, others: Pointer, offsets: Pointer, columns: int, size: int, path: int) -> None:
    while columns:
        column = lowest_bit(columns)
        columns &= columns - 1
        left, right = advance(partials, size * column), advance(others, offsets[column])
        left_s, right_s = _get_states(left, 0), _get_states(right, 0)
        _put_states(left, 0, _product(left_s, right_s))
        for variable in range(1, 1 if path == GENERAL else 3 if path == BOTH else 2):
            total = _product(left_s, _get_states(right, 4 * variable))
            total = _add_product(total, _get_states(left, 4 * variable), right_s)
            _put_states(left, 4 * variable, total)
            if path == ALIKE:
                _put_states(left, 8, total)


@helper
def _add_exponents(last_rows: Pointer, offsets: Pointer, columns: int, exponents: Pointer) -> None:
    while columns:
        column = lowest_bit(columns)
        columns &= columns - 1
        store(_row(exponents, column), 0, _get(exponents, column) + load_lanes(last_rows, offsets[column]))


@helper
def _rescale(partials: Pointer, columns: int, size: int, n_rows: int, exponents: Pointer) -> None:
    while columns:
        column = lowest_bit(columns)
        columns &= columns - 1
        partial = advance(partials, size * column)
        s = _get_states(partial, 0)
        factor, exponent = split_power((s[0] + s[1]) + (s[2] + s[3]))
        store(_row(exponents, column), 0, _get(exponents, column) + exponent)
        for first in range(0, n_rows, 4):
            _put_states(partial, first, _product(_get_states(partial, first), _all(factor)))


@kernel
def prune_lanes(machine: Machine, work: Workspace, codes: Codes, out: Floats) -> None:
    """`pruning.prune` for each lane, into `out[lane, coefficient, column]`, which may omit the last lanes."""
    _, n_rows, n_lanes = machine.tables.shape
    size, n_rows = n_rows * n_lanes, n_rows - 1
    stack, exponents = address(work.stack), address(work.exponents)
    for batch in range(0, codes.shape[1], BATCH):
        n_columns = min(BATCH, codes.shape[1] - batch)
        take_batch(advance(address(codes), batch), codes.shape[1], n_columns, machine, work)
        for step in range(len(machine.program)):
            instruction = advance(address(machine.program), op.N_FIELDS * step)
            operation, slot, path = instruction[op.OPERATION], instruction[op.SLOT], machine.paths[step]
            partials = advance(stack, slot * BATCH * size)
            if operation == op.RESCALE:
                _rescale(partials, work.has_data[3, slot], size, n_rows, exponents)
            elif operation == op.EXTEND:
                series, columns = climb_ladder(instruction, 4 * n_rows * n_lanes, machine, work)
                # With a constant for the path, each call compiles to a loop of its own.
                if path == GENERAL:
                    _extend(partials, series, address(work.offsets), columns, size, GENERAL)
                else:
                    _extend(partials, series, address(work.offsets), columns, size, path)
            else:
                others, offsets, columns = meet_sibling(instruction, size, machine, work)
                if operation != op.JOIN_SLOT:
                    _add_exponents(_row(others, n_rows), offsets, columns, exponents)
                if operation == op.LOAD_TABLE:
                    for column in range(n_columns):
                        partial, entry = advance(partials, size * column), advance(others, offsets[column])
                        for first in range(0, n_rows, 4):
                            _put_states(partial, first, _get_states(entry, first))
                elif path == GENERAL:
                    _join(partials, others, offsets, columns, size, GENERAL)
                else:
                    _join(partials, others, offsets, columns, size, path)
        _sum_at_root(machine, work, n_columns, out, batch)


@helper
def _sum_at_root(machine: Any, work: Any, n_columns: int, out: Any, batch: int) -> None:
    root, sums = _get_states(address(machine.root_frequencies), 0), work.stack[-1]
    for column in range(n_columns):
        for coefficient in range(out.shape[1]):
            parts = _product(root, _get_states(address(work.stack[0, column]), 4 * coefficient))
            store(address(sums[column, coefficient]), 0, (parts[0] + parts[1]) + (parts[2] + parts[3]))
    for lane in range(len(out)):
        logs = out[lane, 0, batch:]
        for column in range(n_columns):
            logs[column] = sums[column, 0, lane]
        for coefficient in range(1, out.shape[1]):
            means = out[lane, coefficient, batch:]
            for column in range(n_columns):
                means[column] = sums[column, coefficient, lane] / logs[column] if logs[column] > 0 else 0.0
        for column in range(n_columns):
            total = logs[column]
            logs[column] = log(total, total - 1) if total > 0 else -math.inf
        for column in range(n_columns):
            logs[column] += work.exponents[column, lane] * math.log(2.0)
