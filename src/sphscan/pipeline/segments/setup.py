"""The blocks of a search for segments, and the classes of their sites.

A block has the sites that the search takes at a time, with context on both sides. Blocks go by the sites'
ranks, so neither chunks nor threads can change the segments that are found in them.
"""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from sphscan.arrays import Codes, Floats, Integers
from sphscan.pipeline.keys import Keys
from sphscan.pipeline.model.null_file import GenomeNull, segment_null_record
from sphscan.pipeline.model.sites import GroupSites
from sphscan.pipeline.store.ranks import Ranks
from sphscan.stats.constants import BIN_BITS, BLOCK_SITES, CONTEXT_SITES
from sphscan.stats.cpg import CONTEXT_REACH, Contexts, find_contexts
from sphscan.stats.interval_sums import take_columns
from sphscan.stats.segments.classes import BY_EXPOSURE, ClassCoder
from sphscan.stats.segments.likelihoods import SiteClasses
from sphscan.stats.segments.search import SegmentNull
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
    adjusted_classes: SiteClasses  # Those of the adjusted scores, or else `classes` again.

    def select(self, rows: slice) -> "ClassifiedSites":
        return ClassifiedSites._make(each[rows] for each in self)


_NO_SITES = ClassifiedSites(*(np.zeros(0, kind) for kind in (np.int64, np.uint16, float, float, np.uint16)))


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


def read_in_context(sites: GroupSites, span: tuple[int, int]) -> tuple[Keys, Codes, Contexts]:
    """The keys, columns and CpG contexts of a span's sites."""
    keys, codes = sites.read_bases(max(span[0] - CONTEXT_REACH, 0), span[1] + CONTEXT_REACH)
    contexts, n_species = find_contexts(keys, codes)
    first, end = keys.searchsorted(span)
    places = first + np.flatnonzero(n_species[first:end] >= 2)
    return keys[places], take_columns(codes, places), contexts[places]


def classify_sites(
    sites: GroupSites, nulls: GenomeNull, spans: Iterable[tuple[int, int]], threads: int
) -> Iterator[ClassifiedSites]:
    """Decodes and prunes the sites of each span of keys that has any."""
    null, adjusted = nulls.segments, (nulls.adjusted or nulls.segments).likelihoods
    coder = ClassCoder(sites.model, null.cpg, adjusted.axes == BY_EXPOSURE)

    def classify(span: tuple[int, int]) -> ClassifiedSites | None:
        keys, *columns = read_in_context(sites, span) if null.cpg else sites.read(span)
        if not len(keys):
            return None
        codes, expected, mean = coder(*columns)
        return ClassifiedSites(
            keys, null.likelihoods.classes(codes[0]), expected, mean, adjusted.classes(codes[-1])
        )

    return filter(None, map_in_threads(classify, spans, threads))


def setup_record(sites: GroupSites, null: SegmentNull | None, threads: int) -> dict[str, Any]:
    """One model's entry in the file that `Search` reads."""
    # A given null may be that of a model which has no chromosome in this run.
    if not (null and sites.chunk_numbers):
        return {"null": None, "blocks": []}
    return {"null": segment_null_record(null), "blocks": list(cut_blocks(sites.ranks(threads)))}
