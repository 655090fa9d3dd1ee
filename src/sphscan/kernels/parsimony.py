"""Fitch's parsimony on bit vectors: where does a branch's base differ from what the other species imply?

The tree is that of `gaps`. A set of bases is four words, one for each base, with a bit for each of 64
columns. Missing data is the full set.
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
from sphscan.kernels.simd import SINGLES, address, advance, aligned_zeros, bits_below, load, load_batch, splat, store, where

# The planes of bits. A branch is TESTED where its lower end is one base, and the other species imply one
# base or, if it is AMBIGUOUS, two. The branches on both sides of the root are one, so only one is COUNTED.
ALIGNED, TESTED, DIFFERS, AMBIGUOUS, COUNTED, N_PLANES = range(6)

# A distance's level is its exponent and two more bits of the float, counted from 2^-12.
N_LEVELS, _LEVEL_SHIFT, _FIRST_LEVEL = 64, 21, 127 - 12 << 2
_FAR = np.float32(1e9)
# Columns share a distance in groups of four, one to a lane. Only a species that fills a group is near.
GROUP_BITS = 2
_GROUP_STARTS = sum(1 << (lane << GROUP_BITS) for lane in range(SINGLES))

# A node's words: the sets below and beyond it, and the columns that have a species, or several, there.
_BELOW, _BEYOND = 0, 4
_SOME_BELOW, _SEVERAL_BELOW, _SOME_BEYOND, _SEVERAL_BEYOND, _IS_TWIN, _NODE_WORDS = range(8, 14)


class Comparison(NamedTuple):
    """The results for some columns, and the scratch space for 64 of them."""

    planes: Words  # [node, word, plane]
    levels: Text  # [node, group]: of the distance between the data on a tested branch's two sides.
    words: Words
    distances: NDArray[np.float32]  # [node, side, group]: from the top of a branch, down and then up.


def make_comparison(n_nodes: int, n_columns: int) -> Comparison:
    n_words = -(-n_columns // MASK_WIDTH)
    return Comparison(
        np.empty((n_nodes, n_words, N_PLANES), np.int64),
        np.empty((n_nodes, n_words * SINGLES), np.uint8),
        np.empty((n_nodes, _NODE_WORDS), np.int64),
        aligned_zeros((n_nodes, 2, SINGLES), np.float32),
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
def _join(one: Pointer, other: Pointer, joined: Pointer) -> None:
    """Fitch's rule: the two sets' intersection, or their union if that is empty."""
    a, c, g, t = one[0] & other[0], one[1] & other[1], one[2] & other[2], one[3] & other[3]
    disjoint = ~(a | c | g | t)
    for base in range(4):
        joined[base] = one[base] & other[base] | disjoint & (one[base] | other[base])


@helper
def _in_parallel(one: Any, other: Any) -> Any:
    return one * other / (one + other)


@helper
def _pass_up(pairs: Integers, lengths: Any, codes: Text, at: int, n_columns: int, out: Any) -> None:
    n_leaves, words, distances = len(pairs) + 1, address(out.words), address(out.distances)
    for node in range(2 * n_leaves - 1):
        own, length = advance(words, node * _NODE_WORDS), splat(lengths[node])
        if node < n_leaves:
            seen, letters = 0, load_batch(address(codes[min(node, len(codes) - 1)]), at)
            for base in range(4):
                own[base] = bits_below(letters, splat(np.uint8(base + 1))) & ~seen
                seen |= own[base]
            seen &= first_bits(n_columns) if node < len(codes) else 0
            for base in range(4):
                own[base] |= ~seen
            own[_SOME_BELOW], own[_SEVERAL_BELOW] = seen, 0
            pairs_seen = seen & seen >> 1
            is_near = extract(pairs_seen & pairs_seen >> 2, _GROUP_STARTS)
            store(distances, 2 * node * SINGLES, where(is_near, length, splat(_FAR)))
            continue
        first, second = pairs[node - n_leaves, 0], pairs[node - n_leaves, 1]
        left, right = advance(words, first * _NODE_WORDS), advance(words, second * _NODE_WORDS)
        _join(left, right, own)
        own[_SOME_BELOW] = left[_SOME_BELOW] | right[_SOME_BELOW]
        is_fork = left[_SOME_BELOW] & right[_SOME_BELOW]
        own[_SEVERAL_BELOW] = left[_SEVERAL_BELOW] | right[_SEVERAL_BELOW] | is_fork
        down = _in_parallel(load(distances, 2 * first * SINGLES), load(distances, 2 * second * SINGLES))
        store(distances, 2 * node * SINGLES, length + down)


@helper
def _pass_down(pairs: Integers, lengths: Any, word: int, out: Any) -> None:
    n_leaves, root = len(pairs) + 1, 2 * len(pairs)
    words, distances = address(out.words), address(out.distances)
    out.words[root, _BEYOND : _BEYOND + 4] = -1
    out.words[root, _SOME_BEYOND:] = 0
    out.distances[root, 1] = _FAR
    for place in range(2 * len(pairs) - 1, -1, -1):
        pair, side = place >> 1, place & 1
        parent, node, sibling = n_leaves + pair, pairs[pair, side], pairs[pair, 1 - side]
        own, planes = advance(words, node * _NODE_WORDS), address(out.planes[node, word])
        planes[ALIGNED], planes[TESTED], planes[DIFFERS], planes[COUNTED] = own[_SOME_BELOW], 0, 0, 0
        if not own[_SOME_BELOW]:
            continue
        above, beside = advance(words, parent * _NODE_WORDS), advance(words, sibling * _NODE_WORDS)
        implied = advance(own, _BEYOND)
        _join(advance(above, _BEYOND), beside, implied)
        has_above, has_beside = above[_SOME_BEYOND], beside[_SOME_BELOW]
        own[_SOME_BEYOND] = has_above | has_beside
        own[_SEVERAL_BEYOND] = above[_SEVERAL_BEYOND] | beside[_SEVERAL_BELOW] | has_above & has_beside
        # Of the root's two branches, a tip's is counted before a clade's, and else the first.
        is_second = -side
        yields = own[_SEVERAL_BELOW] & (is_second | ~beside[_SEVERAL_BELOW])
        yields |= is_second & ~beside[_SEVERAL_BELOW]
        own[_IS_TWIN] = has_beside & ~has_above & yields | ~has_beside & above[_IS_TWIN]

        a, c, g, t = implied[0], implied[1], implied[2], implied[3]
        tested = ~(a & c & (g | t) | g & t & (a | c)) & own[_SOME_BELOW]
        if node >= n_leaves:
            left, right = pairs[node - n_leaves, 0], pairs[node - n_leaves, 1]
            tested &= out.words[left, _SOME_BELOW] & out.words[right, _SOME_BELOW] & own[_SEVERAL_BEYOND]
            tested &= ~_has_several(own[0], own[1], own[2], own[3])
        planes[TESTED], planes[COUNTED] = tested, tested & ~own[_IS_TWIN]
        planes[DIFFERS] = tested & ~(own[0] & a | own[1] & c | own[2] & g | own[3] & t)
        planes[AMBIGUOUS] = _has_several(a, c, g, t)
        up = load(distances, (2 * parent + 1) * SINGLES) + splat(lengths[parent])
        up = _in_parallel(up, load(distances, 2 * sibling * SINGLES))
        store(distances, (2 * node + 1) * SINGLES, up)
        down = load(distances, 2 * node * SINGLES) if node >= n_leaves else splat(lengths[node])
        _store_levels(address(out.levels[node]), word * SINGLES, up + down)


@helper
def _has_several(a: int, c: int, g: int, t: int) -> int:
    return a & c | g & t | (a | c) & (g | t)


@kernel
def compare_columns(pairs: Integers, lengths: Any, codes: Text, first: int, end: int, out: Any) -> None:
    """Fills `out` for the columns from `first` up to `end`. Rows of `codes` have 64 spare columns.

    A distance adds the positive `lengths[node]` along a path, and joins forks like parallel resistors.
    """
    for at in range(first, end, MASK_WIDTH):
        _pass_up(pairs, lengths, codes, at, end - at, out)
        _pass_down(pairs, lengths, (at - first) // MASK_WIDTH, out)
