"""The null cumulants of a column's statistics, as a function of its gaps."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Floats
from sphscan.kernels.regression import GROUP, predict
from sphscan.kernels.simd import aligned_zeros
from sphscan.mapping.series import Statistic, branch_means, substitution_count
from sphscan.phylo.model import Model
from sphscan.stats.gaps import BinaryTree, GapPatterns
from sphscan.stats.null.simulation import joint_orders

# With two species, the counts inside and outside a set are one statistic. Stay short of that.
_MAX_CORRELATION = 0.99
# A set's null must also hold for fast windows, so its shapes are taken a second time, on a longer tree.
_LONG_TREE_SCALE = 4
# The shapes with just one of their two factors.
_FIRST_POWERS = [1, 3]
_N_SHARES = 4


@dataclass(frozen=True, eq=False)
class NullDesign:
    """What a null describes: all branches, or the inside and outside of a set, at some scales of the tree."""

    model: Model
    inside: NDArray[np.bool_] | None
    scales: Floats
    statistic: Statistic = substitution_count

    @cached_property
    def parts(self) -> list[NDArray[np.bool_]]:
        everything = np.ones(self.model.tree.n_nodes, dtype=bool)
        return [everything] if self.inside is None else [self.inside, ~self.inside]

    @cached_property
    def _branch_means(self) -> Floats:
        means = np.array([branch_means(self.model.scaled(scale)) for scale in self.scales])
        return np.concatenate([means * part for part in self.parts])

    def expected(self, patterns: GapPatterns) -> Floats:
        """The exact E(H): `[part, scale, pattern]`."""
        return patterns.total(self._branch_means).reshape(len(self.parts), len(self.scales), -1)

    def sizes(self, expected: Floats, features: NDArray[np.floating]) -> list[Floats]:
        """What each cumulant is roughly proportional to: `[cumulant, scale, pattern]`.

        A mixed cumulant must vanish with either of the two parts. A change on an edge with a share f in a
        part adds f to its statistic, so the k-th cumulant goes with E(H) times the average of f^(k - 1).
        """
        if self.inside is None:
            return [expected[0], expected[0]]
        inside, outside = expected
        mixed = inside * outside / np.maximum(inside + outside, 1e-300)
        shares = features[:_N_SHARES].reshape(2, 2, -1)
        within, without = ([1, 1, *part] for part in shares)
        return [
            (mixed if i and o else inside if i else outside) * (within[i] * without[o])
            for i, o in joint_orders(2)
        ]

    def features(self, patterns: GapPatterns) -> NDArray[np.float32]:
        """`[feature, pattern]`, each between 0 and 1: the average shape of each part's observed edges.

        For a set, the first rows are the averages of f and f^2 inside it, and then outside.
        """
        if self.inside is None:
            shapes, length = _average_shapes(patterns, self.parts[0], 1)
            return np.vstack([shapes, 1 / (1 + length), 1 / (1 + 4 * length)])
        rows: list[NDArray[np.floating]] = []
        shares, leading, lengths = [], [], []
        for part in self.parts:
            shapes, length = _average_shapes(patterns, part, 3)
            plain, by_share, by_square = np.split(shapes, 3)
            on_long_tree, _ = _average_shapes(patterns, part, 1, _LONG_TREE_SCALE)
            shares += [by_share[0], by_square[0]]
            rows += [
                plain,
                by_share[1:],
                by_square[1:],
                by_share[1:] / by_share[0].clip(1e-30),
                on_long_tree[1:],
            ]
            rows += [1 / (1 + length), 1 / (1 + 4 * length)]
            leading += [*plain[_FIRST_POWERS], by_share[0], rows[-1]]
            lengths.append(length)
        balance = lengths[0] / (lengths[0] + lengths[1])
        products = [one * other for one, other in combinations_with_replacement([*leading, balance], 2)]
        return np.vstack([*shares, *rows, balance, *products])


@dataclass(frozen=True, eq=False)
class NullModel:
    """The null cumulants: Monte Carlo estimates for common gap patterns, and a regression for the rest."""

    design: NullDesign
    common_patterns: NDArray[np.bool_]  # [pattern, tip]
    common_cumulants: Floats  # [pattern, cumulant, scale]
    coefficients: Floats  # [cumulant, scale, feature], for the cumulant over its size
    bounds: Floats  # [2, cumulant, scale], likewise
    diagnostics: dict[str, float | None]

    def cumulants(self, patterns: GapPatterns) -> Floats:
        """`[cumulant, scale, pattern]`: each part's mean, then the cumulants of `joint_orders`."""
        expected, features = self.design.expected(patterns), self.design.features(patterns)
        result = np.empty((len(expected) + len(self.coefficients), *expected.shape[1:]))
        result[: len(expected)] = expected
        higher = result[len(expected) :]
        coefficients, bounds = self.coefficients.reshape(-1, len(features)), self.bounds.reshape(2, -1)
        scratch = aligned_zeros((len(features), GROUP))
        predict(coefficients, bounds, features, scratch, higher.reshape(len(coefficients), -1))
        for cumulant, size in zip(higher, self.design.sizes(expected, features), strict=True):
            cumulant *= size
        for present, estimates in zip(self.common_patterns, self.common_cumulants, strict=True):
            higher[..., np.flatnonzero(patterns.equal_to(present))] = estimates[..., None]
        if self.design.inside is not None:
            limit = _MAX_CORRELATION * np.sqrt(higher[0] * higher[2])
            higher[1].clip(-limit, limit, out=higher[1])
        return result


def _average_shapes(
    patterns: GapPatterns, part: NDArray[np.bool_], n_powers: int, scale: float = 1
) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    """The part's shape features divided by its observed length, and that length."""
    shapes = patterns.shapes(part, n_powers, scale)
    length = np.maximum(shapes[0], 1e-30)
    shapes /= length
    return shapes, length


def expected_per_base(model: Model, patterns: NDArray[np.bool_]) -> float:
    """The mean of E(H) over `patterns[tip, base]`."""
    if not patterns.size:
        return 0
    gaps = GapPatterns.of_presence(BinaryTree(model.tree), patterns)
    return float(gaps.total(branch_means(model)[None])[0, gaps.of_column].mean())
