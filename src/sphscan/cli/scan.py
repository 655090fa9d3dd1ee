"""Scans an alignment for conserved and accelerated DNA, in one process.

A SPEC is [label=]name,name,... A name is a tip, a labelled node, or tipA-tipB for a common ancestor;
`sphscan tree MODEL` lists them. If a scan is stopped, the same command finishes it. After a change, it
redoes only what depends on that.
"""

import argparse
import sys
from collections.abc import Sequence
from functools import partial

from sphscan.cli.arguments import add_alignments
from sphscan.cli.flags import flag_details, parse_flag
from sphscan.cli.jobs import run_job
from sphscan.cli.progress import progress_bar
from sphscan.pipeline.configuration.options import OPTIONS, make_config
from sphscan.pipeline.running.checks import check_contents, check_run
from sphscan.pipeline.running.folder import begin_run, claim_folder, forget_damaged_jobs
from sphscan.pipeline.running.run import Run
from sphscan.threads import available_threads, map_in_threads


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s MODEL ALIGNMENT... --out DIR [options]"
    parser.add_argument("model", metavar="MODEL", help=OPTIONS["model"].meaning)
    add_alignments(parser)
    for option in sorted(OPTIONS.values(), key=lambda option: option.name != "out"):
        if option.flag:
            parser.add_argument(f"--{option.flag}", dest=option.name, **flag_details(option))


def run(args: argparse.Namespace) -> None:
    given = {name: typed for name, typed in vars(args).items() if name in OPTIONS and typed is not None}
    config = make_config({name: parse_flag(OPTIONS[name], typed) for name, typed in given.items()})
    checked, branch_lines = check_run(config, allow_streams=True)
    threads = config.threads or available_threads()
    if note := forget_damaged_jobs(checked, threads):
        print(note, file=sys.stderr)
    check_contents(checked)
    for line in branch_lines:
        print(line, file=sys.stderr)
    with claim_folder(checked):
        begin_run(checked)
        with progress_bar(checked, sys.stderr):
            _run_stages(checked, threads)

    from sphscan.pipeline.results.in_words import closing_lines

    print(*closing_lines(checked.layout), sep="\n")


def _run_stages(run: Run, threads: int) -> None:
    """Runs every job that is not done. Chunks go one at a time, which keeps memory flat."""

    def finish(stages: Sequence[str], threads: int) -> None:
        for stage in stages:
            jobs = [job for job in run.jobs(stage) if not run.is_done(stage, job)]
            at_once = max(1, min(len(jobs), threads, run.parts_at_once)) if stage == "ingest" else 1
            list(map_in_threads(partial(run_job, run, stage, threads=threads // at_once), jobs, at_once))

    stages = list(run.fingerprints)
    if run.settings.tables_only or threads == 1:
        finish(stages, threads)
    else:
        finish(stages[: stages.index("tracks")], threads)
        list(map_in_threads(partial(finish, threads=threads // 2), [["gather", "report"], ["tracks"]], 2))
