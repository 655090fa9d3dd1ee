"""The likelihood of a site at any scale of the tree, from the moments of its count of substitutions.

Sites with about the same moments of their count share a class. Columns simulated at many scales, and
pruned at all of them, give the chance of each class at each scale. That is a true likelihood of the class, so
its ratios have a mean of 1 under the null however coarse the classes are, and no site is pruned again.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Codes, Floats, Integers
from sphscan.mapping.pruner import likelihood_pruner
from sphscan.mapping.simulate import simulate_columns
from sphscan.phylo.alphabet import gap_codes
from sphscan.phylo.model import Model
from sphscan.stats.observed_counts import ObservedCounts
from sphscan.threads import map_in_threads

SiteClasses = NDArray[np.uint16]

# A stored null depends on the scales and on the axes.
SCALES = 2.0 ** np.arange(-7, 7)
_COLUMNS_PER_SCALE = 4096
_MIN_LOG_CHANCE = -1e4
# On a tree of close strains, a site without a change alters the log-likelihood this little.
_DECIMALS = 8


@dataclass(frozen=True)
class _Axis:
    """Steps from 2^low to 2^high that are nearly even in the logarithm: the leading bits of a float."""

    low: int
    high: int
    bits_per_octave: int

    def __len__(self) -> int:
        return (self.high - self.low) << self.bits_per_octave

    def steps(self, values: NDArray[np.float32]) -> NDArray[np.int32]:
        steps = values.view(np.int32) >> (23 - self.bits_per_octave)
        steps -= (127 + self.low) << self.bits_per_octave
        return steps.clip(0, len(self) - 1, out=steps)


# The expected count, and over it the posterior variance and mean. A large variance tells of long branches,
# on which a slow site keeps more of its mean.
_EXPECTED, _VARIANCE, _MEAN = _Axis(-12, 8, 1), _Axis(-6, 2, 1), _Axis(-5, 7, 3)
_SHAPE = (len(_EXPECTED), len(_VARIANCE), len(_MEAN))


def _codes_of(expected: Floats, mean: Floats, variance: Floats) -> NDArray[np.int32]:
    prior = np.maximum(expected, 1e-20, dtype=np.float32)
    codes = _EXPECTED.steps(prior)
    for axis, values in ((_VARIANCE, variance), (_MEAN, mean)):
        codes *= len(axis)
        codes += axis.steps(np.divide(values, prior, dtype=np.float32) + np.float32(2.0**axis.low))
    return codes


@dataclass(frozen=True, eq=False)
class ClassLikelihoods:
    codes: Integers  # [class], ascending: the steps of the axes, for the classes that were simulated
    log_chances: Floats  # [scale, class], up to one constant

    def __post_init__(self) -> None:
        is_sound = (self.log_chances.shape == (len(SCALES), *self.codes.shape)) and self.codes.ndim == 1
        if not (is_sound and len(self.depths) and np.isfinite(self.log_chances).all()):
            raise ValueError("these are not the likelihoods of classes")

    @cached_property
    def depths(self) -> Integers:
        """Each class's depth: the rank of its expected count, which depends on the gaps alone."""
        return np.unique(np.unravel_index(self.codes, _SHAPE)[0], return_inverse=True)[1]

    def classes(self, expected: Floats, mean: Floats, variance: Floats) -> SiteClasses:
        return self._nearest.take(_codes_of(expected, mean, variance))

    @cached_property
    def _nearest(self) -> SiteClasses:
        """For every code, a class of the nearest depth: the nearest in steps of the other two axes."""
        depths, variances, means = np.unravel_index(self.codes, _SHAPE)
        at_variance, at_mean = np.indices(_SHAPE[1:])[..., None]
        met, by_depth = np.unique(depths), []
        for depth in met:
            classes = np.flatnonzero(depths == depth)
            distances = np.abs(variances[classes] - at_variance) + 2 * np.abs(means[classes] - at_mean)
            by_depth.append(classes[distances.argmin(axis=-1)])
        nearest_depths = np.abs(met - np.arange(len(_EXPECTED))[:, None]).argmin(axis=1)
        return np.array(by_depth, np.uint16)[nearest_depths].ravel()


def simulate_likelihoods(
    model: Model, counts: ObservedCounts, sample: NDArray[np.bool_], seed: int, threads: int = 1
) -> ClassLikelihoods:
    """`sample[tip, site]` says which species are observed at some of the alignment's sites."""
    gaps = gap_codes(sample)

    def draw(place: int) -> Codes:
        rng = np.random.default_rng([seed, 3, place])
        letters = simulate_columns(model.scaled(SCALES[place]), _COLUMNS_PER_SCALE, rng)
        return np.maximum(letters, gaps[:, rng.integers(gaps.shape[1], size=_COLUMNS_PER_SCALE)])

    columns = np.hstack(list(map_in_threads(draw, range(len(SCALES)), threads)))
    codes = _codes_of(*counts(columns)[:3])
    order = codes.argsort(kind="stable")

    def prune(scale: float) -> Floats:
        return likelihood_pruner(model.scaled(scale)).run(columns)[0, order]

    # Every column serves every scale, with its importance weight against the mixture that it was drawn from.
    log_weights = np.array(list(map_in_threads(prune, SCALES, threads)))
    log_weights -= log_weights.max(axis=0)
    log_weights = (log_weights - np.log(np.exp(log_weights).sum(axis=0))).clip(min=_MIN_LOG_CHANCE)
    distinct, firsts = np.unique(codes[order], return_index=True)
    highest = np.maximum.reduceat(log_weights, firsts, axis=1)
    log_weights -= highest.repeat(np.diff(firsts, append=len(codes)), axis=1)
    log_chances = highest + np.log(np.add.reduceat(np.exp(log_weights), firsts, axis=1))
    return ClassLikelihoods(distinct.astype(np.int64), log_chances.round(_DECIMALS))
