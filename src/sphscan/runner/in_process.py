"""A whole scan in this process."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import TextIO

from sphscan.pipeline.annotations import forget_features
from sphscan.pipeline.layout import Layout
from sphscan.runner.checks import check_contents
from sphscan.runner.claim import claim_folder
from sphscan.runner.folder import begin_run, clear_logs, forget_damaged_jobs, remove_work
from sphscan.runner.jobs import run_job
from sphscan.runner.progress import progress_bar
from sphscan.runner.run import Run
from sphscan.runner.stages import STAGES
from sphscan.threads import alongside, map_in_threads

_IMPORTED_DURING = {
    "ingest": {"plan": "pipeline.plan.stage", "score": "pipeline.score.stage"},
    "score": {
        "lineages": "pipeline.lineages.correction",
        "gather": "pipeline.summary.gather",
        "report": "report.page",
    },
}


def run_in_process(
    run: Run, threads: int, tell: Callable[[str], None], bar: TextIO | None, removes_work: bool = False
) -> None:
    """Does every job that is not done. `tell` gets a sentence for whatever is amiss but can be mended."""
    # A new folder is made only for input that has passed the checks.
    if run.layout.lock.exists():
        with claim_folder(run, tell):
            forget_damaged_jobs(run, threads, tell)
    try:
        check_contents(run)
        with claim_folder(run, tell):
            begin_run(run)
            clear_logs(run.layout)
            with progress_bar(run, bar):
                _run_stages(run, threads)
            if removes_work:
                remove_work(run, tell)
    finally:
        forget_features()


def run_in_scratch(
    run: Run, stages: Sequence[str], scratch: Path, threads: int, bar: TextIO | None = None
) -> Layout:
    """Only the first few stages, in an empty folder in place of the run's own."""
    fingerprints = {name: run.fingerprints[name] for name in stages}
    run = replace(run, layout=Layout(scratch), fingerprints=fingerprints)
    run_in_process(run, threads, lambda sentence: None, bar)  # Nothing there needs mending.
    return run.layout


def _run_stages(run: Run, threads: int) -> None:
    """Work that is mostly the interpreter's runs beside kernels, since alone it would leave cores idle."""
    hosts = {stage: STAGES[stage].beside(run.settings) for stage in run.fingerprints}
    beside = {host: stage for stage, host in hosts.items() if host and threads > 1}

    def do_chores(running: str) -> None:
        if running in beside:
            _finish(run, beside[running], 1)
        for stage, module in _IMPORTED_DURING.get(running, {}).items():
            if threads > 1 and stage in run.fingerprints:
                import_module(f"sphscan.{module}")

    for stage in (stage for stage in run.fingerprints if stage not in beside.values()):
        with alongside(partial(do_chores, stage), threads) as await_chores:
            # The report draws for as long as the tracks take, so it keeps a core.
            _finish(run, stage, threads - (beside.get(stage) == "report"))
            await_chores()


def _finish(run: Run, stage: str, threads: int) -> None:
    """Chunks go one at a time, which keeps memory flat."""
    jobs = [job for job in run.jobs(stage) if not run.is_done(stage, job)]
    most = run.parts_at_once if STAGES[stage].job_for_each == "part" else 1
    at_once = max(1, min(len(jobs), threads, most))
    list(map_in_threads(partial(run_job, run, stage, threads=threads // at_once), jobs, at_once))
