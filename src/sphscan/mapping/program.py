"""Compiles a tree into a program for the pruning kernels, with the fast path for each instruction."""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Floats, Integers
from sphscan.kernels.machine import EXTEND, JOIN_SLOT, JOIN_TABLE, LOAD_TABLE, NODE, OPERATION, OWNER, RESCALE
from sphscan.kernels.node_steps import ALIKE, BOTH, FIRST, GENERAL, PAIR, SECOND_ORDER, WITH_ANOTHER
from sphscan.kernels.simd import DOUBLES
from sphscan.mapping.series import Polynomials
from sphscan.phylo.tree import Tree

# A likelihood survives this many tips without rescaling unless each of them costs more than 1e-12.
_MAX_UNSCALED_TIPS = 24
_GOLDEN_RATIO = (1 + 5**0.5) / 2
# A placeholder operation that stands for all the work below a node.
_DESCEND = -1

# The fast path of second-order polynomials, by their number of coefficients.
_SECOND_ORDER_PATHS = {3: SECOND_ORDER, 4: WITH_ANOTHER, 6: PAIR}


class _Step(NamedTuple):
    operation: int
    slot: int
    node: int
    owner: int
    bottom: int


@lru_cache(4)  # A fit prunes hundreds of models on one tree.
def compile_tree(tree: Tree, table_tips: int, ladder_tips: int = 0) -> Integers:
    """The program `[instruction, field]`. Clades and ladders of up to the given tips become lookups."""
    firsts = np.searchsorted(tree.tips, tree.leftmost_tips).tolist()
    ends = np.searchsorted(tree.tips, np.arange(tree.n_nodes), side="right").tolist()
    sizes = [end - first for first, end in zip(firsts, ends, strict=True)]
    program = []
    steps = _with_ladders(list(_walk(tree, sizes, table_tips)), sizes, ladder_tips)
    for step in _with_rescaling(steps, sizes):
        first, end = firsts[step.node], ends[step.node]
        skipped = (firsts[step.bottom], ends[step.bottom]) if step.operation == EXTEND else (end, end)
        program.append((*step, first, *skipped, end))
    return np.array(program, dtype=np.int64)


def has_fast_paths(polynomials: Polynomials, n_states: int) -> bool:
    sizes = {1: [3], 2: _SECOND_ORDER_PATHS}.get(polynomials.degree, ())
    return n_states <= DOUBLES and len(polynomials) in sizes


def find_shortcuts(
    tree: Tree, program: Integers, series: Floats, polynomials: Polynomials
) -> tuple[NDArray[np.uint8], Integers]:
    """The `live` and `paths` of a `Machine`, for `series[coefficient, node, state, state]`."""
    is_extension = program[:, OPERATION] == EXTEND
    clades = np.where(is_extension, program[:, NODE], program[:, OWNER])
    firsts, ends = np.take(tree.leftmost_tips, clades), clades + is_extension

    def has_met(entries: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """`[row, instruction]`: whether its result takes in a branch with any of these entries."""
        before = np.pad(entries.any(axis=(-2, -1)).cumsum(axis=1), ((0, 0), (1, 0)))
        return before[:, ends] > before[:, firsts]

    # A coefficient is zero until each of its variables has met a branch.
    variables = np.array(polynomials.monomials, dtype=bool)
    linear = np.sum(polynomials.monomials, axis=1) == 1
    live = ~(~has_met(series[linear] != 0).T @ variables.T)
    if not has_fast_paths(polynomials, series.shape[-1]):
        paths = np.full(len(program), GENERAL)
    elif polynomials.degree == 2:
        paths = np.full(len(program), _SECOND_ORDER_PATHS[len(polynomials)])
    else:
        paths = np.where(live[:, 2], np.where(has_met(series[1:2] != series[2:])[0], BOTH, ALIKE), FIRST)
    return np.ascontiguousarray(live, np.uint8), paths


def _walk(tree: Tree, sizes: list[int], table_tips: int) -> Iterator[_Step]:
    """The steps of a post-order traversal. Larger children go first, for a shallow stack."""

    def priority(child: int) -> tuple[int, float]:
        # Ties are scattered: in a large polytomy, a long run of equal tips would underflow the other states.
        return -sizes[child], child * _GOLDEN_RATIO % 1

    def members(node: int) -> list[int]:
        """The node's children, looking through branches of length 0, which form a polytomy too."""
        found, waiting = [], list(tree.children[node])
        while waiting:
            child = waiting.pop()
            if tree.lengths[child] or sizes[child] <= table_tips:
                found.append(child)
            else:
                waiting += tree.children[child]
        return found

    agenda = [_Step(_DESCEND, 0, tree.root, tree.root, tree.root)]
    while agenda:
        step = agenda.pop()
        if step.operation != _DESCEND:
            yield step
            continue
        slot, steps = step.slot, []
        for rank, child in enumerate(sorted(members(step.node), key=priority)):
            if sizes[child] <= table_tips:
                operations = [(JOIN_TABLE if rank else LOAD_TABLE, slot)]
            elif rank:
                operations = [(_DESCEND, slot + 1), (EXTEND, slot + 1), (JOIN_SLOT, slot)]
            else:
                operations = [(_DESCEND, slot), (EXTEND, slot)]
            steps += [_Step(*each, child, step.node, child) for each in operations]
        agenda += reversed(steps)


def _with_ladders(steps: list[_Step], sizes: list[int], ladder_tips: int) -> list[_Step]:
    """Merges into one step the extensions that have only small tables between them."""
    merged: list[_Step] = []
    below = None  # Where in `merged` the latest extension stands, if only such tables have followed.
    for step in steps:
        if step.operation == EXTEND:
            if below is not None and 0 < sizes[step.node] - sizes[merged[below].bottom] <= ladder_tips:
                step = step._replace(bottom=merged[below].bottom)
                del merged[below:]
            below = len(merged)
        elif step.operation != JOIN_TABLE:
            below = None
        merged.append(step)
    return merged


def _with_rescaling(steps: list[_Step], sizes: list[int]) -> Iterator[_Step]:
    unscaled: dict[int, int] = {}
    for step in steps:
        operation, slot, node, _, bottom = step
        if operation == LOAD_TABLE:
            unscaled[slot] = sizes[node]
        else:
            joining = unscaled[slot + 1] if operation == JOIN_SLOT else sizes[node]
            joining -= sizes[bottom] if operation == EXTEND else 0
            if unscaled[slot] + joining > _MAX_UNSCALED_TIPS:
                yield step._replace(operation=RESCALE)
                unscaled[slot] = 0
            unscaled[slot] += joining
        yield step
