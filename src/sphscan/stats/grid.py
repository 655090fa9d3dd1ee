"""Functions of the tree's scale rho, known at a few values and interpolated between them."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sphscan.arrays import Floats, Integers
from sphscan.kernels.interpolation import STENCIL, Scheme, interpolate, locate_maxima


class Grid:
    """Six or more ascending scales, not necessarily evenly spaced.

    Each interval is interpolated from the six nearest, by a quartic in log rho plus a multiple of rho. That
    is exact for a Poisson log-likelihood, so where substitutions are rare the scales can lie far apart.
    """

    def __init__(self, scales: ArrayLike) -> None:
        self.scales = np.array(scales, dtype=float)
        nodes = np.log(self.scales)
        firsts = (np.arange(len(nodes) - 1) + 1 - STENCIL // 2).clip(0, len(nodes) - STENCIL)
        u = nodes[firsts[:, None] + np.arange(STENCIL), None] - nodes[:-1, None, None]
        basis = np.concatenate([u ** np.arange(STENCIL - 1), np.exp(u)], axis=-1)
        self._scheme = Scheme(
            nodes, np.exp(np.diff(nodes)), firsts, np.ascontiguousarray(np.linalg.inv(basis))
        )
        self._penalties = np.zeros(len(nodes))

    def __len__(self) -> int:
        return len(self.scales)

    def best_scale(self, values: Floats) -> Floats:
        """For each column of `values[scale, column]`, the rho within the grid where it is largest."""
        places = np.empty(values.shape[1])
        locate_maxima(self._scheme, np.ascontiguousarray(values), self._penalties, places)
        return np.exp(places)

    def nearest(self, rho: ArrayLike) -> NDArray[np.intp]:
        """The index of the nearest scale, by ratio."""
        return np.asarray(np.sqrt(self.scales[1:] * self.scales[:-1]).searchsorted(rho))

    def around(self, places: NDArray[np.intp]) -> NDArray[np.bool_]:
        """A mask `[scale, column]` of the scales that interpolate the two intervals beside each index."""
        firsts = np.pad(self._scheme.firsts, 1, mode="edge")
        every = np.arange(len(self))[:, None]
        return (every >= firsts[places]) & (every < firsts[places + 1] + STENCIL)

    def first_near(self, rho: Floats) -> Integers:
        """The index of the first of the six scales that each rho is interpolated from."""
        return self._scheme.firsts[self._interval_of(rho)]

    def near(self, values: Floats, rho: Floats) -> Floats:
        """The values at the six scales around each column's rho. `at` accepts them in place of all scales."""
        return _take_scales(values, self.first_near(rho) + np.arange(STENCIL)[:, None])

    def range_beside(self, near: Floats, rho: Floats) -> tuple[Floats, Floats]:
        """The lower and higher of the values at the two scales around each rho, from the result of `near`."""
        interval = self._interval_of(rho)
        both = _take_scales(near, interval - self._scheme.firsts[interval] + np.arange(2)[:, None])
        return both.min(axis=-2), both.max(axis=-2)

    def _interval_of(self, rho: Floats) -> NDArray[np.intp]:
        return self._scheme.nodes[1:-1].searchsorted(np.log(rho), "right")

    def at(self, values: Floats, rho: Floats) -> Floats:
        """`values[..., scale, column]` at each column's own rho: `[..., column]`."""
        n_quantities = int(np.prod(values.shape[:-2]))
        flat = np.ascontiguousarray(values).reshape(n_quantities, *values.shape[-2:])
        out = np.empty((n_quantities, len(rho)))
        interpolate(self._scheme, flat, np.log(rho), out)
        return out.reshape(*values.shape[:-2], len(rho))


def _take_scales(values: Floats, places: Integers) -> Floats:
    """`values[..., scale, column]` at `places[row, column]`."""
    *others, n_scales, n_columns = values.shape
    flat = values.reshape(*others, n_scales * n_columns)
    return flat.take(places * n_columns + np.arange(n_columns), axis=-1, mode="clip")
