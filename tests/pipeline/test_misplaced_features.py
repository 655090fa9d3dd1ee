"""Files of features that are easy to put in the wrong place. Most have a folder in tests/data/cases."""

import re
from pathlib import Path

import pytest

import sphscan
from sphscan.formats.annotations.chromosome_names import Spellings, read_aliases
from sphscan.formats.annotations.reader import read_features
from tests.cases import QUICK, feature_rows, features, said, scan, write

pytestmark = pytest.mark.usefixtures("in_cases", "nulls_simulated_once")
VCF = "##fileformat=VCFv4.5\n#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\n"


def loci(path):
    found = read_features(path)
    return list(zip(found.chroms, found.starts.tolist(), found.ends.tolist(), strict=True))


def loci_in(text):
    write("f.txt", text)
    return loci("f.txt")


def test_features_that_count_columns_are_warned_of(monkeypatch):
    monkeypatch.chdir("partitions-in-columns")
    (warning,) = scan("--features parts.bed", "neutral.mod concat.fa", QUICK[:2]).warnings
    assert re.search("1 of 4 features of parts.bed .*'concat:710-910'.* 800 bases.* 910 columns", warning)
    assert not scan("--features twin.bed", "neutral.mod concat.fa", QUICK[:2]).warnings
    assert features().conservation[1:3].tolist() == pytest.approx([0.37, 67.08], abs=0.01)


@pytest.mark.parametrize(
    ("alignment", "end", "is_warned"),
    [("alignment.maf", 50_000, False), ("alignment.maf", 50_001, True), ("two_blocks.fa", 10**9, False)],
)
def test_a_feature_past_a_known_end_is_warned_of(alignment, end, is_warned):
    write("f.bed", f"chr1\t1000\t1050\nchr1\t40000\t{end}\n")
    warnings = scan("--features f.bed", f"neutral.mod {alignment}").warnings
    assert ["50,000 bases. Are they positions on another assembly" in each for each in warnings] == [
        True
    ] * is_warned


def test_a_neutral_site_past_a_known_end_is_warned_of(capsys):
    write("f.bed", "chr1\t1000\t60000\n")
    assert "reach past the end" in said("fit rooted.nwk alignment.maf --sites f.bed --out m.mod", capsys)


def test_features_without_length_are_warned_of_or_refused(capsys):
    write("f.bed", "chr1\t1100\t1200\nchr1\t1300\t1300\n")
    (warning,) = scan("--features f.bed").warnings
    assert re.search("1 of 2 features of f.bed have no length.*'chr1:1300-1300'.*--tables-from 1", warning)
    write("f.bed", "chr1\t1300\t1300\n")
    for flag in ("--features", "--regions"):
        error = said(f"scan neutral.mod alignment.maf --out new {flag} f.bed", capsys, 1)
        assert "f.bed: every feature ends where it starts" in error and "--tables-from 1" in error
    write("f.bed", "chrom start end\nchr1\t1300\t1300\n")
    scan("--features f.bed --tables-from 1")
    assert feature_rows() == [("chr1", 1299, 1300, "chr1:1299-1300", 1)]


def test_a_list_of_variants_counts_from_one_if_its_alleles_show_that(monkeypatch):
    monkeypatch.chdir("variant-list-start-equals-end")
    summary = scan("--features v.avinput", "neutral.mod a.maf")
    assert [row[1:3] for row in feature_rows()] == [(300, 301), (650, 651), (800, 803)]
    assert "count from 1" in summary.notes[0] and not summary.warnings
    assert loci_in("1 301 301 T/C + rs1\n1 401 402 TA/- + rs2\n") == [("1", 300, 301), ("1", 400, 402)]
    assert loci_in("1 301.0 301.0 A G\n1 7 7 C T\n1 9 9 ? ?\n")[0] == ("1", 300, 301)
    assert loci_in("1\t300\t301\tA\tG\n") == [("1", 300, 301)]
    assert loci_in("1\t100\t101\tCG\t0\t+\n") == [("1", 100, 101)]
    assert loci_in("1 801 803 CTT -\n") == [("1", 800, 803)]
    assert loci_in("1\t300\t302\tCAT\t900\n") == [("1", 300, 302)]


def test_a_gene_on_a_scaffold_is_not_put_on_its_chromosome(monkeypatch):
    monkeypatch.chdir("ncbi-table-scaffold")
    summary = scan("--features feature_table.txt", "neutral.mod a.maf")
    assert feature_rows() == [("chr1", 100, 220, "geneA", 120), ("NW_900009.1", 600, 720, "geneB", 0)]
    assert "'NW_900009.1'" in summary.warnings[0]
    assert loci_in(Path("feature_table.txt").read_text().replace("\t", ",")) == loci("feature_table.txt")


@pytest.mark.parametrize(
    ("rows", "chroms"),
    [
        (["1,NT_900009.1", "1,NC_900001.1", ",NW_900002.1"], ["NT_900009.1", "1", "NW_900002.1"]),
        (["1,CM900001.1", "1,KI900001.1"], ["1", "KI900001.1"]),
        (["1,OX000001.1", "1,CAAAAA010000001.1"], ["1", "CAAAAA010000001.1"]),
        (["scaffold_1,NW_900009.1"], ["scaffold_1"]),
        (["Un,JAAA01000001.1", "Un,JAAA01000002.1"], ["JAAA01000001.1", "JAAA01000002.1"]),
        (["2L,NT_033779.5", "2L,NT_033779.5"], ["2L", "2L"]),
        (["1,NW_900009.1"], ["NW_900009.1"]),
        (["1,NM_900001.1", "1,NM_900002.1"], ["1", "1"]),
    ],
)
def test_accessions_tell_chromosomes_from_scaffolds(rows, chroms):
    text = "Chromosome,Accession,Begin,End\n" + "".join(f"{row},101,200\n" for row in rows)
    assert [chrom for chrom, *_ in loci_in(text)] == chroms


def test_an_accession_after_the_coordinates_is_ignored():
    text = "chromosome,start,end,hit_accession\n1,1,9,NC_001802.1\n1,1,9,NC_001422.1\n"
    assert loci_in(text) == [("1", 1, 9)] * 2


def test_a_chromosome_with_two_accessions_is_refused():
    with pytest.raises(sphscan.InputError, match=r"f.txt: chromosome '1' has several .*NC_000001.10"):
        loci_in("chrom,accession,start,end\n1,NC_000001.10,1,9\n1,NC_000001.11,1,9\n")


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        ("units/mb.csv", ":1: 'Start_Mb'"),
        ("units/posmb.tsv", r":1: 'Position \(Mb\)'"),
        ("#chrom\tstartKbp\tendKbp\n1\t10\t12\n", "startKbp"),
        ("Chr Start (Mb) End (Mb)\n1 10 12\n", r"Start\(Mb\)"),
        ("Markers\nmarker;chr;cM\nm1;1;12\n", ":2: 'cM'"),
        ('"chr" "from.Mb" "to.Mb"\n"1" 1 10 12\n', "from.Mb"),
        ("chr,left_Mb_hg38,right_Mb_hg38\n1,10,12\n", "left_Mb"),
        ("chr,start (centimorgans),end (centimorgans)\n1,10,12\n", "centimorgans"),
        ("# positions in Mb\nchr,start,end\n1,10,12\n", "positions in Mb"),
        ("chr1:10-12 (Mb)\n", "10-12"),
        ("chr1\t10kb\t12kb\n", "10kb"),
        ("chr1:10-12 Mb\n", "10-12 Mb"),
    ],
)
def test_other_units_are_refused_by_name(text, unit):
    with pytest.raises(sphscan.InputError, match=f"{unit}.* another unit than bases"):
        loci_in(text) if "\n" in text else loci(text)


@pytest.mark.parametrize(
    "text",
    [
        "chr,start_Mb,end_Mb,start_bp,end_bp\n1,0,1,10,12\n",
        "CHR BP1 BP2 KB\n1 10 12 0.002\n",
        "# chr windows per Mb\n1\t10\t12\tx\n",
        "chr,start,end,size_kb\n1,10,12,0.002\n",
        "# Regions by chromosome, with their sizes in kb\n1\t10\t12\n",
    ],
)
def test_a_unit_elsewhere_does_no_harm(text):
    assert loci_in(text) == [("1", 10, 12)]


def test_a_gene_may_be_called_like_a_unit():
    assert loci_in("chr22:35606764-35623354 MB\n") == [("chr22", 35_606_763, 35_623_354)]


def test_structural_variants():
    assert loci_in("CHROM,POS,REF,ALT,END\n1,100,A,<DEL>,500\n") == [("1", 99, 500)]
    assert loci("structural-variants/svlen.vcf") == [("chr1", 999, 6000)] * 2 + [("chr1", 19_999, 23_000)]
    assert loci("structural-variants/tra.vcf") == [("chr1", 999, 1000)]
    assert loci("structural-variants/telomere.vcf") == [("chr1", 0, 0), ("chr1", 999, 1000)]
    assert loci_in("0 rs1 0 0 A G\n1 rs2 0 9 A G\n") == [("0", 0, 0), ("1", 8, 9)]


@pytest.mark.parametrize(
    ("alleles", "info", "length"),
    [
        ("A\t<DEL:ME:ALU>", "SVLEN=-300", 301),
        ("A\t<INV>,<CN0>", "CIEND=-5,5;SVLEN=30,70", 71),
        ("A\t<DEL>", "CHR2=1;END=1.5e+02", 51),
        ("A\t<NON_REF>", "END=150", 51),
        ("A\t<INS>", "SVLEN=300", 1),
        ("ACGT\tA", "SVTYPE=DEL;SVLEN=-3", 4),
        ("A\tA[chr1:900[", "SVTYPE=BND;END=900", 1),
        ("A\t<SV>", "CHR2=chr2;END=900", 1),
    ],
)
def test_a_variant_covers_only_bases_of_its_own_chromosome(alleles, info, length):
    assert loci_in(f"{VCF}chr1\t100\t.\t{alleles}\t.\t.\t{info}\n") == [("chr1", 99, 99 + length)]
    assert not read_features("f.txt").notes


def test_a_deletion_of_unknown_length_is_noted():
    assert loci_in(f"{VCF}chr1\t100\t.\tA\t<DEL>\t.\t.\t.\n") == [("chr1", 99, 100)]
    assert "neither END nor SVLEN" in read_features("f.txt").notes[0]


def test_an_assembly_reports_chromosome_keeps_the_name_that_its_scaffolds_share(capsys):
    said("simulate neutral.mod --out a.maf --length 5000 --chromosomes 2", capsys)
    write("a.maf", Path("a.maf").read_text().replace(".chr", ".SUPER_"))
    options = (
        "--chromosome-aliases other-aliases/assembly_report.txt --features other-aliases/ensembl_names.bed"
    )
    assert not scan(options, "neutral.mod a.maf").warnings
    assert feature_rows() == [("SUPER_1", 1000, 2000, "on1", 1000), ("SUPER_2", 1000, 2000, "on2", 1000)]
    write("part.txt", Path("other-aliases/assembly_report.txt").read_text().splitlines()[-1])
    assert "1" not in read_aliases(Path("part.txt"))


@pytest.mark.parametrize("sources", ["ensembl,flybase|genbank|refseq", "flybase|ena|refseq"])
def test_ucscs_older_aliases_may_have_any_source(sources):
    text = Path("other-aliases/alias_flybase.txt").read_text()
    for old, new in zip(("ensembl,flybase", "genbank", "refseq"), sources.split("|"), strict=True):
        text = text.replace(old, new)
    write("a.txt", text)
    names = ["2L", "AE014134.6", "NT_033779.5"]
    spellings = Spellings(aliases=read_aliases(Path("a.txt")))
    assert spellings.match(names, ["chr2L", "chr2R"]) == dict.fromkeys(names, "chr2L")
    assert spellings.match(names, ["AE014134.6", "AE013599.5"]) == dict.fromkeys(names, "AE014134.6")


@pytest.mark.parametrize(
    ("table", "matches"),
    [
        ("S1,1,yes\nS1_unloc,1,no\nS2,2,yes\n", {}),
        ("ucsc ensembl refseq\nS1 MT NC_012920.1\n", {"NC_012920.1": "S1"}),
        ("S1 chr1 NC_012920.1 refseq\n", {"NC_012920.1": "S1"}),
    ],
)
def test_other_tables_of_three_columns_are_not_taken_for_ucscs(table, matches):
    write("a.txt", table)
    spellings = Spellings(aliases=read_aliases(Path("a.txt")))
    assert spellings.match(["S1_unloc", "NC_012920.1"], ["S1"]) == matches


def test_repeatmaskers_out(monkeypatch, capsys):
    monkeypatch.chdir("repeatmasker-out")
    fit = "fit t.nwk a.maf --sites g.fa.out --out m.mod"
    assert "on 500 sites" in said(fit, capsys)
    assert "on 200 sites" in said(f"{fit} --site-type SINE/MIR", capsys)
    text, wanted = Path("g.fa.out").read_text(), [("chr1", 0, 300), ("chr1", 350, 550)]
    assert loci_in(text * 2) == wanted * 2 and loci_in(text.split("\n\n")[1]) == wanted
    assert read_features("f.txt").strands == ["+", "-"]
