"""GFF3, GTF and older GFF, with or without their last columns."""

import re
import sys
from collections.abc import Sequence
from functools import lru_cache
from urllib.parse import unquote

from sphscan.errors import InputError
from sphscan.formats.annotations.cells import STRANDS, checked_name, interval, split_line
from sphscan.formats.annotations.features import Container, Feature, LineParser, Names, Wanted
from sphscan.formats.annotations.transcripts import GENE, PART, TRANSCRIPT, level_of

_NAME_KEYS = ("Name", "ID", "name", "gene_name", "transcript_id", "gene_id", "Parent")
_TRANSCRIPT_KEYS = ("Parent", "transcript_id", "proteinId", "transcriptId", "ID", "name", "gene_id")
# JGI gives a transcript's exons and CDS different numbers, and its codons none, but all share one name.
_KEYS_TO_JOIN_BY = ("transcript_id", "ID", "name", "proteinId", "transcriptId", "gene_id")
_GENE_KEYS = ("gene_id", "geneID")
_SYMBOL_KEYS = ("gene_name", "gene")
_KEYS = "|".join(dict.fromkeys(_NAME_KEYS + _TRANSCRIPT_KEYS + _GENE_KEYS + _SYMBOL_KEYS))
_IS_GFF3 = re.compile(r"[^\s=;]++=")
_IS_GTF = re.compile(r'(?<![^\s;"])[^\s;"]++\s++[^\s;]')
# Each match skips the unused attributes, which is three times as fast as listing them.
_GFF3_ATTRIBUTE = re.compile(rf"(?:[\s;]*+(?!(?:{_KEYS})=)[^;]++)*+[\s;]*+(?:([^=]++)=([^;]*+))?")
_GTF_ATTRIBUTE = re.compile(
    rf'(?:[\s;]*+(?!(?:{_KEYS})\s)[^\s;"]++\s*+(?:"[^"]*+"|[^\s;]*+))*+'
    r'[\s;]*+(?:([^\s;"]++)\s*+("[^"]*+"|[^\s;]*+))?'
)
# The last group of _SIMPLE_PART is GFF3's parent, or GTF's attributes up to both identifiers.
_UP_TO_IDENTIFIER = r'(?:(?!(?:gene|transcript)_id )[^;]*+; ?)*+(?:gene|transcript)_id "[^"]++"'
_SIMPLE_PART = re.compile(
    r"([^\t]++)\t[^\t]*+\t([^\t]++)\t([1-9][0-9]{0,11})\t([0-9]{1,12})\t[^\t]*+\t([-+.])\t([012.])\t"
    rf"(?:(?!Parent=)\w++=[^;]*+;)*+(Parent=[^;]++|{_UP_TO_IDENTIFIER}{_UP_TO_IDENTIFIER})"
)
_PHASES = {"0": 0, "1": 1, "2": 2, ".": -1}
_WITH_PHASE = 8

Attributes = tuple[tuple[str, str], ...]
Identity = tuple[Names, str, tuple[str, ...]]  # With the line's own ID, and its parents.


class GffParser(LineParser):
    def __init__(self, wanted: Wanted, first: list[str]) -> None:
        super().__init__(wanted, "GFF")
        self._usual_width = min(len(first), _WITH_PHASE)
        # The lines of a transcript repeat their names.
        self._identity = lru_cache(1 << 8)(_identity)
        self._part_types: dict[str, str] = {}  # The wanted types of part, one copy of each string.
        self._last_owner: tuple[str, ...] = ()
        self._chrom, self._names = "", tuple[object, ...]()

    def parse(self, line: str, number: int) -> Sequence[Feature]:
        """Parses a line. For speed, a part of the previous line's transcript reuses that line's names."""
        if not (self.wanted.in_parts and (simple := _SIMPLE_PART.match(line))):
            return self._parse(line)
        chrom, kind, first, last, strand, phase, owner = simple.groups()
        start, end = int(first) - 1, int(last)
        if (chrom, owner) == self._last_owner and start <= end and (known := self._part_types.get(kind)):
            return (Feature._make((self._chrom, start, end, known, strand, _PHASES[phase], *self._names)),)
        features = self._parse(line)
        # In GFF3, the parent on a transcript's own line is its gene.
        if features and (level_of(kind) == PART or not owner.startswith("Parent")):
            self._last_owner, self._chrom, self._names = (chrom, owner), features[0].chrom, features[0][6:]
            self._part_types |= {kind: kind} if level_of(kind) == PART else {}
        return features

    def _parse(self, line: str) -> Sequence[Feature]:
        fields = split_line(line)
        if len(fields) < _WITH_PHASE:
            if len(fields) < (5 if line.endswith("\n") else self._usual_width):
                raise InputError(
                    f"{line.strip()[:40]!r} has {len(fields)} fields, but GFF has 5 to 9. "
                    "Was the file cut short?"
                )
            fields += ["."] * (_WITH_PHASE - len(fields))
        kind = sys.intern(fields[2])
        level, is_taken = level_of(kind), self.takes(kind)
        may_contain = self.wanted.in_parts and level != PART
        if not (is_taken or may_contain):
            return ()
        start, end = interval(fields[3], fields[4], 1, "GFF")
        strand, phase = fields[6] or ".", fields[7] or "."
        if strand not in STRANDS or phase not in _PHASES:
            raise InputError(
                f"the strand and phase are {strand[:20]!r} and {phase[:20]!r}; GFF allows + - . and 0 1 2 ."
            )
        names, own_id, parents = self._identity(
            *_attributes(";".join(filter(None, fields[8:]))), level, self.wanted.in_parts
        )
        if may_contain and own_id:
            self.containers[own_id] = Container(kind, parents, *names[2:])
        if not is_taken:
            return ()
        chrom = _text(fields[0], is_escaped=True)
        return (Feature(chrom, start, end, kind, strand.replace("?", "."), _PHASES[phase], 0, *names),)


def _attributes(text: str) -> tuple[Attributes, bool, str]:
    """The attributes that name the feature, whether they are GFF3, and the group field of GFF1."""
    if _IS_GFF3.match(text):
        return tuple(_GFF3_ATTRIBUTE.findall(text)), True, ""
    if _IS_GTF.search(text):
        return tuple(_GTF_ATTRIBUTE.findall(text)), False, ""
    return (), False, "" if text == "." else text


def _identity(attributes: Attributes, is_gff3: bool, group: str, level: int, in_parts: bool) -> Identity:
    values = {key: value.strip() if is_gff3 else value.strip('"') for key, value in attributes}

    def first(keys: Sequence[str], otherwise: str = "") -> str:
        for key in keys:
            if value := values.get(key):
                return _text(value, is_gff3)
        return otherwise and _text(otherwise, is_gff3)

    name, own_id, listed = first(_NAME_KEYS, group), first(("ID",)), values.get("Parent", "")
    # Only GFF3 has lists.
    parents = tuple(_text(each, is_gff3) for each in (listed.split(",") if is_gff3 else [listed]) if each)
    owner = own_id if level in (TRANSCRIPT, GENE) and own_id else ""
    owner = owner or ("" if parents else first(_KEYS_TO_JOIN_BY if in_parts else _TRANSCRIPT_KEYS, group))
    symbol = first((*_SYMBOL_KEYS, "Name") if level == GENE else _SYMBOL_KEYS)
    return (name, (owner,) if owner else parents, first(_GENE_KEYS), symbol), own_id, parents


@lru_cache(1 << 8)
def _text(value: str, is_escaped: bool) -> str:
    """A checked, unescaped name. The cache lets neighbouring lines share one copy."""
    return checked_name(unquote(value) if is_escaped else value)
