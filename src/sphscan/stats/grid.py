"""Functions of the tree's scale rho, known at a few values and interpolated between them."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sphscan.arrays import Floats
from sphscan.kernels.interpolation import STENCIL, interpolate, locate_maxima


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
        self._scheme = (nodes, firsts, np.ascontiguousarray(np.linalg.inv(basis)))

    def __len__(self) -> int:
        return len(self.scales)

    def best_scale(self, values: Floats) -> Floats:
        """For each column of `values[scale, column]`, the rho within the grid where it is largest."""
        places = np.empty(values.shape[1])
        locate_maxima(*self._scheme, np.ascontiguousarray(values), places)
        return np.exp(places)

    def nearest(self, rho: ArrayLike) -> NDArray[np.intp]:
        """The place of the nearest scale, by ratio."""
        return np.asarray(np.sqrt(self.scales[1:] * self.scales[:-1]).searchsorted(rho))

    def around(self, places: NDArray[np.intp]) -> NDArray[np.bool_]:
        """`[scale, column]`: the scales that the intervals on both sides of each place are drawn from."""
        firsts = np.pad(self._scheme[1], 1, mode="edge")
        every = np.arange(len(self))[:, None]
        return (every >= firsts[places]) & (every < firsts[places + 1] + STENCIL)

    def range_beside(self, values: Floats, rho: Floats) -> tuple[Floats, Floats]:
        """The lesser and the greater of `values[..., scale, column]` at the two scales around each rho."""
        below, columns = self.scales[1:-1].searchsorted(rho), np.arange(len(rho))
        one, other = values[..., below, columns], values[..., below + 1, columns]
        return np.minimum(one, other), np.maximum(one, other)

    def near(self, values: Floats, rho: Floats) -> Floats:
        """Of `values[..., scale, column]`, the six scales around each rho, which `at` takes too."""
        nodes, firsts, _ = self._scheme
        places = firsts[nodes[1:-1].searchsorted(np.log(rho), "right")] + np.arange(STENCIL)[:, None]
        flat = values.reshape(*values.shape[:-2], len(self) * len(rho))
        return flat.take(places * len(rho) + np.arange(len(rho)), axis=-1, mode="clip")

    def at(self, values: Floats, rho: Floats) -> Floats:
        """`values[..., scale, column]` at each column's own rho: `[..., column]`."""
        n_quantities = int(np.prod(values.shape[:-2]))
        flat = np.ascontiguousarray(values).reshape(n_quantities, *values.shape[-2:])
        out = np.empty((n_quantities, len(rho)))
        interpolate(*self._scheme, flat, np.log(rho), out)
        return out.reshape(*values.shape[:-2], len(rho))
