"""The sites of one model's chromosomes: the bases at which two or more of its species have a letter."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Codes, Integers
from sphscan.phylo.alphabet import MISSING, gap_codes
from sphscan.phylo.branches import BranchSet, species_below
from sphscan.phylo.model import Model
from sphscan.pipeline.keys import Keys
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.model.models import Models, load_models
from sphscan.pipeline.store.chunks import ChunkStore
from sphscan.pipeline.store.ranks import Ranks
from sphscan.stats.gaps import species_counts
from sphscan.stats.interval_sums import take_columns


@dataclass(frozen=True, eq=False)
class GroupSites:
    """Reads coded columns in the order of the model's tips. Hidden tips count as missing. Thread-safe."""

    store: ChunkStore
    models: Models
    group: int
    hidden: NDArray[np.bool_] | None = None
    blank: Callable[[Keys, Codes], None] | None = None  # Makes the letters of misaligned stretches missing.

    @property
    def model(self) -> Model:
        return self.models.models[self.group]

    @property
    def reference_tip(self) -> int:
        """The reference's place among the tips, or -1 if it is none of them."""
        names = self.model.tree.tip_names
        return names.index(self.store.reference) if self.store.reference in names else -1

    @property
    def chunk_numbers(self) -> list[int]:
        return [number for number, chunk in enumerate(self.store.chunks) if chunk.group == self.group]

    @property
    def pieces(self) -> list[tuple[int, int]]:
        return [span for number in self.chunk_numbers for span in pairwise(self.store.chunks[number].pieces)]

    def without(self, lineage: BranchSet) -> "GroupSites":
        return replace(self, hidden=species_below(self.model.tree, lineage.mask))

    def ranks(self, threads: int) -> Ranks:
        """Ranks the bases that are sites before `blank`, which needs no letters."""
        (low, _), *_ = pieces = self.pieces
        high, rows = pieces[-1][1], self._rows if self.hidden is None else self._rows[~self.hidden]
        return Ranks(self.store.tiles_between(low, high), self.store.reader, low, high, rows, threads)

    def pattern_sample(self) -> NDArray[np.bool_]:
        """Which tips are observed at a sample of bases, as `[tip, base]`. Not all of these need be sites."""
        patterns = self.store.pattern_sample(self.group)[self._rows]
        if self.blank:
            order = (keys := self.store.pattern_sample_keys(self.group)).argsort()
            self.blank(keys[order], codes := gap_codes(patterns.take(order, axis=1)))
            patterns[:, order] = codes != MISSING
        return patterns if self.hidden is None else patterns & ~self.hidden[:, None]

    def read_bases(self, low: int, high: int) -> tuple[Keys, Codes]:
        """Every reference base in a range of keys, whether it is a site or not."""
        return self._visible(*self.store.read(low, high))

    def read_bases_in(self, spans: Integers) -> tuple[Keys, Codes]:
        return self._visible(*self.store.read_spans(spans))

    def read(self, span: tuple[int, int]) -> tuple[Keys, Codes]:
        return _only_sites(*self.read_bases(*span))

    def read_spans(self, spans: Integers) -> tuple[Keys, Codes]:
        return _only_sites(*self.read_bases_in(spans))

    @cached_property
    def _rows(self) -> Integers:
        return self.models.rows(self.group)

    def _visible(self, keys: Keys, codes: Codes) -> tuple[Keys, Codes]:
        if not np.array_equal(self._rows, np.arange(len(codes))):
            codes = codes[self._rows]
        if self.hidden is not None:
            codes[self.hidden] = MISSING
        if self.blank:
            self.blank(keys, codes)
        return keys, codes


def sites_by_group(layout: Layout) -> list[GroupSites]:
    """The sites of each model, in the order of the groups. A model may have none."""
    store, models = ChunkStore(layout), load_models(layout)
    return [_sites_of_group(layout, store, models, group) for group in range(len(models.models))]


def sites_of_chunk(layout: Layout, number: int) -> GroupSites:
    """The sites of the model that a chunk belongs to."""
    store = ChunkStore(layout)
    return _sites_of_group(layout, store, load_models(layout), store.chunks[number].group)


def _sites_of_group(layout: Layout, store: ChunkStore, models: Models, group: int) -> GroupSites:
    is_reference = np.array(models.models[group].tree.tip_names, object) == store.reference
    return GroupSites(store, models, group, is_reference if layout.hides_reference else None)


def _only_sites(keys: Keys, codes: Codes) -> tuple[Keys, Codes]:
    scored = np.flatnonzero(species_counts(codes) >= 2)
    return (keys, codes) if len(scored) == len(keys) else (keys[scored], take_columns(codes, scored))
