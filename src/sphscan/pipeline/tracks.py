"""The files for genome browsers: scores and the background as bigWig, and segments as bigBed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sphscan.formats.io.printable import browser_text
from sphscan.formats.tracks.bigbed import Column, Row, write_bigbed
from sphscan.formats.tracks.bigwig import MAX_CHROM_SIZE, write_bigwig
from sphscan.phylo.branches import ALL_BRANCHES
from sphscan.pipeline.keys import chrom_of, make_key
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.settings import Settings
from sphscan.pipeline.store.chunks import ChunkStore
from sphscan.pipeline.tables.intervals import Intervals
from sphscan.pipeline.tables.ranked_bed import in_bed_order
from sphscan.pipeline.tables.reading import read_keyed, signed_scores
from sphscan.stats.scorer import DIRECTIONS
from sphscan.threads import map_in_threads

# As many as phastCons prints. Most of the track is then 0, and takes no room.
_PROBABILITY_DECIMALS = 3

_OF_SEGMENTS = {
    "n_sites": Column("uint", "Scored bases"),
    "expected": Column("float", "Substitutions expected"),
    "observed": Column("float", "Substitutions observed"),
    "effect_size": Column("float", "Observed over expected"),
    "q": Column("double", "The least false discovery rate at which it is found"),
}
_OF_EVIDENCE = {
    "n_species": Column("uint", "Median number of aligned species"),
    "repeat_share": Column("float", "Share of the bases that are in lower case"),
    "flags": Column("string", "Reasons for doubt"),
}
_OF_ALL_BRANCHES = {
    **_OF_SEGMENTS,
    "background": Column("float", "Local neutral rate over that of the model"),
    **_OF_EVIDENCE,
}
_OF_LINEAGES = {
    **_OF_SEGMENTS,
    "gc_bias": Column("float", "Excess of changes from A or T to G or C, as -log10 p"),
    "top_branch": Column("string", "Branch with the greatest excess of substitutions"),
    "top_branch_share": Column("float", "Its share of the excess"),
    **_OF_EVIDENCE,
}
_DIRECTION_OF = {kind: direction for direction, kind in DIRECTIONS.items()}


@dataclass(frozen=True)
class Track:
    """A row of `table` gives its score to `width` bases, from `offset` bases after its start."""

    path: Path
    table: Path
    offset: int = 0
    width: int = 1


def window_centre(window: int, step: int) -> tuple[int, int]:
    """The offset and width of a window's middle, which overlaps no other window's middle."""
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
        values[layout.adjusted_track] = _scores(Track(layout.adjusted_track, layout.adjusted_sites), store)
        values[layout.probability_track] = _probabilities(layout, store)
        values[layout.background_track] = _background(layout, store)
    sizes = track_sizes(store)
    # Reading a table takes one thread, and as long as encoding it, so tracks share the threads.
    at_once = min(len(values), threads)

    def write(path: Path) -> None:
        is_repetitive = path in (layout.adjusted_track, layout.probability_track)
        write_bigwig(path, sizes, values[path], threads // at_once, is_repetitive)

    list(map_in_threads(write, values, at_once))


def track_sizes(store: ChunkStore) -> dict[str, int]:
    """The chromosomes' sizes, within what a track can hold."""
    named = zip(store.chrom_names, store.chrom_sizes, strict=True)
    return {name: min(max(size, 1), MAX_CHROM_SIZE) for name, size in named}


def _scores(track: Track, store: ChunkStore) -> Iterator[Intervals]:
    for keys, columns in read_keyed(track.table, store.chrom_names, list(DIRECTIONS)):
        yield Intervals(keys + track.offset, keys + (track.offset + track.width), signed_scores(columns))


def _probabilities(layout: Layout, store: ChunkStore) -> Iterator[Intervals]:
    for keys, columns in read_keyed(layout.adjusted_sites, store.chrom_names, ["probability"]):
        yield Intervals(keys, keys + 1, columns["probability"].round(_PROBABILITY_DECIMALS))


def _background(layout: Layout, store: ChunkStore) -> Iterator[Intervals]:
    for keys, columns in read_keyed(layout.background, store.chrom_names, ["end", "background"]):
        yield Intervals(keys, make_key(chrom_of(keys), columns["end"]), columns["background"])


def write_segment_track(layout: Layout, store: ChunkStore, label: str, kind: str, fdr: float) -> None:
    further = _OF_ALL_BRANCHES if label == ALL_BRANCHES else _OF_LINEAGES
    batches = in_bed_order(_listed(layout, store, label, kind, fdr, list(further)), store, layout.tracks)
    found = (
        (chrom, row)
        for chrom, (starts, ends, values) in batches
        for row in zip(starts.tolist(), ends.tolist(), values.tolist(), strict=True)
    )
    with layout.segment_file(label, kind).open(encoding="utf-8", newline="\n") as bed:
        # The names and scores are the BED file's own, so the two cannot differ.
        rows = (
            Row(chrom, start, end, "\t".join([*line.rsplit(maxsplit=2)[1:], ".", *map(_cell, values)]))
            for line, (chrom, (start, end, values)) in zip(bed, found, strict=True)
        )
        sizes = dict(sorted(track_sizes(store).items()))
        write_bigbed(layout.segment_track(label, kind), sizes, further, rows)


def _listed(
    layout: Layout, store: ChunkStore, label: str, kind: str, fdr: float, names: Sequence[str]
) -> Iterator[Intervals]:
    """The rows of the table of segments that the BED file lists."""
    is_lineage = label != ALL_BRANCHES
    stored = [f"q_{_DIRECTION_OF[kind]}" if name == "q" and is_lineage else name for name in names]
    wanted = ["end", *stored, *([] if is_lineage else ["direction"])]
    for keys, columns in read_keyed(layout.segments(label), store.chrom_names, wanted):
        kinds = [(name, columns[column].dtype) for name, column in zip(names, stored, strict=True)]
        values = np.rec.fromarrays([columns[column] for column in stored], kinds)
        is_listed = values["q"] <= fdr if is_lineage else columns["direction"] == kind
        yield Intervals(keys, make_key(chrom_of(keys), columns["end"]), values).select(is_listed)


def _cell(value: str | float) -> str:
    if isinstance(value, str):
        return browser_text(value)
    return f"{value:.4g}" if isinstance(value, float) else str(value)
