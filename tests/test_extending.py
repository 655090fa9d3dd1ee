"""The recipes of docs/architecture.md, followed in a copy of the source: one new file and one row each."""

import gzip
import os
import shutil

import numpy as np
import pandas as pd
import pytest

from tests.support import DATA, PROJECT, sphscan
from tests.workflow.tables import assert_same_tables

pytestmark = pytest.mark.slow

METHOD = """
import numpy as np
from sphscan.stats.tails import score_deviation

class Differences:
    labels, n_terms = ("all",), 2

    def terms(self, codes):
        return np.array([np.ones(codes.shape[1]), (codes[1:] != codes[0]).sum(axis=0)], float)

    def results(self, sums):
        n, count = sums
        more = {"expected": n, "observed": count, "variance": n, "share": count / n.clip(1)}
        return {"all": score_deviation(count - n, n) | more}

def scorers(model, branch_sets):
    return [Differences()]
"""
METHOD_ROW = """Method(
    name="plain", title="a plain count", scorers="sphscan.stats.plain:scorers",
    tests_subtrees=False, columns=("share",)
),"""

# A binary format: its magic, then MAF with every bit flipped.
FORMAT = """
from sphscan.formats.alignments.block_reader import BlockReader
from sphscan.formats.alignments.maf import MafReader
from sphscan.formats.io.stored_bytes import Stream

def as_maf(data):
    return Stream.of_buffers(iter([bytes(255 - byte for byte in data[4:])]))

class Reader(BlockReader):
    def __init__(self, stream, names, path):
        self._maf = MafReader(as_maf(stream.read()), names, path)

    def __iter__(self):
        return iter(self._maf)

    def locate(self, batch, oddities):
        self._maf.locate(batch, oddities)

    def locate_if_possible(self, batch):
        self._maf.locate_if_possible(batch)

    @staticmethod
    def first_names(stream, names):
        return MafReader.first_names(as_maf(stream.head()), names)
"""
FORMAT_ROW = 'BlockFormat(name="FLIP", reader="sphscan.formats.flip:Reader", magic=b"FL\\0P"),'


@pytest.fixture(scope="module")
def extended(tmp_path_factory):
    """Runs a command of that copy, beside a small alignment."""
    folder = shutil.copytree(DATA / "releases" / "0.1.0", tmp_path_factory.mktemp("extended") / "study")
    package = shutil.copytree(PROJECT / "src", folder / "src") / "sphscan"
    for file, text, table, row in [
        ("stats/plain.py", METHOD, "stats/methods.py", METHOD_ROW),
        ("formats/flip.py", FORMAT, "formats/alignments/registry.py", FORMAT_ROW),
    ]:
        (package / file).write_text(text)
        head, _, tail = (package / table).read_text().rpartition("\n)\n")
        (package / table).write_text(f"{head}\n{row}\n)\n{tail}")
    env = os.environ | {"PYTHONPATH": str(package.parent)}
    return folder, lambda words, **options: sphscan(*words.split(), cwd=folder, env=env, **options)


def test_a_new_method(extended):
    folder, run = extended
    scan = "scan model.mod alignment.maf.gz --method plain --features features.bed --out plain"
    run(scan)
    windows, features = (
        pd.read_parquet(folder / "plain/windows/all"),
        pd.read_table(folder / "plain/features/all.tsv"),
    )
    for table in (windows, features.query("n_sites > 0")):
        np.testing.assert_allclose(table["share"], table.observed / table.n_sites, rtol=1e-6)
    assert "using a plain count" in (folder / "plain/report.html").read_text()
    assert "method plain has no subtree test" in run(f"{scan} --subtree apes", check=False).stderr


def test_a_new_format(extended):
    folder, run = extended
    flipped = ~np.frombuffer(gzip.decompress((folder / "alignment.maf.gz").read_bytes()), np.uint8)
    (folder / "a.flip").write_bytes(b"FL\0P" + flipped.tobytes())
    moments = set()
    for name in ("a.flip", "alignment.maf.gz"):
        run(f"scan model.mod {name} --tables-only --out {name}.out")
        run(f"fit model.mod {name} --out {name}.mod")
        moments.add(run(f"moments model.mod {name}").stdout)
    assert_same_tables(folder / "a.flip.out", folder / "alignment.maf.gz.out")
    assert (folder / "a.flip.mod").read_text() == (folder / "alignment.maf.gz.mod").read_text()
    assert len(moments) == 1 and "FLIP" in run("scan --help").stdout
