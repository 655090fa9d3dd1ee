"""A lineage's table of segments, and the significant ones as BED."""

from collections.abc import Iterator
from typing import Any

from sphscan.pipeline.keys import Keys, chrom_of, position_of
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.lineages.baseline import SEGMENT_COLUMNS
from sphscan.pipeline.segments.significant import as_intervals, describe_sizes
from sphscan.pipeline.store.chunks import ChunkStore
from sphscan.pipeline.tables.intervals import Intervals
from sphscan.pipeline.tables.ranked_bed import Ranking, write_ranked_bed
from sphscan.pipeline.tables.reading import read_keyed
from sphscan.pipeline.tables.schemas import EVIDENCE_COLUMNS, LINEAGE_COLUMNS
from sphscan.pipeline.tables.writing import table_writer
from sphscan.pipeline.versioned import read_versioned_json
from sphscan.stats.scorer import DIRECTIONS, ResultColumns
from sphscan.stats.segments.flags import OF_ACCELERATION, flag_texts, flag_where

Record = dict[str, Any]

_RANKING = Ranking(("score", "q", "expected", "observed", *LINEAGE_COLUMNS, *EVIDENCE_COLUMNS), 10, "score")
# Release 0.2.0 has two of the flags in summary.json under these names.
_MARKS = {"gbgc": "gene_conversion", "one_species": "one_species"}


def write_lineage_segments(layout: Layout, store: ChunkStore, label: str, fdr: float) -> Record:
    """Returns the lineage's entries of summary.json."""

    def tested() -> Iterator[tuple[Keys, ResultColumns]]:
        names = [*SEGMENT_COLUMNS[2:], "n_species", "repeat_share", "flag_bits"]
        for keys, columns in read_keyed(layout.tested_segments(label), store.chrom_names, names):
            bits = columns["flag_bits"] & ~flag_where(OF_ACCELERATION, columns["q_acceleration"] > fdr)
            yield keys, columns | {"flags": flag_texts(bits)}

    def significant(direction: str, *names: str) -> Iterator[Intervals]:
        for keys, columns in tested():
            columns |= {"score": columns[direction], "q": columns[f"q_{direction}"]}
            yield as_intervals(keys, columns, names).select(columns["q"] <= fdr)

    with table_writer(layout.segments(label), SEGMENT_COLUMNS, store.chrom_names, EVIDENCE_COLUMNS) as table:
        for keys, columns in tested():
            table.write([{"chrom": chrom_of(keys), "start": position_of(keys), **columns}])
    segments = {}
    for direction, kind in DIRECTIONS.items():
        regions = significant(direction, *_RANKING.names)
        entry = write_ranked_bed(layout.segment_file(label, kind), kind, regions, _RANKING, store)
        for region in entry["strongest"]:
            region["marks"] = [mark for flag, mark in _MARKS.items() if flag in region["flags"]]
        marked = {mark: entry["flags"][flag] for flag, mark in _MARKS.items() if flag in entry["flags"]}
        segments[kind] = entry | describe_sizes(significant(direction, "n_sites")) | {"marked": marked}
    searches = read_versioned_json(layout.lineage_record)["lineages"][label]
    n_tested = sum(search["tested"] for search in searches)
    return {"segments": segments, "segment_test": {"tested": n_tested, "models": searches}}
