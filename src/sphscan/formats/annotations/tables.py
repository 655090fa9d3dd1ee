"""Tables with a header: how their rows are parted, and whether positions count from 0 or from 1."""

import re
from collections.abc import Sequence

from sphscan.errors import InputError
from sphscan.formats.annotations.accessions import GENOMIC_ACCESSION
from sphscan.formats.annotations.cells import LOCATION, looks_like_number, position, split_at, split_line
from sphscan.formats.annotations.column_names import BIOMART, ONE_BASED_CHROMS, UCSC, Header, Pair
from sphscan.formats.annotations.columns import Columns
from sphscan.formats.annotations.features import Wanted
from sphscan.formats.annotations.headless import bed_places
from sphscan.formats.annotations.variants import BASES

_NO_NAMES = {"score", "value", "bin", "strand", "width", "length", "size", "len", "ref"}
# Of GFF, HOMER, StringTie and the Mutation Annotation Format.
_ONE_BASED_SIGNS = {"source": "seqname", "peakscore": "chr", "numexons": "chr", "hugosymbol": "chromosome"}


def table_columns(header: Header, sample: Sequence[str], wanted: Wanted) -> Columns:
    """`sample` has the first rows."""
    pairs = header.pairs({name.lower() for name in wanted.types})
    places = header.places(pairs[0] if pairs else None)
    for role in sorted(places.keys() & {"start", "end"}, reverse=True):
        if header.keys.count(header.keys[places[role]]) > 1 and not _is_in_bed_order(places):
            raise InputError(f"the header has two columns named {header.cells[places[role]]!r}; keep one.")
    rows = [_split(header, places, line) for line in sample]
    shift = _has_row_names(header, places, rows)
    first_is_name = (shift or header.keys[0] in ("", "x")) and not rows[0][0].isdigit()
    if _is_in_bed_order(places) and not shift:
        # Columns that the header does not reach are BED's too.
        beyond = {role: at for role, at in bed_places(rows[0]).items() if at >= len(header.cells)}
        places = beyond | places | ({"name": 3} if _is_named_as_bed(header, places, rows[0]) else {})
    places = ({"name": 0} if first_is_name else {}) | {role: at + shift for role, at in places.items()}
    places |= _accession_place([""] * shift + header.keys, places["start"], rows) if pairs else {}
    width = len(header.cells) + shift

    def split(line: str) -> list[str]:
        cells = _split(header, places, line)
        if header.separator in ", " and any(cells[width:]) and not _may_run_on(header, places, cells):
            raise InputError(
                f"this row has {len(cells)} cells, but the header has {width}. Put text or numbers that hold "
                f"a {'comma' if header.separator == ',' else 'space'} in quotes."
            )
        return cells

    columns = Columns("this table", places, wanted.ranges_from, split)
    if not pairs:
        return columns
    by_role = [{role: row[at] for role, at in places.items() if at < len(row)} for row in rows]
    first_position, notes = _first_position(header, pairs[0], by_role, wanted)
    # A table that starts like BED may be one, whatever its header calls the columns.
    is_like_bed = places["chrom"] == 0 and len(rows[0]) > 2 and all(map(looks_like_number, rows[0][1:3]))
    if pairs[1:] or (is_like_bed and places["start"] != 1):
        used = " and ".join(
            repr(header.cells[places[role] - shift]) for role in ("start", "end") if role in places
        )
        notes.append(f"has several columns that could give the places, of which {used} did.")
    return columns._replace(
        first_position=first_position, type=pairs[0].type, notes=notes, allows_zero="info" in places
    )


def _accession_place(keys: list[str], start: int, rows: list[list[str]]) -> dict[str, int]:
    """NCBI puts the sequence's accession right before the start. Others are of genes, hits or studies."""
    cells = (cell for row in rows for cell in row[start - 1 : start])
    is_named = start and re.search("acc(essio)?n", keys[start - 1])
    return {"accession": start - 1} if is_named and any(map(GENOMIC_ACCESSION.fullmatch, cells)) else {}


def _is_in_bed_order(places: dict[str, int]) -> bool:
    return [places.get(role) for role in ("chrom", "start", "end")] == [0, 1, 2]


def _is_named_as_bed(header: Header, places: dict[str, int], row: list[str]) -> bool:
    """By the fourth column, unless that is known for something else, or another is a likelier name."""
    if len(header.keys) < 4 or header.keys[3] in _NO_NAMES or "name" in header.keys:
        return False
    return "name" not in places or not (row[3:] and looks_like_number(row[3]))


def _may_run_on(header: Header, places: dict[str, int], cells: list[str]) -> bool:
    """BED's columns after the named ones do no harm, unless they are the thousands of its numbers."""
    has_thousands = header.separator == "," and any(re.fullmatch(r"\d{3}", cell) for cell in cells[2:4])
    return _is_in_bed_order(places) and not (has_thousands and len(cells[1]) <= 3)


def _split(header: Header, places: dict[str, int], line: str) -> list[str]:
    """A header that was typed may have another separator than the rows."""
    separator = "\t" if header.separator == " " and "\t" in line.strip() else header.separator
    # A VCF may go on for thousands of samples.
    most = max(places.values()) + 2 if "info" in places else -1
    is_indented = (
        line[:1] == separator and places.get("chrom") == 0 and line.count(separator) >= len(header.cells)
    )
    cells = split_at(line.lstrip() if is_indented else line, separator, most)
    needed = max(places.get(role, 0) for role in ("chrom", "start", "end"))
    return cells if len(cells) > needed else split_line(line)


def _has_row_names(header: Header, places: dict[str, int], rows: list[list[str]]) -> bool:
    """R's write.table gives them no cell in the header."""
    if len(rows[0]) != len(header.cells) + 1:
        return False

    def fits(shift: int) -> bool:
        if "location" in places:
            return bool(LOCATION.fullmatch(rows[0][places["location"] + shift]))
        return all(
            looks_like_number(rows[0][places[role] + shift]) for role in places.keys() & {"start", "end"}
        )

    if not (fits(0) and fits(1)):
        return fits(1)
    # With chromosomes that are numbers, either fits. Rows' names never repeat.
    firsts = [row[0] for row in rows]
    is_from_r = header.text.startswith('"') or header.keys[header.chrom or 0] in ONE_BASED_CHROMS
    chrom_is_named = "chrom" in places and not rows[0][places["chrom"] + 1].isdigit()
    is_counted = len(firsts) > 1 and all(map(str.isdigit, firsts))
    return len(set(firsts)) == len(firsts) and (is_from_r or chrom_is_named or is_counted)


def _first_position(
    header: Header, pair: Pair, rows: list[dict[str, str]], wanted: Wanted
) -> tuple[int, list[str]]:
    """With a note, unless the format leaves no doubt."""
    chrom_key = header.keys[header.chrom or 0]
    # biomaRt calls a variant's columns chr_name and chrom_start.
    if pair.source and not (pair.source == UCSC and chrom_key in ONE_BASED_CHROMS):
        return int(pair.source == BIOMART), []
    if not pair.end and "ref" in header.keys and "info" in header.keys:
        return 1, []
    if wanted.tables_from is not None:
        return wanted.tables_from, []
    if (by_width := _by_widths(rows)) is not None:
        first, reason = by_width, "as the lengths in its rows show"
    elif chrom_key in ONE_BASED_CHROMS or any(_ONE_BASED_SIGNS.get(key) == chrom_key for key in header.keys):
        first, reason = 1, "as is usual with its columns' names"
    elif chrom_key == "chromosome" and "accession" in rows[0]:
        first, reason = 1, "as NCBI's tables do"
    elif not pair.end:
        first, reason = 1, "as is usual for single positions, though its header does not say"
    elif 2 * sum(row.get("start") == row.get("end") for row in rows) > len(rows):
        first, reason = 1, "as most of its first rows would otherwise hold no base"
    else:
        first, reason = 0, "as BED does, though its header does not say"
    return first, [
        f"was taken to count from {first}, {reason}. If it counts from {1 - first}, give "
        f"`--tables-from {1 - first}`."
    ]


def _by_widths(rows: list[dict[str, str]]) -> int | None:
    """What a length, or a variant's bases, exceed the end less the start by, if that is always 0 or 1."""
    try:
        excess = {
            (len(row["ref"]) if "width" not in row else position(row["width"], ""))
            - (position(row["end"], "") - position(row["start"], ""))
            for row in rows
            if "width" in row or BASES.fullmatch(row.get("ref", ""))
        }
    except (InputError, KeyError):
        return None
    return excess.pop() if excess in ({0}, {1}) else None
