"""What a search for segments needs from the whole genome before its jobs start: its null and its blocks.

A block has the sites that the search takes at a time, with context on both sides. Blocks go by the sites'
ranks, so neither chunks nor threads can change the segments that are found in them.
"""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from sphscan.arrays import Floats, Integers
from sphscan.pipeline.model.null_file import segment_null_record
from sphscan.pipeline.model.sites import GroupSites
from sphscan.pipeline.store.ranks import Ranks
from sphscan.pipeline.tables.writing import rounded_counts
from sphscan.stats.constants import BIN_BITS, BLOCK_SITES, CONTEXT_SITES
from sphscan.stats.observed_counts import ObservedCounts
from sphscan.stats.segments.likelihoods import ClassLikelihoods, SiteClasses, simulate_likelihoods
from sphscan.stats.segments.runs import Sites
from sphscan.stats.segments.search import SegmentNull, fit_segment_null
from sphscan.threads import map_in_threads


class Block(NamedTuple):
    """Four keys. The block's own sites, from `low` up to `high`, fill whole bins of the background."""

    context_low: int
    low: int
    high: int
    context_high: int


class ClassifiedSites(NamedTuple):
    keys: Integers
    classes: SiteClasses
    expected: Floats
    observed: Floats

    def select(self, rows: slice) -> "ClassifiedSites":
        return ClassifiedSites._make(each[rows] for each in self)


_NO_SITES = ClassifiedSites(*(np.zeros(0, kind) for kind in (np.int64, np.uint16, float, float)))


def cut_blocks(sites: Ranks) -> Iterator[Block]:
    first = 0
    while first < sites.total:
        ranks = max(0, first - CONTEXT_SITES), first, min(first + BLOCK_SITES, sites.total) - 1
        context_low, low, last = sites.keys_at(ranks)
        high = (last >> BIN_BITS) + 1 << BIN_BITS
        first = sites.rank_of(high)
        (context_last,) = sites.keys_at([min(first + CONTEXT_SITES, sites.total) - 1])
        yield Block(context_low, low, high, context_last + 1)


def in_blocks(
    batches: Iterator[ClassifiedSites], blocks: Iterable[Block]
) -> Iterator[tuple[ClassifiedSites, slice]]:
    """Each block's sites with their context, and which are its own. No batch may be empty.

    Cleaning can leave a block without any site.
    """
    held = [_NO_SITES]
    for block in blocks:
        while not (len(held[-1].keys) and held[-1].keys[-1] + 1 >= block.context_high):
            if not (batch := next(batches, None)):
                break
            held.append(batch)
        sites = ClassifiedSites._make(map(np.concatenate, zip(*held, strict=True)))
        first, low, high, end = sites.keys.searchsorted(block).tolist()
        held = [sites.select(slice(max(0, high - CONTEXT_SITES), None))]
        yield sites.select(slice(first, end)), slice(low - first, high - first)


def classify_sites(
    sites: GroupSites,
    counts: ObservedCounts,
    likelihoods: ClassLikelihoods,
    spans: Iterable[tuple[int, int]],
    threads: int,
) -> Iterator[ClassifiedSites]:
    """Decodes and prunes the sites of each span of keys that has any."""

    def classify(span: tuple[int, int]) -> ClassifiedSites | None:
        keys, codes = sites.read(span)
        if not len(keys):
            return None
        # Rounded as in the table of sites, so that a segment's counts are the sums of that table's.
        expected, mean, variance = map(rounded_counts, counts(codes)[:3])
        return ClassifiedSites(keys, likelihoods.classes(expected, mean, variance), expected, mean)

    return filter(None, map_in_threads(classify, spans, threads))


def estimate_segment_null(sites: GroupSites, seed: int, threads: int) -> SegmentNull | None:
    """Simulates the site classes, and fits the neutral rate on a sample. Returns None if there is no site."""
    patterns = sites.pattern_sample()
    is_site = patterns.sum(axis=0) >= 2
    if not is_site.any():
        return None
    counts = ObservedCounts(sites.model)
    likelihoods = simulate_likelihoods(sites.model, counts, patterns[:, is_site], seed, threads)
    n_scorable, spans = sites.store.interval_sample(sites.group)
    batches = [each[:2] for each in classify_sites(sites, counts, likelihoods, spans, threads)]
    if not batches:
        return SegmentNull(likelihoods, None, 0)
    sample = Sites(*map(np.concatenate, zip(*batches, strict=True)))
    return fit_segment_null(
        likelihoods, sample, round(n_scorable * is_site.mean()), threads, bool(sites.blank)
    )


def setup_record(sites: GroupSites, null: SegmentNull | None, threads: int) -> dict[str, Any]:
    """One model's entry in the file that `Search` reads."""
    # A given null may be that of a model which has no chromosome in this run.
    if not (null and sites.chunk_numbers):
        return {"null": None, "blocks": []}
    return {"null": segment_null_record(null), "blocks": list(cut_blocks(sites.ranks(threads)))}
