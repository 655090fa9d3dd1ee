"""What scans of the public test data find, and how precise their nulls are."""

import json
import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.measure import SPHSCAN, measure, print_table, shared
from sphscan.formats.trees.mod import read_model
from sphscan.stats.sph.scorers import fit_nulls
from tests.results import coding_auc, coding_shares


def rows(out):
    null = fit_nulls(read_model(shared("data/models/encode_36way.mod")))["all"].diagnostics
    yield (
        "ENCODE: E[Var(H given D)]",
        f"{null['expected_posterior_variance']:.4f} ± {null['standard_error']:.4f}",
    )

    data = shared("data/chicken77")
    inputs = data / "neutral.mod", data / "alignment.maf.gz"
    measure(*SPHSCAN, "scan", *inputs, "--out", out / "chicken")
    (null,) = json.loads((out / "chicken" / "summary.json").read_text())["null"]
    errors = f"{null['held_out_error_median']:.1%}, {null['held_out_error_95']:.1%}"
    yield "chicken77: held-out error of the null variance, median and 95th percentile", errors
    phylop = pd.read_table(shared("reference/chicken77_phylop_lrt.tsv.gz"))
    both = pd.read_parquet(out / "chicken" / "sites").merge(phylop)
    yield "chicken77: rank correlation of -z with phyloP's LRT", f"{both.score.corr(-both.z, 'spearman'):.3f}"
    inside, overall = coding_shares(out / "chicken", data / "genes.gff3")
    yield "chicken77: coding share of conserved elements, and of all bases", f"{inside:.1%}, {overall:.1%}"
    for method in ("sph", "score", "lrt"):
        measure(*SPHSCAN, "scan", *inputs, "--out", out / "chicken", "--method", method, "--tables-only")
        calls = json.loads((out / "chicken" / "summary.json").read_text())["tests"]["all"]["sites"]
        auc = coding_auc(out / "chicken", data / "genes.gff3")
        found = f"{auc:.3f}, {calls['conservation']['significant']:,}"
        yield f"chicken77, `{method}`: AUC of z for coding bases, and conserved bases at a rate of 5%", found

    data, options = shared("data/har1"), ("--branches", "hg18", "--window", 106, "--step", 106)
    measure(*SPHSCAN, "scan", data / "neutral.mod", data / "alignment.fa", "--out", out / "har1", *options)
    (window,) = pd.read_parquet(out / "har1" / "windows" / "hg18").itertuples()
    yield "HAR1: -log10 p of acceleration in humans, and rho", f"{window.acceleration:.1f}, {window.rho:.2f}"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        print_table(["Quantity", "Value"], rows(Path(folder)))
