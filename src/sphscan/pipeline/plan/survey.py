"""One group's chunks, and samples of its gap patterns and stretches, from as few tiles as will do.

All go by a base's rank, so they are the same wherever the tiles end, and in a format without positions.
"""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Integers
from sphscan.pipeline.settings import MAX_PIECE_BASES
from sphscan.pipeline.store.tiles import Tile, TileReader, scorable_columns
from sphscan.threads import map_in_threads

SAMPLE_SIZE = 8192
_N_STRETCHES, _STRETCH_SITES, _LONGEST_STRETCH = 32, 1 << 13, 1 << 16
_MAX_PIECE_CELLS = 1 << 25
_TILES_PER_TASK = 64


class _Found(NamedTuple):
    """The places, among a tile's bases or its scorable ones, that some ranks come to."""

    tile: Tile
    places: Integers


class Survey:
    """Of the bases with keys from `low` up to `high`."""

    def __init__(self, tiles: Sequence[Tile], reader: TileReader, low: int, high: int) -> None:
        self._reader = reader
        begin = bisect_left(tiles, low, key=lambda tile: tile.last)
        self._tiles = tiles[begin : bisect_left(tiles, high, key=lambda tile: tile.first)]
        # Rows for all bases and for the scorable: each tile's first rank, and the last one's end.
        counts = np.array([(0, 0), *((tile.n_bases, tile.n_scorable) for tile in self._tiles)]).T
        self._bounds = counts.cumsum(axis=1)
        self._bounds -= self._counts_below(self._tiles[:1], low)[:, None]
        self._totals = (
            self._bounds[:, -2] + self._counts_below(self._tiles[-1:], high) if self._tiles else [0, 0]
        )

    def cuts(self, chunk_size: int) -> Iterator[tuple[int, list[int]]]:
        """Each chunk's number of bases, and the first key of each of its pieces."""
        n_bases = int(self._totals[0])
        piece_size = min(MAX_PIECE_BASES, 1 << (_MAX_PIECE_CELLS // self._reader.n_species).bit_length() - 1)
        for first in range(0, n_bases, chunk_size):
            end = min(first + chunk_size, n_bases)
            yield end - first, self._keys_at(np.arange(first, end, piece_size))

    def stretch_sample(self) -> tuple[int, list[tuple[int, int]]]:
        """The number of scorable bases, and spans of keys that are evenly spread, or hold all of few."""
        n_scorable = int(self._totals[1])
        if not n_scorable:
            return 0, []
        count = min(_N_STRETCHES, -(-n_scorable // _STRETCH_SITES))
        bounds = n_scorable * np.arange(count + 1) // count
        starts = bounds[:-1] + (np.diff(bounds) - _STRETCH_SITES).clip(0) // 2
        firsts, lasts = map(
            self._ranks_of_scorable, (starts, np.minimum(starts + _STRETCH_SITES, bounds[1:]) - 1)
        )
        spans = zip(
            self._keys_at(firsts), self._keys_at(np.minimum(lasts, firsts + _LONGEST_STRETCH)), strict=True
        )
        return n_scorable, [(first, last + 1) for first, last in spans]

    def pattern_sample(self, threads: int) -> NDArray[np.uint8]:
        """A row of packed bits for each of some scorable bases, in random order."""
        n_scorable = int(self._totals[1])
        ranks = np.random.default_rng(0).choice(n_scorable, min(n_scorable, SAMPLE_SIZE), replace=False)
        order = ranks.argsort()
        found = self._find(ranks[order], self._bounds[1])
        tasks = [found[at : at + _TILES_PER_TASK] for at in range(0, len(found), _TILES_PER_TASK)]
        sample = np.empty((len(ranks), -(-self._reader.n_species // 8)), np.uint8)
        if tasks:
            sample[order] = np.vstack(list(map_in_threads(self._patterns, tasks, threads)))
        return sample

    def _keys_at(self, ranks: Integers) -> list[int]:
        found = self._find(ranks, self._bounds[0])
        return [key for tile, places in found for key in self._reader.keys(tile)[places].tolist()]

    def _ranks_of_scorable(self, ranks: Integers) -> Integers:
        """From ascending ranks among the scorable bases to those among all."""
        places = [
            np.flatnonzero(scorable_columns(observed))[places]
            for tile, places in self._find(ranks, self._bounds[1])
            for observed in self._reader.observed([tile])
        ]
        return self._bounds[0, self._bounds[1].searchsorted(ranks, side="right") - 1] + np.concatenate(places)

    def _counts_below(self, tiles: Sequence[Tile], key: int) -> Integers:
        """The bases, and the scorable ones, of one tile or none that lie before a key."""
        counts = np.zeros(2, np.int64)
        for tile, observed in zip(tiles, self._reader.observed(tiles), strict=True):
            counts[0] = self._reader.keys(tile).searchsorted(key)
            counts[1] = scorable_columns(observed)[: counts[0]].sum()
        return counts

    def _find(self, ranks: Integers, bounds: Integers) -> list[_Found]:
        """For ascending ranks."""
        numbers = bounds.searchsorted(ranks, side="right") - 1
        distinct, firsts = np.unique(numbers, return_index=True)
        places = np.split(ranks - bounds[numbers], firsts)[1:]
        return [
            _Found(self._tiles[number], each) for number, each in zip(distinct.tolist(), places, strict=True)
        ]

    def _patterns(self, found: Sequence[_Found]) -> NDArray[np.uint8]:
        bits = []
        for (_, places), observed in zip(
            found, self._reader.observed([tile for tile, _ in found]), strict=True
        ):
            columns = np.flatnonzero(scorable_columns(observed))[places]
            bits.append(observed[:, columns // 64] >> columns % 64 & 1)
        return np.packbits(np.hstack(bits).T, axis=1)
