"""Scans an alignment for conserved and accelerated DNA, in one process.

A SPEC is [label=]name,name,... A name is a tip, a labelled node, or tipA-tipB for a common ancestor;
`sphscan tree MODEL` lists them. If a scan is stopped, the same command finishes it. After a change, it
redoes only what depends on that.

examples:
  Conserved and accelerated segments, with tracks and a report:
    sphscan scan neutral.mod chr*.maf.gz --out results
  Regions that are accelerated in one lineage:
    sphscan scan neutral.mod chr*.maf.gz --subtree primates=hg38,otoGar3 --out primates
  A test of each gene's coding sequence:
    sphscan scan neutral.mod chr*.maf.gz --features genes.gff3 --feature-type CDS --group-by gene --out genes
  One region, as a browser writes it:
    sphscan scan neutral.mod chr20.maf.gz --positions chr20:63,000,001-63,200,000 --out region
"""

import argparse

from sphscan.cli.arguments import add_alignments, add_flags, config_from_flags
from sphscan.cli.messages import tell, terminal
from sphscan.pipeline.configuration.options import OPTIONS
from sphscan.runner.checks import check_run
from sphscan.runner.in_process import run_in_process
from sphscan.threads import available_threads


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s MODEL ALIGNMENT... --out DIR [options]"
    parser.add_argument("model", metavar="MODEL", help=OPTIONS["model"].meaning)
    add_alignments(parser)
    add_flags(parser, {option.flag: option for option in OPTIONS.values() if option.flag})


def run(args: argparse.Namespace) -> None:
    config = config_from_flags(args, OPTIONS)
    checked, branch_lines = check_run(config, allow_streams=True)
    for line in branch_lines:
        tell(line)
    run_in_process(checked, config.threads or available_threads(), tell, terminal(), config.remove_work)

    from sphscan.pipeline.summary.in_words import closing_lines

    print(*closing_lines(checked.layout), sep="\n")
