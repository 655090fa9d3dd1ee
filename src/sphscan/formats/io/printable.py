"""Turns bytes, names and numbers into text that is safe to print, to store, and to open in a spreadsheet."""

import hashlib
import re

NUMBER = re.compile(r"[-+]?(\d++\.?\d*+|\.\d++)([eE][-+]?\d+)?", re.ASCII)
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029]")

# Leading apostrophes match too, so that `unguarded` is an exact inverse. Some spreadsheets accept the
# full-width signs.
_FORMULA = re.compile("'*[-+=@\uff0d\uff0b\uff1d\uff20].", re.DOTALL)


def decode(name: bytes) -> str:
    """Decodes UTF-8, with backslash escapes for invalid bytes."""
    return name.decode(errors="backslashreplace")


def escape_controls(text: str) -> str:
    """Escapes control characters, which would end a line or a cell, or send commands to a terminal."""
    return text if text.isprintable() else _CONTROL.sub(lambda found: ascii(found[0])[1:-1], text)


def one_word(name: str) -> str:
    """The name with underscores for spaces, which Newick treats as the same."""
    return "_".join(name.split())


def browser_text(text: str) -> str:
    """Replaces unsafe characters: genome browsers want one line of ASCII, and show it as HTML."""
    return re.sub(r"[^\w .,:;+=@/()%|-]", "_", text, flags=re.ASCII)


def quoted(text: bytes, limit: int = 60) -> str:
    """The start of a line or a field, for a message."""
    line = text[: limit + 1].partition(b"\n")[0].rstrip()
    return repr(line[:limit].decode(errors="replace") + "..." * (len(line) > limit))


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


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
