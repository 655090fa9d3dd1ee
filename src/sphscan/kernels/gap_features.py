"""Sums over the observed branches of many gap patterns at once.

The tree is binary here: `pairs[i]` are the children of node `n_leaves + i`, and the last node is the root.
Leaves beyond the tips are never observed. `words` come from `gap_patterns.find_patterns`.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Floats
from sphscan.kernels.byte_vectors import Words
from sphscan.kernels.jit import helper, kernel
from sphscan.kernels.simd import BATCH, DOUBLES, SINGLES, address, advance, fma, load, splat, store, where

N_SHAPES = 9

# Row i holds the bits of i, one to a lane.
_DOUBLE_LANES = (np.arange(1 << DOUBLES)[:, None] >> np.arange(DOUBLES) & 1).astype(np.float64)
_ALL_LANES = (1 << SINGLES) - 1
# A node's state, for a vector of patterns: the direction of `_meet` below it, then the one above.
_TO_FORK, _IN_SET, _SIDE = SINGLES, 2 * SINGLES, 3 * SINGLES
_NODE = 2 * _SIDE
SCRATCH_PER_NODE = _NODE


@kernel
def find_data(pairs: Words, words: Words, below: Words, above: Words) -> None:
    """Fills the zeroed `[batch, node]` words: which patterns have data below each node, and which above."""
    n_leaves = len(pairs) + 1
    for batch in range(len(words)):
        for tip in range(words.shape[1]):
            below[batch, tip] = words[batch, tip]
        for pair in range(len(pairs)):
            below[batch, n_leaves + pair] = below[batch, pairs[pair, 0]] | below[batch, pairs[pair, 1]]
        for pair in range(len(pairs) - 1, -1, -1):
            left, right = pairs[pair, 0], pairs[pair, 1]
            above[batch, left] = above[batch, n_leaves + pair] | below[batch, right]
            above[batch, right] = above[batch, n_leaves + pair] | below[batch, left]


@kernel
def sum_weights(observed: Words, weights: Floats, out: Floats) -> None:
    """Adds up `weights[row, node]` over each pattern's `observed[batch, node]`, into `out[row, pattern]`."""
    lanes = address(_DOUBLE_LANES)
    for row in range(len(weights)):
        for batch in range(len(observed)):
            for first in range(0, BATCH, 4 * DOUBLES):
                a = b = c = d = splat(0.0)
                for node in range(observed.shape[1]):
                    if weights[row, node] == 0:
                        continue
                    word, weight = observed[batch, node] >> first, splat(weights[row, node])
                    a = fma(load(lanes, (word & 15) * DOUBLES), weight, a)
                    b = fma(load(lanes, (word >> 4 & 15) * DOUBLES), weight, b)
                    c = fma(load(lanes, (word >> 8 & 15) * DOUBLES), weight, c)
                    d = fma(load(lanes, (word >> 12 & 15) * DOUBLES), weight, d)
                target = advance(address(out), row * out.shape[1] + batch * BATCH + first)
                store(target, 0, a)
                store(target, DOUBLES, b)
                store(target, 2 * DOUBLES, c)
                store(target, 3 * DOUBLES, d)


@helper
def _meet(state: Any, places: tuple[int, int, int], words: tuple[int, int], length: Any, inside: Any) -> None:
    """Joins two directions into one, a branch longer. `places` has the offsets of the result and both.

    A direction is the distance from its next fork to data, the length to that fork, and the part of that
    length in the set; or zeros, without data. `words` say where either has data, and where both have.
    """
    target, one, other = advance(state, places[0]), advance(state, places[1]), advance(state, places[2])
    (either, both), zero = words, splat(np.float32(0))
    distance, other_distance = load(one, 0), load(other, 0)
    to_fork, other_to_fork = load(one, _TO_FORK), load(other, _TO_FORK)
    far, other_far = distance + to_fork, other_distance + other_to_fork
    parallel = far * other_far / (far + other_far + splat(np.float32(1e-20)))
    in_set = load(one, _IN_SET) + load(other, _IN_SET)
    store(target, 0, where(both, parallel, distance + other_distance))
    store(target, _TO_FORK, where(either, where(both, zero, to_fork + other_to_fork) + splat(length), zero))
    store(target, _IN_SET, where(either, where(both, zero, in_set) + splat(inside), zero))


@helper
def _add_powers(totals: Any, weight: Any, base: Any) -> Any:
    return totals[0] + weight, fma(weight, base, totals[1]), fma(weight * base, base, totals[2])


@kernel
def sum_shapes(
    pairs: Words,
    lengths: NDArray[np.float32],
    below: Words,
    above: Words,
    scratch: NDArray[np.float32],
    out: NDArray[np.float32],
) -> None:
    """Writes the regression features of a set of branches into `out[9 k + 3 i + j, pattern]`.

    `lengths[0]` are the branches' lengths, and `lengths[1]` the same with zeros outside the set. Pruning a
    pattern's missing tips merges branches into edges. An edge has a length x, a share f inside the set, and a
    sum d of its ends' distances to data, forks combined like parallel resistors. Feature (k, i, j) adds up
    x f f^k (1 + x)^-i (1 + 2d)^-j over the edges. `scratch` has `SCRATCH_PER_NODE` zeros for each node.
    """
    n_leaves, n_nodes = len(pairs) + 1, lengths.shape[1]
    state, children, features = address(scratch), address(pairs), address(out)
    whole, inside = address(lengths), advance(address(lengths), n_nodes)
    zero, one = splat(np.float32(0)), splat(np.float32(1))
    for start in range(0, len(below) * BATCH, SINGLES):
        group = start % BATCH
        lower, upper = address(below[start // BATCH]), address(above[start // BATCH])
        for node in range(n_leaves):
            store(state, node * _NODE + _TO_FORK, where(lower[node] >> group, splat(whole[node]), zero))
            store(state, node * _NODE + _IN_SET, where(lower[node] >> group, splat(inside[node]), zero))
        for node in range(n_leaves, n_nodes):
            left, right = children[2 * (node - n_leaves)], children[2 * (node - n_leaves) + 1]
            places = node * _NODE, left * _NODE, right * _NODE
            words = lower[node] >> group, (lower[left] & lower[right]) >> group
            _meet(state, places, words, whole[node], inside[node])
        for place in range(2 * len(pairs) - 1, -1, -1):
            parent, node, sibling = n_leaves + (place >> 1), children[place], children[place ^ 1]
            # Nothing reads what lies above a clade that has no data.
            if lower[node] >> group & _ALL_LANES:
                places = node * _NODE + _SIDE, parent * _NODE + _SIDE, sibling * _NODE
                words = upper[node] >> group, (upper[parent] & lower[sibling]) >> group
                _meet(state, places, words, whole[node], inside[node])
        for first in range(0, len(out), N_SHAPES):
            plain = once = twice = (zero, zero, zero)
            for node in range(n_nodes - 1):
                observed = (lower[node] & upper[node]) >> group & _ALL_LANES
                if observed == 0 or inside[node] == 0:
                    continue
                down, up = advance(state, node * _NODE), advance(state, node * _NODE + _SIDE)
                weight = where(observed, splat(inside[node]), zero)
                # Both directions include the branch itself.
                x = load(down, _TO_FORK) + load(up, _TO_FORK) - weight
                d = load(down, 0) + load(up, 0)
                if first:
                    share = (load(down, _IN_SET) + load(up, _IN_SET) - weight) / where(observed, x, one)
                    for _ in range(first // N_SHAPES):
                        weight = weight * share
                inverse = one / ((one + x) * (one + d + d))
                short, near = inverse * (one + d + d), inverse * (one + x)
                plain = _add_powers(plain, weight, near)
                once = _add_powers(once, weight * short, near)
                twice = _add_powers(twice, weight * short * short, near)
            totals = plain + once + twice
            for shape in range(N_SHAPES):
                store(features, (first + shape) * out.shape[1] + start, totals[shape])
