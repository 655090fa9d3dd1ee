import struct

import numpy as np
import pybigtools
import pyBigWig
import pytest
from bx.bbi.bigbed_file import BigBedFile

from sphscan.formats.tracks import bbi_container, bigbed
from sphscan.formats.tracks.bigbed import Column, Row, write_bigbed

SIZES = {"c1": 300_000, "c10": 50, "c2": 9000, "empty": 7, "z": 100_000}
EXTRA_COLUMNS = {"effect": Column("float", "An effect")}


def random_rows(seed):
    """Random rows, some of which end or start past their chromosome's end."""
    rng, rows = np.random.default_rng(seed), []
    for chrom, size in SIZES.items():
        edges = np.unique(rng.integers(0, size + 400, 0 if chrom == "empty" else 400)).tolist()
        for start, end in zip(edges[::2], edges[1::2], strict=False):
            rows.append(Row(chrom, start, end, f"n{len(rows)}\t{rng.integers(1001)}\t.\t{rng.normal():.3g}"))
    return rows


@pytest.mark.parametrize("seed", range(3))
def test_three_other_readers_find_the_rows(seed, tmp_path, monkeypatch):
    monkeypatch.setattr(bigbed, "_BLOCK_ROWS", 7)
    monkeypatch.setattr(bbi_container, "_MAX_CHILDREN", 3)
    rows, path = random_rows(seed), tmp_path / "a.bb"
    write_bigbed(path, SIZES, EXTRA_COLUMNS, rows)
    kept = [row._replace(end=min(row.end, SIZES[row.chrom])) for row in rows if row.start < SIZES[row.chrom]]
    rng = np.random.default_rng(seed)
    with pyBigWig.open(str(path)) as first, pybigtools.open(str(path)) as second, path.open("rb") as file:
        third = BigBedFile(file)
        assert first.chroms() == SIZES
        assert first.header()["nBasesCovered"] == sum(row.end - row.start for row in kept)
        assert "effect" in repr(second.sql(parse=True))
        for chrom, size in SIZES.items():
            for low, high in [(0, size), *np.sort([rng.choice(size, 2, False) for _ in range(9)]).tolist()]:
                wanted = [
                    row[1:] for row in kept if row.chrom == chrom and row.start < high and low < row.end
                ]
                assert (first.entries(chrom, low, high) or []) == wanted
                found = [(*row[:2], "\t".join(row[2:])) for row in second.records(chrom, low, high)]
                assert [row for row in found if row[0] < high and low < row[1]] == wanted
                assert [(row.start, row.end) for row in third.get(chrom.encode(), low, high)] == [
                    row[:2] for row in wanted
                ]
    data = path.read_bytes()
    assert struct.unpack_from("<HH", data, 32) == (7, 6)
    assert struct.unpack_from("<Q", data, *struct.unpack_from("<Q", data, 16)) == (len(kept),)


def test_a_file_without_rows_opens(tmp_path):
    write_bigbed(tmp_path / "a.bb", SIZES, EXTRA_COLUMNS, [])
    with pyBigWig.open(str(tmp_path / "a.bb")) as reader:
        assert reader.isBigBed() and not reader.entries("c1", 0, SIZES["c1"])
