"""The errors that users can cause, and help in wording them."""

import difflib
import os
import re
import signal
import string
from collections.abc import Iterable, Sequence
from functools import lru_cache
from os import PathLike

NAMES_SHOWN = 8
# Shorter names get no allowance for a typo: one letter tells cat from rat.
_MIN_LENGTH_FOR_TYPO = 5
HIDDEN = "***"
# `Path` collapses the two slashes of a URL into one.
_LOGIN = re.compile(r"(\w\w:/++)(?!\*{3})[^/?#\s]+@")
_QUERY = re.compile(r"(\w\w:/[^?\s]*\?)(?!\*{3})[^\s'\"]+")


class InputError(ValueError):
    """Data that cannot be used. The message starts with the file and line, where they are known.

    Args:
        cause: What is wrong, and what to do.
        path: The file.
        line: The line in it, from 1.

    Example:
        >>> print(sphscan.InputError("the row is cut short.", "a.maf", 12))
        a.maf:12: the row is cut short.
    """

    def __init__(self, cause: str, path: str | PathLike[str] | None = None, line: int | None = None) -> None:
        self.cause, self.path, self.line = cause, path, line
        place = ":".join(without_secrets(str(part)) for part in (path, line) if part is not None)
        super().__init__(f"{place}: " * bool(place) + without_secrets(cause))


class UsageError(InputError):
    """Options or config keys that are wrong, or that conflict."""


class ServerError(InputError):
    """A file at a URL could not be fetched, which says nothing about its content."""

    def __init__(self, cause: str, path: str | None = None, line: None = None, status: int = 0) -> None:
        super().__init__(cause, path)
        self.status = status


class Stopped(KeyboardInterrupt):
    """A signal has ended the command."""

    def __init__(self, number: int) -> None:
        self.signal = signal.Signals(number)


def describe_os_error(error: OSError) -> str:
    """A message with the path if there is one, the system's description, and any notes added to the error."""
    place = f"{error.filename}: " if error.filename else ""
    cause = f"{os.strerror(error.errno) if error.errno else error}."
    return " ".join([place + cause, *getattr(error, "__notes__", ())])


def without_secrets(text: str) -> str:
    """Hides the user, password and query of each URL that a message quotes."""
    return _QUERY.sub(rf"\1{HIDDEN}", _LOGIN.sub(rf"\1{HIDDEN}@", text))


def near_misses(name: str, species: Iterable[str]) -> list[str]:
    """Up to three names that may mean the same species, best first.

    Unrelated species' names are often much alike, and a wrong `rename` goes unnoticed. So they may differ
    only by a typo, by an assembly's version, or by extra words.
    """
    return _closest(name, (other for other in species if _may_be_one_species(name, other)), cutoff=0)


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """A sentence with a leading space to append to a message, or nothing if no name is close."""
    return suggestion(_closest(name, known, cutoff=0.6))


def suggestion(matches: Sequence[str]) -> str:
    return f" Did you mean {' or '.join(map(repr, matches))}?" if matches else ""


def _closest(name: str, known: Iterable[str], cutoff: float) -> list[str]:
    by_folded = {candidate.casefold(): candidate for candidate in known}
    return [by_folded[match] for match in difflib.get_close_matches(name.casefold(), by_folded, 3, cutoff)]


def _may_be_one_species(one: str, other: str) -> bool:
    fewer, more = sorted((_words(one), _words(other)), key=len)
    short, long = sorted(("".join(fewer), "".join(more)), key=len)
    stem = short.rstrip(string.digits)
    if (fewer and fewer == more[: len(fewer)]) or (len(stem) > 1 and stem == long.rstrip(string.digits)):
        return True
    if len(long) < _MIN_LENGTH_FOR_TYPO or len(long) > len(short) + 1:
        return False
    at = next((at for at, letter in enumerate(short) if letter != long[at]), len(short))
    swapped = long[:at] + long[at : at + 2][::-1] + long[at + 2 :]
    return short in (swapped, long[:at] + long[at + 1 :], long[:at] + short[at : at + 1] + long[at + 1 :])


@lru_cache(1 << 16)
def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", name.casefold())


def some_of(names: Sequence[str], limit: int = NAMES_SHOWN) -> str:
    """The first few names in quotes, and how many more there are."""
    more = f" and {len(names) - limit:,} more" if len(names) > limit else ""
    return ", ".join(map(repr, names[:limit])) + more or "none"
