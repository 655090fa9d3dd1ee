"""Operations on sorted intervals that arrive in batches, however the batches happen to be cut."""

import pickle
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sphscan.pipeline.keys import chrom_of, make_key


class Intervals(NamedTuple):
    """Both `starts` and `ends` ascend. `values` has a row for each interval."""

    starts: NDArray[np.int64]
    ends: NDArray[np.int64]
    values: NDArray[Any]

    def select(self, rows: slice | NDArray[Any]) -> "Intervals":
        return Intervals(self.starts[rows], self.ends[rows], self.values[rows])


def no_intervals(n_values: int) -> Intervals:
    return Intervals(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros((0, n_values)))


def merge_touching(batches: Iterable[Intervals], combine: Sequence[np.ufunc]) -> Iterator[Intervals]:
    """Joins intervals that overlap or abut, and reduces each column of values with its own function."""
    last = None
    for batch in batches:
        if not len(batch.starts):
            continue
        starts, ends, values = batch if last is None else map(np.concatenate, zip(last, batch, strict=True))
        firsts = np.append(0, np.flatnonzero(starts[1:] > ends[:-1]) + 1)
        reduced = [
            function.reduceat(column, firsts) for function, column in zip(combine, values.T, strict=True)
        ]
        merged = Intervals(starts[firsts], ends[np.append(firsts[1:] - 1, -1)], np.column_stack(reduced))
        yield merged.select(slice(-1))
        last = merged.select(slice(-1, None))
    if last is not None:
        yield last


def by_chromosome(
    batches: Iterable[Intervals], chrom_names: Sequence[str], chrom_sizes: Sequence[int]
) -> Iterator[tuple[str, Intervals]]:
    """Turns keys into positions on named chromosomes, clipped to their ends. No batch is empty."""
    for batch in batches:
        for chrom, (keys, end_keys, values) in _split_at_chromosomes(batch):
            origin, size = make_key(chrom, 0), chrom_sizes[chrom]
            batch = Intervals(keys - origin, end_keys - origin, values)
            if batch.ends[-1] > size:
                batch = batch._replace(ends=batch.ends.clip(max=size)).select(batch.starts < size)
            if len(batch.starts):
                yield chrom_names[chrom], batch


def _split_at_chromosomes(batch: Intervals) -> Iterator[tuple[int, Intervals]]:
    low = 0
    while low < len(batch.starts):
        chrom = chrom_of(int(batch.starts[low]))
        high = int(batch.starts.searchsorted(make_key(chrom + 1, 0)))
        yield chrom, batch.select(slice(low, high))
        low = high


def in_name_order(batches: Iterable[tuple[str, Intervals]], scratch: Path) -> Iterator[tuple[str, Intervals]]:
    """Reorders chromosomes as `LC_ALL=C sort` would, by way of a temporary file in the folder `scratch`."""
    with tempfile.TemporaryFile(dir=scratch) as spool:
        places = []
        for name, batch in batches:
            places.append((name, spool.tell()))
            pickle.dump(batch, spool)
        for name, offset in sorted(places):
            spool.seek(offset)
            yield name, pickle.load(spool)
