"""Bases by their rank in the genome, which is the same wherever tiles and chunks end."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from operator import attrgetter

import numpy as np
from numpy.typing import ArrayLike

from sphscan.arrays import Integers
from sphscan.pipeline.keys import Keys
from sphscan.pipeline.store.tiles import Tile, TileReader, scorable_columns
from sphscan.threads import map_in_threads

TILES_PER_TASK = 64


class Ranks:
    """Ranks the bases with keys from `low` up to `high`, reading as few tiles as it can.

    With `rows`, it ranks only the sites: the bases at which two or more of those species have a letter.
    """

    def __init__(
        self,
        tiles: Sequence[Tile],
        reader: TileReader,
        low: int,
        high: int,
        rows: Integers | None = None,
        threads: int = 1,
    ) -> None:
        first = bisect_left(tiles, low, key=attrgetter("last"))
        self._tiles = tiles = tiles[first : bisect_left(tiles, high, key=attrgetter("first"))]
        self._reader, self._rows = reader, rows
        if rows is None or len(rows) == reader.n_species:
            counts = [tile.n_bases if rows is None else tile.n_scorable for tile in tiles]
        else:
            tasks = (tiles[at : at + TILES_PER_TASK] for at in range(0, len(tiles), TILES_PER_TASK))
            counted = map_in_threads(lambda task: list(map(len, self._site_columns(task))), tasks, threads)
            counts = [count for task in counted for count in task]
        # The rank at which each tile begins, and the end of the last.
        self._bounds = np.cumsum([0, *counts])
        self._bounds -= self.rank_of(low)
        self.total = self.rank_of(high)

    def rank_of(self, key: int) -> int:
        """The number of ranked bases below a key."""
        number = bisect_left(self._tiles, key, key=attrgetter("last"))
        within = self._keys(self._tiles[number]).searchsorted(key) if number < len(self._tiles) else 0
        return int(self._bounds[number] + within)

    def keys_at(self, ranks: ArrayLike) -> list[int]:
        """The keys of ascending ranks."""
        return [key for tile, places in self.locate(ranks) for key in self._keys(tile)[places].tolist()]

    def locate(self, ranks: ArrayLike) -> list[tuple[Tile, Integers]]:
        """The tiles that hold ascending ranks, each with their places among its own ranked bases."""
        numbers = self._bounds.searchsorted(np.asarray(ranks), side="right") - 1
        distinct, firsts = np.unique(numbers, return_index=True)
        places = np.split(ranks - self._bounds[numbers], firsts)[1:]
        return [(self._tiles[number], each) for number, each in zip(distinct.tolist(), places, strict=True)]

    def _keys(self, tile: Tile) -> Keys:
        keys = self._reader.keys(tile)
        return keys if self._rows is None else keys[next(self._site_columns([tile]))]

    def _site_columns(self, tiles: Sequence[Tile]) -> Iterator[Integers]:
        return (np.flatnonzero(scorable_columns(bits[self._rows])) for bits in self._reader.observed(tiles))
