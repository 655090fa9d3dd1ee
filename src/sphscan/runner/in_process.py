"""A whole scan in this process."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TextIO

from sphscan.pipeline.annotations import forget_features
from sphscan.runner.checks import check_contents
from sphscan.runner.folder import begin_run, claim_folder, clear_logs, forget_damaged_jobs
from sphscan.runner.jobs import run_job
from sphscan.runner.progress import progress_bar
from sphscan.runner.run import Run
from sphscan.runner.stages import STAGES
from sphscan.runner.work_removal import remove_work
from sphscan.threads import map_in_threads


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


def _run_stages(run: Run, threads: int) -> None:
    """Chunks go one at a time, which keeps memory flat."""

    def finish(stages: Sequence[str], threads: int) -> None:
        for stage in stages:
            jobs = [job for job in run.jobs(stage) if not run.is_done(stage, job)]
            most = run.parts_at_once if STAGES[stage].job_for_each == "part" else 1
            at_once = max(1, min(len(jobs), threads, most))
            list(map_in_threads(partial(run_job, run, stage, threads=threads // at_once), jobs, at_once))

    stages = list(run.fingerprints)
    if "tracks" in stages and threads > 1:
        at = stages.index("tracks")
        finish(stages[:at], threads)
        list(map_in_threads(partial(finish, threads=threads // 2), [stages[at + 1 :], ["tracks"]], 2))
    else:
        finish(stages, threads)
