"""What a record's alleles say: whether it is one base's, and which bases of the reference it changes."""

import re
from functools import lru_cache
from typing import NamedTuple

from sphscan.errors import InputError
from sphscan.formats.io.printable import quoted
from sphscan.formats.vcf.reader import ALT, INFO, REF, Records
from sphscan.phylo.alphabet import DNA, MISSING

_LETTERS = re.compile(rb"[ACGTNRYSWKMBDHV]+")
# These stand for no allele, or for any other, and leave a record's kind to its other alleles.
_PLACEHOLDERS = (b".", b"*", b"<*>", b"<NON_REF>", b"<X>")
_SYMBOLIC = re.compile(rb"<[^<>]+>|.*[][].+[][].*|\.[ACGTN]+|[ACGTN]+\.")
_END = re.compile(rb"(^|;)END=")
_CODES = {base.encode(): code for code, base in enumerate(DNA)}
_MAX_CACHED_LETTERS = 100


class Alleles(NamedTuple):
    # The affected bases, counted from POS. A symbolic allele, or a block of a gVCF, has none.
    first: int
    end: int
    is_one_base: bool  # An SNV, or a site without a variant.
    codes: tuple[int, ...]  # Of REF and each ALT: a base, or MISSING for anything else.


def alleles_of(records: Records) -> list[Alleles]:
    found = []
    try:
        for fields in records.fields:
            ref, alt = fields[REF], fields[ALT]
            alleles = (_remembered if len(ref) + len(alt) < _MAX_CACHED_LETTERS else _parsed)(ref, alt)
            is_block = alt in _PLACEHOLDERS and _END.search(fields[INFO])
            found.append(Alleles(0, 0, False, alleles.codes) if is_block else alleles)
    except InputError as error:
        records.refuse(len(found), error.cause)
    return found


def _parsed(given_ref: bytes, given_alts: bytes) -> Alleles:
    if not _LETTERS.fullmatch(ref := given_ref.upper()):
        raise InputError(f"REF is {quoted(given_ref)}, but must be bases of the reference.")
    alts = [] if given_alts == b"." else given_alts.upper().split(b",")
    codes = tuple(_CODES.get(each, MISSING) for each in (ref, *alts))
    alts = [alt for alt in alts if alt not in _PLACEHOLDERS]
    symbols = [alt for alt in alts if not _LETTERS.fullmatch(alt)]
    if not all(map(_SYMBOLIC.fullmatch, symbols)):
        raise InputError(f"ALT is {quoted(given_alts)}, but each allele must be bases, *, or like <DEL>.")
    if symbols:
        return Alleles(0, 0, False, codes)
    firsts, ends = zip(*[_affected(ref, alt) for alt in alts if alt != ref] or [(0, len(ref))], strict=True)
    return Alleles(min(firsts), max(ends), all(len(each) == 1 for each in (ref, *alts)), codes)


_remembered = lru_cache(1 << 16)(_parsed)


def _affected(ref: bytes, alt: bytes) -> tuple[int, int]:
    """The bases that are replaced or deleted, or the two between which others are inserted."""
    n_anchors = int(ref[0] == alt[0])
    n_after = _n_shared(ref[n_anchors:][::-1], alt[n_anchors:][::-1])
    end = len(ref) - n_after
    first = _n_shared(ref[:end], alt[: len(alt) - n_after])
    return (first, end) if first < end else (first - 1, first + 1)


def _n_shared(one: bytes, other: bytes) -> int:
    """The length of their common start."""
    n_both = min(len(one), len(other))
    return next((at for at in range(n_both) if one[at] != other[at]), n_both)
