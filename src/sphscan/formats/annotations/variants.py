"""The reference bases that a variant covers, in VCF and in the plain lists that annotation programs take."""

import re
import struct
from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np

from sphscan.errors import InputError
from sphscan.formats.annotations.cells import looks_like_number, position

# What the check of REF takes of a record: the first letters of REF, and the first of ALT.
ALLELE_LETTERS = np.dtype([("ref", "S8"), ("alt", "S1")])
BASES = re.compile(r"[ACGTNacgtn]+")
_INFO = re.compile(r"(?:^|;)(END|SVLEN|SVTYPE|CHR2)=([^;]*)")
_SYMBOL = re.compile(r"<([A-Z]+)")
# Types that span reference bases, and breakends, whose END is their mate's. An insertion's length is not on
# the reference.
_SPANNING, _BREAKENDS = {"DEL", "DUP", "INV", "CNV", "CN"}, {"TRA", "BND", "CTX"}
_ALLELE = r"[ACGTNacgtn]+|[-0*]"
# ANNOVAR has a column for each allele, and VEP one for both.
_ALLELES = re.compile(rf"({_ALLELE})[\t/>]({_ALLELE})(?:[\t/]|$)")


def variant_end(row: Mapping[str, str], start: int) -> int | None:
    """The end of a record that starts at `start`, or None for a structural variant that states none."""
    end = start + (len(row["ref"]) if BASES.fullmatch(row.get("ref", "")) else 1)
    alt, text = row.get("alt", ""), row.get("info", "")
    if not (alt or text) or ("END=" not in text and BASES.fullmatch(alt)):
        return end
    info = dict(_INFO.findall(text))
    kinds = {*_SYMBOL.findall(alt), info.get("SVTYPE")}
    is_spanning = bool(kinds & _SPANNING)
    is_elsewhere = not is_spanning and info.get("CHR2", row["chrom"]) != row["chrom"]
    if is_elsewhere or kinds & _BREAKENDS or "[" in alt or "]" in alt:
        return end
    stated = info.get("END", row.get("variant_end", "") if is_spanning else "")
    if looks_like_number(stated) and stated[0] != "-":
        return max(end, position(stated, "END"))
    if not is_spanning:
        return end
    lengths = filter(looks_like_number, info.get("SVLEN", "").split(","))
    longest = max((position(each.removeprefix("-"), "SVLEN") for each in lengths), default=None)
    # POS is the base before the variant.
    return None if longest is None else max(end, start + 1 + longest)


def allele_letters(row: Mapping[str, str]) -> bytes:
    """A record's ALLELE_LETTERS. A REF that is no sequence has none."""
    ref = row["ref"] if BASES.fullmatch(row.get("ref", "")) else ""
    return struct.pack("8s1s", ref.encode(), row.get("alt", "").encode(errors="replace"))


def alleles_count_from_one(rows: Sequence[list[str]]) -> bool:
    """Whether rows that begin like BED go on with alleles, whose lengths show that both ends are included.

    A BED file's name and score, such as `CG 0`, may look the same. So a row must also be one that would be
    empty in BED, unless all are deletions.
    """
    excesses, lengths, alternatives = set(), [], set()
    for fields in rows:
        if found := _ALLELES.match("\t".join(fields[3:5])):
            with suppress(InputError):  # The parser reports this error later, with its line.
                lengths.append(position(fields[2], "") - position(fields[1], ""))
                alternatives.add(found[2])
                if BASES.fullmatch(found[1]) or lengths[-1] < 0:
                    excesses.add(len(found[1].strip("-")) - lengths[-1])
    return excesses == {1} and 2 * len(lengths) > len(rows) and (min(lengths) <= 0 or alternatives == {"-"})
