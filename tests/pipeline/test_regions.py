"""`regions` and `positions` as text, as lists and as files."""

from pathlib import Path

import numpy as np
import pytest

import sphscan
from sphscan.errors import InputError
from sphscan.pipeline.configuration.files import load_config
from sphscan.pipeline.region_settings import chosen_regions
from sphscan.pipeline.regions import Region
from tests.alignments import expected_columns, ingest, maf_text, random_blocks, stored_columns
from tests.cases import said, scan, scored, write

pytestmark = pytest.mark.usefixtures("in_cases")


def chosen(**values):
    config = load_config(
        overrides={"alignments": ["alignment.maf", "a,b.fa"], "model": "neutral.mod", **values}
    )
    found = chosen_regions(config.settings).spans_of
    return " ".join(str(Region(chrom, *span)) for chrom in found for span in found[chrom].tolist())


@pytest.mark.parametrize(
    ("key", "text", "expected"),
    [
        ("regions", "1, 2,X,", "1 2 X"),
        ("regions", "chr1:1,000-2,000,chr2:5-9", "chr1:1000-2000 chr2:5-9"),
        ("regions", "1:100-200,123:5-9,2", "1:100-200 123:5-9 2"),
        ("regions", "X,1:1,00,000-2,00,000", "X 1:100000-200000"),
        ("regions", "HLA-A*01:01,HLA-B*07:02:1-9", "HLA-A*01:01 HLA-B*07:02:1-9"),
        ("regions", "a,b:1-9", "a,b:1-9"),
        ("positions", "chr1:1,101-1,200,chr2:7-7,chr3", "chr1:1100-1200 chr2:6-7 chr3"),
        ("positions", "chr1:1,101", "chr1:1100-1101"),
        ("positions", "chr1:1,101,chr2:5", "chr1:1100-1101 chr2:4-5"),
    ],
)
def test_lists(key, text, expected):
    assert chosen(**{key: text}) == expected


def test_what_is_a_file_and_what_a_chromosome(capsys):
    write("chr1", "# a list\nchr2\nchr3:11-20\n")
    Path("gene").mkdir()
    write("gene/aln.txt", ">ape\nACGT\n")
    assert chosen(regions=["chr1", "gene/aln.txt", "./chr1"]) == "chr1 gene/aln.txt chr2 chr3:11-20"
    assert chosen(positions="./chr1") == "chr2 chr3:10-20"
    assert "no such file (given as regions)" in said(
        "scan neutral.mod alignment.maf --regions x.bed --out o", capsys, 1
    )
    with pytest.raises(InputError, match="counts from 1"):
        chosen(positions="chr1:0-9")


def test_a_path_from_python_is_always_a_file():
    write("chr1", "chr2\t0\t9\n")
    with pytest.warns(UserWarning, match="too little data for a background.*--null"):
        results = sphscan.scan(
            "neutral.mod", "alignment.maf", regions=Path("chr1"), method="gerp", tables_only=True
        )
    assert set(results.sites().chrom) == {"chr2"}


def test_a_configs_file_of_regions_lies_beside_it_and_is_watched():
    Path("study").mkdir()
    write("study/config.yaml", "alignments: a.maf\nmodel: m.mod\nregions: [my.bed, chr2]\n")
    assert load_config(Path("study/config.yaml")).settings.regions == (Path("study/my.bed").resolve(), "chr2")
    for end in (1200, 1300):
        write("my.bed", f"chr1\t1100\t{end}\n")
        scan("--regions my.bed")
        assert scored() == [("chr1", 1100, end)]


def test_many_regions_give_their_union(tmp_path):
    blocks, rng = random_blocks(), np.random.default_rng(0)
    rows = [
        (rng.choice(["1", "chr1", "2", "chr10.1"]), start, start + rng.integers(9))
        for start in rng.integers(9000, size=3000)
    ]
    write("many.bed", "".join("{}\t{}\t{}\n".format(*row) for row in rows))
    places = [
        [(f"chr{chrom.removeprefix('chr')}", at) for at in range(start, end)] for chrom, start, end in rows
    ]
    everything = expected_columns(blocks)
    store = ingest(tmp_path, maf_text(blocks), regions=(Path("many.bed"),))
    assert stored_columns(store) == {
        place: everything[place] for own in places for place in own if place in everything
    }
    n_empty = sum(everything.keys().isdisjoint(own) for own in places)
    assert n_empty > 100 and store.warnings[-1].endswith(f" and {n_empty - 8:,} more.")
