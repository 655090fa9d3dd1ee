"""A run's sites in stretches that go by their rank, with context on both sides.

So neither chunks nor threads can change the segments that are found in them.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sphscan.arrays import Floats, Integers
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.model.sites import GroupSites
from sphscan.pipeline.segments.null import count_sites
from sphscan.pipeline.store.chunks import ChunkStore
from sphscan.pipeline.tables.reading import read_keyed
from sphscan.pipeline.tables.writing import rounded_counts
from sphscan.stats.constants import BIN_BITS, BLOCK_SITES, CONTEXT_SITES
from sphscan.stats.observed_counts import ObservedCounts
from sphscan.stats.segments.likelihoods import Cells

# Keys, with the expected count and its posterior mean and variance.
Moments = Iterator[tuple[Integers, Sequence[Floats]]]


class SiteBatch(NamedTuple):
    keys: Integers
    cells: Cells
    expected: Floats
    mean: Floats

    def select(self, rows: slice) -> "SiteBatch":
        return SiteBatch._make(each[rows] for each in self)


def stored_moments(layout: Layout, store: ChunkStore, group: int) -> Moments:
    for number, chunk in enumerate(store.chunks):
        if chunk.group == group:
            part = layout.part(layout.sites, number)
            for keys, columns in read_keyed(part, store.chrom_names, ["expected", "mean", "variance"]):
                yield keys, list(columns.values())


def computed_moments(sites: GroupSites, threads: int) -> Moments:
    counted = count_sites(sites, ObservedCounts(sites.model), sites.pieces, threads)
    return ((keys, list(map(rounded_counts, counts[:3]))) for keys, counts in counted)


def stretches(batches: Iterable[SiteBatch]) -> Iterator[tuple[SiteBatch, slice]]:
    """Sites, and which of them are the stretch's own. Those are whole bins."""
    held: list[SiteBatch] = []
    first = n_held = 0

    def next_stretch() -> tuple[SiteBatch, slice]:
        nonlocal held, first, n_held
        sites = SiteBatch._make(map(np.concatenate, zip(*held, strict=True)))
        last_bin = sites.keys[min(first + BLOCK_SITES, n_held) - 1] >> BIN_BITS
        own = slice(first, int(sites.keys.searchsorted(last_bin + 1 << BIN_BITS)))
        done = max(0, own.stop - CONTEXT_SITES)
        held, first, n_held = [sites.select(slice(done, None))], own.stop - done, n_held - done
        return sites.select(slice(own.stop + CONTEXT_SITES)), own

    for batch in batches:
        held.append(batch)
        n_held += len(batch.keys)
        while n_held >= first + BLOCK_SITES + (1 << BIN_BITS) + CONTEXT_SITES:
            yield next_stretch()
    while first < n_held:
        yield next_stretch()
