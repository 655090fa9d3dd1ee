"""The bases in duplicate rows of the reference within a block, which is how Cactus writes paralogues.

Only a block's first reference row is scored. Most of these bases are in the first row of another block; the
input statistics count the rest.
"""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from sphscan.arrays import Integers
from sphscan.pipeline.ingest.chromosomes import ChromosomeNumbers
from sphscan.pipeline.keys import chrom_of, make_key, merged_spans, position_of
from sphscan.pipeline.regions import SpansByChromosome, span_keys
from sphscan.pipeline.store.tiles import Tile, TileReader
from sphscan.pipeline.versioned import read_versioned_json, write_versioned_json

_MAX_UNMERGED_SPANS = 1 << 16


class _Spans:
    """A union of intervals of keys, whose memory grows only with the number of disjoint ones."""

    def __init__(self) -> None:
        self._parts, self._n_unmerged = [np.zeros((0, 2), np.int64)], 0

    def add(self, spans: Integers) -> None:
        """Adds rows of a start key and an end key, in any order."""
        self._parts.append(spans)
        self._n_unmerged += len(spans)
        if self._n_unmerged > max(_MAX_UNMERGED_SPANS, len(self._parts[0])):
            self.merged()

    def merged(self) -> Integers:
        self._parts, self._n_unmerged = [merged_spans(np.vstack(self._parts))], 0
        return self._parts[0]


class DuplicateRows:
    """The intervals of the duplicate reference rows that one thread has read."""

    def __init__(self) -> None:
        self.chromosomes = ChromosomeNumbers()
        self._spans, self._n_unplaced = _Spans(), 0

    def add(self, chroms: Integers, starts: Integers, n_bases: Integers) -> None:
        """A negative start means that the row's position is unknown."""
        keys = make_key(chroms, starts)
        self._spans.add(np.column_stack([keys, keys + n_bases])[starts >= 0])
        self._n_unplaced += int(n_bases[starts < 0].sum())

    def save(self, path: Path) -> Path | None:
        """Writes the intervals and returns `path`, or returns None if there are none."""
        if not self.chromosomes.names:
            return None
        record = {"chroms": self.chromosomes.names, "unplaced": self._n_unplaced}
        write_versioned_json(path, record | {"spans": self._spans.merged().ravel().tolist()})
        return path


def count_bases_only_in(
    saved: Iterable[Path],
    chrom_names: Sequence[str],
    regions: SpansByChromosome,
    tiles: Sequence[Tile],
    reader: TileReader,
) -> int:
    """The number of distinct bases in the saved rows that no tile holds, within the regions if any."""
    number_of = {name: number for number, name in enumerate(chrom_names)}
    duplicates, count = _Spans(), 0
    for record in map(read_versioned_json, saved):
        numbers = np.array([number_of.setdefault(name, len(number_of)) for name in record["chroms"]])
        keys = np.array(record["spans"], np.int64).reshape(-1, 2)
        duplicates.add(make_key(numbers[chrom_of(keys)], position_of(keys)))
        count += record["unplaced"]
    spans = duplicates.merged()
    count += _size(spans)
    if regions and len(spans):
        wanted = merged_spans(span_keys(regions, number_of))
        count -= _size(merged_spans(np.vstack([spans, wanted]))) - _size(wanted)
    starts, ends = np.ascontiguousarray(spans.T)
    for tile in tiles if len(spans) else ():
        near = spans[ends.searchsorted(tile.first, "right") : starts.searchsorted(tile.last, "right")]
        if len(near):
            count -= _size(reader.keys(tile).searchsorted(near))
    return count


def _size(spans: Integers) -> int:
    return int(np.diff(spans).sum())
