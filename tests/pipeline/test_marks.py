"""Lower case and unknown letters, from the input to the store."""

import random

import numpy as np
import pytest

from sphscan.kernels.packing import LETTERS
from sphscan.phylo.alphabet import MISSING
from sphscan.pipeline.keys import chrom_of, make_key, position_of
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.store import tiles
from sphscan.pipeline.store.chunks import ChunkStore
from tests.alignments import SPECIES, Row, ingest, maf_text, random_blocks
from tests.rewritings import contiguous_blocks, maf_rewritings, sequence_rewritings
from tests.support import DATA

BLOCKS = random_blocks(seed=3, chroms=("chr2", "chr10", "chr1"))
# These write other letters.
_ALTERED = ("lower case", "other signs for missing data", "dots")
MAFS = {name: each for name, each in maf_rewritings(BLOCKS).items() if not name.startswith(_ALTERED)}
SEQUENCES = {
    name: each for name, each in sequence_rewritings(contiguous_blocks()).items() if "dots" not in name
}


@pytest.fixture(autouse=True)
def small_tiles(monkeypatch):
    monkeypatch.setattr(tiles, "TILE_CELLS", 1 << 11)


def written_columns(blocks):
    """The letters of each position, for blocks on the plus strand without duplicates or overlaps."""
    columns = {}
    for block in blocks:
        rows = {row.species: row.letters for row in block}
        places = [column for column, letter in enumerate(rows["human"]) if letter != "-"]
        for position, column in enumerate(places, block[0].start):
            columns[block[0].chrom, position] = "".join(
                rows[n][column] if n in rows else "-" for n in SPECIES
            )
    return columns


def places_of(store, keys):
    return [(store.chrom_names[chrom_of(key)], position_of(key)) for key in keys]


def given_columns(store, low=0, high=tiles.NO_KEY, is_masked=False):
    keys, codes, marks = store.read_as_given(low, high)
    assert np.array_equal(codes, store.read(low, high)[1]) != is_masked
    letters = np.frombuffer(b"ACGT-acgtN", np.uint8)[(codes + 5 * marks).T]
    return dict(
        zip(places_of(store, keys.tolist()), (each.tobytes().decode() for each in letters), strict=True)
    )


def lowercase_places(store, low=0, high=tiles.NO_KEY):
    spans = store.lowercase_spans(low, high)
    assert (np.diff(spans.ravel()) > 0).all()
    return set(places_of(store, (key for span in spans.tolist() for key in range(*span))))


def in_lower_case(columns):
    return {place for place, letters in columns.items() if letters[0].islower()}


@pytest.mark.parametrize("name", MAFS)
def test_marks_survive_every_form_of_blocks(tmp_path, name):
    contents, options = MAFS[name]
    store, expected = ingest(tmp_path, *contents, **options), written_columns(BLOCKS)
    assert given_columns(store) == expected
    assert lowercase_places(store) == in_lower_case(expected) != set()


@pytest.mark.parametrize("name", SEQUENCES)
def test_marks_survive_every_form_of_sequences(tmp_path, name):
    content, options = SEQUENCES[name]
    (path := tmp_path / "chr1").write_bytes(content.encode() if isinstance(content, str) else content)
    store, expected = ingest(tmp_path, path, **options), written_columns(contiguous_blocks())
    assert expected.items() <= given_columns(store).items()
    assert lowercase_places(store) == in_lower_case(expected)


def test_any_range_has_its_own_marks(tmp_path):
    store, expected = ingest(tmp_path, maf_text(BLOCKS)), written_columns(BLOCKS)
    keys, rng = store.read(0, tiles.NO_KEY)[0].tolist(), random.Random(0)
    for low, high in [(keys[9], keys[9]), (keys[9], 0), *(sorted(rng.sample(keys, 2)) for _ in range(20))]:
        inside = {place: expected[place] for place in places_of(store, (k for k in keys if low <= k < high))}
        assert given_columns(store, low, high) == inside
        assert lowercase_places(store, low, high) == in_lower_case(inside)


def test_marks_survive_regions_that_the_plan_narrows(tmp_path):
    blocks = random_blocks(chroms=("chr1", "1"))
    store = ingest(tmp_path, maf_text(blocks), regions=("1:100-2000",))
    expected = {
        at: each for at, each in written_columns(blocks).items() if at[0] == "1" and 100 <= at[1] < 2000
    }
    assert list(tmp_path.glob("out/work/plan/narrowed*"))
    assert given_columns(store) == expected
    assert lowercase_places(store) == in_lower_case(expected)


@pytest.mark.parametrize("order", [1, -1])
def test_a_reference_outside_the_tree_keeps_its_case_apart_from_its_unknown_letters(tmp_path, order):
    store = ingest(tmp_path, maf_text(BLOCKS[::order]), species=SPECIES[1:], reference="human")
    expected = written_columns(BLOCKS)
    assert given_columns(store) == {at: each[1:] + "-N"[each[0] == "N"] for at, each in expected.items()}
    assert lowercase_places(store) == in_lower_case(expected)


def test_signs_for_gaps_are_no_letters_and_a_lowercase_n_is_in_lower_case(tmp_path):
    block = [Row("human", "chr1", 0, "AnnN?aACGTA"), Row("chimp", "chr1", 0, "nRy?Z.~_=-u")]
    store = ingest(tmp_path, maf_text([block]), species=SPECIES[:2])
    rows = ["".join(row) for row in zip(*given_columns(store).values(), strict=True)]
    assert rows == ["ANNNNaACGTA", "NNNNN-----t"]
    assert store.lowercase_spans(0, make_key(1, 0)).tolist() == [[1, 3], [5, 6]]


@pytest.mark.parametrize("is_flipped", [False, True])
@pytest.mark.parametrize(
    ("policy", "expected"),
    [("mask", "aAcNNgN-"), ("consensus", "aAcNNgt-"), ("first", "aA--ANC-"), ("last", "------T-")],
)
def test_duplicate_rows_give_the_case_of_the_first_that_has_the_base(tmp_path, policy, expected, is_flipped):
    copies = [Row("chimp", "chr1", 0, letters) for letters in ("aA--ANC-", "AacNCgt-", "------T-")]
    block = [row.flipped() if is_flipped else row for row in (Row("human", "chr1", 0, "ACGTACGT"), *copies)]
    store = ingest(tmp_path, maf_text([block]), duplicates=policy)
    assert "".join(letters[1] for letters in given_columns(store).values()) == expected


@pytest.mark.parametrize("distance", [0xFFFE, 0xFFFF, 0x10000, 2 * 0xFFFF, 200_000])
def test_marks_may_lie_far_apart(tmp_path, monkeypatch, distance):
    monkeypatch.undo()
    letters = np.full((5, 1 << 16), ord("A"), np.uint8)
    letters.ravel()[[distance, distance + 1]] = list(b"aN")
    with tiles.TileWriter(tmp_path / "0", 4, LETTERS) as writer:
        writer.write_columns(np.arange(1 << 16), letters)
    cells = tiles.TileReader(4).read_marked(writer.tiles)[1]
    assert np.flatnonzero(cells > MISSING).tolist() == [distance, distance + 1]


def test_the_tiles_of_an_earlier_release_have_no_marks():
    store = ChunkStore(Layout(DATA / "releases" / "0.2.0" / "results"))
    letters = "".join(given_columns(store).values())
    assert set(letters) == set("ACGT-")
    assert store.lowercase_spans(0, tiles.NO_KEY).shape == (0, 2)


def test_the_sampled_patterns_are_those_at_their_keys(tmp_path):
    store = ingest(tmp_path, maf_text(BLOCKS), groups=("chr2", "chrUn", "*"))
    keys, codes = store.read(0, tiles.NO_KEY)
    for group in range(3):
        sampled = store.pattern_sample_keys(group)
        assert len(set(sampled)) == len(sampled) and (len(sampled) > 0) == (group != 1)
        assert np.array_equal(store.pattern_sample(group), codes[:, keys.searchsorted(sampled)] < MISSING)
