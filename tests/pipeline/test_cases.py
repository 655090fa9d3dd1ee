"""Ordinary inputs that are easy to read wrongly, each with its right result."""

import re
from pathlib import Path

import pandas as pd
import pytest

import sphscan
from tests.cases import QUICK, feature_rows, features, said, scan, scored, write

pytestmark = pytest.mark.usefixtures("in_cases")
FIRST, UNNAMED = ("chr1", 1100, 1200, "first", 100), ("chr1", 1100, 1200, "chr1:1100-1200", 100)


def stem_of_apes(model):
    tree = sphscan.read_model(model).tree
    return tree.lengths[tree.node_names.index("ape-monkey")]


def test_f81_makes_one_substitution_in_a_unit_of_length(capsys):
    assert said("moments f81.mod", capsys).startswith("column\tmean\tvariance\nprior\t1.25\t")


def test_a_duplicate_row_of_the_reference_is_counted():
    summary = scan(inputs="neutral.mod second_reference_row.maf")
    assert summary.account["bases"]["skipped"]["only_in_further_rows"] == 60
    assert any("only in duplicate rows" in each and ": 60." in each for each in summary.warnings)


def test_two_blocks_of_fasta():
    assert not scan(inputs="neutral.mod two_blocks.fa").warnings
    assert scored() == [("chr1", 1000, 1050), ("chr1", 3000, 3050)]


def test_an_unrooted_tree_is_warned_of_until_it_has_an_outgroup(capsys):
    assert re.search("unrooted.*--outgroup", said("fit unrooted.nwk alignment.maf --out u.mod", capsys))
    summary = scan("--subtree ape,monkey --subtree vole,hare", "u.mod alignment.maf", QUICK[:2])
    (warning,) = [each for each in summary.warnings if "--outgroup" in each]
    assert stem_of_apes("u.mod") == 0 and "'ape,monkey' lacks a stem" in warning
    for inputs in ("rooted.nwk alignment.maf", "unrooted.nwk alignment.maf --outgroup seal,goat"):
        assert "root" not in said(f"fit {inputs} --out r.mod", capsys)
        assert stem_of_apes("r.mod") == pytest.approx(0.149, abs=0.001)


def test_a_fit_needs_no_order_of_columns(capsys):
    assert "on 300 sites" in said("fit rooted.nwk unordered.ss --out ss.mod", capsys)
    said("fit rooted.nwk alignment.maf --regions chr1:1000-1300 --out maf.mod", capsys)
    assert Path("ss.mod").read_text() == Path("maf.mod").read_text()
    write("more.ss", Path("unordered.ss").read_text())
    assert "on 600 sites" in said("fit rooted.nwk unordered.ss more.ss --out ss.mod", capsys)
    for command in ("fit rooted.nwk unordered.ss --sites two_exons.bed", "scan neutral.mod unordered.ss"):
        assert "columns have no positions" in said(f"{command} --out refused", capsys, 1)


def test_gtr_is_rev(capsys):
    for name in ("GTR", "REV"):
        said(f"fit rooted.nwk alignment.maf --subst-mod {name} --out {name}.mod", capsys)
    assert Path("GTR.mod").read_text() == Path("REV.mod").read_text()


def test_a_reference_outside_the_model_gives_only_the_coordinates(capsys):
    summary = scan("--reference ape", "without_reference.mod alignment.maf", ("--no-segments",))
    assert (
        scored() == [("chr1", 1000, 1900), ("chr2", 0, 900)] and "ape, is not in the tree" in summary.notes[0]
    )
    assert "ape, is not in the tree" in Path("out/report.html").read_text()
    sites = pd.read_parquet("out/sites")
    scan("--exclude ape", speed=QUICK[:2])
    assert set(sites.n_species) == {5}
    assert sites["mean"].tolist() == pytest.approx(pd.read_parquet("out/sites")["mean"].tolist())
    assert "on 1,800 sites" in said(
        "fit without_reference.mod alignment.maf --reference ape --out m.mod", capsys
    )
    assert "ape" not in Path("m.mod").read_text()
    misspelt = said("scan without_reference.mod alignment.maf --reference apes --out new", capsys, 2)
    assert "Did you mean 'ape'" in misspelt and not Path("new").exists()


def test_sites_of_mixed_types(capsys):
    fit = "fit rooted.nwk alignment.maf --sites mixed_types.gff --out m.mod"
    assert re.search("(?s)on 600 sites.*Warning.*'repeat', 'CDS'.*--site-type", said(fit, capsys))
    chosen = said(f"{fit} --site-type repeat", capsys)
    assert "on 300 sites" in chosen and "--site-type" not in chosen
    fit = fit.replace("mixed_types.gff", "two_exons.bed")
    assert re.search("(?s)on 600 sites.*Warning.*--site-type intron", said(fit, capsys))
    assert "on 450 sites" in said(f"{fit} --site-type intron", capsys)


@pytest.mark.parametrize(
    ("options", "rows", "note"),
    [
        ("ranges_from_r.tsv", [UNNAMED], "count from 1"),
        ("two_spellings.bed", [FIRST, ("chr2", 100, 200, "second", 100)], "'2' as 'chr2'"),
        ("accessions.bed --chromosome-aliases aliases.txt", [FIRST], "'NC_900001.1' as 'chr1'"),
        ("two_exons.bed", [("chr1", 1100, 1700, "t1", 600)], "--group-by transcript"),
        ("two_exons.bed --group-by transcript", [("chr1", 1100, 1700, "t1", 150)], "1 transcript"),
        ("two_exons.gtf --group-by transcript", [("chr1", 1100, 1700, "t1,long", 150)], "1 transcript"),
        ("seven_columns.gff", [UNNAMED], ""),
        ("table_browser.tsv", [FIRST], ""),
        ("positions.txt", [UNNAMED], ""),
        (
            "variants.vcf",
            [("chr1", at, at + 1, f"v{n}", 1) for n, at in enumerate((1100, 1101, 1849), 1)],
            "",
        ),
    ],
)
def test_features(options, rows, note, capsys):
    summary = scan(f"--features {options}")
    assert feature_rows() == rows and not summary.warnings
    assert len(summary.notes) == bool(note)
    assert not note or re.search(f"Note: .*{note}", capsys.readouterr().out)


def test_a_variant_has_its_bases_scores():
    scan("--features variants.vcf", speed=QUICK[:2])
    both = features().merge(pd.read_parquet("out/sites"), on=["chrom", "start"], suffixes=("", "_of_base"))
    assert len(both) == 3
    for name in ("conservation", "acceleration"):
        assert both[name].tolist() == pytest.approx(both[f"{name}_of_base"].tolist(), rel=1e-5)


@pytest.mark.parametrize(
    ("options", "runs", "note"),
    [
        ("--regions chr1:1,101-1,200", [("chr1", 1101, 1200)], "looks like a browser's position"),
        ("--regions positions.txt", [("chr1", 1101, 1200)], "looks like a browser's position"),
        ("--positions chr1:1,101-1,200", [("chr1", 1100, 1200)], ""),
        ("--positions positions.txt --regions chr2:0-9", [("chr1", 1100, 1200), ("chr2", 0, 9)], ""),
        ("--regions two_spellings.bed", [("chr1", 1100, 1200), ("chr2", 100, 200)], "'2' as 'chr2'"),
        ("--regions chr1,chr2", [("chr1", 1000, 1900), ("chr2", 0, 900)], ""),
    ],
)
def test_regions(options, runs, note):
    summary = scan(options)
    assert scored() == runs and not summary.warnings
    assert [note in each for each in summary.notes] == [True] * bool(note)
