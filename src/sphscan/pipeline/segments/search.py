"""The search for segments over all the sites of one model, a stretch at a time."""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from sphscan.arrays import Integers, places_in
from sphscan.pipeline.segments.blocks import Moments, SiteBatch, stretches
from sphscan.pipeline.tables.intervals import Intervals, merge_touching
from sphscan.stats.segments.runs import Runs, Sites
from sphscan.stats.segments.search import SegmentSearch
from sphscan.threads import map_in_threads

# A candidate's values, which all add up across a seam. An accelerated one's score is negative.
N_SITES, EXPECTED, OBSERVED, EXPECTED_AT_BACKGROUND, SCORE, FREE_ENDS, _N_VALUES = range(7)


class Searched(NamedTuple):
    # Each ends at its last site, or at the next stretch's first if it goes on there.
    candidates: Intervals
    background: Intervals
    sites_by_bin: Integers
    sites_by_cell: Integers
    noise: float  # The variance that chance gives the log of the background, summed over the sites.


def search_stretches(search: SegmentSearch, moments: Moments, threads: int) -> Iterator[Searched]:
    batches = (SiteBatch(keys, search.likelihoods.cells(*each), *each[:2]) for keys, each in moments)
    return map_in_threads(partial(_search, search), stretches(batches), threads)


def whole_candidates(batches: Iterable[Intervals]) -> Iterator[Intervals]:
    """Joined across the seams of stretches, and ending after their last site."""
    for starts, lasts, values in merge_touching(batches, [np.add] * _N_VALUES):
        yield Intervals(starts, lasts + 1, values)


def _search(search: SegmentSearch, stretch: tuple[SiteBatch, slice]) -> Searched:
    batch, own = stretch
    sites = Sites(batch.keys, batch.cells)
    found = search(sites)

    def own_parts(runs: Runs, site_scores: np.ndarray, sign: int) -> Intervals:
        spans = runs.spans[(runs.spans[:, 1] > own.start) & (runs.spans[:, 0] < own.stop)]
        firsts, ends = spans.clip(own.start, own.stop).T
        offsets = np.append(0, np.cumsum(ends - firsts))
        inside = places_in(firsts, ends)
        expected, rates = batch.expected[inside], site_rates[inside]
        terms = [
            np.ones(len(inside)),
            expected,
            batch.mean[inside],
            expected * rates,
            sign * site_scores[inside],
        ]
        free_ends = (sites.free_ends(spans) * (spans == np.column_stack([firsts, ends]))).sum(axis=1)
        sums = np.column_stack([*np.add.reduceat(terms, offsets[:-1], axis=1), free_ends])
        return Intervals(batch.keys[firsts], batch.keys[ends - (spans[:, 1] == ends)], sums)

    site_rates = sites.per_site(found.rates)
    both = Intervals(
        *map(np.concatenate, zip(*map(own_parts, found.runs, found.site_scores, (1, -1)), strict=True))
    )
    low, high = sites.bounds.searchsorted([own.start, own.stop])
    bounds, rates = sites.bounds[low : high + 1], found.rates[low:high]
    return Searched(
        both.select(both.starts.argsort()),
        Intervals(batch.keys[bounds[:-1]], batch.keys[bounds[1:] - 1] + 1, rates),
        np.diff(bounds),
        np.bincount(batch.cells[own], minlength=len(search.likelihoods.codes)),
        float(found.noise[low:high] @ np.diff(bounds)),
    )
