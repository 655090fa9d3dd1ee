"""Benjamini and Hochberg's false discovery rate, on scores: -log10 p, with NaN where there is no test."""

from collections.abc import Callable, Iterable
from typing import Any, TypedDict

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sphscan.arrays import Floats, Integers
from sphscan.stats.scorer import DIRECTIONS, ResultColumns

_SingleScores = NDArray[np.float32]

# Positive floats sort as their bits do. A bin holds the scores that differ in these low bits only.
_LOW_BITS = 12
_BIN_SIZE = 1 << _LOW_BITS
_N_BINS = 1 << (31 - _LOW_BITS)
# With no more candidates than this, the second pass runs from memory.
_MAX_KEPT_CANDIDATES = 4_000_000


class Calls(TypedDict):
    """The FDR calls. A row is significant if its score is at least `cutoff`, which is None if no row is."""

    tested: int
    significant: int
    cutoff: float | None


def q_values(scores: ArrayLike) -> Floats:
    """For each score, the lowest false discovery rate at which it is significant."""
    p = _p_values(scores)
    order = np.argsort(p)[: np.count_nonzero(~np.isnan(p))]
    adjusted = p[order] * (len(order) / np.arange(1, len(order) + 1))
    q = np.full(len(p), np.nan)
    q[order] = np.minimum.accumulate(adjusted[::-1])[::-1].clip(max=1)
    return q


def add_effects_and_q_values(table: ResultColumns) -> ResultColumns:
    """Adds `effect_size`, and the q-values of the scores as they are stored, in single precision."""
    scores = {direction: table[direction].astype(np.float32) for direction in DIRECTIONS}
    effects = table["observed"] / np.where(table["expected"] > 0, table["expected"], np.nan)
    return (
        table
        | scores
        | {"effect_size": effects}
        | {f"q_{name}": q_values(each) for name, each in scores.items()}
    )


def find_calls(read: Callable[[], Iterable[_SingleScores]], fdr: float) -> Calls:
    """The rows with `q_values(all scores) <= fdr`, in memory that does not depend on their number.

    `read` gives the scores in batches, and may be called twice. The first pass counts them in coarse bins,
    which leaves the cutoff in one of a few; the second counts every single-precision value in those.
    """
    # No p-value above the rate itself can be significant.
    floor = np.float32(-np.log10(fdr) * (1 - 1e-6))
    counts = np.zeros(_N_BINS, dtype=np.int64)
    kept: list[NDArray[np.int32]] = []
    tested = n_candidates = 0
    for scores in read():
        tested += len(scores) - int(np.count_nonzero(np.isnan(scores)))
        bits = _candidate_bits(scores, floor)
        np.add.at(counts, bits >> _LOW_BITS, 1)
        n_candidates += len(bits)
        if n_candidates <= _MAX_KEPT_CANDIDATES:
            kept.append(bits)

    def passes(bits: NDArray[Any], rank: Integers) -> NDArray[np.bool_]:
        return _p_values(bits.astype(np.int32).view(np.float32)) * (tested / rank) <= fdr

    # From the highest score down, so that a cumulative count is the rank of a bin's lowest score.
    bins = np.flatnonzero(counts)[::-1]
    ranks = np.cumsum(counts[bins])
    highest = np.minimum((bins + 1) * _BIN_SIZE - 1, np.float32(np.inf).view(np.int32))
    in_doubt = passes(highest, ranks)
    in_doubt[: np.flatnonzero(passes(bins * _BIN_SIZE, ranks)).max(initial=0)] = False
    if in_doubt.any():
        bins, ranks = bins[in_doubt], ranks[in_doubt]
        again = (
            (_candidate_bits(scores, floor) for scores in read())
            if n_candidates > _MAX_KEPT_CANDIDATES
            else kept
        )
        for bin_, rank, exact in zip(bins[::-1], ranks[::-1], _count_values(again, bins[::-1]), strict=True):
            present = np.flatnonzero(exact)
            value_ranks = rank - np.cumsum(exact[present]) + exact[present]
            bits = (bin_ * _BIN_SIZE + present).astype(np.int32)
            if (passing := np.flatnonzero(passes(bits, value_ranks))).size:
                cutoff = float(bits.view(np.float32)[passing[0]])
                return Calls(tested=tested, significant=int(value_ranks[passing[0]]), cutoff=cutoff)
    return Calls(tested=tested, significant=0, cutoff=None)


def _p_values(scores: ArrayLike) -> Floats:
    return 10.0 ** -np.asarray(scores, dtype=np.float64)


def _candidate_bits(scores: _SingleScores, floor: np.float32) -> NDArray[np.int32]:
    # The absolute value only turns -0 into 0.
    return np.abs(scores.compress(scores >= floor)).view(np.int32)


def _count_values(batches: Iterable[NDArray[np.int32]], bins: Integers) -> Integers:
    """How often each value of the given ascending bins occurs: a row for each bin."""
    counts = np.zeros((len(bins), _BIN_SIZE), dtype=np.int64)
    for bits in batches:
        near = bits[(bits >= bins[0] * _BIN_SIZE) & (bits < (bins[-1] + 1) * _BIN_SIZE)]
        rows = np.searchsorted(bins, near >> _LOW_BITS)
        wanted = bins[rows] == near >> _LOW_BITS
        np.add.at(counts, (rows[wanted], near[wanted] % _BIN_SIZE), 1)
    return counts
