"""Other people's files, against bx-python's MAF reader."""

import gzip
import io
import subprocess

import bx.align.maf
import pytest

from sphscan.formats.alignments.whole_alignment import read_alignment
from sphscan.pipeline.ingest import shard_writer
from sphscan.pipeline.keys import make_key
from tests.alignments import CHROM_SIZE, Row, expected_columns, ingest, stored_columns
from tests.support import peer, shared

pytestmark = pytest.mark.slow

# The reference is the first row's species unless it is given.
FILES = {
    "maf_dialects/cactus_duplicates.maf.gz": None,
    "maf_dialects/cactus_rodents.maf": None,
    "maf_dialects/ucsc_bgzf.maf.bgz": None,
    "maf_dialects/track_header.maf": None,
    "maf_dialects/dots_minus_strand.maf": "NM_006987",
    "maf_dialects/zeroed_coordinates.maf": "galGal6",
}


def independent_blocks(text):
    lines = [line for line in text.splitlines(keepends=True) if not line.startswith(("track", "#"))]
    reader = bx.align.maf.Reader(io.StringIO("##maf version=1\n" + "".join(lines)))
    return [[_row(component) for component in block.components] for block in reader]


def _row(component):
    species, _, chrom = component.src.partition(".")
    # The tests' rows count the minus strand from the end of a chromosome of one fixed size.
    start = component.start + (component.strand == "-") * (CHROM_SIZE - component.src_size)
    return Row(species, chrom or species, start, component.text, component.strand)


@pytest.mark.parametrize("name", FILES)
def test_a_real_maf_is_read_as_an_independent_reader_reads_it(name, tmp_path):
    path = shared(f"data/{name}")
    text = gzip.decompress(path.read_bytes()).decode() if path.suffix.endswith("gz") else path.read_text()
    blocks = independent_blocks(text)
    species = sorted({row.species for block in blocks for row in block if not row.species.startswith("Anc")})
    store = ingest(tmp_path, path, species=species, reference=FILES[name], threads=2)
    assert store.reference == (FILES[name] or blocks[0][0].species)
    assert store.account["rows"]["read"] == sum(map(len, blocks))
    keys, codes = store.read(0, store.chunks[-1].pieces[-1])
    leaders = [next((row for row in block if row.species == store.reference), None) for block in blocks]
    assert store.account["bases"]["read"] == len(keys) == sum(row.size for row in leaders if row)

    # The reference implementation is slow, so it takes a spread of the blocks of a large file.
    expected = expected_columns(blocks[:: 1 + len(blocks) // 200], species, store.reference)
    places = keys.searchsorted([make_key(store.chrom_names.index(chrom), at) for chrom, at in expected])
    assert len(expected) > 20
    assert ["".join("ACGT."[code] for code in column) for column in codes.T[places].tolist()] == [
        *expected.values()
    ]


def test_bgzip_s_own_output_is_divided_between_threads(tmp_path, monkeypatch):
    monkeypatch.setattr(shard_writer, "MIN_BYTES_PER_THREAD", 1)
    path, species = shared("data/encode/ENr334-100k.maf"), ("hg18", "mm9", "rn4", "canFam2")
    packed = subprocess.run([peer("bgzip"), "-c", path], capture_output=True, check=True).stdout
    divided = stored_columns(ingest(tmp_path, packed, species=species, threads=5))
    assert len(list((tmp_path / "out/work/shards").rglob("*.tiles"))) == 5
    assert divided == stored_columns(ingest(tmp_path, path, species=species))


def test_enr334_has_the_same_columns_in_three_formats(tmp_path):
    species = ("hg18", "mm9", "rn4", "canFam2")
    maf, fasta, ss = (
        stored_columns(ingest(tmp_path, shared(f"data/encode/ENr334-100k.{ending}"), species=species))
        for ending in ("maf", "fa", "ss")
    )
    assert len(maf) == 100_000 and list(maf.values()) == list(fasta.values()) == list(ss.values())
    assert [next(iter(columns)) for columns in (maf, fasta, ss)] == [
        ("chr6", 41405894),
        ("ENr334-100k", 0),
        ("ENr334-100k", 41405894),
    ]


@pytest.mark.parametrize(
    ("name", "kind"), [("dhar_minin/flu28.nex", "nexus"), ("har1/alignment.fa", "fasta")]
)
def test_whole_alignments_keep_their_letters(name, kind, tmp_path):
    from Bio import AlignIO

    path = shared(f"data/{name}")
    theirs = AlignIO.read(path, kind)
    AlignIO.write(theirs, tmp_path / "copy", "phylip-relaxed")
    for names, letters in (read_alignment(path), read_alignment(tmp_path / "copy")):
        assert names == tuple(record.id for record in theirs)
        assert [row.tobytes() for row in letters] == [bytes(record.seq) for record in theirs]
