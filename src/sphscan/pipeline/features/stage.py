"""The stage score_features: each chunk sums the tests' terms over its share of each feature."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np
import pyarrow as pa

from sphscan.arrays import Floats, Integers
from sphscan.formats.io.outputs import atomic_path
from sphscan.formats.io.parquet import parquet_reader, parquet_writer, to_arrow, to_numpy
from sphscan.formats.io.stored_bytes import Progress
from sphscan.pipeline.features.counts import write_lineage_counts
from sphscan.pipeline.features.store import FeatureParts, read_feature_parts
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.model.sites import GroupSites, sites_of_chunk
from sphscan.pipeline.model.span_sums import (
    SpanSums,
)
from sphscan.pipeline.score.scorers import load_scorers
from sphscan.pipeline.settings import Settings
from sphscan.pipeline.versioned import VERSION_METADATA
from sphscan.stats.scorer import Scorer
from sphscan.threads import map_in_threads

# Each batch prunes its sites anew, so only very dense features should need a second one in a piece.
_SUMS_PER_BATCH = 1 << 22
_SUMS_PER_ROW_GROUP = 1 << 20  # The gather stage holds one at a time.
_SCHEMA = pa.schema([("feature", pa.int64()), ("sums", pa.list_(pa.float64()))], metadata=VERSION_METADATA)


def score_features_of_chunk(
    settings: Settings, layout: Layout, number: int, threads: int, progress: Progress
) -> None:
    sites, parts = sites_of_chunk(layout, number), read_feature_parts(layout)
    chunk, lineages = sites.store.chunks[number], sites.models.branch_sets(sites.group, settings)
    scorers, share = load_scorers(settings, layout, sites.group), -(-chunk.n_bases // (1 + len(lineages)))
    _write_feature_sums(layout.feature_sums(number), sites, chunk.pieces, parts, scorers, threads)
    progress(share)
    for lineage in lineages:
        write_lineage_counts(
            layout.lineage_counts(lineage.label, number), sites, number, lineage, parts, threads
        )
        progress(share)


def _write_feature_sums(
    path: Path,
    sites: GroupSites,
    pieces: Sequence[int],
    parts: FeatureParts,
    scorers: Sequence[Scorer],
    threads: int,
) -> None:
    """Writes a row for each batch and each feature that has a site there. No row group mixes two batches."""
    width, parts = 1 + sum(scorer.n_terms for scorer in scorers), parts.within(pieces[0], pieces[-1])

    def batches() -> Iterator[tuple[Integers, Integers]]:
        """Neighbouring parts, cut to one piece: their features' numbers and their spans."""
        for low, high in pairwise(pieces):
            near = parts.within(low, high)
            order, size = near.lows.argsort(kind="stable"), _SUMS_PER_BATCH // width + 1
            for first in range(0, len(order), size):
                batch = near.take(np.sort(order[first : first + size]))
                yield batch.numbers, batch.spans.clip(low, high)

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
            writer.write_table(table, _SUMS_PER_ROW_GROUP // width + 1)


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
