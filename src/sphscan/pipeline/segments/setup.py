"""What a search for segments needs from the whole genome before its jobs start: its null and its blocks."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from sphscan.pipeline.model.null_file import segment_null_record
from sphscan.pipeline.model.sites import GroupSites
from sphscan.pipeline.segments.blocks import ClassifiedSites, cut_blocks
from sphscan.pipeline.tables.writing import rounded_counts
from sphscan.stats.observed_counts import ObservedCounts
from sphscan.stats.segments.likelihoods import ClassLikelihoods, simulate_likelihoods
from sphscan.stats.segments.runs import Sites
from sphscan.stats.segments.search import SegmentNull, fit_segment_null
from sphscan.threads import map_in_threads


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
    n_scorable, spans = sites.store.stretch_sample(sites.group)
    batches = [each[:2] for each in classify_sites(sites, counts, likelihoods, spans, threads)]
    if not batches:
        return SegmentNull(likelihoods, None, 0)
    sample = Sites(*map(np.concatenate, zip(*batches, strict=True)))
    return fit_segment_null(likelihoods, sample, round(n_scorable * is_site.mean()), threads)


def setup_record(sites: GroupSites, null: SegmentNull | None, threads: int) -> dict[str, Any]:
    """One model's entry in the file that `Search` reads."""
    if not null:
        return {"null": None, "blocks": []}
    return {"null": segment_null_record(null), "blocks": list(cut_blocks(sites.ranks(threads)))}
