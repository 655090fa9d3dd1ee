"""The likelihood of a site's class at any scale of the tree.

Columns simulated at many scales, and pruned at all of them, give the chance of each class at each scale. That
is a true likelihood of the class, so its ratios have a mean of 1 under the null however coarse the classes
are, and no site is pruned again.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Codes, Floats, Integers
from sphscan.mapping.pruner import likelihood_pruner
from sphscan.mapping.simulate import simulate_columns
from sphscan.phylo.alphabet import gap_codes
from sphscan.phylo.model import sped_up
from sphscan.stats.cpg import PLAIN
from sphscan.stats.observed_counts import ExpectedCounts
from sphscan.stats.segments.classes import BY_EXPECTED, Axes, ClassCoder
from sphscan.threads import map_in_threads

SiteClasses = NDArray[np.uint16]

# A stored null depends on the scales.
SCALES = 2.0 ** np.arange(-7, 7)
# An error in the neutral sites' mean score adds up over a long feature, so most columns are neutral.
_COLUMNS_BY_SCALE = 1024 * np.array([1, 1, 1, 2, 3, 4, 10, 26, 12, 5, 4, 2, 1, 1])
_MIN_LOG_CHANCE = -1e4
# On a tree of close strains, a site without a change alters the log-likelihood this little.
_DECIMALS = 8


@dataclass(frozen=True, eq=False)
class ClassLikelihoods:
    codes: Integers  # [class], ascending, for the classes that were simulated
    log_chances: Floats  # [scale, class], up to one constant
    axes: Axes = BY_EXPECTED

    def __post_init__(self) -> None:
        is_sound = (self.log_chances.shape == (len(SCALES), *self.codes.shape)) and self.codes.ndim == 1
        if not (is_sound and len(self.depths) and np.isfinite(self.log_chances).all()):
            raise ValueError("these are not the likelihoods of classes")

    @cached_property
    def depths(self) -> Integers:
        """The rank of each class's step on the first axis."""
        return np.unique(np.unravel_index(self.codes, self.axes.shape)[0], return_inverse=True)[1]

    def classes(self, codes: NDArray[np.int32]) -> SiteClasses:
        return self._nearest.take(codes)

    @cached_property
    def _nearest(self) -> SiteClasses:
        """For every code, a class of the nearest depth: the nearest in steps of the other two axes."""
        n_depths, n_further, n_means = self.axes.shape
        depths, further, means = np.unravel_index(self.codes, self.axes.shape)
        met, by_depth = np.unique(depths), []
        for depth in met:
            classes = np.flatnonzero(depths == depth)
            across = np.abs(further[classes] - np.arange(n_further)[:, None, None]).astype(np.int16)
            along = np.abs(means[classes] - np.arange(n_means)[:, None]).astype(np.int16)
            by_depth.append(classes[(across + 2 * along).argmin(axis=-1)])
        nearest_depths = np.abs(met - np.arange(n_depths)[:, None]).argmin(axis=1)
        return np.array(by_depth, np.uint16)[nearest_depths].ravel()


def simulate_likelihoods(
    coder: ClassCoder,
    sample: NDArray[np.bool_],
    seed: int,
    threads: int = 1,
    shares: Mapping[int, float] | None = None,
) -> list[ClassLikelihoods]:
    """The likelihoods for each of the coder's axes.

    `sample[tip, site]` says which species are observed at some sites, and `shares` are the contexts'.
    """
    gaps = gap_codes(sample)
    # Rare depths are drawn more often, and weighted down, or their sites' mean score would be far from 0.
    octaves = np.unique(np.frexp(ExpectedCounts([coder.model])(gaps))[1], return_inverse=True)[1]
    odds = np.bincount(octaves)[octaves].astype(float) ** -0.5
    by_context = [
        _weighted_columns(
            coder, context, np.ceil(share * _COLUMNS_BY_SCALE).astype(int), gaps, odds, seed, threads
        )
        for context, share in (shares or {PLAIN: 1}).items()
    ]
    codes, log_weights = map(np.hstack, zip(*by_context, strict=True))
    return [_summed_by_class(own, log_weights, axes) for own, axes in zip(codes, coder.axes, strict=True)]


def _summed_by_class(codes: NDArray[np.int32], log_weights: Floats, axes: Axes) -> ClassLikelihoods:
    order = codes.argsort(kind="stable")
    distinct, firsts = np.unique(codes[order], return_index=True)
    log_weights = log_weights.take(order, axis=1)
    highest = np.maximum.reduceat(log_weights, firsts, axis=1)
    log_weights -= highest.repeat(np.diff(firsts, append=len(codes)), axis=1)
    log_chances = highest + np.log(np.add.reduceat(np.exp(log_weights), firsts, axis=1))
    # A scale's weights add up alike only on average, and any excess would add to every site's score.
    log_chances -= np.log(np.exp(log_chances).sum(axis=1, keepdims=True))
    return ClassLikelihoods(distinct.astype(np.int64), log_chances.round(_DECIMALS), axes)


def _weighted_columns(
    coder: ClassCoder, context: int, counts: Integers, gaps: Codes, odds: Floats, seed: int, threads: int
) -> tuple[NDArray[np.int32], Floats]:
    """The codes of so many columns at each scale, and their log weights `[scale, column]`."""
    model = coder.cpg.model_of(coder.model, context)

    def draw(place: int) -> tuple[Codes, Integers]:
        rng = np.random.default_rng([seed, 3, place, context])
        letters = simulate_columns(sped_up(model, SCALES[place]), counts[place], rng)
        patterns = rng.choice(len(odds), counts[place], p=odds / odds.sum())
        return np.maximum(letters, gaps.take(patterns, axis=1)), patterns

    def prune(scale: float) -> Floats:
        return likelihood_pruner(sped_up(model, scale)).run(columns)[0]

    columns, patterns = map(np.hstack, zip(*map_in_threads(draw, range(len(SCALES)), threads), strict=True))
    # Every column serves every scale, with its importance weight against the mixture that it was drawn from.
    log_weights = np.array(list(map_in_threads(prune, SCALES, threads)))
    log_weights -= log_weights.max(axis=0)
    log_weights -= np.log(
        (np.exp(log_weights) * (counts / counts.sum())[:, None]).sum(axis=0) * odds[patterns]
    )
    return coder(columns, context).codes, log_weights.clip(min=_MIN_LOG_CHANCE)
