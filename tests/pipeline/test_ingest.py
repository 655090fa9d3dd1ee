"""Ingest, plan and store against a reference implementation, on alignments in every form."""

import gzip
import json
import os
import random
import re
import subprocess
import sys
import threading
from itertools import pairwise

import numpy as np
import pytest

from sphscan.errors import InputError
from sphscan.formats.alignments import line_buffer, sequences
from sphscan.formats.alignments.whole_alignment import read_alignment
from sphscan.formats.io.parquet import read_columns
from sphscan.pipeline.ingest import duplicate_rows, parts, shard_writer
from sphscan.pipeline.keys import make_key
from sphscan.pipeline.plan import merge, survey
from sphscan.pipeline.store import tiles
from tests.alignments import (
    CHROM_SIZE,
    SPECIES,
    Row,
    bgzf,
    expected_columns,
    ingest,
    maf_text,
    random_blocks,
    random_letters,
    stored_columns,
)
from tests.rewritings import contiguous_blocks, maf_rewritings, sequence_rewritings
from tests.taf import taf_text

BLOCKS = random_blocks(n_blocks=20)
COLUMNS = expected_columns(BLOCKS)
MAF_FORMS = maf_rewritings(BLOCKS)
SEQUENCE_FORMS = sequence_rewritings(contiguous_blocks())


@pytest.fixture(autouse=True)
def small_buffers(monkeypatch):
    """So that these small inputs cross every kind of boundary."""
    monkeypatch.setattr(line_buffer, "BUFFER_BYTES", 512)
    monkeypatch.setattr(tiles, "TILE_CELLS", 256 * len(SPECIES))
    monkeypatch.setattr(merge, "FAN_IN", 4)
    monkeypatch.setattr(merge, "TILES_PER_TASK", 3)
    monkeypatch.setattr(survey, "MAX_PIECE_BASES", 700)
    monkeypatch.setattr(survey, "SAMPLE_SIZE", 200)
    monkeypatch.setattr(sequences, "_WINDOW_CELLS", 2000)
    monkeypatch.setattr(shard_writer, "MIN_BYTES_PER_THREAD", 1)
    monkeypatch.setattr(shard_writer, "MIN_FILE_BYTES_FOR_THREADS", 1)


@pytest.mark.parametrize("form", MAF_FORMS)
def test_every_form_of_a_maf_gives_the_same_columns_and_sample(form, tmp_path):
    clean = ingest(tmp_path, maf_text(BLOCKS))
    contents, options = MAF_FORMS[form]
    store = ingest(tmp_path, *contents, threads=2, **options)
    assert stored_columns(store) == COLUMNS
    assert (store.chrom_names, store.chrom_sizes) == (["chr1", "chr2", "chr10.1"], [CHROM_SIZE] * 3)
    assert store.chunks == clean.chunks
    assert np.array_equal(store.pattern_sample(0), clean.pattern_sample(0))


@pytest.mark.parametrize("form", SEQUENCE_FORMS)
def test_other_formats_give_the_same_columns_and_sample(form, tmp_path):
    clean = ingest(tmp_path, maf_text(contiguous_blocks()))
    content, options = SEQUENCE_FORMS[form]
    path = tmp_path / "chr1.txt"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    store = ingest(tmp_path, path, **options)
    columns = {place: letters for place, letters in stored_columns(store).items() if place[1] >= 7}
    assert columns == expected_columns(contiguous_blocks())
    assert np.array_equal(store.pattern_sample(0), clean.pattern_sample(0))


def messy_blocks(seed):
    """Overlapping, unsorted, on both strands, with duplicate, unknown and absent species."""
    rng = np.random.default_rng(seed)
    blocks = []
    for _ in range(120):
        width, chrom = rng.integers(1, rng.choice([20, 400])), f"c{rng.integers(4)}"
        names = rng.choice(["human", "human", "cow", *SPECIES], rng.integers(1, 9)).tolist()
        block = [Row(name, chrom, int(rng.integers(3000)), random_letters(rng, width)) for name in names]
        blocks.append([row.flipped() for row in block] if rng.random() < 0.3 else block)
    return blocks


def test_the_consensus_of_copies_is_their_commonest_base(tmp_path):
    blocks = messy_blocks(0)
    rng = np.random.default_rng(0)
    for block in blocks:
        width = len(block[0].letters)
        block += [
            Row(name, "c", 0, random_letters(rng, width)) for name in ["chimp", "mouse"] * rng.integers(4)
        ]
    found = stored_columns(ingest(tmp_path, maf_text(blocks), duplicates="consensus", reference="human"))
    assert found == expected_columns(blocks, duplicates="consensus") != expected_columns(blocks)
    copies = ">human\nAAAA\n>chimp\nACG-\n>chimp\ncCTN\n>chimp\nCC-T\n"
    found = stored_columns(ingest(tmp_path, copies, duplicates="consensus"))
    assert [column[1] for column in found.values()] == ["C", "C", ".", "T"]


def reference_places(blocks):
    rows = (row if row.strand == "+" else row.flipped() for block in blocks for row in block)
    return {(row.chrom, row.start + at) for row in rows if row.species == "human" for at in range(row.size)}


@pytest.mark.parametrize("seed", range(10))
def test_the_first_block_wins_whatever_the_files_parts_and_threads(seed, tmp_path, monkeypatch):
    monkeypatch.setattr(parts, "PLAIN_PART_BYTES", 9000)
    monkeypatch.setattr(parts, "BGZF_PART_BYTES", 5000)
    blocks, policy = messy_blocks(seed), ("mask", "first", "last")[seed % 3]
    write = taf_text if seed >= 6 else maf_text
    files = write(blocks[:50]), bgzf(write(blocks[50:]).encode())
    store = ingest(
        tmp_path, *files, threads=1 + seed % 4, duplicates=policy, reference="human", chunk_size=999
    )
    expected = expected_columns(blocks, duplicates=policy)
    assert len(list((tmp_path / "out/work/shards").iterdir())) > 4
    assert stored_columns(store) == expected
    assert max(chunk.n_bases for chunk in store.chunks) == 999

    leaders = [[row for row in block if row.species == "human"][:1] for block in blocks]
    anchored = [block for block, leader in zip(blocks, leaders, strict=True) if leader]
    n_bases = sum(leader[0].size for leader in leaders if leader)
    account = store.account
    assert n_bases > len(expected)
    n_only_in_duplicates = len(reference_places(blocks) - expected.keys())
    assert account["bases"]["skipped"]["only_in_further_rows"] == n_only_in_duplicates > 0
    assert account["bases"]["read"] == n_bases + n_only_in_duplicates
    assert account["bases"]["skipped"]["in_an_earlier_block"] == n_bases - len(expected)
    assert account["blocks"] == {
        "read": 120,
        "kept": len(anchored),
        "skipped": {"without_reference": 120 - len(anchored)},
    }
    assert account["rows"]["read"] == sum(map(len, blocks))
    assert account["rows"]["kept"] == sum(len({row.species for row in block} - {"cow"}) for block in anchored)
    assert account["rows"]["skipped"]["species_not_in_tree"] == sum(
        row.species == "cow" for block in blocks for row in block
    )
    assert any("earlier block" in warning for warning in store.warnings)


@pytest.mark.parametrize("seed", range(3))
def test_small_files_share_parts_and_the_first_block_still_wins(seed, tmp_path, monkeypatch):
    monkeypatch.setattr(parts, "SHARED_PART_FILES", 25)
    monkeypatch.setattr(duplicate_rows, "_MAX_UNMERGED_SPANS", 2)
    blocks, regions = messy_blocks(seed), ("c0", "c1:500-1500", "c1:1400-2000")
    files = [maf_text(blocks[at : at + 2]).encode() for at in range(0, len(blocks), 2)]
    files[::3] = map(gzip.compress, files[::3])
    store = ingest(tmp_path, *files, threads=1 + seed, reference="human", regions=regions)
    assert len(list((tmp_path / "out/work/shards").iterdir())) == 3
    wanted = {(c, at) for c, at in reference_places(blocks) if c == "c0" or (c == "c1" and 500 <= at < 2000)}
    expected = {place: column for place, column in expected_columns(blocks).items() if place in wanted}
    assert stored_columns(store) == expected
    assert store.account["bases"]["skipped"]["only_in_further_rows"] == len(wanted) - len(expected) > 0
    assert store.account["rows"]["read"] == sum(map(len, blocks))


def test_among_many_files_each_is_checked_and_named_alone(tmp_path):
    genes = [f">human\n{'ACGT' * 50}\n>chimp\n{'ACGA' * 50}\n>cow\n{'ACGA' * 50}\n"] * 2100
    store = ingest(tmp_path, *genes, ">chimp\nAC\n>mouse\nAC\n>yak\nAC\n")
    assert store.chrom_names == [f"input{number}" for number in range(2100)]
    assert store.account["species"]["only_in_alignment"] == ["cow", "yak"]
    assert [text for text in store.warnings if "Files without" in text and "input2100'." in text]
    with pytest.raises(InputError, match=r"input7: .*protein"):
        ingest(tmp_path, *genes[:7], f">human\n{'MEFL' * 20}\n>chimp\n{'MEFL' * 20}\n", *genes[:7])


FIRST_ROWS = "a\ns human.chr1 10 4 + 99 AC-GT\ns chimp.c 0 5 + 9 ACCGT\n"


@pytest.mark.parametrize(
    ("text", "n_only_there"),
    [
        (f"{FIRST_ROWS}s human.chr2 30 5 + 99 ACCGT\n", 5),
        (f"{FIRST_ROWS}s human.chr1 12 5 + 99 ACCGT\ns human.chr1 82 3 - 99 A--GT\n", 3),
        (f"{FIRST_ROWS}s human.chr1 10 4 + 99 ACCG-\n", 0),
        (f"{FIRST_ROWS}s human.chr1 0 5 - 0 ACCGT\ns human.chr1 x 2 + 99 AC---\n", 7),
        (">human.chr1\nAC-GT\n>chimp\nACCGT\n>human.chr2\nACC-T\n", 4),
        (">human.chr1:10-14\nAC-GT\n>chimp\nACCGT\n>human.chr1(-):12-17\nACCGT\n", 3),
        (">human.chr1:10-14\nAC-GT\n>chimp\nACCGT\n>human.chr1:10-90\nACCGT\n", 5),
    ],
    ids=["elsewhere", "overlapping", "held too", "faulty", "fasta", "fasta with ranges", "fasta faulty"],
)
def test_bases_that_are_only_in_duplicate_rows_of_the_reference_are_counted(tmp_path, text, n_only_there):
    store = ingest(tmp_path, text)
    bases = store.account["bases"]
    assert (bases["read"], bases["kept"], store.chrom_names) == (4 + n_only_there, 4, ["chr1"])
    assert bases["skipped"]["only_in_further_rows"] == n_only_there
    counts = [warning.split()[-1] for warning in store.warnings if "only in duplicate rows" in warning]
    assert counts == [f"{n_only_there}."] * bool(n_only_there)


def test_any_range_of_keys_can_be_read(tmp_path):
    store = ingest(tmp_path, maf_text(BLOCKS))
    all_keys, all_codes = store.read(0, make_key(3, 0))
    rng = np.random.default_rng(0)
    for low in rng.choice(all_keys, 100).tolist():
        high = low + int(rng.choice([0, 1, 63, 64, 65, 900]))
        keys, codes = store.read(low, high)
        inside = (all_keys >= low) & (all_keys < high)
        assert np.array_equal(keys, all_keys[inside]) and np.array_equal(codes, all_codes[:, inside])


def test_sorted_tiles_are_not_rewritten_for_one_stray_block(tmp_path):
    blocks = random_blocks(chroms=["chr1"], n_blocks=200)
    assert stored_columns(ingest(tmp_path, maf_text(blocks[1:] + blocks[:1]))) == expected_columns(blocks)
    plan = tmp_path / "out/work/plan"
    names = json.loads((plan / "plan.json").read_text())["files"]
    files = [names[number] for number in read_columns(plan / "tiles.parquet")["file"]]
    assert 0 < sum("merged" in name for name in files) < len(files) / 3


@pytest.mark.parametrize("compress", [bytes, bgzf])
def test_an_error_in_a_later_part_has_its_true_line(compress, tmp_path, monkeypatch):
    monkeypatch.setattr(parts, "PLAIN_PART_BYTES", 9000)
    monkeypatch.setattr(parts, "BGZF_PART_BYTES", 5000)
    lines = maf_text(BLOCKS).split("\n")
    rows = [number for number, line in enumerate(lines) if line.startswith("s human")]
    for number in rows[3::14]:
        broken = [*lines[:number], lines[number].replace("+", "?"), *lines[number + 1 :]]
        with pytest.raises(InputError, match="strand") as raised:
            ingest(tmp_path, compress("\n".join(broken).encode()), threads=3)
        assert raised.value.line == number + 1


def test_a_block_may_be_larger_than_many_parts(tmp_path, monkeypatch):
    monkeypatch.setattr(parts, "PLAIN_PART_BYTES", 9000)
    blocks = random_blocks(n_blocks=1, longest=9000)
    assert stored_columns(ingest(tmp_path, maf_text(blocks), threads=2)) == expected_columns(blocks)


def test_a_hundred_thousand_contigs_share_a_chunk_and_few_files(tmp_path, monkeypatch):
    monkeypatch.undo()
    numbers = random.Random(0).sample(range(100_000), 100_000)
    blocks = (f"a\ns human.c{n} 0 2 + 2 A{'ACGT'[n % 4]}\ns chimp.c 0 2 + 2 AC\n" for n in numbers)
    store = ingest(tmp_path, "".join(blocks))
    assert store.chrom_names == [f"c{number}" for number in range(100_000)]
    assert len(store.chunks) == 1 and len(list((tmp_path / "out").rglob("*"))) < 15
    assert np.array_equal(store.read(0, store.chunks[0].pieces[-1])[1][0, 1::2], np.arange(100_000) % 4)


def test_the_most_tips_that_a_tree_may_have(tmp_path):
    species = [f"Genus_species_{number}.1" for number in range(20_000)]
    rows = (f"s {name}.chr1 0 2 + 2 A{'ACGT'[number % 4]}\n" for number, name in enumerate(species))
    store = ingest(tmp_path, "a\n" + "".join(rows), species=species)
    assert np.array_equal(store.read(1, 2)[1][:, 0], np.arange(20_000) % 4)


def test_countless_unknown_names_are_counted(tmp_path):
    unknown = "".join(f"s read{number} 0 1 + 1 A\n" for number in range(3000))
    store = ingest(tmp_path, f"a\ns human.c 0 1 + 1 A\n{unknown}s chimp.c 0 1 + 1 C\n")
    assert stored_columns(store) == {("c", 0): "AC...."}
    assert store.account["rows"]["skipped"]["species_not_in_tree"] == 3000


def test_groups_order_the_chromosomes_and_divide_chunks_and_samples(tmp_path):
    store = ingest(tmp_path, maf_text(BLOCKS), groups=("chr1?*", "chrY", "*"))
    assert store.chrom_names == ["chr10.1", "chr1", "chr2"]
    assert [(chunk.group, chunk.pieces[0]) for chunk in store.chunks] == [(0, 0), (2, make_key(1, 0))]
    assert stored_columns(store) == COLUMNS
    assert store.pattern_sample(1).shape == (len(SPECIES), 0)
    assert any("'chrY'" in warning for warning in store.warnings)
    alone = ingest(tmp_path, maf_text(BLOCKS), regions=("chr10.1",))
    assert np.array_equal(alone.pattern_sample(0), store.pattern_sample(0))


def test_the_sample_is_a_fair_one_of_bases_with_two_species(tmp_path, monkeypatch):
    monkeypatch.setattr(survey, "SAMPLE_SIZE", 1500)
    observed = np.array([[letter != "." for letter in column] for column in COLUMNS.values()])
    scorable = observed[observed.sum(axis=1) >= 2]
    sample = ingest(tmp_path, maf_text(BLOCKS)).pattern_sample(0)
    assert sample.shape[1] == 1500 < len(scorable) < len(observed)
    assert sample.sum(axis=0).min() == 2
    assert sample.mean(axis=1) == pytest.approx(scorable.mean(axis=0), abs=0.04)


def test_a_sample_with_room_for_all_holds_each_base_of_its_group_once(tmp_path, monkeypatch):
    monkeypatch.setattr(survey, "SAMPLE_SIZE", len(COLUMNS))
    store = ingest(tmp_path, maf_text(BLOCKS), groups=("chr2", "*"))
    for group, chroms in enumerate([{"chr2"}, {"chr1", "chr10.1"}]):
        observed = [[base != "." for base in column] for (c, _), column in COLUMNS.items() if c in chroms]
        assert sorted(store.pattern_sample(group).T.tolist()) == sorted(o for o in observed if sum(o) >= 2)


def test_regions_limit_the_bases(tmp_path):
    store = ingest(tmp_path, maf_text(BLOCKS), regions=("chr2", "chr1:10-1,200", "chr1:900-2000", "chr3"))
    inside = {
        (c, at): column
        for (c, at), column in COLUMNS.items()
        if c == "chr2" or (c == "chr1" and 10 <= at < 2000)
    }
    assert stored_columns(store) == inside
    assert store.account["bases"]["skipped"]["outside_regions"] == len(COLUMNS) - len(inside)
    assert store.chrom_names == ["chr1", "chr2"] and any("'chr3'" in warning for warning in store.warnings)


def test_a_region_without_a_base_is_named(tmp_path):
    held = sorted(at for chrom, at in COLUMNS if chrom == "chr1")
    before, after = next((one, other) for one, other in pairwise(held) if other > one + 1)
    empty = ("chr1:0-5", f"chr1:{before + 1}-{after}", "chr2:900000-900100")
    others = (f"chr1:{before}-{before + 1}", f"chr1:{before + 1}-{after + 1}", "chr3")
    store = ingest(tmp_path, maf_text(BLOCKS), regions=empty + others)
    (warning,) = [warning for warning in store.warnings if "no aligned base" in warning]
    assert [text for text in empty + others if repr(text) in warning] == list(empty)


def test_names_that_differ_are_listed_with_near_misses(tmp_path):
    store = ingest(tmp_path, maf_text(BLOCKS).replace("mouse.", "Mouse1.").replace("L.sativa", "L.virosa"))
    species = store.account["species"]
    assert species["only_in_tree"] == ["mouse", "L.sativa"]
    assert species["only_in_alignment"] == ["L.virosa", "Mouse1"]
    assert species["near_misses"]["mouse"] == ["Mouse1"]
    assert store.species == SPECIES and "'Mouse1' the tree's 'mouse'" in " ".join(store.warnings)


@pytest.mark.parametrize("human", ["human", "human#1", "human.1"])
def test_pansn_names(tmp_path, human):
    haplotypes = dict(zip(SPECIES, "102110", strict=True))

    def in_pansn(text):
        return re.sub(
            r"(?m)^s (\S+)\.(?=chr|scaffold)", lambda row: f"s {row[1]}#{haplotypes[row[1]]}#", text
        )

    text = in_pansn(maf_text(BLOCKS))
    second = "a\ns human#2#chr1 0 1 + 9 A\ns mouse#1#c.1 0 1 + 9 C\n\n"
    species = (human, "chimp", "mouse.2", *SPECIES[3:])
    store = ingest(tmp_path, text + second, species=species)
    assert stored_columns(store) == COLUMNS
    assert store.account["species"]["only_in_alignment"] == ["human#2", "mouse#1"]
    assert set(read_alignment(tmp_path / "input0", species).names) == {*species, "human#2", "mouse#1"}


def test_pansn_names_in_fasta_and_in_rename(tmp_path):
    text = ">#3#\nAC\n>hs#1#chr7:10-12\nAC\n>chimp#2#ctg.1\nAT\n>mouse#1\nGC\n"
    store = ingest(tmp_path, text, species=SPECIES[:3], rename={"hs": "human", "chimp#2": "chimp"})
    assert stored_columns(store) == {("chr7", 10): "AAG", ("chr7", 11): "CTC"}


def test_a_misspelt_new_name_is_the_one_listed(tmp_path):
    species = ingest(tmp_path, maf_text(random_blocks()), rename={"mouse": "muose"}).account["species"]
    assert (species["only_in_alignment"], species["near_misses"]) == (["muose"], {"mouse": ["muose"]})


def test_odd_reference_rows(tmp_path):
    store = ingest(
        tmp_path,
        "a\ns human.dots 0 2 + 9 A..C\ns chimp 0 4 + 4 ACGT\n\n"
        "a\ns human.n 0 4 + 9 AN.C\ns chimp 0 4 + 4 AC!T\n\n"
        "a\ns human 8 1 + 9 GG\n\na\ns human.n 5 0 + 9 --\n\na\n",
    )
    columns = {place: letters[:2] for place, letters in stored_columns(store).items()}
    assert columns == {
        **{("dots", 0): "AA", ("dots", 1): "CT", ("human", 8): "G.", ("human", 9): "G."},
        **{("n", 0): "AA", ("n", 1): ".C", ("n", 2): "..", ("n", 3): "CT"},
    }
    assert store.chrom_sizes == [9, 10, 9]
    oddities = [name for name, count in store.account["oddities"].items() if count == 1]
    assert oddities == ["reference_rows_of_wrong_size", "blocks_beyond_chromosome_end", "letters_not_dna"]


def test_sequence_files_of_one_name_stay_apart(tmp_path):
    paths = [tmp_path / "gene 1/aln.fa", tmp_path / "gene2/aln.fa", tmp_path / "gene2/other.fa.gz"]
    for path, text in zip(
        paths, [">human\nA\n>chimp\nC", ">chimp\nT\n>human\nG", ">human\nC\n"], strict=True
    ):
        path.parent.mkdir(exist_ok=True)
        path.write_text(text)
    assert stored_columns(ingest(tmp_path, *paths)) == {
        ("gene_1/aln.fa", 0): "AC....",
        ("gene2/aln.fa", 0): "GT....",
        ("other", 0): "C.....",
    }


@pytest.mark.parametrize("pipe_is_first", [True, False])
def test_a_named_pipe_among_files(pipe_is_first, tmp_path):
    pipe = tmp_path / "pipe"
    os.mkfifo(pipe)
    texts = maf_text(BLOCKS[:25]), maf_text([block[::-1] for block in BLOCKS[25:]])
    piped = bgzf(texts[not pipe_is_first].encode())
    threading.Thread(target=pipe.write_bytes, args=(piped,), daemon=True).start()
    store = ingest(tmp_path, *((pipe, texts[1]) if pipe_is_first else (texts[0], pipe)), threads=2)
    assert stored_columns(store) == COLUMNS


def test_splitting_the_inputs_imports_nothing_slow():
    modules = "sphscan.pipeline.ingest.parts, sphscan.runner.stages"
    code = f"import sys, {modules}; sys.exit(bool({{'numba', 'pyarrow'}} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
    code = "import sys, sphscan.runner.checks; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
