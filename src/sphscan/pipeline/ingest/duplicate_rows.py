"""The reference's bases in a block's second or later row of it, as Cactus gives paralogues.

Only the first row is scored. Most such bases lead a block of their own elsewhere; the account has the rest.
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

_UNMERGED_SPANS = 1 << 16


class _Spans:
    """A set of keys, in memory that follows the number of its separate stretches."""

    def __init__(self) -> None:
        self._parts, self._n_unmerged = [np.zeros((0, 2), np.int64)], 0

    def add(self, spans: Integers) -> None:
        """Rows of a first key and an end, in any order."""
        self._parts.append(spans)
        self._n_unmerged += len(spans)
        if self._n_unmerged > max(_UNMERGED_SPANS, len(self._parts[0])):
            self.merged()

    def merged(self) -> Integers:
        self._parts, self._n_unmerged = [merged_spans(np.vstack(self._parts))], 0
        return self._parts[0]


class FurtherRows:
    """Those of one lane."""

    def __init__(self) -> None:
        self.chromosomes = ChromosomeNumbers()
        self._spans, self._n_unplaced = _Spans(), 0

    def add(self, chroms: Integers, starts: Integers, n_bases: Integers) -> None:
        """A negative start means that the row's place is unknown."""
        keys = make_key(chroms, starts)
        self._spans.add(np.column_stack([keys, keys + n_bases])[starts >= 0])
        self._n_unplaced += int(n_bases[starts < 0].sum())

    def save(self, path: Path) -> Path | None:
        """The path, unless there was nothing to write."""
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
    """The bases of saved rows that lie in the regions, if there are any, and in no tile. Each counts once."""
    number_of = {name: number for number, name in enumerate(chrom_names)}
    further, count = _Spans(), 0
    for record in map(read_versioned_json, saved):
        numbers = np.array([number_of.setdefault(name, len(number_of)) for name in record["chroms"]])
        keys = np.array(record["spans"], np.int64).reshape(-1, 2)
        further.add(make_key(numbers[chrom_of(keys)], position_of(keys)))
        count += record["unplaced"]
    spans = further.merged()
    count += _size(spans)
    if regions and len(spans):
        wanted = _Spans()
        wanted.add(span_keys(regions, number_of))
        further.add(wanted.merged())
        count -= _size(further.merged()) - _size(wanted.merged())
    starts, ends = np.ascontiguousarray(spans.T)
    for tile in tiles if len(spans) else ():
        near = spans[ends.searchsorted(tile.first, "right") : starts.searchsorted(tile.last, "right")]
        if len(near):
            count -= _size(reader.keys(tile).searchsorted(near))
    return count


def _size(spans: Integers) -> int:
    return int(np.diff(spans).sum())
