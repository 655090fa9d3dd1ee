"""The stage score_features: one chunk's sums over features for every test, and the lineages' counts."""

from sphscan.formats.io.stored_bytes import Progress
from sphscan.pipeline.features.counts import write_lineage_counts
from sphscan.pipeline.features.store import read_feature_parts
from sphscan.pipeline.features.sums import write_feature_sums
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.model.sites import sites_of_chunk
from sphscan.pipeline.score.scorers import load_scorers
from sphscan.pipeline.settings import Settings


def score_features_of_chunk(
    settings: Settings, layout: Layout, number: int, threads: int, progress: Progress
) -> None:
    sites, parts = sites_of_chunk(layout, number), read_feature_parts(layout)
    chunk, lineages = sites.store.chunks[number], sites.models.branch_sets(sites.group, settings)
    (low, *_, high), share = chunk.pieces, -(-chunk.n_bases // (1 + len(lineages)))
    scorers = load_scorers(settings, layout, sites.group)
    write_feature_sums(layout.feature_sums(number), sites, low, high, parts, scorers, threads)
    progress(share)
    starting = parts.of_features_starting(low, high)
    for lineage in lineages:
        write_lineage_counts(layout.lineage_counts(lineage.label, number), sites, lineage, starting, threads)
        progress(share)
