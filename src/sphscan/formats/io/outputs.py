"""Output files: their paths are checked before any work, and they appear whole or not at all."""

import errno
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from sphscan.errors import UsageError
from sphscan.formats.io.urls import Source, resolved

NOT_TO_A_URL = "results are written to disk, not to a URL."

# A full disk, a full quota, or a limit on a file's size.
NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def check_folder(folder: Path) -> None:
    """Refuses a path at which no folder can be made."""
    if {"http:", "https:"}.intersection(folder.parts):
        raise UsageError(NOT_TO_A_URL)
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest.is_dir():
        raise UsageError("this is a file, where the results need a folder.", nearest)


def check_outputs(outputs: Iterable[Path], inputs: Iterable[Source]) -> None:
    """Refuses files that cannot be written atomically, or that would replace an input or each other."""
    taken = set(map(resolved, inputs))
    for path in outputs:
        # Outputs are renamed into place, which would replace a pipe or a device.
        is_stream = path == Path("-") or path.parent in (Path("/dev"), Path("/dev/fd"))
        if is_stream or (path.exists() and not path.is_file()):
            raise UsageError("this cannot be written as an ordinary file; give a file's name.", path)
        check_folder(path.parent)
        if path.resolve() in taken:
            raise UsageError("this file is named twice, and would be overwritten.", path)
        taken.add(path.resolve())


@contextmanager
def writing_to(path: Path) -> Iterator[None]:
    """Adds the path to an out-of-space error, since the system names none for a failed write."""
    try:
        yield
    except OSError as error:
        if error.errno in NO_ROOM:
            error.filename = error.filename or str(path)
        raise


def partial_path(path: Path) -> Path:
    """The temporary path of a file that is being written.

    The name starts with a dot, so Parquet readers skip it. It is fixed, so a rerun overwrites what a killed
    run left.
    """
    return path.with_name(f".{path.name}.partial")


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """A temporary path to write to, renamed to `path` on success."""
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = partial_path(path)
    try:
        with writing_to(path):
            yield temporary
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with atomic_path(path) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="\n")


@contextmanager
def atomic_folder(folder: Path) -> Iterator[Path]:
    """An empty folder to fill, which replaces `folder` on success."""
    temporary = partial_path(folder)
    for stale in (temporary, folder):
        shutil.rmtree(stale, ignore_errors=True)
    temporary.mkdir(parents=True)
    try:
        with writing_to(folder):
            yield temporary
        temporary.replace(folder)
    finally:
        shutil.rmtree(temporary, ignore_errors=True)
