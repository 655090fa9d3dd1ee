"""The stage adjust_windows: the adjusted scores of one chunk's windows."""

from itertools import pairwise

import numpy as np

from sphscan.formats.io.stored_bytes import Progress
from sphscan.kernels.intervals import add_intervals
from sphscan.pipeline.adjusted.sites import SCORE_COLUMNS, adjusted_scorer
from sphscan.pipeline.adjusted.store import StoredBlocks
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.model.sites import sites_of_chunk
from sphscan.pipeline.model.windows import window_places, window_spans
from sphscan.pipeline.segments.search import Search
from sphscan.pipeline.settings import Settings
from sphscan.pipeline.tables.writing import table_writer
from sphscan.stats.scorer import ResultColumns
from sphscan.threads import work_and_deliver


def adjust_windows(settings: Settings, layout: Layout, number: int, threads: int, progress: Progress) -> None:
    group = sites_of_chunk(layout, number)
    search, chunk = Search(settings, layout, group), group.store.chunks[number]
    stored = StoredBlocks(layout, group.store, search.blocks)
    scorer = adjusted_scorer(search) if search.blocks else None

    def score(bounds: tuple[int, int]) -> list[ResultColumns]:
        if not (scorer and (rated := stored.read(bounds[0], bounds[1] + settings.window - 1))):
            return []
        _, firsts, ends = spans = window_spans(rated.sites.keys, *bounds, settings.window, settings.step)
        terms = scorer.terms(rated)
        add_intervals(terms, 0, firsts, ends, sums := np.zeros((len(terms), len(firsts))))
        scores = scorer.of_intervals(sums, ends - firsts, *scorer.predict(rated, firsts, ends))
        return [window_places(spans, settings.window) | scores]

    names = "chrom", "start", "end", "n_sites", *SCORE_COLUMNS
    with table_writer(Layout.part(layout.adjusted_windows, number), names, group.store.chrom_names) as table:
        work_and_deliver(score, table.write, pairwise(chunk.pieces), threads)
    progress(chunk.n_bases)
