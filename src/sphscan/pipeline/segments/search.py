"""The search for candidate segments, for all branches and for a lineage alike, straight from the tiles.

A job searches the blocks that start in its chunk. It hands on their candidates and histograms, which one
later job joins.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Floats, Integers, expand_ranges
from sphscan.formats.io.outputs import atomic_folder
from sphscan.formats.io.parquet import read_columns
from sphscan.formats.io.stored_bytes import Progress
from sphscan.phylo.branches import ALL_BRANCHES, BranchSet
from sphscan.pipeline.clean.sites import Cleaning
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.model.null_file import GenomeNull, adjusted_null_of, segment_null_of
from sphscan.pipeline.model.sites import GroupSites
from sphscan.pipeline.segments.evidence import Evidence
from sphscan.pipeline.segments.setup import Block, ClassifiedSites, classify_sites, in_blocks
from sphscan.pipeline.settings import Settings
from sphscan.pipeline.tables.intervals import Intervals, merge_touching, no_intervals
from sphscan.pipeline.tables.writing import rounded_counts
from sphscan.pipeline.versioned import read_versioned_json, write_columns, write_versioned_json
from sphscan.stats.scorer import ResultColumns
from sphscan.stats.segments.runs import Runs, Sites
from sphscan.stats.segments.search import Candidates, SegmentSearch
from sphscan.stats.segments.site_scores import LOG_RATES
from sphscan.threads import map_in_threads

# A candidate's values, which all add up across the seam of two blocks. Acceleration scores negative.
# FREE_ENDS, from 0 to 2, counts the ends that the scores chose, and not the end of the alignment.
N_SITES, EXPECTED, OBSERVED, EXPECTED_AT_BACKGROUND, SCORE, FREE_ENDS, _N_BLOCKS = range(7)
# The evidence follows, for all branches only. It does not add up, so a candidate on a seam gets it anew.
N_SPECIES, REPEAT_SHARE, FLAG_BITS, TOP_BRANCH, TOP_BRANCH_SHARE, N_VALUES = range(7, 13)
RATE_STEPS = 100
_N_RATES = int(RATE_STEPS * np.exp(LOG_RATES[-1])) + 2
_CANDIDATES, _BACKGROUND, _HISTOGRAMS = "candidates.parquet", "background.parquet", "histograms.json"

Result = TypeVar("Result")


class SearchedBlock(NamedTuple):
    block: Block
    classified: ClassifiedSites  # With their context.
    own: slice
    sites: Sites
    candidates: Candidates


# What else is made of a block's own sites, on any thread, and what takes those rows, in the blocks' order.
Scoring = tuple[Callable[[SearchedBlock], ResultColumns], Callable[[ResultColumns], None]]


class Histograms(NamedTuple):
    """The sites of some blocks, by their class and by their background rate in steps of 1 / RATE_STEPS."""

    by_class: Integers
    by_rate: Integers
    noise: float  # The sampling variance of the log of the background, summed over the sites.


class _Found(NamedTuple):
    # A candidate's `end` is its last site. If it goes on into the next block, it is that block's first site.
    candidates: Intervals
    background: Intervals
    histograms: Histograms


class Search:
    """The search of one model's chromosomes: with all species, or without those of a `lineage`."""

    def __init__(
        self, settings: Settings, layout: Layout, sites: GroupSites, lineage: BranchSet | None = None
    ) -> None:
        self._layout, self._is_local = layout, settings.background == "local"
        self.evidence = Evidence(cleaning := Cleaning(settings, layout, sites, lineage))
        self._label = lineage.label if lineage else ALL_BRANCHES
        self._sites = cleaning.sites.without(lineage) if lineage else cleaning.sites
        self.setup: dict[str, Any] = read_versioned_json(layout.search_setup(self._label))["groups"][
            sites.group
        ]
        self.blocks = list(map(Block._make, self.setup["blocks"]))

    @cached_property
    def nulls(self) -> GenomeNull:
        segments, adjusted = segment_null_of(self.setup["null"]), self.setup.get("adjusted")
        return GenomeNull(segments, adjusted and adjusted_null_of(adjusted, segments))

    @cached_property
    def method(self) -> SegmentSearch:
        return SegmentSearch(self.nulls.segments, self._is_local, bool(self._sites.blank))

    def search_chunk(
        self, number: int, threads: int, progress: Progress, scoring: Scoring | None = None
    ) -> list[Intervals]:
        """Fills the chunk's folder, and returns each block's candidates, which end after their last site."""
        chunk = self._sites.store.chunks[number]
        blocks, found = self.blocks_of(number), []

        def work(searched: SearchedBlock) -> tuple[_Found, ResultColumns | None]:
            own = _own_part(searched, len(self.method.null.likelihoods.codes))
            self._add_evidence(own.candidates, own.candidates.values[:, N_SITES] > 0)
            return own, scoring[0](searched) if scoring else None

        for result in self.searched_blocks(number, threads, work):
            each, rows = result or (self._nothing_found(), None)
            found.append(each)
            if scoring and rows:
                scoring[1](rows)
            progress(chunk.n_bases // len(blocks))
        progress(chunk.n_bases % len(blocks) if blocks else chunk.n_bases)
        with atomic_folder(self._layout.searched(self._label, number)) as folder:
            histograms = [[np.asarray(each).tolist() for each in block.histograms] for block in found]
            write_versioned_json(folder / _HISTOGRAMS, {"blocks": histograms})
            if found:
                write_columns(folder / _CANDIDATES, _as_columns([each.candidates for each in found]))
            if found and self._label == ALL_BRANCHES:
                write_columns(folder / _BACKGROUND, _as_columns([each.background for each in found]))
        return [each.candidates._replace(ends=each.candidates.ends + 1) for each in found]

    def candidates(self) -> Iterator[Intervals]:
        """The candidates of all chunks, joined across the seams of blocks. They end after their last site."""
        for starts, lasts, values in merge_touching(self._stored(_CANDIDATES), [np.add] * N_VALUES):
            self._add_evidence(Intervals(starts, lasts, values), values[:, _N_BLOCKS] > 1)
            yield Intervals(starts, lasts + 1, values)

    def background(self) -> Iterator[Intervals]:
        """The local neutral rate of each bin, in all chunks."""
        return self._stored(_BACKGROUND)

    def histograms(self) -> Histograms:
        """The totals over all chunks. There must be a block."""
        totals = [0, 0, 0.0]
        for number in self._sites.chunk_numbers:
            for block in read_versioned_json(self._layout.searched(self._label, number) / _HISTOGRAMS)[
                "blocks"
            ]:
                totals = [np.add(total, own) for total, own in zip(totals, block, strict=True)]
        return Histograms._make(totals)

    def blocks_of(self, chunk: int) -> list[Block]:
        pieces = self._sites.store.chunks[chunk].pieces
        return [block for block in self.blocks if pieces[0] <= block.low < pieces[-1]]

    def _stored(self, name: str) -> Iterator[Intervals]:
        for number in filter(self.blocks_of, self._sites.chunk_numbers):
            starts, ends, *values = read_columns(self._layout.searched(self._label, number) / name).values()
            yield Intervals(starts, ends, np.column_stack(values))

    def searched_blocks(
        self, number: int, threads: int, work: Callable[[SearchedBlock], Result]
    ) -> Iterator[Result | None]:
        """Searches a chunk's blocks, and hands each to `work` on the same thread. None is for no sites."""
        if not (blocks := self.blocks_of(number)):
            return iter(())
        group, method, low, high = self._sites, self.method, blocks[0].context_low, blocks[-1].context_high
        spans = [(max(a, low), min(b, high)) for a, b in group.pieces if a < high and low < b]
        batches = classify_sites(group, self.nulls, spans, threads)

        def search(item: tuple[Block, tuple[ClassifiedSites, slice]]) -> Result | None:
            block, (classified, own) = item
            if own.start == own.stop:
                return None
            keys = classified.keys
            sites = Sites(keys, classified.classes, group.store.masked_spans(keys[0], keys[-1])[:, 0])
            return work(SearchedBlock(block, classified, own, sites, method(sites)))

        return map_in_threads(search, zip(blocks, in_blocks(batches, blocks), strict=True), threads)

    def _nothing_found(self) -> _Found:
        counts = np.zeros(len(self.method.null.likelihoods.codes), int), np.zeros(_N_RATES, int)
        return _Found(no_intervals(N_VALUES), no_intervals(1), Histograms(*counts, 0.0))

    def _add_evidence(self, candidates: Intervals, is_wanted: NDArray[np.bool_]) -> None:
        """Fills in some candidates' values. Their `ends` are their last sites."""
        if self._label != ALL_BRANCHES or not is_wanted.any():
            return
        spans, values = np.column_stack([candidates.starts, candidates.ends + 1]), candidates.values
        found = self.evidence.of_alignment(spans[is_wanted], values[is_wanted, SCORE] < 0)
        no_branch = {"top_branch": -1, "top_branch_share": np.nan}
        values[is_wanted, N_SPECIES:] = _evidence_values(found | no_branch)
        if len(fast := np.flatnonzero(is_wanted & (values[:, SCORE] < 0))):
            rates = values[fast][:, [EXPECTED_AT_BACKGROUND, OBSERVED]].T / values[fast, EXPECTED]
            found = self.evidence.of_branches(spans[fast], *rates)
            found["flag_bits"] |= values[fast, FLAG_BITS].astype(int)
            values[fast, FLAG_BITS:] = _evidence_values(found)


def _evidence_values(columns: Mapping[str, Any]) -> Floats:
    names = "n_species", "repeat_share", "flag_bits", "top_branch", "top_branch_share"
    return np.column_stack(np.broadcast_arrays(*(columns[name] for name in names if name in columns)))


def _as_columns(batches: Sequence[Intervals]) -> dict[str, Any]:
    starts, ends, values = map(np.concatenate, zip(*batches, strict=True))
    return {"start": starts, "end": ends, **{str(place): each for place, each in enumerate(values.T)}}


def _own_part(searched: SearchedBlock, n_classes: int) -> _Found:
    _, block, own, sites, found = searched
    bin_rates = np.exp(found.background.local)
    site_rates = sites.per_site(bin_rates)

    def own_parts(runs: Runs, site_scores: Floats, sign: int) -> Intervals:
        spans = runs.spans[(runs.spans[:, 1] > own.start) & (runs.spans[:, 0] < own.stop)]
        firsts, ends = spans.clip(own.start, own.stop).T
        offsets, inside = np.append(0, np.cumsum(ends - firsts)), expand_ranges(firsts, ends)
        # Rounded as in the table of sites, so that a segment's counts can be the sums of that table's.
        expected, observed = (rounded_counts(each[inside]) for each in (block.expected, block.observed))
        terms = (
            np.ones(len(inside)),
            expected,
            observed,
            expected * site_rates[inside],
            sign * site_scores[inside],
        )
        free_ends = (sites.free_ends(spans) * (spans == np.column_stack([firsts, ends]))).sum(axis=1)
        sums = np.ones((len(spans), N_VALUES))
        sums[:, :_N_BLOCKS] = np.column_stack([*np.add.reduceat(terms, offsets[:-1], axis=1), free_ends])
        return Intervals(block.keys[firsts], block.keys[ends - (spans[:, 1] == ends)], sums)

    both = Intervals(
        *map(np.concatenate, zip(*map(own_parts, found.runs, found.site_scores, (1, -1)), strict=True))
    )
    low, high = sites.bounds.searchsorted([own.start, own.stop])
    bounds, rates = sites.bounds[low : high + 1], bin_rates[low:high]
    histograms = Histograms(
        np.bincount(block.classes[own], minlength=n_classes),
        np.bincount(np.rint(RATE_STEPS * rates).astype(int), np.diff(bounds), _N_RATES).astype(np.int64),
        float(found.background.noise[low:high] @ np.diff(bounds)),
    )
    background = Intervals(block.keys[bounds[:-1]], block.keys[bounds[1:] - 1] + 1, rates[:, None])
    return _Found(both.select(both.starts.argsort()), background, histograms)
