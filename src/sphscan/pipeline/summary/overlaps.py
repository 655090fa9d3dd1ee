"""How segments overlap each type of feature, counted in scored bases."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from sphscan.arrays import Integers
from sphscan.pipeline.features.store import read_feature_parts, read_feature_record
from sphscan.pipeline.keys import merged_spans
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.segments.significant import Segments
from sphscan.pipeline.store.chunks import ChunkStore
from sphscan.pipeline.tables.intervals import Intervals
from sphscan.pipeline.tables.reading import read_keyed
from sphscan.stats.scorer import DIRECTIONS


def feature_overlaps(layout: Layout, store: ChunkStore, segments: Segments) -> list[dict[str, Any]]:
    """An entry of summary.json for each type with a scored base, the largest first. BED has no types."""
    parts, types = read_feature_parts(layout), read_feature_record(layout)["types"]
    order = parts.types.argsort(kind="stable")
    by_type = np.split(parts.spans[order], parts.types[order].searchsorted(np.arange(1, len(types))))
    unions = list(map(merged_spans, by_type))
    kinds = {kind: _Cursor(segments.spans(kind)) for kind in DIRECTIONS.values()}
    counts = np.zeros((len(unions), 1 + len(kinds)), np.int64)
    for keys, _ in read_keyed(layout.sites, store.chrom_names, []):
        chosen = [keys, *(keys[cursor.covers(keys)] for cursor in kinds.values())]
        for union, totals in zip(unions, counts, strict=True):
            near = union[union[:, 1].searchsorted(keys[0]) : union[:, 0].searchsorted(keys[-1], "right")]
            totals += [np.diff(each.searchsorted(near)).sum() for each in chosen]
    entries = [
        {"type": None if name in ("", ".") else name, **dict(zip(("n_sites", *kinds), row, strict=True))}
        for name, row in zip(types, counts.tolist(), strict=True)
        if row[0]
    ]
    return sorted(entries, key=lambda entry: -entry["n_sites"])


class _Cursor:
    """Follows ascending batches of keys through ascending batches of disjoint intervals."""

    def __init__(self, batches: Iterator[Intervals]) -> None:
        self._batches, self._edges = batches, np.zeros(0, np.int64)

    def covers(self, keys: Integers) -> np.ndarray:
        edges = self._edges[self._edges.searchsorted(keys[0], "right") // 2 * 2 :]
        while not (len(edges) and edges[-1] > keys[-1]) and (batch := next(self._batches, None)):
            edges = np.append(edges, np.column_stack([batch.starts, batch.ends]))
        self._edges = edges
        runs = np.diff(keys.searchsorted(edges), prepend=0, append=len(keys))  # Outside and inside in turn.
        return (np.arange(len(runs)) % 2 == 1).repeat(runs)
