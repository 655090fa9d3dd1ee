"""Site classes: sites share one if they nearly agree in three moments of their histories."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Codes, Floats, Integers
from sphscan.mapping.pruner import SMALL_TABLE_PATTERNS, TABLE_PATTERNS, Pruner
from sphscan.mapping.series import exposure, substitution_count
from sphscan.phylo.model import Model
from sphscan.stats.cpg import PLAIN, Contexts, CpG, columns_at
from sphscan.stats.gaps import species_counts
from sphscan.stats.observed_counts import ExpectedCounts, ObservedCounts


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

    def middles(self, steps: Integers) -> Floats:
        octaves, within = np.divmod(steps, 1 << self.bits_per_octave)
        return np.ldexp(1 + (within + 0.5) / (1 << self.bits_per_octave), self.low + octaves)


class Axes(NamedTuple):
    """A class's code numbers its steps on these. Ratios are offset by their axis's lowest value."""

    depth: _Axis  # How much the site can tell.
    saturation: _Axis  # A ratio that is high on long branches, where a slow site keeps more of its mean.
    mean: _Axis  # The posterior mean count, over that of neutral sequence.

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self))

    def codes(self, *values: NDArray[np.float32]) -> NDArray[np.int32]:
        codes = self.depth.steps(values[0])
        for axis, ratios in zip(self[1:], values[1:], strict=True):
            codes *= len(axis)
            codes += axis.steps(ratios + np.float32(2.0**axis.low))
        return codes

    def mean_counts(self, codes: Integers) -> Floats:
        """The posterior mean count in the middle of each class."""
        depth, saturation, mean = map(_Axis.middles, self, np.unravel_index(codes, self.shape))
        return depth * (saturation if self == BY_EXPOSURE else 1) * (mean - 2.0**self.mean.low)


# A stored null depends on the axes, and on this factor.
# The count is set against the exposure, so a mutable base that did not change counts for more, as in the
# score test. The saturation is the exposure per species, times this factor. The depth is the exposure over
# one plus that, which is about the site's Fisher information: the scores of one depth then vary alike.
BY_EXPOSURE, _SATURATION_FACTOR = Axes(_Axis(-12, 8, 1), _Axis(0, 6, 2), _Axis(-5, 7, 4)), 6
# The classes of release 0.2.0. The depth is the expected count, and the saturation the posterior variance.
BY_EXPECTED = Axes(_Axis(-12, 8, 1), _Axis(-6, 2, 1), _Axis(-5, 7, 3))
_MIN_DIVISOR = 1e-20


class CodedSites(NamedTuple):
    codes: NDArray[np.int32]
    expected: Floats
    mean: Floats


class ClassCoder:
    """Gives the code of each column's class, under the model of its context. Thread-safe."""

    def __init__(self, model: Model, axes: Axes = BY_EXPOSURE, cpg: CpG | None = None) -> None:
        self.model, self.axes, self.cpg = model, axes, cpg or CpG()
        self._coders: dict[int, Callable[[Codes], CodedSites]] = {}

    def __call__(
        self, codes: Codes, contexts: Contexts | None = None, sites: Integers | None = None
    ) -> CodedSites:
        """The codes of all columns in the plain context, or of those at `sites` in their own `contexts`."""
        if contexts is None:
            return self.in_context(codes, PLAIN)
        contexts = self.cpg.simplified(contexts)
        order, counts = contexts.argsort(kind="stable"), np.bincount(contexts)
        coded = CodedSites(np.empty(len(order), np.int32), *np.empty((2, len(order))))
        for context, columns in enumerate(np.split(order, counts.cumsum()[:-1])):
            if len(columns):
                own = self.in_context(
                    columns_at(codes, columns if sites is None else sites[columns]), context
                )
                coded.codes[columns], coded.expected[columns], coded.mean[columns] = own
        return coded

    def in_context(self, codes: Codes, context: int) -> CodedSites:
        if context not in self._coders:
            self._coders[context] = self._new_coder(context)
        return self._coders[context](codes)

    def _new_coder(self, context: int) -> Callable[[Codes], CodedSites]:
        model = self.cpg.model_of(self.model, context)
        if self.axes == BY_EXPECTED:
            counts = ObservedCounts(model)

            def by_expected(codes: Codes) -> CodedSites:
                expected, mean, variance, _ = counts(codes)
                depth = np.maximum(expected, _MIN_DIVISOR, dtype=np.float32)
                ratios = (np.divide(each, depth, dtype=np.float32) for each in (variance, mean))
                return CodedSites(self.axes.codes(depth, *ratios), expected, mean)

            return by_expected
        # Large tables for all contexts would crowd each other out of the cache.
        patterns = TABLE_PATTERNS if context == PLAIN else SMALL_TABLE_PATTERNS
        summaries, prior = [substitution_count(model), exposure(model)], ExpectedCounts(model)
        pruner = Pruner(model, summaries, observed_only=True, table_patterns=patterns)

        def by_exposure(codes: Codes) -> CodedSites:
            _, mean, exposed = pruner.run(codes)
            divisor = np.maximum(exposed, _MIN_DIVISOR, dtype=np.float32)
            saturation = np.divide(_SATURATION_FACTOR * divisor, species_counts(codes), dtype=np.float32)
            ratio = np.divide(mean, divisor, dtype=np.float32)
            return CodedSites(
                self.axes.codes(divisor / (1 + saturation), saturation, ratio), prior(codes), mean
            )

        return by_exposure
