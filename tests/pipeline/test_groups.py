"""Transcripts, genes and files as features: each is the union of its parts."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sphscan
from sphscan.formats.annotations.features import Wanted
from sphscan.formats.annotations.grouping import group_features
from sphscan.formats.annotations.reader import read_features
from sphscan.pipeline.model import span_sums
from tests.cases import QUICK, feature_rows, features, scan, write
from tests.support import shared

pytestmark = pytest.mark.usefixtures("in_cases")

GTF = """\
gene 1 900 gene_id "g"; gene_name "G";
transcript 1 600 gene_id "g"; transcript_id "a"; gene_name "G";
exon 1 100 gene_id "g"; transcript_id "a"; exon_number 1; gene_name "G";
CDS 51 100 gene_id "g"; transcript_id "a"; note "no transcript_id x;"; gene_name "G";
intron 101 500 gene_id "g"; transcript_id "a"; gene_name "G";
exon 501 600 gene_id "g"; transcript_id "a"; gene_name "G";
exon 501 600 gene_id "g"; transcript_id "b"; gene_name "G";
exon 801 900 gene_id "g"; transcript_id "b"; gene_name "G";
transcript 11 20 gene_id "h"; transcript_id "c";
"""
GFF3 = """\
region 1 9999 ID=chr
exon 1 100 Parent=a
CDS 51 100 ID=p;Parent=a
exon 501 600 Parent=a,b
exon 801 900 Parent=b
mRNA 1 600 ID=a;Parent=g
lnc_RNA 501 900 ID=b;Parent=g
gene 1 900 ID=g;Name=G;Parent=operon
ncRNA_gene 11 20 ID=h
miRNA 11 20 ID=c;Parent=h
"""
REF_FLAT = (
    "G a 1 + 0 600 50 100 2 0,500 100,600\nG b 1 + 500 900 0 0 2 500,800 600,900\nh c 1 + 10 20 0 0 1 10 20\n"
)


def as_gff(text):
    return re.sub(r"(?m)^(\w+) (\d+) (\d+) ", r"1\tx\t\1\t\2\t\3\t.\t+\t.\t", text)


def bases_by_name(path, by, types=()):
    found = read_features(path, Wanted(types, in_parts=True))
    groups = group_features(found, by, bool(types))
    bases = {name: set() for name in groups.names}
    for row, owner in zip(groups.rows, groups.owners, strict=True):
        bases[groups.names[owner]].update(range(found.starts[row], found.ends[row]))
    return bases, groups


@pytest.mark.parametrize("text", [as_gff(GTF), as_gff(GFF3), REF_FLAT], ids=["GTF", "GFF3", "refFlat"])
def test_the_parts_of_transcripts_and_genes(text):
    write("genes", text)
    first, shared_exon, last, small = (
        set(range(*span)) for span in ((0, 100), (500, 600), (800, 900), (10, 20))
    )
    assert bases_by_name("genes", "transcript")[0] == {
        "a": first | shared_exon,
        "b": shared_exon | last,
        "c": small,
    }
    genes, groups = bases_by_name("genes", "gene")
    gene = "G" if text == REF_FLAT else "g"
    assert genes == {gene: first | shared_exon | last, "h": small} and groups.gene_names == ["G", "h"]
    assert bases_by_name("genes", "gene", ("CDS",))[0] == {gene: set(range(50, 100))}


@pytest.mark.parametrize(
    "text",
    [
        as_gff('gene 1 90 g\ntranscript 1 90 t\nCDS 1 9 transcript_id "t"; gene_id "g";\n'),
        as_gff("mRNA 1 90 ID=t;Parent=g\nprotein 1 90 ID=p;Derives_from=t\nCDS 1 9 Parent=t,p\n"),
        as_gff('exon 1 9 name "t"; transcriptId 1\nCDS 1 9 name "t"; proteinId 2\nstop_codon 7 9 name "t"\n'),
        as_gff('mRNA 1 90 transcript_id "t"; gene_id "g";\nexon 1 9 transcript_id "t"; gene_name "G";\n'),
        "seqnames,start,end,type,ID,Name,Parent\n1,1,90,gene,g,G,NA\n1,1,90,mRNA,t,NA,g\n1,1,9,exon,NA,NA,t\n",
        "chrom,start,end,gene_name,type\n1,0,5,t,lncRNA\n1,5,9,t,protein_coding\n",
    ],
    ids=["AUGUSTUS", "TAIR", "JGI", "gffread", "GFF3 through R", "biotypes"],
)
def test_one_transcript_is_one_feature_in_any_dialect(text):
    write("genes", text)
    assert bases_by_name("genes", "transcript")[0] == {"t": set(range(9))}
    assert list(bases_by_name("genes", "gene")[0].values()) == [set(range(9))]


def test_genes_may_share_a_transcripts_name():
    write(
        "genes", as_gff("".join(f'CDS 1 9 gene_id "{gene}"; transcript_id "unknown_1";\n' for gene in "ab"))
    )
    assert bases_by_name("genes", "transcript")[1].gene_names == ["a", "b"]


def test_bed_lines_of_one_name_are_one_transcript_unless_they_have_exons_of_their_own():
    write("exons.bed", "chr1 1000 1100 a\nchr2 0 9 a\n1 1050 1200 a\nchr1 1300 1310\nchr1 1300 1320\n")
    scan("--features exons.bed --group-by transcript")
    assert [row[3:] for row in feature_rows()] == [
        ("a", 200),
        ("a", 9),
        ("chr1:1300-1310", 10),
        ("chr1:1300-1320", 20),
    ]
    write("twice.bed", Path("two_exons.bed").read_text() * 2)
    scan("--features twice.bed --group-by transcript")
    assert len(feature_rows()) == 2
    assert "names no genes" in scan("--features twice.bed --group-by gene").notes[-1]
    assert feature_rows() == [("chr1", 1100, 1700, "t1", 150)]


def test_real_genes_are_the_same_from_genepred_and_from_gff3():
    path = shared("data/encode500k/gencode.ENr334.gp")
    lines, expected = [], {}
    for row in pd.read_table(path).itertuples(index=False):
        lines.append(f"mRNA {row.txStart + 1} {row.txEnd} ID={row[0]};Parent={row.name2}\n")
        for start, end in zip(row.exonStarts.split(",")[:-1], row.exonEnds.split(",")[:-1], strict=True):
            lines.append(f"exon {int(start) + 1} {end} Parent={row[0]}\n")
            expected.setdefault(row.name2, set()).update(range(int(start), int(end)))
    write("genes.gff3", as_gff("".join(lines)))
    assert len(expected) == 10
    assert bases_by_name(path, "gene")[0] == bases_by_name("genes.gff3", "gene")[0] == expected


def test_a_gene_is_tested_as_if_its_parts_stood_side_by_side(monkeypatch):
    """Its introns are longer than a chunk, and its batch of labelled counts would end inside it."""
    monkeypatch.setattr(span_sums, "_BASES_AT_ONCE", 64)
    genes = {"g": [(1000, 1090), (1050, 1130), (1500, 1501), (1820, 1900)], "h": [(1020, 1100), (1700, 1830)]}
    write(
        "genes.bed", "".join(f"chr1 {start} {end} {name}\n" for name in genes for start, end in genes[name])
    )
    rows = re.findall(r"s (\w+)\.chr1 .* (\w+)\n", Path("alignment.maf").read_text())[:6]
    for name, spans in genes.items():
        columns = sorted({at - 1000 for span in spans for at in range(*span)})
        write(
            f"{name}.fa",
            "".join(f">{tip}.chr1\n{''.join(text[at] for at in columns)}\n" for tip, text in rows),
        )
    lineage = "--subtree apes=ape,monkey"
    scan(f"--features genes.bed --group-by gene --chunk-size 200 {lineage}", speed=QUICK[:2])
    grouped = [features(test) for test in ("all", "apes")]
    assert sphscan.open_results("out").features().gene.tolist() == ["g", "h"]
    scan(f"--group-by file {lineage}", "neutral.mod g.fa h.fa", QUICK[:2])
    assert feature_rows() == [("g", 0, 211, "g", 211), ("h", 0, 210, "h", 210)]
    for table, test in zip(grouped, ("all", "apes"), strict=True):
        pd.testing.assert_frame_equal(table.loc[:, "n_sites":], features(test).loc[:, "n_sites":], rtol=1e-5)
    assert np.isfinite(grouped[1].gc_bias).all()


def test_files_with_coordinates_of_their_own():
    write("no_reference.fa", ">vole\nACGT\n>hare\nACGT\n")
    write("slow.mod", Path("neutral.mod").read_text())
    inputs = "neutral.mod alignment.maf two_blocks.fa no_reference.fa"
    summary = scan("--group-by file", inputs)
    others = [("chr1", 1000, 3050, "two_blocks", 100), ("no_reference", 0, 0, "no_reference", 0)]
    assert feature_rows() == [("chr1", 1000, 1900, "alignment", 1800), *others]
    assert any("share bases" in each and "'two_blocks'" in each for each in summary.warnings)
    scan("--group-by file --chromosome-model chr2=slow.mod", inputs)
    assert feature_rows() == [
        ("chr2", 0, 900, "alignment", 900),
        ("chr1", 1000, 1900, "alignment", 900),
        *others,
    ]
