"""Scores one piece of a chunk: its sites, the windows that start in it, and its share of each feature."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Codes, Floats, Integers
from sphscan.kernels.intervals import add_intervals, count_species, list_windows
from sphscan.pipeline.features.store import FeatureParts
from sphscan.pipeline.features.sums import FeatureSums, open_sums
from sphscan.pipeline.keys import chrom_of, position_of
from sphscan.pipeline.model.sites import in_tip_order
from sphscan.pipeline.score.scorers import interval_results
from sphscan.pipeline.store.chunks import ChunkStore
from sphscan.stats.interval_sums import add_features, add_up, batch_size, take_columns
from sphscan.stats.scorer import ResultColumns, Scorer, SiteScorer, SparingScorer, WindowScorer

_SUMS_AT_ONCE = 1 << 21


@dataclass(frozen=True)
class ScoredPiece:
    """Each table is a list of batches of rows; `chrom` holds chromosomes' numbers."""

    sites: list[ResultColumns]
    windows: dict[str, list[ResultColumns]]
    features: FeatureSums | None
    n_bases: int
    n_scored: int
    species_observed: Integers


@dataclass(frozen=True)
class _Sites:
    """The bases with two or more species: the piece's own, then those of the halo that its windows hold."""

    codes: Codes  # Of all bases.
    columns: Integers  # Where the sites stand in `codes`.
    keys: Integers  # Of the piece's own sites, as is `n_species`.
    n_species: NDArray[np.int32]
    spans: Integers  # The start, first site and end site of each window.


@dataclass(frozen=True)
class PieceScorer:
    store: ChunkStore
    rows: Integers  # Where the model's tips stand in the store's species.
    scorers: Sequence[Scorer]
    window: int
    step: int
    features: FeatureParts | None

    def __call__(self, bounds: tuple[int, int]) -> ScoredPiece:
        low, high = bounds
        # The last windows reach into a halo beyond the piece.
        keys, codes = self.store.read(low, high + self.window - 1)
        codes = in_tip_order(codes, self.rows)
        n_bases = int(keys.searchsorted(high))
        n_species, species_observed = np.zeros(len(keys), np.int32), np.zeros(len(codes), np.int64)
        count_species(codes, n_bases, n_species, species_observed)

        scored = np.flatnonzero(n_species >= 2)
        keys = keys[scored]
        n_own, spans = int(keys.searchsorted(high)), self._windows(keys, low, high)
        n_needed = spans[2].max(initial=n_own)
        sites = _Sites(codes, scored[:n_needed], keys[:n_own], n_species[scored[:n_own]], spans)
        parts = self.features and self.features.within(low, high)
        features = open_sums(parts, sites.keys, self.scorers) if parts else None
        windows: dict[str, list[ResultColumns]] = {
            label: [] for scorer in self.scorers for label in scorer.labels
        }
        piece = ScoredPiece([], windows, features, n_bases, n_own, species_observed)
        if n_needed:
            self._test_all_branches(sites, piece)
            for rank in range(1, len(self.scorers)):
                self._test_subtrees(rank, sites, piece)
        return piece

    def empty_tables(self) -> tuple[ResultColumns, dict[str, ResultColumns]]:
        """The columns of the sites, and of each test's windows, with no rows."""
        none = np.zeros(0, np.int64)
        results = [interval_results(scorer, np.zeros((scorer.n_terms, 0))) for scorer in self.scorers]
        windows = {
            label: self._window_places(none, none) | columns
            for tables in results
            for label, columns in tables.items()
        }
        return _site_rows(self.scorers[0], np.zeros((self.scorers[0].n_terms, 0)), none, none), windows

    def _test_all_branches(self, sites: _Sites, piece: ScoredPiece) -> None:
        """This test needs every site's terms, so its windows and features are summed as they pass."""
        scorer, features, (_, firsts, ends) = self.scorers[0], piece.features, sites.spans
        size = batch_size(scorer.n_terms)
        # A feature's other pieces may need any term.
        sparing = scorer if isinstance(scorer, SparingScorer) and not features else None
        n_done, carried = 0, np.zeros((scorer.n_terms, 0))
        for first in range(0, len(sites.columns), size):
            batch = slice(first, first + size)
            terms = (sparing.terms_of_sites if sparing else scorer.terms)(
                take_columns(sites.codes, sites.columns[batch])
            )
            if len(keys := sites.keys[batch]):
                piece.sites.append(_site_rows(scorer, terms[:, : len(keys)], keys, sites.n_species[batch]))
            if features:
                add_features(terms, first, features.firsts, features.ends, features.sums[0])
            begun = slice(n_done, firsts.searchsorted(batch.stop))
            sums = np.zeros((scorer.n_terms, begun.stop - n_done))
            sums[:, : carried.shape[1]] = carried
            add_intervals(terms, first, firsts[begun], ends[begun], sums)
            done = slice(n_done, ends.searchsorted(batch.stop, side="right"))
            finished, carried = np.hsplit(sums, [done.stop - n_done])
            spans, finished = sites.spans[:, done], np.ascontiguousarray(finished)
            if sparing and len(again := np.flatnonzero(sparing.lacks_terms(finished))):
                low, high = spans[1, again[0]], spans[2, again[-1]]
                codes = take_columns(sites.codes, sites.columns[low:high])
                finished[:, again] = add_up(scorer.terms, scorer.n_terms, codes, *(spans[1:, again] - low))
            self._add_windows(spans, interval_results(scorer, finished), piece)
            n_done = int(done.stop)

    def _test_subtrees(self, rank: int, sites: _Sites, piece: ScoredPiece) -> None:
        scorer, codes = self.scorers[rank], take_columns(sites.codes, sites.columns)
        sum_terms = partial(add_up, scorer.terms, scorer.n_terms)
        # A scorer of whole windows holds far fewer sums, and gains from seeing many gap patterns at once.
        at_once = _SUMS_AT_ONCE * (4 if isinstance(scorer, WindowScorer) else 1) // scorer.n_terms + 1
        for first in range(0, sites.spans.shape[1], at_once):
            spans = sites.spans[:, first : first + at_once]
            if isinstance(scorer, WindowScorer):
                self._add_windows(spans, scorer.window_results(codes, *spans[1:]), piece)
            else:
                self._add_windows(spans, interval_results(scorer, sum_terms(codes, *spans[1:])), piece)
        if features := piece.features:
            features.sums[rank] = sum_terms(codes, features.firsts, features.ends, add_features)

    def _add_windows(self, spans: Integers, results: dict[str, ResultColumns], piece: ScoredPiece) -> None:
        starts, firsts, ends = spans
        for label, columns in results.items():
            piece.windows[label].append(self._window_places(starts, ends - firsts) | columns)

    def _windows(self, keys: Integers, low: int, high: int) -> Integers:
        """The start, first site and end site of each window that starts in the piece and holds a site."""
        windows, count = np.empty((3, 0), np.int64), len(keys) // self.step + 1024
        while count > windows.shape[1]:
            windows = np.empty((3, count), np.int64)
            count = list_windows(keys, position_of(-1), self.window, self.step, windows)
        return windows[:, slice(*windows[0, :count].searchsorted([low, high]))]

    def _window_places(self, starts: Integers, n_sites: Integers) -> ResultColumns:
        positions = position_of(starts)
        return {
            "chrom": chrom_of(starts),
            "start": positions,
            "end": positions + self.window,
            "n_sites": n_sites,
        }


def _site_rows(
    scorer: Scorer, terms: Floats, keys: Integers, n_species: NDArray[np.integer]
) -> ResultColumns:
    results = scorer.site_results if isinstance(scorer, SiteScorer) else scorer.results
    (columns,) = results(np.ascontiguousarray(terms)).values()
    columns["mean"] = columns.pop("observed")
    return {"chrom": chrom_of(keys), "start": position_of(keys), "n_species": n_species, **columns}
