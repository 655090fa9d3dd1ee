"""Which tiles the plan rewrites, and that its threads change nothing."""

import random
import threading

import numpy as np
import pytest

from sphscan.pipeline.ingest import column_builder, shard_writer
from sphscan.pipeline.ingest.chromosomes import are_consecutive
from sphscan.pipeline.plan import merge
from sphscan.pipeline.store import tiles
from tests.alignments import (
    SPECIES,
    Row,
    expected_columns,
    ingest,
    maf_text,
    random_blocks,
    random_letters,
    stored_columns,
)

NAMES = [f"scaffold_{number}" for number in range(1, 121)]
ORDERS = {"natural": NAMES, "lexicographic": sorted(NAMES), "shuffled": random.Random(0).sample(NAMES, 120)}


@pytest.fixture(autouse=True)
def small_tiles_and_tasks(monkeypatch):
    monkeypatch.setattr(tiles, "TILE_CELLS", 256 * len(SPECIES))
    monkeypatch.setattr(merge, "FAN_IN", 4)
    monkeypatch.setattr(merge, "TILES_PER_TASK", 3)
    monkeypatch.setattr(shard_writer, "MIN_BYTES_PER_THREAD", 1)


def all_tiles(store):
    return store.tiles_between(0, tiles.NO_KEY)


def n_rewritten(store):
    return sum(tile.n_bases for tile in all_tiles(store) if "merged" in tile.file.name)


def tiny_contigs(names):
    rng = np.random.default_rng(0)
    return [[Row("human", name, 0, "ACG"), Row("chimp", "c", 0, random_letters(rng, 3))] for name in names]


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("order", ORDERS)
def test_scaffolds_in_any_order_are_not_rewritten(order, threads, tmp_path):
    blocks = random_blocks(n_blocks=2, chroms=ORDERS[order], longest=120)
    store = ingest(tmp_path, maf_text(blocks), threads=threads)
    assert stored_columns(store) == expected_columns(blocks) and store.chrom_names == NAMES
    assert n_rewritten(store) == 0
    # Consecutive scaffolds share a tile.
    assert (len(all_tiles(store)) < len(NAMES) / 2) == (order == "natural")


@pytest.mark.parametrize("order", ORDERS)
def test_tiny_contigs_get_no_tile_each(order, tmp_path, monkeypatch):
    monkeypatch.setattr(column_builder, "MAX_SPLIT_CHROMOSOMES", 8)
    blocks = tiny_contigs(ORDERS[order])
    store = ingest(tmp_path, maf_text(blocks))
    assert stored_columns(store) == expected_columns(blocks)
    assert len(all_tiles(store)) == 2 and bool(n_rewritten(store)) == (order != "natural")


def test_tiny_contigs_between_long_scaffolds_are_rewritten_alone(tmp_path, monkeypatch):
    monkeypatch.setattr(column_builder, "MAX_SPLIT_CHROMOSOMES", 8)
    tiny = tiny_contigs(f"{name}_{number}" for number in range(5) for name in NAMES)
    long = random_blocks(n_blocks=3, chroms=NAMES[::-1])
    store = ingest(tmp_path, maf_text(tiny), maf_text(long))
    assert stored_columns(store) == expected_columns(tiny + long)
    assert n_rewritten(store) == 3 * len(tiny)


def test_a_group_of_chromosomes_may_separate_consecutive_ones(tmp_path):
    blocks = random_blocks(n_blocks=1, chroms=NAMES)
    store = ingest(tmp_path, maf_text(blocks), groups=("scaffold_50", "*"))
    assert stored_columns(store) == expected_columns(blocks)
    assert 0 < n_rewritten(store) <= 2 * 256


@pytest.mark.parametrize("seed", range(3))
def test_threads_merge_to_the_same_tiles_counts_and_warnings(seed, tmp_path, monkeypatch):
    monkeypatch.setattr(shard_writer, "MIN_BYTES_PER_THREAD", 1 << 30)
    blocks = [block for copy in range(3) for block in random_blocks(3 * seed + copy, 15, NAMES[7:12])]
    random.Random(seed).shuffle(blocks)
    load, workers, n_held = merge._Sweep._load, set(), []

    def recording_load(sweep, *arguments):
        workers.add(threading.current_thread())
        n_held.append(len(sweep._open) + 1)
        return load(sweep, *arguments)

    monkeypatch.setattr(merge._Sweep, "_load", recording_load)
    written = []
    for threads in (1, 4):
        workers.clear()
        store = ingest(tmp_path, maf_text(blocks), threads=threads)
        assert stored_columns(store) == expected_columns(blocks)
        assert (threading.current_thread() in workers) == (threads == 1)
        assert any("lost much of their data" in warning for warning in store.warnings)
        written.append({file.name: file.read_bytes() for file in (tmp_path / "out/work/plan").iterdir()})
    assert written[0] == written[1] and len(written[0]) > 8
    assert max(n_held) == merge.FAN_IN


@pytest.mark.parametrize(
    ("name", "next_name", "expected"),
    [
        ("scaffold_9", "scaffold_10", True),
        ("NW_000099.1", "NW_000100.1", True),
        ("chr2", "chr1", False),
        ("chr1", "chr3", False),
        ("chr1", "chr2_random", False),
        ("chr1", "chr1_2", False),
        ("chrX", "chrY", False),
    ],
)
def test_which_names_are_consecutive(name, next_name, expected):
    assert are_consecutive(name, next_name) == expected
