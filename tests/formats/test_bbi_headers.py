"""What the headers of a bigWig or bigBed say of its content, which readers trust without a check."""

import struct

import numpy as np
import pytest

from sphscan.formats.tracks.bigbed import Row, write_bigbed
from sphscan.formats.tracks.bigwig import value_range, write_bigwig
from tests.formats.bbi_blocks import blocks_between

SIZES = {"c": 10**7}
# Starts and ends. One long interval fills many zoom records, and many short ones share a few.
INTERVALS = {
    "largest in the data": (np.arange(1500) * 3, np.arange(1500) * 3 + 2),
    "largest in a zoom level": (np.array([0, 1, 2, 3]), np.array([1, 2, 3, 300_000])),
}


@pytest.mark.parametrize("form", ["bigWig", "bigBed"])
@pytest.mark.parametrize("case", INTERVALS)
def test_the_sizes_and_counts_are_those_of_the_blocks(case, form, tmp_path):
    """A reader in C decompresses every block into one buffer, of the size that the header gives."""
    (starts, ends), path = INTERVALS[case], tmp_path / "track"
    if form == "bigWig":
        write_bigwig(path, SIZES, [(starts, ends, np.ones(len(starts), np.float32))])
    else:
        write_bigbed(path, SIZES, {}, (Row("c", *span, "n\t0\t.") for span in zip(starts, ends, strict=True)))
    data = path.read_bytes()
    n_levels, data_at, index_at, buffer_size = struct.unpack_from("<6xH8xQQ20xI", data)
    series = {index_at: (blocks := blocks_between(data, data_at + 8, index_at))}
    assert struct.unpack_from("<Q", data, data_at) == (len(blocks if form == "bigWig" else starts),)
    for level_at, index_at in struct.iter_unpack("<8xQQ", data[64 : 64 + 24 * n_levels]):
        series[index_at] = blocks_between(data, level_at + 4, index_at)
        assert 32 * struct.unpack_from("<I", data, level_at)[0] == sum(map(len, series[index_at]))
    for index_at, blocks in series.items():
        assert struct.unpack_from("<8xQ16xQ", data, index_at) == (len(blocks), index_at)
    in_data, *in_levels = (max(map(len, blocks)) for blocks in series.values())
    assert (in_data > max(in_levels)) == (case == "largest in the data")
    assert buffer_size == max(in_data, *in_levels)
    assert data[-4:] == data[:4]


@pytest.mark.parametrize("centre", [-5, 0, 5])
def test_the_range_of_values_is_that_of_the_bases(centre, tmp_path):
    """The hub's axes depend on this range. A background track, unlike a score, has a mean far from 0."""
    rng = np.random.default_rng(0)
    widths, values = rng.integers(1, 200, 500), rng.normal(centre, 0.3, 500).astype(np.float32)
    starts = np.arange(500) * 200
    write_bigwig(tmp_path / "t.bw", SIZES, [(starts, starts + widths, values)])
    bases = values.astype(float).repeat(widths)
    wanted = {"minimum": bases.min(), "maximum": bases.max(), "mean": bases.mean(), "deviation": bases.std()}
    assert value_range(tmp_path / "t.bw")._asdict() == pytest.approx(wanted)
