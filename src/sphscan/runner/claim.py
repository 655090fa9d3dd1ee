"""Takes the results folder for one run at a time, and only if nobody else's files are in the way."""

import fcntl
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from sphscan.errors import InputError, UsageError
from sphscan.pipeline.layout import HUB_MARK, Layout
from sphscan.runner import stages
from sphscan.runner.folder import advice_on_full_disk, earlier_results_note, owned_paths
from sphscan.runner.run import Run
from sphscan.runner.stages import STAGES

# Each folder with the thread that holds it.
_claimed: set[tuple[Path, int]] = set()


@contextmanager
def locked(path: Path, wait: bool) -> Iterator[BinaryIO]:
    """Yields the open file, under a lock that the system frees however a process ends.

    Without `wait`, it raises BlockingIOError if another process holds the lock.
    """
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


@contextmanager
def claim_folder(run: Run, tell: Callable[[str], None]) -> Iterator[None]:
    """Keeps other runs out. Within one thread, claims may nest."""
    layout = run.layout
    root = layout.root.resolve()
    claim = root, threading.get_ident()
    if claim in _claimed:
        yield
        return
    _refuse_foreign_files(run)
    with advice_on_full_disk(run), ExitStack() as stack:
        try:
            stack.enter_context(locked(layout.lock, wait=False))
        except BlockingIOError:
            raise InputError(
                "another run is at work here; let it end, or use another folder.", root
            ) from None
        _await_orphans(layout, tell)
        _claimed.add(claim)
        stack.callback(_claimed.remove, claim)
        try:
            yield
        except InputError as error:
            if note := earlier_results_note(run):
                raise type(error)(f"{error.cause} {note}", error.path, error.line) from error
            raise


def _refuse_foreign_files(run: Run) -> None:
    layout = run.layout
    if layout.root.exists() and not layout.root.is_dir():
        raise UsageError("this is a file, but the results need a folder.", layout.root)
    in_the_way = [layout.hub] if _has_foreign_hub(layout) else []
    if not layout.lock.exists() and not layout.run.exists():
        in_the_way += [path for top in ("work", "sites", "windows") for path in layout.root.glob(f"{top}/*")]
        in_the_way += [path for name in STAGES for path in owned_paths(name, run)]
    if in_the_way:
        raise UsageError(
            f"'{min(in_the_way).relative_to(layout.root)}' is not sphscan's, and is in the results' way; "
            "move it, or choose another folder.",
            layout.root.absolute(),
        )


def _has_foreign_hub(layout: Layout) -> bool:
    """Users of 0.1.0, which wrote no hub, may have put their own beside its tracks."""
    if not layout.hub.is_file() or layout.receipts(stages.hub).exists():
        return False
    return HUB_MARK.encode() not in layout.hub.read_bytes()


def _await_orphans(layout: Layout, tell: Callable[[str], None]) -> None:
    """Jobs outlive a run that was killed alone, and would write into this one's results."""
    for path in layout.jobs.glob("*"):
        if is_locked(path):
            tell(f"Waiting for job {path.name} of an earlier run to end.")
            with locked(path, wait=True):
                pass
