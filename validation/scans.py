"""Scans for the checks of segments and of lineages, each in a process of its own."""

import tempfile
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from benchmarks.measure import SPHSCAN, measure
from sphscan.pipeline.layout import Layout
from sphscan.threads import available_threads, map_in_threads
from tests.results import read_bed

LENGTH = 540_000
MESSY = ("--drift", 0.2, "--scatter", 0.4, "--cpg", 10)
ELEMENTS = ("--plant", "540:10-200:0.1-0.5")


def scan(model, alignment, out, *options):
    measure(*SPHSCAN, "scan", model, alignment, "--out", out, "--tables-only", *options)
    return Layout(out)


@contextmanager
def simulated(model, seed, options, scan_options=()):
    """Simulates and scans an alignment, and yields the scan's layout and the planted elements."""
    with tempfile.TemporaryDirectory() as name:
        alignment, truth = Path(name) / "simulated.fa", Path(name) / "truth.bed"
        measure(*SPHSCAN, "simulate", model, *options, "--seed", seed, "--out", alignment, "--truth", truth)
        yield scan(model, alignment, Path(name) / "out", "--threads", 1, *scan_options), read_bed(truth)


def over_seeds(run, n_seeds):
    return np.array(list(map_in_threads(run, range(1, n_seeds + 1), available_threads())))
