"""Result tables as tab-separated text, in which a missing value is an empty cell."""

import csv
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from sphscan.formats.io.outputs import atomic_path
from sphscan.formats.io.printable import guarded, number_cell

DIGITS = 7


def write_text_table(path: Path, table: Mapping[str, Any]) -> None:
    """Writes the columns in their order. Text cannot pass for a spreadsheet's formula."""

    def cells(values: Any) -> Iterator[object]:
        if not isinstance(values, np.ndarray) or values.dtype == object:
            return map(guarded, values)
        return (number_cell(value, DIGITS) for value in values) if values.dtype.kind == "f" else iter(values)

    with atomic_path(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, delimiter="\t", lineterminator="\n")
        writer.writerow(table)
        writer.writerows(zip(*map(cells, table.values()), strict=True))
