"""The public names, and the page that documents them."""

import doctest
import inspect
import shutil
import subprocess
import sys

import pytest

import sphscan
from sphscan.pipeline.configuration.options import OPTIONS
from tests.support import DATA, PROJECT

PAGE = PROJECT / "docs" / "api.md"


def run_examples(page):
    text = page.read_text(encoding="utf-8").replace("```", "")
    examples = doctest.DocTestParser().get_doctest(text, {}, page.name, str(page), 0)
    return doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(examples)


def test_the_pages_examples_give_what_it_shows(monkeypatch):
    monkeypatch.chdir(PROJECT)
    outcome = run_examples(PAGE)
    assert outcome.attempted > 20
    assert not outcome.failed


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_examples_of_scanning_give_what_their_page_shows(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(DATA / "releases" / "0.1.0", tmp_path / "study"))
    outcome = run_examples(PAGE.with_name("python.md"))
    assert outcome.attempted > 5
    assert not outcome.failed


@pytest.mark.parametrize("name", sorted(set(sphscan.__all__) - {"__version__"}))
def test_each_public_name_exists_and_is_documented(name):
    assert getattr(sphscan, name).__doc__
    assert f"`{name}" in PAGE.read_text(encoding="utf-8")


def test_other_names_do_not_exist():
    assert not hasattr(sphscan, "Pruner")


def test_importing_the_package_loads_no_other_library():
    code = "import sys; before = set(sys.modules); import sphscan; print(*set(sys.modules) - before)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert {name.partition(".")[0] for name in loaded.split()} - sys.stdlib_module_names == {"sphscan"}


@pytest.mark.parametrize("name", ["null_moments", "rate_test", "sample_histories", "simulate_alignment"])
def test_the_default_seed_is_a_scans(name):
    assert inspect.signature(getattr(sphscan, name)).parameters["seed"].default == OPTIONS["seed"].default
