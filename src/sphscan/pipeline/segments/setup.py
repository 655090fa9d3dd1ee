"""What a search for segments needs from the whole genome before its jobs start: its nulls and its blocks.

A block has the sites that the search takes at a time, with context on both sides. Blocks go by the sites'
ranks, so neither chunks nor threads can change the segments that are found in them.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sphscan.arrays import Codes, Floats, Integers
from sphscan.pipeline.keys import Keys
from sphscan.pipeline.model.null_file import GenomeNull, segment_null_record
from sphscan.pipeline.model.sites import GroupSites
from sphscan.pipeline.store.ranks import Ranks
from sphscan.stats.adjusted.fit import fit_adjusted_null, unfitted_null
from sphscan.stats.constants import BIN_BITS, BLOCK_SITES, CONTEXT_SITES, MIN_BACKGROUND_SITES
from sphscan.stats.cpg import CONTEXT_REACH, Contexts, CpG, find_contexts, fit_cpg
from sphscan.stats.interval_sums import take_columns
from sphscan.stats.segments.classes import BY_EXPOSURE, ClassCoder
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


def read_in_context(sites: GroupSites, span: tuple[int, int]) -> tuple[Keys, Codes, Contexts, Integers]:
    """The keys of a span's sites, the columns of a wider span, and the sites' contexts and places there."""
    keys, codes = sites.read_bases(max(span[0] - CONTEXT_REACH, 0), span[1] + CONTEXT_REACH)
    contexts, n_species = find_contexts(keys, codes)
    first, end = keys.searchsorted(span)
    places = first + np.flatnonzero(n_species[first:end] >= 2)
    return keys[places], codes, contexts[places], places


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


class Sample:
    """Evenly spread intervals of one model's sites, and the nulls that are fitted on them."""

    def __init__(self, sites: GroupSites, threads: int) -> None:
        self._sites, patterns = sites, sites.pattern_sample()
        is_site = patterns.sum(axis=0) >= 2
        n_scorable, spans = sites.store.interval_sample(sites.group)
        self._patterns, self._n_sites = (
            patterns[:, is_site],
            round(n_scorable * is_site.mean()) if n_scorable else 0,
        )

        def read(span: tuple[int, int]) -> tuple[Keys, Codes, Contexts]:
            keys, codes, contexts, places = read_in_context(sites, span)
            return keys, take_columns(codes, places), contexts

        batches = list(map_in_threads(read, spans or [(0, 0)], threads))
        self._keys, self._codes, self._contexts = map(np.hstack, zip(*batches, strict=True))

    def fit_cpg(self) -> CpG:
        """CpG is left out where there is too little sequence to tell neutral from conserved."""
        is_enough = self._n_sites >= MIN_BACKGROUND_SITES and len(self._keys)
        return fit_cpg(self._sites.model, self._codes, self._contexts) if is_enough else CpG()

    def fit_null(self, cpg: CpG, seed: int, threads: int, is_adjusted: bool = False) -> GenomeNull | None:
        """Simulates the site classes, and fits the neutral rate. Returns None if there is no site."""
        if not self._patterns.size:
            return None
        coder, is_cleaned = ClassCoder(self._sites.model, cpg, is_adjusted), bool(self._sites.blank)
        contexts = self._contexts if cpg and len(self._keys) else None
        shares = None if contexts is None else cpg.common_contexts(contexts)
        likelihoods = simulate_likelihoods(coder, self._patterns, seed, threads, shares)
        if not len(self._keys):
            null = SegmentNull(likelihoods[0], None, 0, cpg)
            return GenomeNull(null, unfitted_null(null, likelihoods[-1]))
        classes = list(map(ClassLikelihoods.classes, likelihoods, coder(self._codes, contexts).codes))
        sample = Sites(self._keys, classes[0])
        null = replace(fit_segment_null(likelihoods[0], sample, self._n_sites, is_cleaned), cpg=cpg)
        if not is_adjusted:
            return GenomeNull(null)
        return GenomeNull(null, fit_adjusted_null(null, sample, likelihoods[1], classes[1], is_cleaned))


def setup_record(sites: GroupSites, null: SegmentNull | None, threads: int) -> dict[str, Any]:
    """One model's entry in the file that `Search` reads."""
    # A given null may be that of a model which has no chromosome in this run.
    if not (null and sites.chunk_numbers):
        return {"null": None, "blocks": []}
    return {"null": segment_null_record(null), "blocks": list(cut_blocks(sites.ranks(threads)))}
