import os
import shutil
import subprocess
import sys

import pytest

from tests.support import PROJECT

pytestmark = pytest.mark.slow

CALL = """
import numpy as np
from sphscan.kernels.intervals import copy_runs
copy_runs(np.zeros((1, 1), np.uint8), np.array([[0, 1]]), np.zeros((1, 1), np.uint8))
"""


def test_each_processor_and_each_edit_of_a_helper_gets_its_own_machine_code(tmp_path):
    source = shutil.copytree(PROJECT / "src", tmp_path / "src", ignore=shutil.ignore_patterns("__pycache__"))

    def files_after_a_call(**variables):
        variables |= {"PYTHONPATH": str(source), "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        subprocess.run([sys.executable, "-c", CALL], env=os.environ | variables, check=True)
        return len(list((tmp_path / "cache").rglob("*.nbi")))

    assert files_after_a_call() == files_after_a_call() == 1
    assert files_after_a_call(NUMBA_CPU_NAME="generic") == 2
    with (source / "sphscan" / "kernels" / "simd.py").open("a") as file:
        file.write("# edited\n")
    assert files_after_a_call() == 3


def test_a_cached_kernel_loads_without_the_compiler_and_leaves_it_usable():
    afterwards = """
import sys
assert copy_runs.stats.cache_hits and not {"numba.np.linalg", "scipy.linalg"} & set(sys.modules)
import numba
assert numba.njit(lambda x: np.linalg.det(x @ x))(np.eye(2)) == 1
"""
    for script in (CALL, CALL + afterwards):
        subprocess.run([sys.executable, "-c", script], check=True)


def test_an_interrupt_waits_until_a_kernel_is_loaded():
    script = """
import signal, threading
import numpy as np
from sphscan.kernels import jit
from sphscan.kernels.intervals import copy_runs
threading.Thread(target=threading.Event().wait, daemon=True).start()
load = jit._QuickCache.load_overload
jit._QuickCache.load_overload = lambda *arguments: signal.raise_signal(signal.SIGINT) or load(*arguments)
try:
    copy_runs(np.zeros((1, 1), np.uint8), np.array([[0, 1]]), np.zeros((1, 1), np.uint8))
except KeyboardInterrupt:
    print(len(copy_runs.signatures))
"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "1\n"
