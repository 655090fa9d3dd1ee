"""Every result column of a scan, declared once, and the format version that every stored file carries."""

import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pyarrow as pa

from sphscan.errors import InputError
from sphscan.formats.atomic import atomic_path, write_text
from sphscan.formats.stored_bytes import read_bytes
from sphscan.formats.urls import Source
from sphscan.stats.methods import METHODS

FORMAT_VERSION = 1
VERSION_KEY = b"sphscan.format_version"
VERSION_METADATA = {VERSION_KEY: str(FORMAT_VERSION).encode()}

LINEAGE_COLUMNS = {
    "lineage_expected": pa.float64(),
    "lineage_observed": pa.float64(),
    "weak_to_strong": pa.float64(),
    "strong_to_weak": pa.float64(),
    "gc_bias": pa.float32(),
    "top_branch": pa.string(),
    "top_branch_share": pa.float32(),
}
# Tables keep this order. Scores are single precision: Monte Carlo error in the null is far larger.
COLUMN_TYPES = {
    "chrom": pa.string(),
    "start": pa.int64(),
    "end": pa.int64(),
    "name": pa.string(),
    "gene": pa.string(),
    "direction": pa.string(),
    "n_species": pa.int32(),
    "n_sites": pa.int64(),
    "expected": pa.float64(),
    "mean": pa.float64(),
    "variance": pa.float64(),
    "observed": pa.float64(),
    "z": pa.float32(),
    "conservation": pa.float32(),
    "acceleration": pa.float32(),
    "rho": pa.float32(),
    "marginal_conservation": pa.float32(),
    "marginal_acceleration": pa.float32(),
    **{name: pa.float32() for method in METHODS.values() for name in method.columns},
    "effect_size": pa.float32(),
    "background": pa.float32(),
    "score": pa.float64(),
    "q": pa.float64(),
    "q_conservation": pa.float64(),
    "q_acceleration": pa.float64(),
    **LINEAGE_COLUMNS,
}

# Declaring this halves the time that Parquet takes over a column.
_NEVER_NULL = {"chrom", "start", "end", "n_species", "n_sites", "expected", "mean", "variance", "observed"}

FEATURE_SUMS_SCHEMA = pa.schema(
    [("feature", pa.int64()), ("sums", pa.list_(pa.float64()))], metadata=VERSION_METADATA
)


def result_schema(names: Iterable[str]) -> pa.Schema:
    ordered = sorted(names, key=list(COLUMN_TYPES).index)
    fields = [pa.field(name, COLUMN_TYPES[name], nullable=name not in _NEVER_NULL) for name in ordered]
    return pa.schema(fields, metadata=VERSION_METADATA)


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
    """A small table, whose columns have the names and types that its parts give them."""
    from sphscan.formats.parquet import write_parquet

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
