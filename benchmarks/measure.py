"""What the benchmarks share: running a command under a clock, finding data and peers, printing tables."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from tests.public_data import data_folder, why_missing

SHARED = data_folder()
SPHSCAN = (sys.executable, "-m", "sphscan")
# For the benchmarks of a test, which phyloP has too.
SCORES_ONLY = "--no-segments"


@dataclass(frozen=True)
class Measurement:
    seconds: float
    cpu_seconds: float
    peak_megabytes: float
    output: str


def measure(*command: object, cwd: Path | None = None) -> Measurement:
    """Runs a command to its end. The peak is that of its largest process, and at least this one's size."""
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        began = time.perf_counter()
        process = subprocess.Popen([str(word) for word in command], stdout=output, stderr=errors, cwd=cwd)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - began
        process.returncode = os.waitstatus_to_exitcode(status)
        output.seek(0)
        errors.seek(0)
        if process.returncode:
            sys.exit(f"{' '.join(map(str, command))} failed:\n{errors.read()[-2000:]}")
        unit = 1e6 if sys.platform == "darwin" else 1e3
        return Measurement(seconds, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / unit, output.read())


def fresh(out: Path, *command: object) -> Measurement:
    """Of a command that fills the folder `out` anew."""
    shutil.rmtree(out, ignore_errors=True)
    os.sync()  # Or writing earlier files back would slow this run.
    return measure(*command, "--out", out)


def disk_bytes(folder: Path) -> int:
    return sum(path.stat().st_size for path in folder.rglob("*"))


def medians(*runs: Callable[[], Measurement], rounds: int = 3) -> list[Measurement]:
    """Of each run, by time. They take turns, so that a slow spell of the machine falls on all alike."""
    repeats = zip(*([run() for run in runs] for _ in range(rounds)), strict=True)
    return [sorted(each, key=lambda done: done.seconds)[rounds // 2] for each in repeats]


def shared(relative: str) -> Path:
    if reason := why_missing(relative, SHARED):
        sys.exit(f"{reason}; see docs/development.md.")
    return SHARED / relative


def peer(program: str) -> str:
    return shutil.which(program) or sys.exit(f"{program} is not installed; see docs/development.md.")


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Markdown, a row at a time, so that a long run shows its progress."""
    print(f"\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
