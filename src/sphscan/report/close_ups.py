"""The data of a close-up of one region: scores, features, the alignment, and each branch's excess."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from statistics import median_low
from typing import Any

import numpy as np

from sphscan.arrays import Floats, Integers
from sphscan.phylo.alphabet import MISSING
from sphscan.phylo.branches import ALL_BRANCHES, species_below
from sphscan.phylo.derived_trees import spanning_tree
from sphscan.phylo.model import Model
from sphscan.phylo.tree import Tree
from sphscan.pipeline.adjusted.store import StoredBlocks
from sphscan.pipeline.clean.sites import Cleaning
from sphscan.pipeline.features.store import feature_namer, read_feature_parts
from sphscan.pipeline.keys import make_key
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.model.models import load_models
from sphscan.pipeline.model.sites import GroupSites
from sphscan.pipeline.model.span_sums import SpanSums
from sphscan.pipeline.regions import Region
from sphscan.pipeline.segments.search import Search
from sphscan.pipeline.settings import Settings
from sphscan.pipeline.store.chunks import ChunkStore
from sphscan.pipeline.tables.reading import part_names
from sphscan.report.close_up_rows import Mask, Rows, read_rows
from sphscan.report.profile import Profile, probability_profile, score_profile
from sphscan.report.tree_figure import MAX_NAMED_TIPS
from sphscan.stats.branch_counts import BranchCounter
from sphscan.stats.gaps import species_counts
from sphscan.stats.lineages.labelled_counts import LineageCounter

# Only the middle of a longer segment is drawn. The limit in letters (bases times species) bounds the time.
MAX_DRAWN_BASES, _MAX_DRAWN_LETTERS = 5000, 600_000
# The branches' counts take the whole segment, as in the tables, up to 75,000 bases of 447 species.
MAX_COUNTED_LETTERS = 1 << 25
# Beside the longest names and the narrowest tree, each of these columns has the 5.2 pixels of a 9-pixel font.
MAX_LETTER_COLUMNS = 130
_MIN_FLANK, _MIN_FLANK_OF_LETTERS = 20, 5
_N_BINS = 600
_MAX_FEATURES = 100


@dataclass(frozen=True)
class CloseUp:
    segment: Region
    flags: Sequence[str]
    counted: Region  # The part of the segment in which substitutions are counted.
    middle: Region  # The part of the segment that is drawn.
    shown: Region  # That part with its flanks.
    # A name for each distinct list of spans, which count from the start of what is shown.
    features: Mapping[tuple[tuple[int, int], ...], str] | None
    n_features_left_out: int
    # The scores are the adjusted ones where the scan has those, and it then has probabilities.
    bases: Profile
    windows: Profile
    probabilities: Profile | None
    median_species: int  # At the scored bases of `counted`, without what is set aside; 0 without any.
    tree: Tree  # The model's tree, pruned to the species that have a letter in `shown` or `counted`.
    # These four have an item for each branch of the model's tree.
    branch_names: Sequence[str]
    drawn_nodes: Integers  # The branch of `tree` that it is part of, or -1.
    excess: Floats
    is_in_lineage: Mask
    top_branch: str
    top_branch_share: float
    rows: Rows  # For the tips of `tree`, over `shown`.
    # Spans that count from the start of what is shown: the user's masks, and the reference's lower case.
    masked: Integers
    lower_case: Integers
    bin_width: int


class _TreeCounter:
    """Counts the tested branches as the tables do, and any others against the same reference rate."""

    def __init__(self, model: Model, lineage: Mask) -> None:
        self.lineage, self._outside = lineage, BranchCounter(model, ~lineage)
        self._inside = LineageCounter(model, lineage) if lineage.any() else None

    def __call__(self, add_up: SpanSums, background: float) -> tuple[Floats, dict[str, Any]]:
        """The excess of every branch, and `top_branch` and `top_branch_share` among the tested ones."""
        excess = np.zeros(len(self.lineage))
        if self._inside:
            tested = self._inside.excess(add_up, 1)
            others = self._outside.excess(self._outside.count(add_up, tested.log2_scales), tested.factors)
            excess[self.lineage] = tested.excess[:, 0]
        else:
            tested = others = self._outside.excess_at_rates(add_up, np.array([background]))
        excess[~self.lineage] = others.excess[:, 0]
        return excess, {name: values[0] for name, values in tested.top_branches().items()}


class CloseUps:
    def __init__(self, settings: Settings, layout: Layout) -> None:
        self._settings, self._layout, self._is_adjusted = (
            settings,
            layout,
            bool(part_names(layout.adjusted_sites)),
        )
        self._store, self._models = ChunkStore(layout), load_models(layout)
        self._features = (
            (read_feature_parts(layout), feature_namer(layout)) if settings.has_features else None
        )
        self._test, self._blocks = cache(self._new_test), cache(self._new_blocks)

    def of(self, label: str, found: Mapping[str, Any]) -> CloseUp:
        """`found` has `chrom`, `start`, `end` and perhaps `background` and `flags`, as in summary.json."""
        settings, store = self._settings, self._store
        chrom = store.chrom_names.index(found["chrom"])
        segment = Region(found["chrom"], found["start"], min(found["end"], store.chrom_sizes[chrom]))
        cleaning, counter = self._test(int(store.group_at(make_key(chrom, 0))), label)
        sites = cleaning.sites
        whole_tree, n_rates = sites.model.tree, len(sites.model.category_rates)
        counted = _middle(segment, MAX_COUNTED_LETTERS // (whole_tree.n_tips * n_rates))
        middle = _middle(counted, min(MAX_DRAWN_BASES, _MAX_DRAWN_LETTERS // whole_tree.n_tips))
        span = make_key(chrom, counted.start), make_key(chrom, counted.end)
        excess, top = counter(SpanSums(sites, np.array([span])), found.get("background", 1))
        codes = sites.read(span)[1]
        has_counts = codes.min(axis=1, initial=MISSING) < MISSING
        shown = _with_flanks(middle, store.chrom_sizes[chrom], has_counts.sum() <= MAX_NAMED_TIPS)
        low, high = make_key(chrom, shown.start), make_key(chrom, shown.end)
        rows = read_rows(cleaning, low, high, ~species_below(whole_tree, counter.lineage))
        is_aligned = has_counts | rows.has_letter.any(axis=1)
        # The middle of a long region may have no alignment.
        is_aligned |= not is_aligned.any()
        tree, drawn_nodes = spanning_tree(whole_tree, is_aligned)
        layout, is_adjusted = self._layout, self._is_adjusted
        dataset = layout.adjusted_windows if is_adjusted and label == ALL_BRANCHES else layout.windows(label)
        windows = self._tables(dataset, low - settings.window, high)
        bases = self._tables(layout.sites, low, high)
        if is_adjusted:
            bases = [
                layout.part(layout.adjusted_sites, each)
                for each in self._blocks(sites.group).chunks_of(low, high)
            ]
        return CloseUp(
            segment,
            [flag for flag in (found.get("flags") or "").split(",") if flag],
            counted,
            middle,
            shown,
            *self._features_in(low, high),
            bases=score_profile(bases, shown, n_bins=_N_BINS),
            probabilities=probability_profile(bases, shown, _N_BINS) if is_adjusted else None,
            windows=score_profile(windows, shown, settings.window, settings.step, _N_BINS),
            median_species=median_low(species_counts(codes).tolist() or [0]),
            tree=tree,
            branch_names=whole_tree.node_names,
            drawn_nodes=drawn_nodes,
            excess=excess,
            is_in_lineage=counter.lineage,
            **top,
            rows=rows.select(is_aligned),
            masked=store.masked_spans(low, high).clip(low, high) - low,
            lower_case=store.lowercase_spans(low, high) - low,
            bin_width=-(-(high - low) // _N_BINS),
        )

    def _new_test(self, group: int, label: str) -> tuple[Cleaning, _TreeCounter]:
        sites = GroupSites(self._store, self._models, group)
        lineage = {each.label: each for each in self._models.branch_sets(group, self._settings)}.get(label)
        mask = lineage.mask if lineage else np.zeros(sites.model.tree.n_nodes, bool)
        return Cleaning(self._settings, self._layout, sites, lineage), _TreeCounter(sites.model, mask)

    def _new_blocks(self, group: int) -> StoredBlocks:
        search = Search(self._settings, self._layout, GroupSites(self._store, self._models, group))
        return StoredBlocks(self._layout, self._store, search.blocks)

    def _tables(self, dataset: Path, low: int, high: int) -> list[Path]:
        """The files of the chunks that overlap these keys. Opening all of a genome's would be slow."""
        return [
            self._layout.part(dataset, number)
            for number, chunk in enumerate(self._store.chunks)
            if chunk.pieces[0] < high and low < chunk.pieces[-1]
        ]

    def _features_in(self, low: int, high: int) -> tuple[dict[tuple[tuple[int, int], ...], str] | None, int]:
        if not self._features:
            return None, 0
        parts, name_of = self._features[0].within(low, high), self._features[1]
        spans_of = defaultdict(list)
        clipped = parts.spans.clip(low, high) - low
        for number, span in zip(parts.numbers.tolist(), clipped.tolist(), strict=True):
            spans_of[number].append(tuple(span))
        # Isoforms repeat each other's exons.
        distinct = sorted({tuple(spans): number for number, spans in reversed(spans_of.items())}.items())
        named = {spans: name_of(number) for spans, number in distinct[:_MAX_FEATURES]}
        return named, len(distinct) - len(named)


def _middle(region: Region, max_bases: int) -> Region:
    start = region.start + max(0, region.end - region.start - max_bases) // 2
    return Region(region.chrom, start, min(region.end, start + max_bases))


def _with_flanks(region: Region, chrom_size: int, has_tall_rows: bool) -> Region:
    """The flanks are narrower if that makes room for letters."""
    length = region.end - region.start
    flank, room = max(_MIN_FLANK, length // 4), (MAX_LETTER_COLUMNS - length) // 2
    if has_tall_rows and room >= _MIN_FLANK_OF_LETTERS:
        flank = min(flank, room)
    return Region(region.chrom, max(0, region.start - flank), min(chrom_size, region.end + flank))
