"""A table with one chromosome's names on each line, such as UCSC's chromAlias or NCBI's assembly report."""

import re
from collections import Counter

from sphscan.errors import InputError
from sphscan.formats.annotations.cells import split_at
from sphscan.formats.text import read_lines
from sphscan.formats.urls import Source

# UCSC's older table has an alias, the chromosome, and one or more of these.
_SOURCES = re.compile(r"(?i)((ensembl|genbank|refseq|assembly|ucsc|ncbi|custom|insdc),?)+")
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
                rows.append([cells[1], cells[0]] if _SOURCES.fullmatch(",".join(cells[2:])) else cells)
    if not rows:
        raise InputError("no line of this file has two or more names for a chromosome.", path)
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


def _joined(pairs: list[list[str]]) -> list[list[str]]:
    """A row for each chromosome, from a row for each of its aliases."""
    key = int(len({pair[1] for pair in pairs}) < len({pair[0] for pair in pairs}))
    names_of: dict[str, list[str]] = {}
    for pair in pairs:
        names_of.setdefault(pair[key], [pair[key]]).append(pair[1 - key])
    return list(names_of.values())
