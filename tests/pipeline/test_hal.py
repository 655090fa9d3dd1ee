"""HAL files against the descent of their bases, which the simulation knows without following any link."""

import os
from collections import Counter
from functools import cache

import numpy as np
import pytest

import sphscan
from sphscan.cli.main import main
from sphscan.formats.alignments.hal import chunk_cache, columns, container
from sphscan.formats.io.urls import Url
from sphscan.formats.newick import parse_topology
from sphscan.formats.trees.mod import format_model
from sphscan.pipeline.ingest import index_use, parts, shard_writer
from sphscan.pipeline.ingest.species import Species
from sphscan.pipeline.ingest.stage import ingest_part
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.settings import Settings
from sphscan.pipeline.store import tiles
from sphscan.runner.checks import parts_of_run
from tests.alignments import columns_within, ingest, stored_columns
from tests.hal_genomes import LETTERS, Evolution, copies_by_column, evolve, expected_columns
from tests.hal_writer import CODECS, write_hal
from tests.server import serving

# It has a polytomy, an ancestor with one child, and one with a number for a name.
NEWICK = "(((a:0.02,b:0.05)ab:0.02,(c:0.1)above_c:0.01,(d:0.03,e.1:0.1)de:0.1)49:0.05,f:0.2)top;"
TREE = parse_topology(NEWICK, "", keeps_numbers=True)[0]
SPECIES = TREE.tip_names
RESTLESS = Evolution(n_sequences=7, piece_segments=6, inverted=0.2, moved=0.2, duplicated=0.15)
GENOMES = list(evolve(TREE, 3000, 1, RESTLESS))


@cache
def expected(reference="a", duplicates="mask"):
    return expected_columns(GENOMES, reference, SPECIES, duplicates)


@pytest.fixture(scope="module")
def hal(tmp_path_factory):
    return write_hal(tmp_path_factory.mktemp("hal") / "no-suffix", TREE, GENOMES, chunk_rows=17)


@pytest.fixture(autouse=True)
def small_buffers(monkeypatch):
    """So that this small file crosses every kind of boundary."""
    monkeypatch.setattr(columns, "MAX_COLUMNS", 700)
    monkeypatch.setattr(tiles, "TILE_CELLS", 256 * len(SPECIES))
    monkeypatch.setattr(shard_writer, "MIN_HAL_BASES_PER_THREAD", 1)


def read(folder, *sources, reference="a", species=SPECIES, **options):
    return ingest(folder, *sources, species=species, reference=reference, **options)


def test_the_genomes_are_not_trivial():
    copies = [each for column in copies_by_column(GENOMES, "a", SPECIES).values() for each in column]
    counts = Counter(min(len(each), 3) for each in copies)
    assert min(counts[n] for n in range(4)) > 1000
    assert (
        sum(a != b for a, b in zip(expected().values(), expected("a", "consensus").values(), strict=True))
        > 100
    )
    assert 0.2 < np.concatenate([genome.top["reverseFlag"] for genome in GENOMES]).mean() < 0.8


@pytest.mark.parametrize("duplicates", ["mask", "consensus"])
@pytest.mark.parametrize("reference", TREE.names)
def test_any_genome_can_be_the_reference(reference, duplicates, hal, tmp_path):
    store = read(tmp_path, hal, reference=reference, duplicates=duplicates, threads=2)
    found = {place: letters[: len(SPECIES)] for place, letters in stored_columns(store).items()}
    assert found == expected(reference, duplicates)
    genome = next(each for each in GENOMES if each.name == reference)
    assert (store.chrom_names, store.chrom_sizes) == (genome.sequence_names, np.diff(genome.starts).tolist())


@pytest.mark.parametrize(("duplicates", "extreme"), [("first", min), ("last", max)])
def test_first_and_last_go_by_the_copies_sequences(duplicates, extreme, hal, tmp_path):
    found = stored_columns(read(tmp_path, hal, duplicates=duplicates, threads=3))
    for place, column in copies_by_column(GENOMES, "a", SPECIES).items():
        for letter, copies in zip(found[place].replace(".", "N"), column, strict=True):
            assert (extreme(copies)[0], letter) in copies if copies else letter == "N"


@pytest.mark.parametrize("layout", ["old", "new"])
@pytest.mark.parametrize("codec", CODECS)
def test_every_layout_and_codec_gives_the_same_columns(layout, codec, tmp_path):
    path = write_hal(tmp_path / "a.hal", TREE, GENOMES, layout, codec, chunk_rows=64)
    assert stored_columns(read(tmp_path, path)) == expected()


def test_a_genome_of_one_sequence_has_its_name_outside_any_chunk(tmp_path):
    genomes = list(evolve(TREE, 500, 2, Evolution(n_sequences=1)))
    store = read(tmp_path, write_hal(tmp_path / "a.hal", TREE, genomes))
    assert stored_columns(store) == expected_columns(genomes, "a", SPECIES)


@pytest.mark.parametrize("duplicates", ["consensus", "last"])
def test_nothing_depends_on_jobs_threads_or_the_room_for_runs(duplicates, hal, tmp_path, monkeypatch):
    whole = read(tmp_path, hal, duplicates=duplicates)
    wanted = stored_columns(whole), whole.account, whole.warnings
    copies = [each for column in copies_by_column(GENOMES, "a", SPECIES).values() for each in column]
    assert whole.account["oddities"]["letters_with_copies"] == sum(len(each) > 1 for each in copies)
    assert whole.account["rows"]["kept"] == len(SPECIES)
    for name in ("PLAIN_PART_BYTES", "BGZF_PART_BYTES", "SMALL_FILE_BYTES"):
        monkeypatch.setattr(parts, name, hal.stat().st_size // 3)
    monkeypatch.setattr(columns, "MAX_RUNS", 50)
    monkeypatch.setattr(columns, "_MAX_WAITING_RUNS", 100)
    divided = read(tmp_path, hal, duplicates=duplicates, threads=3)
    assert Layout(tmp_path / "out").shard(2).exists()
    assert (stored_columns(divided), divided.account, divided.warnings) == wanted


def test_chunks_that_are_overwritten_in_the_cache_are_read_again(hal, tmp_path, monkeypatch):
    store = chunk_cache.ChunkCache._store
    monkeypatch.setattr(
        chunk_cache.ChunkCache,
        "_store",
        lambda self, key, chunk: store(
            self, key, bytes(chunk).ljust(chunk_cache.CACHE_BYTES // 100, b"\xee")
        ),
    )
    assert stored_columns(read(tmp_path, hal)) == expected()


@pytest.mark.parametrize("seed", range(5))
def test_regions_give_the_same_columns(seed, hal, tmp_path, monkeypatch):
    for module, name in (
        (parts, "PLAIN_PART_BYTES"),
        (parts, "BGZF_PART_BYTES"),
        (index_use, "HAL_EXCERPT_BYTES"),
    ):
        monkeypatch.setattr(module, name, 20_000)
    rng, places = np.random.default_rng(seed), list(expected())
    starts = [places[at] for at in rng.integers(len(places), size=1 + 3 * seed)]
    regions = tuple(f"{chrom}:{start}-{start + rng.integers(1, 600)}" for chrom, start in starts)
    store = read(tmp_path, hal, regions=tuple(each.removeprefix("chr") for each in regions), threads=2)
    assert stored_columns(store) == columns_within(expected(), regions)
    assert not store.account["bases"]["skipped"]["outside_regions"]


@pytest.fixture
def chunks_read(monkeypatch):
    """How many chunks of each array have been read."""
    counts, chunks = Counter(), container.Array.chunks

    def counted(array, numbers):
        counts[array.label] += len(numbers)
        return chunks(array, numbers)

    monkeypatch.setattr(container.Array, "chunks", counted)
    return counts


def test_a_region_reads_a_small_part_of_the_file(chunks_read, tmp_path):
    path = write_hal(tmp_path / "a.hal", TREE, evolve(TREE, 100_000, 3, Evolution(1)), chunk_rows=50)
    read(tmp_path, path, regions=("chr1:60000-60500",))
    n_for_region = chunks_read.total()
    read(tmp_path, path)
    assert 30 * n_for_region < chunks_read.total()


def test_scattered_regions_count_as_the_chunks_that_they_need(tmp_path):
    path = write_hal(tmp_path / "a.hal", TREE, evolve(TREE, 300_000, 3, Evolution(1)))
    scattered = tuple(f"chr1:{start}-{start + 100}" for start in range(0, 300_000, 15_000))
    (one,), (many,) = (
        parts_of_run(Settings(alignments=(path,), reference="a", regions=regions), Species(SPECIES))
        for regions in (("chr1:100000-102000",), scattered)
    )
    assert one.n_bytes < 0.1 * path.stat().st_size < 0.9 * path.stat().st_size < many.n_bytes


def test_the_regions_of_a_large_file_make_jobs_of_about_equal_size(tmp_path):
    os.truncate(path := write_hal(tmp_path / "a.hal", TREE, GENOMES), 4 * parts.PLAIN_PART_BYTES)
    regions = tuple(GENOMES[0].sequence_names)
    jobs = parts_of_run(Settings(alignments=(path,), reference="a", regions=regions), Species(SPECIES))
    assert [job.n_bytes for job in jobs] == pytest.approx([parts.PLAIN_PART_BYTES] * 4, rel=0.05)


def test_genomes_that_are_left_out_are_not_read(hal, chunks_read, tmp_path):
    settings, species = (
        Settings(alignments=(hal,), reference="a"),
        Species(("a", "b", "c", "d"), excluded=("d",)),
    )
    ingest_part(settings, Layout(tmp_path), species, 0, *parts.split_inputs([hal]))
    genomes = {kind: {label.split("'")[1] for label in chunks_read if kind in label} for kind in ("DNA", "")}
    assert genomes == {"DNA": {"a", "b", "c"}, "": {"a", "b", "c", "ab", "above_c", "49", "top"}}


def test_names_are_matched_whole_and_may_be_renamed(hal, tmp_path):
    store = read(tmp_path, hal, species=("man", "b", "e", "ab"), rename={"a": "man"})
    assert stored_columns(store) == {place: letters[:2] + ".." for place, letters in expected().items()}
    assert store.account["species"]["only_in_alignment"] == ["c", "d", "e.1", "f"]
    assert store.account["species"]["only_in_tree"] == ["e", "ab"]
    assert any("tip 'ab' is an ancestor" in warning for warning in store.warnings)


def test_lower_case_of_the_reference_can_be_masked(hal, tmp_path):
    reference = next(genome for genome in GENOMES if genome.name == "a")
    n_lower = int((LETTERS[reference.codes] >= ord("a")).sum())
    store = read(tmp_path, hal, mask_lowercase=True)
    assert store.account["bases"]["skipped"]["masked"] == n_lower > 300


def test_a_file_is_read_among_others(hal, tmp_path):
    maf = "a\ns a.chrM 0 2 + 9 AC\ns b.chrM 0 2 + 9 AG\n"
    more = {("chrM", 0): "AA....", ("chrM", 1): "CG...."}
    assert stored_columns(read(tmp_path, maf, hal, reference=None)) == expected() | more


def test_a_url_is_read_by_ranges(tmp_path):
    genomes = list(evolve(TREE, 400_000, 3, Evolution(1)))
    path, region = write_hal(tmp_path / "a.hal", TREE, genomes, codec="none"), ("chr1:60000-60500",)
    wanted = stored_columns(read(tmp_path, path, regions=region))
    with serving(tmp_path) as server:
        assert stored_columns(read(tmp_path, Url(f"{server.url}/a.hal"), regions=region, threads=2)) == wanted
    assert len(wanted) == 500 and sum(server.sent) < path.stat().st_size / 5


def test_the_tree_is_printed(hal, capsys):
    assert main(["tree", str(hal)]) == 0
    assert {"top", "above_c", "e.1"} <= set(capsys.readouterr().out.split())


def test_the_library_gets_the_same_letters(hal):
    rows = sphscan.read_hal(hal, "a")
    found = (
        "".join(column).upper().replace("-", ".").replace("N", ".")
        for column in zip(*rows.values(), strict=True)
    )
    assert (tuple(rows), list(found)) == (SPECIES, list(expected().values()))
    start = next(genome for genome in GENOMES if genome.name == "a").starts[2]
    piece = sphscan.read_hal(hal, "a", "chr3:2-9")
    assert piece == {name: row[start + 2 : start + 9] for name, row in rows.items()}
    assert tuple(sphscan.read_hal(hal, "49", "chr1")) == SPECIES


def test_moments_takes_a_reference_and_a_region(hal, tmp_path, capsys):
    model = sphscan.jc69(TREE)
    (tmp_path / "a.mod").write_text(format_model(model))
    assert (
        main(["moments", str(tmp_path / "a.mod"), str(hal), "--reference", "b", "--region", "chr1:3-20"]) == 0
    )
    means = [float(line.split()[1]) for line in capsys.readouterr().out.splitlines()[1:]]
    wanted = sphscan.moments(model, sphscan.read_hal(hal, "b", "chr1:3-20"))["mean"]
    assert len(means) == 17 and means == pytest.approx(wanted.tolist())
