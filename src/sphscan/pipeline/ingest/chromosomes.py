"""The reference's chromosomes as ingest meets them: their numbers and sizes, and names from files."""

import os
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import zip_longest
from pathlib import Path

import numpy as np

from sphscan.arrays import Integers
from sphscan.errors import InputError, some_of
from sphscan.formats.alignments.block_reader import Batch
from sphscan.formats.io.printable import decode, one_word
from sphscan.formats.io.urls import Source, Url
from sphscan.kernels.blocks import CHROM_AT, CHROM_HASH
from sphscan.pipeline.keys import POSITION_BITS

MAX_CHROMOSOMES = (1 << 63 - POSITION_BITS) - 1

# The fields of a chromosome's size record. Each is a maximum over blocks, so minima are stored negated.
# A slot identifies the species name, before `rename`, in the reference's row.
_MAX_END, _MAX_STATED, _NEG_MIN_STATED, _COLUMNS, _MAX_SLOT, _NEG_MIN_SLOT = range(6)
_LOWEST = np.iinfo(np.int64).min + 1
_EMPTY_RECORD = np.array([1, 0, _LOWEST, 0, 0, _LOWEST])
_NUMBER = re.compile("([0-9]{1,30})")

_COMPRESSION_SUFFIX = re.compile(r"\.(gz|bgzf?|bz2|xz|zstd?)$", re.IGNORECASE)


def natural_order(name: str) -> list[str | int]:
    """A sort key that puts chr2 before chr10."""
    return [int(part) if index % 2 else part for index, part in enumerate(_NUMBER.split(name))]


def are_consecutive(name: str, next_name: str) -> bool:
    """Whether two names differ only by 1 in a number, as scaffold_9 and scaffold_10 do."""
    pairs = [pair for pair in zip_longest(*map(natural_order, (name, next_name))) if pair[0] != pair[1]]
    return len(pairs) == 1 and isinstance(pairs[0][0], int) and pairs[0][0] + 1 == pairs[0][1]


class ChromosomeNumbers:
    """Numbers the chromosomes in the order in which one thread meets them."""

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
    """Collects a size record for each of one thread's chromosome numbers."""

    def __init__(self) -> None:
        self._fields = np.tile(_EMPTY_RECORD[:, None], 1)

    def add_blocks(self, chroms: Integers, ends: Integers, stated_sizes: Integers, slots: Integers) -> None:
        """A stated size of 0 means that the block states none."""
        self._make_room(int(chroms.max(initial=0)))
        np.maximum.at(self._fields[_MAX_END], chroms, ends)
        np.maximum.at(self._fields[_MAX_STATED], chroms, stated_sizes)
        np.maximum.at(self._fields[_MAX_SLOT], chroms, slots)
        np.maximum.at(self._fields[_NEG_MIN_SLOT], chroms, -slots)
        is_stated = stated_sizes > 0
        np.maximum.at(self._fields[_NEG_MIN_STATED], chroms[is_stated], -stated_sizes[is_stated])

    def add_whole(self, chrom: int, n_bases: int, n_columns: int) -> None:
        """Records an alignment without coordinates, which counts as a whole chromosome."""
        self._make_room(chrom)
        np.maximum.at(self._fields[:, chrom], [_MAX_STATED, _COLUMNS], [n_bases, n_columns])

    def records(self, n_chroms: int) -> list[list[int]]:
        """The size record of each chromosome."""
        self._make_room(n_chroms)
        return self._fields.T[:n_chroms].tolist()

    def _make_room(self, chrom: int) -> None:
        if chrom >= self._fields.shape[1]:
            self._fields = np.hstack([self._fields, np.tile(_EMPTY_RECORD[:, None], chrom + 1)])


class RunSizes:
    """Joins all threads' size records by name. `unread` are chromosomes known only from an index."""

    def __init__(self, records: Iterable[tuple[str, Sequence[int]]], unread: Iterable[str]) -> None:
        self._records = dict.fromkeys(unread, _EMPTY_RECORD.tolist())
        for name, row in records:
            self._records[name] = list(map(max, row, self._records.get(name, row)))
        self.sizes = {name: max(row[_MAX_END], row[_MAX_STATED]) for name, row in self._records.items()}

    def known_ends(self, names: Iterable[str]) -> dict[str, int]:
        """The sizes that the alignment states, and that no block exceeds."""
        return {
            name: self.sizes[name] for name in names if self._records[name][_MAX_STATED] == self.sizes[name]
        }

    def widths(self, names: Iterable[str]) -> dict[str, int]:
        """The number of columns of each alignment without coordinates whose reference has gaps."""
        return {name: width for name in names if (width := self._records[name][_COLUMNS]) > self.sizes[name]}

    def warnings(self) -> list[str]:
        """Warnings of conflicting sizes and names. Blocks beyond a stated size are reported elsewhere."""
        names = [
            name
            for name, row in self._records.items()
            if row[_MAX_END] <= row[_MAX_STATED] > -row[_NEG_MIN_STATED]
        ]
        joined = [
            name
            for name, row in self._records.items()
            if name.isdigit() and row[_MAX_SLOT] > -row[_NEG_MIN_SLOT]
        ]
        return [
            f"Chromosomes that the alignment gives more than one size: {some_of(names, 3)}. If its files are "
            "of different assemblies, their positions were mixed."
        ] * bool(names) + [
            f"Chromosomes that `rename` joined from rows of several names: {some_of(joined, 3)}. If that "
            "number is the version of different contigs, as in tig1.1, rename each by its whole name."
        ] * bool(joined)


def names_after_files(paths: Sequence[Source]) -> dict[Source, str]:
    """Each file's name without its extensions, or enough of its path to make equal names distinct."""
    namesakes = defaultdict(list)
    for path in paths:
        namesakes[Path(_COMPRESSION_SUFFIX.sub("", path.name)).stem].append(path)
    names: dict[Source, str] = {}
    for stem, files in namesakes.items():
        places = {file: Path("/", file) if isinstance(file, Url) else file.absolute() for file in files}
        common = os.path.commonpath(list(places.values())) if files[1:] else None
        names |= {file: str(place.relative_to(common)) if common else stem for file, place in places.items()}
    return {path: one_word(decode(os.fsencode(name))) for path, name in names.items()}
