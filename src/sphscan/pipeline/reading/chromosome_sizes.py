"""The sizes of the reference's chromosomes: what the alignment states, and how far its blocks reach."""

from collections.abc import Iterable, Sequence

import numpy as np

from sphscan.arrays import Integers
from sphscan.errors import some_of

# Each is a maximum over blocks, which is why the smallest values are kept as negative numbers. A slot stands
# for the name that a reference's row has before its chromosome.
_REACHED, _LARGEST_STATED, _MINUS_SMALLEST_STATED, _COLUMNS, _LARGEST_SLOT, _MINUS_SMALLEST_SLOT = range(6)
_LOWEST = np.iinfo(np.int64).min + 1
_NOTHING_SEEN = np.array([1, 0, _LOWEST, 0, 0, _LOWEST])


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
