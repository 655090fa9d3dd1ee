"""Features from any format, and the base class of the formats' parsers."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Integers

_ROWS_AT_ONCE = 1 << 9
_LABELS = ("strand", "name", "transcripts", "gene", "gene_name")

# The last four fields of a `Feature`.
Names = tuple[str, tuple[str, ...], str, str]


class Wanted(NamedTuple):
    """What to take from a file."""

    types: tuple[str, ...] = ()
    # Whether features will be grouped into transcripts or genes, so a BED12 or genePred line gives its exons.
    in_parts: bool = False
    # The first position, 0 or 1, in a table whose header does not settle it, and in ranges such as chr1:5-9.
    tables_from: int | None = None
    ranges_from: int = 1
    # Whether only the covered bases matter. Such a line then gives its exons too, and no names are kept.
    only_bases: bool = False


class Feature(NamedTuple):
    """One feature, 0-based and half-open. Text that the file does not give is empty."""

    chrom: str
    start: int
    end: int
    type: str
    strand: str
    phase: int  # -1 if there is none.
    locus: int  # Tells transcripts of one name apart, where each has a line of its own.
    name: str
    transcripts: tuple[str, ...]
    gene: str
    gene_name: str


class Container(NamedTuple):
    """A GFF3 line that others may name as their parent."""

    type: str
    parents: tuple[str, ...]
    gene: str
    gene_name: str


@dataclass
class Features:
    """The fields of `Feature` as columns, in the file's order."""

    chroms: list[str]
    starts: Integers
    ends: Integers
    types: list[str]
    strands: list[str]
    phases: NDArray[np.int8]
    loci: Integers
    names: list[str]
    transcripts: list[tuple[str, ...]]
    genes: list[str]
    gene_names: list[str]
    format: str = ""
    containers: Mapping[str, Container] = field(default_factory=dict)
    n_with_introns: int = 0  # Lines of several exons that were taken as one span.
    notes: Sequence[str] = ()  # The assumptions made in reading the file.
    alleles: NDArray[np.void] | None = None  # Of a VCF's records, as `variants.ALLELE_LETTERS`.

    def __len__(self) -> int:
        return len(self.chroms)

    @classmethod
    def of(cls, features: Iterable[Feature], only_bases: bool = False) -> "Features":
        """Builds the columns a few rows at a time, since millions of tuples would take a gigabyte.

        With `only_bases`, the columns of strands and names stay empty.
        """
        kinds = {"start": np.int64, "end": np.int64, "phase": np.int8, "locus": np.int64}
        # The pieces stay tuples until the end, since the garbage collector does not rescan those.
        pieces: dict[str, list[Any]] = {name: [np.zeros(0, kinds.get(name))] for name in Feature._fields}
        rows = iter(features)
        while batch := list(islice(rows, _ROWS_AT_ONCE)):
            for name, values in zip(Feature._fields, zip(*batch, strict=True), strict=True):
                if not (only_bases and name in _LABELS):
                    pieces[name].append(np.array(values, kinds[name]) if name in kinds else values)
        columns: list[Any] = [
            np.concatenate(pieces.pop(name)) if name in kinds else list(chain(*pieces.pop(name)))
            for name in Feature._fields
        ]
        return cls(*columns)


class LineParser:
    """Turns the lines of one file into features. The caller adds the file and line to its errors."""

    def __init__(self, wanted: Wanted, title: str, notes: Sequence[str] = ()) -> None:
        self.wanted, self.title, self.notes = wanted, title, notes
        self.containers: dict[str, Container] = {}
        self.n_with_introns = 0
        self.is_taken: dict[str, bool] = {}  # For each type seen in the file, whether it is wanted.
        self._types = {name.casefold() for name in wanted.types}

    def parse(self, line: str, number: int) -> Sequence[Feature]:
        raise NotImplementedError

    def finish(self, features: Features) -> None:
        """Makes the corrections that need the whole file."""

    def takes(self, kind: str) -> bool:
        if kind not in self.is_taken:
            self.is_taken[kind] = not self._types or kind.casefold() in self._types
        return self.is_taken[kind]
