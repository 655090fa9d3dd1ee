"""The evidence behind segments: the depth and quality of their alignment, and the branches that changed."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Floats, Integers, expand_ranges
from sphscan.kernels.evidence import count_gap_edges, find_medians, find_recurring_words
from sphscan.phylo.branches import BranchSet
from sphscan.phylo.chosen_species import observed_branches
from sphscan.pipeline.clean.sites import Cleaning
from sphscan.pipeline.keys import merged_spans
from sphscan.pipeline.model.span_sums import SpanSums, in_batches
from sphscan.stats import constants
from sphscan.stats.branch_counts import BranchCounter
from sphscan.stats.gaps import species_counts
from sphscan.stats.lineages.labelled_counts import gc_bias, gc_summaries
from sphscan.stats.scorer import ResultColumns, joined
from sphscan.stats.segments.flags import Flag, flag_where, is_lopsided, is_one_species

# Of a longer segment only the middle is read, which bounds the memory.
_MAX_BASES = 1 << 16
_OUTWARDS = np.array([-1, 1])
_FLANK = constants.REPEAT_REACH + constants.REPEAT_WORD


class Evidence:
    """Describes ascending, disjoint spans of keys. `sites` are those that the tests take. Thread-safe."""

    def __init__(self, cleaning: Cleaning) -> None:
        self._cleaning, self.sites, store = cleaning, cleaning.sites, cleaning.given.store
        self._tree, patterns = self.sites.model.tree, cleaning.given.pattern_sample()
        usual = float(np.median(patterns.sum(axis=0))) if patterns.size else 0
        self._min_species = max(constants.MIN_SPECIES, constants.MIN_SHARE_OF_USUAL_SPECIES * usual)
        missing = {*store.excluded, *store.account["species"]["only_in_tree"]}
        self._observable = observed_branches(self._tree, missing)
        # The reference gives the sequence, and where it is missing its neighbours in the tree do.
        distances = np.abs(np.arange(self._tree.n_tips) - max(0, cleaning.given.reference_tip))
        self._tips = distances.argsort(kind="stable")

    def of_alignment(self, spans: Integers, is_fast: NDArray[np.bool_]) -> ResultColumns:
        """The columns `n_species`, `repeat_share` and `flag_bits`, for one or more spans."""
        middles = _middles(spans)
        columns = joined([self._of_letters(middles[rows], is_fast[rows]) for rows in in_batches(middles, 1)])
        lowercase = self.sites.store.lowercase_spans(spans[0, 0], spans[:, 1].max())
        columns["repeat_share"] = shares = _covered(lowercase, spans) / np.diff(spans)[:, 0]
        columns["flag_bits"] |= flag_where(Flag.REPEAT, shares >= constants.MIN_REPEAT_SHARE)
        return columns

    def of_branches(self, spans: Integers, backgrounds: Floats, rates: Floats) -> ResultColumns:
        """`top_branch` as a node, `top_branch_share` and `flag_bits`, for spans that changed at `rates`."""
        middles, counter, tree, found = _middles(spans), self._counter, self._tree, []
        for rows in in_batches(middles, counter.n_terms):
            sums = SpanSums(self.sites, middles[rows])
            excess = counter.excess_at_rates(sums, backgrounds[rows])
            top, shares = excess.top_branches().values()
            at_own_rate = counter.at_own_rates(sums, rates[rows])
            is_uneven = is_lopsided(tree, at_own_rate.expected[1:], at_own_rate.observed[1:])
            bits = flag_where(Flag.ONE_SPECIES, is_one_species(tree, self._observable, top, shares))
            bits |= flag_where(Flag.ONE_CLADE, is_uneven & (bits == 0))
            bits |= flag_where(Flag.GBGC, gc_bias(at_own_rate) > constants.MIN_GC_BIAS)
            nodes = np.array([tree.node_names.index(name) if name else -1 for name in top])
            found.append({"top_branch": nodes, "top_branch_share": shares, "flag_bits": bits})
        return joined(found)

    def of_lineage(self, spans: Integers, lineage: BranchSet, counts: ResultColumns) -> Integers:
        """The flags that doubt the lineage's acceleration, from the columns of a `LineageCounter`."""
        top, shares = counts["top_branch"], counts["top_branch_share"]
        kept = self._cleaning.at(expand_ranges(*_middles(spans).T))[1]
        # The branch may be fast, or may lead to a paralogue. No other species can tell.
        is_doubtful = _covered(kept.spans(), spans) > 0
        is_doubtful &= shares >= constants.ONE_SPECIES_SHARE
        is_tip = np.isin(top, np.array(self._tree.tip_names, object))
        is_lone = is_one_species(self._tree, lineage.mask & self._observable, top, shares)
        return (
            flag_where(Flag.ONE_SPECIES, is_lone | is_doubtful & is_tip)
            | flag_where(Flag.ONE_CLADE, is_doubtful & ~is_tip)
            | flag_where(Flag.GBGC, counts["gc_bias"] > constants.MIN_GC_BIAS)
        )

    @cached_property
    def _counter(self) -> BranchCounter:
        model = self.sites.model
        everywhere = np.ones(model.tree.n_nodes, bool)
        return BranchCounter(model, everywhere, gc_summaries(model, everywhere))

    def _of_letters(self, spans: Integers, is_fast: NDArray[np.bool_]) -> ResultColumns:
        keys, codes = self._cleaning.given.read_bases_in(merged_spans(spans + _OUTWARDS * _FLANK))
        columns, recurs = keys.searchsorted(spans), np.zeros(len(keys), bool)
        last_seen = np.full(4**constants.REPEAT_WORD, -1)
        find_recurring_words(codes, keys, self._tips, constants.REPEAT_REACH, last_seen, recurs)
        edges, n_given = np.zeros(len(keys), np.int32), species_counts(codes)
        count_gap_edges(codes, edges)
        edges[:-1] *= np.minimum(n_given[:-1], n_given[1:]) > 0  # A user's mask is no gap.
        set_aside = self._cleaning.at(keys)[0]
        set_aside.blank(keys, codes)
        n_species, medians = species_counts(codes), np.empty(len(spans), np.int64)
        find_medians(n_species, columns, np.empty(len(codes) + 1, np.int64), medians)

        flanked = keys.searchsorted(spans + _OUTWARDS * constants.GAP_FLANK)
        n_letters = _sums(n_given, flanked)
        min_edges, min_masked = (
            n_letters * np.where(is_fast, limits["accelerated"], limits["conserved"])
            for limits in (constants.MIN_GAP_EDGES, constants.MIN_MASKED_SHARE)
        )
        is_gappy = _sums(edges, flanked - np.array([0, 1])) >= min_edges
        is_gappy |= n_letters - _sums(n_species, flanked) >= min_masked
        of_reference = set_aside.select(set_aside.tips == self.sites.reference_tip)
        is_gappy |= 2 * _covered(of_reference.spans(), spans) >= np.diff(spans)[:, 0]
        is_simple = _sums(recurs, columns) >= constants.MIN_RECURRING_SHARE * np.diff(columns)[:, 0]
        bits = flag_where(Flag.FEW_SPECIES, medians < self._min_species) | flag_where(Flag.GAPPY, is_gappy)
        return {"n_species": medians, "flag_bits": bits | flag_where(Flag.LOW_COMPLEXITY, is_simple)}


def _sums(values: NDArray[np.int32 | np.bool_], spans: Integers) -> Integers:
    """The sums over spans of columns, of which none is empty."""
    return np.add.reduceat(np.append(values, values[:1]), spans.ravel(), dtype=np.int64)[::2]


def _middles(spans: Integers) -> Integers:
    spare = (np.diff(spans) - _MAX_BASES).clip(0) // 2
    return spans - _OUTWARDS * spare


def _covered(merged: Integers, spans: Integers) -> Floats:
    """The number of each span's keys that lie in the ascending spans `merged`."""
    if not len(merged):
        return np.zeros(len(spans))
    lengths = np.diff(merged)[:, 0]
    last = (merged[:, 0].searchsorted(spans, "right") - 1).clip(0)
    below = (lengths.cumsum() - lengths)[last] + (spans - merged[last, 0]).clip(0, lengths[last])
    return np.diff(below)[:, 0]
