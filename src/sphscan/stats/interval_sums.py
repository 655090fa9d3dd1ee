"""Sums of sites' terms over intervals. A window's sum does not depend on the other windows of a call."""

from collections.abc import Callable

import numpy as np

from sphscan.arrays import Codes, Floats, Integers
from sphscan.kernels.intervals import add_intervals, add_sixteens, copy_runs

# Sites are scored in batches whose terms stay in the processor's cache.
_TERMS_PER_BATCH = 1 << 20
_SITES_PER_BATCH = (1 << 10, 1 << 17)
_GROUP, _MIN_GROUPS = 16, 8


def batch_size(n_terms: int) -> int:
    """The sites in a batch: an odd multiple of 64, or its rows would crowd into a few sets of the cache."""
    return int(np.clip(_TERMS_PER_BATCH // n_terms, *_SITES_PER_BATCH)) // 128 * 128 + 64


def _take_runs(codes: Codes, firsts: Integers, ends: Integers) -> Codes:
    """The columns of each range [first, end), side by side."""
    taken = np.empty((len(codes), (ends - firsts).sum()), np.uint8)
    copy_runs(codes, np.column_stack([firsts, ends]), taken)
    return taken


def take_columns(codes: Codes, columns: Integers) -> Codes:
    """`codes[:, columns]`, quickly where the ascending columns come in runs."""
    opens_run = np.diff(columns, prepend=-2) > 1
    return _take_runs(codes, columns[opens_run], columns[np.roll(opens_run, -1)] + 1)


def add_features(terms: Floats, offset: int, firsts: Integers, ends: Integers, sums: Floats) -> None:
    """Like `add_intervals`, but a long interval costs the logarithm of its length.

    Its middle is taken from sums of groups of sites, so its last bits depend on where the batch begins.
    """
    n_groups = terms.shape[1] // _GROUP
    lows, highs = (-((offset - firsts) // _GROUP)).clip(0), ((ends - offset) // _GROUP).clip(max=n_groups)
    long = np.flatnonzero(highs - lows >= _MIN_GROUPS)
    if len(long):
        lows, highs = lows[long], highs[long]
        rest = np.zeros((len(terms), len(long)))
        groups = np.empty((len(terms), n_groups))
        add_sixteens(terms, groups)
        add_features(groups, 0, lows, highs, rest)
        add_intervals(terms, offset, offset + highs * _GROUP, ends[long], rest)
        sums[:, long] += rest
        ends = ends.copy()
        ends[long] = offset + lows * _GROUP
    add_intervals(terms, offset, firsts, ends, sums)


def covered_sites(codes: Codes, firsts: Integers, ends: Integers) -> tuple[Codes, Integers, Integers]:
    """The columns that any interval covers, each once, and the intervals' bounds among those columns."""
    order = np.argsort(firsts, kind="stable")
    reach = np.maximum.accumulate(ends[order])
    skipped = (firsts[order] - np.append(0, reach[:-1])).clip(0)
    opens_run = np.append(True, skipped[1:] > 0)
    shifts = np.empty_like(firsts)
    shifts[order] = skipped.cumsum()
    covered = _take_runs(codes, firsts[order[opens_run]], reach[np.roll(opens_run, -1)])
    return covered, firsts - shifts, ends - shifts


def add_up(
    terms: Callable[[Codes], Floats],
    n_terms: int,
    codes: Codes,
    firsts: Integers,
    ends: Integers,
    add: Callable[[Floats, int, Integers, Integers, Floats], None] = add_intervals,
) -> Floats:
    """The sums `[term, interval]`, for intervals that may overlap and come in any order.

    `terms` sees each site that lies in an interval once, and no other.
    """
    sums = np.zeros((n_terms, len(firsts)))
    if not len(firsts):
        return sums
    (covered, firsts, ends), size = covered_sites(codes, firsts, ends), batch_size(n_terms)
    for first in range(0, covered.shape[1], size):
        add(terms(np.ascontiguousarray(covered[:, first : first + size])), first, firsts, ends, sums)
    return sums
