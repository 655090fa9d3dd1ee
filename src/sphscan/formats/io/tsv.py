"""Formats the cells of text tables so that spreadsheets and data frames read them correctly."""

import re

from sphscan.formats.io.printable import NUMBER, escape_controls

# Leading apostrophes match too, so that `unguarded` is an exact inverse. Some spreadsheets accept the
# full-width signs.
_FORMULA = re.compile("'*[-+=@\uff0d\uff0b\uff1d\uff20].", re.DOTALL)


def number_cell(value: float, digits: int) -> str:
    """A float as text, or "" for NaN. Never like an integer: readers guess types from the first rows."""
    text = f"{value:.{digits}g}" if value == value else ""
    return f"{text}.0" if text.lstrip("-").isdigit() else text


def guarded(text: str) -> str:
    """The text with control characters escaped, and a leading apostrophe if it looks like a formula."""
    text = escape_controls(text)
    return f"'{text}" if _FORMULA.match(text) and not NUMBER.fullmatch(text) else text


def unguarded(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and guarded(cell[1:]) == cell else cell
