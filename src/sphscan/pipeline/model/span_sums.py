"""Sums of sites' terms over spans of keys, which may overlap, lie far apart, or be a chromosome long.

Features, a lineage's segments and the counts by branch are all summed here.
"""

from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np

from sphscan.arrays import Codes, Floats, Integers, expand_ranges
from sphscan.pipeline.keys import Keys, chrom_of, merged_spans
from sphscan.pipeline.model.sites import GroupSites
from sphscan.stats.interval_sums import add_features, add_up
from sphscan.threads import map_in_threads

_BASES_AT_ONCE, _SUMS_AT_ONCE, _LETTERS_HELD = 1 << 16, 1 << 19, 1 << 25


def in_batches(spans: Integers, sums_per_span: int, owners: Integers | None = None) -> list[slice]:
    """Divides one or more spans into batches of similar cost, by the spans alone and not by the threads.

    The spans of one owner stay together. Owners must come in the order of their starts.
    """
    steps = np.diff(spans[:, 0], append=spans[-1:, 1])
    own_bases = np.minimum(np.diff(spans)[:, 0], np.abs(steps))
    loads = np.maximum(own_bases / _BASES_AT_ONCE, sums_per_span / _SUMS_AT_ONCE).cumsum()
    cuts = np.flatnonzero(np.diff(loads.astype(int))) + 1
    if owners is not None:
        cuts = np.unique(owners.searchsorted(owners[cuts]))
    return [slice(*each) for each in pairwise([0, *cuts[cuts > 0].tolist(), len(spans)])]


class SpanSums:
    """Sums over one batch of spans. Its columns are decoded once if they are few, and else for each sum.

    `owners` ascend from 0, and say whose sum each span adds to. Without them, each span has its own.
    Only columns that are not held in memory are shared among `threads`.
    """

    def __init__(
        self, sites: GroupSites, spans: Integers, owners: Integers | None = None, threads: int = 1
    ) -> None:
        self._sites, self._threads = sites, threads
        lows, ends = spans[:, 0], sites.store.chrom_end_keys[chrom_of(spans[:, 0])]
        self._spans = np.column_stack([lows, np.minimum(spans[:, 1], ends).clip(min=lows)])
        owners = np.arange(len(spans)) if owners is None else owners
        self.n_sums = int(owners.max(initial=-1)) + 1
        self._bounds = owners.searchsorted(np.arange(self.n_sums + 1))
        union = merged_spans(self._spans)
        is_small = np.diff(union).sum() * len(sites.store.species) <= _LETTERS_HELD
        self._held = sites.read_spans(union) if is_small else None

    def __call__(
        self, terms: Callable[[Codes], Floats], n_terms: int, rows: Integers | slice = slice(None)
    ) -> Floats:
        """The sums `[term, owner]`, for the owners in `rows`."""
        first_spans, end_spans = self._bounds[:-1][rows], self._bounds[1:][rows]
        spans, counts = self._spans[expand_ranges(first_spans, end_spans)], end_spans - first_spans
        totals = self.over(spans, terms, n_terms)
        return (
            np.add.reduceat(totals, counts.cumsum() - counts, axis=1) if len(counts) < len(spans) else totals
        )

    def over(self, spans: Integers, terms: Callable[[Codes], Floats], n_terms: int) -> Floats:
        """The sums `[term, span]`, for any spans that lie within those of the batch."""

        def add(keys: Keys, codes: Codes) -> tuple[Integers, Floats]:
            firsts, ends = keys.searchsorted(spans.T)
            near = np.flatnonzero(ends > firsts)
            return near, add_up(terms, n_terms, codes, firsts[near], ends[near], add_features)

        def read_and_add(part: Integers) -> tuple[Integers, Floats]:
            return add(*self._sites.read_spans(part))

        totals = np.zeros((n_terms, len(spans)))
        for near, sums in (
            [add(*self._held)] if self._held else map_in_threads(read_and_add, _parts(spans), self._threads)
        ):
            totals[:, near] += sums
        return totals

    def count_sites(self) -> Integers:
        """The number of sites of each owner."""
        return self(lambda codes: np.ones((1, codes.shape[1])), 1)[0].astype(np.int64)


def _parts(spans: Integers) -> Iterator[Integers]:
    """The spans' union, in parts of equally many bases."""
    union = merged_spans(spans)
    reached = np.diff(union)[:, 0].cumsum()
    shifts = (union[:, 1] - reached)[:, None]
    for first, end in pairwise(range(0, reached.max(initial=0) + _BASES_AT_ONCE, _BASES_AT_ONCE)):
        near = slice(reached.searchsorted(first, "right"), reached.searchsorted(end) + 1)
        yield (union[near] - shifts[near]).clip(first, end) + shifts[near]
