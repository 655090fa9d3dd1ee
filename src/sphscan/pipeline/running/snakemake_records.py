"""Clears what a killed Snakemake left of this run in the working folder, which other workflows may share.

Snakemake would stop at a dead run's locks and half-done jobs. The receipts say what to redo.
"""

import os
from base64 import urlsafe_b64decode
from contextlib import suppress
from pathlib import Path

from sphscan.pipeline.layout import Layout
from sphscan.pipeline.running.stages import STAGES

_LOCKS, _INCOMPLETE = Path(".snakemake", "locks"), Path(".snakemake", "incomplete")


def records_of_ours(layout: Layout) -> list[Path]:
    """They are a dead run's only once the results folder has been claimed."""
    found = []
    for lock in _LOCKS.glob("*.lock"):
        with suppress(OSError):
            names = [_in_results(name, layout) for name in os.fsdecode(lock.read_bytes()).splitlines()]
            # Another workflow may read our results, but not our work.
            if all(map(_is_ours, names)) and any(map(_is_work, names)):
                found.append(lock)
    for mark in _INCOMPLETE.rglob("*"):
        # A mark is named by its file's path in base 64, which is cut into folders if it is long.
        encoded = "".join(part.removeprefix("@") for part in mark.relative_to(_INCOMPLETE).parts)
        with suppress(ValueError):
            if mark.is_file() and _is_ours(_in_results(os.fsdecode(urlsafe_b64decode(encoded)), layout)):
                found.append(mark)
    return found


def _in_results(name: str, layout: Layout) -> Path:
    return Path(os.path.relpath(name or ".", layout.root))


def _is_work(path: Path) -> bool:
    return path.is_relative_to(Layout(Path()).work)


def _is_ours(path: Path) -> bool:
    patterns = (pattern.format(label="*") for stage in STAGES.values() for pattern in stage.owns)
    return _is_work(path) or any(Path("/", path).match(f"/{pattern}") for pattern in patterns)
