"""An external merge sort of tiles, which rewrites only those that overlap."""

from collections.abc import Sequence
from itertools import chain, pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Codes, Integers
from sphscan.kernels.packing import CODES
from sphscan.phylo.alphabet import MISSING
from sphscan.pipeline.keys import Keys, chrom_of, make_key, position_of
from sphscan.pipeline.store.tiles import (
    NO_KEY,
    Tile,
    TileReader,
    TileWriter,
    first_of_each_key,
    letters_lost,
)

# The tiles in memory at a time. Shuffled input is rewritten once for each such factor in its size.
FAN_IN = 32
_IS_BASE = np.arange(256) < MISSING


class Source(NamedTuple):
    """A tile and, if it holds several chromosomes, their final numbers; its `first` is then only a bound."""

    tile: Tile
    chrom_numbers: NDArray[np.int64] | None = None


def renumbered(tile: Tile, chrom_numbers: NDArray[np.int64]) -> Source:
    low, high = chrom_of(tile.first), chrom_of(tile.last)
    if low < high:
        return Source(
            tile._replace(first=make_key(int(chrom_numbers[low : high + 1].min()), 0)), chrom_numbers
        )
    shift = make_key(int(chrom_numbers[low]) - low, 0)
    return Source(tile._replace(first=tile.first + shift, last=tile.last + shift, shift=shift))


def merge_tiles(sources: Sequence[Source], reader: TileReader, folder: Path) -> tuple[list[Tile], Integers]:
    """Sorted tiles that hold each key once, from the first source that has it. New ones go to `folder`.

    Also returns each species' `letters_lost`.
    """
    runs, lost = [[source] for source in sources], np.zeros(reader.n_species, np.int64)
    level = 0
    while len(runs) > 1 or (runs and not level):
        with TileWriter(folder / f"merged{level}", reader.n_species, CODES) as writer:
            runs = [
                _Merge(reader, writer, lost).run(list(chain(*runs[at : at + FAN_IN])))
                for at in range(0, len(runs), FAN_IN)
            ]
        for file in set(folder.glob("merged*")) - {source.tile.file for run in runs for source in run}:
            file.unlink()
        level += 1
    return [source.tile for run in runs for source in run], lost


class _Merge:
    """Sweeps up the keys, holding the tiles that the sweep is inside of."""

    def __init__(self, reader: TileReader, writer: TileWriter, lost: Integers) -> None:
        self._reader, self._writer, self._lost = reader, writer, lost
        self._open: dict[int, tuple[Keys, Codes]] = {}
        self._merged: list[Source] = []
        self._n_columns = 0

    def run(self, sources: list[Source]) -> list[Source]:
        starts = sorted((source.tile.first, rank) for rank, source in enumerate(sources))
        for (first, rank), (following, _) in pairwise([*starts, (NO_KEY, 0)]):
            tile, chrom_numbers = sources[rank]
            self._emit_below(first)
            if chrom_numbers is None and tile.last < min(following, self._lowest_open()):
                self._write_tile()
                self._merged.append(sources[rank])
            else:
                self._open[rank] = self._load(sources[rank])
        self._emit_below(NO_KEY)
        self._write_tile()
        return self._merged

    def _lowest_open(self) -> int:
        return min((keys[0] for keys, _ in self._open.values()), default=NO_KEY)

    def _load(self, source: Source) -> tuple[Keys, Codes]:
        keys, codes = self._reader.read([source.tile])
        if source.chrom_numbers is None:
            return keys, codes
        keys = make_key(source.chrom_numbers[chrom_of(keys)], position_of(keys))
        order = np.argsort(keys, kind="stable")
        return keys[order], codes.take(order, axis=1)

    def _emit_below(self, limit: int) -> None:
        while self._lowest_open() < limit:
            # About a tile's worth at a time.
            quota = len(self._writer.keys) // len(self._open) + 1
            bound = min(
                limit, *(keys[quota] if len(keys) > quota else limit for keys, _ in self._open.values())
            )
            taken = []
            for rank in sorted(self._open):
                keys, codes = self._open.pop(rank)
                cut = keys.searchsorted(bound)
                taken.append((keys[:cut], codes[:, :cut]))
                if cut < len(keys):
                    self._open[rank] = keys[cut:], codes[:, cut:]
            keys = np.concatenate([keys for keys, _ in taken])
            order, codes = first_of_each_key(keys), np.hstack([codes for _, codes in taken])
            self._lost += letters_lost(keys, order, codes, _IS_BASE)
            self._append(keys[order], codes.take(order, axis=1))

    def _append(self, keys: Keys, codes: Codes) -> None:
        writer = self._writer
        while len(keys):
            count = min(len(keys), len(writer.keys) - self._n_columns)
            place = slice(self._n_columns, self._n_columns + count)
            writer.keys[place], writer.cells[:-1, place] = keys[:count], codes[:, :count]
            keys, codes, self._n_columns = keys[count:], codes[:, count:], place.stop
            if self._n_columns == len(writer.keys):
                self._write_tile()

    def _write_tile(self) -> None:
        if self._n_columns:
            self._merged.append(Source(self._writer.write(self._n_columns)))
            self._n_columns = 0
