"""Alignments and trees that are easy to misread. Most have a folder in tests/data/cases."""

import re
import subprocess
from pathlib import Path

import pandas as pd
import pytest

from tests.cases import QUICK, features, said, scan, scored, write
from tests.support import peer

pytestmark = pytest.mark.usefixtures("in_cases", "nulls_simulated_once")


def segments():
    return pd.read_parquet("out/segments/all.parquet")[["chrom", "start", "end"]].values.tolist()


def sites():
    return pd.read_parquet("out/sites")


def edit(name, pattern, replacement, count=0):
    text, n_found = re.subn(pattern, replacement, Path(name).read_text(), count=count)
    assert n_found
    write(name, text)


@pytest.mark.parametrize(
    ("folder", "inputs", "found"),
    [
        ("fasta-strand-mark", "plus.fa minus.fa", [["chr1", 1600, 1728], ["chr1", 5099, 5223]]),
        ("msa-split-chunks", "chr1.1-1000.ss chr1.1001-2000.ss chr1.2001-3000.ss", [["chr1", 2197, 2321]]),
        ("fasta-other-gap-letters", "locus.fa", [["locus", 600, 728]]),
        ("nexus-missing-is-dash", "locus.nex", [["locus", 600, 728]]),
        (
            "rename-advice-accession",
            "a.maf --rename names.tsv",
            [["CP900000.1", 600, 728], ["CP900005.1", 2300, 2420]],
        ),
    ],
)
def test_segments_are_where_they_belong(folder, inputs, found, monkeypatch):
    monkeypatch.chdir(folder)
    assert not scan(inputs=f"neutral.mod {inputs}", speed=["--tables-only"]).warnings
    assert segments() == found


@pytest.mark.parametrize("place", ["1001-1900/rc", "c1900-1001", "1001-1900:-", "1000-1900(-)"])
def test_marks_of_the_minus_strand(place, monkeypatch):
    monkeypatch.chdir("fasta-strand-mark")
    scan(inputs="neutral.mod twin/minus.fa")
    wanted = sites()
    edit("minus.fa", "1001-1900/rc", place)
    scan(inputs="neutral.mod minus.fa")
    pd.testing.assert_frame_equal(sites(), wanted)


@pytest.mark.parametrize("mark", [" (-)", " -", "|-", " strand=-", " reverse complement"])
def test_a_mark_of_the_strand_in_an_unknown_form_is_warned_of(mark, monkeypatch):
    monkeypatch.chdir("fasta-strand-mark")
    edit("minus.fa", "/rc", mark)
    (warning,) = scan(inputs="neutral.mod minus.fa").warnings
    assert "seems to name the minus strand" in warning


@pytest.mark.parametrize(
    ("name", "file"),
    [
        ("ape.chr1_1001-1900:.", "a.fa"),
        ("ape range=chr1:1001-1900 strand=-", "a.fa"),
        ("ape.chr1:1001:1900:-1", "a.fa"),
        ("ape.chr1:1001..1900", "a.fa"),
        ("ape.chr1 1001 1900", "a.fa"),
        ("ape.chr1 1000 900 - 50000", "a.fa"),
        ("ape.chr1:1000+900", "a.fa"),
        ("ape chr1:1-900(-)", "a.fa"),
        ("ape", "chr1_1000_1900.fa"),
    ],
)
def test_a_range_in_an_unknown_form_is_warned_of(name, file):
    write(file, Path("fasta-other-gap-letters/twin/locus.fa").read_text().replace(">ape", f">{name}"))
    (warning,) = scan(inputs=f"fasta-other-gap-letters/neutral.mod {file}").warnings
    assert file in warning and "seems to hold a range" in warning and "hg38.chr1:1001-1900" in warning


def test_numbers_that_do_not_fit_the_bases_are_no_range():
    write("locus_12_3000.fa", Path("fasta-other-gap-letters/twin/locus.fa").read_text())
    assert not scan(inputs="fasta-other-gap-letters/neutral.mod locus_12_3000.fa").warnings


@pytest.mark.parametrize(
    ("letter", "name", "n_bases", "note"),
    [
        (".", "ape", 900, "'.' were read as gaps"),
        ("~", "ape", 900, "'~' were read as gaps"),
        ("?", "ape", 930, "'?' were read as unknown bases"),
        (".", "ape.locus:1-900", 900, ""),
        (".", "ape.locus:1-930", 930, ""),
    ],
)
def test_which_letters_of_the_reference_have_positions(letter, name, n_bases, note, monkeypatch):
    monkeypatch.chdir("fasta-other-gap-letters")
    write("locus.fa", Path("locus.fa").read_text().replace(".", letter).replace(">ape", f">{name}"))
    summary = scan(inputs="neutral.mod locus.fa")
    assert summary.account["bases"]["read"] == n_bases and scored()[-1][2] == n_bases
    assert [note in each for each in summary.notes] == [True] * bool(note)


def test_dots_beside_dashes_are_bases_with_a_warning(monkeypatch):
    monkeypatch.chdir("fasta-other-gap-letters")
    edit("locus.fa", r"\.", "-", count=1)
    summary = scan(inputs="neutral.mod locus.fa")
    assert summary.account["bases"]["read"] == 929 and "both '-' and '.'" in summary.warnings[0]


@pytest.mark.parametrize("kind", ["SS", "FASTA"])
def test_the_pieces_of_msa_split_give_the_wholes_scores(kind, monkeypatch):
    monkeypatch.chdir("partitions-in-columns")

    def pieces(root, *options):
        words = [peer("msa_split"), "concat.fa", "--windows", "300,0", "-o", kind, "--out-root", root]
        subprocess.run([*words, *options], check=True, capture_output=True)
        return " ".join(sorted(path.name for path in Path().glob(f"{root}.*-*")))

    scan(inputs="neutral.mod concat.fa")
    whole = sites()
    summary = scan(inputs=f"neutral.mod {pieces('concat')}")
    pd.testing.assert_frame_equal(sites(), whole)
    assert not summary.warnings and "and 2 more files" in summary.notes[0]
    assert "counts columns" in " ".join(scan(inputs=f"neutral.mod {pieces('c', '--refidx', '0')}").warnings)


def test_the_advice_on_accessions_has_their_version(monkeypatch, capsys):
    monkeypatch.chdir("rename-advice-accession")
    error = said("scan neutral.mod a.maf --out out", capsys, 1)
    assert "but 'CP900000.1' is not a tip" in error and "accession of each sequence" in error


@pytest.mark.parametrize(("name", "chrom"), [("NC_900001", "NC_900001.1"), ("HG00438", "1"), ("GRCh38", "1")])
def test_only_an_accession_keeps_its_version(name, chrom):
    edit("fasta-other-gap-letters/twin/locus.fa", ">ape", f">{name}.1")
    inputs = "fasta-other-gap-letters/neutral.mod fasta-other-gap-letters/twin/locus.fa"
    scan(f"--rename {name}=ape", inputs)
    assert scored() == [(chrom, 0, 900)]


def test_a_sample_that_looks_like_an_accession_keeps_its_chromosomes():
    edit("alignment.maf", "s ape", "s PI594527")
    scan("--rename PI594527=ape")
    assert scored() == [("chr1", 1000, 1900), ("chr2", 0, 900)]


def test_other_contigs_that_rename_joins_by_their_version_are_warned_of():
    edit("alignment.maf", r"s ape.chr(\d)", r"s tig\1.1")
    (warning,) = scan("--rename tig1=ape --rename tig2=ape").warnings
    assert "joined from rows of several names: '1'" in warning


def test_a_chromosome_of_two_sizes_is_warned_of():
    edit("alignment.maf", "s ape.chr2 0 900 . 50000", "s ape.chr1 3000 900 + 60000")
    (warning,) = scan().warnings
    assert "more than one size: 'chr1'" in warning


@pytest.mark.parametrize("in_one_file", [False, True])
def test_pairwise_alignments_are_said_to_need_joining(in_one_file, monkeypatch):
    monkeypatch.chdir("species-without-bases")
    files = sorted(Path().glob("ape.*.maf"))
    write("all.maf", "\n".join(path.read_text() for path in files))
    names = "all.maf" if in_one_file else " ".join(map(str, files))
    (warning,) = [each for each in scan(inputs=f"neutral.mod {names}").warnings if "joined" in each]
    assert "'monkey', 'lemur', 'vole', 'shrew'." in warning


def test_blocks_that_repeat_with_the_same_species_need_no_joining():
    write("twice.maf", Path("alignment.maf").read_text() * 2)
    (warning,) = scan(inputs="neutral.mod twice.maf").warnings
    assert "an earlier block holds them too" in warning


def test_a_species_with_nothing_but_unknown_letters_is_named():
    edit("alignment.maf", r"(s goat\S+(?: +\S+){4} +)(\S+)", lambda found: found[1] + "N" * len(found[2]))
    assert scan().warnings == ["Species that have rows, but no letter at any scored base: 'goat'."]


def test_an_arbitrary_root_is_warned_of_in_the_fit_and_in_the_lineages_scan(monkeypatch, capsys):
    monkeypatch.chdir("astral-arbitrary-root")
    for options, observed in (("", 6.47), ("--outgroup vole,shrew,hare", 12.9)):
        of_fit = said(f"fit astral.nwk a.maf --out m.mod {options}", capsys)
        of_scan = " ".join(scan("--branches ape --features f.bed", "m.mod a.maf", QUICK[:2]).warnings)
        assert features("ape").lineage_observed[0] == pytest.approx(observed, abs=0.01)
        assert ("rooted on 'ape'" in of_fit) == ("above 'ape' in half" in of_scan) == (not options)


@pytest.mark.parametrize(
    ("folder", "pattern", "replacement"),
    [
        ("tree-nan-lengths", "NaN", "NaN"),
        ("tree-nan-lengths", "NaN", "NA"),
        ("tree-nan-lengths", "NaN", "-nan"),
        ("tree-nan-lengths", "NaN", ""),
        ("tree-called-alignment", "6 1", "6 1"),
        ("tree-called-alignment", "6 1", "  1\n"),
    ],
)
def test_trees_of_other_programs_give_the_plain_trees_fit(folder, pattern, replacement, monkeypatch, capsys):
    monkeypatch.chdir(folder)
    write("plain.nwk", re.sub(r":NaN|^6 1\n", "", Path("t.nwk").read_text()))
    edit("t.nwk", pattern, replacement)
    for name in ("t", "plain"):
        said(f"fit {name}.nwk a.maf --out {name}.mod", capsys)
    assert Path("t.mod").read_text() == Path("plain.mod").read_text()


def test_a_model_still_needs_its_lengths(capsys):
    edit("neutral.mod", "ape:0.08", "ape:NaN")
    assert "'NaN' is not a branch length" in said("scan neutral.mod alignment.maf --out out", capsys, 1)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (None, "a.xmfa: XMFA is not .* xmfa2maf"),
        ("> 1:1-4 + ape.fa\nACGT\n> 2:1-4 + vole.fa\nACGT\n=\n", "XMFA is not .* xmfa2maf"),
        (">ape\nACGT\n>vole\nACGT\n=\n>ape\nAC\n>vole\nAC\n=\n", "a.xmfa:5: XMFA is not"),
        ("0 chr1 1 4 chr2 1 4 + 100\nACGT\nACGT\n", "AXT is not .* pairwise"),
        ("chain 9 chr1 99 + 0 4 chr2 99 + 0 4 1\n4\n", "chain is not .* pairwise"),
        ("chr2\t99\t0\t4\t+\tchr1\t99\t0\t4\t4\t4\t60\n", "PAF is not"),
        (">DL;ape\n\nACGT*\n", "PIR is not"),
        ("CLUSTAL W\n\nape ACGT\n", "Clustal is not .* FASTA"),
    ],
)
def test_other_formats_are_refused_by_name(text, words, monkeypatch, capsys):
    monkeypatch.chdir("xmfa-message")
    if text:
        write("a.xmfa", text)
    assert re.search(words, said("scan neutral.mod a.xmfa --out out", capsys, 1))
