"""Conserved segments that are found without a lineage's species, and then tested whole on its branches."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sphscan.arrays import Codes, Floats, Integers, places_in
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.model.null_file import read_segment_null
from sphscan.pipeline.model.sites import GroupSites
from sphscan.pipeline.model.span_sums import SpanSums, in_batches
from sphscan.pipeline.segments.blocks import computed_moments
from sphscan.pipeline.segments.null import estimate_segment_null
from sphscan.pipeline.segments.search import (
    FREE_ENDS,
    N_SITES,
    SCORE,
    search_stretches,
    whole_candidates,
)
from sphscan.pipeline.settings import Settings
from sphscan.stats.constants import STRATUM_BASES, WORKING_FDR
from sphscan.stats.lineages.segment_test import pooled
from sphscan.stats.null.model import NullModel
from sphscan.stats.scorer import ResultColumns, joined
from sphscan.stats.segments.search import SegmentSearch
from sphscan.stats.segments.significance import QValues, rounded_scores
from sphscan.stats.sph.subtree import Conditional, SubtreeScorer
from sphscan.threads import map_in_threads


class ConservedSegments(NamedTuple):
    spans: Integers  # Of keys.
    n_sites: Floats
    free_ends: Floats  # From 0 to 2.


def conserved_segments(
    settings: Settings, layout: Layout, sites: GroupSites, threads: int
) -> ConservedSegments:
    """Those that the visible species show."""
    found = [ConservedSegments(np.zeros((0, 2), np.int64), np.zeros(0), np.zeros(0))]
    if not (null := estimate_segment_null(sites, settings.seed, threads)):
        return found[0]
    # All species together, or a whole genome, may tell the rate where these cannot.
    whole = read_segment_null(layout.null, sites.models, sites.group)
    if whole and whole.rate and (settings.null_file or not null.rate):
        null = replace(null, rate=whole.rate, dispersion=whole.dispersion)
    search = SegmentSearch(null, settings.background == "local")
    parts, by_cell = [], np.zeros(len(null.likelihoods.codes), np.int64)
    for searched in search_stretches(search, computed_moments(sites, threads), threads):
        parts.append(searched.candidates)
        by_cell += searched.sites_by_cell
    candidates = [each.select(each.values[:, SCORE] > 0) for each in whole_candidates(parts)]
    scores = [rounded_scores(each.values[:, SCORE]) for each in candidates]
    q_values = QValues(scores, search.by_chance(by_cell)[0])
    for each, own in zip(candidates, scores, strict=True):
        starts, ends, values = each.select(q_values(own) <= WORKING_FDR)
        found.append(ConservedSegments(np.column_stack([starts, ends]), *values.T[[N_SITES, FREE_ENDS]]))
    return ConservedSegments(*map(np.concatenate, zip(*found, strict=True)))


def conditional_tests(
    sites: GroupSites, spans: Integers, null: NullModel, threads: int
) -> tuple[ResultColumns, Conditional]:
    """The columns that these spans would get as features, and what the test's p-values come from."""
    scorer = SubtreeScorer({"": null}, "skew")

    def terms(codes: Codes) -> Floats:
        return np.vstack([np.ones(codes.shape[1]), scorer.terms(codes)])

    def test(rows: slice) -> tuple[ResultColumns, Conditional]:
        batch = spans[rows]
        strata, firsts = _divided(batch, -(-np.diff(batch)[:, 0] // STRATUM_BASES))
        sums = SpanSums(sites, strata)(terms, 1 + scorer.n_terms)
        whole = np.add.reduceat(sums, firsts, axis=1)
        columns = {"n_sites": whole[0].astype(np.int64), **scorer.results(whole[1:])[""]}
        return columns, pooled(scorer.tests(sums[1:])[""][1], firsts)

    tables, tests = zip(*map_in_threads(test, in_batches(spans, scorer.n_terms), threads), strict=True)
    return joined(tables), Conditional(*map(np.concatenate, zip(*tests, strict=True)))


def _divided(spans: Integers, counts: Integers) -> tuple[Integers, Integers]:
    """Each span in so many equal parts, and the number of its first."""
    firsts = counts.cumsum() - counts
    places = places_in(0 * counts, counts)[:, None] + np.arange(2)
    starts, lengths, parts = (each.repeat(counts)[:, None] for each in (spans[:, 0], np.diff(spans), counts))
    return starts + lengths * places // parts, firsts
