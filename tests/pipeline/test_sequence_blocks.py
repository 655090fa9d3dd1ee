"""FASTA files of many blocks give the same columns as MAF; and which species is the reference."""

from pathlib import Path

import pytest

from sphscan.errors import InputError
from sphscan.formats.alignments.whole_alignment import read_alignment
from tests.alignments import (
    CHROM_SIZE,
    SPECIES,
    expected_columns,
    ingest,
    maf_text,
    random_blocks,
    stored_columns,
)
from tests.cases import scan, write


def galaxy(number, row, start, end):
    return f"{row.species}.{row.chrom}({row.strand}):{start}-{end}|{row.species}_{number}"


def newer_galaxy(number, row, start, end):
    return galaxy(number, row, start, end).replace("|", f"|block_index={number}|") + "_0"


def ranged(number, row, start, end):
    return f"{row.species}.{row.chrom}:{start + 1}-{end}({row.strand})"


def ucsc(number, row, start, end):
    place = f" {row.chrom}:{start + 1}-{end}{row.strand}" * bool(row.size)
    more = ";chr9:1-5+" * (row.species == "mouse" and bool(place))
    return f"NM_{number // 3}.1_{row.species}_{number % 3 + 1}_3 {len(row.letters)} 0 2{place}{more}"


def fasta(blocks, header, between):
    def record(number, row):
        start = CHROM_SIZE - row.start - row.size if row.strand == "-" else row.start
        return f">{header(number, row, start, start + row.size)}\n{row.letters}\n"

    return between.join("".join(record(number, row) for row in block) for number, block in enumerate(blocks))


@pytest.mark.parametrize("between", ["\n", ""], ids=["blank lines", "none"])
@pytest.mark.parametrize("header", [galaxy, newer_galaxy, ranged, ucsc])
def test_blocks_of_fasta(header, between, tmp_path):
    blocks = [block for block in random_blocks(n_blocks=12) if block[0].size]
    blocks = [
        [row.flipped() for row in block] if number % 3 else block for number, block in enumerate(blocks)
    ]
    blocks = [[*block, block[-1]._replace(species="not_a_tip")] for block in blocks[::-1]]
    store = ingest(tmp_path, fasta(blocks, header, between))
    assert stored_columns(store) == expected_columns(blocks)
    assert store.account["blocks"]["kept"] == len(blocks)
    write(tmp_path / "same.maf", maf_text(blocks))
    joined, expected = (read_alignment(tmp_path / name, SPECIES) for name in ("input0", "same.maf"))
    assert joined.letters.tolist() == expected.letters.tolist()


def test_galaxys_blocks_may_have_copies_or_lack_the_reference(tmp_path):
    first, second, third = random_blocks(n_blocks=1, longest=90)
    blocks = [[*first, first[0]._replace(chrom="chr9"), first[1]], second[1:], third[::-1]]
    store = ingest(tmp_path, fasta(blocks, galaxy, ""))
    assert stored_columns(store) == expected_columns(blocks)
    assert store.account["blocks"] == {"read": 3, "kept": 2, "skipped": {"without_reference": 1}}


@pytest.mark.parametrize(
    ("names", "places"),
    [
        ("human.c:0-2|NM_5 chimp.c:0-2|XM_7", "c0"),
        ("chimp human.c:0-2 mouse / chimp human.c:5-7 mouse", "c0 c5"),
        ("human.c:0-2|human_0 chimp.c:0-2|chimp_0 / human.c:5-7|human_0 chimp.c:0-2|chimp_0", "c0 c5"),
        ("human.a chimp.a human.b chimp.b", "a0 b0"),
        ("human.c:0-2 / human.c:5-7 chimp / human.c:8-10", "c0 c5 c8"),
        ("human.c:0-2 chimp human.d:0-2 mouse", "c0"),
        ("human.c:0-2 / chimp.c:0-2 / mouse.c:0-2 / chimp.d:0-2", "c0"),
    ],
)
def test_where_a_block_ends(names, places, tmp_path):
    """A slash stands for a blank line."""
    text = "".join("\n" if name == "/" else f">{name}\nAC\n" for name in names.split())
    store = ingest(tmp_path, text, reference="human")
    assert [f"{chrom}{at}" for chrom, at in stored_columns(store)][::2] == places.split()
    assert store.account["blocks"]["read"] == len(places.split())


def test_isoforms_repeat_their_exons_and_the_first_counts(tmp_path):
    exon = ">{0}_human_1_1 3 0 0 chr1:11-13+\nAC{1}\n>{0}_chimp_1_1 3 0 0\nAAA\n"
    store = ingest(tmp_path, exon.format("NM_1", "G") + exon.format("NM_2", "T") + exon.format("NM_2", "T"))
    assert stored_columns(store)["chr1", 12][:2] == "GA"
    assert store.account["bases"]["skipped"]["in_an_earlier_block"] == 6


def test_a_whole_cds_has_no_places_and_is_its_own_chromosome(tmp_path):
    cds = ">{0}_human 3 chr1:11-900-\nACG\n>{0}_chimp 3\nAAA\n\n\n"
    store = ingest(tmp_path, cds.format("NM_1") + cds.format("NM_2"))
    assert list(stored_columns(store)) == [(name, at) for name in ("NM_1", "NM_2") for at in range(3)]


def test_an_exon_without_one_place_is_refused(tmp_path):
    exon = ">t_human_{0}_2 3 0 0 chr1:11-13+\nACG\n>t_chimp_{0}_2 3 0 0 chr1:11-12+;chr2:5-5+\nAAA\n"
    with pytest.raises(InputError, match=r":3: .*'chimp' has no single range"):
        ingest(tmp_path, exon.format(1) + exon.format(2), reference="chimp")


@pytest.mark.usefixtures("in_cases")
@pytest.mark.parametrize(
    ("row", "header", "label"),
    [
        ("Simians.s1", "", "Simians"),
        ("Simians.s1", "# hal ((ape,monkey)Simians,vole)All;\n", ""),
        ("mr.mrrefChr3", "", ""),
    ],
    ids=["in the model", "in the header", "by its sequence"],
)
def test_an_ancestor_with_a_name_of_its_own_is_skipped(row, header, label):
    write("named.mod", Path("neutral.mod").read_text().replace("monkey:0.1)", f"monkey:0.1){label}"))
    write(
        "a.maf",
        f"##maf\n{header}a\n" + "".join(f"s {name} 0 4 + 9 ACGT\n" for name in (row, "monkey.c", "ape.c")),
    )
    assert scan(inputs="named.mod a.maf").settings["reference"] == "monkey"
