"""Indexes a MAF or TAF as FILE.tai, so that a scan of regions reads only the blocks that it needs.

The file must be plain or compressed with bgzip. The format is taffy's, and either program can use the
other's index. A bigMaf needs no index.

examples:
  sphscan index chr*.maf.gz
"""

import argparse
from pathlib import Path
from stat import S_ISREG

from tqdm import tqdm

from sphscan.cli.arguments import file_or_url, whole_number
from sphscan.cli.messages import tell, terminal
from sphscan.errors import UsageError
from sphscan.formats.alignments.tai import tai_path
from sphscan.formats.alignments.tai_writer import write_tai
from sphscan.formats.io.file_versions import file_versions, unchanged
from sphscan.formats.io.outputs import check_outputs
from sphscan.formats.io.stored_bytes import STDIN, size_of
from sphscan.pipeline.summary.in_words import counted


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", metavar="FILE", type=file_or_url, nargs="+", help="a MAF or TAF")
    parser.add_argument(
        "--spacing",
        type=whole_number(1, 10**9),
        default=10_000,
        metavar="BASES",
        help="the minimum distance between index entries (default: %(default)s)",
    )


def run(args: argparse.Namespace) -> None:
    for path in args.files:
        if not isinstance(path, Path) or path == STDIN or not S_ISREG(path.stat().st_mode):
            raise UsageError("an index is written beside its alignment, which must be a file on disk.", path)
    check_outputs(map(tai_path, args.files), args.files)
    for path in args.files:
        bar = tqdm(total=size_of(path), unit="B", unit_scale=True, leave=False, disable=not terminal())
        with bar, unchanged(file_versions([path])):
            entries = write_tai(path, args.spacing, bar.update)
        n_sequences = len({entry.sequence for entry in entries})
        print(f"{tai_path(path)}: {counted(len(entries), 'position')} on {counted(n_sequences, 'sequence')}.")
        if sum(entry.starts_run for entry in entries) > n_sequences:
            tell(
                f"Warning: the blocks of {path} are not sorted by their first rows. sphscan allows for that, "
                "but reads more; taffy would miss blocks."
            )
