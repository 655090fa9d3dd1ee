"""Reads and writes Parquet files, and converts their columns between Arrow and NumPy.

PyArrow is never given a path: it mistakes some for URIs, and refuses those that are not UTF-8. Its own NumPy
conversions spend 0.3 s on importing pandas, so the ones here replace them. NaN stands for null.
"""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray


def to_arrow(values: NDArray[Any], kind: pa.DataType) -> pa.Array:
    if kind == pa.string():
        return to_arrow_strings(values.tolist())
    values = np.ascontiguousarray(values, dtype=_numpy_type(kind))
    valid = None
    if values.dtype.kind == "f" and (missing := np.isnan(values)).any():
        valid = pa.py_buffer(np.packbits(~missing, bitorder="little"))
    return pa.Array.from_buffers(kind, len(values), [valid, pa.py_buffer(values)])


def to_numpy(array: pa.Array) -> NDArray[Any]:
    if array.type == pa.string():
        return np.array(array.to_pylist(), object)
    validity, data = array.buffers()
    rows = slice(array.offset, array.offset + len(array))
    values = np.frombuffer(data, _numpy_type(array.type), count=rows.stop)[rows]
    if not array.null_count:
        return values
    is_valid = np.unpackbits(np.frombuffer(validity, np.uint8), bitorder="little")[rows]
    return np.where(is_valid.view(bool), values, np.nan)


def to_arrow_strings(texts: Sequence[str | None]) -> pa.Array:
    encoded, valid = [text.encode() if text else b"" for text in texts], None
    if None in texts:
        valid = pa.py_buffer(np.packbits([text is not None for text in texts], bitorder="little"))
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    return pa.Array.from_buffers(
        pa.string(), len(texts), [valid, pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
    )


def _numpy_type(kind: pa.DataType) -> str:
    return f"{'f' if pa.types.is_floating(kind) else 'i'}{kind.byte_width}"


@contextmanager
def parquet_reader(path: Path, **options: Any) -> Iterator[pq.ParquetFile]:
    with _local_file(path, "rb") as source:
        yield pq.ParquetFile(source, pre_buffer=False, **options)


@contextmanager
def parquet_writer(path: Path, schema: pa.Schema, **options: Any) -> Iterator[pq.ParquetWriter]:
    with _local_file(path, "wb") as sink, pq.ParquetWriter(sink, schema, **options) as writer:
        yield writer


def write_parquet(path: Path, table: pa.Table) -> None:
    with parquet_writer(path, table.schema) as writer:
        writer.write_table(table)


def read_columns(path: Path) -> dict[str, NDArray[Any]]:
    """Every column of a Parquet file, by name."""
    with parquet_reader(path) as file:
        table = file.read(use_threads=False)
    return {name: to_numpy(table[name].combine_chunks()) for name in table.column_names}


def _local_file(path: Path, mode: str) -> pa.OSFile:
    return pa.OSFile(os.fsencode(path.absolute()), mode)
