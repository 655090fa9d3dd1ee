import struct
import tracemalloc
import zlib
from pathlib import Path

import numpy as np
import pybigtools
import pyBigWig
import pytest
from bx.bbi.bigwig_file import BigWigFile

from sphscan.formats.tracks import bbi_container, bigwig
from sphscan.formats.tracks.bigwig import MAX_CHROM_SIZE, write_bigwig
from sphscan.pipeline.keys import make_key
from tests.formats.bbi_blocks import blocks_between


@pytest.fixture
def small_parts(monkeypatch):
    """Shrinks the limits, so little data gives many batches and sections, spools on disk and deep trees."""
    monkeypatch.setattr(bigwig, "_BATCH_ITEMS", 3001)
    monkeypatch.setattr(bigwig, "_SECTION_ITEMS", 700)
    monkeypatch.setattr(bbi_container, "_SPOOL_MEMORY", 100)
    monkeypatch.setattr(bbi_container, "_MAX_CHILDREN", 3)
    monkeypatch.setattr(bbi_container, "_ZOOM_BLOCK_RECORDS", 7)
    monkeypatch.setattr(bbi_container, "_RECORDS_AT_A_TIME", 20)


def random_track(seed):
    """Each base's value by chromosome, and the intervals, some of which end or start past its end."""
    rng, size = np.random.default_rng(seed), 20_000
    expected, pieces = {}, []
    kinds = [
        (1, 1),
        (0.995, 1),
        (0.9, 1),
        (0.1, 1),
        (1, 7),
        (0.9, 5),
        (0.002, 1),
        (0, 1),
        (0.7, 0),
        (1, 3000),
    ]
    for number, (share, width) in enumerate(rng.permutation(kinds)):
        widths = np.full(size, int(width)) if width else rng.geometric(rng.choice([0.5, 0.002], size))
        ends = widths.cumsum()
        rows = (ends - widths < size + 50) & (rng.random(size) < share)
        starts, ends = (ends - widths)[rows], ends[rows]
        values = rng.choice(np.append(rng.normal(size=500), [0, np.nan]), len(starts)).astype(np.float32)
        bases = expected[f"c{number * 7 % 10 * 3}"] = np.full(size, np.nan)
        for start, end, value in zip(starts.tolist(), ends.tolist(), values.tolist(), strict=True):
            bases[start:end] = value
        pieces.append((make_key(number, starts), make_key(number, ends), values))
    return expected, tuple(map(np.concatenate, zip(*pieces, strict=True)))


def write(path, expected, intervals, n_batches=20, threads=1):
    batches = zip(*(np.array_split(column, n_batches) for column in intervals), strict=True)
    write_bigwig(path, {chrom: len(bases) for chrom, bases in expected.items()}, batches, threads)
    return str(path)


@pytest.mark.parametrize("seed", range(3))
def test_dense_sparse_wide_and_small_pieces_read_back(seed, tmp_path, request):
    if seed:
        request.getfixturevalue("small_parts")
    expected, intervals = random_track(seed)
    path = write(tmp_path / "t.bw", expected, intervals)

    with pyBigWig.open(path) as track, (tmp_path / "t.bw").open("rb") as file:
        assert track.header()["nLevels"] > 2
        assert list(track.chroms()) == list(expected)
        for chrom, values in expected.items():
            size, is_empty = len(values), np.isnan(values).all()
            np.testing.assert_array_equal(track.values(chrom, 0, size), values)
            np.testing.assert_array_equal(track.values(chrom, 9000, 9100), values[9000:9100])
            assert track.stats(chrom, type="max")[0] == (None if is_empty else np.nanmax(values))
            file.seek(0)
            np.testing.assert_array_equal(BigWigFile(file).get_as_array(chrom.encode(), 0, size), values)
    assert [each.name for each in tmp_path.iterdir()] == ["t.bw"]


def sections_in(path):
    """Each section's chromosome, start and end as its header gives them, and its intervals."""
    data = Path(path).read_bytes()
    first, end = struct.unpack_from("<QQ", data, 16)
    for section in blocks_between(data, first + 8, end):
        chrom, start, end, step, span, kind, n_items = struct.unpack_from("<5I2H", section)
        items = np.frombuffer(section, "<u4", offset=24).reshape(n_items, -1)
        starts = start + step * np.arange(n_items) if kind == 3 else items[:, 0]
        yield chrom, start, end, starts, items[:, 1] if kind == 1 else starts + span


def test_each_section_reaches_its_last_base_in_its_header_and_in_the_index(tmp_path, small_parts):
    expected, intervals = random_track(1)
    path = write(tmp_path / "t.bw", expected, intervals)
    sections, track = list(sections_in(path)), pybigtools.open(path)
    assert len(sections) > 50
    with pyBigWig.open(path) as other:
        for number, start, end, starts, ends in sections:
            assert (start, end) == (starts[0], ends[-1])
            chrom = list(expected)[number]
            for at in (start, end - 1):
                assert [value for *_, value in track.records(chrom, at, at + 1)] == [expected[chrom][at]]
                assert other.values(chrom, at, at + 1) == [expected[chrom][at]]


def statistics(values):
    values = values[~np.isnan(values)]
    return [len(values), values.min(), values.max(), values.sum(), (values**2).sum()]


@pytest.mark.parametrize("seed", range(2))
def test_zoom_levels_and_the_total_summarise_the_bases(seed, tmp_path, small_parts):
    expected, intervals = random_track(seed)
    track = pybigtools.open(write(tmp_path / "t.bw", expected, intervals))
    assert {1024, 4096, 16384} < set(track.zooms())
    for width in track.zooms():
        for chrom, values in expected.items():
            places = np.flatnonzero(~np.isnan(values))
            bins = np.split(places, np.flatnonzero(np.diff(places // width)) + 1) if len(places) else []
            found = [
                [
                    start,
                    end,
                    *(each[key] for key in ("bases_covered", "min_val", "max_val", "sum", "sum_squares")),
                ]
                for start, end, each in track.zoom_records(width, chrom)
            ]
            np.testing.assert_allclose(found, [[b[0], b[-1] + 1, *statistics(values[b])] for b in bins], 1e-7)
    total, everything = track.info()["summary"], np.concatenate(list(expected.values()))
    found = [*(total[key] for key in ("basesCovered", "min", "max", "sum")), total["std"]]
    np.testing.assert_allclose(found, [*statistics(everything)[:4], np.nanstd(everything, ddof=1)], 1e-9)


def checked_zoom_extents(data, node):
    """The extents in a node of a zoom index, each checked against the records or nodes below it."""
    is_leaf, count = struct.unpack_from("<BxH", data, node)
    item, extents = struct.Struct("<4IQQ" if is_leaf else "<4IQ"), []
    for fields in item.iter_unpack(data[node + 4 : node + 4 + count * item.size]):
        if is_leaf:
            records = struct.iter_unpack("<3I20x", zlib.decompress(data[fields[4] : fields[4] + fields[5]]))
            below = [(chrom, start, chrom, end) for chrom, start, end in records]
        else:
            below = checked_zoom_extents(data, fields[4])
        assert fields[:4] == below[0][:2] + below[-1][2:]
        extents.append(fields[:4])
    return extents


def test_each_zoom_levels_index_reaches_its_records_first_and_last_bases(tmp_path, small_parts):
    """The index is parsed here, since pybigtools also fetches the blocks that only touch a query."""
    data = Path(write(tmp_path / "t.bw", *random_track(0))).read_bytes()
    (n_levels,) = struct.unpack_from("<H", data, 6)
    indexes = [struct.unpack_from("<16xQ", data, 64 + 24 * level)[0] for level in range(n_levels)]
    assert n_levels > 2 and struct.unpack_from("<8xQ", data, indexes[0])[0] > bbi_container._MAX_CHILDREN**2
    for at in indexes:
        extents = checked_zoom_extents(data, at + 48)
        assert struct.unpack_from("<16x4I", data, at) == extents[0][:2] + extents[-1][2:]


def test_the_bytes_depend_on_neither_batches_nor_threads(tmp_path, small_parts):
    track = random_track(0)
    for n_batches, threads in ((1, 1), (7, 3), (500, 2)):
        write(tmp_path / f"{n_batches}.bw", *track, n_batches, threads)
    assert len({path.read_bytes() for path in tmp_path.iterdir()}) == 1


def test_runs_are_stored_without_positions_and_memory_is_flat(tmp_path):
    values = np.random.default_rng(0).normal(size=50_000).astype(np.float32)
    starts, peaks = np.arange(len(values)) * 5, []
    for count in (8, 40):
        batches = ((starts + first, starts + first + 5, values) for first in np.arange(count) * 300_000)
        tracemalloc.start()
        write_bigwig(tmp_path / "t.bw", {"c": 10**8}, batches)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert (tmp_path / "t.bw").stat().st_size < 4 * count * len(values)
    assert pybigtools.open(str(tmp_path / "t.bw")).zooms()[:2] == [1024, 4096]
    assert peaks[1] < peaks[0] + 2e6


def test_the_last_base_of_the_format_and_extreme_values_read_back(tmp_path):
    starts = np.array([0, 1, 2, 3, MAX_CHROM_SIZE - 1, MAX_CHROM_SIZE, 2**33])
    values = np.array([np.inf, -np.inf, 3e38, 1e-45, 2, 3, 4], np.float32)
    write_bigwig(tmp_path / "t.bw", {"chré": MAX_CHROM_SIZE}, [(starts, starts + 1, values)])
    found = list(pybigtools.open(str(tmp_path / "t.bw")).records("chré"))
    assert found == list(zip(starts.tolist(), (starts + 1).tolist(), values.tolist(), strict=True))[:5]


def test_a_track_without_values_opens(tmp_path):
    path = tmp_path / "t.bw"
    write_bigwig(path, {"chr1": 10}, [])
    assert not list(pybigtools.open(str(path)).records("chr1"))
    with path.open("rb") as file:
        assert BigWigFile(file).get(b"chr1", 0, 10) == []
    with pyBigWig.open(str(path)) as track:
        assert np.isnan(track.values("chr1", 0, 10)).all()
