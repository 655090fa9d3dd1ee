"""The public names, and the pages that document them."""

import doctest
import inspect
import subprocess
import sys

import pytest

import sphscan
from sphscan.pipeline.configuration.options import OPTIONS
from tests.support import PROJECT

PAGE = PROJECT / "docs" / "api.md"


def test_the_pages_examples_give_what_it_shows(monkeypatch):
    monkeypatch.chdir(PROJECT)
    text = PAGE.read_text(encoding="utf-8").replace("```", "")
    examples = doctest.DocTestParser().get_doctest(text, {}, PAGE.name, str(PAGE), 0)
    outcome = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(examples)
    assert outcome.attempted > 20
    assert not outcome.failed


@pytest.mark.parametrize("name", sorted(set(sphscan.__all__) - {"__version__"}))
def test_each_public_name_exists_and_is_documented(name):
    assert getattr(sphscan, name).__doc__
    assert f":: sphscan.{name}\n" in PAGE.with_name("api-reference.md").read_text(encoding="utf-8")


def test_other_names_do_not_exist():
    assert not hasattr(sphscan, "Pruner")


def test_importing_the_package_loads_no_other_library():
    code = "import sys; before = set(sys.modules); import sphscan; print(*set(sys.modules) - before)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert {name.partition(".")[0] for name in loaded.split()} - sys.stdlib_module_names == {"sphscan"}


@pytest.mark.parametrize("name", ["null_moments", "rate_test", "sample_histories", "simulate_alignment"])
def test_the_default_seed_is_a_scans(name):
    assert inspect.signature(getattr(sphscan, name)).parameters["seed"].default == OPTIONS["seed"].default
