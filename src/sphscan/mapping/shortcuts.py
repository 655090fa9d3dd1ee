"""Finds the arithmetic that each instruction of the pruning kernel can leave out."""

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Floats
from sphscan.kernels.machine import EXTEND, NODE, OPERATION, OWNER
from sphscan.kernels.node_steps import ALIKE, BOTH, FIRST, GENERAL, PAIR, SECOND_ORDER, WITH_ANOTHER
from sphscan.kernels.simd import DOUBLES
from sphscan.mapping.series import Polynomials
from sphscan.phylo.tree import Tree

# By the number of coefficients.
_SECOND_ORDER_PATHS = {3: SECOND_ORDER, 4: WITH_ANOTHER, 6: PAIR}


def has_fast_paths(polynomials: Polynomials, n_states: int) -> bool:
    sizes = {1: [3], 2: _SECOND_ORDER_PATHS}.get(polynomials.degree, ())
    return n_states <= DOUBLES and len(polynomials) in sizes


def find_shortcuts(
    tree: Tree, program: NDArray[np.int64], series: Floats, polynomials: Polynomials
) -> tuple[NDArray[np.uint8], NDArray[np.int64]]:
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
