"""Cells of text tables, written so that spreadsheets and data frames take them for what they are."""

import re

from sphscan.formats.io.printable import NUMBER, escape_controls

# With apostrophes before it too, so that `unguarded` is exact. Some spreadsheets take the full-width signs.
_FORMULA = re.compile("'*[-+=@\uff0d\uff0b\uff1d\uff20].", re.DOTALL)


def number_cell(value: float, digits: int) -> str:
    """Empty for NaN. Never like an integer: readers guess a column's type from its first rows."""
    text = f"{value:.{digits}g}" if value == value else ""
    return f"{text}.0" if text.lstrip("-").isdigit() else text


def guarded(text: str) -> str:
    """Without control characters, and with an apostrophe in front if a spreadsheet would run it."""
    text = escape_controls(text)
    return f"'{text}" if _FORMULA.match(text) and not NUMBER.fullmatch(text) else text


def unguarded(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and guarded(cell[1:]) == cell else cell
