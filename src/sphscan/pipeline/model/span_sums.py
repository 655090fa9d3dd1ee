"""Sums of sites' terms over spans of keys, which may overlap, lie far apart, or be a chromosome long.

Batches go by the spans alone, so no sum depends on chunks or threads.
"""

from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np

from sphscan.arrays import Codes, Floats, Integers, places_in
from sphscan.pipeline.keys import Keys, chrom_of, make_key, merged_spans
from sphscan.pipeline.model.sites import GroupSites
from sphscan.stats.interval_sums import add_features, add_up

_BASES_AT_ONCE, _SUMS_AT_ONCE, _LETTERS_HELD = 1 << 16, 1 << 19, 1 << 25


def in_batches(spans: Integers, sums_per_span: int, owners: Integers | None = None) -> list[slice]:
    """One or more runs of the spans. Those of one owner stay together, and owners come by their starts."""
    steps = np.diff(spans[:, 0], append=spans[-1:, 1])
    own_bases = np.minimum(np.diff(spans)[:, 0], np.abs(steps))
    loads = np.maximum(own_bases / _BASES_AT_ONCE, sums_per_span / _SUMS_AT_ONCE).cumsum()
    cuts = np.flatnonzero(np.diff(loads.astype(int))) + 1
    if owners is not None:
        cuts = np.unique(owners.searchsorted(owners[cuts]))
    return [slice(*each) for each in pairwise([0, *cuts[cuts > 0].tolist(), len(spans)])]


class SpanSums:
    """For one batch. Its columns are read once if they are few, and otherwise for each sum.

    `owners` ascend from 0, and say whose sum each span adds to. Without them, each has its own.
    """

    def __init__(self, sites: GroupSites, spans: Integers, owners: Integers | None = None) -> None:
        lows, chroms = spans[:, 0], chrom_of(spans[:, 0])
        ends = make_key(chroms, np.take(sites.store.chrom_sizes, chroms))
        self._sites, self._spans = (
            sites,
            np.column_stack([lows, np.minimum(spans[:, 1], ends).clip(min=lows)]),
        )
        owners = np.arange(len(spans)) if owners is None else owners
        self.n_sums = int(owners.max(initial=-1)) + 1
        self._bounds = owners.searchsorted(np.arange(self.n_sums + 1))
        union = merged_spans(self._spans)
        is_small = np.diff(union).sum() * len(sites.store.species) <= _LETTERS_HELD
        self._held = [sites.read_spans(union)] if is_small else []

    def __call__(
        self, terms: Callable[[Codes], Floats], n_terms: int, rows: Integers | slice = slice(None)
    ) -> Floats:
        """`[term, owner]`, for those of `rows`."""
        first_spans, end_spans = self._bounds[:-1][rows], self._bounds[1:][rows]
        spans = self._spans[places_in(first_spans, end_spans)]
        totals = np.zeros((n_terms, len(spans)))
        for keys, codes in self._held or self._columns(spans):
            firsts, ends = keys.searchsorted(spans.T)
            near = np.flatnonzero(ends > firsts)
            totals[:, near] += add_up(terms, n_terms, codes, firsts[near], ends[near], add_features)
        counts = end_spans - first_spans
        return (
            np.add.reduceat(totals, counts.cumsum() - counts, axis=1) if len(counts) < len(spans) else totals
        )

    def _columns(self, spans: Integers) -> Iterator[tuple[Keys, Codes]]:
        """Those of the spans' union, equally many bases at a time."""
        union = merged_spans(spans)
        reached = np.diff(union)[:, 0].cumsum()
        shifts = (union[:, 1] - reached)[:, None]
        for first, end in pairwise(range(0, reached.max(initial=0) + _BASES_AT_ONCE, _BASES_AT_ONCE)):
            near = slice(reached.searchsorted(first, "right"), reached.searchsorted(end) + 1)
            yield self._sites.read_spans((union[near] - shifts[near]).clip(first, end) + shifts[near])
