"""The version of a file at a URL, which must not depend on the mirror that a redirect leads to."""

import json
from collections.abc import Iterable
from typing import NamedTuple

from sphscan.formats.io.printable import digest

_EVIDENCE = " as seen "


class Mirror(NamedTuple):
    """Where a reply came from, and the file's ETag and time there. As digests, since a path can be secret."""

    host: str
    path: str
    marks: str  # Empty if the server gives neither.

    @classmethod
    def of(cls, host: str, path: str, marks: tuple[str, str]) -> "Mirror":
        return cls(digest(host.encode()), digest(path.encode()), digest(repr(marks).encode()) * any(marks))

    def has_same_file_as(self, known: Iterable["Mirror"]) -> bool | None:
        """None if it is none of them, so that only its bytes can tell. A signed path is new each time."""
        on_host = [each for each in known if each.host == self.host]
        if any(each.marks == self.marks for each in on_host):
            return True
        return False if any(each.path == self.path for each in on_host) else None


class RemoteVersion(NamedTuple):
    """The label stays while the file does. The rest is for a later process to recognise the file by."""

    label: str
    start: str  # Its size and the digest of its first bytes.
    samples: str  # The digest of some more, if a redirect led to it.
    seen_at: int  # By the server's clock.
    mirrors: list[Mirror]

    @classmethod
    def parse(cls, text: str) -> "RemoteVersion | None":
        label, _, evidence = text.partition(_EVIDENCE)
        if not evidence:
            return None
        start, samples, seen_at, mirrors = json.loads(evidence)
        return cls(label, start, samples, seen_at, [Mirror(*each) for each in mirrors])

    def __str__(self) -> str:
        return f"{self.label}{_EVIDENCE}{json.dumps(self[1:])}"


def version_label(version: str) -> str:
    """The part of any file's version that a fingerprint takes."""
    return version.partition(_EVIDENCE)[0]
