"""Matches chromosome names in other files to the alignment's, by spelling or by alias."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from functools import cache

from sphscan.errors import InputError, some_of
from sphscan.formats.annotations.cells import split_at
from sphscan.formats.io.urls import Source
from sphscan.formats.text import read_lines

_KNOWN_SOURCE = re.compile(r"(?i)\b(ensembl|genbank|refseq|assembly|ucsc|ncbi|custom|insdc)\b")
_SOURCES = re.compile(r"[A-Za-z_-]+(,[A-Za-z_-]+)*")
# In NCBI's reports, a chromosome's scaffolds carry its name too.
_WHOLE_CHROMOSOME = "assembled-molecule"
_SCAFFOLD = re.compile(r"(un(locali[sz]ed|placed)|alt)-scaffold|(fix|novel)-patch")
_MISSING = ("", "na", "NA", "n/a", ".", "-")

_PREFIX = re.compile(r"^chr(omosome|om)?[_.]?(?=.)")
_NUMBERED = re.compile(r"\d{1,2}[a-z]?|[ivx]{1,5}|[mwyz]")
_PAIRS_SHOWN = 3

_Index = Mapping[tuple[int, Hashable], list[str]]


@dataclass(frozen=True)
class Spellings:
    """The alternative spellings of chromosome names."""

    reference_names: Sequence[str] = ()  # A chromosome's name may have one of these as a prefix.
    aliases: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # Each name's full set of synonyms.

    def bare(self, name: str) -> str:
        """The name without the reference species as a prefix. Other species' prefixes stay."""
        for species in self.reference_names:
            if name.startswith(species) and (rest := re.match(r"(\.|(#\d+)?#)(.+)", name[len(species) :])):
                return rest[3]
        return name

    def aliases_of(self, name: str) -> tuple[str, ...]:
        return self.aliases.get(name) or self.aliases.get(self.bare(name), ())

    def keys(self, name: str) -> list[set[Hashable]]:
        """A name's keys for each kind of match, strictest first. Two names match by any shared key."""
        bare, aliases = self.bare(name), self.aliases_of(name)
        cores: set[Hashable] = {_core(bare)}
        return [{bare}, {aliases} if aliases else set(), cores, cores.union(map(_core, aliases))]

    def match(self, asked: Iterable[str], chrom_names: Sequence[str]) -> dict[str, str]:
        """The alignment's name for each asked name with a unique match. An exact match always wins."""
        matching = self.matcher(chrom_names)
        return {name: found for name in dict.fromkeys(asked) if (found := matching(name)) is not None}

    def matcher(self, chrom_names: Sequence[str]) -> Callable[[str], str | None]:
        """Like `match`, for names that come one at a time."""
        known, index = set(chrom_names), cache(lambda: self._index(chrom_names))

        def matching(name: str) -> str | None:
            near = {name} if name in known else next(filter(None, self._near(name, index())), set())
            return near.pop() if len(near) == 1 else None

        return matching

    def candidates_among(self, asked: Iterable[str]) -> Callable[[str], set[str]]:
        """A function that gives the asked names which may match a chromosome, before all are known."""
        index = self._index(asked)
        return lambda chrom: set().union(*self._near(chrom, index))

    def _index(self, names: Iterable[str]) -> _Index:
        index = defaultdict(list)
        for name in names:
            for kind, keys in enumerate(self.keys(name)):
                for key in keys:
                    index[kind, key].append(name)
        return index

    def _near(self, name: str, index: _Index) -> Iterator[set[str]]:
        """Yields the matching names for each kind of match. Names with different aliases never match."""
        own = self.aliases_of(name)
        for kind, keys in enumerate(self.keys(name)):
            near = (other for key in keys for other in index.get((kind, key), ()))
            yield {other for other in near if not own or self.aliases_of(other) in ((), own)}

    def match_pattern(self, pattern: str, chrom_names: Sequence[str]) -> list[str]:
        """The chromosomes that match a name or glob. Other spellings count only if none matches exactly."""
        if exact := [name for name in chrom_names if fits_pattern(name, pattern)]:
            return exact
        if not re.search(r"[*?[]", pattern):
            return list(self.match([pattern], chrom_names).values())

        def forms(name: str) -> list[str]:
            short = _core(name).upper()
            usual = [short, f"chr{short}"] if _NUMBERED.fullmatch(short.lower()) else []
            return [name, *usual, *self.aliases_of(name)]

        bare = self.bare(pattern)
        return [name for name in chrom_names if any(fnmatchcase(form, bare) for form in forms(name))]


def fits_pattern(name: str, pattern: str) -> bool:
    return name == pattern or fnmatchcase(name, pattern)


def _core(name: str) -> str:
    core = _PREFIX.sub("", name.casefold())
    return "m" if core == "mt" else re.sub(r"^0+(?=\d+$)", "", core)


def respelling_notes(matches: Mapping[str, str], source: str) -> list[str]:
    pairs = [f"{name!r} as {chrom!r}" for name, chrom in matches.items() if name != chrom]
    more = f", and {len(pairs) - _PAIRS_SHOWN:,} more" if len(pairs) > _PAIRS_SHOWN else ""
    shown = ", ".join(pairs[:_PAIRS_SHOWN])
    return [f"Chromosomes of {source} were read as the alignment spells them: {shown}{more}."] * bool(pairs)


def mismatch_hint(asked: Iterable[str], chrom_names: Sequence[str]) -> str:
    """Describes a mismatch of names, by a chromosome that both lists seem to share if there is one."""
    wanted = list(dict.fromkeys(asked))
    known = {core: name for name in chrom_names for core in _guesses(name)}
    for name in wanted:
        if same := next((known[core] for core in _guesses(name) if core in known), None):
            return f"is {name!r} the alignment's {same!r}?"
    return f"{some_of(wanted, 3)} against the alignment's {some_of(chrom_names, 3)}."


def _guesses(name: str) -> list[str]:
    """The name's core, also without a species prefix or a version, which may be another assembly's."""
    return list(map(_core, (name, re.sub(r"\.\d+$", "", name), re.sub(r"^[^.]+\.(?=\D|$)", "", name))))


def read_aliases(path: Source) -> dict[str, tuple[str, ...]]:
    """Each name's set of synonyms. A word that is listed for several chromosomes is dropped."""
    rows = []
    for line in map(str.strip, read_lines(path)):
        if not line.startswith(("#", '"#', "sep=")):
            separator = next((mark for mark in "\t;," if mark in line), " ")
            cells = [cell for cell in split_at(line, separator) if cell not in _MISSING]
            # The header of UCSC's older table lacks its `#` in some copies.
            if len(cells) > 1 and cells != ["alias", "chrom", "source"]:
                rows.append(cells)
    if not rows:
        raise InputError("no line of this file has two or more names for a chromosome.", path)
    rows = [[row[1], row[0]] for row in rows] if _end_in_sources(rows) else _without_parent_names(rows)
    if all(len(row) == 2 for row in rows):
        rows = _rows_from_pairs(rows)
    counts, firsts = Counter(name for row in rows for name in set(row)), Counter(row[0] for row in rows)
    lines = [
        tuple(
            name for name in dict.fromkeys(row) if counts[name] == 1 or (name == row[0] and firsts[name] == 1)
        )
        for row in rows
    ]
    return {name: names for names in lines for name in names}


def _end_in_sources(rows: list[list[str]]) -> bool:
    """Whether this is UCSC's older table: an alias, its chromosome, and the databases that use the alias."""
    tails = [tail for row in rows if _SOURCES.fullmatch(tail := ",".join(row[2:]))]
    return 2 * len(tails) > len(rows) and any(map(_KNOWN_SOURCE.search, tails))


def _without_parent_names(rows: list[list[str]]) -> list[list[str]]:
    """Drops chromosomes' names from scaffolds' rows in NCBI's reports, even if their own row is missing."""
    of_chromosomes = {name for row in rows if _WHOLE_CHROMOSOME in row for name in row}
    of_chromosomes |= {row[2] for row in rows if row[2:] and _SCAFFOLD.fullmatch(row[1])}
    return [
        [name for name in row if name not in of_chromosomes] if any(map(_SCAFFOLD.fullmatch, row)) else row
        for row in rows
    ]


def _rows_from_pairs(pairs: list[list[str]]) -> list[list[str]]:
    """One row per chromosome, from one row per alias."""
    key = int(len({pair[1] for pair in pairs}) < len({pair[0] for pair in pairs}))
    names_of: dict[str, list[str]] = {}
    for pair in pairs:
        names_of.setdefault(pair[key], [pair[key]]).append(pair[1 - key])
    return list(names_of.values())
