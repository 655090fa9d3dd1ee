"""Writes DIR/config.yaml, with every key and its meaning, for `sphscan run`.

examples:
  sphscan init study
"""

import argparse
import shlex
from pathlib import Path

from sphscan.errors import UsageError
from sphscan.formats.io.outputs import write_text
from sphscan.pipeline.configuration.schema_and_template import template_text


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder", metavar="DIR", type=Path, help="the folder for the config; created if needed"
    )


def run(args: argparse.Namespace) -> None:
    path = args.folder / "config.yaml"
    if path.exists():
        raise UsageError("there is a config here already; move it, or choose another folder.", path)
    write_text(path, template_text())
    print(f"Wrote {path}. Name your alignments and model in it, then: sphscan run {shlex.quote(str(path))}")
