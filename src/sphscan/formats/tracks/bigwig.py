"""Writes bigWig files: each block is a section, which holds intervals of one chromosome and their values."""

import math
import struct
from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import POSITION_BITS, Integers, expand_ranges
from sphscan.formats.tracks import bbi_container as container
from sphscan.formats.tracks.bbi_layout import HEADER, INTERVAL, TOTAL_SUMMARY, record_type
from sphscan.threads import map_in_threads

MAX_CHROM_SIZE = 2**32 - 1

# The keys of the intervals' starts and ends, and their values.
Scores = tuple[Integers, Integers, NDArray[np.float32]]

_MAGIC = 0x888FFC26
_SECTION_HEADER = record_type([*INTERVAL, ("step", "u4"), ("span", "u4"), ("kind", "u2"), ("count", "u2")])
# The kinds of section store, for each interval: start, end and value; start and value; or only the value.
_BED_GRAPH, _VARIABLE_STEP, _FIXED_STEP = 1, 2, 3
_SECTION_ITEMS = 1 << 13
# A shorter run of abutting intervals saves less by omitting positions than its own section costs.
_MIN_RUN_ITEMS = 128
# Smaller batches suit the cache better, but wait longer for the GIL while the report is drawn.
_BATCH_ITEMS = 1 << 17
_MAX_ITEMS_PER_BIN = 256


class ValueRange(NamedTuple):
    minimum: float
    maximum: float
    mean: float
    deviation: float


def write_bigwig(
    path: Path,
    chrom_sizes: Mapping[str, int],
    batches: Iterable[Scores],
    threads: int = 1,
    is_repetitive: bool = False,
) -> None:
    """Writes sorted, disjoint intervals, whose keys number the chromosomes in the order of `chrom_sizes`.

    Intervals with the value NaN are left out, as are bases past a chromosome's end. The file's bytes depend
    neither on how the batches are cut nor on `threads`. `is_repetitive` says that few values make up most.
    """
    end_keys = (np.arange(len(chrom_sizes)) << POSITION_BITS) + np.fromiter(chrom_sizes.values(), np.int64)
    even = _even_batches(_drawable(batch, end_keys) for batch in batches if len(batch[0]))
    head = list(islice(even, 1))
    bits = _zoom_bits(head[0]) if head else container.MAX_BIN_BITS
    contents = map_in_threads(
        partial(_encode, zoom_bits=bits, is_repetitive=is_repetitive), chain(head, even), threads
    )
    container.write_container(path, _MAGIC, chrom_sizes, bits, contents, container.Table())


def value_range(path: Path) -> ValueRange:
    """Statistics of the values in a file from `write_bigwig`; all 0 if it has none."""
    with path.open("rb") as file:
        file.seek(_unpack(file, HEADER)[9])
        bases, minimum, maximum, total, squares = _unpack(file, TOTAL_SUMMARY)
    mean = total / (bases or 1)
    return ValueRange(minimum, maximum, mean, math.sqrt(max(0, squares / (bases or 1) - mean**2)))


def _unpack(file: IO[bytes], fields: str) -> tuple[Any, ...]:
    return struct.unpack("<" + fields, file.read(struct.calcsize("<" + fields)))


def _drawable(batch: Scores, end_keys: Integers) -> Scores:
    starts, ends, values = batch
    is_kept = ~np.isnan(values)
    if ends[-1] > end_keys[starts[0] >> POSITION_BITS]:
        ends = np.minimum(ends, end_keys[starts >> POSITION_BITS])
        is_kept &= starts < ends
    return (starts, ends, values) if is_kept.all() else (starts[is_kept], ends[is_kept], values[is_kept])


def _even_batches(batches: Iterable[Scores]) -> Iterator[Scores]:
    parts: list[Scores] = []
    room = _BATCH_ITEMS
    for starts, ends, values in batches:
        while len(starts) >= room:
            yield _joined([*parts, (starts[:room], ends[:room], values[:room])])
            starts, ends, values = starts[room:], ends[room:], values[room:]
            parts, room = [], _BATCH_ITEMS
        if len(starts):
            parts.append((starts, ends, values))
            room -= len(starts)
    if parts:
        yield _joined(parts)


def _joined(parts: list[Scores]) -> Scores:
    starts, ends, values = parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts, strict=True))
    return starts, ends, np.ascontiguousarray(values, "<f4")


def _zoom_bits(sample: Scores) -> int:
    """The log2 of the finest bins' width, from the median distance between intervals."""
    starts, ends, _ = sample
    steps = np.diff(starts)[np.diff(starts >> POSITION_BITS) == 0]
    usual = int(np.median(steps if len(steps) else ends - starts))
    return min((usual * _MAX_ITEMS_PER_BIN).bit_length() - 1, container.MAX_BIN_BITS)


def _encode(batch: Scores, zoom_bits: int, is_repetitive: bool) -> container.Content:
    starts, ends, values = batch
    widths = ends - starts
    edges, is_run = _sections(starts, ends, widths)
    firsts, lasts = edges[:-1], edges[1:] - 1
    is_even = np.minimum.reduceat(widths, firsts) == np.maximum.reduceat(widths, firsts)

    headers = np.empty(len(firsts), _SECTION_HEADER)
    headers["chrom"] = starts[firsts] >> POSITION_BITS
    headers["start"], headers["end"] = starts[firsts], ends[lasts]
    headers["step"], headers["span"] = widths[firsts] * is_run, widths[firsts] * is_even
    headers["kind"] = np.where(is_run, _FIXED_STEP, np.where(is_even, _VARIABLE_STEP, _BED_GRAPH))
    headers["count"] = np.diff(edges)

    def contents() -> Iterator[bytes]:
        heads, size, words = headers.tobytes(), headers.itemsize, values.view("<u4")
        columns = {_VARIABLE_STEP: (starts, words), _BED_GRAPH: (starts, ends, words)}
        sections = zip(headers["kind"].tolist(), firsts.tolist(), edges[1:].tolist(), strict=True)
        for number, (kind, first, end) in enumerate(sections):
            items = words[first:end]
            if kind != _FIXED_STEP:
                items = np.array([column[first:end] for column in columns[kind]]).astype("<u4").T
            yield heads[number * size : (number + 1) * size] + items.tobytes()

    blocks = container.compress_blocks(contents(), starts[firsts], ends[lasts], is_repetitive)
    return container.Content(blocks, container.summarise(starts, ends, values, zoom_bits), len(firsts))


def _sections(starts: Integers, ends: Integers, widths: Integers) -> tuple[Integers, NDArray[np.bool_]]:
    """The sections' bounds among the intervals, and whether each is a run: equal widths, and no gaps."""
    breaks = np.flatnonzero((starts[1:] != ends[:-1]) | (widths[1:] != widths[:-1])) + 1
    runs = np.concatenate([[0], breaks, [len(starts)]])
    is_long = np.diff(runs) >= _MIN_RUN_ITEMS
    # Consecutive short runs on a chromosome share a section.
    is_apart = is_long[1:] | is_long[:-1] | (np.diff(starts[runs[:-1]] >> POSITION_BITS) > 0)
    groups = np.concatenate([[0], breaks[is_apart], [len(starts)]])
    n_sections = -(-np.diff(groups) // _SECTION_ITEMS)
    numbers = expand_ranges(np.zeros_like(n_sections), n_sections)
    edges = np.append(np.repeat(groups[:-1], n_sections) + numbers * _SECTION_ITEMS, len(starts))
    return edges, runs[runs.searchsorted(edges[:-1], "right")] >= edges[1:]
