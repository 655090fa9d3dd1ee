"""The test for misaligned stretches: its hypotheses, and what it allows for in an alignment.

docs/cleaning.md gives the method.
"""

import threading
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Codes, Floats, Integers, expand_ranges
from sphscan.kernels import misalignment as kernel
from sphscan.kernels.byte_vectors import PADDING
from sphscan.kernels.parsimony import level_distances
from sphscan.mapping.lane_pruner import LanePruner
from sphscan.mapping.series import branch_means
from sphscan.phylo.alphabet import MISSING
from sphscan.phylo.model import Model
from sphscan.stats import constants
from sphscan.stats.gaps import BinaryTree
from sphscan.threads import map_in_threads

_WIDEST_WINDOW = (1 << constants.CLEANING_WINDOW_BITS) + 2 * constants.CLEANING_CONTEXT
_LOG_SCALES = np.log(2) * np.arange(-1, 7) / 2
_SITES_FOR_A_RATE = 1024
# Stretches in one bin of this many sites count as one case.
_CASE_SITES = 256
# Resistors in parallel need a resistance.
_MIN_LENGTH = 1e-6
# Of the four bases, the shares that lie outside an implied set of one and of two.
_OUTSIDE_SHARES = np.array([[0.75], [0.5]])


class Allowance(NamedTuple):
    """What the test allows for in one alignment."""

    rate: float  # The neutral rate that an orthologue may have, over the model's.
    rival_penalty: float  # What the hypothesis that all branches are fast must pay.


def fit_allowance(model: Model, samples: Sequence[Codes], threads: int = 1) -> Allowance:
    """`samples` are the sites of some intervals of the alignment."""
    rate = _fast_neutral_rate(model, samples, threads)
    n_species = np.any([codes.min(axis=1) < MISSING for codes in samples], axis=0).sum()
    if n_species < constants.MIN_SPECIES_TO_BLAME:
        return Allowance(rate, 0.0)
    test = MisalignmentTest(model, Allowance(rate, 0), -1)
    n_misaligned, n_accelerated = np.sum(
        list(map_in_threads(test.count_plain_cases, samples, threads)), axis=0
    )
    n_misaligned += constants.MISALIGNMENT_PSEUDOCOUNT
    return Allowance(
        rate, round(constants.MAX_RIVAL_PENALTY * float(n_misaligned / (n_misaligned + n_accelerated)), 1)
    )


def _fast_neutral_rate(model: Model, samples: Sequence[Codes], threads: int) -> float:
    """Starts from the model's rate at least, so that among exons a species may still lose a constraint."""
    pruner = LanePruner([model.scaled(scale) for scale in np.exp(_LOG_SCALES)], table_tips=2)

    def likeliest(codes: Codes) -> float:
        slopes = np.diff(
            pruner.run(codes[:, :: max(1, codes.shape[1] // _SITES_FOR_A_RATE)])[:, 0].sum(axis=1)
        )
        middles = (_LOG_SCALES[1:] + _LOG_SCALES[:-1]) / 2
        return np.exp(np.interp(0, -np.minimum.accumulate(slopes), middles)) if slopes.any() else 1

    median = np.median(list(map_in_threads(likeliest, samples, threads)) or [1])
    return round(constants.FAST_NEUTRAL_FACTOR * max(1, float(median)), 2)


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
    """Tests columns that are in the order of the model's tips. `reference` is a tip or -1. Thread-safe."""

    def __init__(self, model: Model, allowance: Allowance, reference: int) -> None:
        self._tree = tree = BinaryTree(model.tree)
        is_below = np.eye(tree.n_nodes, model.tree.n_tips, dtype=bool)
        is_below[len(tree.pairs) + 1 :] = False
        for node, pair in enumerate(tree.pairs, len(tree.pairs) + 1):
            is_below[node] = is_below[pair].any(axis=0)
        self._rules = kernel.Rules(
            tree.pairs,
            tree.spread(branch_means(model)).clip(_MIN_LENGTH).astype(np.float32),
            is_below,
            reference,
            _scores(allowance.rate).astype(np.float32),
            constants.MIN_MISALIGNMENT_SCORE,
            float(allowance.rival_penalty),
            constants.UNTESTED_PENALTY,
        )
        self._own = threading.local()

    def stretches(self, codes: Codes, windows: Integers) -> Integers:
        """Rows (tip, first column, end, letters), for windows as `kernel.find_stretches` takes them."""
        return self._find(self._rules, _padded(codes, windows[-1, -1]), windows)

    def count_plain_cases(self, codes: Codes) -> tuple[int, int]:
        """The numbers of places that are plainly misaligned, and plainly fast on all branches."""
        starts = np.arange(0, n_columns := codes.shape[1], _WIDEST_WINDOW)[:, None]
        windows = (starts + _WIDEST_WINDOW * np.array([0, 0, 1, 1])).clip(max=n_columns)
        padded, rules = _padded(codes, n_columns), self._rules._replace(min_score=constants.MIN_PLAIN_SCORE)

        def places(penalty: float) -> set[int]:
            _, firsts, ends, _ = self._find(rules._replace(rival_penalty=penalty), padded, windows).T
            return set(expand_ranges(firsts // _CASE_SITES, -(-ends // _CASE_SITES)).tolist())

        if not (suspect := places(np.inf)):
            return 0, 0
        return len(places(0.0)), len(suspect - places(constants.MIN_PLAIN_SCORE + constants.MIN_PLAIN_MARGIN))

    def acceleration_scores(self, codes: Codes, spans: Integers, branches: NDArray[np.bool_]) -> Floats:
        """For spans of columns, none wider than a window: the log-likelihood ratio of fast `branches`."""
        scores, nodes = np.empty(len(spans)), self._tree.places[branches]
        hypothesis = kernel.N_MISALIGNED + constants.RIVAL_RATES.index(constants.VOUCHER_RATE)
        padded = _padded(codes, spans.max(initial=0))
        kernel.score_branches(self._rules, padded, spans, nodes, hypothesis, self._workspace(), scores)
        return scores

    def _find(self, rules: kernel.Rules, codes: Codes, windows: Integers) -> Integers:
        found, count = np.empty((0, 4), np.int64), codes.shape[1] // 8
        while count > len(found):
            found = np.empty((count, 4), np.int64)
            count = kernel.find_stretches(rules, codes, windows, self._workspace(), found)
        return found[:count]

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
