"""Runs one job of one stage. Every way to start a scan comes through here."""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import BinaryIO

from sphscan.errors import InputError
from sphscan.formats.io.file_versions import check_versions, unchanged
from sphscan.pipeline.layout import job_name
from sphscan.runner import stages
from sphscan.runner.checks import check_annotations
from sphscan.runner.claim import locked
from sphscan.runner.folder import advice_on_full_disk, clear_stages, mark_finished, mark_unfinished
from sphscan.runner.receipts import write_receipt
from sphscan.runner.run import Run
from sphscan.runner.stage import Findings, Job
from sphscan.runner.stages import ENTRY_POINTS, STAGES


def run_job(run: Run, stage: str, job: int, threads: int) -> None:
    lock = run.layout.jobs / f"{stage}.{job_name(job)}"
    with advice_on_full_disk(run), locked(lock, wait=True) as progress_file:
        run.receipt(stage, job).unlink(missing_ok=True)
        mark_unfinished(run.tables([stage]))
        mark_finished(run.tables(STAGES[stage].after))
        inputs = run.inputs(stage, job)
        check_versions(inputs)
        with _withdrawn_on_failure(run, stage, job), unchanged(inputs):
            findings = _work(run, stage, job, threads, _counter(progress_file))
        write_receipt(run, stage, job, findings, threads)


@contextmanager
def _withdrawn_on_failure(run: Run, stage: str, job: int) -> Iterator[None]:
    """A job can have written all its results by the time that its input proves to have changed."""
    try:
        yield
    except InputError:
        for path in reversed(run.outputs(stage, job)):
            if path.is_file():
                path.unlink()
        raise


def _counter(file: BinaryIO) -> Callable[[int], None]:
    """Keeps a job's progress in its file, where the bar finds it from any process or machine."""
    done, turn = 0, threading.Lock()

    def advance(amount: int) -> None:
        nonlocal done
        with turn:
            done += amount
            os.pwrite(file.fileno(), b"%20d" % done, 0)

    return advance


def _work(run: Run, stage: str, job: int, threads: int, progress: Callable[[int], None]) -> Findings:
    given = Job(run.settings, run.layout, run.species, run.is_scan, run.parts, job, threads, progress)
    findings = ENTRY_POINTS[stage](given)
    if stage == stages.plan:
        check_annotations(run, is_planned=True)
        clear_stages(run)  # The input is sound, so an earlier run's results can go.
    return findings or {}
