"""Recognises the format of a file without a header from its first lines."""

import re

from sphscan.formats.annotations.cells import (
    LOCATION,
    UNIT,
    is_gff,
    looks_like_number,
    not_in_bases,
    split_line,
)
from sphscan.formats.annotations.columns import Columns
from sphscan.formats.annotations.variants import BASES, alleles_count_from_one

REPEAT_MASKER = "RepeatMasker's .out"
_BED = ("chrom", "start", "end", "name", "", "strand")
_BLOCKS = ("coding_start", "coding_end", "", "n_exons", "block_sizes", "block_starts")
_GENE_PRED = (
    *("name", "chrom", "strand", "start", "end", "coding_start", "coding_end"),
    *("n_exons", "exon_starts", "exon_ends"),
)
_GENE_PRED_EXTENSION = ("", "gene_name", "", "", "frames")
_VCF = ("chrom", "start", "name", "ref", "alt", "", "", "info")
_BIM = ("chrom", "name", "", "start")
_RMSK = (*[""] * 5, "chrom", "start", "end", "", "strand", "name", "type")
_REPEAT_MASKER = (*[""] * 4, "chrom", "start", "end", "", "strand", "name", "type")
_REPEAT_MASKER_LINE = re.compile(r"\s*\d+(\s+-?[\d.]+){3}\s+\S+\s+\d+\s+\d+\s+\(-?\d+\)\s+[+C]\s")
_ALLELE = re.compile(r"[ACGTID]+|[0*]")
_LIST = re.compile(r"\d+(,\s?\d+)*+,?", re.ASCII)


def columns_by_first_lines(sample: list[str], ranges_from: int) -> Columns | None:
    """How to read the file's columns, or None for GFF, which has a parser of its own."""
    fields = split_line(line := sample[0])
    if _REPEAT_MASKER_LINE.match(line):
        return Columns(REPEAT_MASKER, _indices(_REPEAT_MASKER), 1, str.split)
    if (found := LOCATION.fullmatch(line.strip())) and not _starts_with_range((found[5] or "").split()):
        return Columns("a list", {"location": 0, "name": 1}, ranges_from, _location_and_name)
    if roles := _gene_pred_roles(fields):
        return Columns("genePred", _indices(roles))
    if _is_vcf(fields):
        return Columns("VCF", _indices(_VCF), first_position=1, allows_zero=True)
    ends_in_alleles = len(fields) == 6 and all(map(_ALLELE.fullmatch, fields[4:]))
    if ends_in_alleles and not looks_like_number(fields[1]) and fields[3].isdigit():
        return Columns("PLINK's .bim", _indices(_BIM), first_position=1, allows_zero=True)
    if len(fields) == 17 and fields[9] in ("+", "-") and all(map(str.isdigit, [*fields[:5], *fields[6:8]])):
        return Columns("UCSC's rmsk", _indices(_RMSK))
    if fields[0].isdigit() and _starts_with_range(fields[2:]) and not re.match(r"rs\d|[\d.]", fields[1]):
        return bed_after_first_column(line, "UCSC's `bin`")
    if alleles_count_from_one(list(map(split_line, sample))):
        note = "was taken to count from 1, as the lengths of its alleles show."
        return Columns("a list of variants", _indices(_BED[:3]), first_position=1, notes=[note])
    return None if is_gff(fields) else Columns("BED", bed_indices(fields))


def bed_after_first_column(line: str, meaning: str) -> Columns:
    note = f"was read as BED, which counts from 0, after a first column that was taken for {meaning}."
    indices = {role: index + 1 for role, index in bed_indices(split_line(line)[1:]).items()}
    return Columns("BED", indices, notes=[note])


def bed_indices(fields: list[str]) -> dict[str, int]:
    """The column index of each role in BED. Many programs put other data where BED12 has its blocks."""
    has_blocks = len(fields) >= 12 and all(map(_LIST.fullmatch, fields[9:12])) and fields[11].startswith("0")
    return _indices(_BED + _BLOCKS * has_blocks)


def _indices(roles: tuple[str, ...]) -> dict[str, int]:
    return {role: index for index, role in enumerate(roles) if role}


def _starts_with_range(fields: list[str]) -> bool:
    return len(fields) >= 2 and all(re.fullmatch(r"[\d,]+|\d[\d.]*[eE]\+\d+", each) for each in fields[:2])


def _location_and_name(line: str) -> list[str]:
    found = LOCATION.fullmatch(line := line.strip())
    # The remaining text is not a name if it is the rest of a range that was split at its commas.
    if not (found and found[5]) or (not found[3] and re.search(r"\b\d{3}-\d", found[5])):
        return [line.rstrip(",;")]
    # After a large number, MB is the gene for myoglobin, not megabases.
    if re.fullmatch(rf"(?i)\(?({UNIT})\)?", found[5].split()[0]) and len(found[2].replace(",", "")) <= 6:
        raise not_in_bases(line)
    return [line[: found.start(5)].rstrip(",; \t"), re.split(r"\t", found[5])[0].strip('" ')]


def _gene_pred_roles(fields: list[str]) -> tuple[str, ...]:
    """The columns' roles if the line is genePred. refGene has `bin` in front, and refFlat a gene name."""
    for lead in (0, 1):
        own = fields[lead:]
        if len(own) >= 10 and own[2] in ("+", "-") and all(map(looks_like_number, own[3:8])):
            front = ("" if fields[0].isdigit() else "gene_name",) * lead
            # In knownGene, the next two columns are not a score and a gene.
            is_extended = len(own) > 11 and looks_like_number(own[10])
            return front + _GENE_PRED + _GENE_PRED_EXTENSION * is_extended
    return ()


def _is_vcf(fields: list[str]) -> bool:
    """Whether the line is VCF. ClinVar's identifiers are numbers, and may look like BED's end."""
    if len(fields) < 5 or not (fields[1].isdigit() and BASES.fullmatch(fields[3])):
        return False
    if not (fields[1] + fields[2]).isdecimal():
        return not looks_like_number(fields[2])
    is_bed_end = int(fields[2][:20]) - int(fields[1][:20]) in (0, len(fields[3]))
    return (
        len(fields) >= 8
        and not is_bed_end
        and (fields[6] == "PASS" or "=" in fields[7])
        and fields[6] not in "+-"
    )
