"""The version of a file at a URL, which must not depend on the mirror that a redirect leads to."""

import json
from collections.abc import Iterable
from typing import NamedTuple

from sphscan.formats.io.printable import digest

_EVIDENCE = " as seen "


class Mirror(NamedTuple):
    """The source of a reply, and the file's ETag and time there, as digests: a path can be secret."""

    host: str
    path: str
    validators: str  # Empty if the server gives neither.

    @classmethod
    def of(cls, host: str, path: str, validators: tuple[str, str]) -> "Mirror":
        return cls(
            digest(host.encode()), digest(path.encode()), digest(repr(validators).encode()) * any(validators)
        )

    def has_same_file_as(self, known: Iterable["Mirror"]) -> bool | None:
        """Whether the file matches a known mirror's; None if this one is new. Signed paths always differ."""
        on_host = [each for each in known if each.host == self.host]
        if any(each.validators == self.validators for each in on_host):
            return True
        return False if any(each.path == self.path for each in on_host) else None


class RemoteVersion(NamedTuple):
    """A label that changes only with the file, and evidence by which a later process recognises it."""

    label: str
    start: str  # The file's size and the digest of its first bytes.
    samples: str  # The digest of samples of the file, if a redirect led to it.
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
    """The part of a file's version that goes into a fingerprint."""
    return version.partition(_EVIDENCE)[0]
