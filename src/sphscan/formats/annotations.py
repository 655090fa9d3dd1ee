"""Features from BED, GFF3 or GTF, told apart by their content."""

import csv
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

import numpy as np
from numpy.typing import NDArray

from sphscan.errors import InputError, did_you_mean, some_of
from sphscan.formats.chromosome_names import spellings
from sphscan.formats.text import read_lines

MAX_POSITION = 10**12
MAX_NAME_LENGTH = 10_000
_NOT_A_FEATURE = re.compile(r'"?#|(track|browser)(\s+[^\d\s]|\s*$)|sep=.$')
# R's 1e+05 and pandas' 100000.0 are exact. A spreadsheet's 1.23E+08 has lost digits, and 1.000 is ambiguous.
_WHOLE_NUMBER = re.compile(r"\d{1,3}(,\d{3})+|\d{1,20}(\.00?)?|\d(\.\d{1,6})?e\+\d\d", re.ASCII)
_SPACED_NUMBER = re.compile(r"\d{1,3}( \d{3})+")
# A key is tried only from its first letter, or one long word would take quadratic time.
_GFF3_ATTRIBUTE = re.compile(r"(?<![^\s=;])([^\s=;]++)=([^;]*)")
_GTF_ATTRIBUTE = re.compile(r'(?<![^\s;"])([^\s;"]++)\s++(?:"([^"]*)"|([^\s;]+))')
_NAME_KEYS = ("Name", "ID", "name", "gene_name", "transcript_id", "gene_id", "Parent")
_TRANSCRIPT_KEYS = ("Parent", "transcript_id", "proteinId", "transcriptId", "ID", "name", "gene_id")
_NAME_OF_START = re.compile("start|begin|from|pos", re.IGNORECASE)
_MAX_HEADINGS = 3
_STRANDS = ("+", "-", ".", "?")


@dataclass(frozen=True)
class Features:
    """In the file's order; 0-based and half-open. BED has no types, phases (-1) or transcripts."""

    chroms: list[str]
    starts: NDArray[np.int64]
    ends: NDArray[np.int64]
    names: list[str]
    types: list[str]
    strands: list[str]
    phases: NDArray[np.int8]
    transcripts: list[tuple[str, ...]]

    def __len__(self) -> int:
        return len(self.chroms)


class _Feature(NamedTuple):
    chrom: str
    start: int
    end: int
    name: str
    type: str = ""
    strand: str = "."
    phase: int = -1
    transcripts: tuple[str, ...] = ()


def read_features(path: str | Path, types: Sequence[str] = ()) -> Features:
    """All features, or those of the given GFF types. One without a name is named by its place."""
    wanted = {name.casefold() for name in types}
    features, types_seen = [], set()
    parse: Callable[[list[str]], _Feature] | None = None
    for number, fields in _records(path):
        if parse is None:
            parse = _parse_gff if _is_gff(fields) else _parse_bed
            if wanted and parse is _parse_bed:
                raise InputError(
                    f"this is a BED file, which has no feature types such as {types[0]!r}.", path
                )
        try:
            if parse is _parse_gff:
                types_seen.add(_gff_type(fields))
                if wanted and fields[2].casefold() not in wanted:
                    continue
            features.append(_within_limits(parse(fields)))
        except InputError as error:
            raise InputError(error.cause, path, number) from None
    if parse is None:
        raise InputError("the file has no features.", path)
    for name in types:
        if name.casefold() not in map(str.casefold, types_seen):
            hint = did_you_mean(name, types_seen) or f" The file has {some_of(sorted(types_seen), 12)}."
            raise InputError(f"no feature has the type {name!r}.{hint}", path)
    chroms, starts, ends, names, kinds, strands, phases, transcripts = map(list, zip(*features, strict=True))
    # Quotes and GFF3's escapes can hide tabs and line ends, which would break the tables that show names.
    names = [" ".join(name.split()) for name in names]
    return Features(
        chroms,
        np.array(starts),
        np.array(ends),
        names,
        kinds,
        strands,
        np.array(phases, np.int8),
        transcripts,
    )


def check_chromosomes(features: Features, chrom_names: Sequence[str], path: str | Path) -> None:
    if set(features.chroms).isdisjoint(chrom_names):
        raise InputError(
            f"no feature is on a chromosome of this run: {spellings(features.chroms, chrom_names)}", path
        )


def _within_limits(feature: _Feature) -> _Feature:
    if len(feature.chrom) > MAX_NAME_LENGTH or len(feature.name) > MAX_NAME_LENGTH:
        name = feature.chrom if len(feature.chrom) > MAX_NAME_LENGTH else feature.name
        raise InputError(
            f"the name {name[:40] + '...'!r} has {len(name):,} characters; the limit is {MAX_NAME_LENGTH:,}."
        )
    return feature


def _records(path: str | Path) -> Iterator[tuple[int, list[str]]]:
    """Each feature's line number and fields. A title and the columns' names may come first."""
    n_headings, started = 0, False
    for number, line in enumerate(read_lines(path), 1):
        line = line.strip()
        if line.startswith(("##FASTA", ">")) and started:
            return
        if not line.strip(",;\t \x1a") or _NOT_A_FEATURE.match(line):
            continue
        fields = _split(line)
        if not started and n_headings < _MAX_HEADINGS and _is_heading(line, fields):
            n_headings += 1
        else:
            started = True
            yield number, fields


def _is_heading(line: str, fields: list[str]) -> bool:
    """Strict, so that a first feature with a typing error is not passed over."""
    if re.match(r"\S+:\d", line) or any(re.match(r"[-+]?\d", field) for field in fields[1:5]):
        return False
    return "\t" not in line or any(_NAME_OF_START.search(field) for field in fields[1:5])


def _split(line: str) -> list[str]:
    """By tabs; or by spaces, as typed; or by commas or semicolons, as a spreadsheet saves."""
    fields = _cells(line, "\t")
    if len(fields) >= 3 and " " not in fields[0] and " " not in fields[1] + fields[2]:
        return fields
    # Nor is a number with spaces between its thousands to be taken apart.
    if (len(fields) >= 8 and fields[3].isdigit()) or any(map(_SPACED_NUMBER.fullmatch, fields[1:3])):
        return fields
    if len(fields) == 1 and (separator := re.match(r"[^\s,;]+\s*([,;])", line)):
        return _cells(line, separator[1])
    words = line.split(None, 8)
    if len(fields) == 1 or _is_gff(words):
        return words
    # After BED's coordinates, a tab ends a name that may hold spaces.
    words = line.split(None, 3)
    return [*words[:3], *(cell for rest in words[3:] for cell in _cells(rest, "\t"))]


def _cells(line: str, separator: str) -> list[str]:
    is_quoted = line.startswith('"') or f'{separator}"' in line
    try:
        cells = (
            next(csv.reader([line], delimiter=separator, strict=True)) if is_quoted else line.split(separator)
        )
    except csv.Error:
        cells = line.split(separator)
    return [cell.strip() for cell in cells]


def _is_gff(fields: list[str]) -> bool:
    if len(fields) < 5 or (_WHOLE_NUMBER.fullmatch(fields[1]) and _WHOLE_NUMBER.fullmatch(fields[2])):
        return False
    return (len(fields) >= 8 and fields[6] in _STRANDS) or (
        fields[3].isdigit() and not fields[2][:1].isdigit()
    )


def _position(text: str, name: str) -> int:
    if text.isascii() and text.isdigit() and len(text) <= 12:
        return int(text)
    if _WHOLE_NUMBER.fullmatch(text):
        value = float(text.replace(",", ""))
        if value.is_integer() and value < MAX_POSITION:
            return int(value)
    raise InputError(f"the {name} is {text[:40]!r}, not a whole number from 0 to {MAX_POSITION:,}.")


def _interval(start_text: str, end_text: str, first_position: int) -> tuple[int, int]:
    start, end = _position(start_text, "start"), _position(end_text, "end")
    if start < first_position:
        raise InputError("the start is 0, but GFF counts from 1.")
    if end < start - first_position:
        raise InputError(
            f"the feature ends at {end}, before its start at {start}. Swap them, whatever the strand."
        )
    return start - first_position, end


def _parse_bed(fields: list[str]) -> _Feature:
    if len(fields) < 3 or not fields[0]:
        raise InputError(
            f"{' '.join(fields)[:60]!r} is not a feature: BED needs a chromosome, a start and an end."
        )
    chrom, (start, end) = sys.intern(fields[0]), _interval(fields[1], fields[2], 0)
    name = fields[3] if len(fields) > 3 and fields[3] not in ("", ".") else f"{chrom}:{start}-{end}"
    return _Feature(chrom, start, end, name, strand=fields[5] if fields[5:6] in (["+"], ["-"]) else ".")


def _gff_type(fields: list[str]) -> str:
    if len(fields) < 8:
        raise InputError(
            f"this line has {len(fields)} fields, but GFF and GTF have 9. Was the file cut short?"
        )
    return fields[2]


def _parse_gff(fields: list[str]) -> _Feature:
    chrom, (start, end) = sys.intern(unquote(fields[0])), _interval(fields[3], fields[4], 1)
    strand, phase = fields[6:8]
    if strand not in _STRANDS or phase not in ("0", "1", "2", "."):
        raise InputError(
            f"the strand and phase are {strand[:20]!r} and {phase[:20]!r}; GFF allows + - . and 0 1 2 ."
        )
    text = ";".join(filter(None, fields[8:]))
    decode: Callable[[str], str]
    if _GFF3_ATTRIBUTE.match(text):
        attributes = {key: value.strip() for key, value in _GFF3_ATTRIBUTE.findall(text)}
        decode = unquote
    else:
        attributes = {key: in_quotes or bare for key, in_quotes, bare in _GTF_ATTRIBUTE.findall(text)}
        decode = str
    # GFF's first version has a bare group name in place of attributes.
    group = "" if attributes or text == "." else text
    name = decode(next(filter(None, map(attributes.get, _NAME_KEYS)), group)) or f"{chrom}:{start}-{end}"
    parents = next(filter(None, map(attributes.get, _TRANSCRIPT_KEYS)), group)
    transcripts = tuple(sys.intern(decode(parent)) for parent in parents.split(",") if parent)
    return _Feature(
        chrom,
        start,
        end,
        name,
        sys.intern(fields[2]),
        strand.replace("?", "."),
        -1 if phase == "." else int(phase),
        transcripts,
    )
