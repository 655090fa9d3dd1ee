"""How many real segments fail to replicate in species that took no part in calling them.

Segments are called with one group of species. In the other, which shares no branch with it, each segment's z
is compared with the median z of controls nearby. A false call is on the wrong side half of the time.
"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measure import peer, print_table, shared
from tests.regions import bases_within
from tests.results import read_bed, segments_of
from validation.genomes import human
from validation.scans import scan
from validation.segments import phastcons

EUARCHONTOGLIRES = "oryCun2-hg38"
GROUPS = {"Euarchontoglires": ("--keep", "--exclude"), "The other seven": ("--exclude", "--keep")}
# Most tuning was on the Euarchontoglires' calls before this position.
TUNED_UP_TO = 53_416_531
DISTANCES, MIN_CONTROLS = np.arange(1000, 3001, 200), 3


def differences(genome, calls, avoided, held_out, folder):
    """Each call's z in the `held_out` species, less that of its controls; NaN if either has no data."""
    lengths = (calls.end - calls.start).to_numpy()[:, None]
    shifts = np.hstack([0 * lengths, lengths + DISTANCES, -lengths - DISTANCES])
    starts = (calls.start.to_numpy()[:, None] + shifts).ravel()
    tested = pd.DataFrame(
        {
            "chrom": calls.chrom.to_numpy().repeat(shifts.shape[1]),
            "start": starts,
            "end": starts + lengths.repeat(shifts.shape[1]),
            "name": np.arange(shifts.size),
        }
    )
    tested.to_csv(folder / "tested.bed", sep="\t", header=False, index=False)
    options = *held_out, "--no-segments", "--features", folder / "tested.bed"
    layout = scan(genome.model, genome.alignment, folder / "held_out", *options)
    z = pd.read_table(layout.features("all")).sort_values("name").z.to_numpy().reshape(shifts.shape)
    controls = pd.DataFrame(np.where(bases_within(tested, avoided).reshape(shifts.shape), np.nan, z)[:, 1:])
    return z[:, 0] - controls.median(axis=1).where(controls.count(axis=1) >= MIN_CONTROLS).to_numpy()


def describe(signed):
    """Calls, those that could be tested, and the estimated number and share that do not replicate."""
    n_tested, n_false = np.isfinite(signed).sum(), 2 * (signed < 0).sum()
    n_false = min(n_false, n_tested)
    return f"{len(signed):,}; {n_false:,} of {n_tested:,}" + f" ({n_false / max(1, n_tested):.0%})" * bool(
        n_tested
    )


def rows(folder):
    genome, exons = human(folder), read_bed(shared("data/human12/cds_refseq.bed")).iloc[:, :3]
    for group, (calling, held_out) in GROUPS.items():
        given, clean = (
            scan(genome.model, genome.alignment, folder / name, calling, EUARCHONTOGLIRES, *options)
            for name, options in (("given", ["--no-clean"]), ("clean", []))
        )
        fast = segments_of(clean.root, "accelerated")
        lists = {
            ("Conserved", "segments"): segments_of(clean.root, "conserved"),
            ("Conserved", "`--no-clean`"): segments_of(given.root, "conserved"),
            ("Conserved", "phastCons"): phastcons(genome.model, given),
            ("Accelerated", "segments"): fast,
            ("Accelerated", "without a flag"): fast[fast["flags"] == ""],
            ("Accelerated", "`--no-clean`"): segments_of(given.root, "accelerated"),
        }
        avoided = pd.concat([exons, *(calls for (kind, _), calls in lists.items() if kind == "Conserved")])
        everything = pd.concat(lists.values())
        found = differences(genome, everything, avoided, (held_out, EUARCHONTOGLIRES), folder)
        by_list = np.split(found, np.cumsum([len(calls) for calls in lists.values()]))
        for ((kind, caller), calls), own in zip(lists.items(), by_list, strict=False):
            signed = own if kind == "Accelerated" else -own
            yield group, kind, caller, describe(signed), describe(signed[calls.start >= TUNED_UP_TO])


if __name__ == "__main__":
    peer("phastCons")
    with tempfile.TemporaryDirectory() as name:
        print_table(["Called with", "Kind", "Caller", "All 7 Mb", "The second half"], rows(Path(name)))
