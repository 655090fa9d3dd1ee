"""Runs one job of a stage, in a folder where `sphscan run` or `sphscan scan` has begun.

The workflow's rules call this. By hand, with --debug, it repeats a job that failed.

examples:
  sphscan stage score results --job 3 --debug
"""

import argparse
from pathlib import Path

from sphscan.cli.messages import tell
from sphscan.errors import UsageError
from sphscan.formats.io.http.data_flow import share_data_flow
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.summary.in_words import remark_lines
from sphscan.pipeline.versioned import read_versioned_json
from sphscan.runner.checks import check_run
from sphscan.runner.jobs import run_job
from sphscan.runner.run import load_run
from sphscan.runner.stages import STAGES
from sphscan.runner.workflow.begin import BEGIN, begin, load_request

_PURPOSES = {BEGIN: "check the inputs of a workflow"} | {
    name: stage.purpose for name, stage in STAGES.items()
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument_group(
        "stages", "\n".join(f"{name:<17}{purpose}" for name, purpose in _PURPOSES.items())
    )
    parser.add_argument("stage", metavar="NAME", choices=_PURPOSES, help="one of the stages below")
    parser.add_argument("folder", metavar="DIR", type=Path, help="the run's folder of results")
    parser.add_argument("--job", metavar="N", type=int, default=0, help="the part or chunk (default: 0)")
    parser.add_argument("--threads", metavar="N", type=int, default=1, help="threads to use (default: 1)")
    parser.add_argument(
        "--verbose", action="store_true", help="name the tested branches, and give the warnings"
    )


def run(args: argparse.Namespace) -> None:
    layout = Layout(args.folder.resolve())
    if not (layout.request if args.stage == BEGIN else layout.run).exists():
        raise UsageError("no run has begun in this folder.", args.folder)
    if args.stage == BEGIN:
        _begin(layout, args.verbose)
    else:
        _run_job(layout, args)


def _begin(layout: Layout, verbose: bool) -> None:
    request = load_request(layout)
    checked, branch_lines = check_run(request.config)
    begin(checked, request, tell)
    for line in branch_lines if verbose else ():
        tell(line)


def _run_job(layout: Layout, args: argparse.Namespace) -> None:
    begun = load_run(layout)
    if args.stage not in begun.fingerprints:
        raise UsageError(f"this run has no {args.stage} stage.", args.folder)
    if args.job not in begun.jobs(args.stage):
        raise UsageError(f"{args.stage} has jobs 0 to {len(begun.jobs(args.stage)) - 1}, not {args.job}.")
    share_data_flow(layout.jobs)
    run_job(begun, args.stage, args.job, max(1, args.threads))
    if args.verbose and layout.summary in begun.outputs(args.stage, args.job):
        for line in remark_lines(read_versioned_json(layout.summary)):
            tell(line)
