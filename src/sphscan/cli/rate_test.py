"""Tests whether sites vary in rate more than a model allows, from MrBayes' samples of that model.

For each sample, the variance of the number of substitutions (T_var) and its ratio to the mean (T_disp) are
computed for the alignment and for a replicate drawn from the sample. A p-value is the fraction of samples in
which the replicate's value is greater. The model may be GTR, HKY or JC, with gamma rates and invariant sites.

examples:
  sphscan rate-test gene.nex --trees gene.nex.run*.t --params gene.nex.run*.p --out rates
"""

import argparse
from typing import Any

from sphscan.cli.arguments import add_out, add_seed, add_threads, file_or_url, whole_number
from sphscan.cli.messages import printed_warnings
from sphscan.errors import UsageError
from sphscan.formats.io.outputs import check_folder
from sphscan.formats.trees.mod import MAX_CATEGORIES
from sphscan.version import __version__


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s ALIGNMENT --trees FILE.t... --params FILE.p... --out DIR [options]"
    files: dict[str, Any] = {"nargs": "+", "action": "extend", "required": True, "type": file_or_url}
    parser.add_argument(
        "alignment", type=file_or_url, metavar="ALIGNMENT", help="the DNA alignment that MrBayes ran on"
    )
    samples = parser.add_argument_group("MrBayes' samples")
    samples.add_argument("--trees", metavar="FILE.t", help="the tree file of each run", **files)
    samples.add_argument("--params", metavar="FILE.p", help="the parameter files, in the same order", **files)
    add_out(parser, "DIR", "the folder for samples.parquet, summary.json and a figure")
    samples.add_argument(
        "--burnin",
        type=float,
        metavar="FRACTION",
        help="the fraction of each run to discard (default: 0.25, or 0 if the run's start is already gone)",
    )
    samples.add_argument(
        "--gamma-categories",
        type=whole_number(1, MAX_CATEGORIES),
        default=4,
        metavar="N",
        help="MrBayes' ngammacat (default: 4)",
    )
    add_seed(parser)
    add_threads(parser)


def run(args: argparse.Namespace) -> None:
    from sphscan.pipeline.versioned import write_versioned_json, write_versioned_parquet
    from sphscan.report.discrepancies import write_discrepancies
    from sphscan.stats.rate_test import rate_test

    check_folder(args.out)
    if (args.out / "sites").is_dir():
        raise UsageError(
            "this folder holds a scan, whose summary.json would be lost; give another.", args.out
        )
    options = {
        name: getattr(args, name) for name in ("trees", "params", "burnin", "gamma_categories", "seed")
    }
    with printed_warnings() as warned:
        test = rate_test(args.alignment, **options, threads=args.threads)
    summary = {
        "version": __version__,
        "ppp_var": test.ppp_var,
        "ppp_disp": test.ppp_disp,
        "n_samples": len(test.samples),
        "n_discarded": test.n_discarded,
        "settings": {"alignment": args.alignment, **options},
        "warnings": warned,
    }
    write_versioned_parquet(args.out / "samples.parquet", [test.samples.to_dict("list")])
    write_discrepancies({args.alignment.name: test}, args.out / "discrepancies.png")
    write_versioned_json(args.out / "summary.json", summary, for_people=True)
    print(f"{len(test.samples):,} samples used, {test.n_discarded:,} left out as burn-in.")
    print(f"Posterior predictive p-values: T_var {test.ppp_var:.3g}, T_disp {test.ppp_disp:.3g}.")
    print(f"Results are in {args.out}: samples.parquet, summary.json, discrepancies.png.")
