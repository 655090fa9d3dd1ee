"""The features as the later stages take them: a row for each, and its parts as spans of keys."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Integers
from sphscan.formats.io.outputs import atomic_folder
from sphscan.formats.io.parquet import parquet_reader, read_columns
from sphscan.formats.io.printable import escape_controls
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.versioned import read_versioned_json, write_columns, write_versioned_json

_ROWS, _PARTS, _RECORD = "rows.parquet", "parts.parquet", "features.json"


@dataclass(frozen=True)
class FeatureParts:
    """The parts of features, sorted by feature and then by place. One feature's parts do not overlap."""

    numbers: Integers
    lows: Integers
    highs: Integers
    types: Integers  # Indexes into the record's `types`.

    def take(self, rows: np.ndarray) -> "FeatureParts":
        return FeatureParts(*(column[rows] for column in vars(self).values()))

    def within(self, low: int, high: int) -> "FeatureParts":
        """The parts that overlap a range of keys."""
        return self.take((self.lows < high) & (self.highs > low))

    def of_features_starting(self, low: int, high: int) -> "FeatureParts":
        """All parts of the features that start in a range of keys, in the order of those starts."""
        starts = self.lows[self.numbers.searchsorted(self.numbers)]
        rows = np.flatnonzero((starts >= low) & (starts < high))
        return self.take(rows[starts[rows].argsort(kind="stable")])

    @property
    def is_first(self) -> NDArray[np.bool_]:
        """Which parts begin a feature."""
        return np.diff(self.numbers, prepend=-1) != 0

    @property
    def longest_feature(self) -> int:
        """The most bases that one feature has."""
        return int(np.bincount(self.numbers, self.highs - self.lows).max())

    @property
    def spans(self) -> Integers:
        return np.column_stack([self.lows, self.highs])


def write_features(layout: Layout, rows: dict[str, Any], parts: FeatureParts, record: dict[str, Any]) -> None:
    """`rows` has the result columns that identify a feature: its place and its names."""
    with atomic_folder(layout.feature_store) as folder:
        for file, table in (_ROWS, rows), (_PARTS, vars(parts)):
            columns = {
                name: np.array(each, object) if isinstance(each, list) else each
                for name, each in table.items()
            }
            write_columns(folder / file, columns)
        write_versioned_json(folder / _RECORD, record)


def read_feature_places(layout: Layout) -> dict[str, np.ndarray]:
    return read_columns(layout.feature_store / _ROWS)


def feature_namer(layout: Layout) -> Callable[[int], str]:
    """A function from a feature's number to its name, which spares making millions of strings."""
    with parquet_reader(layout.feature_store / _ROWS) as file:
        columns = [name for name in ("name", "gene") if name in file.schema_arrow.names]
        table = file.read(columns, use_threads=False)
    return lambda number: shown_name(*(column[number].as_py() for column in table.columns))


def shown_name(name: str, gene: str = "") -> str:
    return escape_controls(name if gene in ("", name) else f"{gene} ({name})")


def read_feature_parts(layout: Layout) -> FeatureParts:
    return FeatureParts(**read_columns(layout.feature_store / _PARTS))


def read_feature_record(layout: Layout) -> dict[str, Any]:
    """The features' `types`, and the `notes` and `warnings` on reading them."""
    return read_versioned_json(layout.feature_store / _RECORD)
