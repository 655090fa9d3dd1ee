"""What the pictures of the strongest segments show: scores, features, the alignment, and the tree."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from statistics import median_low
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Codes, Floats
from sphscan.phylo.alphabet import MISSING
from sphscan.phylo.branches import ALL_BRANCHES, species_below
from sphscan.phylo.derived_trees import merged, spanning_tree
from sphscan.phylo.tree import Tree
from sphscan.pipeline.features.store import feature_namer, read_feature_parts
from sphscan.pipeline.keys import make_key
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.model.models import load_models
from sphscan.pipeline.model.sites import GroupSites
from sphscan.pipeline.regions import Region
from sphscan.pipeline.settings import Settings
from sphscan.pipeline.store.chunks import ChunkStore
from sphscan.report.profile import Profile, score_profile
from sphscan.stats.branch_excess import excess_at_rate, excess_over_the_rest

# Of a longer segment, the middle is shown. A large tree gets less, for the sake of time.
MOST_BASES, _MOST_CELLS = 5000, 600_000
_LEAST_FLANK = 20
_N_BINS = 600
_MOST_FEATURES = 100


@dataclass(frozen=True)
class CloseUp:
    segment: Region
    counted: Region  # The part of it that the tree is for.
    shown: Region
    # A name for each distinct list of spans, which count from the start of what is shown.
    features: Mapping[tuple[tuple[int, int], ...], str] | None
    n_features_left_out: int
    bases: Profile
    windows: Profile
    median_species: int  # At the scored bases that are counted; 0 without any.
    tree: Tree  # Of the species that have a base in what is shown.
    excess: Floats
    is_in_lineage: NDArray[np.bool_]
    # `[tip, bin]`: the share of a species' bases that differ from the commonest, or NaN where it has none.
    differences: Floats
    bin_width: int


class CloseUps:
    def __init__(self, settings: Settings, layout: Layout) -> None:
        self._settings, self._layout = settings, layout
        self._store, self._models = ChunkStore(layout), load_models(layout)
        self._features = (
            (read_feature_parts(layout), feature_namer(layout)) if settings.has_features else None
        )

    def of(self, label: str, found: Mapping[str, Any]) -> CloseUp:
        """`found` has the place and the `background`, as do the summary's strongest segments."""
        settings, store = self._settings, self._store
        chrom = store.chrom_names.index(found["chrom"])
        segment = Region(found["chrom"], found["start"], min(found["end"], store.chrom_sizes[chrom]))
        group = int(store.group_at(make_key(chrom, 0)))
        sites = GroupSites(store, self._models, group)
        most = min(MOST_BASES, _MOST_CELLS // (sites.model.tree.n_tips * len(sites.model.category_rates)))
        counted, shown = _framed(segment, most, store.chrom_sizes[chrom])
        low, high = make_key(chrom, shown.start), make_key(chrom, shown.end)
        keys, codes = sites.read((low, high))
        places = keys - low
        first, last = places.searchsorted([counted.start - shown.start, counted.end - shown.start])
        own = np.ascontiguousarray(codes[:, first:last])
        if label == ALL_BRANCHES:
            lineage = np.zeros(sites.model.tree.n_nodes, bool)
            excess = excess_at_rate(sites.model, own, found["background"])
        else:
            lineage = self._models.branch_sets(group, settings)[settings.labels.index(label) - 1].mask
            excess = excess_over_the_rest(sites.model, own, lineage)
        is_aligned = (codes != MISSING).any(axis=1)
        is_outside = ~species_below(sites.model.tree, lineage)
        # The middle of a long segment may have no alignment.
        is_aligned |= not is_aligned.any()
        tree, owners = spanning_tree(sites.model.tree, is_aligned)
        bin_width = -(-(high - low) // _N_BINS)
        letters = np.full((len(codes), high - low + (low - high) % bin_width), MISSING, np.uint8)
        letters[:, places] = codes
        windows = self._tables(self._layout.windows(label), low - settings.window, high)
        return CloseUp(
            segment,
            counted,
            shown,
            *self._features_in(low, high),
            bases=score_profile(self._tables(self._layout.sites, low, high), shown, n_bins=_N_BINS),
            windows=score_profile(windows, shown, settings.window, settings.step, _N_BINS),
            median_species=median_low((own != MISSING).sum(axis=0).tolist() or [0]),
            tree=tree,
            excess=merged(excess, owners),
            is_in_lineage=merged(lineage, owners) > 0,
            differences=_differences(letters[is_aligned], is_outside[is_aligned], bin_width),
            bin_width=bin_width,
        )

    def _tables(self, dataset: Path, low: int, high: int) -> list[Path]:
        """Opening every chunk of a genome would take longer than all the rest."""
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
        for number, span in zip(
            parts.numbers.tolist(), (parts.spans.clip(low, high) - low).tolist(), strict=True
        ):
            spans_of[number].append(tuple(span))
        # Isoforms repeat each other's exons.
        distinct = sorted({tuple(spans): number for number, spans in reversed(spans_of.items())}.items())
        named = {spans: name_of(number) for spans, number in distinct[:_MOST_FEATURES]}
        return named, len(distinct) - len(named)


def _framed(segment: Region, most: int, chrom_size: int) -> tuple[Region, Region]:
    """What is counted, and that with its flanks."""
    chrom, start, end = segment
    start += max(0, end - start - most) // 2
    end = min(end, start + most)
    flank = max(_LEAST_FLANK, (end - start) // 4)
    return Region(chrom, start, end), Region(chrom, max(0, start - flank), min(chrom_size, end + flank))


def _differences(letters: Codes, is_outside: NDArray[np.bool_], bin_width: int) -> Floats:
    """A lineage that is most of the tree must not outvote the others, so it only breaks their ties."""
    outside, inside = (
        np.array([(rows == base).sum(axis=0, dtype=np.int32) for base in range(MISSING)])
        for rows in (letters[is_outside], letters[~is_outside])
    )
    commonest = (len(letters) * outside + inside).argmax(axis=0).astype(np.uint8)
    has_base = letters != MISSING
    n_bases, n_other = (
        each.reshape(len(letters), -1, bin_width).sum(axis=2)
        for each in (has_base, has_base & (letters != commonest))
    )
    return np.divide(n_other, n_bases, out=np.full(n_bases.shape, np.nan), where=n_bases > 0)
