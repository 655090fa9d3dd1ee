"""What is wrong with a HAL file, or with how it is given, gets an error that says so."""

import gzip
import os
import threading
import zlib

import h5py
import pytest
import zstandard

import sphscan
from sphscan.errors import InputError, ServerError, UsageError
from sphscan.formats.alignments.hal import container, rows
from sphscan.formats.io.urls import Url
from sphscan.formats.newick import parse_newick
from sphscan.formats.text import read_text
from tests import hal_writer
from tests.alignments import ingest
from tests.hal_genomes import Evolution, evolve
from tests.hal_writer import DEFLATE, LZ4, ZSTD, write_hal
from tests.server import serving

TREE = parse_newick("((human:0.02,chimp:0.05)apes:0.02,mouse:0.2)top;")
GENOMES = list(evolve(TREE, 1000, 1, Evolution(n_sequences=3, piece_segments=5, duplicated=0.3)))


@pytest.fixture
def hal(tmp_path):
    return write_hal(tmp_path / "a.hal", TREE, GENOMES, chunk_rows=20)


def refusal(folder, source, kind=InputError, **options):
    with pytest.raises(kind) as caught:
        ingest(folder, source, species=TREE.tip_names, **{"reference": "human"} | options)
    assert str(caught.value).startswith(f"{source}: ")
    return caught.value.cause


def open_a_ring(arrays):
    """The ring's second segment then leads to itself."""
    links = arrays["TOP_ARRAY"]["paralogyIdx"]
    links[links >= 0] = links[links >= 0].max()
    rows = arrays["TOP_ARRAY"]
    rows["paralogyIdx"][rows["parentIdx"] != rows["parentIdx"][links.max()]] = -1
    named = next(each for each in GENOMES if each.name == "top").bottom["childIndexes"]["childIdx"][:, 1]
    ring = (rows["parentIdx"] == rows["parentIdx"][links.max()]).nonzero()[0]
    links[ring] = next(row for row in ring if row not in named)


def set_field(array, field, value, at=slice(30, 50)):
    return lambda arrays: (arrays[array][field] if field else arrays[array]).__setitem__(at, value)


DAMAGE = {
    "a parent beyond the array": (
        "human",
        set_field("TOP_ARRAY", "parentIdx", 10**6),
        "outside the BOTTOM_ARRAY of 'apes'",
    ),
    "another parent": (
        "human",
        set_field("TOP_ARRAY", "parentIdx", 1),
        "BOTTOM_ARRAY of 'apes' does not match",
    ),
    "a negative paralogue": (
        "mouse",
        set_field("TOP_ARRAY", "paralogyIdx", -2),
        "outside the TOP_ARRAY of 'mouse'",
    ),
    "an open ring": ("mouse", open_a_ring, "ring of paralogues does not close"),
    "a later top segment": (
        "apes",
        set_field("BOTTOM_ARRAY", "topIdx", 80),
        "TOP_ARRAY of 'apes' are out of order",
    ),
    "no end": ("human", set_field("TOP_ARRAY", "genomeIdx", 0, -1), "do not cover its genome"),
    "no base": (
        "chimp",
        set_field("DNA_ARRAY", None, 0x77),
        "DNA_ARRAY of 'chimp' holds a code that is no base",
    ),
    "too little DNA": (
        "chimp",
        lambda arrays: arrays.update(DNA_ARRAY=arrays["DNA_ARRAY"][:99]),
        "outside the DNA_ARRAY",
    ),
    "no DNA": ("chimp", lambda arrays: arrays.pop("DNA_ARRAY"), "lacks the DNA_ARRAY of 'chimp'"),
    "a huge sequence": ("human", set_field("SEQIDX_ARRAY", "start", 10**15, -1), "do not add up"),
    "one name twice": ("human", set_field("SEQNAME_ARRAY", None, b"chr1", 1), "a name of its own"),
    "no children": (
        "apes",
        lambda arrays: arrays.update(BOTTOM_ARRAY=arrays["SEQIDX_ARRAY"]),
        "24 bytes, not 42",
    ),
}


@pytest.mark.parametrize("name", DAMAGE)
def test_damage_to_an_array_is_named(name, tmp_path):
    genome, damage, message = DAMAGE[name]
    path = write_hal(
        tmp_path / "a.hal", TREE, GENOMES, edit=lambda own, arrays: own == genome and damage(arrays)
    )
    assert message in refusal(tmp_path, path)


BOMB = bytes(1 << 20)
BAD_CHUNKS = {
    "cut deflate": (DEFLATE, lambda data: zlib.compress(data)[:-5], "has no end"),
    "wrong checksum": (DEFLATE, lambda data: zlib.compress(data)[:-1] + b"?", "cannot be decompressed"),
    "long deflate": (DEFLATE, lambda data: zlib.compress(BOMB[: 1 << 17]), "has no end"),
    "long zstd": (ZSTD, lambda data: zstandard.compress(BOMB), "longer than its array says"),
    "short zstd": (ZSTD, lambda data: zstandard.compress(data[1:]), "bytes, not"),
    "long lz4": (LZ4, lambda data: b"\xff" * 20, "cannot be decompressed"),
    "long lz4 blocks": (LZ4, lambda data: bytes(4) + b"\xff" * 20, "longer than its array says"),
    "too many bytes stored": (DEFLATE, lambda data: BOMB, "cannot be read"),
    "another codec": (307, bytes, "has the filter 307"),
}


@pytest.mark.parametrize("name", BAD_CHUNKS)
def test_a_chunk_that_cannot_be_decoded_is_named(name, tmp_path, monkeypatch):
    *codec, message = BAD_CHUNKS[name]
    monkeypatch.setitem(hal_writer.CODECS, name, [codec])
    assert message in refusal(tmp_path, write_hal(tmp_path / "a.hal", TREE, GENOMES, codec=name))


@pytest.mark.parametrize("share", [0.001, 0.5, 0.999])
def test_a_cut_file_is_refused(share, hal, tmp_path):
    os.truncate(hal, int(hal.stat().st_size * share))
    assert "damaged or cut short" in refusal(tmp_path, hal)


@pytest.mark.parametrize(
    ("version", "message"), [("1.4", "1.4, which is obsolete"), ("3.0", "reads version 2")]
)
def test_other_versions_are_refused(version, message, tmp_path):
    assert message in refusal(tmp_path, write_hal(tmp_path / "a.hal", TREE, GENOMES, version=version))


def test_other_containers_are_refused(hal, tmp_path, monkeypatch):
    (other := tmp_path / "other").write_bytes(gzip.compress(hal.read_bytes()))
    assert "Decompress it first" in refusal(tmp_path, other)
    other.write_bytes(b"HAL-MMAP".ljust(200, b"\0"))
    assert "mmap format" in refusal(tmp_path, other)
    h5py.File(other, "w").close()
    assert "but not HAL" in refusal(tmp_path, other)
    monkeypatch.setattr(container, "MAX_CHUNK_BYTES", 500)
    assert "has chunks of 660 bytes" in refusal(tmp_path, hal)


def test_what_cannot_seek_is_refused(hal, tmp_path):
    with serving(tmp_path) as server:
        server.has_ranges = False
        assert "server does not send parts" in refusal(tmp_path, Url(f"{server.url}/a.hal"))
    os.mkfifo(pipe := tmp_path / "pipe")
    writer = threading.Thread(target=pipe.write_bytes, args=(hal.read_bytes()[:4000],))
    writer.start()
    assert "this is a pipe" in refusal(tmp_path, pipe)
    writer.join()


def test_a_server_that_fails_midway_is_not_taken_for_damage(tmp_path):
    write_hal(tmp_path / "a.hal", TREE, evolve(TREE, 300_000), codec="none")
    with serving(tmp_path) as server:
        server.interfere = lambda handler: len(server.requests) > 30 and (handler.answer(403) or True)
        assert "403" in refusal(tmp_path, Url(f"{server.url}/a.hal"), ServerError)


@pytest.mark.parametrize("regions", [(), ("chr1",)])
def test_a_missing_or_wrong_reference_lists_the_genomes(regions, hal, tmp_path):
    genomes = "'human', 'chimp', 'mouse'; and the ancestors 'top', 'apes'."
    assert refusal(tmp_path, hal, UsageError, reference=None, regions=regions).endswith(genomes)
    cause = refusal(tmp_path, hal, UsageError, reference="humans", regions=regions)
    assert "Did you mean 'human'?" in cause and cause.endswith(genomes)


def test_two_genomes_cannot_be_one_species(hal, tmp_path):
    assert "'chimp' and 'mouse' would both be 'chimp'" in refusal(tmp_path, hal, rename={"mouse": "chimp"})


@pytest.mark.parametrize(("region", "hint"), [("chrX", "'chr1'"), ("chr1:9000-9100", "Positions are")])
def test_regions_without_a_base_are_an_error(region, hint, hal, tmp_path):
    cause = refusal(tmp_path, hal, regions=(region,))
    assert "no aligned base is in the regions" in cause and hint in cause


def test_it_is_no_annotation(hal):
    with pytest.raises(InputError, match=r"this is an alignment \(HAL\)"):
        read_text(hal)


def test_the_library_says_what_it_needs(hal, monkeypatch):
    with pytest.raises(InputError, match=r"no reference of its own.*read_hal.*'human'"):
        sphscan.moments(sphscan.jc69(TREE), hal)
    for arguments, message in [
        (("Human",), "Did you mean 'human'"),
        (("human", "1"), "has no sequence '1'"),
        (("human", "chr1:5000-6000"), "starts after the"),
    ]:
        with pytest.raises(InputError, match=message):
            sphscan.read_hal(hal, *arguments)
    with pytest.raises(InputError, match="not a HAL file"):
        sphscan.read_hal(__file__, "human")
    with pytest.raises(InputError, match="No such file"):
        sphscan.read_hal(hal.with_name("absent.hal"), "human")
    monkeypatch.setattr(rows, "MAX_LETTERS", 1000)
    with pytest.raises(InputError, match="too many to hold"):
        sphscan.read_hal(hal, "human")
