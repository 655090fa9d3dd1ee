"""The test for misaligned stretches: its hypotheses, and the neutral rate that it allows for.

docs/cleaning.md gives the method.
"""

import threading
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Codes, Floats, Integers
from sphscan.kernels import misalignment as kernel
from sphscan.kernels.byte_vectors import PADDING
from sphscan.kernels.parsimony import level_distances
from sphscan.mapping.lane_pruner import LanePruner
from sphscan.mapping.series import branch_means
from sphscan.phylo.alphabet import MISSING
from sphscan.phylo.model import Model
from sphscan.stats import constants
from sphscan.stats.gaps import BinaryTree

_WIDEST_WINDOW = (1 << constants.CLEANING_WINDOW_BITS) + 2 * constants.CLEANING_CONTEXT
_LOG_SCALES = np.log(2) * np.arange(-1, 7) / 2
# Resistors in parallel need a resistance.
_MIN_LENGTH = 1e-6
# Of the four bases, the shares that lie outside an implied set of one and of two.
_OUTSIDE_SHARES = np.array([[0.75], [0.5]])


def cleaning_rate(model: Model, samples: Sequence[Codes]) -> float:
    """The rate that an orthologue may have, over the model's, from intervals of the alignment.

    It is never below the model's, so a species that has lost a constraint is kept in an alignment of exons.
    """
    pruner, rates = LanePruner([model.scaled(scale) for scale in np.exp(_LOG_SCALES)]), []
    for codes in samples:
        slopes = np.diff(pruner.run(codes)[:, 0].sum(axis=1))
        middles = (_LOG_SCALES[1:] + _LOG_SCALES[:-1]) / 2
        rates.append(np.exp(np.interp(0, -np.minimum.accumulate(slopes), middles)) if slopes.any() else 1)
    return round(constants.FAST_NEUTRAL_FACTOR * max(1, float(np.median(rates or [1]))), 2)


def _scores(rate: float) -> Floats:
    """The table of `Rules.scores`."""

    def replaced(factors: Floats | float, distances: Floats) -> Floats:
        """The chance that a base was drawn anew, as in Jukes and Cantor's model."""
        return -np.expm1(-4 / 3 * rate * factors * distances)

    def log_ratios(other: Floats, neutral: Floats) -> Floats:
        same = np.log1p(-_OUTSIDE_SHARES * other) - np.log1p(-_OUTSIDE_SHARES * neutral)
        return np.stack(np.broadcast_arrays(same, np.log(other / neutral)), axis=2)

    distances = level_distances()[:, None, None]
    neutral = replaced(1, distances + constants.ERROR_DISTANCE)
    misaligned = np.maximum(
        neutral + np.array(constants.RANDOM_SHARES) * (1 - neutral),
        replaced(constants.MIN_MISALIGNED_RATE, distances + constants.ERROR_DISTANCE),
    )
    accelerated = replaced(np.array(constants.RIVAL_RATES), distances)
    return np.concatenate(
        [log_ratios(misaligned, neutral), log_ratios(accelerated, replaced(1, distances))], axis=3
    )


class MisalignmentTest:
    """Tests columns that are in the order of the model's tips. Thread-safe.

    `reference` is a tip or -1, and `n_species` the number of species that have any data.
    """

    def __init__(self, model: Model, rate: float, reference: int, n_species: int) -> None:
        self._tree = tree = BinaryTree(model.tree)
        is_below = np.eye(tree.n_nodes, model.tree.n_tips, dtype=bool)
        is_below[len(tree.pairs) + 1 :] = False
        for node, pair in enumerate(tree.pairs, len(tree.pairs) + 1):
            is_below[node] = is_below[pair].any(axis=0)
        rival_penalty = constants.RIVAL_PENALTY if n_species >= constants.MIN_SPECIES_TO_BLAME else 0
        self._rules = kernel.Rules(
            tree.pairs,
            tree.spread(branch_means(model)).clip(_MIN_LENGTH).astype(np.float32),
            is_below,
            reference,
            _scores(rate).astype(np.float32),
            constants.MIN_MISALIGNMENT_SCORE,
            float(rival_penalty),
            constants.UNTESTED_PENALTY,
        )
        self._own = threading.local()

    def stretches(self, codes: Codes, windows: Integers) -> Integers:
        """Rows (tip, first column, end, letters), for windows as `kernel.find_stretches` takes them."""
        codes, found, count = _padded(codes, windows[-1, -1]), np.empty((0, 4), np.int64), codes.shape[1] // 8
        while count > len(found) or not len(found):
            found = np.empty((count + 1, 4), np.int64)
            count = kernel.find_stretches(self._rules, codes, windows, self._workspace(), found)
        return found[:count]

    def acceleration_scores(self, codes: Codes, spans: Integers, branches: NDArray[np.bool_]) -> Floats:
        """For spans of columns, none wider than a window: the log-likelihood ratio of fast `branches`."""
        scores, nodes = np.empty(len(spans)), self._tree.places[branches]
        hypothesis = kernel.N_HYPOTHESES - 1
        padded = _padded(codes, spans.max(initial=0))
        kernel.score_branches(self._rules, padded, spans, nodes, hypothesis, self._workspace(), scores)
        return scores

    def _workspace(self) -> kernel.Workspace:
        if not hasattr(self._own, "workspace"):
            n_nodes, n_tips = self._rules.is_below.shape
            self._own.workspace = kernel.make_workspace(n_nodes, n_tips, _WIDEST_WINDOW)
        return self._own.workspace


def _padded(codes: Codes, end: int) -> Codes:
    """The codes, with the spare columns that the kernels read after `end`."""
    if end + PADDING <= codes.shape[1]:
        return codes
    return np.pad(codes, [(0, 0), (0, PADDING)], constant_values=MISSING)
