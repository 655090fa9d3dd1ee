"""Elements: significant windows that overlap or abut, merged and written as BED."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from sphscan.pipeline.layout import Layout
from sphscan.pipeline.store.chunks import ChunkStore
from sphscan.pipeline.tables.intervals import Intervals, merge_touching
from sphscan.pipeline.tables.ranked_bed import Ranking, write_ranked_bed
from sphscan.pipeline.tables.reading import read_keyed
from sphscan.stats.scorer import DIRECTIONS

# Elements are ranked by their total, because all windows without a substitution have about the same peak.
_RANKING = Ranking(("peak", "total"), 10, "total")


def write_elements(
    layout: Layout, store: ChunkStore, label: str, direction: str, cutoff: float | None, window: int
) -> dict[str, Any]:
    """Writes one BED file, empty if `cutoff` is None, and returns its entry in summary.json."""

    def significant_windows() -> Iterator[Intervals]:
        if cutoff is not None:
            for keys, columns in read_keyed(layout.windows(label), store.chrom_names, [direction]):
                rows = np.flatnonzero(columns[direction] >= cutoff)
                scores = columns[direction][rows].astype(float)
                yield Intervals(keys[rows], keys[rows] + window, np.column_stack([scores, scores]))

    kind = DIRECTIONS[direction]
    elements = merge_touching(significant_windows(), (np.maximum, np.add))
    return write_ranked_bed(layout.element_file(label, kind), kind, elements, _RANKING, store)
