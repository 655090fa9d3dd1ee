"""The stage adjust_features: the adjusted tests of the features that start in one chunk, each whole."""

from dataclasses import replace

import numpy as np

from sphscan.arrays import Floats, Integers, expand_ranges
from sphscan.formats.io.stored_bytes import Progress
from sphscan.phylo.branches import ALL_BRANCHES, BranchSet
from sphscan.pipeline.adjusted.sites import SCORE_COLUMNS, adjusted_scorer
from sphscan.pipeline.adjusted.store import StoredBlocks
from sphscan.pipeline.features.store import FeatureParts, read_feature_parts
from sphscan.pipeline.keys import chrom_of, merged_spans
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.lineages.baseline import read_baseline
from sphscan.pipeline.lineages.segment_tests import conditional_scorer
from sphscan.pipeline.model.sites import GroupSites, sites_of_chunk
from sphscan.pipeline.model.span_sums import SpanSums, in_batches
from sphscan.pipeline.segments.search import Search
from sphscan.pipeline.segments.setup import Block
from sphscan.pipeline.settings import Settings
from sphscan.pipeline.versioned import write_columns
from sphscan.stats.adjusted.drift import Flank
from sphscan.stats.constants import STRATUM_BASES
from sphscan.stats.interval_sums import add_features
from sphscan.stats.lineages.segment_test import additive, from_sums, score_features
from sphscan.stats.scorer import ResultColumns
from sphscan.stats.sph.subtree import Conditional
from sphscan.threads import map_in_threads

_COLUMNS = ("n_sites", "expected", "observed", *SCORE_COLUMNS)


def adjust_features(
    settings: Settings, layout: Layout, number: int, threads: int, progress: Progress
) -> None:
    group = sites_of_chunk(layout, number)
    chunk = group.store.chunks[number]
    parts = read_feature_parts(layout).of_features_starting(chunk.pieces[0], chunk.pieces[-1])
    highs = np.minimum(parts.highs, group.store.chrom_end_keys[chrom_of(parts.lows)])
    parts = replace(parts, highs=highs).take(parts.lows < highs)
    for lineage in None, *group.models.branch_sets(group.group, settings):
        search, table = Search(settings, layout, group, lineage), {}
        if search.blocks and len(parts.lows):
            table = (
                _of_lineage(layout, group, search, lineage, parts, threads)
                if lineage
                else _of_all_branches(layout, group, search, parts, threads)
            )
            table["feature"] = parts.numbers[parts.is_first]
        columns = {name: table.get(name, np.zeros(0, np.int64)) for name in ("feature", *_COLUMNS)}
        write_columns(layout.adjusted_tests(lineage.label if lineage else ALL_BRANCHES, number), columns)
    progress(chunk.n_bases)


def _of_all_branches(
    layout: Layout, group: GroupSites, search: Search, parts: FeatureParts, threads: int
) -> ResultColumns:
    scorer, spans = adjusted_scorer(search), parts.spans
    stored = StoredBlocks(layout, group.store, search.blocks)

    def add_up(touched: tuple[Block, Integers]) -> tuple[Integers, Floats, Flank, Flank] | None:
        """The parts that have sites in the block, their counts and sums there, and their flanks."""
        block, rows = touched
        if not (rated := stored.read(block.low, block.high)):
            return None
        firsts, ends = rated.sites.keys.searchsorted(spans[rows].T)
        rows, firsts, ends = (each[ends > firsts] for each in (rows, firsts, ends))
        terms = scorer.terms(rated, with_counts=True)
        add_features(terms, 0, firsts, ends, sums := np.zeros((len(terms), len(rows))))
        first_bins, last_bins = rated.sites.bounds.searchsorted([firsts, ends - 1], "right") - 1
        return (
            rows,
            np.vstack([ends - firsts, sums]),
            rated.left.take(first_bins),
            rated.right.take(last_bins),
        )

    totals = np.zeros((1 + scorer.tests.terms_with_counts.shape[2], len(spans)))
    left, right = (Flank(np.zeros(len(spans), np.int64), *np.ones((2, len(spans)))) for _ in range(2))
    for rows, sums, own_left, own_right in filter(
        None, map_in_threads(add_up, stored.touched_by(spans), threads)
    ):
        is_new = totals[0, rows] == 0
        for whole, own in zip(left, own_left, strict=True):
            whole[rows[is_new]] = own[is_new]
        for whole, own in zip(right, own_right, strict=True):
            whole[rows] = own
        totals[:, rows] += sums
    log_rates, errors = np.zeros((2, len(spans)))
    has_sites = np.flatnonzero(totals[0])
    log_rates[has_sites], errors[has_sites] = scorer.null.drift.between(
        left.take(has_sites), right.take(has_sites)
    )
    # The errors of a feature's parts are taken to be one and the same, as they are for close exons.
    information, firsts = totals[2], np.flatnonzero(parts.is_first)
    weighted = np.add.reduceat([information * log_rates, information * np.sqrt(errors)], firsts, axis=1)
    totals = np.add.reduceat(totals, firsts, axis=1)
    log_rates, deviations = weighted / np.where(totals[2] > 0, totals[2], 1)
    return {"n_sites": totals[0]} | scorer.of_intervals(totals[1:], totals[0], log_rates, deviations**2)


def _of_lineage(
    layout: Layout, group: GroupSites, search: Search, lineage: BranchSet, parts: FeatureParts, threads: int
) -> ResultColumns:
    scorer, (strata, owners, ranges) = conditional_scorer(group, lineage, search), _shared_strata(parts.spans)
    order = strata[:, 0].argsort(kind="stable")

    def test(rows: slice) -> Floats:
        sums = SpanSums(search.evidence.sites, strata[order[rows]])
        return np.vstack(
            [sums.count_sites(), additive(scorer.tests(sums(scorer.terms, scorer.n_terms))[""][1])]
        )

    terms = np.empty((1 + len(Conditional._fields), len(strata)))
    terms[:, order] = np.hstack(
        list(map_in_threads(test, in_batches(strata[order], scorer.n_terms), threads))
    )
    add_features(
        terms, 0, ranges[:, 0].copy(), ranges[:, 1].copy(), sums := np.zeros((len(terms), len(ranges)))
    )
    n_sites, *totals = np.add.reduceat(sums, owners.searchsorted(np.flatnonzero(parts.is_first)), axis=1)
    baseline = read_baseline(layout, lineage.label, group.models.patterns[group.group])
    return {"n_sites": n_sites} | score_features(from_sums(np.array(totals)), baseline)


def _shared_strata(spans: Integers) -> tuple[Integers, Integers, Integers]:
    """Strata, and ranges of them that make up the spans: each range's span, ascending, and its bounds.

    All but a span's first and last lie on one grid, so features that overlap do not cost their summed length.
    """
    lows, highs = spans.T
    firsts, ends = (
        -(-(lows + STRATUM_BASES // 2) // STRATUM_BASES),
        (highs - STRATUM_BASES // 2) // STRATUM_BASES,
    )
    is_cut = firsts <= ends
    cells = expand_ranges(*merged_spans(np.column_stack([firsts, ends])[is_cut]).T)
    heads = np.column_stack([lows, np.where(is_cut, firsts * STRATUM_BASES, highs)])
    tails = np.column_stack([ends * STRATUM_BASES, highs])[is_cut]
    middles = cells.searchsorted(np.column_stack([firsts, ends])[is_cut])
    outer = len(cells) + np.arange(len(heads) + len(tails))[:, None] + np.arange(2)
    owners = np.concatenate([np.flatnonzero(is_cut), np.arange(len(spans)), np.flatnonzero(is_cut)])
    order = owners.argsort(kind="stable")
    strata = np.vstack([(cells[:, None] + np.arange(2)) * STRATUM_BASES, heads, tails])
    return strata, owners[order], np.vstack([middles, outer])[order]
