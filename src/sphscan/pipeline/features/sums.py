"""The sums of the scorers' terms over features, piece by piece, and the file that takes them to gather."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from sphscan.arrays import Floats, Integers
from sphscan.formats.io.atomic import atomic_path
from sphscan.formats.io.parquet import parquet_reader, parquet_writer, to_arrow, to_numpy
from sphscan.pipeline.features.store import FeatureParts
from sphscan.pipeline.tables.schemas import FEATURE_SUMS_SCHEMA
from sphscan.stats.scorer import Scorer

_SUMS_AT_ONCE = 1 << 20


@dataclass(frozen=True)
class FeatureSums:
    """The parts with a site in one piece: their features, their sites, and `[term, part]` per scorer."""

    numbers: Integers
    firsts: Integers
    ends: Integers
    sums: list[Floats]


def open_sums(parts: FeatureParts, keys: Integers, scorers: Sequence[Scorer]) -> FeatureSums:
    firsts, ends = keys.searchsorted(parts.lows), keys.searchsorted(parts.highs)
    has_sites = ends > firsts
    sums = [np.zeros((scorer.n_terms, has_sites.sum())) for scorer in scorers]
    return FeatureSums(parts.numbers[has_sites], firsts[has_sites], ends[has_sites], sums)


@contextmanager
def feature_sums_writer(path: Path) -> Iterator[Callable[[FeatureSums], None]]:
    """Each piece becomes a row group, with its features in ascending order."""
    with (
        atomic_path(path) as temporary,
        parquet_writer(
            temporary, FEATURE_SUMS_SCHEMA, use_dictionary=False, write_statistics=False
        ) as writer,
    ):

        def write(piece: FeatureSums) -> None:
            if len(piece.numbers):
                rows = np.empty((len(piece.numbers), 1 + sum(map(len, piece.sums))))
                np.concatenate([[piece.ends - piece.firsts], *piece.sums], out=rows.T)
                numbers, firsts = np.unique(piece.numbers, return_index=True)
                rows = np.add.reduceat(rows, firsts) if len(numbers) < len(rows) else rows
                offsets = to_arrow(np.arange(len(rows) + 1) * rows.shape[1], pa.int32())
                sums = pa.ListArray.from_arrays(offsets, to_arrow(rows.ravel(), pa.float64()))
                columns = [to_arrow(numbers, pa.int64()), sums]
                writer.write_table(pa.Table.from_arrays(columns, schema=FEATURE_SUMS_SCHEMA), len(rows))

        yield write


def read_feature_sums(
    paths: Sequence[Path], n_features: int, width: int
) -> Iterator[tuple[Integers, Floats]]:
    """Batches of features' numbers, and `[feature, sum]` over all pieces: the count of sites, then all terms.

    The last batch is there even if it is empty.
    """
    held, held_sums = np.zeros(0, np.int64), np.zeros((0, width))
    last_pieces = np.zeros(n_features, np.int64)
    for piece, (file, group) in enumerate(_pieces(paths)):
        last_pieces[_numbers(file, group)] = piece
    for piece, (file, group) in enumerate(_pieces(paths)):
        is_waiting, going_on = np.ones(len(held), bool), []
        for batch in file.iter_batches(_SUMS_AT_ONCE // width + 1, [group], use_threads=False):
            numbers = to_numpy(batch["feature"])
            sums = to_numpy(batch["sums"].flatten()).reshape(-1, width).copy()
            _, begun, places = np.intersect1d(numbers, held, assume_unique=True, return_indices=True)
            sums[begun] += held_sums[places]
            is_waiting[places] = False
            goes_on = last_pieces[numbers] > piece
            going_on.append((numbers[goes_on], sums[goes_on]))
            yield numbers[~goes_on], sums[~goes_on]
        # An intron may be longer than a piece.
        going_on.append((held[is_waiting], held_sums[is_waiting]))
        held, held_sums = map(np.concatenate, zip(*going_on, strict=True))
    yield held, held_sums


def _pieces(paths: Sequence[Path]) -> Iterator[tuple[pq.ParquetFile, int]]:
    for path in paths:
        with parquet_reader(path, buffer_size=1 << 20) as file:
            yield from ((file, group) for group in range(file.num_row_groups))


def _numbers(file: pq.ParquetFile, group: int) -> Integers:
    return to_numpy(file.read_row_group(group, ["feature"], use_threads=False)[0].combine_chunks())
