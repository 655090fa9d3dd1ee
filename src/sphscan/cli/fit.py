"""Fits a neutral model on a given topology, by maximum likelihood.

Without --sites or --fourfold all columns are used, conserved ones too, which underestimates the neutral rate.
The alignment is encoded into a scratch folder beside --out, which is removed at the end.

examples:
  sphscan fit species.nwk chr*.maf.gz --fourfold genes.gff3 --out neutral.mod
  sphscan fit species.nwk chr*.maf.gz --sites repeats.bed --subst-mod SSREV --out neutral.mod
  sphscan fit mammals.hal mammals.hal --reference Mus_musculus --fourfold genes.gff3 --out neutral.mod
"""

import argparse
import signal
from dataclasses import replace

from sphscan.cli.arguments import add_alignments, add_flags, add_out, config_from_flags
from sphscan.cli.messages import tell, terminal
from sphscan.pipeline.configuration.options import OPTIONS
from sphscan.pipeline.model.models import describe_fit
from sphscan.pipeline.summary.in_words import remark_lines
from sphscan.runner.scratch_fit import FIT_OPTIONS, fit_in_scratch

# Help texts for the flags whose usual wording suits only a scan.
_MEANINGS = {
    "reference": "the species whose bases are the sites; by default that of the first row, but HAL has none",
    "regions": "fit only on these chromosomes or 0-based, half-open ranges, or on the regions in a BED file",
    "positions": "fit only on these ranges, 1-based and closed as in a browser, or on the ranges in a file",
    "seed": "the seed for sampling sites when there are more than --max-fit-sites",
    "threads": "the number of threads; results do not depend on it",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s TREE ALIGNMENT... --out FILE.mod [options]"
    parser.add_argument(
        "tree",
        metavar="TREE",
        help="a Newick or NEXUS tree, with or without lengths; a .mod or HAL file; or a MAF with a tree",
    )
    add_alignments(parser)
    add_out(parser, "FILE.mod", "the model to write")
    options = (
        replace(OPTIONS[name], meaning=_MEANINGS.get(name, OPTIONS[name].meaning)) for name in FIT_OPTIONS
    )
    add_flags(parser, {option.fit_flag or option.name.replace("_", "-"): option for option in options})


def run(args: argparse.Namespace) -> None:
    config = config_from_flags(args, ("tree", "alignments", *FIT_OPTIONS))
    # A cluster ends jobs with SIGTERM, and the scratch folder should go then too.
    previous_handler = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        record = fit_in_scratch(config, args.out, terminal())
    finally:
        signal.signal(signal.SIGTERM, previous_handler)
    print(describe_fit(record), f"The model is in {args.out}.", sep="\n")
    for line in remark_lines(record):
        tell(line)
