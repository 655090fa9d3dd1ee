"""A capped sample of sites that depends on their positions and the seed, not on files, chunks or threads."""

import hashlib
from collections.abc import Callable
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Codes
from sphscan.mapping.derivatives import pack_columns
from sphscan.phylo.alphabet import MISSING
from sphscan.pipeline.annotations import Placed
from sphscan.pipeline.keys import Keys, chrom_of, position_of
from sphscan.pipeline.store.chunks import ChunkStore
from sphscan.threads import map_in_threads

# The keys and the coded columns of the chosen sites from one key up to another.
Selection = Callable[[int, int], tuple[Keys, Codes]]


def sample_sites(
    store: ChunkStore, select: Selection, cap: int, seed: int, threads: int
) -> tuple[NDArray[np.void], int]:
    """The `cap` selected sites with the lowest hashes, as packed columns, and the number selected."""
    digests = (hashlib.blake2b(f"{seed} {name}".encode(), digest_size=8) for name in store.chrom_names)
    salts = np.frombuffer(b"".join(digest.digest() for digest in digests), "<i8") >> 1
    threshold = np.iinfo(np.uint64).max
    held: list[tuple[NDArray[np.uint64], NDArray[np.void]]] = []

    def candidates(bounds: tuple[int, int]) -> tuple[NDArray[np.uint64], NDArray[np.void], int]:
        keys, codes = select(*bounds)
        hashes = _mix((salts[chrom_of(keys)] + position_of(keys)).view(np.uint64))
        has_data = codes.min(axis=0) < MISSING
        # A thread may see an old threshold, which only lets in more to be dropped later.
        kept = np.flatnonzero(has_data & (hashes <= threshold))
        return hashes[kept], pack_columns(codes.take(kept, axis=1)), int(has_data.sum())

    def trim() -> None:
        nonlocal held, threshold
        hashes = np.concatenate([hashes for hashes, _ in held])
        if len(hashes) > cap:
            threshold = np.partition(hashes, cap - 1)[cap - 1]
            for place, (hashes, columns) in enumerate(held):
                held[place] = hashes[hashes <= threshold], columns[hashes <= threshold]
        held = [(np.concatenate([h for h, _ in held]), np.concatenate([c for _, c in held]))]

    n_found = n_held = 0
    pieces = (bounds for chunk in store.chunks for bounds in pairwise(map(int, chunk.pieces)))
    for hashes, columns, count in map_in_threads(candidates, pieces, threads):
        held.append((hashes, columns))
        n_found, n_held = n_found + count, n_held + len(hashes)
        if n_held > 1.25 * cap:
            trim()
            n_held = cap
    trim()
    return held[0][1], n_found


class InFeatures:
    """Selects the sites that lie in any feature, each once."""

    def __init__(self, store: ChunkStore, placed: Placed) -> None:
        self._store, self._starts, self._ends = store, np.sort(placed.lows), np.sort(placed.highs)

    def __call__(self, low: int, high: int) -> tuple[Keys, Codes]:
        if self._starts.searchsorted(high) == self._ends.searchsorted(low, "right"):
            return no_sites(self._store)
        keys, codes = self._store.read(low, high)
        inside = self._starts.searchsorted(keys, "right") > self._ends.searchsorted(keys, "right")
        return keys[inside], codes.compress(inside, axis=1)


def no_sites(store: ChunkStore) -> tuple[Keys, Codes]:
    return np.zeros(0, np.int64), np.zeros((len(store.species), 0), np.uint8)


def _mix(values: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """SplitMix64's output function."""
    values = values * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        values = (values ^ (values >> np.uint64(shift))) * np.uint64(factor)
    return values ^ (values >> np.uint64(31))
