"""Writes result tables as Parquet."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from inspect import signature
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from sphscan.arrays import Floats
from sphscan.formats.io.outputs import atomic_path
from sphscan.formats.io.parquet import parquet_writer, to_arrow, to_arrow_strings
from sphscan.pipeline.tables.schemas import COLUMN_TYPES, result_schema
from sphscan.pipeline.versioned import VERSION_METADATA
from sphscan.stats.scorer import ResultColumns

# Counts of substitutions keep twelve digits, which is about what the recursion gets right in a variance.
_COUNTS, _SPARE_BITS = ("expected", "mean", "variance", "observed"), 12

# Each byte position of a page's values then fills a zstd block. Older PyArrows have no such limit to raise.
_PAGE_ROWS = 1 << 17
_LONG_PAGES = {
    name: _PAGE_ROWS for name in signature(pq.ParquetWriter).parameters if name == "max_rows_per_page"
}


def rounded_counts(values: Floats) -> Floats:
    """The counts, rounded as the tables store them."""
    bits = np.asarray(values, np.float64).view(np.int64) + (1 << _SPARE_BITS - 1)
    bits &= -1 << _SPARE_BITS
    return bits.view(np.float64)


def _as_stored(values: NDArray[Any], field: pa.Field) -> pa.Array:
    return to_arrow(rounded_counts(values) if field.name in _COUNTS else values, field.type)


class TableWriter:
    """`chrom` comes as ascending numbers, and is stored as their names; NaN is stored as null."""

    def __init__(self, writer: pq.ParquetWriter, chrom_names: Sequence[str]) -> None:
        self._writer, self._schema, self._chrom_names = writer, writer.schema, chrom_names

    def write(self, batches: Sequence[ResultColumns]) -> None:
        """Writes the batches as one row group."""
        batches = [batch for batch in batches if len(batch["chrom"])]
        if batches:
            first, last = batches[0]["chrom"][0], batches[-1]["chrom"][-1]
            names = to_arrow_strings(self._chrom_names[first : last + 1])
            chroms = [
                pa.DictionaryArray.from_arrays(to_arrow(b["chrom"] - first, pa.int32()), names)
                for b in batches
            ]
            rest = [
                [_as_stored(batch[field.name], field) for batch in batches]
                for field in list(self._schema)[1:]
            ]
            self._writer.write_table(
                pa.Table.from_arrays(list(map(pa.chunked_array, [chroms, *rest])), schema=self._schema)
            )


@contextmanager
def table_writer(
    path: Path, names: Sequence[str], chrom_names: Sequence[str], appended: Sequence[str] = ()
) -> Iterator[TableWriter]:
    schema, names = result_schema(names, appended), [*names, *appended]
    # Handing over a dictionary spares Arrow from hashing a name per row. Readers see plain strings.
    schema = schema.set(0, schema.field("chrom").with_type(pa.dictionary(pa.int32(), pa.string())))
    counts = [name for name in names if name in _COUNTS]  # Scores hardly compress.
    # Integers are PLAIN: R's nanoparquet misreads DELTA_BINARY_PACKED without an error, and DuckDB 1.4
    # refuses BYTE_STREAM_SPLIT for them.
    integers = [name for name in names if pa.types.is_integer(COLUMN_TYPES[name])]
    with (
        atomic_path(path) as temporary,
        parquet_writer(
            temporary,
            schema,
            store_schema=False,
            compression=dict.fromkeys(counts + integers, "zstd"),
            use_dictionary=["chrom"],
            # Only their leading bytes compress, and the rounded ones.
            column_encoding=dict.fromkeys(counts, "BYTE_STREAM_SPLIT"),
            write_statistics=["chrom", "start"],
            write_batch_size=_PAGE_ROWS,
            **_LONG_PAGES,
        ) as writer,
    ):
        writer.add_key_value_metadata(VERSION_METADATA)
        yield TableWriter(writer, chrom_names)


@contextmanager
def unsorted_table_writer(path: Path, names: Sequence[str]) -> Iterator[Callable[[ResultColumns], None]]:
    """For rows in a user's order, whose `chrom` is text. Yields a function that takes a batch of them."""
    schema, held = result_schema((), names), list[pa.Table]()

    def write(rows: ResultColumns) -> None:
        columns = [_as_stored(rows[field.name], field) for field in schema]
        held.append(pa.Table.from_arrays(columns, schema=schema))
        if sum(map(len, held)) >= _PAGE_ROWS:
            writer.write_table(pa.concat_tables(held))
            held.clear()

    texts = [field.name for field in schema if field.type == pa.string()]
    options = {"compression": "zstd", "use_dictionary": texts, "write_statistics": ["chrom", "start"]}
    with atomic_path(path) as temporary, parquet_writer(temporary, schema, **options) as writer:
        yield write
        if held:
            writer.write_table(pa.concat_tables(held))
