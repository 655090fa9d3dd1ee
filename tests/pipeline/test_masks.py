"""`mask` and `mask_lowercase`: a masked base counts as if no species had a letter there."""

import random

import numpy as np
import pandas as pd
import pytest

import sphscan
from sphscan.cli.main import main
from sphscan.errors import InputError
from sphscan.pipeline.keys import make_key
from sphscan.pipeline.store import tiles
from sphscan.pipeline.store.ranks import Ranks
from tests.alignments import SPECIES, Row, expected_columns, ingest, maf_text, random_blocks
from tests.pipeline.test_marks import BLOCKS, MAFS, SEQUENCES, given_columns, places_of, written_columns
from tests.results import EXAMPLE_MODEL, run, scan
from tests.rewritings import contiguous_blocks

pytestmark = pytest.mark.usefixtures("nulls_simulated_once")

INTERVALS = [
    ("chr1", 0, 30),
    ("chr1", 20, 400),
    ("chr1", 400, 410),
    ("chr1", 900, 901),
    ("chr10", 50, 900_000),
]


@pytest.fixture(autouse=True)
def small_tiles(monkeypatch):
    monkeypatch.setattr(tiles, "TILE_CELLS", 1 << 13)


def written(path, text):
    path.write_bytes(text.encode() if isinstance(text, str) else text)
    return path


def bed(folder, intervals=INTERVALS):
    return written(
        folder / "mask.bed", "".join(f"{chrom}\t{low}\t{high}\n" for chrom, low, high in intervals)
    )


def masked_places(blocks, intervals=INTERVALS, lowercase=True):
    return {
        (chrom, at)
        for (chrom, at), letters in written_columns(blocks).items()
        if (lowercase and letters[0].islower()) or any(c == chrom and a <= at < b for c, a, b in intervals)
    }


def read_columns(store):
    keys, codes = store.read(0, tiles.NO_KEY)
    letters = (each.tobytes().decode() for each in np.frombuffer(b"ACGT.", np.uint8)[codes.T])
    return dict(zip(places_of(store, keys.tolist()), letters, strict=True))


def expected_under_masks(blocks):
    masked = masked_places(blocks)
    return {at: "." * len(SPECIES) if at in masked else each for at, each in expected_columns(blocks).items()}


@pytest.mark.parametrize("name", ["tabs", "minus strand", "shuffled", "overlaps", "TAF", "bigMaf", "renamed"])
def test_masked_columns_are_blank_in_every_form_of_blocks(tmp_path, name):
    contents, options = MAFS[name]
    store = ingest(tmp_path, *contents, mask=bed(tmp_path), mask_lowercase=True, threads=2, **options)
    assert read_columns(store) == expected_under_masks(BLOCKS)
    assert store.account["bases"]["skipped"]["masked"] == len(masked_places(BLOCKS))


@pytest.mark.parametrize("name", ["FASTA", "FASTA of the minus strand", "PHYLIP, sequential", "NEXUS", "SS"])
def test_masked_columns_are_blank_in_every_form_of_sequences(tmp_path, name):
    path = written(tmp_path / "chr1", SEQUENCES[name][0])
    store = ingest(tmp_path, path, mask=bed(tmp_path), mask_lowercase=True)
    assert expected_under_masks(contiguous_blocks()).items() <= read_columns(store).items()


def test_ranks_and_samples_skip_masked_bases_but_a_close_up_sees_them(tmp_path):
    store = ingest(tmp_path, maf_text(BLOCKS), mask=bed(tmp_path), mask_lowercase=True)
    expected = expected_under_masks(BLOCKS)
    for n_rows in (len(SPECIES), 3):
        every = store.tiles_between(0, tiles.NO_KEY)
        ranks = Ranks(every, store.reader, 0, tiles.NO_KEY, np.arange(n_rows))
        sites = {at for at, letters in expected.items() if len(letters[:n_rows].replace(".", "")) >= 2}
        assert set(places_of(store, ranks.keys_at(np.arange(ranks.total)))) == sites
    assert masked_places(BLOCKS).isdisjoint(places_of(store, store.pattern_sample_keys(0).tolist()))
    assert given_columns(store, is_masked=True) == written_columns(BLOCKS)


def test_masked_spans_are_whole_and_join_both_masks(tmp_path):
    text = maf_text([[Row("human", "chr1", 10, "ACgtACgtAC"), Row("chimp", "chr1", 0, "acgtacgtac")]])
    mask = bed(tmp_path, [("1", 500, 600), ("1", 2, 12), ("1", 15, 15), ("chr2", 0, 9)])
    store = ingest(tmp_path, text, mask=mask, mask_lowercase=True)
    assert store.masked_spans(0, make_key(1, 0)).tolist() == [[2, 14], [16, 18], [500, 600]]
    assert store.masked_spans(13, 17).tolist() == [[2, 14], [16, 18]]
    assert store.masked_spans(14, 16).shape == store.masked_spans(5, 5).shape == (0, 2)
    assert ingest(tmp_path, text).masked_spans(0, make_key(1, 0)).shape == (0, 2)


@pytest.mark.parametrize(
    ("text", "spans", "remark"),
    [
        ("chr1\t10\t50\tx\t0\t+\t10\t50\t0\t2\t5,10,\t0,30,\n", [[10, 15], [40, 50]], "without the introns"),
        (
            "chr1\t.\tgene\t11\t50\t.\t+\t.\tID=a\nchr1\t.\texon\t11\t15\t.\t+\t.\t.\n",
            [[10, 50]],
            "All 2 types",
        ),
        ("463 1.3 0.6 1.7 chr1 11 50 (99) + (TAA)n Simple_repeat 1 46 (0) 1\n", [[10, 50]], ""),
        ("human.chr1:11-50\n", [[10, 50]], "human.chr1"),
        ("chr9\t10\t50\n", [], "masks nothing, as no feature is on a chromosome of this run"),
        ("chr1\t900000\t900010\n", [[900_000, 900_010]], "No interval of mask holds an aligned base"),
    ],
)
def test_a_mask_is_read_like_any_annotation(tmp_path, text, spans, remark):
    store = ingest(tmp_path, maf_text(BLOCKS), mask=written(tmp_path / "mask", text))
    assert store.masked_spans(0, tiles.NO_KEY).tolist() == spans
    assert [remark in each for each in (*store.notes, *store.warnings)] == [True] * bool(remark)


def in_case(change):
    return maf_text(
        [[row._replace(letters=change(row.letters)) for row in block] for block in random_blocks()]
    )


def test_a_reference_without_lower_case_gets_a_warning(tmp_path):
    (warning,) = ingest(tmp_path, in_case(str.upper), mask_lowercase=True).warnings
    assert "has no lower case" in warning


def test_masks_that_leave_nothing_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"leaves none .* all letters in lower case"):
        ingest(tmp_path, in_case(str.lower), mask_lowercase=True)
    with pytest.raises(InputError, match=r"leaves none .* `--regions` those to keep"):
        ingest(tmp_path, maf_text(BLOCKS), regions=("chr10:50-5000",), mask=bed(tmp_path))


@pytest.fixture(scope="module")
def genome(tmp_path_factory):
    """A folder with a soft-masked alignment, a mask, and the alignment without letters at masked bases."""
    folder, rng = tmp_path_factory.mktemp("genome"), random.Random(0)
    run("simulate", EXAMPLE_MODEL, "--length", 30_000, "--out", folder / "plain.maf")
    paragraphs = (folder / "plain.maf").read_text().split("\na")[1:]
    blocks = [[line.split() for line in each.splitlines() if line[:2] == "s "] for each in paragraphs]
    chrom = blocks[0][0][1].partition(".")[2]
    starts = [rng.randrange(29_000) for _ in range(40)]
    intervals = [(chrom, start, start + rng.randrange(1, 400)) for start in starts]
    in_file, in_lower_case = (
        {at for _, *span in some for at in range(*span)} for some in (intervals[:20], intervals[20:])
    )
    texts, masked = {"soft.maf": [], "blank.maf": []}, set()
    for block in blocks:
        soft, blank = ([list(row[6]) for row in block] for _ in texts)
        places = [column for column, letter in enumerate(soft[0]) if letter != "-"]
        for at, column in enumerate(places, int(block[0][2])):
            if at in in_lower_case:
                soft[0][column] = soft[0][column].lower()
            if at in in_file or at in in_lower_case:
                masked.add(at)
                for letters in blank:
                    letters[column] = "N"
        for text, rows in zip(texts.values(), (soft, blank), strict=True):
            lines = (" ".join([*row[:6], "".join(letters)]) for row, letters in zip(block, rows, strict=True))
            text.append("\n".join(["a", *lines, "", ""]))
    for name, text in texts.items():
        written(folder / name, "".join(text))
    written(folder / "features.bed", "".join(f"{chrom}\t{at}\t{at + 150}\n" for at in range(0, 29_000, 200)))
    bed(folder, intervals[:20])
    return folder, masked


@pytest.mark.parametrize("division", [(), ("--chunk-size", 7000, "--threads", 2)])
def test_a_masked_scan_is_that_of_the_alignment_without_those_letters(genome, tmp_path, division):
    folder, masked = genome
    options = "--features", folder / "features.bed", "--subtree", "human,chimp"
    masks = "--mask", folder / "mask.bed", "--mask-lowercase"
    ours, plain = tmp_path / "masked", tmp_path / "blank"
    summary = scan(EXAMPLE_MODEL, folder / "soft.maf", ours, *options, *masks, *division)
    expected = scan(EXAMPLE_MODEL, folder / "blank.maf", plain, *options)
    sites = pd.read_parquet(ours / "sites")
    assert len(masked) > 5000 < len(sites) and masked.isdisjoint(sites.start)
    for table in ("sites", *(path.relative_to(plain) for path in (plain / "windows").iterdir())):
        pd.testing.assert_frame_equal(pd.read_parquet(ours / table), pd.read_parquet(plain / table))
    assert (ours / "features" / "all.tsv").read_text() == (plain / "features" / "all.tsv").read_text()
    bases = expected["account"]["bases"]
    bases["skipped"]["too_few_species"] -= len(masked)
    bases["skipped"]["masked"] = len(masked)
    assert summary["account"]["bases"] == bases
    assert "skipped: masked" in (ours / "report.html").read_text()


def test_a_masked_fit_is_that_of_the_alignment_without_those_letters(genome, tmp_path):
    folder, _ = genome
    options = "--subst-mod", "JC69", "--max-fit-sites", 3000
    masks = "--mask", folder / "mask.bed", "--mask-lowercase"
    run("fit", EXAMPLE_MODEL, folder / "blank.maf", "--out", tmp_path / "blank.mod", *options)
    run("fit", EXAMPLE_MODEL, folder / "soft.maf", "--out", tmp_path / "masked.mod", *options, *masks)
    keywords = {"subst_mod": "JC69", "max_fit_sites": 3000, "mask": masks[1], "mask_lowercase": True}
    with pytest.warns(UserWarning, match="all columns"):
        sphscan.fit(EXAMPLE_MODEL, folder / "soft.maf", tmp_path / "python.mod", **keywords)
    assert len({(tmp_path / f"{name}.mod").read_text() for name in ("blank", "masked", "python")}) == 1


def test_a_faulty_mask_stops_a_scan_before_it_begins(genome, tmp_path, capsys):
    mask, out = written(tmp_path / "mask.bed", "chr1\t5\t9\nchr1\t9\t5\n"), tmp_path / "out"
    assert main(list(map(str, ["scan", EXAMPLE_MODEL, genome[0] / "soft.maf", "--out", out, "--mask", mask])))
    assert "mask.bed:2" in capsys.readouterr().err and not out.exists()
