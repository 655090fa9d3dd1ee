"""Regions read through a .tai or a bigMaf's index are those of the whole file, even if the index is stale."""

import gzip
import os
import random
import shutil
from itertools import groupby, product
from operator import itemgetter
from pathlib import Path

import pybigtools
import pytest

from sphscan.errors import InputError
from sphscan.formats.alignments import indexes, line_buffer
from sphscan.formats.alignments.tai import format_tai
from sphscan.formats.alignments.tai_writer import write_tai
from sphscan.pipeline.ingest import index_use, parts, shard_writer
from tests import cases
from tests.alignments import (
    CHROM_SIZE,
    Row,
    bgzf,
    columns_within,
    expected_columns,
    ingest,
    maf_text,
    random_blocks,
    stored_columns,
)
from tests.bigmaf import bigmaf
from tests.rewritings import contiguous_blocks
from tests.support import shared
from tests.taf import taf_text

BLOCKS = random_blocks(n_blocks=30, longest=60)
COLUMNS = expected_columns(BLOCKS)
WRITERS = {
    "MAF": lambda blocks: maf_text(blocks).encode(),
    "BGZF MAF": lambda blocks: bgzf(maf_text(blocks).encode()),
    "TAF": lambda blocks: taf_text(blocks).encode(),
    "BGZF TAF with run lengths": lambda blocks: bgzf(taf_text(blocks, run_lengths=True).encode()),
}


@pytest.fixture(autouse=True)
def small_shares(monkeypatch):
    monkeypatch.setattr(shard_writer, "MIN_BYTES_PER_THREAD", 1)
    monkeypatch.setattr(indexes, "_JOINED_BYTES", (2000, 2000))


def indexed(folder, form, blocks=BLOCKS):
    path = folder / "a"
    path.write_bytes(bigmaf(blocks) if form == "bigMaf" else WRITERS[form](blocks))
    if form != "bigMaf":
        write_tai(path, spacing=50)
    return path


def random_regions(rng, count, columns=COLUMNS):
    places = rng.sample(sorted(columns), count)
    return tuple(
        f"{chrom}:{max(0, at - rng.choice([0, 9]))}-{at + rng.choice([1, 30, 700])}" for chrom, at in places
    )


def fraction_read(store):
    (record,) = store.account["indexed_files"]
    return record["bytes_read"] / record["bytes"]


@pytest.mark.parametrize("form", [*WRITERS, "bigMaf"])
def test_random_regions_by_any_jobs_and_threads(form, tmp_path, monkeypatch):
    monkeypatch.setattr(parts, "PLAIN_PART_BYTES", 4000)
    monkeypatch.setattr(parts, "BGZF_PART_BYTES", 2000)
    path, fractions = indexed(tmp_path, form), []
    for seed in range(12):
        regions = random_regions(random.Random(seed), [1, 3, 20][seed % 3])
        store = ingest(tmp_path, path, regions=regions, threads=1 + seed % 4)
        assert stored_columns(store) == columns_within(COLUMNS, regions)
        assert not store.account["bases"]["skipped"]["in_an_earlier_block"]
        assert sorted(store.chrom_names + store.chromosomes.others) == ["chr1", "chr10.1", "chr2"]
        fractions.append(fraction_read(store))
    assert max(fractions[::3]) < 0.3 and len(list((tmp_path / "out/work/shards").iterdir())) > 2
    assert stored_columns(ingest(tmp_path, path, threads=3)) == COLUMNS


@pytest.mark.parametrize("form", [*WRITERS, "bigMaf"])
def test_the_first_and_the_last_base_of_every_block_are_found(form, tmp_path, monkeypatch):
    """Blocks abut, and each has an entry. The regions of one run lie so far apart that none helps another."""
    monkeypatch.setattr(indexes, "_JOINED_BYTES", (1, 1))
    blocks = contiguous_blocks()
    path, columns = indexed(tmp_path, form, blocks), expected_columns(blocks)
    if form != "bigMaf":
        write_tai(path, spacing=1)
    starts = [block[0].start for block in blocks[1:]]
    for first, shift in product(range(4), (-1, 0)):
        regions = tuple(f"chr1:{at + shift}-{at + shift + 1}" for at in starts[first::4])
        store = ingest(tmp_path, path, regions=regions)
        assert stored_columns(store) == columns_within(columns, regions) and store.account["indexed_files"]
        assert len(stored_columns(store)) == len(set(regions))


@pytest.mark.parametrize("form", ["MAF", "bigMaf"])
def test_every_chromosome_is_found_under_any_mix_of_its_spellings(form, tmp_path):
    """There are so many that the inner nodes of a bigMaf's index reach from one into another."""
    blocks = random_blocks(n_blocks=10, chroms=[f"chr{number}" for number in range(1, 6)], longest=60)
    path, columns = indexed(tmp_path, form, blocks), expected_columns(blocks)
    for chrom, places in groupby(columns, itemgetter(0)):
        positions = [at for _, at in places]
        first, middle, last = positions[0], positions[len(positions) // 2], positions[-1]
        regions = [f"{chrom}:{at}-{at + 1}" for at in (first, middle, last)]
        store = ingest(tmp_path, path, regions=(regions[0], regions[1].removeprefix("chr"), regions[2]))
        assert stored_columns(store) == columns_within(columns, regions) and fraction_read(store) < 0.5


def moved(block, chrom=None, by=0):
    return [block[0]._replace(chrom=chrom or block[0].chrom, start=block[0].start + by), *block[1:]]


# The new blocks, and a region that shows the change.
CHANGES = {
    "a block is gone": (BLOCKS[:5] + BLOCKS[6:], "chr2:0-300"),
    "a chromosome comes first": ([moved(BLOCKS[0], "chr0"), *BLOCKS], "chr0:0-300"),
    "a chromosome is added": ([*BLOCKS, moved(BLOCKS[0], "chr9")], "chr9:0-300"),
    "a block is added out of order": ([*BLOCKS, moved(BLOCKS[0], by=90_000)], "chr1:90000-90300"),
    "the end is gone": (BLOCKS[:50], "chr2:0-300"),
    "a chromosome is renamed": (
        [*BLOCKS[:30], *(moved(b, "chr3") for b in BLOCKS[30:60]), *BLOCKS[60:]],
        "chr3:0-999",
    ),
    "a chromosome is shifted": (
        [*BLOCKS[:30], *(moved(b, by=1) for b in BLOCKS[30:60]), *BLOCKS[60:]],
        "chr2:0-300",
    ),
}


@pytest.mark.parametrize("form", WRITERS)
@pytest.mark.parametrize("change", CHANGES)
def test_a_stale_index_is_noticed(change, form, tmp_path):
    blocks, region = CHANGES[change]
    path = indexed(tmp_path, form)
    path.write_bytes(WRITERS[form](blocks))
    store = ingest(tmp_path, path, regions=(region,), threads=2)
    assert stored_columns(store) == columns_within(expected_columns(blocks), [region]) != {}
    assert "does not fit it" in store.warnings[0] and not store.account["indexed_files"]


@pytest.mark.parametrize("others", [(), ("chr1:0-300",), ("chr1:0-300", "1:300-600", "chr8:0-300")])
@pytest.mark.parametrize("renamed", range(2, 8))
def test_a_renamed_chromosome_is_found_whatever_other_regions_are_asked_for(renamed, others, tmp_path):
    """No byte moves, and most of them lie far from the other regions and from the file's ends."""
    blocks = random_blocks(n_blocks=6, chroms=[f"chr{number}" for number in range(1, 9)], longest=60)
    path = indexed(tmp_path, "MAF", blocks)
    blocks = [moved(block, "chrX") if block[0].chrom == f"chr{renamed}" else block for block in blocks]
    path.write_bytes(WRITERS["MAF"](blocks))
    store = ingest(tmp_path, path, regions=(*others, "chrX:0-300"))
    regions = [f"chr{each.removeprefix('chr')}" for each in (*others, "chrX:0-300")]
    assert stored_columns(store) == columns_within(expected_columns(blocks), regions)
    assert "does not fit it" in store.warnings[0]


def test_an_index_that_fails_one_of_several_jobs_stops_the_run(tmp_path, monkeypatch):
    monkeypatch.setattr(parts, "PLAIN_PART_BYTES", 4000)
    path = indexed(tmp_path, "MAF")
    path.write_bytes(WRITERS["MAF"](CHANGES["a chromosome is added"][0]))
    with pytest.raises(InputError, match=r"does not fit it.*--no-index"):
        ingest(tmp_path, path, regions=("chr1",))
    store = ingest(tmp_path, path, regions=("chr9",), no_index=True)
    assert stored_columns(store) and not any("index" in text for text in store.warnings)


def test_blocks_that_taffy_does_not_index_are_found_at_their_chromosomes_end(tmp_path):
    blocks = BLOCKS[:10] + BLOCKS[20:30] + BLOCKS[10:20] + BLOCKS[30:]
    path, regions = indexed(tmp_path, "MAF", blocks), (f"chr1:{BLOCKS[9][0].start}-{BLOCKS[13][0].start}",)
    entries = write_tai(path, spacing=50)
    hidden = range(BLOCKS[10][0].start, BLOCKS[20][0].start)
    kept = [each for each in entries if each.sequence != "human.chr1" or each.position not in hidden]
    (tmp_path / "a.tai").write_text("".join(format_tai(kept, is_bgzf=False)))
    store = ingest(tmp_path, path, regions=regions)
    assert stored_columns(store) == columns_within(COLUMNS, regions) and "out of order" in store.warnings[0]


@pytest.mark.parametrize(
    ("number", "chrom", "by"),
    [(19, "chr1", 1), (15, "chr2", 0), *((number, "chr1", -41) for number in range(12, 20))],
)
def test_one_block_that_is_out_of_place_within_an_excerpt_is_noticed(
    number, chrom, by, tmp_path, monkeypatch
):
    """The block reaches a base into the next entry, is on another chromosome, or steps back. No byte moves.

    The excerpt has blocks 10 to 19, and is read in several batches.
    """
    monkeypatch.setattr(line_buffer, "BUFFER_BYTES", 512)
    blocks = [
        [Row(name, "chr1", 1000 + 40 * n, "ACGT" * 10) for name in ("human", "chimp")] for n in range(40)
    ]
    path, regions = indexed(tmp_path, "MAF", blocks), ("chr1:1400-1800",)
    write_tai(path, spacing=400)
    assert fraction_read(ingest(tmp_path, path, regions=regions)) < 0.6
    blocks[number] = moved(blocks[number], chrom, by)
    path.write_bytes(WRITERS["MAF"](blocks))
    store = ingest(tmp_path, path, regions=regions)
    assert any("out of order, overlap, or were added" in warning for warning in store.warnings)
    assert stored_columns(store) == columns_within(expected_columns(blocks), regions)


@pytest.mark.parametrize("buffer_bytes", [512, 2000, 1 << 21])
@pytest.mark.parametrize("spacing", [1, 150])
def test_entries_stand_where_they_are_due_and_no_earlier_block_reaches(
    spacing, buffer_bytes, tmp_path, monkeypatch
):
    monkeypatch.setattr(line_buffer, "BUFFER_BYTES", buffer_bytes)
    rng, blocks = random.Random(2), []
    for chrom, start in product(("chr1", "chr2"), [*range(0, 2000, 20), *range(500, 1500, 20)]):
        letters = "A" * rng.choice([20] * 8 + [21, 150])
        blocks.append([Row(name, chrom, start, letters) for name in ("human", "chimp")])
    wanted, last = [], None
    for row, _ in blocks:
        if starts_run := not last or row.chrom != last.chrom or row.start < last.start:
            reach = due = 0
        if row.start >= max(reach, due):
            wanted.append((f"human.{row.chrom}", row.start, starts_run))
            due = row.start + spacing
        reach, last = max(reach, row.start + row.size), row
    entries = write_tai(indexed(tmp_path, "MAF", blocks), spacing)
    assert [(each.sequence, each.position, each.starts_run) for each in entries] == wanted
    assert 20 < len(wanted) < 0.7 * len(blocks)


def test_an_empty_block_and_a_region_of_the_reference_alone(tmp_path):
    blocks = [[], *BLOCKS[:25], *(block[:1] for block in BLOCKS[25:30])]
    regions = (f"chr1:{BLOCKS[29][0].start}-99999",)
    store = ingest(tmp_path, indexed(tmp_path, "MAF", blocks), regions=regions)
    assert (
        stored_columns(store) == columns_within(expected_columns(blocks), regions)
        and fraction_read(store) < 0.1
    )


@pytest.mark.parametrize("form", ["MAF", "TAF"])
def test_our_index_holds_for_blocks_that_overlap_step_back_or_start_with_another_species(form, tmp_path):
    rng = random.Random(1)
    blocks = [moved(block, by=rng.choice([0, 0, 0, 20, 300])) for block in BLOCKS]
    blocks[40] = [Row("human", "chr2", blocks[40][0].start, "ACGT" * 200), Row("chimp", "c", 0, "ACGA" * 200)]
    blocks = [block[::-1] if number % 7 == 3 else block for number, block in enumerate(blocks)]
    path, columns = indexed(tmp_path, form, blocks), expected_columns(blocks)
    for _ in range(15):
        regions = random_regions(rng, 2, columns)
        store = ingest(tmp_path, path, regions=regions)
        assert stored_columns(store) == columns_within(columns, regions) and fraction_read(store) < 0.9


@pytest.mark.parametrize("form", ["MAF", "bigMaf"])
def test_an_index_serves_other_spellings_but_not_another_reference(form, tmp_path):
    path = indexed(tmp_path, form)
    store = ingest(tmp_path, path, regions=("2:0-300", "chr7"))
    assert stored_columns(store) == columns_within(COLUMNS, ["chr2:0-300"]) and fraction_read(store) < 0.3
    assert "1 of 2 regions are on no chromosome" in store.warnings[-1]
    with pytest.raises(InputError, match="no aligned base is in the regions"):
        ingest(tmp_path, path, regions=("chr2:900000-900009",))
    store = ingest(tmp_path, path, regions=("scaffold.2:0-30",), reference="chimp")
    assert stored_columns(store) == columns_within(
        expected_columns(BLOCKS, reference="chimp"), ["scaffold.2:0-30"]
    )
    assert "of another species than the reference, chimp" in store.notes[0]


def test_a_bad_block_in_an_excerpt_is_placed(tmp_path):
    path = indexed(tmp_path, "MAF")
    row = BLOCKS[45][1].line()
    path.write_text(path.read_text().replace(row, "x" + row[1:]))
    with pytest.raises(InputError, match=r"lines into the blocks of 'human.chr2' from [\d,]+, 'x "):
        ingest(tmp_path, path, regions=(f"chr2:{BLOCKS[45][0].start}-99999",))


def test_a_large_file_without_an_index_or_with_an_old_one_gets_a_note(tmp_path, monkeypatch):
    monkeypatch.setattr(index_use, "MIN_BYTES_FOR_NOTE", 1)
    for content, remark in [
        (WRITERS["MAF"](BLOCKS), "`sphscan index` writes one"),
        (gzip.compress(WRITERS["MAF"](BLOCKS)), "only plain or BGZF"),
    ]:
        assert remark in ingest(tmp_path, content, regions=("chr2",)).notes[0]
    (tmp_path / "link").symlink_to(indexed(tmp_path, "MAF"))
    os.utime(tmp_path / "a.tai", (0, 0))
    assert (
        "a.tai is older than its alignment" in ingest(tmp_path, tmp_path / "link", regions=("chr2",)).notes[0]
    )


def test_a_bigmaf_of_another_writer(tmp_path):
    records = (
        (
            block[0].chrom,
            block[0].start,
            block[0].start + block[0].size,
            ";".join(["a", *map(Row.line, block)]),
        )
        for block in sorted(BLOCKS, key=lambda block: block[0].chrom)
    )
    sizes = dict.fromkeys(["chr1", "chr10.1", "chr2"], CHROM_SIZE)
    pybigtools.open(str(tmp_path / "a.bb"), "w").write(sizes, records)
    assert stored_columns(ingest(tmp_path, tmp_path / "a.bb", threads=3)) == COLUMNS
    store = ingest(tmp_path, tmp_path / "a.bb", regions=("chr2:0-300",))
    assert stored_columns(store) == columns_within(COLUMNS, ["chr2:0-300"]) and fraction_read(store) < 0.5
    pybigtools.open(str(tmp_path / "b.bb"), "w").write(sizes, [("chr1", 0, 5, "a peak\t0\t+")])
    with pytest.raises(InputError, match=r"a bigBed of .*, not a bigMaf"):
        ingest(tmp_path, tmp_path / "b.bb")


@pytest.mark.parametrize(
    ("name", "spacing"),
    [("chicken77.taf.gz", 10_000), ("chicken77.taf", 10_000), ("cactus_duplicates.rle.taf.gz", 10_000)],
)
def test_our_index_of_a_taf_is_taffys(name, spacing, tmp_path):
    if name.endswith(".gz"):
        shutil.copy(shared(f"data/taf/{name}"), tmp_path)
    else:
        (tmp_path / name).write_bytes(gzip.decompress(shared(f"data/taf/{name}.gz").read_bytes()))
    write_tai(tmp_path / name, spacing)
    assert (tmp_path / f"{name}.tai").read_text() == shared(f"data/taf/{name}.tai").read_text()


def test_an_index_whose_offsets_are_bytes(tmp_path):
    path = indexed(tmp_path, "MAF", blocks := random_blocks(n_blocks=200))
    lines = [f"{each.sequence}\t{each.position}\t{each.offset}\n" for each in write_tai(path, 10**6)]
    assert (tmp_path / "a.tai").read_text() != "".join(lines)
    (tmp_path / "a.tai").write_text("".join(lines))
    store = ingest(tmp_path, path, regions=("chr2:0-300",))
    assert stored_columns(store) == columns_within(expected_columns(blocks), ["chr2:0-300"])
    assert fraction_read(store) < 0.8


@pytest.mark.usefixtures("in_cases")
def test_the_command_and_what_a_scan_then_says(capsys):
    rows = [
        [Row(name, "chr1", at, "ACGT" * 25) for name in ("ape", "vole", "goat")] for at in range(0, 3000, 100)
    ]
    cases.write("alignment.maf", maf_text(rows))
    assert "alignment.maf.tai: 30 positions on 1 sequence" in cases.said(
        "index alignment.maf --spacing 100", capsys
    )
    summary = cases.scan("--regions chr1:1000-1100", speed=("--method", "gerp"))
    assert cases.scored() == [("chr1", 1000, 1100)]
    assert summary.account["bases"]["read"] == 200
    assert (
        "Through the index" in summary.notes[0]
        and "too little data" in summary.notes[1]
        and "--null" in summary.notes[1]
    )
    assert "Not read, as its index puts it outside the regions" in Path("out/report.html").read_text()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (gzip.compress(maf_text(BLOCKS).encode()), "compress it with bgzip"),
        (bigmaf(BLOCKS), "has its own index"),
        (b">a\nACGT\n", "this is FASTA, but a .tai is for MAF or TAF"),
        (maf_text([[row.flipped() for row in BLOCKS[0]]]).encode(), "on the minus strand"),
        (
            b"#taf\nAA ; i 0 a.c 0 + 9 i 1 b.c 0 + 9\nAA ; s 0 a.d 0 + 9\n",
            "does not give every row's coordinates",
        ),
        (b"##maf\n", "no sequence rows"),
    ],
)
def test_what_cannot_be_indexed_is_refused(content, cause, tmp_path, capsys):
    (tmp_path / "a").write_bytes(content)
    assert cause in cases.said(f"index {tmp_path / 'a'}", capsys, status=1)
    assert [path.name for path in tmp_path.iterdir()] == ["a"]
