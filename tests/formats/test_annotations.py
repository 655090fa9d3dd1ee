import gzip
import re

import numpy as np
import pytest

from sphscan.errors import InputError
from sphscan.formats.annotations.features import Wanted
from sphscan.formats.annotations.reader import read_features
from tests.support import shared

BED = "chr1\t0\t100000\tHAR 1\t0\t+\nchr2\t5\t9\tβ\t0\t-\nchr2\t7\t7\n"
GFF3 = (
    "##gff-version 3\n"
    "chr1\tmy tool\tgene\t1\t100\t.\t+\t.\tID=g1;Name=a%3Bb%09c\n"
    "chr1\tmy tool\tCDS\t11\t19\t.\t-\t2\tParent=t1,t%2C2\n"
    "##FASTA\n>chr1\nACGT\n"
)
VCF = (
    "##fileformat=VCFv4.2\n#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT\tNA1\n"
    "1\t11\trs1\tC\tG,T\t.\tPASS\tAF=0.1\tGT\t0/1\n1\t20\t.\tCAT\tC\t9\t.\t.\tGT\t0/1\n"
    "1\t30\t77\tN\t<DEL>\t.\t.\tCIEND=5;END=90\tGT\t1/1\n1\t95\t.\tA\tATT\t.\t.\t.\tGT\t1/1\n"
)
BED12 = "chr1\t100\t700\tt1\t0\t-\t130\t650\t0\t3\t90,50,60,\t0,200,540,\n"
GENE_PRED = "t1\tchr1\t-\t100\t700\t130\t650\t3\t100,300,640,\t190,350,700,"
EXTENSION = "\t0\tg1\tcmpl\tcmpl\t0,1,0,"
REF_GENE_HEADER = (
    "#bin name chrom strand txStart txEnd cdsStart cdsEnd exonCount exonStarts exonEnds score name2 "
    "cdsStartStat cdsEndStat exonFrames\n"
).replace(" ", "\t")


def read(tmp_path, content, types=(), **wanted):
    path = tmp_path / "features"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_features(path, Wanted(tuple(types), **wanted))


def loci(features):
    return list(
        zip(features.chroms, features.starts, features.ends, features.names, features.strands, strict=True)
    )


@pytest.mark.parametrize(
    "content",
    [
        BED,
        "\ufeff" + BED.replace("\n", "\r\n"),
        BED.replace("\n", "\r"),
        BED.encode("utf-16"),
        BED.encode("utf-16-be"),
        gzip.compress(BED.encode()),
        "browser position chr1\ntrack name='a b'\n# café\n\n".encode("cp1252") + BED.encode(),
        "My elements\nchrom\tstart\tend\tname\n" + BED.replace("\n", " \n\t\t\n"),
        BED.replace("chr1\t0\t", "chr1  0 ").replace("chr2\t5\t9\tβ\t0\t-", "chr2 5  9 β 0 -"),
        BED + "###\t\t\n",
        BED.replace("\t", ","),
        BED.replace("\t", ";"),
        BED.replace("100000", "1e+05").replace("chr1", '"chr1"').replace("HAR 1", '"HAR 1"'),
        BED.replace("100000", "100,000").replace("\t9", "\t9.0"),
    ],
)
def test_bed_as_people_save_it(content, tmp_path):
    assert loci(read(tmp_path, content)) == [
        ("chr1", 0, 100_000, "HAR 1", "+"),
        ("chr2", 5, 9, "β", "-"),
        ("chr2", 7, 7, "", "."),
    ]


@pytest.mark.parametrize("content", [GFF3, GFF3.replace("my tool", "x").replace("\t", "  ")])
def test_gff3(content, tmp_path):
    features = read(tmp_path, content)
    assert loci(features) == [("chr1", 0, 100, "a;b c", "+"), ("chr1", 10, 19, "t1,t,2", "-")]
    assert (features.types, features.phases.tolist()) == (["gene", "CDS"], [-1, 2])
    assert features.transcripts[1] == ("t1", "t,2")
    assert read(tmp_path, content, ["cds"]).types == ["CDS"]


@pytest.mark.parametrize(
    ("attributes", "name", "transcript"),
    [
        ('gene_id "g"; transcript_id "t"; gene_name "a; b=c";', "a; b=c", "t"),
        ('name "e_gw1.1"; proteinId 32211; exonNumber 1', "e_gw1.1", "32211"),
        ("ENr334.9", "ENr334.9", "ENr334.9"),
    ],
)
def test_gtf_and_older_gff(attributes, name, transcript, tmp_path):
    features = read(tmp_path, f"1\tx\tCDS\t1\t9\t.\t+\t0\t{attributes}\n")
    assert (features.names, features.transcripts) == ([name], [(transcript,)])


@pytest.mark.parametrize("in_parts", [False, True])
def test_the_fast_paths_for_simple_lines_change_nothing(in_parts, tmp_path):
    """A space after the start keeps a line off the fast path."""
    bed = "c\t1\t5\nc\t1\t5\ta\nc\t1\t5\tNA\t0\nc\t2\t5\t.\t0\t-\nc\t2\t5\tb\t0\t-\t7\nc\t2\t5\tb\t0\t-x\n"
    owners = [
        'gene_id "g"; transcript_id "a;1";',
        'gene_id "g"; transcript_id "a;2";',
        "ID=e;Parent=a",
        "Parent=a,b",
    ]
    gff = "".join(
        f"{chrom}\tx\t{kind}\t2\t5\t.\t+\t0\t{owner}\n"
        for owner in owners
        for chrom in "cd"
        for kind in ("mRNA", "exon", "CDS", "exon")
    )
    for text in (bed, gff):
        quick, slow = (
            read(tmp_path, each, in_parts=in_parts) for each in (text, text.replace("\t5", " \t5"))
        )
        for name in vars(quick).keys() - ({"names"} if in_parts else set()):
            np.testing.assert_equal(vars(quick)[name], vars(slow)[name], name)


def test_real_genes():
    path = shared("data/chicken77/genes.gff3")
    rows = [line.split("\t") for line in path.read_text().splitlines() if "\tCDS\t" in line]
    features = read_features(path, Wanted(("CDS",)))
    assert (features.ends - features.starts).tolist() == [int(row[4]) - int(row[3]) + 1 for row in rows]


@pytest.mark.parametrize(
    ("content", "types", "message"),
    [
        ("# nothing\n", (), "has no features"),
        (BED + "chr1\t9\n", (), ":4: .*needs a chromosome, a start and an end"),
        (BED + "chr1\t9\t5\n", (), ":4: the feature ends at 5, before"),
        (BED + "chrom\tstart\tend\n", (), ":4: the start is 'start'"),
        ("chr1\t-1\t5\n" + BED, (), ":1: the start is '-1'"),
        ("chr1\t1O\t2O\n" + BED, (), ":1: the start is '1O'"),
        ("chr1\tNA\tNA\n" + BED, (), ":1: the start is 'NA'"),
        ("chr1\t0\t1 000\n", (), ":1: the end is '1 000'"),
        ("chr1:10-20\n" + BED, (), ":2: .*has no position such as"),
        ("chr1\t1.23E+08\t1.24E+08\n", (), ":1: the start is '1.23E"),
        ("chr1\t0\t5\tcafé\n".encode("cp1252"), (), ":1: .*Save the file as UTF-8"),
        (BED, ("CDS",), "BED file, which has no feature types"),
        (GFF3, ("CDs", "gen"), "no feature has the type 'gen'. Did you mean 'gene'"),
        (GFF3.replace("\t1\t", "\t0\t"), (), ":2: the start is 0, but GFF counts from 1"),
        (GFF3[:90], (), ":3: .*cut short"),
        (BED + "Total\t12\t100016\n", (), ":4: the row 'Total' sums up the table"),
        ("name,chrom,start,end\na,chr1,1,2\nGrand Total,,1,2\n", (), ":3: the row 'Grand Total'"),
        ("chr1\t1.00E+03\t2000\n", (), ":1: the start is '1.00E.*spreadsheet has rounded it"),
        ("chrom,start,end\nchr1,1,101,1,200\n", (), ":2: this row has 5 cells, but the header has 3"),
        ("seqnames\tstart\tend\nchr1\t0\t5\n", (), ":2: the start is 0, but this table counts from 1"),
        ("id\tchrom\tstart\tend\tstart\na\tchr1\t0\t5\t2\n", (), ":1: .*two columns named 'start'"),
        ("chr1:1\t101-1\t200\n", (), ":1: .*has no position such as"),
        (BED + "#N/A\t#N/A\t#N/A\n", (), ":4: the start is '#N/A'"),
        ("#bin\tchrom\tchromStart\tchromEnd\n5\tc\t1.101\t1.200\n", (), ":2: the start is '1.101'"),
        ("chr1:0-5\n", (), ":1: the start is 0, but a browser counts from 1"),
        (VCF + "chr1\n", (), ":7: .*needs a chromosome and a position"),
        (
            BED12 + BED12.replace("50,", ""),
            ("exon",),
            ":2: this line counts 3 exons, but its lists have 3 and 2",
        ),
        (BED12 + BED12[:22], ("exon",), ":2: this line has no lists of exons"),
        (BED12.replace("\t700\t", "\t710\t"), ("exon",), ":1: the exons do not reach"),
        (BED12, ("repeat",), "no feature has the type 'repeat'"),
        (b"PK\x03\x04", (), "workbook"),
    ],
)
def test_bad_features_are_refused(content, types, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content, types)


TABLES = {
    "write.csv": (
        '"","seqnames","start","end","width","strand"',
        '"a","1",11,20,10,"+"',
        '"b c","2",1e+03,1999,1000,"-"',
    ),
    "write.table": (
        '"seqnames" "start" "end" "width" "strand"',
        '"a" "1" 11 20 10 "+"',
        '"b c" "2" 1000 1999 1000 "-"',
    ),
    "numbered rows": ("seqnames\tstart\tend\tstrand\tname", "1\t1\t11\t20\t+\ta", "2\t2\t1000\t1999\t-\tb c"),
    "write.csv2": (
        '"";"seqnames";"start";"end";"strand";"id"',
        '"1";"1";11;20;"+";"a"',
        '"2";"2";1000;1999;"-";"b c"',
    ),
    "pandas": ("\tChromosome\tStart\tEnd\tStrand\tName", "0\t1\t10\t20\t+\ta", "1\t2\t999\t1999\t-\tb c"),
    "Table Browser": (
        "#filter: x",
        "#bin\tchrom\tchromStart\tchromEnd\tname\tstrand",
        "9\t1\t10\t20\ta\t+",
        "9\t2\t999\t1999\tb c\t-",
    ),
    "joined UCSC tables": (
        "#hg38.t.name\thg38.t.chrom\thg38.t.strand\thg38.t.txStart\thg38.t.txEnd",
        "a\t1\t+\t10\t20",
        "b c\t2\t-\t999\t1999",
    ),
    "RepeatMasker's": (
        "#bin\tgenoName\tgenoStart\tgenoEnd\tstrand\trepName\trepStart\trepEnd\tid",
        "9\t1\t10\t20\t+\ta\t1\t2\t3",
        "9\t2\t999\t1999\t-\tb c\t1\t2\t3",
    ),
    "BioMart": (
        "Gene stable ID,Gene end (bp),Gene start (bp),Strand,Chromosome/scaffold name,Gene name",
        "E1,20,11,1,1,a",
        "b c,1999,1000,-1,2,",
    ),
    "BioMart through R": (
        "Gene.name Chromosome.scaffold.name Gene.start..bp. Gene.end..bp. Strand",
        "a 1 11 20 1",
        '"b c" 2 1000 1999 -1',
    ),
    "biomaRt": (
        "hgnc_symbol|chromosome_name|start_position|end_position|strand",
        "a|1|11|20|1",
        "b c|2|1000|1999|-1",
    ),
    "a spreadsheet's": (
        "Table S2",
        "",
        "Name;Stop;Start;Chr;Length;Strand",
        "a;20;11;1;10;+",
        "b c;1.999E+03;1.000E+03;2;1000;-",
        ";;;;;",
    ),
    "a column of positions": ("id,position,strand", "a,1:11-20,+", 'b c,"2:1,000-1,999",-'),
    "annotated peaks": (
        "chr\tpeak_start\tpeak_end\tgene\tstrand\tposition\tchrom\ttxStart\ttxEnd",
        "1\t10\t20\ta\t+\t15\t9\t1\t2",
        "2\t999\t1999\tb c\t-\t1500\t9\t1\t2",
    ),
    "PyRanges": (
        "Chromosome,Source,Feature,Start,End,Score,Strand,Frame,gene_id",
        "1,x,exon,10,20,.,+,.,a",
        "2,x,exon,999,1999,.,-,.,b c",
    ),
    "gtfparse": (
        "seqname,source,feature,start,end,score,strand,frame,gene_id",
        "1,x,exon,11,20,.,+,.,a",
        "2,x,exon,1000,1999,.,-,.,b c",
    ),
    "HOMER": (
        "PeakID (cmd=annotatePeaks.pl p hg38)\tChr\tStart\tEnd\tStrand\tPeak Score\tGene Name",
        "a\t1\t11\t20\t+\t5\tG",
        "b c\t2\t1000\t1999\t-\t5\tG",
    ),
    "BED through R": (
        '"","V1","V2","V3","V4","V5","V6"',
        '"1",1,10,20,"a",0,"+"',
        '"2",2,999,1999,"b c",0,"-"',
    ),
    "rmsk.txt": (
        "9\t1\t1\t1\t1\tchr1\t10\t20\t-5\t+\ta\tLINE\tL1\t1\t2\t0\t1",
        "9\t1\t1\t1\t1\tchr2\t999\t1999\t-5\t-\tb c\tLINE\tL1\t1\t2\t0\t1",
    ),
    "a dump with bin": ("585\tchr1\t10\t20\ta\t0\t+", "585\tchr2\t999\t1999\tb c\t0\t-"),
    "a comment that is prose": (
        "# with chrom start end, from a peak caller",
        "1\t10\t20\ta\t0\t+",
        "2\t999\t1999\tb c\t0\t-",
    ),
    "two joined files": (
        "chr\tstart\tend\tclass\tstrand",
        "1\t10\t20\ta\t+",
        "chr\tstart\tend\tclass\tstrand",
        "2\t999\t1999\tb c\t-",
    ),
}


@pytest.mark.parametrize("kind", TABLES)
def test_tables_are_read_by_their_columns_names(kind, tmp_path):
    found = [
        (chrom.removeprefix("chr"), *rest) for chrom, *rest in loci(read(tmp_path, "\n".join(TABLES[kind])))
    ]
    assert found == [("1", 10, 20, "a", "+"), ("2", 999, 1999, "b c", "-")]


@pytest.mark.parametrize(
    ("content", "given", "start", "note"),
    [
        ("chr start end\nc 11 20\n", None, 11, "from 0, as BED does, though .* `--tables-from 1`"),
        ("chr start end\nc 11 20\n", 1, 10, None),
        ("chr start end\nc 11 11\n", None, 10, "from 1, .*hold no base"),
        ("chr start end\nc 11 11\n", 0, 11, None),
        ("seqnames start end\nc 11 20\n", None, 10, "from 1, as is usual .* `--tables-from 0`"),
        ("seqnames start end\nc 11 20\n", 0, 11, None),
        ("seqnames start end width\nc 11 20 9\n", None, 11, "from 0, as the lengths"),
        ("Chr Start End Ref Alt\nc 11 11 A T\n", None, 10, "from 1, as the lengths"),
        ("SNP CHR BP\nrs1 c 11\n", None, 10, "single positions"),
        ("chrom chromStart chromEnd\nc 11 20\n", 1, 11, None),
        ("chr_name chrom_start chrom_end\nc 11 11\n", None, 10, "from 1"),
        ("Where\t\tWhat\nchrom\tchromStart\tchromEnd\nc\t11\t20\n", None, 11, None),
        ("my gene,101-200\nc:12-20\n", None, 11, "line 1, .* skipped as a title"),
        ("V1\tV2\tV3\nc\t11\t20\n", None, 11, None),
        ("V1 V2 V3\n1 2 11 20\n", None, 11, "row names"),
        (",0,1,2\n0,2,11,20\n", None, 11, "row names"),
        ("#name\tchrom\texonStarts\texonEnds\nt\tc\t11,30,\t20,40,\n", None, 11, None),
        ("1 rs1 0 11 A G\n", None, 10, None),
        ("c 11 12 A G . + AF=0.1\n", None, 11, None),
        ("c 11 12345 A G 50 PASS DP=3\n", None, 10, None),
        ("c 11 20\n", 1, 11, "read as BED, which counts from 0"),
        ("LG\tStartAt\tStopAt\nc\t11\t20\n", None, 11, "names are not known"),
    ],
)
def test_the_assumed_first_position_is_noted(content, given, start, note, tmp_path):
    features = read(tmp_path, content, tables_from=given)
    assert features.starts.tolist() == [start]
    assert [bool(re.search(note, each)) for each in features.notes] == [True] * bool(note)


def test_biomarts_pairs_of_coordinates_are_types(tmp_path):
    content = (
        "Chromosome/scaffold name\tGene start (bp)\tGene end (bp)\tExon region start (bp)\t"
        "Exon region end (bp)\tGenomic coding start\tGenomic coding end\n"
        "1\t1\t90\t1\t9\t\t\n1\t1\t90\t41\t90\t51\t80\n"
    )
    exons = read(tmp_path, content)
    assert exons.starts.tolist() == [0, 40] and "'Exon region start (bp)' and" in exons.notes[0]
    assert loci(read(tmp_path, content, ["CDS"])) == [("1", 50, 80, "", ".")]


def test_a_doubt_about_the_columns_is_noted(tmp_path):
    assert "sphscan used 'bp'" in read(tmp_path, "chr left right bp\nc 11 20 9\n").notes[-1]
    assert "looks like row numbers" in read(tmp_path, "1,1,10,20\n2,1,30,40\n").notes[0]


def test_browser_positions(tmp_path):
    content = "position\nchr1:1,101-1,200\nchr1:5\tone base\n2:7\u201312:-\nHLA-A*01:01:3..4 x\n"
    assert [each[:4] for each in loci(read(tmp_path, content))] == [
        ("chr1", 1100, 1200, ""),
        ("chr1", 4, 5, "one base"),
        ("2", 6, 12, ""),
        ("HLA-A*01:01", 2, 4, "x"),
    ]
    assert read(tmp_path, "HLA-A*01:01\t3\t4\n").chroms == ["HLA-A*01:01"]


@pytest.mark.parametrize("content", [VCF, VCF.split("NA1\n")[1], VCF.replace("\t", " ")])
def test_a_variant_is_its_reference_bases(content, tmp_path):
    features = read(tmp_path, content)
    assert [each[1:4] for each in loci(features)] == [
        (10, 11, "rs1"),
        (19, 22, ""),
        (29, 90, "77"),
        (94, 95, ""),
    ]
    assert not features.notes


@pytest.mark.parametrize("n_columns", [5, 6, 7, 8])
def test_gff_without_its_last_columns(n_columns, tmp_path):
    line = "\t".join(["1", "my tool", "5UTR", "11", "20", ".", "-", "."][:n_columns])
    assert loci(read(tmp_path, f"{line}\n{line}")) == [("1", 10, 20, "", "-" if n_columns > 6 else ".")] * 2


@pytest.mark.parametrize(
    ("content", "gene"),
    [
        (BED12, ""),
        (BED12.replace("\t", " "), ""),
        (GENE_PRED, ""),
        (GENE_PRED + "\tP12345\tuc001.1", ""),
        ("g1\t" + GENE_PRED, "g1"),
        (GENE_PRED + EXTENSION, "g1"),
        (f"585\t{GENE_PRED}{EXTENSION}".replace("\t", " "), "g1"),
        (f"{REF_GENE_HEADER}585\t{GENE_PRED}{EXTENSION}", "g1"),
    ],
)
def test_a_transcript_on_one_line_has_gffs_types(content, gene, tmp_path):
    def spans(*types, **wanted):
        return [each[1:3] for each in loci(read(tmp_path, content, types, **wanted))]

    whole = read(tmp_path, content)
    assert (loci(whole), whole.n_with_introns, whole.genes) == ([("chr1", 100, 700, "t1", "-")], 1, [gene])
    assert spans("exon") == spans(in_parts=True) == [(100, 190), (300, 350), (640, 700)]
    assert spans("intron") == [(190, 300), (350, 640)]
    assert spans("cds") == [(130, 190), (300, 350), (640, 650)]
    assert spans("UTR") == spans("three_prime_UTR") + spans("five_prime_UTR") == [(100, 130), (650, 700)]
    assert read(tmp_path, content, ["CDS"]).phases.tolist() == ([0, 2, 0] if "cmpl" in content else [-1] * 3)
