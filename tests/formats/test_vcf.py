"""Reading VCF and BCF: the usual forms, malformed files, and the bases that alleles affect."""

import codecs
import gzip

import numpy as np
import pysam
import pytest

from sphscan.errors import InputError
from sphscan.formats.vcf import reader
from sphscan.formats.vcf.alleles import alleles_of
from sphscan.formats.vcf.checks import check_variants
from sphscan.formats.vcf.reader import read_records
from tests.alignments import bgzf
from tests.populations import write_vcf

GOOD = "chr1 5 . A C . . . GT:DP 0/1:3 1|1:4"
HEADER = ["##contig=<ID=chr1>", '##FORMAT=<ID=DP,Number=1,Type=Integer,Description="Depth">']


def lines_of(path):
    return [line for records in read_records(path) for line in records.lines]


@pytest.fixture
def good(tmp_path):
    return write_vcf(tmp_path / "v.vcf", [GOOD] * 40, ["a", "b"], HEADER)


@pytest.mark.parametrize(
    ("record", "cause"),
    [
        ("chr1 5 . A C . . . GT 0/1", "has 10 columns, but the header has 11. Was the file cut short"),
        (f"{GOOD} 0/0", "has 12 columns"),
        ([GOOD], "Tabs must separate them"),
        (GOOD.replace(" 5 ", " 1e+05 "), "the position '1e\\+05' is not"),
        (GOOD.replace(" 5 ", " -5 "), "the position '-5' is not"),
        (["", *GOOD.split()[1:]], "has no chromosome"),
        (GOOD.replace(" A ", " - "), "REF is '-'"),
        (GOOD.replace(" C ", " C, "), "ALT is 'C,'"),
        (GOOD.replace("1|1", "1|2"), "the sample 'b' has the genotype '1\\|2'.* 0 to 1"),
        (GOOD.replace("0/1", "0/"), "the sample 'a' has the genotype '0/'"),
        (GOOD.replace("0/1", "0.5"), "the sample 'a' has the genotype '0.5'"),
        (GOOD.replace(":4", ":x"), "the sample 'b' has '1\\|1:x', which does not fit the FORMAT 'GT:DP'"),
        (GOOD.replace(":3", ":3:9"), "the sample 'a' has '0/1:3:9'"),
        (GOOD.replace(" . GT", " A\0 GT"), "has a NUL byte"),
        ("##fileformat=VCFv4.2", "stands among the records"),
    ],
)
def test_a_malformed_record_gives_its_line_and_cause(tmp_path, monkeypatch, capfd, record, cause):
    monkeypatch.setattr(reader, "_BATCH_BYTES", 300)
    path = write_vcf(tmp_path / "v.vcf", [GOOD] * 20 + ["", record, GOOD], ["a", "b"], HEADER)
    with pytest.raises(InputError, match=rf"v\.vcf:27: .*{cause}"):
        check_variants(path)
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda text: "", "ends before the header's line"),
        (lambda text: text[: text.index("chr1\t5")], "no variants"),
        (lambda text: text[text.index("chr1\t5") :], ":1: .* Is this a VCF file with its header"),
        (lambda text: text.replace("\t", " "), ":5: .* with tabs between them"),
        (lambda text: text.replace("\ta\tb", ""), ":5: there is a column FORMAT, but no sample"),
        (lambda text: text.replace("\ta\tb", "\ta\ta"), ":5: the sample 'a' is named twice"),
        (lambda text: text.replace("\ta\tb", "\t\tb"), ":5: column 10 has no sample's name"),
    ],
)
def test_a_malformed_header_is_refused(good, change, cause):
    good.write_text(change(good.read_text()))
    with pytest.raises(InputError, match=cause):
        check_variants(good)


@pytest.mark.parametrize(
    "change",
    [
        gzip.compress,
        bgzf,
        lambda data: codecs.BOM_UTF8 + data.replace(b"\n", b"\r\n"),
        lambda data: data.decode().encode("utf-16"),
        lambda data: data.replace(b"\n", b"\t\n\n"),
        lambda data: data.rstrip(),
        lambda data: data.partition(b"\n")[2],
        lambda data: data.replace(b"Depth", b"D\xe9pth"),
    ],
)
def test_the_usual_forms_give_the_same_records(good, change):
    expected = lines_of(good)
    good.write_bytes(change(good.read_bytes()))
    check_variants(good)
    assert lines_of(good) == expected


def test_a_bcf_gives_the_same_records_and_a_damaged_one_is_refused(good):
    bcf = good.with_name("http:v.bcf")
    good.write_bytes(good.read_bytes().replace(b"5\t.", b"5\tcaf\xe9").replace(b"Depth", b"D\xe9pth"))
    with pysam.VariantFile(good) as given, pysam.VariantFile(bcf, "wb", header=given.header) as written:
        for record in given:
            written.write(record)
    assert lines_of(bcf) == lines_of(good)
    whole = bcf.read_bytes()
    for cut in whole[:-28], bgzf(gzip.decompress(whole)[:-9]), bgzf(gzip.decompress(whole)[:60]):
        bcf.write_bytes(cut)
        with pytest.raises(InputError, match=r"cut short|cannot be read"):
            check_variants(bcf)


def test_a_mutated_file_is_refused_with_its_place_or_htslib_reads_it(good):
    rng, whole, n_refused = np.random.default_rng(1), good.read_bytes()[:600].rpartition(b"\n")[0], 0
    for _ in range(400):
        at = rng.integers(len(whole))
        good.write_bytes(
            whole[:at]
            + bytes(rng.choice(list(b"\t\n\0:/.,9x\xff#<"), rng.integers(3)).tolist())
            + whole[at + rng.integers(3) :]
        )
        try:
            check_variants(good)
        except InputError as error:
            assert error.path == good
            n_refused += 1
        else:
            with reader.quiet_htslib(), good.with_name("copy.vcf").open("w+b") as copy:
                (records,) = read_records(good)
                copy.write(b"\n".join([*records.header.lines, records.header.columns, *records.lines, b""]))
                copy.flush()
                assert sum(1 for _ in pysam.VariantFile(copy.name)) == len(records.lines)
    assert 100 < n_refused < 350


@pytest.mark.parametrize(
    ("ref", "alt", "affected"),
    [
        ("AA", "A", (1, 2)),
        ("CAA", "CA", (1, 2)),
        ("AC", "C", (0, 1)),
        ("A", "GA", (-1, 1)),
        ("CAT", "CAGT", (1, 3)),
    ],
)
def test_an_indel_affects_the_deleted_bases_or_those_around_the_insertion(tmp_path, ref, alt, affected):
    (records,) = read_records(write_vcf(tmp_path / "v.vcf", [f"chr1 5 . {ref} {alt} . . ."]))
    assert alleles_of(records)[0][:3] == (*affected, False)
