"""A lineage's substitutions in each feature, by kind and by branch.

The rates at which they are counted depend on the whole feature, so one chunk's job counts all of it.
"""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from sphscan.formats.io.parquet import read_columns
from sphscan.phylo.branches import BranchSet
from sphscan.pipeline.features.store import FeatureParts
from sphscan.pipeline.model.sites import GroupSites
from sphscan.pipeline.model.span_sums import (
    SpanSums,
    in_batches,
)
from sphscan.pipeline.tables.schemas import LINEAGE_COLUMNS
from sphscan.pipeline.versioned import write_columns
from sphscan.stats.lineages.labelled_counts import LineageCounter
from sphscan.stats.scorer import ResultColumns, joined
from sphscan.threads import map_in_threads

# A batch with a part of this length gets all threads, or one thread would be left with a chromosome.
_LONG_PART = 1 << 20
_WITHOUT_DATA = {"gc_bias": np.nan, "top_branch": "", "top_branch_share": np.nan}


def write_lineage_counts(
    path: Path, sites: GroupSites, chunk: int, lineage: BranchSet, parts: FeatureParts, threads: int
) -> None:
    """Counts the batches of features that start in a chunk, and writes a row for each feature.

    The batches are cut from all of the model's features, so that no bit of a count depends on the chunks.
    """
    pieces, (low, *_, high) = sites.pieces, sites.store.chunks[chunk].pieces
    parts = parts.of_features_starting(pieces[0][0], pieces[-1][1])
    counter, spans = LineageCounter(sites.model, lineage.mask), parts.spans
    is_first = parts.is_first
    owners = is_first.cumsum()

    def count(batch: slice, threads: int = 1) -> ResultColumns:
        sums = SpanSums(sites, spans[batch], owners[batch] - owners[batch][:1], threads)
        return {"feature": parts.numbers[batch][is_first[batch]], **counter(sums, sums.n_sums)}

    every = in_batches(spans, counter.n_terms, owners) if len(spans) else []
    batches = [batch for batch in every if low <= spans[batch.start, 0] < high] or [slice(0)]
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
