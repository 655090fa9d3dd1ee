"""Gap patterns as bits, and sums over the observed branches of many patterns at once.

`words[batch, tip]` has a bit for each of `BATCH` columns. The tree is binary here: `pairs[i]` are the
children of node `n_leaves + i`, and the last node is the root. Leaves beyond the tips are never observed.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Codes, Floats
from sphscan.kernels.byte_vectors import Words, extract, first_bits, lowest_bit
from sphscan.kernels.jit import helper, kernel
from sphscan.kernels.simd import (
    BATCH,
    DOUBLES,
    SINGLES,
    address,
    advance,
    at_least,
    at_most,
    bits_below,
    fma,
    load,
    load_batch,
    splat,
    store,
    where,
    widen,
)
from sphscan.phylo.alphabet import MISSING

_MIXER = np.uint64(0x9E3779B97F4A7C15)

N_SHAPES = 9

# Row i holds the bits of i, one to a lane.
_DOUBLE_LANES = (np.arange(1 << DOUBLES)[:, None] >> np.arange(DOUBLES) & 1).astype(np.float64)
_ALL_LANES = (1 << SINGLES) - 1
# A node's state, for a vector of patterns: the direction of `_meet` below it, then the one above.
_TO_FORK, _IN_SET, _SIDE = SINGLES, 2 * SINGLES, 3 * SINGLES
_NODE = 2 * _SIDE
SCRATCH_PER_NODE = _NODE


class Scratch(NamedTuple):
    """Working arrays of `find_patterns`. A pattern's key has a bit for each tip, in parts of 32 bits."""

    present: Words  # [tip], for a batch
    last_batch: NDArray[np.uint8]  # [tip, column]
    batch_keys: NDArray[np.int32]  # [part, column]
    keys: NDArray[np.int32]  # [pattern, part]
    places: NDArray[np.int32]  # A hash table of the patterns' numbers, plus 1.


def make_scratch(n_tips: int, n_columns: int) -> Scratch:
    n_parts = -(-n_tips // 32)
    return Scratch(
        np.zeros(n_tips, np.int64),
        np.full((n_tips, BATCH), MISSING, np.uint8),
        np.zeros((n_parts, BATCH), np.int32),
        np.empty((n_columns, n_parts), np.int32),
        np.zeros(1 << (n_columns * 3 // 2).bit_length(), np.int32),
    )


@helper
def _read_batch(letters: Any, stride: int, scratch: Any) -> int:
    """Sets each tip's word and each column's key. Returns the columns that differ from the one before."""
    present, n_tips, changes = scratch.present, len(scratch.last_batch), 0
    missing, base = splat(np.uint8(MISSING)), splat(np.uint8(MISSING - 1))
    for part in range(len(scratch.batch_keys)):
        key = splat(np.int32(0))
        for first in range(32 * part, min(32 * part + 32, n_tips), 8):
            byte = splat(np.uint8(0))
            for tip in range(first, min(first + 8, n_tips)):
                codes = load_batch(letters, tip * stride)
                word = bits_below(codes, missing)
                changes |= word ^ (word << 1 | present[tip] >> (BATCH - 1) & 1)
                present[tip] = word
                byte = byte + byte + (at_least(at_most(codes, missing), base) - base)
            key = key * splat(np.int32(256)) + widen(byte)
        store(address(scratch.batch_keys), part * BATCH, key)
    return changes


@helper
def _number_of(column: int, n_known: int, scratch: Any) -> int:
    """The number of a column's pattern among the known patterns, or the next number if it is new."""
    key = advance(address(scratch.batch_keys), column)
    keys, places = address(scratch.keys), address(scratch.places)
    n_parts, last, mixed = len(scratch.batch_keys), len(scratch.places) - 1, np.uint64(0)
    for part in range(n_parts):
        keys[n_known * n_parts + part] = key[part * BATCH]
        mixed = (mixed ^ mixed >> np.uint64(32) ^ np.uint64(np.uint32(key[part * BATCH]))) * _MIXER
    place = np.int64(mixed >> np.uint64(33)) & last
    while places[place]:
        number, differences = places[place] - 1, 0
        for part in range(n_parts):
            differences |= keys[number * n_parts + part] ^ key[part * BATCH]
        if not differences:
            return number
        place = (place + 1) & last
    places[place] = n_known + 1
    return n_known


@kernel
def find_patterns(codes: Codes, scratch: Scratch, words: Words, pattern_of_column: Words) -> int:
    """Puts the distinct patterns in the zeroed `words`, which has a spare row, and returns their number."""
    n_tips, n_columns = codes.shape
    n_patterns = latest = 0
    for batch in range(0, n_columns, BATCH):
        width, letters, stride = min(BATCH, n_columns - batch), advance(address(codes), batch), n_columns
        if width < BATCH:
            for tip in range(n_tips):
                for column in range(width):
                    scratch.last_batch[tip, column] = letters[tip * stride + column]
            letters, stride = address(scratch.last_batch), BATCH
        changes = (_read_batch(letters, stride, scratch) | int(batch == 0)) & first_bits(width)
        place = n_patterns % BATCH
        these, following = words[n_patterns // BATCH], words[n_patterns // BATCH + 1]
        new_columns, left = 0, changes
        while left:
            column = lowest_bit(left)
            left &= left - 1
            pattern_of_column[batch + column] = number = _number_of(column, n_patterns, scratch)
            new_columns |= int(number == n_patterns) << column
            n_patterns += number == n_patterns
        for column in range(width):
            latest = pattern_of_column[batch + column] if changes >> column & 1 else latest
            pattern_of_column[batch + column] = latest
        for tip in range(n_tips if new_columns else 0):
            picked = extract(scratch.present[tip], new_columns)
            these[tip] |= picked << place
            following[tip] = np.uint64(picked) >> np.uint64(1) >> np.uint64(BATCH - 1 - place)
    return n_patterns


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
