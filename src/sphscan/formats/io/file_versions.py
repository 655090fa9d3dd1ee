"""Detects that a file has changed, by its status or its checksum."""

import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

from isal.isal_zlib import crc32

from sphscan.errors import InputError
from sphscan.formats.io.printable import digest
from sphscan.formats.io.stored_bytes import is_pipe, open_url
from sphscan.formats.io.urls import Source, Url, exists
from sphscan.threads import map_in_threads

_BYTES_PER_TASK = 1 << 26
_BYTES_PER_READ = 1 << 18

Versions = Mapping[Source, str]
ALWAYS_NEW = "pipe"

# An edit can keep a file's size and time. Above this total size, checksums cost too much.
_MAX_CHECKSUMMED_BYTES = 1 << 26


def checksum(paths: Iterable[Path], threads: int = 1) -> str:
    """One checksum of the files' sizes and contents, in order."""
    sizes = {path: path.stat().st_size for path in paths}
    tasks = [(path, start) for path, size in sizes.items() for start in range(0, size, _BYTES_PER_TASK)]
    found = [*sizes.values(), *map_in_threads(_range_crc, tasks, min(threads, len(tasks)))]
    return digest(repr(found).encode())


def _range_crc(task: tuple[Path, int]) -> int:
    path, start = task
    crc, end = 0, start + _BYTES_PER_TASK
    with path.open("rb", 0) as file:
        file.seek(start)
        while data := file.read(min(_BYTES_PER_READ, end - file.tell())):
            crc = crc32(data, crc)
    return crc


def file_versions(paths: Sequence[Source], earlier: Mapping[str, str] | None = None) -> dict[Source, str]:
    """Each file's size and modification time, with a checksum if the files' total size is small.

    A URL keeps its `earlier` version if the file is the same, though another mirror may send it now.
    """
    files = (path for path in paths if isinstance(path, Path) and not is_pipe(path))
    are_small = sum(path.stat().st_size for path in files) <= _MAX_CHECKSUMMED_BYTES
    return {path: _version(path, are_small, (earlier or {}).get(str(path), "")) for path in paths}


def _version(path: Source, with_checksum: bool, earlier: str = "") -> str:
    """A file's version. It is always new for a pipe, or if a server gives neither time nor ETag."""
    if isinstance(path, Url) and (file := open_url(path, refresh=True)).version:
        return file.recognise(earlier) or file.version
    if isinstance(path, Url) or is_pipe(path):
        return f"{ALWAYS_NEW} {uuid.uuid4().hex}"
    status = path.stat()
    return f"{status.st_size} {status.st_mtime_ns}" + (
        f" checksum {checksum([path])}" if with_checksum else ""
    )


@contextmanager
def unchanged(versions: Versions) -> Iterator[None]:
    """Raises on exit if a file has changed. That error replaces any other, as its likely cause."""
    try:
        yield
    except Exception:
        check_versions(versions)
        raise
    check_versions(versions)


def _has_version(path: Source, version: str) -> bool:
    if isinstance(path, Url):
        return open_url(path, refresh=True).recognise(version) is not None
    return _version(path, "checksum" in version) == version


def check_versions(versions: Versions) -> None:
    for path, version in versions.items():
        if not version.startswith(ALWAYS_NEW) and not _has_version(path, version):
            raise InputError(
                f"this file {'changed' if exists(path) else 'was removed'} during the run, which reads it "
                "more than once. Give the same command again when it is ready.",
                path,
            )
