"""Reads the table that maps an alignment's species names to the tree's."""

from sphscan.errors import InputError
from sphscan.formats.io.urls import Source
from sphscan.formats.text import read_text


def read_name_map(path: Source) -> dict[str, str]:
    """The tree's name for each of the alignment's, from two columns split by tab, `,`, `;` or spaces."""
    names: dict[str, str] = {}
    for number, line in enumerate(map(str.strip, read_text(path).split("\n")), 1):
        separator = next((mark for mark in "\t,;" if mark in line), None)
        words = [word for cell in line.split(separator) if (word := cell.strip().strip('"'))]
        if not words or words[0].startswith("#"):
            continue
        if len(words) != 2:
            raise InputError(f"{line[:60]!r} is not two names, the alignment's and the tree's.", path, number)
        old, new = words
        if names.setdefault(old, new) != new:
            raise InputError(f"{old!r} is renamed to both {names[old]!r} and {new!r}.", path, number)
    if not names:
        raise InputError("there are no names in this file.", path)
    return names
