"""One model's chunks, and the samples of its gap patterns and of its sequence that the nulls are fitted on.

All go by a base's rank, so they are the same wherever the tiles end, and in a format without positions.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Integers
from sphscan.pipeline.keys import Keys
from sphscan.pipeline.settings import MAX_PIECE_BASES
from sphscan.pipeline.store.ranks import TILES_PER_TASK, Ranks
from sphscan.pipeline.store.tiles import Tile, TileReader, scorable_columns
from sphscan.threads import map_in_threads

SAMPLE_SIZE = 8192
_N_INTERVALS, _INTERVAL_SITES, _MAX_INTERVAL_BASES = 32, 1 << 13, 1 << 16
_MAX_PIECE_LETTERS = 1 << 25


class Survey:
    """Surveys the bases with keys from `low` up to `high`."""

    def __init__(self, tiles: Sequence[Tile], reader: TileReader, low: int, high: int) -> None:
        self._reader = reader
        self._bases = Ranks(tiles, reader, low, high)
        self._sites = Ranks(tiles, reader, low, high, np.arange(reader.n_species))

    def cuts(self, chunk_size: int) -> Iterator[tuple[int, list[int]]]:
        """Each chunk's number of bases, and the first key of each of its pieces."""
        fitting = 1 << (_MAX_PIECE_LETTERS // self._reader.n_species).bit_length() - 1
        for first in range(0, self._bases.total, chunk_size):
            end = min(first + chunk_size, self._bases.total)
            yield end - first, self._bases.keys_at(np.arange(first, end, min(MAX_PIECE_BASES, fitting)))

    def interval_sample(self) -> tuple[int, list[tuple[int, int]]]:
        """The number of sites, and evenly spread spans of keys. If the sites are few, these hold them all."""
        n_sites = self._sites.total
        if not n_sites:
            return 0, []
        count = min(_N_INTERVALS, -(-n_sites // _INTERVAL_SITES))
        bounds = n_sites * np.arange(count + 1) // count
        starts = bounds[:-1] + (np.diff(bounds) - _INTERVAL_SITES).clip(0) // 2
        ends = np.minimum(starts + _INTERVAL_SITES, bounds[1:])
        firsts, lasts = (
            np.array(list(map(self._bases.rank_of, self._sites.keys_at(ranks))))
            for ranks in (starts, ends - 1)
        )
        last_keys = self._bases.keys_at(np.minimum(lasts, firsts + _MAX_INTERVAL_BASES))
        return n_sites, [
            (low, last + 1) for low, last in zip(self._bases.keys_at(firsts), last_keys, strict=True)
        ]

    def pattern_sample(self, threads: int) -> tuple[Keys, NDArray[np.uint8]]:
        """The sampled sites in random order: each one's key, and a row of packed bits for its species."""
        n_sites = self._sites.total
        ranks = np.random.default_rng(0).choice(n_sites, min(n_sites, SAMPLE_SIZE), replace=False)
        order = ranks.argsort()
        found = self._sites.locate(ranks[order])
        tasks = [found[at : at + TILES_PER_TASK] for at in range(0, len(found), TILES_PER_TASK)]
        keys = np.empty(len(ranks), np.int64)
        sample = np.empty((len(ranks), -(-self._reader.n_species // 8)), np.uint8)
        if tasks:
            keys_of_tasks, patterns = zip(*map_in_threads(self._patterns, tasks, threads), strict=True)
            keys[order], sample[order] = np.concatenate(keys_of_tasks), np.vstack(patterns)
        return keys, sample

    def _patterns(self, found: Sequence[tuple[Tile, Integers]]) -> tuple[Keys, NDArray[np.uint8]]:
        keys, bits = [], []
        for (tile, places), observed in zip(
            found, self._reader.observed([tile for tile, _ in found]), strict=True
        ):
            columns = np.flatnonzero(scorable_columns(observed))[places]
            keys.append(self._reader.keys_at(tile, columns))
            bits.append(observed[:, columns // 64] >> columns % 64 & 1)
        return np.concatenate(keys), np.packbits(np.hstack(bits).T, axis=1)
