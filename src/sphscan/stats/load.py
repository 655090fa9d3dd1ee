"""Each sample's genetic load, and the variants' scores by the frequency of their derived allele."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Floats
from sphscan.stats.constants import MIN_CONSTRAINED_PROBABILITY
from sphscan.stats.scorer import ResultColumns

# Annotations have this many decimals. Sums are in whole units of the last, and so are exact.
DECIMALS = 3
# The upper ends of the classes of frequency. A last one has the alleles that all samples carry.
FREQUENCY_BOUNDS = (0.02, 0.05, 0.1, 0.2, 0.4, 0.6, 0.8, 1)
_COUNTS = ("called", "derived", "heterozygous", "homozygous")
# What each variant weighs in a sum: 1; whether it is constrained; whether it is scored; and its two scores.
_ALL, _CONSTRAINED, _SCORED, _SCORE, _REJECTED, _N_WEIGHTS = range(6)


class Load:
    """Adds up variants whose ancestral allele is known."""

    def __init__(self, n_samples: int) -> None:
        self._sums = np.zeros((len(_COUNTS), _N_WEIGHTS, n_samples), np.int64)
        # Scored variants, constrained ones, and the sums of their scores and of the squares.
        self._by_frequency = np.zeros((4, len(FREQUENCY_BOUNDS) + 1))

    def add(self, counts: NDArray[np.uint8], score: Floats, probability: Floats, rejected: Floats) -> Floats:
        """`counts` is `[called or derived alleles, variant, sample]`. Returns the derived frequencies."""
        (called, derived), is_scored = counts, ~np.isnan(score)
        is_constrained = (probability >= MIN_CONSTRAINED_PROBABILITY) & (score > 0)
        units = np.rint(np.nan_to_num([score, rejected]) * 10**DECIMALS)
        weights = np.vstack([np.ones(len(score)), is_constrained, is_scored, units])
        carries = derived > 0
        kinds = called > 0, derived, carries & (derived < called), carries & (derived == called)
        for sums, kind in zip(self._sums, kinds, strict=True):
            sums += (weights @ kind.astype(float)).astype(np.int64)

        n_called, n_derived = counts.sum(axis=2, dtype=np.int64)
        frequencies = n_derived / np.where(n_called > 0, n_called, np.nan)
        rows = is_scored & (n_derived > 0)
        classes = np.searchsorted(FREQUENCY_BOUNDS, frequencies[rows]) + (frequencies[rows] == 1)
        for totals, values in zip(
            self._by_frequency, (is_scored, is_constrained, score, score**2), strict=True
        ):
            totals += np.bincount(classes, values[rows], len(totals))
        return frequencies

    def of_samples(self) -> ResultColumns:
        counts = {
            f"{prefix}_{name}": sums[weight]
            for weight, prefix in ((_ALL, "n"), (_CONSTRAINED, "constrained"))
            for name, sums in zip(_COUNTS, self._sums, strict=True)
        }
        n_scored, *totals = self._sums[_COUNTS.index("derived"), [_SCORED, _SCORE, _REJECTED]]
        means = np.divide(totals, np.where(n_scored > 0, n_scored * 10**DECIMALS, np.nan))
        return counts | {"mean_score": means[0], "mean_rejected_substitutions": means[1]}

    def by_frequency(self) -> list[dict[str, Any]]:
        """A record for each class of frequency that has a scored variant."""
        lows, highs = (0, *FREQUENCY_BOUNDS), (*FREQUENCY_BOUNDS, 1)
        return [
            {
                "frequency": [low, high],
                "variants": int(count),
                "constrained": int(n_constrained),
                "mean_score": round(total / count, 4),
                "score_sd": round(max(squares / count - (total / count) ** 2, 0) ** 0.5, 4),
            }
            for low, high, (count, n_constrained, total, squares) in zip(
                lows, highs, self._by_frequency.T.tolist(), strict=True
            )
            if count
        ]
