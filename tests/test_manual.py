"""The runner of the manual's commands must be able to fail. `.ci/manual` runs it on the pages."""

import re

import pytest

from tests.manual import Mismatch, run_page
from tests.support import PROJECT

PRINTING = "```sh\necho first; echo '1,000 regions at 5%'\n```\n\n"


def test_blocks_are_saved_skipped_or_run(tmp_path):
    page = (
        "Save\nit as `a/b.txt`:\n\n```python\nnot python\n```\n\n"
        "<!-- not run: it fails -->\n```sh\nfalse\n```\n\n"
        f"{PRINTING}```text\n...\n  1,010 regions at 5%\n```\n"
    )
    assert run_page(page, tmp_path) == 1
    assert (tmp_path / "a" / "b.txt").read_text() == "not python\n"


@pytest.mark.parametrize(
    "page",
    [
        "```sh\nfalse\ntrue\n```",
        "```python\nNone >= 1\n```",
        f"{PRINTING}```text\n1,100 regions at 5%\n```",
        f"{PRINTING}```text\n1,000 segments at 5%\n```",
        f"{PRINTING}```text\n1,000 regions at 5%\nfirst\n```",
    ],
)
def test_a_failure_or_another_output_is_caught(page, tmp_path):
    with pytest.raises(Mismatch):
        run_page(page, tmp_path)


@pytest.mark.parametrize(("cutoff", "n_rows"), [("null", 0), ("2.5", 1)])
def test_the_example_of_reading_tables_takes_any_cutoff(cutoff, n_rows, tmp_path):
    (code,) = re.findall(r"(?s)```python\n(.*?)```", (PROJECT / "docs" / "results.md").read_text("utf-8"))
    (tmp_path / "results" / "windows").mkdir(parents=True)
    summary = '{"tests": {"all": {"windows": {"conservation": {"cutoff": CUTOFF}}}}}'
    (tmp_path / "results" / "summary.json").write_text(summary.replace("CUTOFF", cutoff))
    table = 'import pandas; pandas.DataFrame({"conservation": [1.0, 3.0]}).to_parquet("results/windows/all")'
    run_page(f"```python\n{table}\n{code}print(len(conserved))\n```\n```text\n{n_rows}\n```", tmp_path)
