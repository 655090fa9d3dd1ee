"""One way to match chromosomes' names, for every file and setting that has them."""

import re
from pathlib import Path

import pandas as pd
import pytest

from sphscan.formats.annotations.chromosome_names import Spellings, read_aliases
from tests.cases import feature_rows, said, scan, scored, write

pytestmark = pytest.mark.usefixtures("in_cases")


@pytest.mark.parametrize(
    ("asked", "names", "expected"),
    [
        ("1", "chr1 chr10", "chr1"),
        ("Chr01", "1 11", "1"),
        ("MT", "chrM", "chrM"),
        ("chrM", "MT", "MT"),
        ("hg38.chr1", "chr1 1", "chr1"),
        ("hg38#0#1", "chr1", "chr1"),
        ("1", "1 chr1", "1"),
        ("CHR1", "1 chr1", None),
        ("mm10.chr1", "chr1", None),
        ("NC_000001.10", "NC_000001.11", None),
    ],
)
def test_a_name_matches_only_where_that_is_unambiguous(asked, names, expected):
    assert Spellings(["hg38"]).match([asked], names.split()).get(asked) == expected


@pytest.mark.parametrize(
    "table",
    [
        "# ucsc\tensembl\trefseq\nchr1\t1\tNC_1.2\nchr2\t\tNC_2.2\nchr1_x\tKI.1\tNT_3.1\n",
        "NC_1.2\tchr1\trefseq\n1\tchr1\tassembly,ensembl\nNC_2.2\tchr2\trefseq\nNT_3.1\tchr1_x\trefseq\n",
        "NC_1.2,chr1\n1,chr1\nNC_2.2,chr2\nNT_3.1,chr1_x\n",
        "chr1 NC_1.2\nchr1 1\nchr2 NC_2.2\nchr1_x NT_3.1\n",
        "1\tassembled\t1\tNC_1.2\tchr1\n2\tassembled\t2\tNC_2.2\tchr2\nX_CTG\tunlocalized\t1\tNT_3.1\tchr1_x\n",
        "GCF_9\t1\tNC_1.2\tchr1\nGCF_9\t2\tNC_2.2\tchr2\nGCF_9\tKI.1\tNT_3.1\tchr1_x\n",
    ],
    ids=[
        "chromAlias",
        "its older form",
        "pairs",
        "pairs the other way",
        "assembly report",
        "sequence report",
    ],
)
def test_tables_of_aliases(table):
    write("aliases", table)
    spellings = Spellings([], read_aliases(Path("aliases")))
    assert spellings.match(["NC_1.2", "NC_2.2", "NT_3.1"], ["1", "chr2"]) == {"NC_1.2": "1", "NC_2.2": "chr2"}
    assert spellings.match(["1", "chr2", "chr1_x"], ["NC_1.2", "NC_2.2"]) == {"1": "NC_1.2", "chr2": "NC_2.2"}


def test_aliases_overrule_a_similar_spelling():
    write("aliases", "chr1 2\nchr2 1\n")
    spellings = Spellings([], read_aliases(Path("aliases")))
    assert spellings.match(["1", "2"], ["chr1"]) == {"2": "chr1"}


def test_patterns():
    names = ["1", "X", "chrY", "chrY_alt", "KI27.1"]
    found = {each: Spellings().match_pattern(each, names) for each in ("chrX", "chr[X1]", "chrY*", "chrK*")}
    assert found == {"chrX": ["X"], "chr[X1]": ["1", "X"], "chrY*": ["chrY", "chrY_alt"], "chrK*": []}


def test_a_partial_match_is_warned_of_with_counts(capsys):
    write(
        "some.gff",
        "".join(f"{name}\tx\tCDS\t101\t700\t.\t+\t0\n" for name in ("ape.chr2", "NC_900001.1", "U", "U")),
    )
    expected = "3 of 4 features of some.gff were not used. .* lacks 2 of the file's 3 .*'NC_900001.1', 'U'"
    assert re.search(expected, scan("--features some.gff").warnings[0])
    assert [row[::4] for row in feature_rows()] == [("chr2", 600), ("NC_900001.1", 0), ("U", 0), ("U", 0)]
    assert re.match("3 of 4 regions are on no chromosome", scan("--regions some.gff").warnings[0])
    for flag in ("--sites", "--fourfold"):
        printed = said(f"fit rooted.nwk alignment.maf {flag} some.gff --out m.mod", capsys)
        assert re.search(f"(?s)Note: .*'ape.chr2' as 'chr2'.*Warning: {expected}", printed)


def test_features_outside_the_regions_are_no_mismatch():
    assert not scan("--features two_spellings.bed --regions chr1").warnings


def test_models_and_regions_follow_the_aliases_and_a_change_of_them():
    write("slow.mod", re.sub(r":0\.", ":0.0", Path("neutral.mod").read_text()))
    options = (
        "--chromosome-model NC_900002.1=slow.mod --regions 1,NC_900002.1 --chromosome-aliases aliases.txt"
    )
    assert ["'NC_900002.1' as 'chr2'" in each for each in scan(options).notes] == [True, True]
    expected = pd.read_parquet("out/sites").groupby("chrom").expected.mean()
    assert expected["chr1"] == pytest.approx(10 * expected["chr2"])
    write("aliases.txt", "chr1 NC_900002.1\n")
    scan(options)
    assert scored() == [("chr1", 1000, 1900)]
    assert pd.read_parquet("out/sites").expected.mean() == pytest.approx(expected["chr2"])


def test_aliases_for_features_need_no_new_ingest():
    scan("--features two_spellings.bed")
    before = Path("out/work/shards/000000/shard.json").stat().st_mtime_ns
    scan("--features accessions.bed --chromosome-aliases aliases.txt")
    assert Path("out/work/shards/000000/shard.json").stat().st_mtime_ns == before


def test_a_region_keeps_to_its_own_chromosome_where_the_alignment_has_both_spellings():
    write("both.maf", Path("alignment.maf").read_text().replace("ape.chr2 0 ", "ape.1 1000 "))
    summary = scan("--regions 1:1000-1100,chr1:1500-1550", "neutral.mod both.maf")
    assert scored() == [("1", 1000, 1100), ("chr1", 1500, 1550)] and not summary.notes
    assert summary.account["bases"]["skipped"]["outside_regions"] == 1650
