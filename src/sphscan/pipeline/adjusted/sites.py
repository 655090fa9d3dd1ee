"""The search stage: the segments of all branches and, from the same pruning, the adjusted bases."""

from pathlib import Path

from sphscan.formats.io.outputs import atomic_folder
from sphscan.formats.io.stored_bytes import Progress
from sphscan.pipeline.adjusted.store import write_block
from sphscan.pipeline.keys import chrom_of, position_of
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.model.sites import sites_of_chunk
from sphscan.pipeline.segments.search import Search, SearchedBlock
from sphscan.pipeline.settings import MAX_PIECE_BASES, Settings
from sphscan.pipeline.tables.writing import table_writer
from sphscan.stats.adjusted.scores import AdjustedScorer, RatedSites
from sphscan.stats.scorer import ResultColumns

SCORE_COLUMNS = ("z", "conservation", "acceleration")


def adjusted_scorer(search: Search) -> AdjustedScorer:
    """The scorer of a search that has blocks."""
    segments, null = search.nulls
    assert null
    return AdjustedScorer(null if search.method.is_local else null.at_model_rate(), segments.cpg)


def store_block(
    scorer: AdjustedScorer, folder: Path, searched: SearchedBlock
) -> tuple[RatedSites, ResultColumns]:
    """Stores a block's own sites, and returns them with the columns of their places and probabilities."""
    block, classified, own, sites, found = searched
    sites = sites.with_classes(classified.adjusted_classes)
    rated = scorer.rate(sites, found).select(own.start, own.stop)
    write_block(folder, block, rated)
    places = {"chrom": chrom_of(rated.sites.keys), "start": position_of(rated.sites.keys)}
    return rated, places | {
        "probability": scorer.null.elements.probabilities(sites, found.site_scores[0])[own]
    }


def search_and_score(
    settings: Settings, layout: Layout, number: int, threads: int, progress: Progress
) -> None:
    group = sites_of_chunk(layout, number)
    search, names = Search(settings, layout, group), ("chrom", "start", *SCORE_COLUMNS, "probability")
    scorer = adjusted_scorer(search) if search.blocks_of(number) else None
    with (
        atomic_folder(layout.site_classes(number)) as folder,
        table_writer(layout.probabilities(number), names, group.store.chrom_names) as table,
    ):

        def score(searched: SearchedBlock) -> ResultColumns:
            assert scorer
            rated, columns = store_block(scorer, folder, searched)
            return columns | scorer.of_sites(rated)

        def write(rows: ResultColumns) -> None:
            # Row groups as small as those of sites/ keep the reading of a region quick.
            for first in range(0, len(rows["start"]), MAX_PIECE_BASES):
                table.write(
                    [{name: values[first : first + MAX_PIECE_BASES] for name, values in rows.items()}]
                )

        search.search_chunk(number, threads, progress, (score, write))
