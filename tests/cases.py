"""Quick scans and fits of the small inputs in tests/data/cases. `ape` has chr1:1000-1900 and chr2:0-900."""

from pathlib import Path

import pandas as pd

from sphscan.cli.main import main
from tests import results

QUICK = ("--tables-only", "--no-segments", "--method", "gerp")


def scan(options="", inputs="neutral.mod alignment.maf", speed=QUICK):
    model, first, *others = inputs.split()
    results.run("scan", model, first, *others, "--out", "out", "--threads", 1, *speed, *options.split())
    return pd.read_json("out/summary.json", typ="series")


def features(test="all"):
    return pd.read_table(f"out/features/{test}.tsv", dtype={"chrom": str, "name": str})


def feature_rows():
    return list(features()[["chrom", "start", "end", "name", "n_sites"]].itertuples(index=False, name=None))


def scored():
    """The runs of scored bases."""
    sites = pd.read_parquet("out/sites")
    runs = sites.groupby([sites.chrom.astype(str), sites.start - sites.index], sort=False).start
    return [(chrom, starts.min(), starts.max() + 1) for (chrom, _), starts in runs]


def said(command, capsys, status=0):
    """Runs a command, and returns all that it prints."""
    capsys.readouterr()
    assert main(command.split()) == status
    return "".join(capsys.readouterr())


def write(name, text):
    Path(name).write_text(text)
