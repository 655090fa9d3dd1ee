"""Reads a file of features in any of the formats, which are told apart by their content."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from pathlib import Path

from sphscan.errors import InputError, did_you_mean, some_of
from sphscan.formats.annotations.cells import NOT_A_FEATURE, UNIT, not_in_bases, split_at, split_line
from sphscan.formats.annotations.columns import ColumnParser, Columns
from sphscan.formats.annotations.features import Feature, Features, LineParser, Wanted
from sphscan.formats.annotations.gff import GffParser
from sphscan.formats.annotations.headerless import (
    REPEAT_MASKER,
    bed_after_first_column,
    columns_by_first_lines,
)
from sphscan.formats.annotations.tables import IN_UNITS, Header, header_with_unit, read_header, table_columns
from sphscan.formats.io.urls import as_source
from sphscan.formats.text import read_lines

_NAME_OF_START = re.compile("start|begin|from|pos", re.IGNORECASE)
_DATA = re.compile(r"[-+]?\d|\S+:\d[\d,]*-\d")
# What R and pandas call columns that have no names.
_NUMBERED_COLUMNS = re.compile(r'[\s",;]*(V1[\s",;]+V2[\s",;]+V3|0[,;\t]1[,;\t]2(?=\s*$|[,;\t]3))\b')
_STATED_UNIT = re.compile(rf"(?i)\b(position|coordinate)s (are )?(given )?in ({UNIT})\b")
_TOTAL = re.compile(r"(?i)((grand |sub)?totals?|sum(me)?|gesamt|average|mean):?")
_SAMPLE_ROWS = 100
_MAX_HEADINGS = 3

Line = tuple[int, str]


def read_features(path: str | Path, wanted: Wanted = Wanted()) -> Features:  # noqa: B008 (It cannot change.)
    lines = enumerate(read_lines(path), 1)
    headings, first = _read_headings(lines, path)
    rows = chain(first, _rows(lines, [line for _, line in headings[-2:]]))
    sample = list(islice(rows, _SAMPLE_ROWS))
    parser, notes = _choose_parser(headings, [line for _, line in sample], wanted, path)
    features = Features.of(_parsed(parser, chain(sample, rows), path), wanted.only_bases)
    try:
        parser.finish(features)
    except InputError as error:
        raise InputError(error.cause, path) from None
    _check_types(parser, features, path)
    features.format = parser.title
    features.containers, features.n_with_introns = parser.containers, parser.n_with_introns
    features.notes = [
        f"{as_source(path).name} {note}" for note in (*parser.notes, *notes, *_title_notes(headings))
    ]
    return features


def _rows(lines: Iterator[Line], header: list[str]) -> Iterator[Line]:
    """Yields the feature lines, skipping comments and the repeated headers of concatenated files."""
    for number, line in lines:
        if line.startswith(("##FASTA", ">")):
            return
        if not NOT_A_FEATURE.match(line) and line not in header:
            yield number, line


def _parsed(parser: LineParser, lines: Iterable[Line], path: str | Path) -> Iterator[Feature]:
    chrom = None
    for number, line in lines:
        try:
            features = parser.parse(line, number)
            if features and features[0].chrom != chrom and _TOTAL.fullmatch(chrom := features[0].chrom):
                raise InputError("")
        except InputError as error:
            total = next(
                filter(_TOTAL.fullmatch, re.split(r'\s*[\t,;"]\s*| +(?=\d)', line.strip())[:3]), None
            )
            cause = f"the row {total!r} sums up the table, and is not a feature. Remove it." if total else ""
            raise InputError(cause or error.cause, path, number) from None
        yield from features


def _check_types(parser: LineParser, features: Features, path: str | Path) -> None:
    types, seen = parser.wanted.types, parser.is_taken
    if types and not seen:
        title = f"a {parser.title} file" if " " not in parser.title else "a file without a column `type`"
        raise InputError(f"this is {title}, which has no feature types such as {types[0]!r}.", path)
    for name in types:
        if name.casefold() not in map(str.casefold, seen):
            hint = did_you_mean(name, seen) or f" The file has {some_of(sorted(seen), 12)}."
            raise InputError(f"no feature has the type {name!r}.{hint}", path)
    if not len(features):
        raise InputError(f"no line has a part of the type {some_of(types or ['exon'])}.", path)


def _read_headings(lines: Iterator[Line], path: str | Path) -> tuple[list[Line], list[Line]]:
    """The title and header lines, and the first one or two feature lines."""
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
            # If a header follows, this line is part of it; otherwise it is a malformed feature.
            doubtful = [(number, line)]
        else:
            return headings, [(number, line)]
    if not doubtful:
        raise InputError("the file has no features.", path)
    return headings, doubtful


def _is_row_under(heading: str, line: str) -> bool:
    """Whether the line is a row of that header. With its positions far right, it may look like a title."""
    if not ((header := read_header(heading)) and (pairs := header.pairs())):
        return False
    cells = split_at(line, header.separator)
    return len(cells) == len(header.cells) and cells[header.keys.index(pairs[0].start)].isdigit()


def _is_title(line: str, names_positions: bool) -> bool:
    """Whether the line is a title. The test is strict, so a first feature with a typo is not skipped."""
    if _NUMBERED_COLUMNS.match(line):
        return True
    fields = split_line(line)
    if re.match(r"\s*\S+:\d|\S+ ?: ?\d[\d,]* ?- ?\d[\d,]*\s*$", line) or any(map(_DATA.match, fields[1:5])):
        return False
    return names_positions or "\t" not in line.strip() or any(map(_NAME_OF_START.search, fields[1:5]))


def _title_notes(headings: list[Line]) -> list[str]:
    """Notes on skipped titles that have a number, as a feature would, or a unit of position."""
    return [
        f"has a line {number}, {line.strip()[:40]!r}, that was skipped as a title."
        for number, line in headings
        if re.search(rf"(?i)\d{{3}}|\b({UNIT})\b", line)
        and not (NOT_A_FEATURE.match(line) or read_header(line))
    ]


def _choose_parser(
    headings: list[Line], sample: list[str], wanted: Wanted, path: str | Path
) -> tuple[LineParser, list[str]]:
    """The parser for the file, and notes on what its header left uncertain."""
    by_order = columns_by_first_lines(sample, wanted.ranges_from)
    parser = ColumnParser(wanted, by_order) if by_order else GffParser(wanted, split_line(sample[0]))
    if parser.title == REPEAT_MASKER:
        return parser, []
    for number, line in reversed(headings):
        # A title may have the same words, but rarely as many as the rows have cells.
        if (header := header_with_unit(line)) and (
            header.separator == "\t" or 0 <= len(split_line(sample[0])) - len(header.cells) <= 1
        ):
            raise InputError(not_in_bases(header.cells[header.keys.index(IN_UNITS)]).cause, path, number)
        if (header := read_header(line)) and not (isinstance(parser, GffParser) and header.is_gff_header):
            is_comment = bool(NOT_A_FEATURE.match(line)) and header.separator != "\t"
            may_be_prose = is_comment or not header.pairs()
            try:
                columns = table_columns(header, sample, wanted)
                if not may_be_prose or _fits_row(header, columns, sample[0]):
                    return ColumnParser(wanted, columns), []
            except InputError as error:
                if not may_be_prose:
                    raise InputError(error.cause, path, number) from None
    titles = [line for _, line in headings if not NOT_A_FEATURE.match(line)]
    if titles and _NUMBERED_COLUMNS.match(titles[-1]) and _has_row_names(titles[-1], sample[0]):
        return ColumnParser(wanted, bed_after_first_column(sample[0], "R's or pandas' row names")), []
    return parser, _column_order_notes(parser, titles, sample)


def _fits_row(header: Header, columns: Columns, row: str) -> bool:
    """Whether a header that may be prose fits the row. Raises if the row has no location under it."""
    columns.location_of(columns.row(row), row)
    return header.separator != " " or len(columns.split(row)) == len(header.cells)


def _has_row_names(title: str, row: str) -> bool:
    return len(list(filter(None, split_line(title.lstrip(",;"))))) == len(split_line(row)) - 1


def _column_order_notes(parser: LineParser, titles: list[str], sample: list[str]) -> list[str]:
    """Notes on what is doubtful in a file that was read by the order of its columns."""
    notes = []
    if parser.title == "BED":
        firsts = [fields[0] for fields in map(split_line, sample) if len(fields) > 3 and fields[3].isdigit()]
        if len(sample) > 1 and any(
            firsts == [str(first + n) for n in range(len(sample))] for first in (0, 1)
        ):
            notes.append("has a first column that looks like row numbers, but was read as chromosomes.")
        if parser.wanted.tables_from == 1:
            notes.append("was read as BED, which counts from 0. `--tables-from` is for tables with a header.")
    if parser.title in ("BED", "GFF") and any(map(_NAME_OF_START.search, titles)):
        notes += [
            f"has a header whose names are not known, so it was read as {parser.title}. For another order, "
            "name its columns chrom, start and end."
        ] * (not read_header(titles[-1]))
    return notes
