"""Fitch's parsimony on bit vectors: where does a branch's base differ from what the other species imply?

The tree is that of `gaps`. A set of bases is four vectors, one for each base, with a bit for each
column. Missing data is the full set.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba.core import types
from numpy.typing import NDArray

from sphscan.arrays import Floats, Integers
from sphscan.kernels.byte_vectors import MASK_WIDTH, Words, extract, first_bits
from sphscan.kernels.jit import helper, intrinsic, kernel
from sphscan.kernels.names import Text
from sphscan.kernels.node_steps import Pointer
from sphscan.kernels.simd import (
    LANE_BYTES,
    SINGLES,
    address,
    advance,
    aligned_zeros,
    bits_below,
    load,
    load_batch,
    load_lanes,
    splat,
    store,
    where,
)

# The planes of bits. A branch is TESTED where its lower end is one base, and the other species imply one
# base or, if it is AMBIGUOUS, two. The branches on both sides of the root are one, so only one is COUNTED.
ALIGNED, TESTED, DIFFERS, AMBIGUOUS, COUNTED, N_PLANES = range(6)

# A distance's level is its exponent and two more bits of the float, counted from 2^-12.
N_LEVELS, _LEVEL_SHIFT, _FIRST_LEVEL = 64, 21, 127 - 12 << 2
_FAR = np.float32(1e9)
# Columns share a distance in groups of four, one to a lane. Only a species that fills a group is near.
GROUP_BITS = 2
_GROUP_STARTS = sum(1 << (lane << GROUP_BITS) for lane in range(SINGLES))

# This many words go through the tree at a time, as one vector.
_WORDS = LANE_BYTES // 8
# A node's vectors: the sets below and beyond it, and the columns that have a species, or several, there.
_BELOW, _BEYOND = 0, 4 * _WORDS
_SOME_BELOW, _SEVERAL_BELOW, _SOME_BEYOND, _SEVERAL_BEYOND, _IS_TWIN, _NODE = range(
    8 * _WORDS, 14 * _WORDS, _WORDS
)
# A node's distances from the top of its branch: down, and then up.
_UP, _NODE_DISTANCES = _WORDS * SINGLES, 2 * _WORDS * SINGLES


class Comparison(NamedTuple):
    """The results for some columns, and scratch space."""

    planes: Words  # [node, plane, word]
    levels: Text  # [node, group]: of the distance between the data on a tested branch's two sides.
    words: Words
    distances: NDArray[np.float32]


def make_comparison(n_nodes: int, n_columns: int) -> Comparison:
    n_words = -(-n_columns // (_WORDS * MASK_WIDTH)) * _WORDS
    return Comparison(
        np.empty((n_nodes, N_PLANES, n_words), np.int64),
        np.empty((n_nodes, n_words * SINGLES), np.uint8),
        aligned_zeros((n_nodes, _NODE)).view(np.int64),
        aligned_zeros((n_nodes, _NODE_DISTANCES), np.float32),
    )


def level_distances() -> Floats:
    """The distance in the middle of each level."""
    bits = (np.arange(N_LEVELS, dtype=np.int32) + _FIRST_LEVEL << _LEVEL_SHIFT) + (1 << _LEVEL_SHIFT - 1)
    return bits.view(np.float32).astype(float)


@intrinsic
def _store_levels(_: Any, levels: Any, offset: Any, distances: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        wide, narrow = (ir.VectorType(ir.IntType(bits), SINGLES) for bits in (32, 8))
        steps = builder.lshr(builder.bitcast(args[2], wide), wide([_LEVEL_SHIFT] * SINGLES))
        steps = builder.sub(steps, wide([_FIRST_LEVEL] * SINGLES))
        for comparison, limit in ((">", wide([0] * SINGLES)), ("<", wide([N_LEVELS - 1] * SINGLES))):
            steps = builder.select(builder.icmp_signed(comparison, steps, limit), steps, limit)
        target = builder.bitcast(builder.gep(args[0], [args[1]]), narrow.as_pointer())
        builder.store(builder.trunc(steps, narrow), target, align=1)

    return types.void(levels, types.int64, distances), generate


@helper
def _load_set(words: Pointer, at: int) -> Any:
    return (
        load_lanes(words, at),
        load_lanes(words, at + _WORDS),
        load_lanes(words, at + 2 * _WORDS),
        load_lanes(words, at + 3 * _WORDS),
    )


@helper
def _overlap(one: Any, other: Any) -> Any:
    return one[0] & other[0] | one[1] & other[1] | one[2] & other[2] | one[3] & other[3]


@helper
def _join(one: Any, other: Any, joined: Pointer) -> None:
    """Fitch's rule: the two sets' intersection, or their union if that is empty."""
    disjoint = ~_overlap(one, other)
    for base in range(4):
        store(joined, base * _WORDS, one[base] & other[base] | disjoint & (one[base] | other[base]))


@helper
def _has_several(bases: Any) -> Any:
    a, c, g, t = bases
    return a & c | g & t | (a | c) & (g | t)


@helper
def _in_parallel(one: Any, other: Any) -> Any:
    return one * other / (one + other)


@helper
def _read_tips(n_leaves: int, lengths: Any, codes: Text, first: int, end: int, out: Any) -> None:
    for tip in range(n_leaves):
        own, row = address(out.words[tip]), address(codes[min(tip, len(codes) - 1)])
        for word in range(_WORDS):
            at, seen = first + word * MASK_WIDTH, 0
            if at < end and tip < len(codes):
                letters = load_batch(row, at)
                for base in range(4):
                    own[base * _WORDS + word] = bits_below(letters, splat(np.uint8(base + 1))) & ~seen
                    seen |= own[base * _WORDS + word]
                seen &= first_bits(end - at)
            for base in range(4):
                own[base * _WORDS + word] |= ~seen
            own[_SOME_BELOW + word], own[_SEVERAL_BELOW + word] = seen, 0
            pairs_seen = seen & seen >> 1
            is_near = extract(pairs_seen & pairs_seen >> 2, _GROUP_STARTS)
            store(
                address(out.distances[tip]), word * SINGLES, where(is_near, splat(lengths[tip]), splat(_FAR))
            )


@helper
def _pass_up(pairs: Integers, lengths: Any, out: Any) -> None:
    for pair in range(len(pairs)):
        node, first, second = len(pairs) + 1 + pair, pairs[pair, 0], pairs[pair, 1]
        own, left, right = address(out.words[node]), address(out.words[first]), address(out.words[second])
        _join(_load_set(left, _BELOW), _load_set(right, _BELOW), own)
        has_left, has_right = load_lanes(left, _SOME_BELOW), load_lanes(right, _SOME_BELOW)
        several = load_lanes(left, _SEVERAL_BELOW) | load_lanes(right, _SEVERAL_BELOW)
        store(own, _SOME_BELOW, has_left | has_right)
        store(own, _SEVERAL_BELOW, several | has_left & has_right)
        for at in range(0, _UP, SINGLES):
            one, other = load(address(out.distances[first]), at), load(address(out.distances[second]), at)
            store(address(out.distances[node]), at, splat(lengths[node]) + _in_parallel(one, other))


@helper
def _look_beyond(own: Pointer, above: Pointer, beside: Pointer, is_second: int) -> None:
    """Fills in what lies beyond a node, from its parent and its sibling."""
    _join(_load_set(above, _BEYOND), _load_set(beside, _BELOW), advance(own, _BEYOND))
    has_above, has_beside = load_lanes(above, _SOME_BEYOND), load_lanes(beside, _SOME_BELOW)
    is_clade, is_beside_clade = load_lanes(own, _SEVERAL_BELOW), load_lanes(beside, _SEVERAL_BELOW)
    store(own, _SOME_BEYOND, has_above | has_beside)
    store(own, _SEVERAL_BEYOND, load_lanes(above, _SEVERAL_BEYOND) | is_beside_clade | has_above & has_beside)
    # Of the two branches at the top of the data, a species' is counted before a clade's, and else the first.
    yields = is_clade | ~is_beside_clade if is_second else is_clade & ~is_beside_clade
    store(own, _IS_TWIN, has_beside & ~has_above & yields | ~has_beside & load_lanes(above, _IS_TWIN))


@helper
def _pass_down(pairs: Integers, lengths: Any, word: int, out: Any) -> None:
    n_leaves, root = len(pairs) + 1, 2 * len(pairs)
    out.words[root, _BEYOND:_SOME_BELOW], out.words[root, _SOME_BEYOND:] = -1, 0
    out.distances[root, _UP:] = _FAR
    for place in range(2 * len(pairs) - 1, -1, -1):
        pair, side = place >> 1, place & 1
        parent, node, sibling = n_leaves + pair, pairs[pair, side], pairs[pair, 1 - side]
        own = address(out.words[node])
        _look_beyond(own, address(out.words[parent]), address(out.words[sibling]), side)
        below, implied, aligned = (
            _load_set(own, _BELOW),
            _load_set(own, _BEYOND),
            load_lanes(own, _SOME_BELOW),
        )
        a, c, g, t = implied
        tested = aligned & ~(a & c & (g | t) | g & t & (a | c))
        if node >= n_leaves:
            for child in pairs[node - n_leaves]:
                tested = tested & load_lanes(address(out.words[child]), _SOME_BELOW)
            tested = tested & load_lanes(own, _SEVERAL_BEYOND) & ~_has_several(below)
        planes = out.planes[node]
        store(address(planes[ALIGNED]), word, aligned)
        store(address(planes[TESTED]), word, tested)
        store(address(planes[COUNTED]), word, tested & ~load_lanes(own, _IS_TWIN))
        store(address(planes[DIFFERS]), word, tested & ~_overlap(below, implied))
        store(address(planes[AMBIGUOUS]), word, _has_several(implied))
        distances = address(out.distances[node])
        for at in range(0, _UP, SINGLES):
            up = load(address(out.distances[parent]), _UP + at) + splat(lengths[parent])
            up = _in_parallel(up, load(address(out.distances[sibling]), at))
            store(distances, _UP + at, up)
            down = load(distances, at) if node >= n_leaves else splat(lengths[node])
            _store_levels(address(out.levels[node]), word * SINGLES + at, up + down)


@kernel
def compare_columns(pairs: Integers, lengths: Any, codes: Text, first: int, end: int, out: Any) -> None:
    """Fills `out` for the columns from `first` up to `end`. Rows of `codes` have 64 spare columns.

    A distance adds the positive `lengths[node]` along a path, and joins forks like parallel resistors.
    """
    for at in range(first, end, _WORDS * MASK_WIDTH):
        _read_tips(len(pairs) + 1, lengths, codes, at, end, out)
        _pass_up(pairs, lengths, out)
        _pass_down(pairs, lengths, (at - first) // MASK_WIDTH, out)
