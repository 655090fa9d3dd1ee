"""Parses every format but GFF, given each column's role from the format's order or from a header."""

import re
import sys
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from sphscan.errors import InputError, some_of
from sphscan.formats.annotations.cells import LOCATION, checked_name, interval, position, split_line
from sphscan.formats.annotations.features import Container, Feature, Features, LineParser, Names, Wanted
from sphscan.formats.annotations.transcripts import GENE, PART, PART_TYPES, level_of, read_transcript
from sphscan.formats.annotations.variants import ALLELE_LETTERS, allele_letters, variant_end

_STRAND_OF = dict.fromkeys(("+", "1", "+1", "1.0", "plus", "forward"), "+") | dict.fromkeys(
    ("-", "-1", "-1.0", "\u22121", "\u2212", "\u2013", "(1)", "1-", "minus", "reverse", "C"), "-"
)
_PHASE_OF = {"0": 0, "1": 1, "2": 2}
_SIMPLE_BED = re.compile(
    r"([\w.-]{1,99})\t([0-9]{1,12})\t([0-9]{1,12})"
    r'(?:\t(?!NA\b)(\w[\w.:-]{0,99})(?:\t[\d.]+(?:\t([-+])(?:\t[^"]*)?)?)?)?\n'
)
_MISSING = ("", ".", "NA")
_LISTS = {"exon_starts", "block_sizes"}

# NCBI's tables give a scaffold's features their chromosome's name, but positions on the scaffold.
# Accessions' prefixes in RefSeq and GenBank tell the two apart, except NT_, which may be either.
_OF_CHROMOSOME, _OF_SCAFFOLD = ("NC_", "AC_", "CM"), "NW_"
GENOMIC_ACCESSION = re.compile(r"(N[CTWZ]_|AC_|[A-Z])[A-Z]{0,6}\d{5,}(\.\d+)?")
_OF_SHOTGUN_CONTIG = re.compile(r"(NZ_)?[A-Z]{4}")
_NO_CHROMOSOME = re.compile(r"(?i).*(scaffold|contig|patch).*")

Row = dict[str, str]


class Columns(NamedTuple):
    title: str
    indices: Mapping[str, int]  # The column index of each role.
    first_position: int = 0
    split: Callable[[str], list[str]] = split_line
    type: str = ""  # The feature type of all rows, if the coordinate columns' names imply one.
    notes: Sequence[str] = ()
    # Whether a position of 0 stands for no base, as for VCF's telomeres and PLINK's unmapped variants.
    allows_zero: bool = False

    def row(self, line: str) -> Row:
        cells = self.split(line)
        row = {role: cells[index] for role, index in self.indices.items() if index < len(cells)}
        if "exon_ends" in row and self.indices.get("end") == self.indices["exon_ends"]:
            # The Table Browser's selected fields may be the exons alone.
            row["start"] = row.get("start", "").split(",")[0]
            row["end"] = row["end"].rstrip(",").split(",")[-1]
        return row

    def location_of(self, row: Row, line: str) -> tuple[str, int, int | None]:
        """The chromosome, the start, and the end if the row gives it."""
        if "location" in self.indices:
            found = LOCATION.fullmatch(row.get("location", ""))
            if not found or found[5]:
                raise InputError(f"{line.strip()[:60]!r} has no position such as chr1:1,101-1,200.")
            first_position = self.first_position if found[3] else 1
            return found[1], *interval(found[2], found[3] or found[2], first_position, "a browser")
        chrom = row.get("chrom") or row.get("accession")
        if not chrom or "start" not in row or ("end" in self.indices and "end" not in row):
            raise InputError(
                f"{' '.join(line.split())[:60]!r} is not a feature: {self.title} needs a chromosome"
                f"{', a start and an end' if 'end' in self.indices else ' and a position'}."
            )
        if "end" in row:
            return chrom, *interval(row["start"], row["end"], self.first_position, self.title)
        start = position(row["start"], "position") - self.first_position
        if start < 0 and not self.allows_zero:
            raise InputError(f"the position is 0, but {self.title} counts from 1.")
        return chrom, max(start, 0), variant_end(row, start)


class ColumnParser(LineParser):
    def __init__(self, wanted: Wanted, columns: Columns) -> None:
        super().__init__(wanted, columns.title, columns.notes)
        if "location" in columns.indices and not columns.first_position:
            self.notes = [
                "looks like a browser's positions, but `--regions` counts from 0; `--positions` from 1."
            ]
        self._columns, self._has_exons = columns, not _LISTS.isdisjoint(columns.indices)
        self._n_without_end = 0
        is_vcf = {"ref", "info"} <= columns.indices.keys() and "end" not in columns.indices
        self._alleles = bytearray() if is_vcf and not self._has_exons else None
        is_bed = columns.title == "BED" and columns.indices["chrom"] == 0
        self._is_plain_bed = is_bed and not (self._has_exons or wanted.types)
        self._part_types = [kind for kind in PART_TYPES if self._has_exons and self.takes(kind)]
        if not wanted.types:
            self._part_types = ["exon"] * ((wanted.in_parts or wanted.only_bases) and self._has_exons)
        if wanted.only_bases and self._has_exons:
            self.notes = [
                *self.notes,
                "has blocks or exons, which were taken without the introns between them.",
            ]

    def parse(self, line: str, number: int) -> Sequence[Feature]:
        # A fast path for the commonest kind of line, which takes a third of the time.
        if self._is_plain_bed and (simple := _SIMPLE_BED.fullmatch(line)):
            start, end, name = int(simple[2]), int(simple[3]), simple[4] or ""
            if start <= end:
                names: Names = name, (name,) if name else (), "", ""
                return (Feature(sys.intern(simple[1]), start, end, "", simple[5] or ".", -1, 0, *names),)
        row = self._columns.row(line)
        kind = self._columns.type or sys.intern(row.get("type", ""))
        # BioMart lists non-coding exons with empty coordinates.
        if self._columns.type == "CDS" and all(row.get(edge, "") in _MISSING for edge in ("start", "end")):
            return ()
        chrom, start, stated_end = self._columns.location_of(row, line)
        if not self._has_exons and (kind or self.wanted.types) and not (kind and self.takes(kind)):
            return ()
        end = start + 1 if stated_end is None else stated_end
        self._n_without_end += stated_end is None
        chrom = checked_name(chrom) if row.get("accession", "") in _MISSING else _sequence_of(row)
        chrom, strand = sys.intern(chrom), _STRAND_OF.get(row.get("strand", ""), ".")
        names = _names(row)
        if self._alleles is not None:
            self._alleles += allele_letters(row)
        if "parent" in row and "transcript" not in row:
            names = self._as_in_gff3(row, kind, names)
        if self._part_types:
            transcript = read_transcript(row, start, end, strand)
            name, owners, gene, symbol = names
            names = name, owners or (f"{chrom}:{start}-{end}",), gene, symbol
            return [
                Feature(chrom, low, high, part, strand, phase, number, *names)
                for part in self._part_types
                for low, high, phase in transcript.parts(part)
            ]
        if self._has_exons:
            with suppress(InputError):
                self.n_with_introns += len(read_transcript(row, start, end, strand).exons) > 1
        return (Feature(chrom, start, end, kind, strand, _PHASE_OF.get(row.get("phase", ""), -1), 0, *names),)

    def finish(self, features: Features) -> None:
        if self._alleles is not None:
            features.alleles = np.frombuffer(self._alleles, ALLELE_LETTERS)
        if self._n_without_end:
            self.notes = [
                *self.notes,
                "has structural variants with neither END nor SVLEN, which were taken as their first base: "
                f"{self._n_without_end:,}.",
            ]
        if "accession" in self._columns.indices:
            name_of = _sequence_names(dict.fromkeys(features.chroms))
            features.chroms = [name_of.get(each, each) for each in features.chroms]

    def _as_in_gff3(self, row: Row, kind: str, names: Names) -> Names:
        """A row's names from the columns ID and Parent, which R makes from GFF3's attributes."""
        name, _, gene, symbol = names
        own_id = row.get("id", "")
        parents = tuple(re.findall(r'[^,"\s]+', re.sub(r"^c\(|\)$", "", row["parent"])))
        parents = () if row["parent"] in (*_MISSING, "character(0)") else parents
        if level_of(kind) == PART or own_id in _MISSING:
            return name, parents, gene, symbol
        self.containers[own_id] = Container(kind, parents, gene, symbol or name * (level_of(kind) == GENE))
        return name, (own_id,), gene, symbol


def _names(row: Row) -> Names:
    name = "" if row.get("name") == "." else checked_name(row.get("name", ""))
    transcript = gene = symbol = ""
    if "transcript" in row or "gene" in row or "gene_name" in row:
        transcript, gene, symbol = (
            "" if row.get(role, "") in _MISSING else sys.intern(checked_name(row[role]))
            for role in ("transcript", "gene", "gene_name")
        )
    owner = transcript or ("" if name in _MISSING else name) or gene or symbol
    return name or symbol or transcript or gene, (owner,) if owner else (), gene or symbol, symbol


def _sequence_of(row: Mapping[str, str]) -> str:
    """The chromosome and accession, tab-separated. A scaffold loses the chromosome that NCBI gives it."""
    chrom, accession = checked_name(row.get("chrom", "")), checked_name(row["accession"])
    is_scaffold = (
        chrom == "Un"
        or accession.startswith(_OF_SCAFFOLD)
        or _NO_CHROMOSOME.fullmatch(row.get("sequence_type", ""))
    )
    # A scaffold's own name is the one that the alignment is likely to have.
    return f"{'' if is_scaffold and not _NO_CHROMOSOME.fullmatch(chrom) else chrom}\t{accession}"


def _sequence_names(sequences: Iterable[str]) -> dict[str, str]:
    """The name for each result of `_sequence_of`: the chromosome if it is a whole one, else the accession."""
    accessions_of = defaultdict(list)
    for chrom, has_accession, accession in (each.partition("\t") for each in sequences):
        if has_accession:
            accessions_of[chrom].append(accession)
    names: dict[str, str] = {}
    for chrom, accessions in accessions_of.items():
        whole = [each for each in accessions if len(accessions) == 1 or each.startswith(_OF_CHROMOSOME)]
        whole = whole or [each for each in accessions if not _OF_SHOTGUN_CONTIG.match(each)]
        if chrom and len(whole) != 1:
            raise InputError(
                f"chromosome {chrom!r} has several accessions, {some_of(accessions, 3)}, so its positions "
                "are on different sequences. Keep the rows of one; or remove the column of chromosomes, "
                "name that of accessions `chrom`, and give `--chromosome-aliases`."
            )
        names |= {f"{chrom}\t{each}": chrom if chrom and each in whole else each for each in accessions}
    return names
