import hashlib
import os
import pickle
import shutil
from pathlib import Path

import pytest

# As the command does. Idle BLAS threads spin, and would slow the tests that run beside them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# Of ten seconds or more, outside the slow folders.
SLOW_FILES = {
    f"test_{name}"
    for name in (
        "extending",
        "jit",
        "mutations",
        "page",
        "phylop_methods",
        "power",
        "rate_test",
        "releases",
        "reference_implementation",
        "sph",
    )
}


@pytest.fixture
def in_cases(tmp_path, monkeypatch):
    """Works in a copy of the small inputs that tests/cases.py describes."""
    monkeypatch.chdir(shutil.copytree(Path(__file__).parent / "data" / "cases", tmp_path / "cases"))


@pytest.fixture(scope="session")
def simulated_nulls():
    return {}


@pytest.fixture(scope="module")
def nulls_simulated_once(simulated_nulls):
    """Scans in this process repeat no simulation for a null whose arguments, threads included, are the same.

    Not for a file that patches those simulations' insides, or that tests whether they repeat.
    """
    from sphscan.pipeline import null
    from sphscan.pipeline.score import null as model_null
    from sphscan.pipeline.segments import sample

    def once(function):
        def remembered(*arguments):
            key = function, hashlib.sha256(pickle.dumps(arguments)).digest()
            if key not in simulated_nulls:
                simulated_nulls[key] = pickle.dumps(function(*arguments))
            return pickle.loads(simulated_nulls[key])

        return remembered

    with pytest.MonkeyPatch.context() as patch:
        for module in null, model_null:
            patch.setattr(module, "fit_null", once(module.fit_null))
        for name in ("simulate_likelihoods", "fit_segment_null", "fit_adjusted_null"):
            patch.setattr(sample, name, once(getattr(sample, name)))
        yield


def pytest_collection_modifyitems(items):
    """The slow ones go first, so that no worker is left alone with a long file at the end."""
    folders = {"workflow": 0, "pipeline": 1}
    items.sort(key=lambda item: folders.get(item.path.parent.name, 2 if item.path.stem in SLOW_FILES else 3))


def pytest_make_parametrize_id(val, argname):
    """Bytes stay out of test names: gzip's hold the time, and parallel workers must agree on every name."""
    return argname if isinstance(val, bytes) else None
