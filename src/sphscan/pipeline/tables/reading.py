"""Reads tables back, a row group at a time, so that memory stays flat. A dataset is a folder or one file."""

import stat
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from sphscan.errors import InputError
from sphscan.formats.io.parquet import parquet_reader, to_numpy
from sphscan.pipeline.keys import make_key
from sphscan.pipeline.regions import Region
from sphscan.pipeline.versioned import VERSION_KEY, check_version
from sphscan.stats.scorer import ResultColumns


def column_names(dataset: Path) -> list[str]:
    return next((part.schema_arrow.names for part in _parts(dataset)), [])


def read_column(dataset: Path, name: str) -> Iterator[NDArray[Any]]:
    """One column, in batches. Nulls are NaN, here and in the other readers."""
    for batch in _batches(dataset, [name]):
        yield to_numpy(batch[name])


def read_keyed(
    dataset: Path, chrom_names: Sequence[str], names: Sequence[str]
) -> Iterator[tuple[NDArray[np.int64], ResultColumns]]:
    """The ascending keys of the rows' starts, with the named columns. No batch is empty."""
    number_of = {name: number for number, name in enumerate(chrom_names)}
    for batch in _batches(dataset, ["chrom", "start", *names]):
        chroms = np.array([number_of[name] for name in batch["chrom"].dictionary.to_pylist()])
        if len(chroms) > 1:
            chroms = chroms[to_numpy(batch["chrom"].indices)]
        yield make_key(chroms, to_numpy(batch["start"])), {name: to_numpy(batch[name]) for name in names}


def read_region(
    dataset: Path, chrom: str, start: int, end: int, names: Sequence[str]
) -> Iterator[ResultColumns]:
    """`start` and the named columns of the rows that start in the region. No batch is empty."""
    for batch, inside in _in_region(dataset, Region(chrom, start, end), ["chrom", "start", *names]):
        yield {name: to_numpy(batch[name])[inside] for name in ("start", *names)}


def read_table(dataset: Path, region: Region | None) -> pa.Table:
    """All rows, or those that start in the region, as any Parquet reader would give them."""
    schema = next(part.schema_arrow for part in _parts(dataset))
    batches = (
        (batch.filter(inside) for batch, inside in _in_region(dataset, region, schema.names))
        if region
        else _batches(dataset, schema.names)
    )
    return pa.Table.from_batches(batches, schema).cast(
        schema.set(0, schema.field("chrom").with_type(pa.string()))
    )


def count_rows(dataset: Path) -> int:
    return sum(part.metadata.num_rows for part in _parts(dataset))


def part_names(dataset: Path) -> list[str]:
    return sorted(path.name for path in dataset.glob("part-*.parquet"))


def chromosomes_in(dataset: Path) -> list[str]:
    batches = _batches(dataset, ["chrom"])
    return list(dict.fromkeys(name for batch in batches for name in batch["chrom"].dictionary.to_pylist()))


def signed_scores(columns: ResultColumns) -> NDArray[np.float32]:
    """-log10 of the two-sided p-value, positive where conserved."""
    conservation, acceleration = columns["conservation"], columns["acceleration"]
    size = np.maximum(np.maximum(conservation, acceleration) - np.float32(np.log10(2)), np.float32(0))
    # Adding 0 turns -0 into 0.
    return np.copysign(size, conservation - acceleration) + np.float32(0)


def _in_region(
    dataset: Path, region: Region, names: list[str]
) -> Iterator[tuple[pa.RecordBatch, NDArray[np.bool_]]]:
    """Each batch with rows that start in the region, and which they are."""
    chrom, start, end = region
    for batch in _batches(dataset, names, {"chrom": (chrom, chrom), "start": (start, end - 1)}):
        on_chrom = np.array([name == chrom for name in batch["chrom"].dictionary.to_pylist()])
        starts = to_numpy(batch["start"])
        inside = on_chrom[to_numpy(batch["chrom"].indices)] & (starts >= start) & (starts < end)
        if inside.any():
            yield batch, inside


def _parts(dataset: Path) -> Iterator[pq.ParquetFile]:
    is_folder = stat.S_ISDIR(dataset.stat().st_mode)  # A missing one must not pass for one without rows.
    for path in map(dataset.joinpath, part_names(dataset)) if is_folder else [dataset]:
        with ExitStack() as opened:
            try:
                part = opened.enter_context(parquet_reader(path, read_dictionary=["chrom"]))
            except pa.ArrowInvalid:
                raise InputError(
                    "this is not a whole Parquet file. Delete it and scan again.", path
                ) from None
            version = (part.metadata.metadata or {}).get(VERSION_KEY)
            check_version(version and version.decode(), path)
            yield part


def _batches(
    dataset: Path, names: list[str], wanted: dict[str, tuple[Any, Any]] | None = None
) -> Iterator[pa.RecordBatch]:
    """Skips row groups whose statistics put a column outside its `wanted` closed range."""
    for part in _parts(dataset):
        ranges = {part.schema_arrow.get_field_index(name): ends for name, ends in (wanted or {}).items()}
        for group in range(part.num_row_groups):
            columns = part.metadata.row_group(group)
            if all(_may_overlap(columns.column(index).statistics, *ends) for index, ends in ranges.items()):
                batches = part.read_row_group(group, names, use_threads=False).to_batches()
                yield from (batch for batch in batches if batch.num_rows)


def _may_overlap(statistics: pq.Statistics | None, low: Any, high: Any) -> bool:
    if statistics is None or not statistics.has_min_max:
        return True
    return statistics.min <= high and low <= statistics.max
