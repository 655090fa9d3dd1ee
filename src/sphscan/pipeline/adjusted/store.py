"""Each search block's site classes and neutral rates, so that windows and features need no second pruning."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from sphscan.arrays import Integers, expand_ranges
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.segments.setup import Block
from sphscan.pipeline.store.chunks import ChunkStore
from sphscan.stats.adjusted.drift import Flank
from sphscan.stats.adjusted.scores import RatedSites
from sphscan.stats.constants import BIN_BITS
from sphscan.stats.segments.runs import Sites, limits_at_steps

_CLASS = np.dtype("<u2")


def write_block(folder: Path, block: Block, rated: RatedSites) -> None:
    """Stores a block's own sites. A block without any has no file."""
    keys, limits = rated.sites.keys, limits_at_steps(rated.sites.keys, 1)
    runs = np.column_stack([keys[limits[:-1]], keys[limits[1:] - 1] + 1])
    with (folder / _name(block)).open("wb") as file:
        for array in runs, rated.left.bins, [*rated.left[1:], *rated.right[1:]]:
            np.save(file, array)
        file.write(rated.sites.classes.astype(_CLASS).tobytes())


def _name(block: Block) -> str:
    return f"{block.low:016x}.classes"


class StoredBlocks:
    """Reads what the search of one model's chromosomes stored. Thread-safe."""

    def __init__(self, layout: Layout, store: ChunkStore, blocks: Sequence[Block]) -> None:
        self._layout, self._blocks = layout, blocks
        self._lows, self._highs = np.array([block[1:3] for block in blocks], np.int64).reshape(-1, 2).T
        self._chunks = np.searchsorted([chunk.pieces[-1] for chunk in store.chunks], self._lows, "right")

    def touched_by(self, spans: Integers) -> Iterator[tuple[Block, Integers]]:
        """Each block that overlaps any of the spans of keys, and which those are."""
        firsts, ends = self._highs.searchsorted(spans[:, 0], "right"), self._lows.searchsorted(spans[:, 1])
        numbers = expand_ranges(firsts, np.maximum(firsts, ends))
        order = numbers.argsort(kind="stable")
        rows = np.arange(len(spans)).repeat((ends - firsts).clip(0))[order]
        distinct, starts = np.unique(numbers[order], return_index=True)
        for number, own in zip(distinct, np.split(rows, starts[1:]), strict=False):
            yield self._blocks[number], own

    def chunks_of(self, low: int, high: int) -> list[int]:
        """The chunks whose jobs had the sites in a range of keys."""
        return np.unique(self._chunks[self._numbers(low, high)]).tolist()

    def read(self, low: int, high: int) -> RatedSites | None:
        """The sites in a range of keys, if there are any."""
        numbers = self._numbers(low, high)
        if not (parts := [part for number in numbers if (part := self._read_block(number, low, high))]):
            return None
        keys, classes, bins, *rates = map(np.concatenate, zip(*parts, strict=True))
        return RatedSites(Sites(keys, classes), Flank(bins, *rates[:2]), Flank(bins, *rates[2:]))

    def _numbers(self, low: int, high: int) -> range:
        return range(self._highs.searchsorted(low, "right"), self._lows.searchsorted(high))

    def _read_block(self, number: int, low: int, high: int) -> tuple[np.ndarray, ...]:
        path = self._layout.site_classes(int(self._chunks[number])) / _name(self._blocks[number])
        if not path.exists():
            return ()
        with path.open("rb") as file:
            runs, bins, rates = (np.load(file) for _ in range(3))
            keys = expand_ranges(*runs.clip(low, high).T)
            if not len(keys):
                return ()
            n_before = int(np.diff(runs.clip(max=low)).sum())
            classes = np.fromfile(file, _CLASS, len(keys), offset=n_before * _CLASS.itemsize)
        near = slice(*bins.searchsorted((keys[[0, -1]] >> BIN_BITS) + np.arange(2)))
        return keys, classes, bins[near], *rates[:, near]
