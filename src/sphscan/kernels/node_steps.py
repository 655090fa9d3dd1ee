"""The steps of the pruning recursion at one node, for a batch of columns.

A column's partial at a node is a truncated polynomial whose coefficients are vectors over the states, padded
to a multiple of four. To second order its coefficients are the paper's S, V1 and (V1 + V2 + W) / 2.

`columns` is a word with a bit for each column to work on. `shape` is (coefficients, padded states,
quotients), where `quotients[k * coefficients + j]` is the monomial that gives monomial k when multiplied by
monomial j, or -1. Matrices are stored transposed: row j is what state j at the lower end contributes.
`live` says which coefficients can be other than zero; the rest are left alone.
"""

from typing import Any

from sphscan.kernels.byte_vectors import lowest_bit
from sphscan.kernels.jit import helper
from sphscan.kernels.simd import DOUBLES, add_lanes, advance, bits_of, fma, from_bits, load, splat, store

Pointer = Any
Shape = tuple[int, int, Pointer]

# The fast paths, for four states and three coefficients: those of 1, s and s^2; or of 1 and two separate
# variables, which differ, or are alike so far, or of which only the first is live. Then the first again, with
# a fourth coefficient for another variable; the six of two variables to second order; and any other case.
SECOND_ORDER, BOTH, ALIKE, FIRST, WITH_ANOTHER, PAIR, GENERAL = range(7)
# Offsets of the coefficients of a, b and ab on the path PAIR. A square lies at twice its root's, plus 4.
_A, _B, _AB, _PAIR_SIZE = 4, 8, 16, 24


@helper
def load_matrix(matrix: Pointer, offset: int) -> Any:
    return load(matrix, offset), load(matrix, offset + 4), load(matrix, offset + 8), load(matrix, offset + 12)


@helper
def times(matrix: Any, vector: Pointer) -> Any:
    total = fma(matrix[1], splat(vector[1]), matrix[0] * splat(vector[0]))
    return fma(matrix[3], splat(vector[3]), fma(matrix[2], splat(vector[2]), total))


@helper
def _size(path: int) -> int:
    return 16 if path == WITH_ANOTHER else 12


@helper
def _store_three(partial: Pointer, coefficients: Any, path: int) -> None:
    """Stores three coefficients. With a constant `path`, the compiler drops those that are not stored."""
    store(partial, 0, coefficients[0])
    store(partial, 4, coefficients[1])
    if path != FIRST:
        store(partial, 8, coefficients[1] if path == ALIKE else coefficients[2])


@helper
def extend_three(partials: Pointer, series: Pointer, offsets: Pointer, columns: int, path: int) -> None:
    """The fast path up a ladder, whose series for column c is at `offsets[c]`: equations 20 to 22."""
    while columns:
        column = lowest_bit(columns)
        columns &= columns - 1
        s, matrices = advance(partials, _size(path) * column), advance(series, offsets[column])
        v, w = advance(s, 4), advance(s, 8)
        transition, first = load_matrix(matrices, 0), load_matrix(matrices, 16)
        # Each product is added up on its own, so that none waits for another.
        new_w = times(transition, w) + times(load_matrix(matrices, 32), s)
        if path in (SECOND_ORDER, WITH_ANOTHER):
            new_w = new_w + times(first, v)
        if path == WITH_ANOTHER:
            store(s, 12, times(transition, advance(s, 12)) + times(load_matrix(matrices, 48), s))
        _store_three(s, (times(transition, s), times(transition, v) + times(first, s), new_w), path)


@helper
def join_three(partials: Pointer, others: Pointer, offsets: Pointer, columns: int, path: int) -> None:
    """The fast path of `join`."""
    while columns:
        column = lowest_bit(columns)
        columns &= columns - 1
        left, right = advance(partials, _size(path) * column), advance(others, offsets[column])
        left_s, left_v, right_s, right_v = load(left, 0), load(left, 4), load(right, 0), load(right, 4)
        new_w = fma(load(left, 8), right_s, left_s * load(right, 8))
        if path in (SECOND_ORDER, WITH_ANOTHER):
            new_w = fma(left_v, right_v, new_w)
        if path == WITH_ANOTHER:
            store(left, 12, fma(load(left, 12), right_s, left_s * load(right, 12)))
        _store_three(left, (left_s * right_s, fma(left_v, right_s, left_s * right_v), new_w), path)


@helper
def _times_at(matrices: Pointer, factor: int, partial: Pointer, source: int) -> Any:
    return times(load_matrix(matrices, DOUBLES * factor), advance(partial, source))


@helper
def extend_pair(partials: Pointer, series: Pointer, offsets: Pointer, columns: int, live: Pointer) -> None:
    """`extend` on the path PAIR. Most clades lie in one part of the tree, and cost as in `extend_three`."""
    first, last = _A if live[1] else _B, _B if live[2] else _A
    while columns:
        column = lowest_bit(columns)
        columns &= columns - 1
        s, m = advance(partials, _PAIR_SIZE * column), advance(series, offsets[column])
        if first < last:
            mixed = _times_at(m, _A, s, _B) + _times_at(m, _B, s, _A)
            store(s, _AB, _times_at(m, 0, s, _AB) + _times_at(m, _AB, s, 0) + mixed)
        for v in range(first, last + 1, DOUBLES):
            w = 2 * v + DOUBLES
            new_v = _times_at(m, 0, s, v) + _times_at(m, v, s, 0)
            store(s, w, _times_at(m, 0, s, w) + _times_at(m, w, s, 0) + _times_at(m, v, s, v))
            store(s, v, new_v)
        store(s, 0, _times_at(m, 0, s, 0))


@helper
def join_pair(partials: Pointer, others: Pointer, offsets: Pointer, columns: int, live: Pointer) -> None:
    first, last = _A if live[1] else _B, _B if live[2] else _A
    while columns:
        column = lowest_bit(columns)
        columns &= columns - 1
        left, right = advance(partials, _PAIR_SIZE * column), advance(others, offsets[column])
        left_s, right_s = load(left, 0), load(right, 0)
        if first < last:
            mixed = fma(load(left, _A), load(right, _B), load(left, _B) * load(right, _A))
            store(left, _AB, fma(load(left, _AB), right_s, fma(left_s, load(right, _AB), mixed)))
        for v in range(first, last + 1, DOUBLES):
            w, left_v, right_v = 2 * v + DOUBLES, load(left, v), load(right, v)
            store(left, w, fma(left_v, right_v, fma(load(left, w), right_s, left_s * load(right, w))))
            store(left, v, fma(left_v, right_s, left_s * right_v))
        store(left, 0, left_s * right_s)


@helper
def extend(
    partials: Pointer,
    series: Pointer,
    columns: int,
    shape: Shape,
    live: Pointer,
    counted: bool,
    spare: Pointer,
) -> None:
    """Moves up a branch: multiplies by its series, or by its transition matrix alone if not `counted`."""
    n_coefficients, width, quotients = shape
    size = n_coefficients * width
    # Downwards, so that each coefficient is overwritten only after its last use.
    for target in range(n_coefficients - 1, -1, -1):
        for source in range(target, -1 if counted else target - 1, -1):
            factor = quotients[target * n_coefficients + source]
            if factor < 0 or not live[target]:
                continue
            sources, targets = advance(partials, source * width), advance(partials, target * width)
            left = columns
            if width == DOUBLES:
                matrix = load_matrix(series, 16 * factor)
                while left:
                    at = size * lowest_bit(left)
                    left &= left - 1
                    product = times(matrix, advance(sources, at))
                    store(targets, at, product if source == target else product + load(targets, at))
            while left:
                at = size * lowest_bit(left)
                left &= left - 1
                for state in range(0, width, DOUBLES):
                    store(spare, state, load(sources, at + state))
                for state in range(0, width, DOUBLES):
                    total = splat(0.0) if source == target else load(targets, at + state)
                    for lower in range(0, width, DOUBLES):
                        row = (factor * width + lower) * width + state
                        square = (
                            load(series, row),
                            load(series, row + width),
                            load(series, row + 2 * width),
                            load(series, row + 3 * width),
                        )
                        total = total + times(square, advance(spare, lower))
                    store(targets, at + state, total)


@helper
def join(
    partials: Pointer, others: Pointer, offsets: Pointer, columns: int, shape: Shape, live: Pointer
) -> None:
    """Merges in a sibling, whose partial for column c is at `others + offsets[c]`: a polynomial product."""
    n_coefficients, width, quotients = shape
    size = n_coefficients * width
    for target in range(n_coefficients - 1, -1, -1):
        for source in range(target, -1, -1):
            factor = quotients[target * n_coefficients + source]
            for state in range(0, width if factor >= 0 and live[target] else 0, DOUBLES):
                sources = advance(partials, source * width + state)
                targets = advance(partials, target * width + state)
                factors = advance(others, factor * width + state)
                left = columns
                while left:
                    column = lowest_bit(left)
                    left &= left - 1
                    at = size * column
                    product = load(sources, at) * load(factors, offsets[column])
                    store(targets, at, product if source == target else product + load(targets, at))


@helper
def copy_entries(partials: Pointer, table: Pointer, offsets: Pointer, n_columns: int, size: int) -> None:
    for column in range(n_columns):
        entry = advance(table, offsets[column])
        for at in range(0, size, DOUBLES):
            store(partials, column * size + at, load(entry, at))


@helper
def rescale(partials: Pointer, exponents: Pointer, columns: int, shape: Shape) -> None:
    """Brings the largest likelihood near 1 by a power of two, which loses nothing."""
    n_coefficients, width, _ = shape
    while columns:
        column = lowest_bit(columns)
        columns &= columns - 1
        partial = advance(partials, n_coefficients * width * column)
        total = 0.0
        for state in range(0, width, DOUBLES):
            total += add_lanes(load(partial, state))
        biased_exponent = bits_of(total) >> 52
        exponents[column] += biased_exponent - 1023
        factor = splat(from_bits((2046 - biased_exponent) << 52))
        for at in range(0, n_coefficients * width, DOUBLES):
            store(partial, at, load(partial, at) * factor)
