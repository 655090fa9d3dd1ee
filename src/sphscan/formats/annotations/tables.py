"""Tables with a header: each column's role, the separator, and whether positions count from 0 or 1."""

import re
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from sphscan.errors import InputError
from sphscan.formats.annotations.cells import (
    LOCATION,
    UNIT,
    looks_like_number,
    position,
    split_at,
    split_line,
)
from sphscan.formats.annotations.columns import GENOMIC_ACCESSION, Columns
from sphscan.formats.annotations.features import Wanted
from sphscan.formats.annotations.headerless import bed_indices
from sphscan.formats.annotations.variants import BASES

# Column names are compared as keys: lower case, only letters and digits, and no final "bp". Of several names
# for one role, the first listed wins.
_ONE_BASED_CHROMS = ("seqnames", "chromosomescaffoldname", "chromosomename", "chrname", "seqid")
_CHROMS = {"chrom", "chr", "chromosome", *_ONE_BASED_CHROMS, "seqname", "genoname", "chromname", "chrid"}
_POSSIBLE_CHROM = re.compile(r"tname|contig|scaffold|sequence|seq|space|.*chr(om(osome)?)?|chr(om)?[hm].*\d")
_NAMES_OF = {
    "name": (
        *("name", "repname", "qname", "id", "rsid", "snp", "snps", "refsnpid", "variantname", "variantid"),
        *("label", "peakid", "peak", "exonstableid", "ensemblexonid"),
    ),
    "strand": ("strand",),
    "width": ("width", "length", "size", "len"),
    "type": ("type", "feature", "featuretype", "repclass"),
    "phase": ("phase", "frame"),
    "transcript": (
        *("transcriptid", "transcriptstableid", "transcriptstableidversion", "ensembltranscriptid"),
        *("ensembltranscriptidversion", "txname", "txid", "transcript", "groupname"),
    ),
    "gene": (
        "geneid",
        "genestableid",
        "genestableidversion",
        "ensemblgeneid",
        "ensemblgeneidversion",
        "gene",
    ),
    "gene_name": ("genename", "name2", "externalgenename", "hgncsymbol", "genesymbol", "symbol"),
    "id": ("id",),
    "parent": ("parent",),
    "ref": ("ref",),
    "alt": ("alt",),
    "variant_end": ("end",),
    "info": ("info",),
    "sequence_type": ("seqtype", "sequencerole"),
    "coding_start": ("cdsstart", "thickstart"),
    "coding_end": ("cdsend", "thickend"),
    "n_exons": ("exoncount", "blockcount"),
    "exon_starts": ("exonstarts",),
    "exon_ends": ("exonends",),
    "block_sizes": ("blocksizes",),
    "block_starts": ("blockstarts", "chromstarts"),
    "frames": ("exonframes",),
}
_LOCATIONS = ("position", "location", "coordinates", "coords", "locus", "region", "range", "pos")
_MAY_BE_HEADER = re.compile("(?i)start|begin|from|pos|bp|loc|coord|r[ae][ng]")
_WORD = re.compile(r"cM|[A-Z]?[a-z]+|[A-Z]+")
_JOINED_UNIT = re.compile(rf"(start|begin|end|stop|pos|position)(in)?({UNIT})")
# A unit beside one of these words is that of a length or a rate, not of a position.
_LENGTHS = {"length", "len", "size", "width", "span", "dist", "distance", "per", "rate", "window", "bin"}
_MAY_HAVE_UNIT = re.compile(f"(?i){UNIT}")
_BLANK_BEFORE_UNIT = re.compile(rf"(?i) +(?=[(\[]({UNIT})[)\]])")
_MAX_NAME_LENGTH = 100
IN_UNITS = "?"  # The key of any column in kb, Mb or cM, so that none is taken for a position.
_UCSC, _BIOMART = "UCSC", "BioMart"

_NOT_NAME_COLUMNS = {"score", "value", "bin", "strand", "width", "length", "size", "len", "ref"}
# Pairs of column names that show 1-based positions: from GFF, HOMER, StringTie and the Mutation Annotation
# Format.
_ONE_BASED_SIGNS = {"source": "seqname", "peakscore": "chr", "numexons": "chr", "hugosymbol": "chromosome"}


class Pair(NamedTuple):
    start: str
    end: str = ""  # Empty if each row is one base or one variant.
    source: str = ""  # The program that uses these names, if that settles the first position.
    type: str = ""


_PAIRS = (
    *(Pair(f"{stem}start", f"{stem}end", _UCSC) for stem in ("chrom", "geno", "tx", "t")),
    *(Pair(start, end) for start in ("start", "begin") for end in ("end", "stop")),
    Pair("from", "to"),
    *(Pair(f"{stem}start", f"{stem}end", _BIOMART, "exon") for stem in ("exonregion", "exonchrom")),
    Pair("transcriptstart", "transcriptend", _BIOMART, "transcript"),
    Pair("genestart", "geneend", _BIOMART, "gene"),
    Pair("genomiccodingstart", "genomiccodingend", _BIOMART, "CDS"),
    Pair("chromosomescaffoldpositionstart", "chromosomescaffoldpositionend", _BIOMART),
)
_SINGLES = ("pos", "position", "bp", "chrpos", "basepairlocation")
# Beside other coordinates, these describe parts of the feature, not its location.
_INNER = re.compile(r"thick|cds|block|rep|q|exonstarts|chromstarts|cdna|.*utr")


class Header(NamedTuple):
    text: str
    separator: str
    cells: list[str]
    keys: list[str]

    def index_of(self, names: Sequence[str]) -> int | None:
        return next((self.keys.index(name) for name in names if name in self.keys), None)

    @property
    def chrom(self) -> int | None:
        """The index of the chromosome column: the first, since annotations are added on the right."""
        sure = (at for at, key in enumerate(self.keys) if key in _CHROMS)
        doubtful = (at for at, key in enumerate(self.keys) if _POSSIBLE_CHROM.fullmatch(key))
        found = [at for at in (next(sure, None), next(doubtful, None)) if at is not None]
        return next(
            (at for at in sorted(found) if "start" in "".join(self.keys[at + 1 : at + 2])),
            next(iter(found), None),
        )

    def pairs(self, types: Collection[str] = ()) -> list[Pair]:
        """The pairs of coordinate columns, best first. `types` are the wanted types, in lower case."""
        if (chrom := self.chrom) is None:
            return []
        is_biomart = self.keys[chrom] in _ONE_BASED_CHROMS
        known = [
            pair if is_biomart or pair.source != _BIOMART else Pair(*pair[:2], type=pair.type)
            for pair in _PAIRS
            if pair.start in self.keys and pair.end in self.keys
        ]
        others = [
            Pair(key, end, _UCSC * (key in ("cdsstart", "exonstarts") and not is_biomart))
            for key in dict.fromkeys(self.keys)
            for end in (key.replace("start", "end"), key.replace("start", "stop"))
            if end != key and end in self.keys and not any(pair.start == key for pair in known)
        ]
        found = [*known, *(pair for pair in others if not _INNER.match(pair.start))] or others
        beside = self.keys[chrom + 1 : chrom + 2]
        found.sort(
            key=lambda pair: (
                pair.type.lower() not in types,
                pair.source == _BIOMART or [pair.start] != beside,
            )
        )
        return found or [Pair(key) for key in _SINGLES if key in self.keys]

    def indices(self, pair: Pair | None) -> dict[str, int]:
        """The column index of each role. Without a pair, the table has a column of browser positions."""
        wanted = _NAMES_OF | (
            {"start": (pair.start,), "end": (pair.end,) * bool(pair.end)}
            if pair
            else {"location": _LOCATIONS}
        )
        indices = {role: at for role, names in wanted.items() if (at := self.index_of(names)) is not None}
        if "type" not in indices:
            indices.pop("phase", None)  # BioMart's phase differs from GFF's.
        return indices | ({"chrom": self.chrom or 0} if pair else {})

    @property
    def is_gff_header(self) -> bool:
        """Whether the columns are GFF's. PyRanges' start alike, but count from 0 and split the attributes."""
        has_attributes = bool(re.match("attr|group|info", "".join(self.keys[8:9])))
        return self.keys[1] == "source" and (
            has_attributes or (not self.keys[8:] and self.keys[0] != "chromosome")
        )


def read_header(line: str) -> Header | None:
    """The line as a header, if it names chromosome and coordinate columns, or one of browser positions."""
    for header in _candidate_headers(line) if _MAY_BE_HEADER.search(line) else ():
        is_divided = header.cells[1:] and header.separator != " "
        if header.pairs() or (is_divided and header.index_of(_LOCATIONS) is not None):
            return header
    return None


def header_with_unit(line: str) -> Header | None:
    """The line as a header, if it names a chromosome column, and positions only in kb, Mb or cM."""
    if not _MAY_HAVE_UNIT.search(line) or re.search(r"[\s,;]\d", line) or read_header(line):
        return None
    for header in _candidate_headers(line):
        keys = header.keys
        # Beside other positions, a column that is called KB has lengths.
        has_others = (header.chrom == 0 and IN_UNITS not in keys[:3]) or re.search(
            r"\b(bp|pos)\d", " ".join(keys)
        )
        if IN_UNITS in keys and header.chrom is not None and not has_others:
            return header
    return None


def _candidate_headers(line: str) -> Iterator[Header]:
    """Yields the line split by each separator in turn. Split by spaces, `Start (Mb)` is still one name."""
    text = line.rstrip("\n").lstrip("# ")
    for separator in "\t,;| ":
        cells = split_at(_BLANK_BEFORE_UNIT.sub("", text) if separator == " " else text, separator)
        yield Header(line, separator, cells, list(map(_key, cells)))


def _key(cell: str) -> str:
    """A column's key. R writes "Gene start (bp)" as Gene.start..bp., and UCSC `bin` as hg38.rmsk.bin."""
    key = re.sub(r"^[a-z_]+\d\w*\.\w+\.| \(cmd=.*|[^a-z0-9]", "", cell[:_MAX_NAME_LENGTH].lower())
    return IN_UNITS if _has_unit(cell[:_MAX_NAME_LENGTH], key) else key.removesuffix("bp") or key


def _has_unit(cell: str, key: str) -> bool:
    words = [word.lower() for word in _WORD.findall(cell)]
    has_unit = any(map(_MAY_HAVE_UNIT.fullmatch, words)) or _JOINED_UNIT.fullmatch(key)
    return bool(has_unit) and _LENGTHS.isdisjoint(word.removesuffix("s") for word in words)


def table_columns(header: Header, sample: Sequence[str], wanted: Wanted) -> Columns:
    """How to read the table, from its header and the `sample` of its first rows."""
    pairs = header.pairs({name.lower() for name in wanted.types})
    indices = header.indices(pairs[0] if pairs else None)
    for role in sorted(indices.keys() & {"start", "end"}, reverse=True):
        if header.keys.count(header.keys[indices[role]]) > 1 and not _is_in_bed_order(indices):
            raise InputError(f"the header has two columns named {header.cells[indices[role]]!r}; keep one.")
    rows = [_split(header, indices, line) for line in sample]
    shift = _has_row_names(header, indices, rows)
    first_is_name = (shift or header.keys[0] in ("", "x")) and not rows[0][0].isdigit()
    if _is_in_bed_order(indices) and not shift:
        # Columns beyond the header's end are read as BED's too.
        beyond = {role: at for role, at in bed_indices(rows[0]).items() if at >= len(header.cells)}
        indices = beyond | indices | ({"name": 3} if _is_named_as_bed(header, indices, rows[0]) else {})
    indices = ({"name": 0} if first_is_name else {}) | {role: at + shift for role, at in indices.items()}
    indices |= _accession_column([""] * shift + header.keys, indices["start"], rows) if pairs else {}
    width = len(header.cells) + shift

    def split(line: str) -> list[str]:
        cells = _split(header, indices, line)
        if (
            header.separator in ", "
            and any(cells[width:])
            and not _allows_extra_cells(header, indices, cells)
        ):
            raise InputError(
                f"this row has {len(cells)} cells, but the header has {width}. Put text or numbers that hold "
                f"a {'comma' if header.separator == ',' else 'space'} in quotes."
            )
        return cells

    columns = Columns("this table", indices, wanted.ranges_from, split)
    if not pairs:
        return columns
    by_role = [{role: row[at] for role, at in indices.items() if at < len(row)} for row in rows]
    first_position, notes = _first_position(header, pairs[0], by_role, wanted)
    # A table that starts like BED may be one, whatever its header calls the columns.
    is_like_bed = indices["chrom"] == 0 and len(rows[0]) > 2 and all(map(looks_like_number, rows[0][1:3]))
    if pairs[1:] or (is_like_bed and indices["start"] != 1):
        used = " and ".join(
            repr(header.cells[indices[role] - shift]) for role in ("start", "end") if role in indices
        )
        notes.append(f"has several columns that could hold the coordinates; sphscan used {used}.")
    return columns._replace(
        first_position=first_position, type=pairs[0].type, notes=notes, allows_zero="info" in indices
    )


def _accession_column(keys: list[str], start: int, rows: list[list[str]]) -> dict[str, int]:
    """The column of NCBI's sequence accessions, right before the start. Others name genes or studies."""
    cells = (cell for row in rows for cell in row[start - 1 : start])
    is_named = start and re.search("acc(essio)?n", keys[start - 1])
    return {"accession": start - 1} if is_named and any(map(GENOMIC_ACCESSION.fullmatch, cells)) else {}


def _is_in_bed_order(indices: dict[str, int]) -> bool:
    return [indices.get(role) for role in ("chrom", "start", "end")] == [0, 1, 2]


def _is_named_as_bed(header: Header, indices: dict[str, int], row: list[str]) -> bool:
    """Whether the fourth column is the name: it has no other known role, and no other is likelier."""
    if len(header.keys) < 4 or header.keys[3] in _NOT_NAME_COLUMNS or "name" in header.keys:
        return False
    return "name" not in indices or not (row[3:] and looks_like_number(row[3]))


def _allows_extra_cells(header: Header, indices: dict[str, int], cells: list[str]) -> bool:
    """Whether a row may outrun the header: BED's extra columns may, but numbers split at commas may not."""
    has_thousands = header.separator == "," and any(re.fullmatch(r"\d{3}", cell) for cell in cells[2:4])
    return _is_in_bed_order(indices) and not (has_thousands and len(cells[1]) <= 3)


def _split(header: Header, indices: dict[str, int], line: str) -> list[str]:
    """The cells of a row, whose separator may differ from that of a header typed by hand."""
    separator = "\t" if header.separator == " " and "\t" in line.strip() else header.separator
    # A VCF may have thousands of sample columns.
    max_splits = max(indices.values()) + 2 if "info" in indices else -1
    is_indented = (
        line[:1] == separator and indices.get("chrom") == 0 and line.count(separator) >= len(header.cells)
    )
    cells = split_at(line.lstrip() if is_indented else line, separator, max_splits)
    needed = max(indices.get(role, 0) for role in ("chrom", "start", "end"))
    return cells if len(cells) > needed else split_line(line)


def _has_row_names(header: Header, indices: dict[str, int], rows: list[list[str]]) -> bool:
    """Whether rows start with row names, for which R's write.table writes no cell in the header."""
    if len(rows[0]) != len(header.cells) + 1:
        return False

    def fits(shift: int) -> bool:
        if "location" in indices:
            return bool(LOCATION.fullmatch(rows[0][indices["location"] + shift]))
        return all(
            looks_like_number(rows[0][indices[role] + shift]) for role in indices.keys() & {"start", "end"}
        )

    if not (fits(0) and fits(1)):
        return fits(1)
    # With numeric chromosomes, both readings fit. Row names never repeat.
    firsts = [row[0] for row in rows]
    is_from_r = header.text.startswith('"') or header.keys[header.chrom or 0] in _ONE_BASED_CHROMS
    chrom_is_named = "chrom" in indices and not rows[0][indices["chrom"] + 1].isdigit()
    is_counted = len(firsts) > 1 and all(map(str.isdigit, firsts))
    return len(set(firsts)) == len(firsts) and (is_from_r or chrom_is_named or is_counted)


def _first_position(
    header: Header, pair: Pair, rows: list[dict[str, str]], wanted: Wanted
) -> tuple[int, list[str]]:
    """Whether positions count from 0 or 1, with a note unless the format leaves no doubt."""
    chrom_key = header.keys[header.chrom or 0]
    # biomaRt calls a variant's columns chr_name and chrom_start.
    if pair.source and not (pair.source == _UCSC and chrom_key in _ONE_BASED_CHROMS):
        return int(pair.source == _BIOMART), []
    if not pair.end and "ref" in header.keys and "info" in header.keys:
        return 1, []
    if wanted.tables_from is not None:
        return wanted.tables_from, []
    if (by_width := _first_position_by_widths(rows)) is not None:
        first, reason = by_width, "as the lengths in its rows show"
    elif chrom_key in _ONE_BASED_CHROMS or any(_ONE_BASED_SIGNS.get(key) == chrom_key for key in header.keys):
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


def _first_position_by_widths(rows: list[dict[str, str]]) -> int | None:
    """The stated length, or the allele's, minus (end - start), if that is always 0 or always 1."""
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
