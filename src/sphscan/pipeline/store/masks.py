"""Hides masked columns as tiles are read, so that no tile is rewritten and no later stage knows of masks."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Codes, Integers, alternating
from sphscan.kernels.byte_vectors import MASK_WIDTH
from sphscan.phylo.alphabet import MISSING
from sphscan.pipeline.keys import Keys, spans_between
from sphscan.pipeline.store.tiles import NO_KEY, Tile, TileReader


class MaskedReader(TileReader):
    """Reads a plan's tiles with every species missing in `spans`, which are ascending and merged."""

    def __init__(self, n_species: int, spans: Integers) -> None:
        super().__init__(n_species)
        self.spans = spans

    def observed(self, tiles: Sequence[Tile]) -> Iterator[NDArray[np.int64]]:
        for tile, bits in zip(tiles, super().observed(tiles), strict=True):
            if len(spans_between(self.spans, tile.first, tile.last + 1)):
                masked = alternating(self._edges(self.keys(tile)), bits.shape[1] * MASK_WIDTH)
                yield bits & ~np.packbits(masked, bitorder="little").view(np.int64)
            else:
                yield bits

    def read(self, tiles: Sequence[Tile], low: int = 0, high: int = NO_KEY) -> tuple[Keys, Codes]:
        keys, codes = super().read(tiles, low, high)
        if len(keys) and len(edges := self._edges(keys)):
            np.maximum(codes, alternating(edges, len(keys)) * np.uint8(MISSING), out=codes)
        return keys, codes

    def _edges(self, keys: Keys) -> Integers:
        """The columns at which masks start and end."""
        return keys.searchsorted(spans_between(self.spans, keys[0], keys[-1] + 1).ravel())
