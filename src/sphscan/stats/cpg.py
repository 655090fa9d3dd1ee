"""CpG: each site's context, the substitution model of each context, and the fit of those models.

A context depends on the neighbouring columns only, so that a site is still tested by itself.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Codes, Floats, Integers
from sphscan.kernels.contexts import count_c_and_g
from sphscan.kernels.segments import smooth
from sphscan.mapping.pruner import likelihood_pruner
from sphscan.phylo.alphabet import DNA
from sphscan.phylo.model import Model, sped_up
from sphscan.stats import constants
from sphscan.stats.interval_sums import take_columns
from sphscan.stats.log_factors import Step, fit_log_factors
from sphscan.stats.observed_counts import ObservedCounts

# Each numbers a place in `CONTEXTS`: whether the site is in an island, and its levels on the left and right.
Contexts = NDArray[np.uint8]
_N_LEVELS = len(constants.CPG_SHARES)
CONTEXTS = (len(constants.CPG_REGIONS), _N_LEVELS + 1, _N_LEVELS + 1)
ALL_CONTEXTS, PLAIN = np.arange(np.prod(CONTEXTS), dtype=np.uint8), 0
# A site's context depends on the columns up to this many bases away.
CONTEXT_REACH = constants.ISLAND_BINS_EACH_WAY + 1 << constants.ISLAND_BIN_BITS

# What each factor multiplies before a G. After a C, it multiplies the same changes on the other strand.
FACTOR_NAMES = ("c_to_t", "c_to_a_or_g", "t_to_c")
_A, _C, _G, _T = map(DNA.index, "ACGT")
_BEFORE_G = np.zeros((len(FACTOR_NAMES), 4, 4))
_BEFORE_G[0, _C, _T] = _BEFORE_G[1, _C, [_A, _G]] = _BEFORE_G[2, _T, _C] = 1
_AFTER_C = _BEFORE_G[:, ::-1, ::-1]
_SHAPE = (len(constants.CPG_REGIONS), _N_LEVELS, len(FACTOR_NAMES))
_ROUGH_SITES = 4096
_MAX_FACTOR, _TOLERANCE, _DECIMALS = 1e6, 0.04, 3


@dataclass(frozen=True, eq=False)
class CpG:
    """`factors[is_island, level - 1, name]` multiply the model's rates. It is false if all are 1."""

    factors: Floats = field(default_factory=lambda: np.ones(_SHAPE))
    # Scales all contexts alike, so that a genome has the same rate relative to them as to the model itself.
    scale: float = 1

    def __post_init__(self) -> None:
        values = np.append(self.factors, self.scale)
        if self.factors.shape != _SHAPE or not ((values > 0) & (values < _MAX_FACTOR)).all():
            raise ValueError("these are not the factors of CpG")

    def __bool__(self) -> bool:
        return bool((self.factors != 1).any())

    def model_of(self, model: Model, context: int) -> Model:
        model = model.scaled(self.scale) if self else model
        if context == PLAIN:
            return model
        is_island, left, right = np.unravel_index(context, CONTEXTS)
        logs = np.vstack([np.zeros(len(FACTOR_NAMES)), np.log(self.factors[is_island])])
        return _in_context(model, logs[left], logs[right])

    def simplified(self, contexts: Contexts) -> Contexts:
        """The contexts, with PLAIN wherever all factors are 1."""
        return self._distinct.take(contexts)

    def common_contexts(self, contexts: Contexts) -> dict[int, float]:
        """The shares of the contexts that are worth simulating, among themselves."""
        counts = np.bincount(self.simplified(contexts))
        common = np.flatnonzero(counts >= constants.MIN_SIMULATED_CONTEXT_SHARE * len(contexts))
        return dict(zip(common.tolist(), (counts[common] / counts[common].sum()).tolist(), strict=True))

    @cached_property
    def _distinct(self) -> Contexts:
        is_island, left, right = np.indices(CONTEXTS).reshape(len(CONTEXTS), -1)
        matters = np.pad((self.factors != 1).any(axis=2), ((0, 0), (1, 0)))
        left, right = (levels * matters[is_island, levels] for levels in (left, right))
        return np.ravel_multi_index((is_island * (left + right > 0), left, right), CONTEXTS).astype(np.uint8)


def _in_context(model: Model, left: Floats, right: Floats) -> Model:
    """The model with these log factors for each side, at its own equilibrium."""
    factors = np.exp(np.tensordot(left, _AFTER_C, 1) + np.tensordot(right, _BEFORE_G, 1))
    rates = model.rate_matrix * factors * (1 - np.eye(4))
    return replace(model, rate_matrix=rates - np.diag(rates.sum(axis=1)), root_frequencies=None)  # type: ignore[arg-type]


def find_contexts(keys: Integers, codes: Codes) -> tuple[Contexts, NDArray[np.int32]]:
    """The contexts of ascending bases, which may be wrong near the ends, and their numbers of species."""
    counts = np.zeros((3, len(keys)), np.int32)
    if not len(keys):
        return np.zeros(0, np.uint8), counts[2]
    count_c_and_g(np.ascontiguousarray(codes), counts)
    has_c, has_g = counts[:2].astype(np.float32) / counts[2].clip(1).astype(np.float32)
    is_followed = np.diff(keys) == 1
    c_before, g_after = np.zeros((2, len(keys)), np.float32)
    np.multiply(has_c[:-1], is_followed, out=c_before[1:])
    np.multiply(has_g[1:], is_followed, out=g_after[:-1])
    contexts = _in_islands(keys, has_c, has_g, has_c * g_after, counts[2] > 0).view(np.uint8)
    for shares in c_before, g_after:
        contexts *= _N_LEVELS + 1
        for least in constants.CPG_SHARES:
            contexts += shares >= least
    return contexts, counts[2]


def _in_islands(keys: Integers, *terms: NDArray[np.float32] | NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Which bases are in islands, given each one's share of C, of G and of CpG, and whether it has data."""
    bins = keys >> constants.ISLAND_BIN_BITS
    firsts = np.append(0, np.flatnonzero(bins[1:] != bins[:-1]) + 1)
    own = np.array([np.add.reduceat(each, firsts, dtype=np.float32) for each in terms], float)
    near, weights = np.empty_like(own), np.ones(constants.ISLAND_BINS_EACH_WAY + 1)
    for rows in slice(2), slice(2, 4):
        smooth(bins[firsts], own[rows], weights, near[rows])
    n_c, n_g, n_cpg, n_bases = near
    least = constants.ISLAND_CPG_RATIO * n_c * n_g / n_bases.clip(1) + constants.ISLAND_PSEUDOCOUNT
    return (n_cpg > least).repeat(np.diff(firsts, append=len(keys)))


def fit_cpg(model: Model, codes: Codes, contexts: Contexts) -> CpG:
    """Fits the factors on consecutive sites, and leaves them at 1 where C is not plainly faster before G."""
    is_neutral, factors = _outside_constraint(model, codes), np.ones(_SHAPE)
    # Steps are short far from the maximum, so the fit starts within a factor of 1.4 of the genome's rate.
    rough = _fit_rate([(model, np.ascontiguousarray(codes[:, :: codes.shape[1] // _ROUGH_SITES + 1]))])
    model = model.scaled(2 ** np.rint(np.log2(rough)))

    def fit(regions: Sequence[int], level: int, min_factor: float, start: Floats) -> Floats | None:
        """A site with both neighbours has both sides' factors, and is left out."""
        sides = []
        for left, right in (level, 0), (0, level):
            wanted = [np.ravel_multi_index((is_island, left, right), CONTEXTS) for is_island in regions]
            columns = np.flatnonzero(is_neutral & np.isin(contexts, wanted))
            sides.append(take_columns(codes, columns[:: len(columns) // constants.MAX_CPG_FIT_SITES + 1]))
        return _fit_level(model, sides, start, min_factor if level == _N_LEVELS else None)

    # What is no island lacks CpGs by definition, in any genome. So the whole genome must show the effect.
    unchanged = np.zeros(len(FACTOR_NAMES) + 1)
    if (overall := fit(range(len(factors)), _N_LEVELS, constants.MIN_OVERALL_CPG_FACTOR, unchanged)) is None:
        return CpG()
    for is_island, own in enumerate(factors):
        for level in range(_N_LEVELS, 0, -1):
            # An island, and a lower level, each have about half of the log factors.
            start = np.append(overall[:-1] / 2 ** (is_island + _N_LEVELS - level), overall[-1])
            if (logs := fit([is_island], level, constants.MIN_CPG_FACTOR, start)) is None:
                break
            own[level - 1] = np.exp(logs[:-1])
    cpg = CpG(factors.round(_DECIMALS).clip(10.0**-_DECIMALS))
    if not cpg:
        return cpg
    columns = np.flatnonzero(is_neutral)
    columns = columns[:: len(columns) // constants.MAX_CPG_FIT_SITES + 1]
    sampled = cpg.simplified(contexts[columns])
    in_contexts = [
        (cpg.model_of(model, each), take_columns(codes, columns[sampled == each]))
        for each in cpg.common_contexts(sampled)
    ]
    plain = [(model, np.hstack([codes for _, codes in in_contexts]))]
    return replace(cpg, scale=round(_fit_rate(in_contexts) / _fit_rate(plain), _DECIMALS))


def _fit_rate(groups: Sequence[tuple[Model, Codes]]) -> float:
    """The one factor on all the models' branches that best fits their columns."""

    def log_likelihoods(logs: Floats) -> Floats:
        return np.hstack(
            [likelihood_pruner(sped_up(model, np.exp(logs[0]))).run(codes)[0] for model, codes in groups]
        )

    step = fit_log_factors(log_likelihoods, np.zeros(1), lambda step: abs(step.change[0]) < _TOLERANCE / 4)
    return float(np.exp(step.log_factors[0]))


def _outside_constraint(model: Model, codes: Codes) -> NDArray[np.bool_]:
    """A rough choice, which needs no null. Conserved CpGs would lower the factors."""
    firsts = np.arange(0, codes.shape[1], constants.CPG_FIT_RUN)
    counts = ObservedCounts(model)(codes)
    expected, observed = np.add.reduceat([counts.expected, counts.mean], firsts, axis=1)
    expected *= observed.sum() / (expected.sum() or 1)
    is_kept = observed - expected >= constants.MIN_CPG_FIT_Z * np.sqrt(expected)
    return is_kept.repeat(constants.CPG_FIT_RUN)[: codes.shape[1]]


def _fit_level(
    model: Model, sides: Sequence[Codes], start: Floats, min_factor: float | None
) -> Floats | None:
    """The log factors for the columns after a C and before a G, or None if C to T is under `min_factor`.

    A last factor is on all rates. It allows for slow sites having slow neighbours.
    """
    if sum(codes.shape[1] for codes in sides) < constants.MIN_CPG_FIT_SITES:
        return None

    def log_likelihoods(logs: Floats) -> Floats:
        scaled, own = sped_up(model, np.exp(logs[-1])), logs[:-1]
        models = _in_context(scaled, own, 0 * own), _in_context(scaled, 0 * own, own)
        return np.hstack(
            [likelihood_pruner(each).run(codes)[0] for each, codes in zip(models, sides, strict=True)]
        )

    least = np.log(min_factor) if min_factor else -np.inf

    def is_last(step: Step) -> bool:
        """Giving up early saves the time of a fit in genomes without methylation."""
        largest = np.abs(step.change).max()
        return bool(largest < _TOLERANCE or step.log_factors[0] + 3 * largest < least)

    logs, covariance, _ = fit_log_factors(log_likelihoods, start, is_last)
    is_plain = logs[0] >= max(least, constants.MIN_CPG_Z * np.sqrt(covariance[0, 0]))
    return logs if is_plain or not min_factor else None
