"""The sites of one model's chromosomes: the bases at which two or more of its species have a letter."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Codes, Floats, Integers
from sphscan.kernels.intervals import count_species
from sphscan.phylo.alphabet import MISSING
from sphscan.phylo.model import Model
from sphscan.pipeline.keys import Keys, chrom_of, make_key, merged_spans
from sphscan.pipeline.neutral.models import Models
from sphscan.pipeline.reading.store import ChunkStore
from sphscan.stats.interval_sums import add_features, add_up, take_columns
from sphscan.threads import map_in_threads

_BASES_PER_TASK = 1 << 15
_SUMS_AT_ONCE = 1 << 20


@dataclass(frozen=True, eq=False)
class GroupSites:
    """The tips that are `hidden` count as missing. It is safe in threads."""

    store: ChunkStore
    models: Models
    group: int
    hidden: NDArray[np.bool_] | None = None

    @property
    def model(self) -> Model:
        return self.models.models[self.group]

    @property
    def pieces(self) -> list[tuple[int, int]]:
        chunks = (chunk for chunk in self.store.chunks if chunk.group == self.group)
        return [span for chunk in chunks for span in pairwise(chunk.pieces)]

    def pattern_sample(self) -> NDArray[np.bool_]:
        """`[tip, base]`. Some of these bases may be no sites."""
        patterns = self.store.pattern_sample(self.group)[self.models.rows(self.group)]
        return patterns if self.hidden is None else patterns & ~self.hidden[:, None]

    def read(self, span: tuple[int, int]) -> tuple[Keys, Codes]:
        return self._sites(*self.store.read(*span))

    def sum_terms(
        self, spans: Integers, terms: Callable[[Codes], Floats], n_terms: int, threads: int
    ) -> Floats:
        """`[term, span]`, for spans of keys that may overlap. No sum depends on chunks or threads."""
        lows = spans[:, 0]
        ends = make_key(chrom_of(lows), np.take(self.store.chrom_sizes, chrom_of(lows)))
        highs = np.minimum(spans[:, 1], ends).clip(min=lows)

        def add_task(parts: Integers) -> tuple[Integers, Floats]:
            keys, codes = self._sites(*self.store.read_spans(parts))
            firsts, ends = keys.searchsorted([lows, highs])
            near = np.flatnonzero(ends > firsts)
            return near, add_up(terms, n_terms, codes, firsts[near], ends[near], add_features)

        totals = np.zeros((n_terms, len(spans)))
        for near, sums in map_in_threads(add_task, _tasks(np.column_stack([lows, highs])), threads):
            totals[:, near] += sums
        return totals

    def _sites(self, keys: Keys, codes: Codes) -> tuple[Keys, Codes]:
        codes = codes[self.models.rows(self.group)]
        if self.hidden is not None:
            codes[self.hidden] = MISSING
        n_species = np.zeros(len(keys), np.int32)
        count_species(codes, 0, n_species, np.zeros(len(codes), np.int64))
        scored = np.flatnonzero(n_species >= 2)
        return (keys, codes) if len(scored) == len(keys) else (keys[scored], take_columns(codes, scored))


def in_batches(n_sums: Integers) -> list[slice]:
    """One or more runs of rows, whose sums can be held at once."""
    ends = np.flatnonzero(np.diff(n_sums.cumsum() // _SUMS_AT_ONCE)) + 1
    return [slice(*bounds) for bounds in pairwise([0, *ends, len(n_sums)])]


def _tasks(spans: Integers) -> Iterator[Integers]:
    """The spans' union, cut into lists of spans with equally many bases."""
    union = merged_spans(spans)
    reached = np.diff(union)[:, 0].cumsum()
    shifts = union[:, 1] - reached
    for first in range(0, reached.max(initial=0), _BASES_PER_TASK):
        end = first + _BASES_PER_TASK
        near = slice(reached.searchsorted(first, "right"), reached.searchsorted(end) + 1)
        yield (union[near] - shifts[near, None]).clip(first, end) + shifts[near, None]
