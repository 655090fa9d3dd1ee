"""What segments are judged against in one model's chromosomes."""

from collections.abc import Iterable, Iterator

import numpy as np

from sphscan.arrays import Integers
from sphscan.pipeline.model.sites import GroupSites
from sphscan.stats.observed_counts import Counts, ObservedCounts
from sphscan.stats.segments.likelihoods import simulate_likelihoods
from sphscan.stats.segments.runs import Sites
from sphscan.stats.segments.search import SegmentNull, fit_segment_null
from sphscan.threads import map_in_threads


def count_sites(
    sites: GroupSites, counts: ObservedCounts, spans: Iterable[tuple[int, int]], threads: int
) -> Iterator[tuple[Integers, Counts]]:
    """The keys and counts of the sites in each span of keys that has any."""

    def count(span: tuple[int, int]) -> tuple[Integers, Counts] | None:
        keys, codes = sites.read(span)
        return (keys, counts(codes)) if len(keys) else None

    return filter(None, map_in_threads(count, spans, threads))


def estimate_segment_null(sites: GroupSites, seed: int, threads: int) -> SegmentNull | None:
    """None if there is no site."""
    patterns = sites.pattern_sample()
    is_scored = patterns.sum(axis=0) >= 2
    if not is_scored.any():
        return None
    counts = ObservedCounts(sites.model)
    likelihoods = simulate_likelihoods(sites.model, counts, patterns[:, is_scored], seed, threads)
    n_scorable, spans = sites.store.stretch_sample(sites.group)
    stretches = [
        (keys, likelihoods.cells(*each[:3])) for keys, each in count_sites(sites, counts, spans, threads)
    ]
    if not stretches:
        return SegmentNull(likelihoods, None, 0)
    sample = Sites(*map(np.concatenate, zip(*stretches, strict=True)))
    return fit_segment_null(likelihoods, sample, round(n_scorable * is_scored.mean()), threads)
