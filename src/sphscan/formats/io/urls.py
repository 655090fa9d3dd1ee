"""URLs as inputs in place of paths, with their passwords and tokens hidden."""

import os
import re
from itertools import count
from pathlib import Path, PurePosixPath
from typing import Any, Self
from urllib.parse import unquote, urlsplit

from sphscan.errors import HIDDEN, UsageError
from sphscan.formats.io.printable import digest

_SCHEME = re.compile(r"\s*([A-Za-z][A-Za-z0-9+.-]+)://")
_HAS_HIDDEN = re.compile(r"://\*{3}\d*@|\?\*{3}\d*$")
# The full address of each URL with a secret, by the environment variable that passes it to jobs.
_secrets: dict[str, str] = {}
# Tells whether a file was opened before or after a `Url` was created.
clock = count()


class Url(str):
    """A URL whose text hides the user, password and query, so it is safe to print or store.

    The text stands for the full `address` in this process, and in those started after `share_secrets`.
    """

    remote_file: Any = None  # Kept here by `RemoteFile.of`, so that it lives as long as this object.

    def __new__(cls, text: str) -> Self:
        address = text.strip().partition("#")[0].removesuffix("?")
        _check(address)
        place, _, query = address.partition("?")
        shown = re.sub(r"(?<=://)[^/]*@", f"{HIDDEN}@", place, count=1) + f"?{HIDDEN}" * bool(query)
        if shown == address or _HAS_HIDDEN.search(address):
            return super().__new__(cls, address)
        # Addresses that differ only in their secrets are numbered.
        names = (shown.replace(HIDDEN, f"{HIDDEN}{number}") if number > 1 else shown for number in count(1))
        return super().__new__(
            cls, next(name for name in names if _secrets.setdefault(_variable(name), address) == address)
        )

    def __init__(self, text: str) -> None:
        self.created_at = next(clock)

    def __reduce__(self) -> tuple[type[Self], tuple[str]]:
        """Copies only the text: the open file has locks, which cannot be copied."""
        return type(self), (str(self),)

    @property
    def address(self) -> str:
        variable = _variable(self)
        if found := _secrets.get(variable) or os.environ.get(variable):
            return found
        if _HAS_HIDDEN.search(self):
            raise UsageError(
                "this URL's password or token is not stored. Give the run's command again; on a cluster, "
                "jobs must inherit its environment.",
                self,
            )
        return str(self)

    @property
    def name(self) -> str:
        return unquote(PurePosixPath(urlsplit(self).path).name)

    def with_ending(self, ending: str) -> "Url":
        """The URL with `ending` added to its path, and the same password and query."""
        parts = urlsplit(self.address)
        return Url(parts._replace(path=(parts.path or "/") + ending).geturl())


Source = Path | Url


def is_url(text: object) -> bool:
    """Whether this is a URL of any scheme. A `Path` never is."""
    return isinstance(text, str) and bool(_SCHEME.match(text))


def as_source(given: str | os.PathLike[str]) -> Source:
    if isinstance(given, Url):
        return given
    return Url(given) if isinstance(given, str) and is_url(given) else Path(given)


def resolved(source: Source) -> Source:
    return source if isinstance(source, Url) else source.resolve()


def exists(source: Source) -> bool:
    """Whether a file exists. True for any URL, since only a request would tell."""
    return isinstance(source, Url) or source.exists()


def share_secrets() -> None:
    """Passes secrets to child processes in the environment, never in a file or on a command line."""
    os.environ.update(_secrets)


def _variable(shown: str) -> str:
    return f"SPHSCAN_URL_{digest(os.fsencode(shown))}"


def _check(address: str) -> None:
    scheme = address.partition(":")[0].lower()
    if scheme not in ("http", "https"):
        raise UsageError(f"sphscan reads http and https URLs, not {scheme}. Fetch the file first.")
    try:
        parts = urlsplit(address)
        is_whole = parts.hostname and parts.port != 0 and address.isprintable()
    except ValueError:
        is_whole = False
    if not is_whole:
        # The URL is not shown, since it is unknown where its password ends.
        raise UsageError(
            f"one of the {scheme} URLs has no valid host and port. In a password, write /, ? and # as "
            "%2F, %3F and %23."
        )
