"""The reference's chromosomes as ingest meets them: their numbers and their sizes."""

import re
from collections.abc import Iterable, Sequence
from itertools import zip_longest

import numpy as np

from sphscan.arrays import Integers
from sphscan.errors import InputError, some_of
from sphscan.formats.alignments.block_reader import Batch
from sphscan.formats.io.printable import decode
from sphscan.formats.io.urls import Source
from sphscan.kernels.blocks import CHROM_AT, CHROM_HASH
from sphscan.pipeline.keys import POSITION_BITS

MAX_CHROMOSOMES = (1 << 63 - POSITION_BITS) - 1

# Each is a maximum over blocks, which is why the smallest values are kept as negative numbers. A slot stands
# for the name that a reference's row has before its chromosome.
_REACHED, _LARGEST_STATED, _MINUS_SMALLEST_STATED, _COLUMNS, _LARGEST_SLOT, _MINUS_SMALLEST_SLOT = range(6)
_LOWEST = np.iinfo(np.int64).min + 1
_NOTHING_SEEN = np.array([1, 0, _LOWEST, 0, 0, _LOWEST])
_NUMBER = re.compile("([0-9]{1,30})")


def natural_order(name: str) -> list[str | int]:
    """A sort key that puts chr2 before chr10."""
    return [int(part) if index % 2 else part for index, part in enumerate(_NUMBER.split(name))]


def are_consecutive(name: str, next_name: str) -> bool:
    """Whether two names differ only by 1 in a number, as scaffold_9 and scaffold_10 do."""
    pairs = [pair for pair in zip_longest(*map(natural_order, (name, next_name))) if pair[0] != pair[1]]
    return len(pairs) == 1 and isinstance(pairs[0][0], int) and pairs[0][0] + 1 == pairs[0][1]


class ChromosomeNumbers:
    def __init__(self) -> None:
        self.names: list[str] = []
        self._number_of_name: dict[str, int] = {}
        self._number_of_hash: dict[int, int] = {}

    def add(self, name: str, path: Source) -> int:
        if name not in self._number_of_name:
            check_chromosome_count(len(self.names) + 1, path)
            self._number_of_name[name] = len(self.names)
            self.names.append(name)
        return self._number_of_name[name]

    def of_blocks(self, batch: Batch, path: Source) -> Integers:
        hashes = batch.blocks[:, CHROM_HASH]
        is_change = np.ones(len(hashes), dtype=bool)
        is_change[1:] = hashes[1:] != hashes[:-1]
        numbers = []
        for start, end, key in batch.blocks[is_change, CHROM_AT : CHROM_HASH + 1].tolist():
            if key not in self._number_of_hash:
                self._number_of_hash[key] = self.add(decode(bytes(batch.text[start:end])), path)
            numbers.append(self._number_of_hash[key])
        return np.array(numbers, dtype=np.int64)[is_change.cumsum() - 1]


def check_chromosome_count(count: int, path: Source | None = None) -> None:
    if count > MAX_CHROMOSOMES:
        raise InputError(
            f"the reference has more than {MAX_CHROMOSOMES:,} contigs, which is the limit.", path
        )


class ChromosomeSizes:
    """By the chromosomes' numbers."""

    def __init__(self) -> None:
        self._fields = np.tile(_NOTHING_SEEN[:, None], 1)

    def add_blocks(self, chroms: Integers, ends: Integers, stated_sizes: Integers, slots: Integers) -> None:
        """A stated size of 0 is none."""
        self._make_room(int(chroms.max(initial=0)))
        np.maximum.at(self._fields[_REACHED], chroms, ends)
        np.maximum.at(self._fields[_LARGEST_STATED], chroms, stated_sizes)
        np.maximum.at(self._fields[_LARGEST_SLOT], chroms, slots)
        np.maximum.at(self._fields[_MINUS_SMALLEST_SLOT], chroms, -slots)
        is_stated = stated_sizes > 0
        np.maximum.at(self._fields[_MINUS_SMALLEST_STATED], chroms[is_stated], -stated_sizes[is_stated])

    def add_whole(self, chrom: int, n_bases: int, n_columns: int) -> None:
        """For an alignment without coordinates, which is taken for all of its chromosome."""
        self._make_room(chrom)
        np.maximum.at(self._fields[:, chrom], [_LARGEST_STATED, _COLUMNS], [n_bases, n_columns])

    def rows(self, n_chroms: int) -> list[list[int]]:
        """A row for each chromosome, to be stored."""
        self._make_room(n_chroms)
        return self._fields.T[:n_chroms].tolist()

    def _make_room(self, chrom: int) -> None:
        if chrom >= self._fields.shape[1]:
            self._fields = np.hstack([self._fields, np.tile(_NOTHING_SEEN[:, None], chrom + 1)])


class RunSizes:
    """Joins the stored rows of several readers, by name. `unread` are chromosomes that an index has named."""

    def __init__(self, rows: Iterable[tuple[str, Sequence[int]]], unread: Iterable[str]) -> None:
        self._rows = dict.fromkeys(unread, _NOTHING_SEEN.tolist())
        for name, row in rows:
            self._rows[name] = list(map(max, row, self._rows.get(name, row)))
        self.sizes = {name: max(row[_REACHED], row[_LARGEST_STATED]) for name, row in self._rows.items()}

    def known_ends(self, names: Iterable[str]) -> dict[str, int]:
        """A size counts if it is stated, and no block goes past it."""
        return {
            name: self.sizes[name] for name in names if self._rows[name][_LARGEST_STATED] == self.sizes[name]
        }

    def widths(self, names: Iterable[str]) -> dict[str, int]:
        """The columns of each whole alignment in which the reference has gaps."""
        return {name: width for name in names if (width := self._rows[name][_COLUMNS]) > self.sizes[name]}

    def warnings(self) -> list[str]:
        """Blocks that go past a stated size have a warning of their own."""
        names = [
            name
            for name, row in self._rows.items()
            if row[_REACHED] <= row[_LARGEST_STATED] > -row[_MINUS_SMALLEST_STATED]
        ]
        joined = [
            name
            for name, row in self._rows.items()
            if name.isdigit() and row[_LARGEST_SLOT] > -row[_MINUS_SMALLEST_SLOT]
        ]
        return [
            f"Chromosomes that the alignment gives more than one size: {some_of(names, 3)}. If its files are "
            "of different assemblies, their positions were mixed."
        ] * bool(names) + [
            f"Chromosomes that `rename` joined from rows of several names: {some_of(joined, 3)}. If that "
            "number is the version of different contigs, as in tig1.1, rename each by its whole name."
        ] * bool(joined)
