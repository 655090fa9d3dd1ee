"""File locks, which the system frees however a process ends."""

import fcntl
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO


@contextmanager
def locked(path: Path, wait: bool) -> Iterator[BinaryIO]:
    """The open file. Without `wait`, raises BlockingIOError if another process has it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    path.touch()
    with path.open("r+b", buffering=0) as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        except BlockingIOError:
            raise
        except OSError:
            pass  # Some cluster file systems have no locks; that must not stop a run.
        yield file


def is_locked(path: Path) -> bool:
    with suppress(BlockingIOError), locked(path, wait=False):
        return False
    return True
