"""The features as the later stages take them: a row for each, and its parts as spans of keys."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from sphscan.arrays import Integers
from sphscan.formats.io.atomic import atomic_folder
from sphscan.formats.io.parquet import parquet_reader, read_columns, to_arrow, to_arrow_strings, write_parquet
from sphscan.formats.io.printable import escape_controls
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.versioned import VERSION_METADATA, read_versioned_json, write_versioned_json

_ROWS, _PARTS, _RECORD = "rows.parquet", "parts.parquet", "features.json"


@dataclass(frozen=True)
class FeatureParts:
    """By their features' numbers, and then by place. Those of one feature do not overlap."""

    numbers: Integers
    lows: Integers
    highs: Integers
    types: Integers  # Places in the record's `types`.

    def take(self, rows: np.ndarray) -> "FeatureParts":
        return FeatureParts(*(column[rows] for column in vars(self).values()))

    def within(self, low: int, high: int) -> "FeatureParts":
        """Those that overlap the range."""
        return self.take((self.lows < high) & (self.highs > low))

    @property
    def spans(self) -> Integers:
        return np.column_stack([self.lows, self.highs])


def write_features(layout: Layout, rows: dict[str, Any], parts: FeatureParts, record: dict[str, Any]) -> None:
    """`rows` has the columns of the results that say which feature it is."""
    with atomic_folder(layout.feature_store) as folder:
        for name, table in (_ROWS, rows), (_PARTS, vars(parts)):
            columns = [
                to_arrow_strings(each) if isinstance(each, list) else to_arrow(each, pa.int64())
                for each in table.values()
            ]
            write_parquet(
                folder / name, pa.Table.from_arrays(columns, list(table), metadata=VERSION_METADATA)
            )
        write_versioned_json(folder / _RECORD, record)


def read_feature_places(layout: Layout) -> dict[str, np.ndarray]:
    return read_columns(layout.feature_store / _ROWS)


def feature_namer(layout: Layout) -> Callable[[int], str]:
    """Gives a feature's name by its number. Of millions, only those that are asked for become text."""
    with parquet_reader(layout.feature_store / _ROWS) as file:
        columns = [name for name in ("name", "gene") if name in file.schema_arrow.names]
        table = file.read(columns, use_threads=False)
    return lambda number: shown_name(*(column[number].as_py() for column in table.columns))


def shown_name(name: str, gene: str = "") -> str:
    return escape_controls(name if gene in ("", name) else f"{gene} ({name})")


def read_feature_parts(layout: Layout) -> FeatureParts:
    return FeatureParts(**read_columns(layout.feature_store / _PARTS))


def read_feature_record(layout: Layout) -> dict[str, Any]:
    """The `types`, `notes` and `warnings`."""
    return read_versioned_json(layout.feature_store / _RECORD)
