"""The tracks stage: the signed scores of bases and of each test's windows, and the background, as bigWig."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from sphscan.formats.bigwig import MAX_CHROM_SIZE, write_bigwig
from sphscan.pipeline.keys import chrom_of, make_key
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.reading.store import ChunkStore
from sphscan.pipeline.results.sorted_batches import Intervals
from sphscan.pipeline.score_tables import read_keyed, signed_scores
from sphscan.pipeline.settings import Settings
from sphscan.stats.directions import DIRECTIONS
from sphscan.threads import map_in_threads

# One thread reads a table, and cannot feed more than these.
_THREADS_A_TRACK = 4


@dataclass(frozen=True)
class Track:
    """A row of `table` gives its score to `width` bases, from `offset` bases after its start."""

    path: Path
    table: Path
    offset: int = 0
    width: int = 1


def window_centre(window: int, step: int) -> tuple[int, int]:
    """The offset and width of the middle of a window that it shares with no other window's middle."""
    width = min(window, step)
    return (window - width) // 2, width


def write_tracks(settings: Settings, layout: Layout, threads: int) -> None:
    store = ChunkStore(layout)
    centre = window_centre(settings.window, settings.step)
    tracks = [Track(layout.site_track, layout.sites)] + [
        Track(layout.window_track(label), layout.windows(label), *centre) for label in settings.labels
    ]
    values = {track.path: _scores(track, store) for track in tracks}
    if not settings.no_segments:
        values[layout.background_track] = _background(layout, store)
    sizes = track_sizes(store)
    at_once = min(len(values), math.ceil(threads / _THREADS_A_TRACK))
    each = threads // at_once
    list(map_in_threads(lambda path: write_bigwig(path, sizes, values[path], each), values, at_once))


def track_sizes(store: ChunkStore) -> dict[str, int]:
    """The chromosomes' sizes, within what a track can hold."""
    named = zip(store.chrom_names, store.chrom_sizes, strict=True)
    return {name: min(max(size, 1), MAX_CHROM_SIZE) for name, size in named}


def _scores(track: Track, store: ChunkStore) -> Iterator[Intervals]:
    for keys, columns in read_keyed(track.table, store.chrom_names, list(DIRECTIONS)):
        yield Intervals(keys + track.offset, keys + (track.offset + track.width), signed_scores(columns))


def _background(layout: Layout, store: ChunkStore) -> Iterator[Intervals]:
    for keys, columns in read_keyed(layout.background, store.chrom_names, ["end", "background"]):
        yield Intervals(keys, make_key(chrom_of(keys), columns["end"]), columns["background"])
