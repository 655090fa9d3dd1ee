"""The stage search_lineages: finds conserved segments without a lineage, and tests them on its branches.

Which candidates are significant is known only once all chunks are done. Few that are long enough fail, so a
job tests them all, and the lineages stage chooses among them.
"""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from sphscan.arrays import Integers, expand_ranges
from sphscan.formats.io.stored_bytes import Progress
from sphscan.phylo.branches import BranchSet
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.model.null_file import null_of
from sphscan.pipeline.model.sites import GroupSites, sites_of_chunk
from sphscan.pipeline.model.span_sums import SpanSums, in_batches
from sphscan.pipeline.segments.search import N_SITES, SCORE, Search
from sphscan.pipeline.settings import Settings
from sphscan.pipeline.versioned import write_columns
from sphscan.stats.constants import MIN_TESTED_SITES, STRATUM_BASES
from sphscan.stats.lineages.labelled_counts import LineageCounter
from sphscan.stats.lineages.segment_test import pooled
from sphscan.stats.scorer import ResultColumns, joined
from sphscan.stats.sph.subtree import SubtreeScorer, subtree_design
from sphscan.threads import map_in_threads


def search_lineages_of_chunk(
    settings: Settings, layout: Layout, number: int, threads: int, progress: Progress
) -> None:
    sites = sites_of_chunk(layout, number)
    lineages = sites.models.branch_sets(sites.group, settings)
    for lineage in lineages:
        search = Search(settings, layout, sites, lineage)
        by_block = [
            np.column_stack([starts, ends])[(values[:, SCORE] > 0) & (values[:, N_SITES] >= MIN_TESTED_SITES)]
            for starts, ends, values in search.search_chunk(
                number, threads, lambda n: progress(n // len(lineages))
            )
        ]
        if tables := conditional_tests(sites, lineage, search, by_block, threads):
            write_columns(tests_file(layout, lineage, number), joined(tables))


def tests_file(layout: Layout, lineage: BranchSet, chunk: int) -> Path:
    """A chunk without a candidate to test has none."""
    return layout.searched(lineage.label, chunk) / "tests.parquet"


def conditional_tests(
    sites: GroupSites, lineage: BranchSet, search: Search, span_lists: Iterable[Integers], threads: int
) -> list[ResultColumns]:
    """Batches of rows with the spans as `low` and `high`, and the columns that they would get as features.

    The fields of `Conditional` follow, from which the p-values come. No batch mixes two of the lists, so no
    bit of a result depends on which other lists there are.
    """
    if not (span_lists := list(filter(len, span_lists))):
        return []
    scorer, counter = conditional_scorer(sites, lineage, search), LineageCounter(sites.model, lineage.mask)

    def test(spans: Integers) -> ResultColumns:
        sums, evidence = (
            SpanSums(search.evidence.sites, spans),
            search.evidence.of_alignment(spans, np.zeros(len(spans), bool)),
        )
        counts = counter(sums, len(spans))
        evidence["flag_bits"] |= search.evidence.of_lineage(spans, lineage, counts)
        strata, firsts = _strata_of(spans)
        by_stratum = sums.over(strata, scorer.terms, scorer.n_terms)
        return {
            **{"low": spans[:, 0], "high": spans[:, 1], "n_sites": sums.count_sites()},
            **scorer.results(np.add.reduceat(by_stratum, firsts, axis=1))[""],
            **pooled(scorer.tests(by_stratum)[""][1], firsts)._asdict(),
            **counts,
            **evidence,
        }

    sums_per_span = max(scorer.n_terms, counter.n_terms)
    batches = (spans[rows] for spans in span_lists for rows in in_batches(spans, sums_per_span))
    return list(map_in_threads(test, batches, threads))


def conditional_scorer(sites: GroupSites, lineage: BranchSet, search: Search) -> SubtreeScorer:
    """The lineage's test, whose label is empty. The search must have blocks."""
    null = null_of(search.setup["conditional_null"], subtree_design(sites.model, lineage.mask))
    return SubtreeScorer({"": null}, "skew")


def _strata_of(spans: Integers) -> tuple[Integers, Integers]:
    """Divides each span into the fewest equal parts. Returns them, and the number of each span's first."""
    counts = -(-np.diff(spans)[:, 0] // STRATUM_BASES)
    firsts = counts.cumsum() - counts
    places = expand_ranges(0 * counts, counts)[:, None] + np.arange(2)
    starts, lengths, parts = (each.repeat(counts)[:, None] for each in (spans[:, 0], np.diff(spans), counts))
    return starts + lengths * places // parts, firsts
