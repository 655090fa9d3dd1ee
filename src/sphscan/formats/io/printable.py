"""Turns bytes and names from files into text that is safe to print and store."""

import hashlib
import re

NUMBER = re.compile(r"[-+]?(\d++\.?\d*+|\.\d++)([eE][-+]?\d+)?", re.ASCII)
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029]")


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
