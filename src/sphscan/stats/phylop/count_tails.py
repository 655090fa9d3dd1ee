"""Exact tails of the prior substitution count, added up over any number of sites.

Exponential tilting moves the sum's bulk to the counts in question, and the inverse Fourier transform of the
tilted distribution is then accurate there, however small the probability was. Only a few dozen frequencies
matter whatever the number of sites, so a megabase costs what a window does.
"""

from collections.abc import Iterator, Sequence
from functools import cache, lru_cache, partial, reduce
from math import log

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Floats, Integers
from sphscan.mapping.count_distribution import log_count_distribution, poisson_reach
from sphscan.mapping.series import substitution_count
from sphscan.phylo.model import Model

_NEGLIGIBLE = 1e-15
_MAX_CACHED_PATCHES = 2048
_MIN_SIZE = 48


class CountSum:
    """Summed counts on one or two sets of branches. Methods take `n_sites[row]` and `counts[set, row]`."""

    def __init__(self, model: Model, sets: Sequence[NDArray[np.bool_]]) -> None:
        summaries = [substitution_count(model, mask) for mask in sets]
        speed = -model.rate_matrix.diagonal().min() * model.category_rates.max()
        self._fastest_means = [speed * model.tree.lengths[mask].sum() for mask in sets]
        self._site = cache(partial(log_count_distribution, model, summaries))
        self._patch = lru_cache(_MAX_CACHED_PATCHES)(self._make_patch)

    def log_mass(self, n_sites: Integers, counts: Integers) -> Floats:
        """log P(the sums equal `counts`)."""
        distinct, of_row = _distinct(np.vstack([n_sites, counts]))
        result = np.empty(distinct.shape[1])
        for patch, rows in self._patches(distinct):
            result[rows] = patch.log_mass(distinct[1:, rows])
        return result[of_row]

    def log_tail(
        self, n_sites: Integers, counts: Integers, upper: bool, log_whole: Floats | float = 0
    ) -> Floats:
        """log P(the first sum is at least, or at most, its count).

        With two sets that is conditional on their total, and `log_whole` must be the total's `log_mass`.
        """
        distinct, of_row = _distinct(np.vstack([n_sites, counts]))
        outward = np.array([[1], [-1]])[: len(counts)] * (1 if upper else -1)
        log_sums, opposite = np.empty(distinct.shape[1]), np.empty(distinct.shape[1], bool)
        for patch, rows in self._patches(distinct):
            opposite[rows] = patch.upper != upper
            log_sums[rows] = patch.log_tail(distinct[1:, rows] - outward * (patch.upper != upper))
        log_tails = np.minimum(log_sums[of_row] - log_whole, 0)
        complements = np.log1p(-np.minimum(np.exp(log_tails), 1 - _NEGLIGIBLE))
        return np.where(opposite[of_row], complements, log_tails)

    def _patches(self, rows: Integers) -> Iterator[tuple["_Patch", Integers]]:
        """Each patch with its rows. A patch spans four SDs of a count's square root, which are about 1/2."""
        patches, of_row = _distinct(np.vstack([rows[0], np.sqrt(rows[1:]).astype(np.int64) // 2]))
        members = np.split(np.argsort(of_row), np.bincount(of_row).cumsum()[:-1])
        for (n_sites, *place), chosen in zip(patches.T.tolist(), members, strict=False):
            yield self._patch(n_sites, tuple(place)), chosen

    def _make_patch(self, n_sites: int, place: tuple[int, ...]) -> "_Patch":
        centre = (2 * np.array(place) + 1) ** 2
        needed = [poisson_reach(mean) for mean in np.maximum(1.2 * centre / n_sites, self._fastest_means)]
        # Few sizes, since each takes a pass over the tree.
        sizes = tuple(_MIN_SIZE << ((size - 1) // _MIN_SIZE).bit_length() for size in needed)
        return _Patch(self._site(sizes), n_sites, centre)


class _Patch:
    """The distribution of the sums near `centre`, as Fourier coefficients."""

    def __init__(self, log_site: Floats, n_sites: int, centre: Integers) -> None:
        self._tilts, site, log_total = _tilt(log_site, centre / n_sites, n_sites)
        self._log_scale = n_sites * log_total
        site = site[tuple(slice(last + 1) for last in np.argwhere(site > _NEGLIGIBLE / n_sites).max(axis=0))]
        deviations = np.sqrt(n_sites * _moments(site)[1].diagonal())
        spans = np.ceil(8 * deviations + site.shape + 2 * np.sqrt(centre) + 2).astype(int)
        # A tail is summed for this many steps, and the periods keep the last of them from wrapping round.
        n_steps = spans.min()
        self._frequencies, self._mass = _transform(site, n_sites, (spans + n_steps) | 1)
        step = np.array([1, -1])[: site.ndim]
        self.upper = bool(self._tilts @ step > 0)
        step *= 1 if self.upper else -1
        turns = reduce(np.add.outer, [along * by for along, by in zip(self._frequencies, step, strict=True)])
        decay = max(self._tilts @ step, 1e-300) + 1j * turns
        self._tail = self._mass * np.expm1(-n_steps * decay) / np.expm1(-decay)

    def log_mass(self, counts: Integers) -> Floats:
        return self._invert(self._mass, counts)

    def log_tail(self, counts: Integers) -> Floats:
        """The tail that the tilt leans towards. With two sums, along the line where their total is fixed."""
        return np.where((counts < 0).any(axis=0), -np.inf, self._invert(self._tail, counts))

    def _invert(self, coefficients: NDArray[np.complex128], counts: Integers) -> Floats:
        # Not through BLAS, whose rounding would depend on the other rows.
        waves = [np.exp(-1j * np.outer(*pair)) for pair in zip(counts, self._frequencies, strict=True)]
        if len(waves) == 2:
            coefficients = np.einsum("rk,jk->rj", waves[1], coefficients)
        tilted = (waves[0] * coefficients).real.sum(axis=1)
        log_weights = self._log_scale - (self._tilts[:, None] * counts).sum(axis=0)
        return np.log(np.maximum(tilted, _NEGLIGIBLE * abs(self._mass).max())) + log_weights


def _tilt(log_site: Floats, target: Floats, n_sites: int) -> tuple[Floats, Floats, float]:
    """Tilts that give a site this mean, its distribution under them, and the log of its unscaled total."""

    def tilted_by(tilts: Floats) -> tuple[Floats, float]:
        ramps = [tilt * np.arange(size) for tilt, size in zip(tilts, log_site.shape, strict=True)]
        weighted = log_site + reduce(np.add.outer, ramps)
        site = np.exp(np.maximum(weighted - weighted.max(), -200))
        return site / site.sum(), weighted.max() + log(site.sum())

    tilts = np.log(target / _moments(tilted_by(np.zeros(len(target)))[0])[0])
    site, log_total = tilted_by(tilts)
    for _ in range(100):  # Newton's method on a convex function, with steps halved until they go down.
        mean, covariance = _moments(site)
        step = np.linalg.solve(covariance + 1e-12 * np.diag(target), target - mean)
        if n_sites * step @ (target - mean) < 0.01:
            break
        step /= max(1, abs(step).max())
        while (trial := tilted_by(tilts + step))[1] - step @ target > log_total + 1e-12:
            step /= 2
        tilts, (site, log_total) = tilts + step, trial
    return tilts, site, log_total


def _moments(probabilities: Floats) -> tuple[Floats, Floats]:
    """The means and the covariance matrix of one count or two."""
    table = probabilities.reshape(len(probabilities), -1)
    rows, columns = np.arange(table.shape[0]), np.arange(table.shape[1])
    by_row, by_column = table.sum(axis=1), table.sum(axis=0)
    mean = np.array([rows @ by_row, columns @ by_column])
    across, along = rows - mean[0], columns - mean[1]
    mixed = across @ table @ along
    covariance = np.array([[across**2 @ by_row, mixed], [mixed, along**2 @ by_column]])
    return mean[: probabilities.ndim], covariance[: probabilities.ndim, : probabilities.ndim]


def _transform(site: Floats, n_sites: int, periods: Integers) -> tuple[list[Floats], NDArray[np.complex128]]:
    """The frequencies at which the sum's characteristic function matters, and its Fourier coefficients.

    The periods are odd. Negative frequencies on the last axis mirror the positive ones, and are folded in.
    """
    limit = 32
    while True:
        reaches = np.minimum(periods // 2, limit)
        orders = [np.arange(-reach, reach + 1) for reach in reaches[:-1]] + [np.arange(reaches[-1] + 1)]
        frequencies = [2 * np.pi * order / period for order, period in zip(orders, periods, strict=True)]
        values = site.astype(complex)
        for along, size in zip(frequencies, site.shape, strict=True):
            values = np.tensordot(values, np.exp(1j * np.outer(np.arange(size), along)), (0, 0))
        matters = np.nonzero(abs(values) > _NEGLIGIBLE ** (1 / n_sites))
        highest = np.array([abs(order[at]).max() for order, at in zip(orders, matters, strict=True)])
        # Rate categories can give the function gaps, so leave a margin.
        if ((reaches == periods // 2) | (4 * highest <= 3 * limit)).all():
            break
        limit *= 2
    kept = [abs(order) <= last for order, last in zip(orders, highest, strict=True)]
    coefficients = values[np.ix_(*kept)] ** n_sites / periods.prod(dtype=float)
    coefficients[..., 1:] *= 2
    return [along[chosen] for along, chosen in zip(frequencies, kept, strict=True)], coefficients


def _distinct(rows: Integers) -> tuple[Integers, Integers]:
    """The distinct columns of `rows`, and each column's index among them."""
    order = np.lexsort(rows)
    ordered = rows[:, order]
    is_new = np.ones(len(order), bool)
    is_new[1:] = (ordered[:, 1:] != ordered[:, :-1]).any(axis=0)
    places = np.empty(len(order), np.int64)
    places[order] = is_new.cumsum() - 1
    return ordered[:, is_new], places
