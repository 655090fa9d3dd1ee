"""An external merge sort of tiles, which rewrites only those that overlap."""

from collections.abc import Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sphscan.arrays import Codes, Integers
from sphscan.kernels.packing import CODES, LOWER_CASE
from sphscan.phylo.alphabet import MISSING
from sphscan.pipeline.keys import Keys, chrom_of, make_key, position_of
from sphscan.pipeline.store.tiles import (
    NO_KEY,
    Tile,
    TileReader,
    TileWriter,
    first_of_each_key,
    letters_lost,
    tile_width,
)
from sphscan.threads import map_in_threads

# The tiles that a thread holds at a time. Shuffled input is rewritten once for each such factor in its size.
FAN_IN = 32
# Up to FAN_IN tiles straddle the end of a task and are read twice, so a task takes several times as many.
TILES_PER_TASK = 128
_IS_BASE = np.arange(256) & ~LOWER_CASE < MISSING


class InputTile(NamedTuple):
    """A tile to merge. If its keys need `chrom_numbers` applied, its `first` and `last` are only bounds."""

    tile: Tile
    chrom_numbers: Integers | None = None


class _Task(NamedTuple):
    """The keys from `low` up to `high` of one merged run."""

    run: int
    inputs: list[tuple[int, InputTile]]  # Ordered by first key, each with its rank in the input.
    low: int
    high: int


def renumbered(tile: Tile, chrom_numbers: Integers) -> InputTile:
    """Gives a shard's tile the final chromosome numbers: by a shift if they are consecutive."""
    numbers = chrom_numbers[chrom_of(tile.first) : chrom_of(tile.last) + 1]
    if len(numbers) > 1 and (np.diff(numbers) != 1).any():
        first, end = make_key(int(numbers.min()), 0), make_key(int(numbers.max()) + 1, 0)
        return InputTile(tile._replace(first=first, last=end - 1), chrom_numbers)
    shift = make_key(int(numbers[0]) - chrom_of(tile.first), 0)
    return InputTile(tile._replace(first=tile.first + shift, last=tile.last + shift, shift=shift))


def merge_tiles(
    inputs: Sequence[InputTile], reader: TileReader, folder: Path, threads: int
) -> tuple[list[Tile], Integers]:
    """Sorted tiles that hold each key once, from the first input that has it; and the `letters_lost`.

    New tiles are written to `folder`. They are the same for any number of threads.
    """

    def merge(numbered: tuple[int, _Task]) -> tuple[int, list[Tile], Integers]:
        number, task = numbered
        with TileWriter(folder / f"merged{level}-{number}", reader.n_species, CODES) as writer:
            return task.run, *_Sweep(reader, writer).merge(task)

    runs, lost = [[each] for each in inputs], np.zeros(reader.n_species, np.int64)
    level = 0
    while len(runs) > 1 or not level:
        fan_in = FAN_IN if _max_overlap(list(chain(*runs))) > FAN_IN else len(runs)
        groups = [list(chain(*runs[at : at + fan_in])) for at in range(0, len(runs), fan_in)]
        tasks = _tasks(groups, TILES_PER_TASK * tile_width(reader.n_species))
        runs = [[] for _ in groups]
        for run, tiles, lost_in_task in map_in_threads(merge, enumerate(tasks), threads):
            runs[run] += map(InputTile, tiles)
            lost += lost_in_task
        for file in set(folder.glob("merged*")) - {each.tile.file for each in chain(*runs)}:
            file.unlink()
        level += 1
    return [each.tile for each in runs[0]], lost


def _max_overlap(inputs: Sequence[InputTile]) -> int:
    """The largest number of tiles that span one key, which a sweep must hold at once."""
    firsts, lasts = np.sort([(tile.first, tile.last) for tile, _ in inputs], axis=0).T
    return int((np.arange(len(inputs)) + 1 - lasts.searchsorted(firsts)).max())


def _tasks(groups: Sequence[Sequence[InputTile]], bases_per_task: int) -> Iterator[_Task]:
    """Divides each group's keys into ranges. A range starts at a tile's first key."""
    for run, group in enumerate(groups):
        inputs, low, n_bases = list[tuple[int, InputTile]](), 0, 0
        for rank, each in sorted(enumerate(group), key=lambda ranked: ranked[1].tile.first):
            if n_bases >= bases_per_task:
                yield _Task(run, inputs, low, each.tile.first)
                low, n_bases = each.tile.first, 0
                inputs = [ranked for ranked in inputs if ranked[1].tile.last >= low]
            inputs.append((rank, each))
            n_bases += each.tile.n_bases
        yield _Task(run, inputs, low, NO_KEY)


class _Sweep:
    """Passes over a task's keys in ascending order, holding the tiles that span the current key."""

    def __init__(self, reader: TileReader, writer: TileWriter) -> None:
        self._reader, self._writer = reader, writer
        self._open: dict[int, tuple[Keys, Codes]] = {}
        self._merged: list[Tile] = []
        self._lost = np.zeros(reader.n_species, np.int64)
        self._n_columns = 0

    def merge(self, task: _Task) -> tuple[list[Tile], Integers]:
        next_firsts = [*(each.tile.first for _, each in task.inputs[1:]), task.high]
        for (rank, (tile, chrom_numbers)), next_first in zip(task.inputs, next_firsts, strict=True):
            self._emit_below(tile.first)
            is_alone = task.low <= tile.first and tile.last < min(next_first, self._lowest_open())
            if is_alone and chrom_numbers is None:
                self._write_tile()
                self._merged.append(tile)
                continue
            keys, codes = self._load(tile, chrom_numbers, task)
            if len(keys):
                self._open[rank] = keys, codes
        self._emit_below(NO_KEY)
        self._write_tile()
        return self._merged, self._lost

    def _lowest_open(self) -> int:
        return min((keys[0] for keys, _ in self._open.values()), default=NO_KEY)

    def _load(self, tile: Tile, chrom_numbers: Integers | None, task: _Task) -> tuple[Keys, Codes]:
        if chrom_numbers is None:
            return self._reader.read_marked([tile], task.low, task.high)
        keys, codes = self._reader.read_marked([tile])
        keys = make_key(chrom_numbers[chrom_of(keys)], position_of(keys))
        order = np.argsort(keys, kind="stable")
        order = order[slice(*keys.searchsorted([task.low, task.high], sorter=order))]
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
            self._lost += letters_lost(keys, order, codes[:-1], _IS_BASE)
            self._append(keys[order], codes.take(order, axis=1))

    def _append(self, keys: Keys, codes: Codes) -> None:
        writer = self._writer
        while len(keys):
            count = min(len(keys), len(writer.keys) - self._n_columns)
            place = slice(self._n_columns, self._n_columns + count)
            writer.keys[place], writer.cells[:, place] = keys[:count], codes[:, :count]
            keys, codes, self._n_columns = keys[count:], codes[:, count:], place.stop
            if self._n_columns == len(writer.keys):
                self._write_tile()

    def _write_tile(self) -> None:
        if self._n_columns:
            self._merged.append(self._writer.write(self._n_columns))
            self._n_columns = 0
