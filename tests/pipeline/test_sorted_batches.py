import numpy as np
import pytest

from sphscan.pipeline.keys import make_key
from sphscan.pipeline.tables.intervals import Intervals, by_chromosome, in_name_order, merge_touching


def flattened(pieces):
    return [
        (name, *row) for name, piece in pieces for row in zip(*(part.tolist() for part in piece), strict=True)
    ]


@pytest.mark.parametrize("seed", range(20))
def test_merged_intervals_are_the_runs_of_covered_bases(seed):
    rng = np.random.default_rng(seed)
    names, sizes, width = ["chr1", "chr2", "chr10"], [200, 7, 150], int(rng.integers(1, 15))
    rows = [
        (chrom, start) for chrom, size in enumerate(sizes) for start in range(size) if rng.random() < 0.15
    ]
    keys = np.array([make_key(*row) for row in rows])
    whole = Intervals(keys, keys + width, rng.random((len(keys), 1)))
    batches = map(whole.select, np.split(np.arange(len(keys)), np.sort(rng.integers(0, len(keys), 8))))

    expected = []
    for chrom, size in enumerate(sizes):
        best = np.full(size + 1, -1.0)
        for (on, start), (value,) in zip(rows, whole.values, strict=True):
            if on == chrom:
                np.maximum.at(best, np.arange(start, min(start + width, size)), value)
        edges = np.flatnonzero(np.diff(best >= 0, prepend=False)).reshape(-1, 2).tolist()
        expected += [(names[chrom], start, end, [best[start:end].max()]) for start, end in edges]
    assert flattened(by_chromosome(merge_touching(batches, [np.maximum]), names, sizes)) == expected


def test_chromosomes_come_in_byte_order_with_their_pieces_in_place(tmp_path):
    pieces = [
        (name, Intervals(np.array([start]), np.array([start + 1]), np.array([start], dtype=np.float32)))
        for start, name in enumerate(["chr2", "chr2", "chr10", "chré", "chrZ", "chrZ"])
    ]
    ordered = flattened(in_name_order(pieces, tmp_path))
    assert ordered == sorted(flattened(pieces), key=lambda row: (row[0].encode(), row[1]))
    assert not list(tmp_path.iterdir())
