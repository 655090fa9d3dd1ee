"""Small scans for the tests of results and reports, run in this process."""

import json

import numpy as np
import pandas as pd

from sphscan.cli.main import main
from sphscan.stats.scorer import DIRECTIONS
from tests.regions import area_under_curve
from tests.support import PROJECT

EXAMPLE_MODEL = PROJECT / "config" / "example" / "neutral.mod"


def run(*words):
    assert main([*map(str, words), "--debug"]) == 0


def scan(model, alignment, out, *options):
    """Returns the summary."""
    run("scan", model, alignment, "--out", out, "--threads", 1, *options)
    return json.loads((out / "summary.json").read_text())


def fasta_rows(path):
    """Each record's letters as an array, by its name."""
    records = (record.split() for record in path.read_text().split(">")[1:])
    return {name: np.array(list("".join(lines))) for name, *lines in records}


def write_fasta(path, rows):
    path.write_text("".join(f">{name}\n{''.join(row)}\n" for name, row in rows.items()))
    return path


def read_bed(path):
    return pd.read_csv(path, sep="\t", names=["chrom", "start", "end", "name", "score"])


def segments_of(out, kind=None):
    table = pd.read_parquet(out / "segments" / "all.parquet")
    return table[table.direction == kind] if kind else table


def annotated(annotation, kind):
    """The features of one type in a GFF file, 0-based."""
    rows = pd.read_table(
        annotation, comment="#", usecols=[0, 2, 3, 4], names=["chrom", "type", "start", "end"]
    )
    return rows[rows.type == kind].assign(start=lambda rows: rows.start - 1)[["chrom", "start", "end"]]


def bases_of(intervals):
    places = zip(intervals.chrom, intervals.start, intervals.end, strict=True)
    return {(chrom, base) for chrom, start, end in places for base in range(start, end)}


def count_false_windows(layout, truth, direction):
    """How many significant all-branch windows touch nothing planted in that direction, and of how many."""
    cutoff = json.loads(layout.summary.read_text())["tests"]["all"]["windows"][direction]["cutoff"]
    windows = pd.read_parquet(layout.windows("all"))
    called = windows[windows[direction] >= (cutoff or float("inf"))]
    planted = read_bed(truth)
    touched = bases_of(planted[planted.name.astype(str).str.endswith(DIRECTIONS[direction])])
    places = zip(called.chrom, called.start, called.end, strict=True)
    is_false = [
        touched.isdisjoint((chrom, base) for base in range(start, end)) for chrom, start, end in places
    ]
    return sum(is_false), len(called)


def coding_shares(out, annotation):
    """The coding share of the scored bases in conserved elements, and of all scored bases."""
    sites = pd.read_parquet(out / "sites")
    scored = set(zip(sites.chrom, sites.start, strict=True))
    coding = bases_of(annotated(annotation, "CDS")) & scored
    conserved = bases_of(read_bed(out / "elements" / "all.conserved.bed")) & scored
    return len(coding & conserved) / len(conserved), len(coding) / len(scored)


def coding_auc(out, annotation):
    """The chance that a coding base has a lower z than another base."""
    sites = pd.read_parquet(out / "sites")
    coding = bases_of(annotated(annotation, "CDS"))
    is_coding = np.array([place in coding for place in zip(sites.chrom, sites.start, strict=True)])
    return area_under_curve(-sites.z, is_coding)
