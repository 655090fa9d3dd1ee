"""Finds the species to which a row of an alignment belongs."""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from sphscan.formats.io.printable import decode, one_word
from sphscan.kernels import names as table
from sphscan.kernels.byte_vectors import PADDING

MAX_UNKNOWN_NAMES = 2000
OTHER_NAMES = "(further names)"
# A GenBank or RefSeq accession without its version. A sample such as HG00438 has one digit too few.
ACCESSION = re.compile(r"[A-Z]\d{5}|[A-Z]{2}\d{6,8}|[A-Z]{4,6}\d{8,11}|[A-Z]{2}_[A-Z]{0,6}\d{6,11}")


class SpeciesNames:
    """Matches row names to the longest species name, or key of `rename`, that starts them; counts rows."""

    def __init__(self, species: Sequence[str], rename: Mapping[str, str] | None = None) -> None:
        number_of = {one_word(name): number for number, name in enumerate(species)}
        self._rename = {one_word(old): one_word(new) for old, new in (rename or {}).items()}
        known = number_of | {old: number_of.get(new, table.NO_SPECIES) for old, new in self._rename.items()}
        self._spelt = _pansn_spellings(known.keys())
        known |= {spelling: known[name] for spelling, name in self._spelt.items()}
        prefixes = {start for name in known for start in _starts(name)[:-1]}
        n_slots = 4 << (len(known) + len(prefixes) + MAX_UNKNOWN_NAMES).bit_length()
        self.table = np.zeros((n_slots + 2, table.N_NAME_FIELDS), dtype=np.int64)
        self.table[:, table.SPECIES] = table.NO_SPECIES
        self.table[table.ROOM] = self._room = MAX_UNKNOWN_NAMES
        self._names = {n_slots + 1: OTHER_NAMES}
        self._slots: dict[str, int] = {}
        self._prefixes = prefixes
        for name in [*known, *sorted(prefixes)]:
            slot = self._enter(name)
            self.table[slot, table.SPECIES] = known.get(name, table.PREFIX_ONLY)
            self.table[slot, table.LONGER] = name in prefixes
            self.table[slot, table.IS_CONTIG] = name in self._rename and bool(ACCESSION.fullmatch(name))
        self._known, self._species = known, species

    def _enter(self, name: str) -> int:
        raw = name.encode(errors="surrogateescape")
        slot = table.enter_name(
            self.table, np.frombuffer(bytearray(raw + bytes(PADDING)), np.uint8), len(raw)
        )
        self._names[slot], self._slots[name] = name, slot
        return slot

    def learn(self, text: bytearray) -> None:
        """Notes the unknown names that a kernel has entered from `text`, before the text is replaced."""
        if self.table[table.ROOM] < self._room:
            self._room = self.table[table.ROOM]
            for slot in set(np.flatnonzero(self.table[:, table.HASH]).tolist()) - self._names.keys():
                start, length = self.table[slot, [table.FOUND_AT, table.LENGTH]]
                self._names[slot] = decode(bytes(text[start : start + min(length, 200)]))

    def slot_of(self, row_name: str) -> int:
        """A row name's slot in the table, as the MAF kernel would find it, for formats with few names."""
        found = row_name if row_name in self._known else self._species_part(one_word(row_name))
        if found in self._slots:
            return self._slots[found]
        if not self.table[table.ROOM]:
            return len(self.table) - 1
        self.table[table.ROOM] -= 1
        return self._enter(found)

    def split(self, row_name: str) -> tuple[str, str]:
        """The species, by the tree's name if the tree has it, and the contig."""
        found = self._species_part(row_name)
        number = self._known.get(found, table.NO_SPECIES)
        return found if number < 0 else self._species[number], self._after(found, row_name) or row_name

    def contig(self, row_name: str, slot: int) -> str:
        """The chromosome part of a row's name, or ""."""
        return self._after(self.name(slot), row_name)

    def _after(self, species: str, row_name: str) -> str:
        rest = row_name[len(species) + 1 :]
        is_contig = species in self._slots and self.table[self._slots[species], table.IS_CONTIG]
        return row_name if is_contig and rest.isdigit() and len(rest) <= table.VERSION_DIGITS else rest

    def _species_part(self, name: str) -> str:
        starts = _starts(name)
        if matches := [start for start in starts if start in self._known]:
            return matches[-1]
        return next((start for start in starts if start not in self._prefixes), name)

    def knows(self, name: str) -> bool:
        return name in self._known or one_word(name) in self._known

    def name(self, slot: int) -> str:
        """The species' name as the alignment spells it."""
        return self._names[slot]

    def new_name(self, slot: int) -> str:
        """The name that was looked for in the tree."""
        name = self._spelt.get(self.name(slot), self.name(slot))
        return self._rename.get(name, name)

    def species(self, slot: int) -> int:
        """The species' number, or a negative one if the tree lacks it."""
        return int(self.table[slot, table.SPECIES])

    def row_counts(self) -> dict[str, tuple[int, int]]:
        """The species' number and the count of rows, for each name that was seen, after renaming."""
        counts: Counter[tuple[str, int]] = Counter()
        for slot in self._names:
            counts[self.new_name(slot), self.species(slot)] += int(self.table[slot, table.N_ROWS])
        return {name: (number, count) for (name, number), count in (+counts).items()}


def _starts(name: str) -> list[str]:
    """The prefixes that could be a species' name: up to a dot, any `#` but the first, or the end."""
    haplotype_at = name.find("#")
    return [name[:at] for at, letter in enumerate(name + ".") if letter in ".#" and at != haplotype_at]


def _pansn_spellings(names: Collection[str]) -> dict[str, str]:
    """The species' name for each of its PanSN spellings, `sample#haplotype`.

    A sample's only haplotype is numbered 0 or 1. A second is another genome, with coordinates of its own.
    Minigraph-Cactus writes `sample.haplotype` in its trees.
    """
    plain = [name for name in names if "#" not in name]
    spelt = {f"{name}#{haplotype}": name for name in plain for haplotype in "01"}
    spelt |= {re.sub(r"\.(?=\d+$)", "#", name): name for name in plain}
    return {spelling: name for spelling, name in spelt.items() if spelling not in names}
