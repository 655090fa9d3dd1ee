"""The progress bar. It watches the results folder, so it works wherever the jobs run."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TextIO

from sphscan.runner.run import Run
from sphscan.runner.stages import STAGES

_SECONDS_BETWEEN_LOOKS = 0.2


@contextmanager
def progress_bar(run: Run, terminal: TextIO | None) -> Iterator[None]:
    if not terminal:
        yield
        return
    stop = threading.Event()
    first = _stage_to_show(run, list(run.fingerprints))  # A short stage may end before the watcher looks.
    watcher = threading.Thread(target=_watch, args=(run, first, terminal, stop), daemon=True)
    watcher.start()
    try:
        yield
    finally:
        stop.set()
        watcher.join()


def _watch(run: Run, stage: str | None, terminal: TextIO, stop: threading.Event) -> None:
    from tqdm import tqdm

    pending = list(run.fingerprints)
    while stage:
        number, total = list(run.fingerprints).index(stage) + 1, _total(run, stage)
        with tqdm(
            desc=f"[{number}/{len(run.fingerprints)}] {STAGES[stage].purpose}",
            total=total,
            unit="B" if STAGES[stage].job_for_each == "part" else " bases",
            unit_scale=True,
            bar_format=None if total else "{desc} [{elapsed}]",
            file=terminal,
            leave=False,
            miniters=0,
            dynamic_ncols=True,
        ) as bar:
            while stage == _stage_to_show(run, pending):
                if stop.wait(_SECONDS_BETWEEN_LOOKS):
                    return
                bar.update(max(0, min(_amount_done(run, stage), total or 0) - bar.n))
        stage = _stage_to_show(run, pending)


def _stage_to_show(run: Run, pending: list[str]) -> str | None:
    """Drops the finished stages from `pending`. Of those at work, one that counts its progress is shown."""
    pending[:] = [stage for stage in pending if not run.is_finished(stage)]
    begun = {path.stem for path in run.layout.jobs.glob("*")}
    counting = (stage for stage in pending if stage in begun and STAGES[stage].job_for_each != "run")
    return next(counting, pending[0] if pending else None)


def _total(run: Run, stage: str) -> int | None:
    """The work that is left, for the stages that count theirs."""
    return sum(size for job, size in enumerate(run.job_sizes(stage)) if not run.is_done(stage, job)) or None


def _amount_done(run: Run, stage: str) -> int:
    done = 0
    for path in run.layout.jobs.glob(f"{stage}.*"):
        with suppress(OSError, ValueError):
            done += int(path.read_bytes())
    return done
