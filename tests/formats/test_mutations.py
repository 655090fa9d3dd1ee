"""Mutated files, with bounds checks compiled into the kernels."""

import os
import subprocess
import sys

import pytest

from tests.support import PROJECT

OVERRUN = """
import numba, numpy as np
from sphscan.kernels.byte_vectors import matching
numba.njit(lambda text: matching(text, 1, 255, 0))(np.zeros(64, np.uint8))
"""


def run_checked(folder, *arguments):
    """Numba's cache does not record the option, so the run has a cache of its own."""
    environment = os.environ | {"NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": str(folder / "cache")}
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, cwd=PROJECT, env=environment, capture_output=True, text=True, timeout=600)


def test_bounds_checks_reach_the_vector_instructions(tmp_path):
    assert "IndexError: vector out of bounds" in run_checked(tmp_path, "-c", OVERRUN).stderr


@pytest.mark.slow
def test_a_mutated_file_gives_a_right_answer_or_a_clean_error(tmp_path):
    done = run_checked(tmp_path, "-m", "tests.formats.mutations", tmp_path, 250)
    assert done.returncode == 0 and not done.stderr, done.stderr
    outcomes = [line.split() for line in done.stdout.splitlines()]
    assert len(outcomes) == 8
    assert all(int(read) > 20 and int(refused) > 20 for _, read, refused in outcomes), outcomes


@pytest.mark.slow
def test_a_mutated_hal_file_is_read_or_refused_within_bounds(tmp_path):
    done = run_checked(tmp_path, "-m", "tests.formats.hal_mutations", tmp_path, 150)
    assert done.returncode == 0 and not done.stderr, done.stderr
    outcomes = [line.split() for line in done.stdout.splitlines()]
    assert len(outcomes) == 4 and all(int(refused) > 10 for *_, refused in outcomes), outcomes
