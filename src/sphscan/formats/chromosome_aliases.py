"""A table with one chromosome's names on each line, such as UCSC's chromAlias or NCBI's assembly report."""

import re
from collections import Counter

from sphscan.errors import InputError
from sphscan.formats.annotations.cells import split_at
from sphscan.formats.text import read_lines
from sphscan.formats.urls import Source

_KNOWN_SOURCE = re.compile(r"(?i)\b(ensembl|genbank|refseq|assembly|ucsc|ncbi|custom|insdc)\b")
_SOURCES = re.compile(r"[A-Za-z_-]+(,[A-Za-z_-]+)*")
# In NCBI's reports, a chromosome's scaffolds carry its name too.
_WHOLE_CHROMOSOME = "assembled-molecule"
_SCAFFOLD = re.compile(r"(un(locali[sz]ed|placed)|alt)-scaffold|(fix|novel)-patch")
_NO_NAME = ("", "na", "NA", "n/a", ".", "-")


def read_aliases(path: Source) -> dict[str, tuple[str, ...]]:
    """All the names that go with each. A word that stands beside several chromosomes is a name of none."""
    rows = []
    for line in map(str.strip, read_lines(path)):
        if not line.startswith(("#", '"#', "sep=")):
            separator = next((mark for mark in "\t;," if mark in line), " ")
            cells = [cell for cell in split_at(line, separator) if cell not in _NO_NAME]
            # That older table's header has no comment sign in some copies.
            if len(cells) > 1 and cells != ["alias", "chrom", "source"]:
                rows.append(cells)
    if not rows:
        raise InputError("no line of this file has two or more names for a chromosome.", path)
    rows = [[row[1], row[0]] for row in rows] if _end_in_sources(rows) else _without_borrowed_names(rows)
    if all(len(row) == 2 for row in rows):
        rows = _joined(rows)
    counts, firsts = Counter(name for row in rows for name in set(row)), Counter(row[0] for row in rows)
    lines = [
        tuple(
            name for name in dict.fromkeys(row) if counts[name] == 1 or (name == row[0] and firsts[name] == 1)
        )
        for row in rows
    ]
    return {name: names for names in lines for name in names}


def _end_in_sources(rows: list[list[str]]) -> bool:
    """As in UCSC's older table: an alias, its chromosome, and the databases that use the alias."""
    tails = [tail for row in rows if _SOURCES.fullmatch(tail := ",".join(row[2:]))]
    return 2 * len(tails) > len(rows) and any(map(_KNOWN_SOURCE.search, tails))


def _without_borrowed_names(rows: list[list[str]]) -> list[list[str]]:
    """A report may lack a chromosome's own row. Its scaffolds still name it, right after their role."""
    of_chromosomes = {name for row in rows if _WHOLE_CHROMOSOME in row for name in row}
    of_chromosomes |= {row[2] for row in rows if row[2:] and _SCAFFOLD.fullmatch(row[1])}
    return [
        [name for name in row if name not in of_chromosomes] if any(map(_SCAFFOLD.fullmatch, row)) else row
        for row in rows
    ]


def _joined(pairs: list[list[str]]) -> list[list[str]]:
    """A row for each chromosome, from a row for each of its aliases."""
    key = int(len({pair[1] for pair in pairs}) < len({pair[0] for pair in pairs}))
    names_of: dict[str, list[str]] = {}
    for pair in pairs:
        names_of.setdefault(pair[key], [pair[key]]).append(pair[1 - key])
    return list(names_of.values())
