"""The false discovery rate of segments, in memory that does not depend on their number."""

from collections.abc import Iterable

import numpy as np

from sphscan.arrays import Floats, Integers

_STEPS_PER_UNIT = 100
# Beyond this, exp(-score) is 0 in double precision.
_HIGHEST_SCORE = 750


def rounded_scores(scores: Floats) -> Floats:
    return np.rint(scores * _STEPS_PER_UNIT) / _STEPS_PER_UNIT


class QValues:
    """Benjamini-Hochberg q-values, where `expected_neutral_runs` exp(-S) false segments score S or more."""

    def __init__(self, batches_of_scores: Iterable[Floats], expected_neutral_runs: float) -> None:
        scores = np.arange(_HIGHEST_SCORE * _STEPS_PER_UNIT + 1) / _STEPS_PER_UNIT
        counts = np.zeros(len(scores), np.int64)
        for batch in batches_of_scores:
            np.add.at(counts, _steps(batch), 1)
        ranks = counts[::-1].cumsum()[::-1]
        rates = np.where(counts > 0, expected_neutral_runs * np.exp(-scores) / ranks.clip(1), 1)
        self._q = np.minimum.accumulate(rates.clip(max=1))

    def __call__(self, scores: Floats) -> Floats:
        return self._q[_steps(scores)]


def _steps(scores: Floats) -> Integers:
    return np.rint(scores.clip(0, _HIGHEST_SCORE) * _STEPS_PER_UNIT).astype(np.int64)
