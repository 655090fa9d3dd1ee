"""The stages score and score_lineages: one chunk's tables of sites and windows."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Floats, Integers
from sphscan.formats.io.stored_bytes import Progress
from sphscan.kernels.intervals import add_intervals, count_species
from sphscan.phylo.branches import ALL_BRANCHES
from sphscan.pipeline.keys import chrom_of, count_within, position_of
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.model.sites import GroupSites, sites_of_chunk
from sphscan.pipeline.model.windows import window_places, window_spans
from sphscan.pipeline.score.scorers import interval_results, load_scorers
from sphscan.pipeline.settings import Settings
from sphscan.pipeline.tables.writing import table_writer
from sphscan.pipeline.versioned import write_versioned_json
from sphscan.stats.interval_sums import add_up, batch_size, take_columns
from sphscan.stats.scorer import LazyScorer, ResultColumns, Scorer, SiteScorer, WindowScorer
from sphscan.threads import work_and_deliver

# Batches of rows, whose `chrom` holds the chromosomes' numbers.
Rows = list[ResultColumns]

_SUMS_AT_ONCE = 1 << 21


class Piece:
    """The sites of a range of keys, and after them the further sites that its last windows hold."""

    def __init__(self, sites: GroupSites, low: int, high: int, window: int, step: int) -> None:
        keys, self._codes = sites.read_bases(low, high + window - 1)
        self.n_bases, self._window = int(keys.searchsorted(high)), window
        self.n_masked = count_within(sites.store.masked_spans(low, high), keys[: self.n_bases])
        n_species, self.species_observed = np.zeros(len(keys), np.int32), np.zeros(len(self._codes), np.int64)
        count_species(self._codes, self.n_bases, n_species, self.species_observed)
        columns = np.flatnonzero(n_species >= 2)
        keys = keys[columns]
        self.n_scored = int(keys.searchsorted(high))
        self._keys, self._n_species = keys[: self.n_scored], n_species[columns[: self.n_scored]]
        self._spans = window_spans(keys, low, high, window, step)
        self._columns = columns[: self._spans[2].max(initial=self.n_scored)]

    def test_all_branches(self, scorer: Scorer) -> tuple[Rows, Rows]:
        """The rows of sites and of windows. Windows are summed from the sites' terms in passing."""
        (_, firsts, ends), size = self._spans, batch_size(scorer.n_terms)
        lazy = scorer if isinstance(scorer, LazyScorer) else None
        sites, windows, n_done, carried = [], [], 0, np.zeros((scorer.n_terms, 0))
        for first in range(0, len(self._columns), size):
            batch = slice(first, first + size)
            terms = (lazy.terms_of_sites if lazy else scorer.terms)(
                take_columns(self._codes, self._columns[batch])
            )
            if len(keys := self._keys[batch]):
                sites.append(_site_rows(scorer, terms[:, : len(keys)], keys, self._n_species[batch]))
            begun = slice(n_done, firsts.searchsorted(batch.stop))
            sums = np.zeros((scorer.n_terms, begun.stop - n_done))
            sums[:, : carried.shape[1]] = carried
            add_intervals(terms, first, firsts[begun], ends[begun], sums)
            done = slice(n_done, ends.searchsorted(batch.stop, side="right"))
            finished, carried = np.hsplit(sums, [done.stop - n_done])
            spans, finished = self._spans[:, done], np.ascontiguousarray(finished)
            if lazy and len(again := np.flatnonzero(lazy.lacks_terms(finished))):
                low, high = spans[1, again[0]], spans[2, again[-1]]
                codes = take_columns(self._codes, self._columns[low:high])
                finished[:, again] = add_up(scorer.terms, scorer.n_terms, codes, *(spans[1:, again] - low))
            (columns,) = interval_results(scorer, finished).values()
            windows.append(window_places(spans, self._window) | columns)
            n_done = int(done.stop)
        return sites, windows

    def test_lineages(self, scorers: Sequence[Scorer]) -> dict[str, Rows]:
        """The rows of each lineage's windows."""
        windows: dict[str, Rows] = {label: [] for scorer in scorers for label in scorer.labels}
        codes = take_columns(self._codes, self._columns)
        for scorer in scorers:
            # A scorer of whole windows holds far fewer sums, and gains from seeing many gap patterns at once.
            at_once = _SUMS_AT_ONCE * (4 if isinstance(scorer, WindowScorer) else 1) // scorer.n_terms + 1
            for first in range(0, self._spans.shape[1], at_once):
                spans = self._spans[:, first : first + at_once]
                results = (
                    scorer.window_results(codes, *spans[1:])
                    if isinstance(scorer, WindowScorer)
                    else interval_results(scorer, add_up(scorer.terms, scorer.n_terms, codes, *spans[1:]))
                )
                for label, columns in results.items():
                    windows[label].append(window_places(spans, self._window) | columns)
        return windows


def _site_columns(scorer: Scorer) -> list[str]:
    none = np.zeros(0, np.int64)
    return list(_site_rows(scorer, np.zeros((scorer.n_terms, 0)), none, none))


def _window_columns(scorer: Scorer) -> dict[str, list[str]]:
    """The names of the columns in the table of each of the scorer's tests."""
    places, results = window_places(np.zeros((3, 0), np.int64), 0), np.zeros((scorer.n_terms, 0))
    return {label: [*places, *columns] for label, columns in interval_results(scorer, results).items()}


def _site_rows(
    scorer: Scorer, terms: Floats, keys: Integers, n_species: NDArray[np.integer]
) -> ResultColumns:
    results = scorer.site_results if isinstance(scorer, SiteScorer) else scorer.results
    (columns,) = results(np.ascontiguousarray(terms)).values()
    columns["mean"] = columns.pop("observed")
    return {"chrom": chrom_of(keys), "start": position_of(keys), "n_species": n_species, **columns}


def score_chunk(settings: Settings, layout: Layout, number: int, threads: int, progress: Progress) -> None:
    sites = sites_of_chunk(layout, number)
    (scorer,) = load_scorers(replace(settings, subtree=(), branches=(), clades=()), layout, sites.group)
    counts = []

    def score(piece: Piece) -> Sequence[Rows]:
        counts.append([piece.n_bases - piece.n_masked, piece.n_scored, *piece.species_observed])
        return piece.test_all_branches(scorer)

    tables = {
        layout.sites: _site_columns(scorer),
        layout.windows(ALL_BRANCHES): _window_columns(scorer)[ALL_BRANCHES],
    }
    _write_parts(settings, sites, number, tables, score, threads, progress)
    n_unmasked, n_scored, *observed = np.sum(counts, axis=0).tolist()
    record = {
        "scored": n_scored,
        "too_few_species": n_unmasked - n_scored,
        "species_observed": dict(zip(sites.model.tree.tip_names, observed, strict=True)),
    }
    write_versioned_json(layout.scored(number), record)


def score_lineage_windows(
    settings: Settings, layout: Layout, number: int, threads: int, progress: Progress
) -> None:
    sites = sites_of_chunk(layout, number)
    _, *scorers = load_scorers(settings, layout, sites.group)
    tables = {
        layout.windows(label): names for each in scorers for label, names in _window_columns(each).items()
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
