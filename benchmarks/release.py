"""This version against release 0.1.0, taking turns on the same 77-species input: time, disk and scores.

The release comes from the git history, and runs in this environment.
"""

import argparse
import io
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measure import SPHSCAN, Measurement, disk_bytes, fresh, measure, medians, print_table
from benchmarks.scan import CLADE, Bench

RELEASE = "96d2052"
TABLES = "--tables-only"
# The bases, and the options.
RUNS = (
    (10_000_000, (TABLES,)),
    (10_000_000, ()),
    (3_000_000, ("--method", "lrt", TABLES)),
    (3_000_000, ("--subtree", CLADE, TABLES)),
)


def unpack_release(folder: Path) -> tuple[str, ...]:
    """Returns its command."""
    archive = subprocess.run(["git", "archive", RELEASE], cwd=Path(__file__).parents[1], capture_output=True)
    if archive.returncode:
        sys.exit(f"The history lacks {RELEASE}; this needs a full clone.")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    measure(sys.executable, "-m", "compileall", "-q", folder / "src")
    return ("env", f"PYTHONPATH={folder / 'src'}", *SPHSCAN)


def largest_difference(old: Path, new: Path) -> float:
    """Of any score, in any table; relative where the score is above 1."""
    largest = 0.0
    for table in ["sites", *(f"windows/{test.name}" for test in (old / "windows").iterdir())]:
        for part in (old / table).glob("*.parquet"):
            before, after = (pd.read_parquet(run / table / part.name) for run in (old, new))
            scores = [
                name for name in before if name == "z" or name.endswith(("conservation", "acceleration"))
            ]
            if not before[scores].isna().equals(after[scores].isna()):
                return np.inf
            differences = (after[scores] - before[scores]).abs() / before[scores].abs().clip(lower=1)
            largest = max(largest, differences.max(axis=None))
    return largest


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    rounds = parser.parse_args().rounds
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        bench, versions = Bench(folder, 0), {"old": unpack_release(folder / "release"), "new": SPHSCAN}
        inputs = {length: bench.simulate(bench.model, length, f"{length}.maf") for length in dict(RUNS)}

        def scan(version: str, alignment: Path, *options: str) -> Callable[[], Measurement]:
            command = *versions[version], "scan", bench.model, alignment, "--threads", 2, *options
            return partial(fresh, folder / version, *command)

        timed = []
        for number, (length, options) in enumerate(RUNS):
            for version in versions:
                scan(version, bench.real, *options)()  # Compiles.
            runs = medians(*(scan(version, inputs[length], *options) for version in versions), rounds=rounds)
            timed.append(
                (runs, [(folder / version).rename(folder / f"{version}{number}") for version in versions])
            )

        # Only now, since a command's peak is at least the size of this process.
        def rows() -> Iterator[list[object]]:
            for (length, options), ((old, new), outs) in zip(RUNS, timed, strict=True):
                yield [
                    f"`{' '.join(('scan', *options))}`",
                    f"{length:,}",
                    f"{old.seconds:.1f} / {new.seconds:.1f}",
                    f"{old.seconds / new.seconds:.2f}",
                    f"{old.peak_megabytes:.0f} / {new.peak_megabytes:.0f}",
                    " / ".join(f"{disk_bytes(out) / length:.1f}" for out in outs),
                    f"{largest_difference(*outs):.0e}",
                ]

        header = [
            "Run",
            "Bases",
            "Seconds",
            "Times as fast",
            "Peak MB",
            "Disk, bytes/base",
            "Scores differ by",
        ]
        print_table(header, rows())


if __name__ == "__main__":
    main()
