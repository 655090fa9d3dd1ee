"""Runs the stages of a scan in this process."""

import sys
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import replace
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import TextIO

from sphscan.pipeline.annotations import forget_features
from sphscan.pipeline.layout import Layout
from sphscan.runner import stages
from sphscan.runner.checks import check_contents
from sphscan.runner.claim import claim_folder
from sphscan.runner.folder import begin_run, clear_logs, forget_damaged_jobs, remove_work
from sphscan.runner.jobs import run_job
from sphscan.runner.progress import progress_bar
from sphscan.runner.run import Run
from sphscan.runner.stage import modules_of, prerequisites
from sphscan.runner.stages import STAGES
from sphscan.threads import map_in_threads

_FEW_BASES = 100_000
# Two threads that enter Numba by different modules can each be handed the other's half-run module.
_ONE_IMPORT_AT_A_TIME = threading.Lock()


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


def run_in_scratch(run: Run, last: str, scratch: Path, threads: int, bar: TextIO | None = None) -> Layout:
    """Runs one stage and those before it, in an empty folder in place of the run's own."""
    wanted = prerequisites(last, run.settings) | {last}
    fingerprints = {name: value for name, value in run.fingerprints.items() if name in wanted}
    run = replace(run, layout=Layout(scratch), fingerprints=fingerprints)
    run_in_process(run, threads, lambda sentence: None, bar)  # Nothing there needs mending.
    return run.layout


def _run_stages(run: Run, threads: int) -> None:
    """Work that is mostly the interpreter's runs beside kernels, since alone it would leave cores idle."""
    pending = [stage for stage in run.fingerprints if not run.is_finished(stage)]
    beside: dict[Future[None], str] = {}
    spare = ThreadPoolExecutor(1)
    try:
        while pending or beside:
            for future in [future for future in beside if future.done()]:
                future.result()
                del beside[future]
            unfinished = [*pending, *beside.values()]
            ready = [stage for stage in pending if prerequisites(stage, run.settings).isdisjoint(unfinished)]
            if not ready:
                wait(beside, return_when=FIRST_COMPLETED)
                continue
            overlaps = threads > 1 and not _has_few_bases(run)
            light = [stage for stage in ready if overlaps and STAGES[stage].runs_beside(run.settings)]
            main = next((stage for stage in ready if stage not in light), ready[0])
            _import_code(main)
            beside |= {spare.submit(_finish, run, stage, 1): stage for stage in light if stage != main}
            pending = [stage for stage in pending if stage not in (main, *light)]
            if threads > 1 and STAGES[main].job_for_each != "run":
                spare.submit(_import_next, pending)
            _finish(run, main, threads)
    finally:
        spare.shutdown(cancel_futures=True)


def _has_few_bases(run: Run) -> bool:
    """The nulls are then most of the work, and should have all threads in place of one."""
    return 0 < sum(run.findings(stages.plan).get("chunk_sizes", [])) < _FEW_BASES


def _import_next(pending: Sequence[str]) -> None:
    """Imports the code of the stages up to the next one of many jobs, beside which the rest can load."""
    for stage in pending:
        _import_code(stage)
        if STAGES[stage].job_for_each != "run":
            return


def _import_code(stage: str) -> None:
    for module in modules_of(stage):
        if module not in sys.modules:
            with _ONE_IMPORT_AT_A_TIME:
                import_module(module)


def _finish(run: Run, stage: str, threads: int) -> None:
    """Does the jobs of a stage that are left. Chunks go one at a time, which keeps memory flat."""
    _import_code(stage)
    jobs = [job for job in run.jobs(stage) if not run.is_done(stage, job)]
    most = run.parts_at_once if STAGES[stage].job_for_each == "part" else 1
    at_once = max(1, min(len(jobs), threads, most))
    list(map_in_threads(partial(run_job, run, stage, threads=threads // at_once), jobs, at_once))
