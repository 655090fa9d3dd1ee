"""The passes over sites that segments and their background need.

Sites come in bins: bin b has the sites from `bounds[b]` up to `bounds[b + 1]`, and reads row `levels[b]` of a
table, in which each site has the column `classes[site]`.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sphscan.kernels.jit import kernel


@kernel
def look_up(
    bounds: NDArray[np.int64],
    levels: NDArray[np.int64],
    classes: NDArray[np.uint16],
    table: NDArray[np.float32],
    out: NDArray[Any],
) -> None:
    """Each site's entries of `table[level, class, term]`, into `out[term, site]`."""
    for place in range(len(levels)):
        row = table[levels[place]]
        for term in range(len(out)):
            for site in range(np.uint64(bounds[place]), np.uint64(bounds[place + 1])):
                out[term, site] = row[classes[site], term]


@kernel
def sum_bins(
    bounds: NDArray[np.int64],
    levels: NDArray[np.int64],
    classes: NDArray[np.uint16],
    table: NDArray[np.float32],
    is_kept: NDArray[np.bool_],
    out: NDArray[np.float64],
) -> None:
    """Adds up `table[level, class, 2]` in `out[2, 2, bin]`: over all sites, and then over the kept ones."""
    for place in range(len(levels)):
        row = table[levels[place]]
        first = second = first_kept = second_kept = 0.0
        for site in range(np.uint64(bounds[place]), np.uint64(bounds[place + 1])):
            one, other = row[classes[site], 0], row[classes[site], 1]
            first, second = first + one, second + other
            if is_kept[site]:
                first_kept, second_kept = first_kept + one, second_kept + other
        out[0, 0, place], out[0, 1, place] = first, second
        out[1, 0, place], out[1, 1, place] = first_kept, second_kept


@kernel
def best_runs(
    scores: NDArray[np.float32],
    limits: NDArray[np.int64],
    penalty: float,
    runs: NDArray[np.int64],
    totals: NDArray[np.float64],
) -> int:
    """The disjoint runs whose totals, less the penalty for each, have the largest sum. None crosses a limit.

    `limits` ascend from 0 to the number of scores, which are finite. Fills `runs[run, 2]`, with a first place
    and an end, and `totals[run]` as far as they go, and returns the number of runs.
    """
    count = 0
    for interval in range(len(limits) - 1):
        place, stop = limits[interval], limits[interval + 1]
        while place < stop:
            # Until a run exceeds the penalty, only the best start matters. This loop has no branch to guess.
            height, lowest, first = 0.0, 0.0, place
            while place < stop and height - lowest <= penalty:
                height += scores[np.uint64(place)]
                place += 1
                first = place if height <= lowest else first
                lowest = min(lowest, height)
            total = peak = height - lowest
            end = place
            while place < stop and total >= peak - penalty:
                total += scores[np.uint64(place)]
                place += 1
                end = place if total > peak else end
                peak = max(peak, total)
            if peak > penalty:
                if count < len(totals):
                    runs[count, 0], runs[count, 1], totals[count] = first, end, peak
                count += 1
    return count


@kernel
def fill_runs(runs: NDArray[np.int64], out: NDArray[np.bool_]) -> None:
    for run in range(len(runs)):
        for place in range(np.uint64(runs[run, 0]), np.uint64(runs[run, 1])):
            out[place] = True


@kernel
def smooth(
    places: NDArray[np.int64],
    values: NDArray[np.float64],
    weights: NDArray[np.float64],
    out: NDArray[np.float64],
) -> None:
    """For each of the ascending `places`, the sum of `values[2, place]` times `weights[distance]`."""
    low = high = 0
    for here in range(len(places)):
        while places[here] - places[low] >= len(weights):
            low += 1
        while high < len(places) and places[high] - places[here] < len(weights):
            high += 1
        first = second = 0.0
        for there in range(np.uint64(low), np.uint64(high)):
            weight = weights[np.uint64(abs(places[there] - places[here]))]
            first, second = first + weight * values[0, there], second + weight * values[1, there]
        out[0, here], out[1, here] = first, second
