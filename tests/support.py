"""What many tests share: real data, peers, the command line, and random trees."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from sphscan.formats.newick import parse_newick
from tests.public_data import data_folder, why_missing

PROJECT = Path(__file__).resolve().parent.parent
DATA = PROJECT / "tests" / "data"
SHARED = data_folder()
R_FOLDER = PROJECT / ".venv" / "R" / "bin"


def absent(reason):
    """Skips the test, except in CI, where nothing may be absent."""
    (pytest.fail if os.environ.get("SPHSCAN_REQUIRE_ALL") else pytest.skip)(reason)


def shared(relative):
    """A public data file that is not part of the project, such as "data/har1/neutral.mod"."""
    if reason := why_missing(relative, SHARED):
        absent(reason)
    return SHARED / relative


def peer(program):
    return shutil.which(program) or absent(f"{program} is not installed")


def r_with(package):
    """An Rscript that has the package: that of `.ci/r`, or the user's own."""
    for rscript in filter(None, (shutil.which("Rscript", path=folder) for folder in (R_FOLDER, None))):
        if not subprocess.run([rscript, "-e", f"library({package})"], capture_output=True).returncode:
            return rscript
    return absent(f"R's package {package} is not installed")


def chromium(scratch, *arguments):
    """Headless, and without its own requests to the internet. Returns what it printed."""
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
    flags += ["--disable-background-networking", "--disable-component-update"]
    flags += ["--no-sandbox"] if os.geteuid() == 0 else []
    command = [peer("chromium"), *flags, f"--user-data-dir={scratch / 'profile'}", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, timeout=180)
    assert done.returncode == 0, done.stderr
    return done.stdout


def sphscan(*arguments, check=True, **options):
    """Runs the command as a user would."""
    command = [sys.executable, "-m", "sphscan", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert not check or done.returncode == 0, done.stderr
    return done


def random_tree(n_tips, seed=0, shape="random", mean_length=0.1):
    """A binary tree with tips t0, t1, ...; `shape` is "random", "ladder" or "balanced"."""
    rng = np.random.default_rng(seed)
    clades = [f"t{tip}" for tip in range(n_tips)]
    while len(clades) > 1:
        pair = [clades.pop(rng.integers(len(clades)) if shape == "random" else 0) for _ in range(2)]
        joined = "(" + ",".join(f"{clade}:{rng.exponential(mean_length):.6g}" for clade in pair) + ")"
        clades.insert(0 if shape == "ladder" else len(clades), joined)
    return parse_newick(clades[0] + ";")
