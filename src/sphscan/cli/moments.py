"""Prints exact moments of a substitution count or a dwelling time, as TSV.

With an alignment there is a row for each of its columns, numbered from 0, with the moments given that column;
a MAF's blocks are joined in the file's order, and `sphscan scan` gives coordinates. Without an alignment
there is one row, `prior`. With --subtree or --branches, those branches count whether or not their species
have data, and a last column gives the covariance with the same count or time on all branches.

A SPEC is name,name,... A name is a tip, a labelled node, or tipA-tipB for a common ancestor;
`sphscan tree MODEL` lists them.

examples:
  sphscan moments neutral.mod
  sphscan moments neutral.mod gene.fa --subtree human,macaque --count 'A>G,C>T' --order 4
"""

import argparse
import sys
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from sphscan.cli.arguments import (
    add_model,
    add_one_branch_set,
    add_threads,
    check_one_branch_set,
    file_or_url,
)
from sphscan.cli.messages import printed_warnings
from sphscan.errors import UsageError
from sphscan.formats.alignments.registry import format_names

_ROWS_AT_ONCE = 1 << 16
_DIGITS = 13


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s MODEL [ALIGNMENT] [options]"
    add_model(parser)
    parser.add_argument(
        "alignment", type=file_or_url, nargs="?", metavar="ALIGNMENT", help=f"a {format_names()} file"
    )
    hal = parser.add_argument_group("a HAL file")
    hal.add_argument("--reference", metavar="GENOME", help="the genome whose bases are the columns")
    hal.add_argument(
        "--region", help="one of its sequences, or a 0-based, half-open range such as chr1:1000-2000"
    )
    add_one_branch_set(parser, "count only on")
    moments = parser.add_argument_group("moments")
    what = moments.add_mutually_exclusive_group()
    what.add_argument(
        "--count",
        metavar="WHICH",
        help="which substitutions: all (the default), transitions, transversions, or a list like 'A>G,C>T'",
    )
    what.add_argument(
        "--dwell", metavar="STATES", help="in place of a count, the time spent in states like A,T"
    )
    moments.add_argument(
        "--order",
        type=int,
        default=2,
        metavar="K",
        help="print the mean, variance and cumulants up to this order (default: 2)",
    )
    add_threads(parser)


def run(args: argparse.Namespace) -> None:
    from sphscan.formats.trees.mod import read_model
    from sphscan.mapping.columns import code_columns
    from sphscan.mapping.cumulants import covariances, cumulant_names, cumulants
    from sphscan.mapping.summaries import Count, Dwell, resolve

    check_one_branch_set(args)
    specs = args.subtree + args.branches
    model = read_model(args.model)
    whole = Count("all" if args.count is None else args.count) if args.dwell is None else Dwell(args.dwell)
    where = {"subtree" if args.subtree else "branches": specs[0]} if specs else {}
    summary = resolve(model, replace(whole, **where))
    with printed_warnings():
        columns = code_columns(model, _alignment(args))
        values = list(cumulants(model, summary, columns, args.order, args.threads)[1:])
    names = cumulant_names(args.order)
    if specs:
        values.append(covariances(model, [summary, resolve(model, whole)], columns, args.threads)[1][0, 1])
        names.append("covariance_with_all")
    _print_table(names, columns.labels, values)


def _alignment(args: argparse.Namespace) -> Any:
    """The alignment's path, or the rows of a HAL file."""
    from sphscan.formats.alignments.recognition import is_hal

    if args.reference is None and args.region is None:
        return args.alignment
    if not args.alignment or not is_hal(args.alignment):
        raise UsageError("--reference and --region are for a HAL file. Other alignments are read whole.")
    from sphscan.formats.alignments.hal.rows import read_rows
    from sphscan.pipeline.regions import parse_region

    return read_rows(args.alignment, args.reference, args.region and parse_region(args.region))


def _print_table(names: Sequence[str], labels: Sequence[Any], values: Sequence[Any]) -> None:
    from sphscan.formats.io.printable import number_cell

    print("column", *names, sep="\t")
    for start in range(0, len(labels), _ROWS_AT_ONCE):
        part = slice(start, start + _ROWS_AT_ONCE)
        cells = ([number_cell(value, _DIGITS) for value in column[part].tolist()] for column in values)
        rows = zip(map(str, labels[part]), *cells, strict=True)
        sys.stdout.write("".join("\t".join(row) + "\n" for row in rows))
