"""The stage score_features, and the files by which each chunk hands its results to the gather stage.

A chunk sums every test's terms over its share of each feature. A lineage's substitutions are counted at rates
that depend on the whole feature, so the chunk where a feature starts counts them all.
"""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa

from sphscan.arrays import Floats, Integers
from sphscan.formats.io.outputs import atomic_path
from sphscan.formats.io.parquet import parquet_reader, parquet_writer, read_columns, to_arrow, to_numpy
from sphscan.formats.io.stored_bytes import Progress
from sphscan.phylo.branches import BranchSet
from sphscan.pipeline.features.store import FeatureParts, read_feature_parts
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.model.sites import GroupSites, sites_of_chunk
from sphscan.pipeline.model.span_sums import (
    SUMS_AT_ONCE,
    SpanSums,
    divide_union,
    in_batches,
    within_chromosomes,
)
from sphscan.pipeline.score.scorers import load_scorers
from sphscan.pipeline.settings import Settings
from sphscan.pipeline.tables.schemas import LINEAGE_COLUMNS
from sphscan.pipeline.versioned import VERSION_METADATA, write_columns
from sphscan.stats.lineages.labelled_counts import LineageCounter
from sphscan.stats.scorer import ResultColumns, Scorer, joined
from sphscan.threads import map_in_threads

_BASES_PER_BATCH = 1 << 15
_SCHEMA = pa.schema([("feature", pa.int64()), ("sums", pa.list_(pa.float64()))], metadata=VERSION_METADATA)

# A batch with a part of this length gets all threads, or one thread would be left with a chromosome.
_LONG_PART = 1 << 20
_WITHOUT_DATA = {"gc_bias": np.nan, "top_branch": "", "top_branch_share": np.nan}


def score_features_of_chunk(
    settings: Settings, layout: Layout, number: int, threads: int, progress: Progress
) -> None:
    sites, parts = sites_of_chunk(layout, number), read_feature_parts(layout)
    chunk, lineages = sites.store.chunks[number], sites.models.branch_sets(sites.group, settings)
    (low, *_, high), share = chunk.pieces, -(-chunk.n_bases // (1 + len(lineages)))
    scorers = load_scorers(settings, layout, sites.group)
    _write_feature_sums(layout.feature_sums(number), sites, low, high, parts, scorers, threads)
    progress(share)
    starting = parts.of_features_starting(low, high)
    for lineage in lineages:
        _write_lineage_counts(layout.lineage_counts(lineage.label, number), sites, lineage, starting, threads)
        progress(share)


def _write_feature_sums(
    path: Path,
    sites: GroupSites,
    low: int,
    high: int,
    parts: FeatureParts,
    scorers: Sequence[Scorer],
    threads: int,
) -> None:
    """Writes the sums over a range of keys: a row group per batch, with a row per feature that has a site."""
    width, parts = 1 + sum(scorer.n_terms for scorer in scorers), parts.within(low, high)
    spans = within_chromosomes(sites, parts.spans).clip(low, high)

    def batches() -> Iterator[tuple[Integers, Integers]]:
        """Neighbouring parts, cut to one range of keys: their features' numbers and their spans."""
        for covered in divide_union(spans, _BASES_PER_BATCH):
            first, end = covered[0, 0], covered[-1, 1]
            near = np.flatnonzero((spans[:, 0] < end) & (spans[:, 1] > first))
            near, size = near[spans[near, 0].argsort(kind="stable")], SUMS_AT_ONCE // width + 1
            for rows in (np.sort(near[at : at + size]) for at in range(0, len(near), size)):
                yield parts.numbers[rows], spans[rows].clip(first, end)

    def add_up(batch: tuple[Integers, Integers]) -> pa.Table:
        numbers, owners = np.unique(batch[0], return_inverse=True)
        sums = SpanSums(sites, batch[1], owners)
        rows = np.vstack([sums.count_sites(), *(sums(each.terms, each.n_terms) for each in scorers)]).T
        numbers, rows = numbers[rows[:, 0] > 0], rows[rows[:, 0] > 0]
        offsets = to_arrow(np.arange(len(rows) + 1) * width, pa.int32())
        lists = pa.ListArray.from_arrays(offsets, to_arrow(rows.ravel(), pa.float64()))
        return pa.Table.from_arrays([to_arrow(numbers, pa.int64()), lists], schema=_SCHEMA)

    with (
        atomic_path(path) as temporary,
        parquet_writer(temporary, _SCHEMA, use_dictionary=False, write_statistics=False) as writer,
    ):
        for table in filter(len, map_in_threads(add_up, batches(), threads)):
            writer.write_table(table)


def read_feature_sums(
    paths: Sequence[Path], n_features: int, width: int
) -> Iterator[tuple[Integers, Floats]]:
    """Batches of features' numbers, with their whole sums `[feature, sum]`: the sites, and then all terms.

    The last batch is there even if it is empty.
    """
    held, held_sums = np.zeros(0, np.int64), np.zeros((0, width))
    last_batches = np.zeros(n_features, np.int64)
    for place, batch in enumerate(_row_groups(paths, ["feature"])):
        last_batches[to_numpy(batch["feature"].combine_chunks())] = place
    for place, batch in enumerate(_row_groups(paths, _SCHEMA.names)):
        numbers = to_numpy(batch["feature"].combine_chunks())
        sums = to_numpy(batch["sums"].combine_chunks().flatten()).reshape(-1, width).copy()
        _, begun, rows = np.intersect1d(numbers, held, assume_unique=True, return_indices=True)
        sums[begun] += held_sums[rows]
        goes_on = last_batches[numbers] > place
        yield numbers[~goes_on], sums[~goes_on]
        # A feature may skip batches, as across an intron.
        held = np.append(numbers[goes_on], np.delete(held, rows))
        held_sums = np.vstack([sums[goes_on], np.delete(held_sums, rows, axis=0)])
    yield held, held_sums


def _row_groups(paths: Sequence[Path], names: list[str]) -> Iterator[pa.Table]:
    for path in paths:
        with parquet_reader(path) as file:
            for group in range(file.num_row_groups):
                yield file.read_row_group(group, names, use_threads=False)


def _write_lineage_counts(
    path: Path, sites: GroupSites, lineage: BranchSet, parts: FeatureParts, threads: int
) -> None:
    """Writes a row for each feature, with its number. `parts` come in the order of their features' starts."""
    counter, spans = LineageCounter(sites.model, lineage.mask), parts.spans
    is_first = np.diff(parts.numbers, prepend=-1) != 0
    owners = is_first.cumsum()

    def count(batch: slice, threads: int = 1) -> ResultColumns:
        sums = SpanSums(sites, spans[batch], owners[batch] - owners[batch][:1], threads)
        return {"feature": parts.numbers[batch][is_first[batch]], **counter(sums, sums.n_sums)}

    batches = in_batches(spans, counter.n_terms, owners)
    long = [batch for batch in batches if (np.diff(spans[batch]) >= _LONG_PART).any()]
    tables = list(map_in_threads(count, (batch for batch in batches if batch not in long), threads))
    write_columns(path, joined(tables + [count(batch, threads) for batch in long]))


def read_lineage_counts(paths: Iterable[Path], n_features: int) -> ResultColumns:
    """The counts of all chunks, with a row for every feature, in the order of the user's file."""
    columns = {
        name: np.full(n_features, _WITHOUT_DATA.get(name, 0), kind.to_pandas_dtype())
        for name, kind in LINEAGE_COLUMNS.items()
    }
    for stored in map(read_columns, paths):
        for name, values in columns.items():
            values[stored["feature"]] = stored[name]
    return columns
