"""Splits lines into cells and parses positions, in the many ways that people and programs write them."""

import csv
import re
from contextlib import suppress
from decimal import Decimal

from sphscan.errors import InputError

MAX_POSITION = 10**12
MAX_NAME_LENGTH = 10_000
STRANDS = ("+", "-", ".", "?")
# A spreadsheet's #N/A is not a comment.
NOT_A_FEATURE = re.compile(
    r'\s*+(?:"?#(?!N/A\b|[A-Z/]{3,5}0?[!?])|(track|browser)(\s+[^\d\s]|\s*$)|sep=.\s*$|[,;\s\x1a]*+$)'
)
# R's 1e+05 and pandas' 100000.0 are exact. 1.000 is ambiguous.
_WHOLE_NUMBER = re.compile(r"\d{1,3}(,\d{3})+|\d{1,20}(\.00?)?|\d(\.\d{1,6})?e\+\d\d", re.ASCII)
_SCIENTIFIC = re.compile(r"\d\.?(\d{0,30})[eE]\+?(\d\d?)", re.ASCII)
_NUMBER_LIKE = re.compile(r"[-+]?\d[\d,.]*([eE][-+]?\d+)?", re.ASCII)
_SPACED_NUMBER = re.compile(r"\d{1,3}( \d{3})+")
_WORD = re.compile(r'"((?:[^"\\]|\\.|"")*+)"(?!\S)|(\S+)')
# Units of position other than bases.
UNIT = r"[kmg]b(?:p|ases?)?|cm|(?:kilo|mega)bases?|centimorgans?"
_IN_RANGE = r"\s*(\d{1,3}(?:,\d{3})+|\d+)"
# A range as browsers, samtools and R write it. Any text after it is a name.
LOCATION = re.compile(
    rf'"?([^\s"]{{1,{MAX_NAME_LENGTH}}}?) ?:{_IN_RANGE}(?: ?(?:-|\u2013|\.\.){_IN_RANGE})?'
    r'(?::?\(?([-+*])\)?)?"?(?:[\s,;]+(.*))?',
    re.ASCII,
)


def split_line(line: str) -> list[str]:
    """The cells of a line that is separated by tabs, spaces, commas or semicolons."""
    line = line.strip()
    fields = split_at(line, "\t")
    if len(fields) >= 3 and " " not in fields[0] and " " not in fields[1] + fields[2]:
        return fields
    # A GFF line, or a number with spaces between its thousands, must not be split at spaces.
    if (len(fields) >= 5 and is_gff(fields)) or any(map(_SPACED_NUMBER.fullmatch, fields[1:3])):
        return fields
    if "\t" not in line and (separator := re.match(r"[^\s,;]+\s*([,;])", line)):
        return split_at(line, separator[1])
    if is_gff(words := line.split(None, 8)) and words[2] not in STRANDS and words[3] not in STRANDS:
        return words
    if "\t" not in line:
        return split_at(line, " ")
    # After BED's coordinates, a tab ends a name that may hold spaces.
    words = line.split(None, 3)
    return [*words[:3], *(cell for rest in words[3:] for cell in split_at(rest, "\t"))]


def split_at(line: str, separator: str, max_splits: int = -1) -> list[str]:
    """Splits at a separator outside quotes. After `max_splits` splits, the rest may stay in one cell."""
    is_quoted = line.startswith('"') or f'{separator}"' in line
    if separator == " ":
        return [a or b for a, b in _WORD.findall(line)] if is_quoted else line.split(None, max_splits)
    # R's write.table puts a backslash before a quote in the text.
    for escape in (None, "\\") if is_quoted else ():
        with suppress(csv.Error):
            reader = csv.reader([line.rstrip("\n ")], delimiter=separator, escapechar=escape, strict=True)
            return list(map(str.strip, next(reader)))
    return list(map(str.strip, line.split(separator, max_splits)))


def looks_like_number(text: str) -> bool:
    return bool(_NUMBER_LIKE.fullmatch(text))


def is_gff(fields: list[str]) -> bool:
    if len(fields) < 5 or (looks_like_number(fields[1]) and looks_like_number(fields[2])):
        return False
    return (len(fields) >= 7 and fields[6] in STRANDS) or (
        looks_like_number(fields[3]) and not looks_like_number(fields[2]) and fields[2] not in ("+", "-")
    )


def position(text: str, name: str) -> int:
    if text.isdigit() and text.isascii() and len(text) <= 12:
        return int(text)
    scientific, hint = _SCIENTIFIC.fullmatch(text), ""
    if _WHOLE_NUMBER.fullmatch(text) or (scientific and len(scientific[1]) >= int(scientific[2])):
        value = Decimal(text.replace(",", ""))
        if value < MAX_POSITION and value == int(value):
            return int(value)
    elif re.fullmatch(rf"(?i)[\d.,]+ ?({UNIT})", text):
        raise not_in_bases(text)
    elif scientific:
        hint = " A spreadsheet has rounded it: format the column as plain numbers, and save it again."
    raise InputError(f"the {name} is {text[:40]!r}, not a whole number from 0 to {MAX_POSITION:,}.{hint}")


def interval(start_text: str, end_text: str, first_position: int, source: str) -> tuple[int, int]:
    """A 0-based, half-open interval. `source` names the format that counts from `first_position`."""
    start, end = position(start_text, "start") - first_position, position(end_text, "end")
    if start < 0:
        raise InputError(f"the start is 0, but {source} counts from 1.")
    if end < start:
        raise InputError(
            f"the feature ends at {end}, before its start at {start + first_position}. "
            "Swap them, whatever the strand."
        )
    return start, end


def not_in_bases(text: str) -> InputError:
    """The error for positions in another unit, which `text` names."""
    return InputError(
        f"{text[:60]!r} gives positions in another unit than bases. Convert them to whole bases, and remove "
        "the unit."
    )


def checked_name(name: str) -> str:
    """The name, checked for length, without tabs or line ends, which quotes and GFF3's escapes can hide."""
    if len(name) > MAX_NAME_LENGTH:
        raise InputError(
            f"the name {name[:40] + '...'!r} has {len(name):,} characters; the limit is {MAX_NAME_LENGTH:,}."
        )
    return " ".join(name.split())
