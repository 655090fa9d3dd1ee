"""A file's bytes as text, for names and for messages."""

import hashlib
import re

NUMBER = re.compile(r"[-+]?(\d++\.?\d*+|\.\d++)([eE][-+]?\d+)?", re.ASCII)
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029]")


def decode(name: bytes) -> str:
    """Any bytes as text that can be printed and stored."""
    return name.decode(errors="backslashreplace")


def escape_controls(text: str) -> str:
    """With Python's escapes for control characters, which would end a line or a cell, or drive a terminal."""
    return text if text.isprintable() else _CONTROL.sub(lambda found: ascii(found[0])[1:-1], text)


def one_word(name: str) -> str:
    """As in Newick, a blank in a name is the same as an underscore."""
    return "_".join(name.split())


def browser_text(text: str) -> str:
    """Genome browsers want ASCII on one line, and show a track's texts as HTML."""
    return re.sub(r"[^\w .,:;+=@/()%|-]", "_", text, flags=re.ASCII)


def quoted(text: bytes, limit: int = 60) -> str:
    """The start of a line or a field, for a message."""
    line = text[: limit + 1].partition(b"\n")[0].rstrip()
    return repr(line[:limit].decode(errors="replace") + "..." * (len(line) > limit))


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]
