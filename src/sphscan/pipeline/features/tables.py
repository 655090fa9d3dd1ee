"""Tests of given features: from the sums of all chunks to a table for each test."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sphscan.formats.io.parquet import read_columns
from sphscan.formats.io.printable import number_cell
from sphscan.phylo.branches import ALL_BRANCHES
from sphscan.pipeline.features.counts import read_lineage_counts
from sphscan.pipeline.features.stage import read_feature_sums
from sphscan.pipeline.features.store import read_feature_places
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.score.scorers import interval_results, load_scorers
from sphscan.pipeline.settings import Settings
from sphscan.pipeline.store.chunks import ChunkStore
from sphscan.pipeline.tables.schemas import result_schema
from sphscan.pipeline.tables.text import DIGITS, write_text_table
from sphscan.stats.fdr import Calls, add_effects_and_q_values, find_calls
from sphscan.stats.scorer import DIRECTIONS, ResultColumns, Scorer


def gather_features(settings: Settings, layout: Layout) -> dict[str, Any]:
    """Writes a row for every feature, in the file's order, and returns what the summary says of them."""
    store = ChunkStore(layout)
    places = read_feature_places(layout)
    n_features = len(places["name"])
    n_sites = np.zeros(n_features, np.int64)
    tables: dict[str, ResultColumns] = {label: {} for label in settings.labels}
    for group in sorted({chunk.group for chunk in store.chunks}):
        scorers = load_scorers(settings, layout, group)
        paths = [
            layout.feature_sums(place) for place, chunk in enumerate(store.chunks) if chunk.group == group
        ]
        for numbers, sums in read_feature_sums(
            paths, n_features, 1 + sum(scorer.n_terms for scorer in scorers)
        ):
            n_sites[numbers] = sums[:, 0]
            for label, columns in _results(scorers, sums[:, 1:]).items():
                for name, values in columns.items():
                    if name not in tables[label]:
                        tables[label][name] = np.full(
                            n_features, 0.0 if name in ("expected", "observed") else np.nan
                        )
                    tables[label][name][numbers] = values

    calls = {}
    for label, table in tables.items():
        table = add_effects_and_q_values(table)
        if label != ALL_BRANCHES:
            table |= read_lineage_counts(
                (layout.lineage_counts(label, chunk) for chunk in range(len(store.chunks))), n_features
            )
        calls[label] = _write_and_call(
            layout.features(label), places | {"n_sites": n_sites} | table, settings.fdr
        )
    return {"n_features": n_features, "without_sites": int((n_sites == 0).sum()), "tests": calls}


def gather_adjusted_features(settings: Settings, layout: Layout) -> dict[str, dict[str, Calls]]:
    """Likewise for the adjusted tests. Returns the calls of each."""
    n_chunks, places, calls = len(ChunkStore(layout).chunks), read_feature_places(layout), {}
    for label in settings.labels:
        table: ResultColumns = {"n_sites": np.zeros(len(places["name"]), np.int64)}
        for stored in (read_columns(layout.adjusted_tests(label, chunk)) for chunk in range(n_chunks)):
            numbers = stored.pop("feature")
            for name, values in stored.items():
                if name not in table:
                    table[name] = np.full(len(places["name"]), np.nan)
                table[name][numbers] = values
        table = add_effects_and_q_values(table)
        del table["expected"], table["observed"]  # They are too coarse to be more than their ratio.
        calls[label] = _write_and_call(layout.adjusted_features(label), places | table, settings.fdr)
    return calls


def _write_and_call(path: Path, table: dict[str, Any], fdr: float) -> dict[str, Calls]:
    write_text_table(path, {name: table[name] for name in result_schema(table).names})
    return {direction: _calls_as_written(table[direction], fdr) for direction in DIRECTIONS}


def _calls_as_written(scores: NDArray[np.float32], fdr: float) -> Calls:
    """The cutoff is rounded as the table's text is, so that it still admits the row that set it."""
    calls = find_calls([scores].__iter__, fdr)
    if calls["cutoff"] is not None:
        calls["cutoff"] = float(number_cell(calls["cutoff"], DIGITS))
    return calls


def _results(scorers: Sequence[Scorer], sums: NDArray[np.float64]) -> dict[str, ResultColumns]:
    by_scorer = np.hsplit(sums, np.cumsum([scorer.n_terms for scorer in scorers[:-1]], dtype=int))
    results: dict[str, ResultColumns] = {}
    for scorer, own in zip(scorers, by_scorer, strict=True):
        results |= interval_results(scorer, np.ascontiguousarray(own.T))
    return results
