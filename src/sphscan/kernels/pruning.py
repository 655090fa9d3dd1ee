"""The recursion of Dhar and Minin, as a stack machine that takes `BATCH` columns through a node at once."""

import math
from typing import Any

from sphscan.arrays import Codes, Floats
from sphscan.kernels import machine as op
from sphscan.kernels import node_steps as steps
from sphscan.kernels.jit import helper, kernel
from sphscan.kernels.machine import Machine, Workspace, climb_ladder, meet_sibling, outside, take_batch
from sphscan.kernels.node_steps import Pointer
from sphscan.kernels.simd import BATCH, DOUBLES, add_lanes, address, advance, load


@kernel
def prune(machine: Machine, work: Workspace, codes: Codes, start: int, stop: int, out: Floats) -> None:
    """Runs columns `start:stop` of `codes[tip, column]` into the same columns of `out[coefficient, column]`.

    Row 0 gets the log-likelihood, and the others the coefficients divided by the likelihood. A column of
    probability zero gets -inf and zeros.
    """
    _, n_coefficients, width = machine.tables.shape
    size = n_coefficients * width
    shape = (n_coefficients, width, address(machine.quotients))
    stack, exponents = address(work.stack), address(work.exponents)
    spare = advance(stack, (len(work.stack) - 1) * BATCH * size)
    in_slot, entries = work.has_data[3], address(work.offsets)

    for batch in range(start, stop, BATCH):
        n_columns = min(BATCH, stop - batch)
        take_batch(advance(address(codes), batch), codes.shape[1], n_columns, machine, work)
        for step in range(len(machine.program)):
            instruction = advance(address(machine.program), op.N_FIELDS * step)
            operation, slot, path = instruction[op.OPERATION], instruction[op.SLOT], machine.paths[step]
            partials = advance(stack, slot * BATCH * size)
            live = advance(address(machine.live), step * n_coefficients)
            if operation == op.RESCALE:
                steps.rescale(partials, exponents, in_slot[slot], shape)
            elif operation == op.EXTEND and path == steps.GENERAL:
                series = advance(
                    address(machine.series), machine.table_starts[instruction[op.NODE]] * size * width
                )
                beyond = outside(instruction, work)
                for counted in range(2):
                    columns = in_slot[slot] & (beyond if counted else ~beyond)
                    if columns:
                        steps.extend(partials, series, columns, shape, live, counted == 1, spare)
            elif operation == op.EXTEND:
                series, columns = climb_ladder(instruction, size * width, machine, work)
                # With a constant for the path, each call compiles to a loop of its own.
                if path == steps.SECOND_ORDER:
                    steps.extend_three(partials, series, entries, columns, steps.SECOND_ORDER)
                elif path == steps.WITH_ANOTHER:
                    steps.extend_three(partials, series, entries, columns, steps.WITH_ANOTHER)
                elif path == steps.PAIR:
                    steps.extend_pair(partials, series, entries, columns, live)
                elif path == steps.BOTH:
                    steps.extend_three(partials, series, entries, columns, steps.BOTH)
                elif path == steps.FIRST:
                    steps.extend_three(partials, series, entries, columns, steps.FIRST)
                else:
                    steps.extend_three(partials, series, entries, columns, steps.ALIKE)
            else:
                others, offsets, columns = meet_sibling(instruction, size, machine, work)
                if operation == op.LOAD_TABLE and size == 3 * DOUBLES:
                    steps.copy_entries(partials, others, offsets, n_columns, 3 * DOUBLES)
                elif operation == op.LOAD_TABLE and size == 4 * DOUBLES:
                    steps.copy_entries(partials, others, offsets, n_columns, 4 * DOUBLES)
                elif operation == op.LOAD_TABLE:
                    steps.copy_entries(partials, others, offsets, n_columns, size)
                elif path == steps.GENERAL:
                    steps.join(partials, others, offsets, columns, shape, live)
                elif path == steps.PAIR:
                    steps.join_pair(partials, others, offsets, columns, live)
                elif path == steps.SECOND_ORDER:
                    steps.join_three(partials, others, offsets, columns, steps.SECOND_ORDER)
                elif path == steps.WITH_ANOTHER:
                    steps.join_three(partials, others, offsets, columns, steps.WITH_ANOTHER)
                else:
                    steps.join_three(partials, others, offsets, columns, path)
        _sum_at_root(stack, exponents, n_columns, machine, advance(address(out), batch), out.shape[1])


@helper
def _sum_at_root(
    stack: Pointer, exponents: Pointer, n_columns: int, machine: Any, out: Pointer, stride: int
) -> None:
    _, n_coefficients, width = machine.tables.shape
    for coefficient in range(n_coefficients):
        totals = advance(out, coefficient * stride)
        for state in range(0, width, DOUBLES):
            root = load(address(machine.root_frequencies), state)
            for column in range(n_columns):
                total = add_lanes(root * load(stack, (column * n_coefficients + coefficient) * width + state))
                totals[column] = totals[column] + total if state else total
        for column in range(n_columns if coefficient else 0):
            totals[column] = totals[column] / out[column] if out[column] > 0 else 0.0
    for column in range(n_columns):
        out[column] = math.log(out[column]) + exponents[column] * math.log(2.0)
