"""Posterior means on single branches: one pass up the tree and one down, with a column in each lane.

The tree is that of `gaps`. Each branch's posterior is normalised by itself, so the partial
likelihoods can be rescaled freely.
"""

from typing import Any, NamedTuple

import numpy as np

from sphscan.arrays import Codes, Floats, Integers
from sphscan.kernels.jit import helper, kernel
from sphscan.kernels.node_steps import Pointer
from sphscan.kernels.simd import DOUBLES, address, advance, at_least, fma, load, splat, store, where
from sphscan.phylo.alphabet import MISSING

# A node's partial likelihoods: of the data below it, of the same at its branch's top, and of all other data.
_BELOW, _MESSAGE, _INWARD, SCRATCH_PER_NODE = range(0, 16 * DOUBLES, 4 * DOUBLES)
# The floor on a state's relative likelihood, so that a polytomy of identical tips cannot rule a state out.
_FLOOR = 1e-100


class Tallies(NamedTuple):
    """A model with one rate category, and the statistics ("tallies") to compute on each branch."""

    pairs: Integers  # [ancestor, 2]
    transitions: Floats  # [node, upper state, lower state]
    root_frequencies: Floats
    bounds: Integers  # [node + 1]: a branch has the tallies from its bound up to the next
    matrices: Floats  # [tally, upper state, lower state]: E(H, lower state | upper state)
    rows: Integers  # [tally]: the row of the output that it is added to


@helper
def _load(partials: Pointer) -> Any:
    return (
        load(partials, 0),
        load(partials, DOUBLES),
        load(partials, 2 * DOUBLES),
        load(partials, 3 * DOUBLES),
    )


@helper
def _store(target: Pointer, partials: Any) -> None:
    for state in range(4):
        store(target, state * DOUBLES, partials[state])


@helper
def _product(one: Any, other: Any) -> Any:
    return one[0] * other[0], one[1] * other[1], one[2] * other[2], one[3] * other[3]


@helper
def _sum(partials: Any) -> Any:
    return (partials[0] + partials[1]) + (partials[2] + partials[3])


@helper
def _over(partials: Any, total: Any) -> Any:
    factor = splat(1.0) / total
    return _product(partials, (factor, factor, factor, factor))


@helper
def _weighted(weights: Pointer, step: int, partials: Any) -> Any:
    low = fma(splat(weights[step]), partials[1], splat(weights[0]) * partials[0])
    return low + fma(splat(weights[3 * step]), partials[3], splat(weights[2 * step]) * partials[2])


@helper
def _times(matrix: Pointer, row_step: int, step: int, partials: Any) -> Any:
    """A matrix times the partials. Steps of 4 and 1 go up a branch, and steps of 1 and 4 go down."""
    return (
        _weighted(matrix, step, partials),
        _weighted(advance(matrix, row_step), step, partials),
        _weighted(advance(matrix, 2 * row_step), step, partials),
        _weighted(advance(matrix, 3 * row_step), step, partials),
    )


@helper
def _pass_up(tallies: Any, codes: Any, first: int, scratch: Pointer, has_data: Pointer) -> None:
    pairs, floor, one = tallies.pairs, splat(_FLOOR), splat(1.0)
    n_leaves = len(pairs) + 1
    for node in range(2 * n_leaves - 1):
        own = advance(scratch, node * SCRATCH_PER_NODE)
        if node < n_leaves:
            letters = 0  # Five groups of a bit for each lane: one for each code.
            for lane in range(DOUBLES):
                code = codes[node, first + lane] if node < len(codes) else MISSING
                letters |= 1 << int(np.int64(code)) * DOUBLES + lane
            missing = letters >> MISSING * DOUBLES
            has_data[node] = missing ^ (1 << DOUBLES) - 1
            for state in range(4):
                store(
                    own,
                    _BELOW + state * DOUBLES,
                    where(letters >> state * DOUBLES | missing, one, splat(0.0)),
                )
        else:
            left, right = pairs[node - n_leaves, 0], pairs[node - n_leaves, 1]
            has_data[node] = has_data[left] | has_data[right]
            if has_data[node]:
                both = _product(
                    _load(advance(scratch, left * SCRATCH_PER_NODE + _MESSAGE)),
                    _load(advance(scratch, right * SCRATCH_PER_NODE + _MESSAGE)),
                )
                a, c, g, t = _over(both, _sum(both))
                _store(own, (at_least(a, floor), at_least(c, floor), at_least(g, floor), at_least(t, floor)))
        if has_data[node]:
            transition = advance(address(tallies.transitions), 16 * node)
            _store(advance(own, _MESSAGE), _times(transition, 4, 1, _load(own)))
        else:
            _store(advance(own, _MESSAGE), (one, one, one, one))


@kernel
def add_branch_means(
    tallies: Tallies, codes: Codes, weights: Floats, scratch: Floats, has_data: Integers, out: Floats
) -> None:
    """Adds each tally's posterior mean, times `weights[column]`, to `out[row, column]`.

    A tally counts only where its branch has data on both sides. `codes[tip, column]` has whole vectors of
    columns; `scratch` has `SCRATCH_PER_NODE` places for each node, and `has_data[2, node]` two.
    """
    pairs, partials, frequencies = tallies.pairs, address(scratch), tallies.root_frequencies
    n_leaves, root, n_columns = len(pairs) + 1, 2 * len(pairs), codes.shape[1]
    below, beyond = address(has_data), advance(address(has_data), root + 1)
    for first in range(0, n_columns, DOUBLES):
        _pass_up(tallies, codes, first, partials, below)
        for state in range(4):
            store(partials, root * SCRATCH_PER_NODE + _INWARD + state * DOUBLES, splat(frequencies[state]))
        beyond[root], weight = 0, load(address(weights), first)
        for place in range(2 * len(pairs) - 1, -1, -1):
            pair, side = place >> 1, place & 1
            parent, node, sibling = n_leaves + pair, pairs[pair, side], pairs[pair, 1 - side]
            if not below[node]:
                continue
            own = advance(partials, node * SCRATCH_PER_NODE)
            outside = _product(
                _load(advance(partials, parent * SCRATCH_PER_NODE + _INWARD)),
                _load(advance(partials, sibling * SCRATCH_PER_NODE + _MESSAGE)),
            )
            outside = _over(outside, _sum(_product(outside, _load(advance(own, _MESSAGE)))))
            if node >= n_leaves:
                _store(
                    advance(own, _INWARD),
                    _times(advance(address(tallies.transitions), 16 * node), 1, 4, outside),
                )
            beyond[node] = beyond[parent] | below[sibling]
            counted = where(below[node] & beyond[node], weight, splat(0.0))
            for tally in range(tallies.bounds[node], tallies.bounds[node + 1]):
                joint = _times(advance(address(tallies.matrices), 16 * tally), 4, 1, _load(own))
                target = advance(address(out), tallies.rows[tally] * n_columns + first)
                store(target, 0, fma(_sum(_product(outside, joint)), counted, load(target, 0)))
