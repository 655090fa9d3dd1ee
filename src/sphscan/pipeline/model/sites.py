"""The sites of one model's chromosomes: the bases at which two or more of its species have a letter."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Codes, Integers
from sphscan.kernels.intervals import count_species
from sphscan.phylo.alphabet import MISSING
from sphscan.phylo.model import Model
from sphscan.pipeline.keys import Keys
from sphscan.pipeline.model.models import Models
from sphscan.pipeline.store.chunks import ChunkStore
from sphscan.stats.interval_sums import take_columns


def in_tip_order(codes: Codes, rows: Integers) -> Codes:
    """`codes[rows]`, without a copy where that changes nothing."""
    return codes if np.array_equal(rows, np.arange(len(codes))) else codes[rows]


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

    def read_spans(self, spans: Integers) -> tuple[Keys, Codes]:
        return self._sites(*self.store.read_spans(spans))

    def _sites(self, keys: Keys, codes: Codes) -> tuple[Keys, Codes]:
        codes = in_tip_order(codes, self.models.rows(self.group))
        if self.hidden is not None:
            codes[self.hidden] = MISSING
        n_species = np.zeros(len(keys), np.int32)
        count_species(codes, 0, n_species, np.zeros(len(codes), np.int64))
        scored = np.flatnonzero(n_species >= 2)
        return (keys, codes) if len(scored) == len(keys) else (keys[scored], take_columns(codes, scored))
