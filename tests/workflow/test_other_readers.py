"""The results as DuckDB, polars and spreadsheets see them."""

import csv
from pathlib import Path

import duckdb
import pandas as pd
import polars as pl
import pytest

from sphscan.cli.main import main
from sphscan.report.feature_table import read_feature_rows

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
