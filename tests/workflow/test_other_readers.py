"""The results as R, DuckDB, polars and spreadsheets see them."""

import csv
import subprocess
import unicodedata
from pathlib import Path

import duckdb
import pandas as pd
import polars as pl
import pyarrow.parquet as pq
import pytest

from sphscan.cli.main import main
from sphscan.report.feature_table import read_feature_rows
from tests.results import run
from tests.support import r_with

COUNTERS = {
    "pandas": lambda folder: len(pd.read_parquet(folder)),
    "polars": lambda folder: len(pl.read_parquet(folder)),
    "polars, by a pattern": lambda folder: len(pl.read_parquet(f"{folder}/*.parquet")),
    "polars, lazily": lambda folder: pl.scan_parquet(f"{folder}/part-*").select(pl.len()).collect().item(),
    "DuckDB": lambda folder: duckdb.sql(f"select count(*) from '{folder}/*.parquet'").fetchall()[0][0],
    "DuckDB, a few rows": lambda folder: len(
        duckdb.sql(f"from '{folder}/part-*.parquet' limit 3").fetchall()
    ),
}


# For each file that it is given, it writes the table beside it as text.
R_SCRIPT = (
    "for (path in commandArgs(TRUE)) "
    "write.csv(nanoparquet::read_parquet(path), paste0(path, '.csv'), row.names = FALSE)"
)


@pytest.fixture(scope="module")
def tables(originals, tmp_path_factory):
    """Every Parquet result of a scan with a lineage. Chromosomes change within a file, so positions leap."""
    out = tmp_path_factory.mktemp("tables")
    model, alignment = originals / "slow.mod", out / "a.maf"
    options = [
        "--length",
        60_000,
        "--chromosomes",
        3,
        "--gaps",
        "--plant",
        "12:300:0.05",
        "--plant",
        "6:100:4",
    ]
    run("simulate", model, "--out", alignment, *options, "--misalign", "9:200:1")
    words = ["scan", model, alignment, "--subtree", "ab", "--tables-only"]
    assert main([*map(str, words), "--out", str(out)]) == 0
    paths = [path for path in out.rglob("*.parquet") if not path.is_relative_to(out / "work")]
    assert len(paths) == 9 and all(pq.read_metadata(path).num_rows for path in paths)
    return paths


def test_integers_have_the_encoding_that_every_reader_knows(tables):
    for path in tables:
        for column in pq.read_metadata(path).row_group(0).to_dict()["columns"]:
            assert not column["physical_type"].startswith("INT") or set(column["encodings"]) <= {
                "PLAIN",
                "RLE",
            }


@pytest.mark.parametrize("reader", ["nanoparquet", "DuckDB", "polars"])
def test_other_readers_get_every_value(tables, reader):
    if reader == "nanoparquet":
        subprocess.run([r_with("nanoparquet"), "-e", R_SCRIPT, *tables], check=True)
    read = {
        "nanoparquet": lambda path: pd.read_csv(f"{path}.csv", keep_default_na=False, na_values="NA"),
        "DuckDB": lambda path: duckdb.read_parquet(str(path)).df(),
        "polars": lambda path: pl.read_parquet(path).to_pandas(),
    }[reader]
    for path in tables:
        found, wanted = read(path), pd.read_parquet(path)
        assert found.start.tolist() == wanted.start.tolist()
        pd.testing.assert_frame_equal(found, wanted, check_dtype=False, rtol=1e-9)


def test_no_control_character_reaches_the_table(scan):
    names = {"a%1B[2Jb": r"a\x1b[2Jb", "a%00b": r"a\x00b", "a%7F%C2%9Bb": r"a\x7f\x9bb", "a%0D%0A%09b": "a b"}
    lines = [f"chr1\t.\tgene\t1\t90\t.\t+\t.\tName={name}\n" for name in names]
    Path("f.gff").write_text("".join(lines) + "c%07\t.\tgene\t1\t90\t.\t+\t.\t.\n")
    scan("--features f.gff")
    text = Path("out/features/all.tsv").read_bytes().decode()
    assert {letter for letter in text if unicodedata.category(letter) == "Cc"} == {"\t", "\n"}
    assert pd.read_table("out/features/all.tsv").name.tolist() == [*names.values(), r"c\x07:0-90"]


def test_no_reader_takes_an_unfinished_table_for_whole(scan, fail_in_second_chunk):
    fail_in_second_chunk()
    for folder in ("out/sites", "out/windows/all"):
        assert Path(folder, "part-000000.parquet").exists()
        for count in COUNTERS.values():
            with pytest.raises((ValueError, duckdb.Error, pl.exceptions.PolarsError)):
                count(folder)
    scan("--chunk-size 45000")
    n_sites = COUNTERS["pandas"]("out/sites")
    assert {count("out/sites") for count in COUNTERS.values()} == {n_sites, 3}


def test_polars_takes_floats_for_floats_though_the_first_are_whole(scan, capsys):
    Path("f.bed").write_text("chrUn\t0\t9\n" * 150 + "chr1\t0\t900\n")
    scan("--features f.bed")
    assert pl.read_csv("out/features/all.tsv", separator="\t")["expected"][-1] > 100
    Path("a.fa").write_text(f">a\n{'N' * 150}A\n>b\n{'N' * 150}C\n")
    capsys.readouterr()
    assert main(["moments", "model.mod", "a.fa", "--dwell", "A,C,G,T"]) == 0
    table = pl.read_csv(capsys.readouterr().out.encode(), separator="\t")
    assert table.dtypes == [pl.Int64, pl.Float64, pl.Float64]


def test_no_name_is_a_formula_and_the_report_shows_each_as_it_was_given(scan):
    formulas = ["=SUM(1)", "+A1", "-2+3", "@x", "'=1", "\uff1d1+1"]
    plain = ["a=b", "-", "+", "-1.5", "'tis", "5'UTR"]
    lines = [f"chr1\t0\t90\t{name}\n" for name in formulas + plain]
    Path("f.bed").write_text("".join(lines) + "=A1\t0\t90\tx\n", encoding="utf-8")
    scan("--features f.bed")
    with Path("out/features/all.tsv").open(encoding="utf-8") as table:
        *rows, last = csv.DictReader(table, delimiter="\t")
    assert [row["name"] for row in rows] == [f"'{name}" for name in formulas] + plain
    assert last["chrom"] == "'=A1"
    *rows, last = read_feature_rows(Path("out/features/all.tsv"))
    assert ([row.name for row in rows], last.chrom) == (formulas + plain, "=A1")
