"""Scans an alignment for conserved and accelerated DNA, in one process.

A SPEC is [label=]name,name,... A name is a tip, a labelled node, or tipA-tipB for a common ancestor;
`sphscan tree MODEL` lists them. If a scan is stopped, the same command finishes it. After a change, it
redoes only what depends on that.
"""

import argparse

from sphscan.cli.arguments import add_alignments
from sphscan.cli.flags import flag_details, parse_flag
from sphscan.cli.messages import tell, terminal
from sphscan.pipeline.configuration.options import OPTIONS, make_config
from sphscan.runner.checks import check_run
from sphscan.runner.in_process import run_in_process
from sphscan.threads import available_threads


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
    for line in branch_lines:
        tell(line)
    run_in_process(checked, config.threads or available_threads(), tell, terminal(), config.remove_work)

    from sphscan.pipeline.results.in_words import closing_lines

    print(*closing_lines(checked.layout), sep="\n")
