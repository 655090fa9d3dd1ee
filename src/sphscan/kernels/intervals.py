"""Counts species, lists windows, and sums the terms of sites over intervals."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Codes, Floats, Integers
from sphscan.kernels.byte_vectors import count_bits
from sphscan.kernels.jit import helper, kernel
from sphscan.kernels.simd import (
    BATCH,
    DOUBLES,
    address,
    advance,
    at_most,
    bits_below,
    load,
    load_batch,
    splat,
    stack_doubles,
    store,
    widen,
)
from sphscan.phylo.alphabet import MISSING

# The number of rows that a byte can count.
BYTE_ROWS = 255
ROW_GROUP = 2 * DOUBLES


@helper
def _observed_bits(letters: Any, width: int) -> int:
    """A bit for each of up to `BATCH` codes, set where the code is a base."""
    if width == BATCH:
        return bits_below(load(letters, 0), splat(np.uint8(MISSING)))
    word = 0
    for column in range(width):
        word |= int(letters[column] < MISSING) << column
    return word


@kernel
def count_species(codes: Codes, n_counted: int, by_column: NDArray[np.int32], by_row: Integers) -> None:
    """Counts the bases in each column, and in each row. A row counts only those of the first `n_counted`
    columns that have two bases or more."""
    n_rows, n_columns = codes.shape
    missing = splat(np.uint8(MISSING))
    for start in range(0, n_columns, BATCH):
        width = min(BATCH, n_columns - start)
        counts, letters = advance(address(by_column), start), advance(address(codes), start)
        for first in range(0, n_rows if width == BATCH else 0, BYTE_ROWS):
            total = splat(np.uint8(0))
            for row in range(first, min(first + BYTE_ROWS, n_rows)):
                total = total + at_most(
                    missing - at_most(load_batch(letters, row * n_columns), missing), splat(np.uint8(1))
                )
            store(counts, 0, load(counts, 0) + widen(total))
        for row in range(0 if width == BATCH else n_rows):
            for column in range(width):
                counts[column] += letters[row * n_columns + column] < MISSING
        counted = 0
        for column in range(min(width, n_counted - start)):
            counted |= int(counts[column] >= 2) << column
        for row in range(n_rows if counted else 0):
            by_row[row] += count_bits(_observed_bits(advance(letters, row * n_columns), width) & counted)


@kernel
def copy_runs(codes: Codes, runs: Integers, out: NDArray[np.uint8]) -> None:
    """Copies the columns of `codes` in each [start, stop) of `runs` into `out`."""
    for row in range(len(codes)):
        source = advance(address(codes), row * codes.shape[1])
        target = advance(address(out), row * out.shape[1])
        for run in range(len(runs)):
            start, stop = runs[run, 0], runs[run, 1]
            while stop - start >= BATCH:
                store(target, 0, load(source, start))
                target, start = advance(target, BATCH), start + BATCH
            for column in range(stop - start):
                target[column] = source[start + column]
            target = advance(target, stop - start)


@kernel
def list_windows(keys: Integers, position_mask: int, width: int, step: int, out: Integers) -> int:
    """Lists the windows that hold any of the ascending `keys`. `out` gets each start's key, first site and
    end site. Returns the number of windows, and fills only as many as `out` has room for."""
    n_windows = site = end = 0
    start = -width
    while site < len(keys):
        if start <= keys[site] - width:
            position = keys[site] & position_mask
            start = keys[site] - position + (max(position - width + 1, 0) + step - 1) // step * step
        if start > keys[site]:
            site += 1
            continue
        while end < len(keys) and keys[end] < start + width:
            end += 1
        if n_windows < out.shape[1]:
            out[0, n_windows], out[1, n_windows], out[2, n_windows] = start, site, end
        n_windows += 1
        start += step
    return n_windows


@kernel
def add_intervals(terms: Floats, offset: int, firsts: Integers, ends: Integers, sums: Floats) -> None:
    """Adds the sum of `terms[term, site - offset]` over each interval's sites to `sums[term, interval]`.

    Sites are added one by one, in order, so that a sum is the same however its sites are batched.
    """
    n_terms, n_sites = terms.shape
    low, high = 0, len(firsts)
    while low < high and ends[low] <= offset:
        low += 1
    while low < high and firsts[high - 1] >= offset + n_sites:
        high -= 1
    for a in range(0, n_terms, 4):
        # Four sums at once hide the latency of addition; at the end, the last term stands in for the rest.
        b, c, d = min(a + 1, n_terms - 1), min(a + 2, n_terms - 1), min(a + 3, n_terms - 1)
        values = address(terms)
        for interval in range(low, high):
            sum_a, sum_b = sums[a, interval], sums[b, interval]
            sum_c, sum_d = sums[c, interval], sums[d, interval]
            for site in range(max(firsts[interval] - offset, 0), min(ends[interval] - offset, n_sites)):
                sum_a += values[a * n_sites + site]
                sum_b += values[b * n_sites + site]
                sum_c += values[c * n_sites + site]
                sum_d += values[d * n_sites + site]
            sums[a, interval], sums[b, interval] = sum_a, sum_b
            sums[c, interval], sums[d, interval] = sum_c, sum_d


@kernel
def add_rows(table: Floats, rows: Integers, spans: Integers, sums: Floats) -> None:
    """Sets `sums[term, interval]`, for sites whose terms are in `table[rows[site]]`.

    `spans[interval]` has its first site, its end, and where in a row its terms begin. A row ends in
    `ROW_GROUP` spare entries.
    """
    group = stack_doubles(ROW_GROUP)
    for interval in range(len(spans)):
        for term in range(0, len(sums), ROW_GROUP):
            values, a, b = advance(address(table), spans[interval, 2] + term), splat(0.0), splat(0.0)
            for site in range(np.uint64(spans[interval, 0]), np.uint64(spans[interval, 1])):
                row = advance(values, rows[site] * table.shape[1])
                a, b = a + load(row, 0), b + load(row, DOUBLES)
            store(group, 0, a)
            store(group, DOUBLES, b)
            for lane in range(min(ROW_GROUP, len(sums) - term)):
                sums[np.uint64(term + lane), np.uint64(interval)] = group[lane]


@kernel
def add_sixteens(terms: Floats, out: Floats) -> None:
    """`out[term, group]` gets the sum of each 16 consecutive sites, added in pairs as NumPy adds them."""
    for term in range(len(out)):
        for group in range(out.shape[1]):
            x = terms[term, 16 * group : 16 * group + 16]
            low = ((x[0] + x[8]) + (x[1] + x[9])) + ((x[2] + x[10]) + (x[3] + x[11]))
            out[term, group] = low + (((x[4] + x[12]) + (x[5] + x[13])) + ((x[6] + x[14]) + (x[7] + x[15])))
