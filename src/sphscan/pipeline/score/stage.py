"""The stages score and score_lineages: one chunk's tables of sites and windows."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from sphscan.formats.io.stored_bytes import Progress
from sphscan.phylo.branches import ALL_BRANCHES
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.model.sites import GroupSites, sites_of_chunk
from sphscan.pipeline.score.pieces import Piece, Rows, site_columns, window_columns
from sphscan.pipeline.score.scorers import load_scorers
from sphscan.pipeline.settings import Settings
from sphscan.pipeline.tables.writing import table_writer
from sphscan.pipeline.versioned import write_versioned_json
from sphscan.threads import work_and_deliver


def score_chunk(settings: Settings, layout: Layout, number: int, threads: int, progress: Progress) -> None:
    sites = sites_of_chunk(layout, number)
    (scorer,) = load_scorers(replace(settings, subtree=(), branches=(), clades=()), layout, sites.group)
    counts = []

    def score(piece: Piece) -> Sequence[Rows]:
        counts.append([piece.n_bases, piece.n_scored, *piece.species_observed])
        return piece.test_all_branches(scorer)

    tables = {
        layout.sites: site_columns(scorer),
        layout.windows(ALL_BRANCHES): window_columns(scorer)[ALL_BRANCHES],
    }
    _write_parts(settings, sites, number, tables, score, threads, progress)
    n_bases, n_scored, *observed = np.sum(counts, axis=0).tolist()
    record = {
        "scored": n_scored,
        "too_few_species": n_bases - n_scored,
        "species_observed": dict(zip(sites.model.tree.tip_names, observed, strict=True)),
    }
    write_versioned_json(layout.scored(number), record)


def score_lineage_windows(
    settings: Settings, layout: Layout, number: int, threads: int, progress: Progress
) -> None:
    sites = sites_of_chunk(layout, number)
    _, *scorers = load_scorers(settings, layout, sites.group)
    tables = {
        layout.windows(label): names for each in scorers for label, names in window_columns(each).items()
    }

    def score(piece: Piece) -> Sequence[Rows]:
        return list(piece.test_lineages(scorers).values())

    _write_parts(settings, sites, number, tables, score, threads, progress)


def _write_parts(
    settings: Settings,
    sites: GroupSites,
    number: int,
    tables: Mapping[Path, Sequence[str]],
    score: Callable[[Piece], Sequence[Rows]],
    threads: int,
    progress: Progress,
) -> None:
    """Writes a chunk's file of each table, whose columns are named. `score` gives a piece's rows of each."""

    def work(bounds: tuple[int, int]) -> tuple[int, Sequence[Rows]]:
        piece = Piece(sites, *bounds, settings.window, settings.step)
        return piece.n_bases, score(piece)

    def write(scored: tuple[int, Sequence[Rows]]) -> None:
        for writer, rows in zip(writers, scored[1], strict=True):
            writer.write(rows)
        progress(scored[0])

    with ExitStack() as files:
        writers = [
            files.enter_context(table_writer(Layout.part(table, number), names, sites.store.chrom_names))
            for table, names in tables.items()
        ]
        work_and_deliver(work, write, pairwise(sites.store.chunks[number].pieces), threads)
