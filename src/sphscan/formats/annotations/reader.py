"""Reads a file of features in any of the formats, which are told apart by their content."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from pathlib import Path

from sphscan.errors import InputError, did_you_mean, some_of
from sphscan.formats.annotations.cells import NOT_A_FEATURE, UNIT, not_in_bases, split_at, split_line
from sphscan.formats.annotations.column_names import IN_UNITS, Header, header_with_unit, read_header
from sphscan.formats.annotations.columns import Rows
from sphscan.formats.annotations.features import Feature, Features, Wanted
from sphscan.formats.annotations.gff import Gff
from sphscan.formats.annotations.headless import REPEAT_MASKER, bed_after_first_column, layout_by_first_lines
from sphscan.formats.annotations.layout import Layout
from sphscan.formats.annotations.tables import table_columns
from sphscan.formats.io.text import read_lines
from sphscan.formats.io.urls import as_source

_NAME_OF_START = re.compile("start|begin|from|pos", re.IGNORECASE)
_DATA = re.compile(r"[-+]?\d|\S+:\d[\d,]*-\d")
# What R and pandas call columns that have no names.
_NUMBERED_COLUMNS = re.compile(r'[\s",;]*(V1[\s",;]+V2[\s",;]+V3|0[,;\t]1[,;\t]2(?=\s*$|[,;\t]3))\b')
_STATED_UNIT = re.compile(rf"(?i)\b(position|coordinate)s (are )?(given )?in ({UNIT})\b")
_MAX_HEADINGS = 3

Line = tuple[int, str]

_TOTAL = re.compile(r"(?i)((grand |sub)?totals?|sum(me)?|gesamt|average|mean):?")
_SAMPLE_ROWS = 100


def read_headings(lines: Iterator[Line], path: str | Path) -> tuple[list[Line], list[Line]]:
    """The titles and whatever may name the columns, and then the first feature or two."""
    headings, n_plain, doubtful = [], 0, list[Line]()
    for number, line in lines:
        header = read_header(line) if n_plain < _MAX_HEADINGS else None
        if found := _STATED_UNIT.search(line):
            raise InputError(not_in_bases(found[0]).cause, path, number)
        if not (header or doubtful) and n_plain < _MAX_HEADINGS and header_with_unit(line):
            headings.append((number, line))
        elif NOT_A_FEATURE.match(line) and not (doubtful and header and header.pairs()):
            headings += [(number, line)] if header else []
        elif header and header.pairs():
            headings, n_plain, doubtful = [*headings, *doubtful, (number, line)], _MAX_HEADINGS, []
        elif doubtful:
            return headings, [*doubtful, (number, line)]
        elif headings and _is_row_under(headings[-1][1], line):
            return headings, [(number, line)]
        elif n_plain < _MAX_HEADINGS and _is_title(line, bool(header)):
            headings.append((number, line))
            n_plain += 1
        elif n_plain < _MAX_HEADINGS and not re.search(r"[\s,;]\d", line):
            # Above a header it is one more row of it, and otherwise a faulty feature.
            doubtful = [(number, line)]
        else:
            return headings, [(number, line)]
    if not doubtful:
        raise InputError("the file has no features.", path)
    return headings, doubtful


def _is_row_under(heading: str, line: str) -> bool:
    """A row whose positions stand far to the right would otherwise pass for a title."""
    if not ((header := read_header(heading)) and (pairs := header.pairs())):
        return False
    cells = split_at(line, header.separator)
    return len(cells) == len(header.cells) and cells[header.keys.index(pairs[0].start)].isdigit()


def _is_title(line: str, names_positions: bool) -> bool:
    """Strict, so that a first feature with a typing error is not passed over."""
    if _NUMBERED_COLUMNS.match(line):
        return True
    fields = split_line(line)
    if re.match(r"\s*\S+:\d|\S+ ?: ?\d[\d,]* ?- ?\d[\d,]*\s*$", line) or any(map(_DATA.match, fields[1:5])):
        return False
    return names_positions or "\t" not in line.strip() or any(map(_NAME_OF_START.search, fields[1:5]))


def title_notes(headings: list[Line]) -> list[str]:
    """One with a number in it may have been meant for a feature, and one with a unit for the positions."""
    return [
        f"has a line {number}, {line.strip()[:40]!r}, that was passed over as a title."
        for number, line in headings
        if re.search(rf"(?i)\d{{3}}|\b({UNIT})\b", line)
        and not (NOT_A_FEATURE.match(line) or read_header(line))
    ]


def choose_layout(
    headings: list[Line], sample: list[str], wanted: Wanted, path: str | Path
) -> tuple[Layout, list[str]]:
    """With notes on what the header could not tell."""
    layout = layout_by_first_lines(sample, wanted)
    if layout.title == REPEAT_MASKER:
        return layout, []
    for number, line in reversed(headings):
        # A title may hold the same words, but hardly as many as the rows have cells.
        if (header := header_with_unit(line)) and (
            header.separator == "\t" or 0 <= len(split_line(sample[0])) - len(header.cells) <= 1
        ):
            raise InputError(not_in_bases(header.cells[header.keys.index(IN_UNITS)]).cause, path, number)
        if (header := read_header(line)) and not (isinstance(layout, Gff) and header.is_gffs):
            is_comment = bool(NOT_A_FEATURE.match(line)) and header.separator != "\t"
            try:
                if table := _table(header, sample, wanted, may_be_prose=is_comment or not header.pairs()):
                    return table, []
            except InputError as error:
                raise InputError(error.cause, path, number) from None
    titles = [line for _, line in headings if not NOT_A_FEATURE.match(line)]
    if titles and _NUMBERED_COLUMNS.match(titles[-1]) and _has_row_names(titles[-1], sample[0]):
        return bed_after_first_column(sample[0], wanted, "R's or pandas' names of rows"), []
    return layout, _doubts(layout, titles, sample)


def _has_row_names(title: str, row: str) -> bool:
    return len(list(filter(None, split_line(title.lstrip(",;"))))) == len(split_line(row)) - 1


def _doubts(layout: Layout, titles: list[str], sample: list[str]) -> list[str]:
    """About a file that was read by the order of its columns."""
    notes = []
    if layout.title == "BED":
        firsts = [fields[0] for fields in map(split_line, sample) if len(fields) > 3 and fields[3].isdigit()]
        if len(sample) > 1 and any(
            firsts == [str(first + n) for n in range(len(sample))] for first in (0, 1)
        ):
            notes.append("has a first column that counts its rows, but was read as their chromosomes.")
        if layout.wanted.tables_from == 1:
            notes.append("was read as BED, which counts from 0. `--tables-from` is for tables with a header.")
    if layout.title in ("BED", "GFF") and any(map(_NAME_OF_START.search, titles)):
        notes += [
            f"has a header whose names are not known, so it was read as {layout.title}. For another order, "
            "name its columns chrom, start and end."
        ] * (not read_header(titles[-1]))
    return notes


def _table(header: Header, sample: list[str], wanted: Wanted, may_be_prose: bool) -> Layout | None:
    """A comment or a title may hold the same words, so it counts only if the first row bears it out."""
    try:
        columns = table_columns(header, sample, wanted)
        if may_be_prose:
            columns.place_of(columns.row(sample[0]), sample[0])
            if header.separator == " " and len(columns.split(sample[0])) != len(header.cells):
                return None
    except InputError:
        if may_be_prose:
            return None
        raise
    return Rows(wanted, columns)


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
