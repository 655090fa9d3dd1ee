"""Tells when an input that is read more than once has changed in between."""

import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from sphscan.errors import InputError
from sphscan.formats.checksums import checksum
from sphscan.formats.streams import is_pipe

Versions = Mapping[Path, str]

# An edit can keep a file's size and time. Beyond this size, reading it once more to find out costs too much.
_LARGEST_CHECKSUMMED = 1 << 24


def file_versions(paths: Iterable[Path]) -> dict[Path, str]:
    return {path: _version(path) for path in paths}


def _version(path: Path) -> str:
    """What comes down a pipe is new each time."""
    if is_pipe(path):
        return f"pipe {uuid.uuid4().hex}"
    status = path.stat()
    content = checksum([path]) if status.st_size <= _LARGEST_CHECKSUMMED else ""
    return f"{status.st_size} {status.st_mtime_ns} {content}"


@contextmanager
def unchanged(versions: Versions) -> Iterator[None]:
    """Raises after the block if a file no longer has its version, and so explains any other failure of it."""
    try:
        yield
    except Exception:
        check_versions(versions)
        raise
    check_versions(versions)


def check_versions(versions: Versions) -> None:
    for path, version in versions.items():
        if not version.startswith("pipe") and _version(path) != version:
            raise InputError(
                f"this file {'changed' if path.exists() else 'was removed'} during the run, which reads it "
                "more than once. Give the same command again when it is ready.",
                path,
            )
