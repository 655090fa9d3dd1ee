"""Search blocks: the sites that the search takes at a time, with context on both sides.

Blocks go by the sites' ranks, so neither chunks nor threads can change the segments that are found in them.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from sphscan.arrays import Floats, Integers
from sphscan.pipeline.store.ranks import Ranks
from sphscan.stats.constants import BIN_BITS, BLOCK_SITES, CONTEXT_SITES
from sphscan.stats.segments.likelihoods import SiteClasses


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
    """Each block's sites with their context, and which are its own. No batch may be empty."""
    held = [next(batches)]
    for block in blocks:
        while held[-1].keys[-1] + 1 < block.context_high:
            held.append(next(batches))
        sites = ClassifiedSites._make(map(np.concatenate, zip(*held, strict=True)))
        first, low, high, end = sites.keys.searchsorted(block).tolist()
        held = [sites.select(slice(max(0, high - CONTEXT_SITES), None))]
        yield sites.select(slice(first, end)), slice(low - first, high - first)
