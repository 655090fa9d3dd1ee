"""Sites in order along the genome, and the best runs of their scores."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Floats, Integers
from sphscan.kernels.segments import best_runs, fill_runs, look_up, sum_bins
from sphscan.stats.constants import BIN_BITS, FREE_END_SITES, MAX_UNSCORED_GAP, SEGMENT_PENALTY
from sphscan.stats.segments.likelihoods import Cells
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
    """Where ascending places begin, end, or move on by more than that."""
    return np.concatenate([[0], np.flatnonzero(np.diff(places) > longest_step) + 1, [len(places)]])


@dataclass(frozen=True, eq=False)
class Sites:
    """One or more. `keys` ascend, and those of different chromosomes lie far apart. A bin has one rate."""

    keys: Integers
    cells: Cells

    @cached_property
    def bounds(self) -> Integers:
        """The first site of each bin that has any, and the end."""
        return limits_at_steps(self.keys >> BIN_BITS, 0)

    @cached_property
    def bins(self) -> Integers:
        return self.keys[self.bounds[:-1]] >> BIN_BITS

    def look_up(self, table: Table, levels: Integers) -> NDArray[np.float32]:
        scores = np.empty(len(self.cells), np.float32)
        look_up(self.bounds, levels, self.cells, table, scores)
        return scores

    def sum_bins(self, table: Table, levels: Integers, is_kept: NDArray[np.bool_]) -> Floats:
        """`table[level, cell, 2]` to `[all or kept, 2, bin]`."""
        sums = np.empty((2, 2, len(levels)))
        sum_bins(self.bounds, levels, self.cells, table, is_kept, sums)
        return sums

    def per_site(self, by_bin: NDArray[Any]) -> NDArray[Any]:
        return by_bin.repeat(np.diff(self.bounds))

    def segments(self, scores: NDArray[np.float32]) -> Runs:
        return find_runs(scores, self._limits, SEGMENT_PENALTY)

    def free_ends(self, spans: Integers) -> Floats:
        """`[segment, 2]`: 1 for an end that the scores chose, down to 0 for one where the sites run out."""
        after = self._limits.searchsorted(spans[:, 0], "right")
        room = np.column_stack([spans[:, 0] - self._limits[after - 1], self._limits[after] - spans[:, 1]])
        return (room / FREE_END_SITES).clip(max=1)

    @cached_property
    def _limits(self) -> Integers:
        return limits_at_steps(self.keys, MAX_UNSCORED_GAP + 1)
