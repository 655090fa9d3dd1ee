"""False discoveries of whole scans, on many alignments simulated under the example's model, with gaps."""

import argparse
import io
import tempfile
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import numpy as np

from benchmarks.measure import print_table
from sphscan.pipeline.layout import Layout
from sphscan.stats.scorer import DIRECTIONS
from tests.results import EXAMPLE_MODEL, count_false_windows, run, scan

PLANTED = ("--plant", "10:120:0.15", "--plant", "5:120:3")


def discoveries(seed, planted):
    """The numbers of false and of all significant windows in each direction, at the default FDR of 5%."""
    quiet = io.StringIO()
    with tempfile.TemporaryDirectory() as name, redirect_stdout(quiet), redirect_stderr(quiet):
        alignment, truth, out = (Path(name) / part for part in ("a.maf", "truth.bed", "out"))
        options = ("--length", 100_000, "--gaps", "--seed", seed, *planted)
        run("simulate", EXAMPLE_MODEL, *options, "--out", alignment, "--truth", truth)
        scan(EXAMPLE_MODEL, alignment, out, "--tables-only")
        return [count_false_windows(Layout(out), truth, direction) for direction in DIRECTIONS]


def rows(n_runs):
    for name, planted in (("neutral", ()), ("planted", PLANTED)):
        n_false, n_called = np.array([discoveries(seed, planted) for seed in range(n_runs)]).T
        for direction, false, called in zip(DIRECTIONS, n_false, n_called, strict=True):
            shares = false / called.clip(1)
            error = shares.std(ddof=1) / np.sqrt(n_runs)
            yield (
                name,
                direction,
                f"{np.count_nonzero(called)} of {n_runs}",
                f"{shares.mean():.1%} ± {error:.1%}",
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100)
    header = ["Alignment", "Direction", "Runs with an element", "False discovery rate"]
    print_table(header, rows(parser.parse_args().runs))
