"""The format version, and the JSON and Parquet files that carry it."""

import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pyarrow as pa
from numpy.typing import NDArray

from sphscan.errors import InputError
from sphscan.formats.io.outputs import atomic_path, write_text
from sphscan.formats.io.parquet import to_arrow, write_parquet
from sphscan.formats.io.stored_bytes import read_bytes
from sphscan.formats.io.urls import Source

FORMAT_VERSION = 1
VERSION_KEY = b"sphscan.format_version"
VERSION_METADATA = {VERSION_KEY: str(FORMAT_VERSION).encode()}


def check_version(version: object, path: Source) -> None:
    if version is None:
        raise InputError("sphscan did not write this file: it has no format version.", path)
    if str(version) != str(FORMAT_VERSION):
        raise InputError(f"this file has format {version}, from a newer sphscan; upgrade to read it.", path)


def write_versioned_json(path: Path, record: Mapping[str, Any], *, for_people: bool = False) -> None:
    """Paths are written as text."""
    versioned = {"format_version": FORMAT_VERSION, **record}
    write_text(path, json.dumps(versioned, indent=2 if for_people else None, default=str) + "\n")


def write_versioned_parquet(
    path: Path, parts: Iterable[Mapping[str, Any]], about: Mapping[bytes, bytes] | None = None
) -> None:
    """Writes a small result table, whose columns have the names and types that its parts give them."""
    table = pa.concat_tables(map(pa.table, parts))
    with atomic_path(path) as temporary:
        write_parquet(temporary, table.replace_schema_metadata({**VERSION_METADATA, **(about or {})}))


def read_versioned_json(path: Source) -> dict[str, Any]:
    text = read_bytes(path)
    try:
        record = json.loads(text)
    except ValueError as error:
        raise InputError("this is not whole JSON.", path, getattr(error, "lineno", None)) from None
    check_version(record.get("format_version") if isinstance(record, dict) else None, path)
    return record


def write_columns(path: Path, columns: Mapping[str, NDArray[Any]]) -> None:
    """Writes a whole table of numbers and text, which `read_columns` gives back bit for bit."""
    arrays = [
        to_arrow(values, pa.string() if values.dtype.kind in "OU" else pa.from_numpy_dtype(values.dtype))
        for values in columns.values()
    ]
    with atomic_path(path) as temporary:
        write_parquet(temporary, pa.Table.from_arrays(arrays, list(columns), metadata=VERSION_METADATA))
