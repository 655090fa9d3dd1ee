"""The lineages stage: fits each lineage's baseline ratio over all chunks, and scores its segments."""

from pathlib import Path
from typing import Any

import numpy as np

from sphscan.arrays import Integers
from sphscan.formats.io.parquet import read_columns
from sphscan.phylo.branches import BranchSet
from sphscan.pipeline.keys import chrom_of, position_of
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.lineages.segment_tests import conditional_tests, tests_file
from sphscan.pipeline.model.sites import GroupSites, sites_by_group
from sphscan.pipeline.segments.branch_check import neutral_samples
from sphscan.pipeline.segments.search import FREE_ENDS, N_SITES, N_VALUES, SCORE, Search
from sphscan.pipeline.settings import Settings
from sphscan.pipeline.tables.intervals import Intervals, no_intervals
from sphscan.pipeline.tables.schemas import LINEAGE_COLUMNS
from sphscan.pipeline.tables.writing import table_writer
from sphscan.pipeline.versioned import read_versioned_json, write_versioned_json
from sphscan.stats.constants import MIN_TESTED_SITES, WORKING_FDR
from sphscan.stats.fdr import add_effects_and_q_values
from sphscan.stats.lineages.segment_test import (
    Baseline,
    Ratio,
    fit_baseline,
    fit_ratio,
    neutral_baseline,
    score_segments,
)
from sphscan.stats.null.model import expected_per_base
from sphscan.stats.scorer import DIRECTIONS, ResultColumns, joined
from sphscan.stats.segments.search import QValues, rounded_scores
from sphscan.stats.sph.subtree import Conditional

Record = dict[str, Any]

SEGMENT_COLUMNS = (
    *("chrom", "start", "end", "name", "n_sites", "expected", "observed", "z", "rho", "effect_size"),
    *(f"{prefix}{direction}" for prefix in ("", "marginal_", "q_") for direction in DIRECTIONS),
    *LINEAGE_COLUMNS,
)
_ROWS_PER_GROUP = 1 << 16


def fit_baselines(settings: Settings, layout: Layout, threads: int) -> None:
    groups = [sites for sites in sites_by_group(layout) if sites.chunk_numbers]
    ratios, records = _neutral_ratios(settings, layout, threads), dict[str, list[Record]]()
    for number, label in enumerate(settings.labels[1:]):
        tables, records[label] = [], []
        for sites in groups:
            lineage = sites.models.branch_sets(sites.group, settings)[number]
            ratio = ratios.get(sites.models.patterns[sites.group], {}).get(label)
            table, record = _against_baseline(
                settings, layout, sites, lineage, ratio and Ratio(**ratio), threads
            )
            tables += [table] if table else []
            records[label].append(record)
        _write_segments(layout, groups[0].store.chrom_names, label, tables)
    write_versioned_json(layout.lineage_record, {"lineages": records, "neutral_ratios": ratios})


def read_baseline(layout: Layout, label: str, chromosomes: str) -> Baseline:
    records = read_versioned_json(layout.lineage_record)["lineages"][label]
    (record,) = (each for each in records if each["chromosomes"] == chromosomes)
    return Baseline._make(record[name] for name in Baseline._fields)


def _neutral_ratios(settings: Settings, layout: Layout, threads: int) -> dict[str, Record]:
    """Each lineage's ratio outside segments, as the summary has it, by chromosomes and label."""
    ratios: dict[str, Record] = {}
    for sites, model, batches in neutral_samples(settings, layout, threads):
        ratios[sites.models.patterns[sites.group]] = by_label = {}
        for lineage in sites.models.branch_sets(sites.group, settings):
            ratio = fit_ratio(model, lineage.mask, batches, threads)
            by_label[lineage.label] = ratio and {
                key: round(value, 4) for key, value in ratio._asdict().items()
            }
    return ratios


def _against_baseline(
    settings: Settings,
    layout: Layout,
    sites: GroupSites,
    lineage: BranchSet,
    ratio: Ratio | None,
    threads: int,
) -> tuple[ResultColumns, Record]:
    """One model's table of segments, which is empty if none could be tested, and its entry in the summary."""
    search = Search(settings, layout, sites, lineage)
    conserved = _conserved_segments(search)
    long = conserved.select(conserved.values[:, N_SITES] >= MIN_TESTED_SITES)
    # Features need a baseline even if no segment is tested.
    table, baseline, n_tested = {}, neutral_baseline(ratio if settings.background == "local" else None), 0
    if len(long.starts):
        table = _tests_of(np.column_stack(long[:2]), layout, sites, lineage, search, threads)
        has_test = np.isfinite(table["variance"] + table["residual"])
        table, n_tested = {name: values[has_test] for name, values in table.items()}, int(has_test.sum())
        test, free_ends = (
            Conditional._make(map(table.pop, Conditional._fields)),
            long.values[has_test, FREE_ENDS],
        )
        if settings.background == "local":
            baseline = fit_baseline(test, ratio, free_ends)
        table |= score_segments(test, baseline, free_ends)
    return table, {
        "chromosomes": sites.models.patterns[sites.group],
        "expected_without": round(expected_per_base(sites.model, sites.without(lineage).pattern_sample()), 4),
        "conserved_without": len(conserved.starts),
        "too_short": len(conserved.starts) - len(long.starts),
        "without_data": len(long.starts) - n_tested,
        "tested": n_tested,
        "longest": int((table["high"] - table["low"]).max()) if n_tested else None,
        **baseline._asdict(),
    }


def _conserved_segments(search: Search) -> Intervals:
    """The significant conserved segments of the search without the lineage."""
    found = [no_intervals(N_VALUES)]
    if search.blocks:
        candidates = [each.select(each.values[:, SCORE] > 0) for each in search.candidates()]
        scores = [rounded_scores(each.values[:, SCORE]) for each in candidates]
        q_values = QValues(scores, search.method.expected_neutral_runs(search.histograms().by_class)[0])
        found += [
            each.select(q_values(own) <= WORKING_FDR) for each, own in zip(candidates, scores, strict=True)
        ]
    return Intervals(*map(np.concatenate, zip(*found, strict=True)))


def _tests_of(
    spans: Integers, layout: Layout, sites: GroupSites, lineage: BranchSet, search: Search, threads: int
) -> ResultColumns:
    """The tests of ascending spans. The chunks' jobs did all but those that cross the seam of two blocks."""
    tables, is_tested = [], np.zeros(len(spans), bool)
    for path in filter(Path.exists, (tests_file(layout, lineage, chunk) for chunk in sites.chunk_numbers)):
        stored = read_columns(path)
        rows = spans[:, 0].searchsorted(stored["low"]).clip(max=len(spans) - 1)
        is_wanted = (spans[rows, 0] == stored["low"]) & (spans[rows, 1] == stored["high"])
        is_tested[rows[is_wanted]] = True
        tables.append({name: values[is_wanted] for name, values in stored.items()})
    table = joined(tables + conditional_tests(sites, lineage, search, [spans[~is_tested]], threads))
    order = table["low"].argsort()
    return {name: table.pop(name)[order] for name in list(table)}


def _write_segments(layout: Layout, chrom_names: list[str], label: str, tables: list[ResultColumns]) -> None:
    columns = *SEGMENT_COLUMNS, "n_species", "repeat_share", "flag_bits"
    with table_writer(layout.tested_segments(label), columns, chrom_names) as writer:
        if not tables:
            return
        table = add_effects_and_q_values(joined(tables))
        for first in range(0, len(table["low"]), _ROWS_PER_GROUP):
            rows = {name: values[first : first + _ROWS_PER_GROUP] for name, values in table.items()}
            chroms, starts, ends = chrom_of(rows["low"]), position_of(rows["low"]), position_of(rows["high"])
            places = zip(chroms, starts, ends, strict=True)
            names = np.array([f"{chrom_names[chrom]}:{start}-{end}" for chrom, start, end in places], object)
            writer.write([rows | {"chrom": chroms, "start": starts, "end": ends, "name": names}])
