"""Reads a table of tested features back, a row at a time."""

import csv
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from sphscan.formats.io.printable import unguarded
from sphscan.pipeline.features.store import shown_name


class FeatureRow(NamedTuple):
    chrom: str
    start: int
    end: int
    cells: dict[str, str]

    @property
    def name(self) -> str:
        return shown_name(unguarded(self.cells["name"]), unguarded(self.cells.get("gene", "")))

    def overlaps(self, chrom: str, start: int, end: int) -> bool:
        return self.chrom == chrom and self.start < end and start < self.end

    def number(self, column: str) -> float:
        """The column's value, or NaN if the feature has no test."""
        return float(self.cells[column] or "nan")


def read_feature_rows(path: Path) -> Iterator[FeatureRow]:
    with path.open(encoding="utf-8", newline="") as table:
        header = next(lines := csv.reader(table, delimiter="\t"))
        for cells in (dict(zip(header, line, strict=False)) for line in lines if line):
            yield FeatureRow(unguarded(cells["chrom"]), int(cells["start"]), int(cells["end"]), cells)
