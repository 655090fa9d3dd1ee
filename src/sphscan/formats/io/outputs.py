"""Checks the output paths that a user gives, before any work is done."""

from collections.abc import Iterable
from pathlib import Path

from sphscan.errors import UsageError
from sphscan.formats.io.urls import Source, resolved

NOT_TO_A_URL = "results are written to disk, not to a URL."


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
        if (
            path == Path("-")
            or path.parent in (Path("/dev"), Path("/dev/fd"))
            or (path.exists() and not path.is_file())
        ):
            raise UsageError("this cannot be written as an ordinary file; give a file's name.", path)
        check_folder(path.parent)
        if path.resolve() in taken:
            raise UsageError("this file is named twice, and would be overwritten.", path)
        taken.add(path.resolve())
