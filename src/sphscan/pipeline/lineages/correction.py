"""The lineages stage: each lineage's tested segments, and its labelled counts in those and in features."""

from dataclasses import replace
from typing import Any

import numpy as np

from sphscan.arrays import Integers
from sphscan.phylo.branches import BranchSet, species_below
from sphscan.pipeline.features.lineage_counts import write_lineage_counts
from sphscan.pipeline.features.store import FeatureParts, read_feature_parts
from sphscan.pipeline.features.tables import add_effects_and_q_values
from sphscan.pipeline.keys import chrom_of, position_of
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.lineages.segment_tests import conditional_tests, conserved_segments
from sphscan.pipeline.model.models import load_models
from sphscan.pipeline.model.sites import GroupSites
from sphscan.pipeline.model.span_sums import SpanSums, in_batches
from sphscan.pipeline.null import conditional_null
from sphscan.pipeline.settings import Settings
from sphscan.pipeline.store.chunks import ChunkStore
from sphscan.pipeline.tables.schemas import LINEAGE_COLUMNS
from sphscan.pipeline.tables.writing import table_writer
from sphscan.pipeline.versioned import read_versioned_json, write_versioned_json
from sphscan.stats.constants import MIN_TESTED_SITES
from sphscan.stats.lineages.labelled_counts import LineageCounter
from sphscan.stats.lineages.ratio import Ratio
from sphscan.stats.lineages.segment_test import Ordinary, ordinary_ratio, score_segments
from sphscan.stats.null.model import expected_per_base
from sphscan.stats.scorer import DIRECTIONS, ResultColumns, joined
from sphscan.stats.sph.subtree import Conditional
from sphscan.threads import map_in_threads

Record = dict[str, Any]
# The sites of each model that has any, with the lineage's branches in its tree.
Lineage = list[tuple[GroupSites, BranchSet]]

_SEGMENT_COLUMNS = (
    *("chrom", "start", "end", "name", "n_sites", "expected", "observed", "z", "rho", "effect_size"),
    *(f"{prefix}{direction}" for prefix in ("", "marginal_", "q_") for direction in DIRECTIONS),
    *LINEAGE_COLUMNS,
)
_ROWS_PER_GROUP = 1 << 16


def examine_lineages(settings: Settings, layout: Layout, threads: int) -> None:
    store, models = ChunkStore(layout), load_models(layout)
    groups = [GroupSites(store, models, group) for group in sorted({chunk.group for chunk in store.chunks})]
    features = read_feature_parts(layout) if settings.has_features else None
    records = {}
    for number, label in enumerate(settings.labels[1:]):
        lineage = [(sites, models.branch_sets(sites.group, settings)[number]) for sites in groups]
        if features:
            counts = _feature_counts(lineage, features, threads)
            write_lineage_counts(layout.lineage_counts(label), counts)
        if not settings.no_segments:
            tables, records[label] = zip(
                *(_test_segments(settings, layout, *each, threads) for each in lineage), strict=True
            )
            _write_segments(layout, store, label, [table for table in tables if table])
    write_versioned_json(layout.lineage_record, {"lineages": records})


def _feature_counts(lineage: Lineage, parts: FeatureParts, threads: int) -> ResultColumns:
    """With each row's `feature`. Those on no chromosome of the alignment have no row."""
    starts = parts.lows[parts.numbers.searchsorted(parts.numbers)]
    tables, order = [], starts.argsort(kind="stable")
    for sites, chosen in lineage:
        pieces = sites.pieces
        own = parts.take(order[slice(*starts[order].searchsorted([pieces[0][0], pieces[-1][1]]))])
        is_first = np.diff(own.numbers, prepend=-1) != 0
        counts = _labelled_counts(sites, chosen, own.spans, is_first.cumsum(), threads)
        tables.append({"feature": own.numbers[is_first], **counts})
    return joined(tables)


def _labelled_counts(
    sites: GroupSites, chosen: BranchSet, spans: Integers, owners: Integers, threads: int
) -> ResultColumns:
    """A row for each of the `owners`, which ascend by 1."""
    counter = LineageCounter(sites.model, chosen.mask)

    def count(batch: slice) -> ResultColumns:
        sums = SpanSums(sites, spans[batch], owners[batch] - owners[batch][:1])
        return counter(sums, sums.n_sums)

    return joined(list(map_in_threads(count, in_batches(spans, counter.n_terms, owners), threads)))


def _test_segments(
    settings: Settings, layout: Layout, sites: GroupSites, chosen: BranchSet, threads: int
) -> tuple[ResultColumns, Record]:
    """For one model's chromosomes: the table, empty if there was nothing to test, and the summary's entry."""
    others = replace(sites, hidden=species_below(sites.model.tree, chosen.mask))
    found = conserved_segments(settings, layout, others, threads)
    is_long = found.n_sites >= MIN_TESTED_SITES
    spans = found.spans[is_long]
    table, ordinary, n_tested = {}, Ordinary(), 0
    if len(spans):
        null = conditional_null(settings, layout, sites, chosen, threads)
        columns, test = conditional_tests(sites, spans, null, threads)
        has_test = np.isfinite(test.variance + test.residual)
        test, n_tested = Conditional._make(each[has_test] for each in test), int(has_test.sum())
        free_ends = found.free_ends[is_long][has_test]
        if settings.background == "local":
            ordinary = ordinary_ratio(test, _neutral_ratio(layout, sites, chosen.label), free_ends)
        table = {"spans": spans[has_test]} | {name: values[has_test] for name, values in columns.items()}
        table |= score_segments(test, ordinary, free_ends) | _labelled_counts(
            sites, chosen, spans[has_test], np.arange(n_tested), threads
        )
    return table, {
        "chromosomes": sites.models.patterns[sites.group],
        "expected_without": round(expected_per_base(sites.model, others.pattern_sample()), 4),
        "conserved_without": len(is_long),
        "too_short": len(is_long) - len(spans),
        "without_data": len(spans) - n_tested,
        "tested": n_tested,
        "longest": int(np.diff(table["spans"]).max()) if n_tested else None,
        **ordinary._asdict(),
    }


def _neutral_ratio(layout: Layout, sites: GroupSites, label: str) -> Ratio | None:
    for check in read_versioned_json(layout.branch_check)["checks"]:
        if check["chromosomes"] == sites.models.patterns[sites.group] and check["lineages"][label]:
            return Ratio(**check["lineages"][label])
    return None


def _write_segments(layout: Layout, store: ChunkStore, label: str, tables: list[ResultColumns]) -> None:
    with table_writer(layout.tested_segments(label), _SEGMENT_COLUMNS, store.chrom_names) as writer:
        if not tables:
            return
        table = add_effects_and_q_values(joined(tables))
        for first in range(0, len(table["spans"]), _ROWS_PER_GROUP):
            rows = {name: values[first : first + _ROWS_PER_GROUP] for name, values in table.items()}
            chroms, (starts, ends) = chrom_of(rows["spans"][:, 0]), position_of(rows["spans"]).T
            names = [
                f"{store.chrom_names[chrom]}:{start}-{end}"
                for chrom, start, end in zip(chroms, starts, ends, strict=True)
            ]
            writer.write(
                [rows | {"chrom": chroms, "start": starts, "end": ends, "name": np.array(names, object)}]
            )
