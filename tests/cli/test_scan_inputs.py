"""The guarantees of ingest, tested through `sphscan scan`."""

import gzip
import json
import subprocess
import sys

import pyarrow.parquet as pq
import pytest

from sphscan.cli.main import main
from tests.alignments import maf_text
from tests.formats.mutations import MODEL
from tests.rewritings import contiguous_blocks, maf_rewritings, sequence_rewritings
from tests.support import shared

TREE = (
    "((human:0.1,chimp:0.1):0.1,(mouse:0.2,L.sativa:0.1):0.1,(GCA_000001405.15:0.1,GCA_000001405:0.2):0.1);"
)
BLOCKS = contiguous_blocks()
TEXT = maf_text(BLOCKS).encode()
MAF_FORMS = maf_rewritings(BLOCKS)
# test_ingest.py shows the same columns and sample for every form; these go on to the tables.
FORMS = {name: MAF_FORMS[name][0] for name in ("shuffled", "minus strand", "interleaved files", "overlaps")}
FORMS["SS"] = [sequence_rewritings(BLOCKS)["SS"][0]]


def scan(*arguments, out):
    return main(["scan", *map(str, arguments), "--out", str(out), "--tables-only"])


def tables(out):
    return [pq.read_table(out / name) for name in ("sites", "windows/all")]


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clean")
    (folder / "neutral.mod").write_text(f"{MODEL.partition('TREE')[0]}TREE: {TREE}\n")
    (folder / "clean.maf").write_bytes(TEXT)
    assert scan(folder / "neutral.mod", folder / "clean.maf", out=folder / "out") == 0
    assert all(len(table) > 200 for table in tables(folder / "out"))
    return folder


@pytest.mark.parametrize("form", FORMS)
def test_a_rewritten_alignment_gives_the_same_tables(form, clean, tmp_path):
    paths = [tmp_path / f"chr1.{number}" for number in range(len(FORMS[form]))]
    for path, content in zip(paths, FORMS[form], strict=True):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    assert scan(clean / "neutral.mod", *paths, out=tmp_path / "out") == 0
    assert tables(tmp_path / "out") == tables(clean / "out")
    account = json.loads((tmp_path / "out/summary.json").read_text())["account"]
    assert account["rows"]["read"] == account["rows"]["kept"] + sum(account["rows"]["skipped"].values())


def test_standard_input_and_process_substitution(clean, tmp_path):
    (tmp_path / "second.maf").write_text(maf_text(BLOCKS[9:]))
    script = '"$0" -m sphscan scan "$1" - <(cat second.maf) --out out --tables-only'
    first = gzip.compress(maf_text(BLOCKS[:9]).encode())
    subprocess.run(
        ["bash", "-c", script, sys.executable, clean / "neutral.mod"], input=first, cwd=tmp_path, check=True
    )
    assert tables(tmp_path / "out") == tables(clean / "out")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (gzip.compress(TEXT)[:-300], "cut short"),
        (TEXT[:-5], "cut short"),
        (TEXT.replace(b"\ns mouse", b"A\ns mouse"), "columns, but the block's first row has"),
        (bytes(range(256)), "binary"),
        (b"", "empty"),
        (None, "The model comes first"),
    ],
    ids=["cut gzip", "cut row", "ragged", "binary", "empty", "wrong order"],
)
def test_bad_input_gets_one_line_and_no_result(content, cause, clean, tmp_path, capsys):
    (tmp_path / "bad.maf").write_bytes(TEXT if content is None else content)
    files = [clean / "neutral.mod", tmp_path / "bad.maf"]
    assert scan(*files[:: -1 if content is None else 1], out=tmp_path / "out") == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith(f"sphscan: error: {tmp_path / 'bad.maf'}") and cause in line
    assert not [*tmp_path.rglob("summary.json"), *tmp_path.rglob("*.parquet")]


def test_enr334_scores_the_same_in_three_formats(tmp_path):
    scores = []
    for ending in ("maf", "fa", "ss"):
        alignment = shared(f"data/encode/ENr334-100k.{ending}")
        assert scan(shared("data/encode/neutral.mod"), alignment, out=tmp_path / ending) == 0
        scores.append(pq.read_table(tmp_path / ending / "sites").drop_columns(["chrom", "start"]))
    assert len(scores[0]) > 50_000 and scores[0] == scores[1] == scores[2]
