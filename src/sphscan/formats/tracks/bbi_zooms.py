"""Zoom levels: summaries of the values in ever wider bins, from which browsers draw long regions.

A bin's width is a power of two, so its keys share their upper bits, and no bin has two chromosomes.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import POSITION_BITS, Floats, Integers, places_in
from sphscan.formats.tracks.bbi_blocks import BlockSeries, Spools, compress_blocks
from sphscan.formats.tracks.bbi_layout import ZOOM_RECORD, record_type

MOST_LEVELS = 10
# UCSC's reader takes a bin's width for a signed number.
WIDEST_BITS = 30
_BITS_A_LEVEL = 2
_BLOCK_RECORDS = 512
_RECORDS_AT_A_TIME = 16 * _BLOCK_RECORDS
_RECORD = record_type(ZOOM_RECORD)


class Summaries(NamedTuple):
    """Each reaches from the key of its first base with a value to the end of its last."""

    starts: Integers
    ends: Integers
    bases: Integers
    least: NDArray[np.float32]
    most: NDArray[np.float32]
    total: Floats
    squares: Floats

    def select(self, rows: slice) -> "Summaries":
        columns: list[Any] = [column[rows] for column in self]
        return Summaries(*columns)


def summarise(starts: Integers, ends: Integers, values: NDArray[np.float32], bits: int) -> Summaries:
    """In bins of 2**bits bases. There are intervals, and they ascend and do not overlap."""
    bases, total = ends - starts, values.astype(np.float64)
    if bases.max() > 1:
        first_bins, last_bins = starts >> bits, (ends - 1) >> bits
        cut = np.flatnonzero(first_bins != last_bins)
        edges = places_in(first_bins[cut] + 1, last_bins[cut] + 1) << bits
        # An interval is cut in two at each edge within it.
        rows = ends.searchsorted(edges)
        starts, ends = np.insert(starts, rows + 1, edges), np.insert(ends, rows, edges)
        bases, values = ends - starts, np.insert(values, rows, values[rows])
        total = bases * values.astype(np.float64)
    return _merged(Summaries(starts, ends, bases, values, values, total, total * values), bits)


def _merged(parts: Summaries, bits: int) -> Summaries:
    bins = parts.starts >> bits
    lasts = np.append(np.flatnonzero(bins[1:] != bins[:-1]), len(bins) - 1)
    firsts = np.append(0, lasts[:-1] + 1)
    with np.errstate(invalid="ignore"):  # Infinities of both signs have no sum.
        return Summaries(
            parts.starts[firsts],
            parts.ends[lasts],
            np.add.reduceat(parts.bases, firsts),
            np.minimum.reduceat(parts.least, firsts),
            np.maximum.reduceat(parts.most, firsts),
            np.add.reduceat(parts.total, firsts),
            np.add.reduceat(parts.squares, firsts),
        )


class Level:
    """Spools its own blocks, and passes its summaries on to the next coarser level."""

    def __init__(self, bits: int, coarser: "Level | None", spools: Spools) -> None:
        self.bits, self._coarser = bits, coarser
        self.blocks, self.count = BlockSeries(spools.new(), spools), 0
        self._waiting: list[Summaries] = []
        self._n_waiting = 0

    def add(self, finer: Summaries) -> None:
        self._waiting.append(finer)
        self._n_waiting += len(finer.starts)
        if self._n_waiting >= _RECORDS_AT_A_TIME:
            self.flush(keep=1)  # More of the last bin may follow.

    def flush(self, keep: int = 0) -> None:
        if not self._n_waiting:
            return
        merged = _merged(Summaries(*map(np.concatenate, zip(*self._waiting, strict=True))), self.bits)
        n_whole = len(merged.starts) - keep
        self._waiting, self._n_waiting = [merged.select(slice(n_whole, None))], keep
        if n_whole:
            self._write(merged.select(slice(n_whole)))

    def _write(self, whole: Summaries) -> None:
        records = np.empty(len(whole.starts), _RECORD)
        with np.errstate(over="ignore"):
            for (name, _), column in zip(ZOOM_RECORD, (whole.starts >> POSITION_BITS, *whole), strict=True):
                records[name] = column
        firsts = np.arange(0, len(records), _BLOCK_RECORDS)
        contents = (records[first : first + _BLOCK_RECORDS].tobytes() for first in firsts)
        ends = np.maximum.reduceat(whole.ends, firsts)
        self.blocks.add(compress_blocks(contents, whole.starts[firsts], ends))
        self.count += len(records)
        if self._coarser:
            self._coarser.add(whole)


class Zooms:
    """All levels, from bins of 2**bits bases up, and the summary of the whole file."""

    def __init__(self, bits: int, spools: Spools) -> None:
        self._levels: list[Level] = []
        for each in reversed(range(bits, WIDEST_BITS + 1, _BITS_A_LEVEL)[:MOST_LEVELS]):
            self._levels.insert(0, Level(each, self._levels[0] if self._levels else None, spools))
        self._bases, self._least, self._most, self._total, self._squares = 0, np.inf, -np.inf, 0.0, 0.0

    def add(self, finest: Summaries) -> None:
        """In the order of the genome. A bin may be shared with the summaries before."""
        self._levels[0].add(finest)
        self._bases += int(finest.bases.sum())
        self._least, self._most = min(self._least, finest.least.min()), max(self._most, finest.most.max())
        with np.errstate(invalid="ignore"):
            self._total += finest.total.sum()
        self._squares += finest.squares.sum()

    def total_summary(self) -> tuple[int, float, float, float, float]:
        extremes = (self._least, self._most) if self._bases else (0.0, 0.0)
        return self._bases, *extremes, self._total, self._squares

    def finish(self) -> list[Level]:
        """Those worth their bytes: each has at most half the records of the one before."""
        kept: list[Level] = []
        for level in self._levels:
            level.flush()
            if level.count and (not kept or 2 * level.count <= kept[-1].count):
                kept.append(level)
        return kept
