"""The reasons to doubt a segment, and the tests on its branches that give three of them."""

from enum import IntFlag, auto
from functools import cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sphscan.arrays import Floats, Integers
from sphscan.phylo.tree import Tree
from sphscan.stats import constants


class Flag(IntFlag):
    ONE_SPECIES = auto()
    ONE_CLADE = auto()
    FEW_SPECIES = auto()
    REPEAT = auto()
    LOW_COMPLEXITY = auto()
    GAPPY = auto()
    GBGC = auto()


FLAG_NAMES = {str(flag.name).lower(): flag for flag in Flag}
# These doubt only that a segment is accelerated.
OF_ACCELERATION = Flag.ONE_SPECIES | Flag.ONE_CLADE | Flag.GBGC


def flag_where(flag: Flag, applies: ArrayLike) -> Integers:
    return np.where(applies, int(flag), 0)


def flag_texts(bits: Integers) -> NDArray[np.object_]:
    """The column `flags`. Slippage in a simple repeat can favour G and C too, and is no gene conversion."""
    bits = bits & ~flag_where(Flag.GBGC, bits & Flag.LOW_COMPLEXITY)
    return np.array(list(map(_text, bits.tolist())), object)


@cache
def _text(bits: int) -> str:
    return ",".join(name for name, flag in FLAG_NAMES.items() if bits & flag)


def is_one_species(
    tree: Tree, branches: NDArray[np.bool_], top: NDArray[np.object_], shares: Floats
) -> NDArray[np.bool_]:
    """Whether the `top` branch is a tip that drives the acceleration of the observable `branches`.

    Where all are fast, a tip's share of the excess is about its share of the length. So it needs twice that.
    """
    lengths = tree.lengths * branches / (tree.lengths[branches].sum() or 1)
    tips = tree.tips[branches[tree.tips]]
    min_share = {
        tree.names[tip]: max(constants.ONE_SPECIES_SHARE, 2 * lengths[tip]) for tip in tips if len(tips) > 1
    }
    return shares >= [min_share.get(name, np.inf) for name in top]


def is_one_clade(tree: Tree, expected: Floats, excess: Floats) -> NDArray[np.bool_]:
    """Whether one half of the tree lacks the excess of the other. Counts are by `[branch, segment]`.

    The halves meet at the node that divides the segment's expected substitutions most evenly.
    """
    whole = np.array([expected, excess]).sum(axis=1)
    # A clade is a run of nodes, which ends with its stem.
    before = np.pad(np.cumsum([expected, excess], axis=1), [(0, 0), (1, 0), (0, 0)])
    firsts, stems = np.array(tree.leftmost_tips[:-1]), np.arange(tree.root)
    clades = np.hstack([before[:, stems + has_stem] - before[:, firsts] for has_stem in (0, 1)])
    half = clades[:, np.abs(2 * clades[0] - whole[0]).argmin(axis=0), np.arange(expected.shape[1])]
    expected_halves, excess_halves = np.stack([half, whole - half], axis=1)
    due = constants.MIN_HALF_EXCESS * whole[1] * expected_halves
    return (excess_halves * whole[0] < due).any(axis=0)
