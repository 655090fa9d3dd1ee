"""The score stage: one chunk's sites, windows and sums over features."""

from collections.abc import Callable
from contextlib import ExitStack
from itertools import pairwise

import numpy as np

from sphscan.pipeline.features.store import read_feature_parts
from sphscan.pipeline.features.sums import feature_sums_writer
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.model.models import load_models
from sphscan.pipeline.score.pieces import PieceScorer, ScoredPiece
from sphscan.pipeline.score.scorers import load_scorers
from sphscan.pipeline.settings import Settings
from sphscan.pipeline.store.chunks import ChunkStore
from sphscan.pipeline.tables.writing import table_writer
from sphscan.pipeline.versioned import write_versioned_json
from sphscan.threads import work_and_deliver


def score_chunk(
    settings: Settings,
    layout: Layout,
    number: int,
    threads: int,
    progress: Callable[[int], None] | None = None,
) -> None:
    store, models = ChunkStore(layout), load_models(layout)
    chunk = store.chunks[number]
    bounds = [int(key) for key in chunk.pieces]
    features = read_feature_parts(layout).within(bounds[0], bounds[-1]) if settings.has_features else None
    scorers = load_scorers(settings, layout, chunk.group)
    rows = models.rows(chunk.group)
    score_piece = PieceScorer(store, rows, scorers, settings.window, settings.step, features)
    n_bases = n_scored = 0
    species_observed = np.zeros(len(rows), np.int64)

    with ExitStack() as files:
        site_columns, window_columns = score_piece.empty_tables()
        sites = files.enter_context(
            table_writer(layout.part(layout.sites, number), list(site_columns), store.chrom_names)
        )
        windows = {
            label: files.enter_context(
                table_writer(layout.part(layout.windows(label), number), list(columns), store.chrom_names)
            )
            for label, columns in window_columns.items()
        }
        if features:
            write_feature_sums = files.enter_context(feature_sums_writer(layout.feature_parts(number)))

        def write(piece: ScoredPiece) -> None:
            nonlocal n_bases, n_scored, species_observed
            sites.write(piece.sites)
            for label, batches in piece.windows.items():
                windows[label].write(batches)
            if piece.features:
                write_feature_sums(piece.features)
            n_bases += piece.n_bases
            n_scored += piece.n_scored
            species_observed += piece.species_observed
            if progress:
                progress(piece.n_bases)

        work_and_deliver(score_piece, write, pairwise(bounds), threads)

    tips = models.models[chunk.group].tree.tip_names
    record = {
        "scored": n_scored,
        "too_few_species": n_bases - n_scored,
        "species_observed": dict(zip(tips, species_observed.tolist(), strict=True)),
    }
    write_versioned_json(layout.scored(number), record)
