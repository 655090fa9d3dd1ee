"""Reads a file of features in any of the formats, which are told apart by their content."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from pathlib import Path

from sphscan.errors import InputError, did_you_mean, some_of
from sphscan.formats.annotations.cells import NOT_A_FEATURE
from sphscan.formats.annotations.features import Feature, Features, Wanted
from sphscan.formats.annotations.headings import Line, choose_layout, read_headings, title_notes
from sphscan.formats.annotations.layout import Layout
from sphscan.formats.text import read_lines
from sphscan.formats.urls import as_source

_TOTAL = re.compile(r"(?i)((grand |sub)?totals?|sum(me)?|gesamt|average|mean):?")
_SAMPLE_ROWS = 100


def read_features(path: str | Path, wanted: Wanted = Wanted()) -> Features:  # noqa: B008 (It cannot change.)
    lines = enumerate(read_lines(path), 1)
    headings, first = read_headings(lines, path)
    rows = chain(first, _rows(lines, [line for _, line in headings[-2:]]))
    sample = list(islice(rows, _SAMPLE_ROWS))
    layout, notes = choose_layout(headings, [line for _, line in sample], wanted, path)
    features = Features.of(_parsed(layout, chain(sample, rows), path))
    try:
        layout.finish(features)
    except InputError as error:
        raise InputError(error.cause, path) from None
    _check_types(layout, features, path)
    features.format = layout.title
    features.containers, features.n_with_introns = layout.containers, layout.n_with_introns
    features.notes = [
        f"{as_source(path).name} {note}" for note in (*layout.notes, *notes, *title_notes(headings))
    ]
    return features


def _rows(lines: Iterator[Line], header: list[str]) -> Iterator[Line]:
    """Joined files repeat their header."""
    for number, line in lines:
        if line.startswith(("##FASTA", ">")):
            return
        if not NOT_A_FEATURE.match(line) and line not in header:
            yield number, line


def _parsed(layout: Layout, lines: Iterable[Line], path: str | Path) -> Iterator[Feature]:
    chrom = None
    for number, line in lines:
        try:
            features = layout.parse(line, number)
            if features and features[0].chrom != chrom and _TOTAL.fullmatch(chrom := features[0].chrom):
                raise InputError("")
        except InputError as error:
            total = next(
                filter(_TOTAL.fullmatch, re.split(r'\s*[\t,;"]\s*| +(?=\d)', line.strip())[:3]), None
            )
            cause = f"the row {total!r} sums up the table, and is not a feature. Remove it." if total else ""
            raise InputError(cause or error.cause, path, number) from None
        yield from features


def _check_types(layout: Layout, features: Features, path: str | Path) -> None:
    types, seen = layout.wanted.types, layout.is_taken
    if types and not seen:
        title = f"a {layout.title} file" if " " not in layout.title else "a file without a column `type`"
        raise InputError(f"this is {title}, which has no feature types such as {types[0]!r}.", path)
    for name in types:
        if name.casefold() not in map(str.casefold, seen):
            hint = did_you_mean(name, seen) or f" The file has {some_of(sorted(seen), 12)}."
            raise InputError(f"no feature has the type {name!r}.{hint}", path)
    if not len(features):
        raise InputError(f"no line has a part of the type {some_of(types or ['exon'])}.", path)
