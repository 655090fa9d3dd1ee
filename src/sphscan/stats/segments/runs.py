"""Sites in order along the genome, and the best runs of their scores."""

from copy import copy
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Floats, Integers
from sphscan.kernels.segments import best_runs, fill_runs, look_up, sum_bins
from sphscan.stats.constants import BIN_BITS, FREE_END_SITES, MAX_UNSCORED_GAP, SEGMENT_PENALTY
from sphscan.stats.segments.likelihoods import SiteClasses
from sphscan.stats.segments.site_scores import Table


class Runs(NamedTuple):
    spans: Integers  # [run, 2]: the first place and the end
    totals: Floats

    def cover(self, chosen: NDArray[np.bool_] | slice, size: int) -> NDArray[np.bool_]:
        covered = np.zeros(size, dtype=bool)
        fill_runs(self.spans[chosen], covered)
        return covered


def find_runs(scores: NDArray[np.float32], limits: Integers, penalty: float) -> Runs:
    """The disjoint runs whose totals, less the penalty for each, have the largest sum within the limits."""
    runs, count = Runs(np.empty((0, 2), np.int64), np.empty(0)), len(scores) // 64 + 1
    while count > len(runs.totals):
        runs = Runs(np.empty((count, 2), np.int64), np.empty(count))
        count = best_runs(scores, limits, penalty, *runs)
    return Runs(runs.spans[:count], runs.totals[:count])


def limits_at_steps(places: Integers, longest_step: int) -> Integers:
    """The indexes at which ascending places begin, end, or jump by more than `longest_step`."""
    return np.concatenate([[0], np.flatnonzero(np.diff(places) > longest_step) + 1, [len(places)]])


@dataclass(frozen=True, eq=False)
class Sites:
    """One or more sites. `keys` ascend, and those of different chromosomes lie far apart."""

    keys: Integers
    classes: SiteClasses
    # Ascending keys that no segment may bridge.
    barriers: Integers = field(default_factory=lambda: np.zeros(0, np.int64))

    @cached_property
    def bounds(self) -> Integers:
        """The first site of each bin that has any, and the end."""
        return limits_at_steps(self.keys >> BIN_BITS, 0)

    @cached_property
    def bins(self) -> Integers:
        return self.keys[self.bounds[:-1]] >> BIN_BITS

    def with_classes(self, classes: SiteClasses) -> "Sites":
        """The same sites, and all that has been worked out from their keys."""
        sites = copy(self)
        vars(sites)["classes"] = classes
        return sites

    def look_up(self, table: Table, levels: Integers) -> NDArray[np.float32]:
        return self.look_up_terms(table[..., None], levels, np.float32)[0]

    def look_up_terms(self, table: Table, levels: Integers, dtype: type = float) -> NDArray[Any]:
        terms: NDArray[Any] = np.empty((table.shape[2], len(self.classes)), dtype)
        look_up(self.bounds, levels, self.classes, np.ascontiguousarray(table), terms)
        return terms

    def sum_bins(self, table: Table, levels: Integers, is_kept: NDArray[np.bool_]) -> Floats:
        """Sums `table[level, class, 2]` over each bin, as `[all or kept sites, 2, bin]`."""
        sums = np.empty((2, 2, len(levels)))
        sum_bins(self.bounds, levels, self.classes, table, is_kept, sums)
        return sums

    def per_site(self, by_bin: NDArray[Any]) -> NDArray[Any]:
        return by_bin.repeat(np.diff(self.bounds))

    def segments(self, scores: NDArray[np.float32]) -> Runs:
        return find_runs(scores, self.limits, SEGMENT_PENALTY)

    def free_ends(self, spans: Integers) -> Floats:
        """For each segment and end: 1 if the scores chose it, down to 0 if the sites run out there."""
        after = self.limits.searchsorted(spans[:, 0], "right")
        room = np.column_stack([spans[:, 0] - self.limits[after - 1], self.limits[after] - spans[:, 1]])
        return (room / FREE_END_SITES).clip(max=1)

    @cached_property
    def limits(self) -> Integers:
        """The first site, each at which a segment must end, and the end."""
        return np.union1d(
            limits_at_steps(self.keys, MAX_UNSCORED_GAP + 1), self.keys.searchsorted(self.barriers)
        )
