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


def is_lopsided(tree: Tree, expected: Floats, observed: Floats) -> NDArray[np.bool_]:
    """Whether one part of the tree is plainly slower than the rest. Counts are by `[branch, segment]`.

    One division is into halves, at the node that divides the expected substitutions most evenly. The other is
    into tips and inner branches: rows that are each another copy of a repeat differ on their tips alone.
    """
    counts = np.array([expected, observed])
    whole = counts.sum(axis=1)
    # A clade is a run of nodes, which ends with its stem.
    before = np.pad(counts.cumsum(axis=1), [(0, 0), (1, 0), (0, 0)])
    firsts, stems = np.array(tree.leftmost_tips[:-1]), np.arange(tree.root)
    clades = np.hstack([before[:, stems + has_stem] - before[:, firsts] for has_stem in (0, 1)])
    half = clades[:, np.abs(2 * clades[0] - whole[0]).argmin(axis=0), np.arange(expected.shape[1])]
    parts = np.stack([half, whole - half, whole - counts[:, tree.tips].sum(axis=1)], axis=1)
    shares = (parts[0] / whole[0]).clip(0, 1)
    due = shares * whole[1]
    is_plain = due - parts[1] > constants.MIN_LOPSIDED_Z * np.sqrt(due * (1 - shares)) + 1e-6
    return (is_plain & (parts[1] < constants.MAX_LOPSIDED_RATIO * due)).any(axis=0)
