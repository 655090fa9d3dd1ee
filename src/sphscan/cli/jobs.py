"""Runs one job of one stage. `scan` and the workflow both come through here.

Each stage imports what it needs when it runs: a job should not pay for the others' libraries.
"""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO

from sphscan.errors import InputError
from sphscan.formats.file_versions import check_versions, unchanged
from sphscan.pipeline.layout import job_name
from sphscan.pipeline.running.checks import check_annotations
from sphscan.pipeline.running.folder import clear_stages, mark_finished, mark_unfinished
from sphscan.pipeline.running.locks import locked
from sphscan.pipeline.running.receipts import write_receipt
from sphscan.pipeline.running.run import Run


def run_job(run: Run, stage: str, job: int, threads: int) -> None:
    with locked(run.layout.jobs / f"{stage}.{job_name(job)}", wait=True) as progress_file:
        run.receipt(stage, job).unlink(missing_ok=True)
        if stage == "score":
            mark_unfinished(run)
        elif stage in ("tracks", "gather"):
            mark_finished(run)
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


def _work(run: Run, stage: str, job: int, threads: int, progress: Callable[[int], None]) -> dict[str, Any]:
    """Calls the stage, and returns what its receipt should hold."""
    settings, layout = run.settings, run.layout
    match stage:
        case "example":
            from sphscan.cli.example import simulate_example

            simulate_example(layout)
        case "ingest":
            from sphscan.pipeline.reading.ingest import ingest_part

            ingest_part(settings, layout, run.species, job, run.parts[job], threads, progress)
        case "plan":
            return {"chunk_sizes": _plan(run, threads)}
        case "fit":
            from sphscan.pipeline.neutral.fit import fit_model

            fit_model(settings, layout, layout.fitted_model, threads)
        case "model":
            from sphscan.pipeline.neutral.models import prepare_models

            prepare_models(settings.model or layout.fitted_model, settings, layout)
        case "null":
            from sphscan.pipeline.scoring.null import estimate_null

            estimate_null(settings, layout, threads)
        case "score":
            from sphscan.pipeline.scoring.score import score_chunk

            score_chunk(settings, layout, job, threads, progress)
        case "tracks":
            from sphscan.pipeline.results.tracks import write_tracks

            write_tracks(settings, layout, threads)
        case "gather":
            from sphscan.pipeline.results.gather import gather

            gather(settings, layout, threads)
        case "report":
            from sphscan.report.page import write_report

            write_report(settings, layout)
    return {}


def _plan(run: Run, threads: int) -> list[int]:
    from sphscan.pipeline.reading.plan import plan_chunks
    from sphscan.pipeline.reading.store import ChunkStore

    plan_chunks(run.settings, run.layout, len(run.parts), run.settings.group_patterns, threads)
    check_annotations(run, is_planned=True)
    clear_stages(run)  # The input is sound, so an earlier run's results can go.
    return [int(chunk.n_bases) for chunk in ChunkStore(run.layout).chunks]
