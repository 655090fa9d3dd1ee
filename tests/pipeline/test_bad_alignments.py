"""Each kind of bad alignment is refused with its cause and line, and leaves no plan."""

import bz2
import gzip
import lzma

import pytest
import zstandard

from sphscan.errors import InputError, UsageError
from sphscan.formats.alignments import line_buffer
from sphscan.formats.io.streams import BGZF_END
from sphscan.pipeline.regions import CHROMOSOME_END, parse_region
from tests.alignments import Row, bgzf, ingest, maf_text, random_blocks
from tests.bigmaf import bigmaf
from tests.rewritings import contiguous_blocks, sequence_rewritings

WHOLE = maf_text(random_blocks()).encode()
BLOCK = "a\ns human.chr1 0 4 + 9 ACGT\ns chimp.chr1 0 4 + 9 ACGT\n\n"
SS = sequence_rewritings(contiguous_blocks())["SS"][0]
MATRIX = "begin data;\ndimensions ntax=2 nchar=4;\nmatrix\nhuman ACGT\nchimp ACGT;\nend;\n"
FLIPPED = bytearray(gzip.compress(WHOLE))
FLIPPED[-500] ^= 1
TAF = "#taf\nAA ; i 0 human.chr1 0 + 9 i 1 chimp.chr1 0 + 9\nCC\n"
BIG = bigmaf(random_blocks(n_blocks=9))
RAGGED = [[Row("human", "chr1", 5, "ACGT"), Row("chimp", "chr1", 0, "ACG")]]

BAD = {
    "MAF with stars for the first row": (BLOCK.replace("ACGT\n\n", "*T*t\n\n"), "taffy view -a", 3),
    "MAF with stars for an ancestor": (
        BLOCK.replace("ACGT", "**G*", 1).replace("ACGT", "A*C*"),
        "ancestor",
        2,
    ),
    "TAF with stars": (TAF + "G*\n", "'\\*' here stands for.*taffy view -a", 4),
    "TAF with a run of stars": (TAF + "G 1 * 1\n", "taffy view -a", 4),
    "TAF cut in a column": (TAF + "G", "1 letters for 2 rows", 4),
    "TAF cut in a run": (TAF + "G 1 T", "'T' is not a letter with its count", 4),
    "TAF cut in coordinates": (TAF + "GG ; s 1 chimp.chr2 5 +", "'s 1 chimp.chr2 5 \\+' is none of", 4),
    "TAF with a huge run": (TAF + "G 999999999999\n", "limit of 65,536 rows", 4),
    "TAF with a huge step": (TAF + "GG ; g 0 999999999999\n", "up to 12 digits", 4),
    "TAF with a wrong row": (TAF + "GG ; d 2\n", "'d 2' is for a row that the column does not have", 4),
    "TAF without coordinates": ("#taf\nAA\nAA ; i 0 human.c 0 + 9\n", "has no rows", 2),
    "TAF with stray text": (TAF + "GG i 0 x\n", "'i 0 x' follows the letters", 4),
    "TAF on the minus strand, no size": (TAF + "GG ; s 0 human.c 0 - 0\nGG\n", "its position is unknown", 4),
    "bigMaf cut in its header": (BIG[:40], "cut short: it ends within its header", None),
    "bigMaf cut in its data": (BIG[:2000], "cut short: its data ends too early", None),
    "damaged bigMaf": (BIG[:999] + b"xx" + BIG[1001:], "a block cannot be decompressed", None),
    "ragged bigMaf": (
        bigmaf(random_blocks(n_blocks=1) + RAGGED),
        "block of 'human.chr1' from 5, row 'chimp",
        None,
    ),
    "a bigMaf's summary": (bigmaf(RAGGED, table="mafSummary"), "summary of a bigMaf", None),
    "a bigMaf's frames": (bigmaf(RAGGED, table="mafFrames"), "reading frames of a bigMaf", None),
    "cut gzip": (gzip.compress(WHOLE)[:-900], "gzip data ends too early", None),
    "cut bzip2": (bz2.compress(WHOLE)[:-900], "bzip2 data ends too early", None),
    "cut xz": (lzma.compress(WHOLE)[:-900], "xz data ends too early", None),
    "cut zstd": (zstandard.compress(WHOLE)[:-9], "zstd data ends too early", None),
    "BGZF cut between blocks": (bgzf(WHOLE).removesuffix(BGZF_END), "no end marker", None),
    "damaged gzip": (bytes(FLIPPED), "gzip data is damaged", None),
    "cut in a later row": (BLOCK + BLOCK[:-4], "2 columns, but the block's first row has 4", 7),
    "cut in a row's numbers": (BLOCK + BLOCK[:18], "4 fields.*cut short", 6),
    "cut in a first row": (BLOCK + BLOCK[:25], "ends in the middle of a block", 6),
    "cut in an a line": (BLOCK + "a sco", "ends in the middle of a block", 5),
    "cut in an i line": (BLOCK[:-1] + "i chimp.chr1 N", "ends in the middle of a block", 4),
    "ragged": (BLOCK.replace("ACGT\n\n", "ACGTA\n\n") + BLOCK, "'chimp.chr1' has 5 columns", 3),
    "wrapped rows": (BLOCK.replace("ACGT", "AC\nGT"), "'GT' is not a line of a MAF", 3),
    "row outside a block": (BLOCK + BLOCK[2:], "is in no block", 5),
    "zeros after a crash": (WHOLE + bytes(5000), "is not a line of a MAF", WHOLE.count(b"\n") + 1),
    "negative start": (BLOCK + BLOCK.replace(" 0 ", " -1 "), "start '-1', not a whole number", 6),
    "huge start": (BLOCK.replace(" 0 ", f" {10**20} "), "up to 12 digits", 2),
    "minus strand, no size": (BLOCK.replace("+ 9", "- 0"), "its position is unknown", 2),
    "zeroed coordinates": (BLOCK.replace("+ 9", "+ 0") * 2, "a start and a source size of 0", None),
    "only a header": ("##maf version=1\n", "no sequence row", None),
    "only gaps": (BLOCK.replace("4 + 9 ACGT", "0 + 9 ----"), "hold only gaps", None),
    "reference not a tip": (BLOCK.replace("human", "Human1"), "'Human1' is not a tip.*mean 'human'", None),
    "one species matches": (BLOCK.replace("chimp", "chimp2"), "only 'human'.*'chimp2' the tree's", None),
    "empty": ("", "is empty", None),
    "empty gzip": (gzip.compress(b"\n"), "is empty", None),
    "binary": (bytes(range(256)) * 9, "binary", None),
    "HAL": (b"\x89HDF\r\n\x1a\n\0\0", "HAL file is damaged or cut short", None),
    "a model": ("ALPHABET: A C G T\nORDER: 0\n", "model comes first", None),
    "a BED": ("chr1\t0\t10\n", r"starts with 'chr1\\t0\\t10'", None),
    "protein": (">human\n" + "MEEPQSDLIF" * 9 + "\n>chimp\n" + "MEEPQSDLIF" * 9, "protein", None),
    "unaligned FASTA": (">human\nAC\nGT\n>chimp\nACG\n", "'chimp' has 3 columns, but 'human' has 4", 4),
    "FASTA without letters": (">human\n>chimp\n", "no letters", None),
    "FASTA with a wrong range": (">human.c:10-20\nAC\n>chimp\nAC\n", "do not fill the range", 1),
    "cut PHYLIP": ("2 4\nhuman ACGT\nchimp AC", "'chimp' has 2 columns, not the promised 4", 3),
    "cut NEXUS": ("#NEXUS\nbegin data;\ndimensions ntax=2 nchar=4;\nmatrix\nhuman ACGT\nchi", "NEXUS", None),
    "two NEXUS matrices": ("#NEXUS\n" + MATRIX + MATRIX.replace("chimp", "mouse"), "a second matrix", 8),
    "unordered SS": (SS.partition("TUPLE_IDX")[0], "no TUPLE_IDX_ORDER", None),
    "cut unordered SS": (SS[: SS.index("\n99\t") + 1], "NTUPLES is", None),
    "two alignments in FASTA": (">human\nAC\n>chimp\nAC\n>human\nACG\n>chimp\nACG\n", "its own file", 5),
    "amino acids of exons": (
        ">t_human_1_1 8 0 0 c:1-24+\nMEEPQSDL\n>t_chimp_1_1 8 0 0\nMEEPQSDL\n",
        "amino",
        1,
    ),
    "cut SS": (SS[: SS.rindex("\n", 0, -99) + 1], "LENGTH is", None),
    "SS with a wrong index": (SS + "99999\n", "'99999' is not one of", SS.count("\n") + 1),
}


@pytest.mark.parametrize("kind", BAD)
def test_a_bad_alignment_is_refused(kind, tmp_path):
    content, cause, line = BAD[kind]
    with pytest.raises(InputError, match=cause) as raised:
        ingest(tmp_path, content, threads=2)
    assert (raised.value.path, raised.value.line) == (tmp_path / "input0", line)
    assert "\n" not in str(raised.value) and len(str(raised.value)) < 500
    assert not list((tmp_path / "out").rglob("*plan*")) + list((tmp_path / "out").rglob("*partial"))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"reference": "humam"}, "no row of the reference, 'humam'. Did you mean 'human'"),
        ({"reference": "mouse"}, "no row of the reference, 'mouse'. It has 'human', 'chimp'"),
        ({"rename": {"human": "humam"}}, "'humam' is not a tip of the tree. Did you mean 'human'"),
        ({"regions": ("chimp.chr1",)}, "is 'chimp.chr1' the alignment's 'chr1'"),
        ({"regions": ("chr1:50-60",)}, "no aligned base is in the regions"),
    ],
)
def test_settings_that_leave_nothing_are_refused(options, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        ingest(tmp_path, BLOCK, **options)


def test_a_line_beyond_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(line_buffer, "BUFFER_BYTES", 512)
    monkeypatch.setattr(line_buffer, "MAX_LINE_BYTES", 4096)
    with pytest.raises(InputError, match=r":6: this line is longer than the limit of 4,096"):
        ingest(tmp_path, BLOCK + BLOCK.replace("ACGT", "ACGT" * 9000))


def test_regions_as_people_type_them():
    assert parse_region(" chr1 : 1,000 - 2,000 ") == ("chr1", 1000, 2000)
    assert parse_region("HLA-A*01:01") == ("HLA-A*01:01", 0, CHROMOSOME_END)
    for wrong in ("chr1:5-5", "chr1:1k-2k", "chr1:100-", "chr1 10 20", ""):
        with pytest.raises(UsageError):
            parse_region(wrong)
