"""Draws one region of a finished scan: segments, features, scores, the background, elements and species.

examples:
  sphscan plot results chr1:10,000-12,000 --out region.pdf
  sphscan plot results chr2
  sphscan plot results chr1:8388-8509 --close-up primates --out region.html
"""

import argparse
from pathlib import Path

from sphscan.pipeline.layout import Layout, file_name
from sphscan.pipeline.regions import parse_region


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("results", type=Path, metavar="DIR", help="the folder of a finished scan")
    parser.add_argument(
        "region",
        metavar="REGION",
        help="CHROM:START-END, 0-based and half-open, or CHROM for all of its scored bases",
    )
    parser.add_argument(
        "--close-up",
        metavar="TEST",
        help="draw the report's close-up, with the alignment and the tree; TEST is all or a lineage's label",
    )
    parser.add_argument(
        "--out",
        type=Path,
        metavar="FILE",
        help="a .png, .svg or .pdf file, or .html for a close-up (default: in DIR/plots)",
    )


def run(args: argparse.Namespace) -> None:
    from sphscan.report.region import region_plot
    from sphscan.report.style import save_figure

    layout = Layout(args.results)
    plot = region_plot(layout, parse_region(args.region))
    name = file_name(f"{plot.chrom}_{plot.start}-{plot.end}")
    out = args.out or layout.root / "plots" / f"{name}.{'png' if args.close_up is None else 'html'}"
    if args.close_up is None:
        save_figure(plot.figure(), out)
    else:
        from sphscan.report.page import write_region_page
        from sphscan.runner.run import finished_run

        write_region_page(plot, finished_run(layout).settings, args.close_up, out)
    print(out)
