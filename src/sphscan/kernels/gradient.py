"""The log-likelihood and its derivative by each transition matrix: one pass up a binary tree, and one down.

A node's message is a vector over the states at the top of its branch. On the way up it becomes the likelihood
of the data below; on the way down it is replaced by that of all other data, times the column's weight over
the column's likelihood. A branch is skipped in columns that have no data below it, since the rows of a
transition matrix add up to 1 whatever the parameters.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from sphscan.arrays import Codes, Floats, Integers
from sphscan.kernels.byte_vectors import lowest_bit
from sphscan.kernels.jit import helper, kernel
from sphscan.kernels.node_steps import Pointer, load_matrix, times
from sphscan.kernels.simd import (
    BATCH,
    address,
    advance,
    bits_below,
    bits_of,
    fma,
    from_bits,
    load,
    splat,
    store,
)
from sphscan.phylo.alphabet import MISSING

# The fields of a node. A tip has -1 for its children and an ancestor -1 for its row of codes.
LEFT, RIGHT, ROW, RESCALED = range(4)
# A branch's matrices: P and dP/dt, both transposed, and P.
_UP, _SLOPE, _DOWN = 0, 16, 32
_SLOT = 4 * BATCH
_LOG_2 = math.log(2)


class Chain(NamedTuple):
    """A model as arrays for the kernel. The root's branch has the identity matrix."""

    nodes: Integers  # [node, field], in post-order
    matrices: Floats  # [category, node, 3, state, state]; categories are equally likely
    frequencies: Floats  # [state]


class Scratch(NamedTuple):
    messages: Floats  # [category, node, column, state]
    factors: Floats  # [category, node, column]: the factor by which a node was rescaled
    scores: Floats  # [node, column]: the derivative by the branch's length
    has_data: Integers  # [node]: a bit per column
    likelihoods: Floats  # [category]: the rescaled likelihood of one column
    logs: Floats  # [category, column]: the log of what rescaling took out
    spare: Floats  # [column, state]


@helper
def _total(vector: Any, spare: Pointer) -> float:
    store(spare, 0, vector)
    return (spare[0] + spare[1]) + (spare[2] + spare[3])


@helper
def _next(columns: int) -> tuple[int, int]:
    """The first of a set of columns, and the rest."""
    return lowest_bit(columns), columns & (columns - 1)


@helper
def _pass_up(chain: Any, codes: Pointer, category: int, work: Any) -> None:
    nodes, spare = chain.nodes, address(work.spare)
    first = category * len(nodes)
    messages = advance(address(work.messages), first * _SLOT)
    logs = advance(address(work.logs), category * BATCH)
    for column in range(BATCH):
        logs[column] = 0.0
    for node in range(len(nodes)):
        matrices = advance(address(chain.matrices), 48 * (first + node))
        own, columns = advance(messages, node * _SLOT), work.has_data[node]
        if nodes[node, ROW] >= 0:
            row = advance(codes, nodes[node, ROW] * BATCH)
            while columns:
                column, columns = _next(columns)
                store(own, 4 * column, load(matrices, _UP + 4 * row[column]))
            continue
        for side in (LEFT, RIGHT):
            empty = columns & ~work.has_data[nodes[node, side]]
            child = advance(messages, nodes[node, side] * _SLOT)
            while empty:
                column, empty = _next(empty)
                store(child, 4 * column, splat(1.0))
        left = advance(messages, nodes[node, LEFT] * _SLOT)
        right = advance(messages, nodes[node, RIGHT] * _SLOT)
        factors, rescaled = advance(address(work.factors), (first + node) * BATCH), nodes[node, RESCALED]
        todo = columns
        while todo:
            column, todo = _next(todo)
            below = load(left, 4 * column) * load(right, 4 * column)
            if rescaled:
                biased_exponent = bits_of(_total(below, advance(spare, 4 * column))) >> 52
                factors[column] = from_bits((2046 - biased_exponent) << 52)
                logs[column] += (biased_exponent - 1023) * _LOG_2
                below = below * splat(factors[column])
            store(spare, 4 * column, below)
        # In a loop of its own, the product reads single lanes from memory, which is faster than shuffling.
        up = load_matrix(matrices, _UP)
        while columns:
            column, columns = _next(columns)
            store(own, 4 * column, times(up, advance(spare, 4 * column)))


@helper
def _turn_at_root(chain: Any, weights: Pointer, work: Any) -> float:
    """Returns the batch's log-likelihood, and sets the root's messages for the downward pass."""
    n_categories, n_nodes = len(chain.matrices), len(chain.nodes)
    frequencies, spare = load(address(chain.frequencies), 0), address(work.spare)
    roots = advance(address(work.messages), (n_nodes - 1) * _SLOT)
    scaled, logs = address(work.likelihoods), address(work.logs)
    log_likelihood = 0.0
    columns = work.has_data[n_nodes - 1]
    while columns:
        column, columns = _next(columns)
        highest, total = -math.inf, 0.0
        for category in range(n_categories):
            at = category * BATCH + column
            scaled[category] = _total(
                frequencies * load(roots, category * n_nodes * _SLOT + 4 * column), spare
            )
            logs[at] += math.log(scaled[category])
            highest = max(highest, logs[at])
        for at in range(column, n_categories * BATCH, BATCH):
            logs[at] = math.exp(logs[at] - highest)
            total += logs[at]
        log_likelihood += weights[column] * (highest + math.log(total / n_categories))
        for category in range(n_categories):
            posterior = logs[category * BATCH + column] / total
            scale = weights[column] * posterior / scaled[category] if posterior > 1e-30 else 0.0
            store(roots, category * n_nodes * _SLOT + 4 * column, frequencies * splat(scale))
    return log_likelihood


@helper
def _pass_down(chain: Any, codes: Pointer, category: int, work: Any, derivatives: Pointer) -> None:
    nodes, spare = chain.nodes, address(work.spare)
    first = category * len(nodes)
    messages = advance(address(work.messages), first * _SLOT)
    for node in range(len(nodes) - 1, -1, -1):
        matrices = advance(address(chain.matrices), 48 * (first + node))
        own, columns = advance(messages, node * _SLOT), work.has_data[node]
        scores = advance(address(work.scores), node * BATCH)
        sums = advance(derivatives, 16 * (first + node))
        if nodes[node, ROW] >= 0:
            row = advance(codes, nodes[node, ROW] * BATCH)
            while columns:
                column, columns = _next(columns)
                outside, at = load(own, 4 * column), 4 * row[column]
                store(sums, at, load(sums, at) + outside)
                scores[column] += _total(outside * load(matrices, _SLOPE + at), spare)
            continue
        left = advance(messages, nodes[node, LEFT] * _SLOT)
        right = advance(messages, nodes[node, RIGHT] * _SLOT)
        factors, rescaled = advance(address(work.factors), (first + node) * BATCH), nodes[node, RESCALED]
        down, todo = load_matrix(matrices, _DOWN), columns
        while todo:
            column, todo = _next(todo)
            at = 4 * column
            from_left, from_right = load(left, at), load(right, at)
            below, inward = from_left * from_right, times(down, advance(own, at))
            if rescaled:
                below, inward = below * splat(factors[column]), inward * splat(factors[column])
            store(spare, at, below)
            store(left, at, inward * from_right)
            store(right, at, inward * from_left)
        slope = load_matrix(matrices, _SLOPE)
        to_a, to_c, to_g, to_t = load_matrix(sums, 0)
        while columns:
            column, columns = _next(columns)
            outside, lower = load(own, 4 * column), advance(spare, 4 * column)
            to_a, to_c = fma(outside, splat(lower[0]), to_a), fma(outside, splat(lower[1]), to_c)
            to_g, to_t = fma(outside, splat(lower[2]), to_g), fma(outside, splat(lower[3]), to_t)
            scores[column] += _total(outside * times(slope, lower), lower)
        store(sums, 0, to_a)
        store(sums, 4, to_c)
        store(sums, 8, to_g)
        store(sums, 12, to_t)


@kernel
def accumulate_derivatives(
    chain: Chain, codes: Codes, weights: Floats, work: Scratch, derivatives: Floats, information: Floats
) -> float:
    """Returns the log-likelihood of `codes[batch, tip, column]`, weighted by `weights[batch, column]`.

    Adds to `derivatives[category, node, lower state, upper state]`, and to `information[node]` the sum over
    columns of the squared derivative by the branch's length. `work.scores` must be 0, and is left so.
    """
    nodes = chain.nodes
    log_likelihood = 0.0
    for batch in range(len(codes)):
        cells = advance(address(codes), batch * codes.shape[1] * BATCH)
        for node in range(len(nodes)):
            if nodes[node, ROW] >= 0:
                work.has_data[node] = bits_below(
                    load(cells, nodes[node, ROW] * BATCH), splat(np.uint8(MISSING))
                )
            else:
                work.has_data[node] = work.has_data[nodes[node, LEFT]] | work.has_data[nodes[node, RIGHT]]
        for category in range(len(chain.matrices)):
            _pass_up(chain, cells, category, work)
        log_likelihood += _turn_at_root(chain, advance(address(weights), batch * BATCH), work)
        for category in range(len(chain.matrices)):
            _pass_down(chain, cells, category, work, address(derivatives))
        # Scores carry their column's weight, so their squares carry it once too often.
        spare = address(work.spare)
        for column in range(BATCH):
            spare[4 + column] = 1 / weights[batch, column]
        for node in range(len(nodes)):
            scores, squares = advance(address(work.scores), node * BATCH), splat(0.0)
            for column in range(0, BATCH, 4):
                squares = fma(load(scores, column) * load(spare, 4 + column), load(scores, column), squares)
                store(scores, column, splat(0.0))
            information[node] += _total(squares, spare)
    return log_likelihood
