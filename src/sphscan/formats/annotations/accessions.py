"""NCBI's tables give a scaffold's features their chromosome's name, but positions on the scaffold."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping

from sphscan.errors import InputError, some_of
from sphscan.formats.annotations.cells import checked_name

# RefSeq's and GenBank's prefixes for whole chromosomes. An NT_ may be one or a scaffold, but an NW_ is never.
_OF_CHROMOSOME, _OF_SCAFFOLD = ("NC_", "AC_", "CM"), "NW_"
GENOMIC_ACCESSION = re.compile(r"(N[CTWZ]_|AC_|[A-Z])[A-Z]{0,6}\d{5,}(\.\d+)?")
_OF_SHOTGUN_CONTIG = re.compile(r"(NZ_)?[A-Z]{4}")
_NO_CHROMOSOME = re.compile(r"(?i).*(scaffold|contig|patch).*")


def sequence_of(row: Mapping[str, str]) -> str:
    """The row's chromosome and its accession, with a tab between. A scaffold gets no chromosome."""
    chrom, accession = checked_name(row.get("chrom", "")), checked_name(row["accession"])
    is_scaffold = (
        chrom == "Un"
        or accession.startswith(_OF_SCAFFOLD)
        or _NO_CHROMOSOME.fullmatch(row.get("sequence_type", ""))
    )
    # A scaffold's own name is the one that the alignment is likely to have.
    return f"{'' if is_scaffold and not _NO_CHROMOSOME.fullmatch(chrom) else chrom}\t{accession}"


def sequence_names(sequences: Iterable[str]) -> dict[str, str]:
    """The name for each result of `sequence_of`: its chromosome if it is all of that, else its accession."""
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
