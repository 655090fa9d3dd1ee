"""The recursion with a model of each column's own, and with a column's whole partial in one vector.

A partial has four quarters, of four states each: the coefficients of 1, s and s^2 of one summary, and the
linear one of another. A step up a ladder or into a sibling is a product of two such polynomials. Its eight
terms fill two vectors: the other factor times the partial's first quarter, and then all the rest.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Codes, Floats
from sphscan.kernels import machine as op
from sphscan.kernels.byte_vectors import lowest_bit
from sphscan.kernels.jit import helper, kernel
from sphscan.kernels.machine import Machine, Workspace, climb_ladder, meet_sibling, take_batch
from sphscan.kernels.node_steps import Pointer
from sphscan.kernels.simd import (
    BATCH,
    address,
    advance,
    fma,
    load,
    load_sixteen,
    shuffler,
    splat,
    split_power,
    store,
    widen,
)

PARTIAL_SIZE = 16
_LADDER_SIZE = 4 * PARTIAL_SIZE


def _quarters(*sources: int | None, state: int | None = None) -> Any:
    """Fills each quarter from a given one, or from one of its states. None gives zeros."""
    states = range(4) if state is None else [state] * 4
    return shuffler([None if each is None else 4 * each + lane for each in sources for lane in states])


_first, _rest, _meets_rest = _quarters(0, 0, 0, 0), _quarters(1, 1, 2, 3), _quarters(1, 0, 0, 0)
_in_place, _moved_to_square = _quarters(None, 1, 2, 3), _quarters(None, None, 0, None)
_first_a, _first_c, _first_g, _first_t = (_quarters(0, 0, 0, 0, state=state) for state in range(4))
_rest_a, _rest_c, _rest_g, _rest_t = (_quarters(1, 1, 2, 3, state=state) for state in range(4))
_swap_neighbours, _swap_pairs = (shuffler([lane ^ step for lane in range(PARTIAL_SIZE)]) for step in (1, 2))


@kernel
def prune_in_contexts(
    machine: Machine, work: Workspace, codes: Codes, contexts: NDArray[np.uint8], out: Floats
) -> None:
    """`out[5, column]` gets the coefficients at the root, and the power of two that was taken out of them.

    The machine's `series` and `tables` have a first axis for the context, and so do its root frequencies,
    which are repeated in each quarter. A ladder's entry is `[lower state, coefficient, upper state]`.
    `contexts` is padded to whole batches.
    """
    stack, exponents, entries = address(work.stack), address(work.exponents), address(work.offsets)
    n_contexts = len(machine.tables)
    for batch in range(0, codes.shape[1], BATCH):
        n_columns = min(BATCH, codes.shape[1] - batch)
        take_batch(advance(address(codes), batch), codes.shape[1], n_columns, machine, work)
        own = widen(load(address(contexts), batch))
        to_ladders = own * splat(np.int32(machine.series.size // n_contexts))
        to_clades = own * splat(np.int32(machine.tables.size // n_contexts))
        for step in range(len(machine.program)):
            instruction = advance(address(machine.program), op.N_FIELDS * step)
            operation, slot = instruction[op.OPERATION], instruction[op.SLOT]
            partials = advance(stack, slot * BATCH * PARTIAL_SIZE)
            if operation == op.RESCALE:
                _rescale(partials, exponents, work.has_data[3, slot])
            elif operation == op.EXTEND:
                series, columns = climb_ladder(instruction, _LADDER_SIZE, machine, work)
                store(entries, 0, load(entries, 0) + to_ladders)
                _extend(partials, series, entries, columns)
            else:
                others, offsets, columns = meet_sibling(instruction, PARTIAL_SIZE, machine, work)
                if operation != op.JOIN_SLOT:
                    store(entries, 0, load(entries, 0) + to_clades)
                if operation == op.LOAD_TABLE:
                    for column in range(n_columns):
                        store(partials, PARTIAL_SIZE * column, load_sixteen(others, offsets[column]))
                else:
                    _join(partials, others, offsets, columns)
        for column in range(n_columns):
            at = PARTIAL_SIZE * column
            root = load_sixteen(address(machine.root_frequencies), PARTIAL_SIZE * contexts[batch + column])
            store(stack, at, _over_states(root * load_sixteen(stack, at)))
            for coefficient in range(4):
                out[coefficient, batch + column] = stack[at + 4 * coefficient]
            out[4, batch + column] = exponents[at]


@helper
def _product(of_first: Any, of_rest: Any) -> Any:
    return of_first + _in_place(of_rest) + _moved_to_square(of_rest)


@helper
def _extend(partials: Pointer, series: Pointer, offsets: Pointer, columns: int) -> None:
    while columns:
        column = lowest_bit(columns)
        columns &= columns - 1
        lower, rows = load_sixteen(partials, PARTIAL_SIZE * column), advance(series, offsets[column])
        a, c = load_sixteen(rows, 0), load_sixteen(rows, PARTIAL_SIZE)
        g, t = load_sixteen(rows, 2 * PARTIAL_SIZE), load_sixteen(rows, 3 * PARTIAL_SIZE)
        of_first = fma(c, _first_c(lower), a * _first_a(lower))
        of_first = fma(t, _first_t(lower), fma(g, _first_g(lower), of_first))
        of_rest = fma(_meets_rest(c), _rest_c(lower), _meets_rest(a) * _rest_a(lower))
        of_rest = fma(_meets_rest(t), _rest_t(lower), fma(_meets_rest(g), _rest_g(lower), of_rest))
        store(partials, PARTIAL_SIZE * column, _product(of_first, of_rest))


@helper
def _join(partials: Pointer, others: Pointer, offsets: Pointer, columns: int) -> None:
    while columns:
        column = lowest_bit(columns)
        columns &= columns - 1
        left, right = load_sixteen(partials, PARTIAL_SIZE * column), load_sixteen(others, offsets[column])
        store(
            partials, PARTIAL_SIZE * column, _product(right * _first(left), _meets_rest(right) * _rest(left))
        )


@helper
def _over_states(partial: Any) -> Any:
    """Each quarter's sum, in all its lanes."""
    pairs = partial + _swap_neighbours(partial)
    return pairs + _swap_pairs(pairs)


@helper
def _rescale(partials: Pointer, exponents: Pointer, columns: int) -> None:
    while columns:
        at = PARTIAL_SIZE * lowest_bit(columns)
        columns &= columns - 1
        partial = load_sixteen(partials, at)
        factor, exponent = split_power(_first(_over_states(partial)))
        store(partials, at, partial * factor)
        store(exponents, at, load_sixteen(exponents, at) + exponent)
