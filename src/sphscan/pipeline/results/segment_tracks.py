"""Each BED file of segments as a bigBed, with those of its table's columns that a browser should show."""

from collections.abc import Iterator, Sequence

import numpy as np

from sphscan.formats.bigbed_writer import Column, Row, write_bigbed
from sphscan.formats.printable import browser_text
from sphscan.phylo.branches import ALL_BRANCHES
from sphscan.pipeline.keys import chrom_of, make_key
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.reading.store import ChunkStore
from sphscan.pipeline.results.ranked_bed import in_bed_order
from sphscan.pipeline.results.sorted_batches import Intervals
from sphscan.pipeline.results.tracks import track_sizes
from sphscan.pipeline.score_tables import read_keyed
from sphscan.stats.directions import DIRECTIONS

_OF_SEGMENTS = {
    "n_sites": Column("uint", "Scored bases"),
    "expected": Column("float", "Substitutions expected"),
    "observed": Column("float", "Substitutions observed"),
    "effect_size": Column("float", "Observed over expected"),
    "q": Column("double", "The least false discovery rate at which it is found"),
}
_OF_ALL_BRANCHES = _OF_SEGMENTS | {"background": Column("float", "Local neutral rate over that of the model")}
_OF_LINEAGES = _OF_SEGMENTS | {
    "gc_bias": Column("float", "Excess of changes from A or T to G or C, as -log10 p"),
    "top_branch": Column("string", "Branch with the greatest excess of substitutions"),
    "top_branch_share": Column("float", "Its share of the excess"),
}
_DIRECTION_OF = {kind: direction for direction, kind in DIRECTIONS.items()}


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
    """The rows of the table that the BED file has."""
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
