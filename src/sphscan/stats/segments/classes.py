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
    """A class's code numbers its steps on these. The last two are ratios to the first."""

    depth: _Axis  # The substitutions that neutral sequence would have.
    further: _Axis
    mean: _Axis  # The posterior mean count.

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self))

    def codes(self, depth: Floats, further: Floats, mean: Floats) -> NDArray[np.int32]:
        divisor = np.maximum(depth, 1e-20, dtype=np.float32)
        codes = self.depth.steps(divisor)
        for axis, values in ((self.further, further), (self.mean, mean)):
            codes *= len(axis)
            codes += axis.steps(np.divide(values, divisor, dtype=np.float32) + np.float32(2.0**axis.low))
        return codes

    def mean_counts(self, codes: Integers) -> Floats:
        """The posterior mean count in the middle of each class."""
        depths, _, means = np.unravel_index(codes, self.shape)
        return self.depth.middles(depths) * (self.mean.middles(means) - 2.0**self.mean.low)


# A stored null depends on the axes.
# The depth is the exposure, so a mutable base that did not change counts for more, as in the score test. The
# expected count follows, which tells a mutable base in few species from a stable one in many.
BY_EXPOSURE = Axes(_Axis(-12, 8, 1), _Axis(-3, 3, 2), _Axis(-5, 7, 4))
# The classes of release 0.2.0. The depth is the expected count, and the posterior variance follows: a large
# one tells of long branches, on which a slow site keeps more of its mean.
BY_EXPECTED = Axes(_Axis(-12, 8, 1), _Axis(-6, 2, 1), _Axis(-5, 7, 3))


class CodedSites(NamedTuple):
    codes: NDArray[np.int32]
    expected: Floats
    mean: Floats


class ClassCoder:
    """Gives the code of each column's class, under the model of its context. Thread-safe."""

    def __init__(self, model: Model, axes: Axes = BY_EXPOSURE, cpg: CpG | None = None) -> None:
        self.model, self.axes, self.cpg = model, axes, cpg or CpG()
        self._coders: dict[int, Callable[[Codes], CodedSites]] = {}

    def __call__(self, codes: Codes, contexts: Contexts | None = None) -> CodedSites:
        if contexts is None:
            return self.in_context(codes, PLAIN)
        contexts = self.cpg.simplified(contexts)
        order, counts = contexts.argsort(kind="stable"), np.bincount(contexts)
        coded = CodedSites(np.empty(len(order), np.int32), *np.empty((2, len(order))))
        for context, columns in enumerate(np.split(order, counts.cumsum()[:-1])):
            if len(columns):
                own = self.in_context(columns_at(codes, columns), context)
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
                return CodedSites(self.axes.codes(expected, variance, mean), expected, mean)

            return by_expected
        # Large tables for all contexts would crowd each other out of the cache.
        patterns = TABLE_PATTERNS if context == PLAIN else SMALL_TABLE_PATTERNS
        summaries, prior = [substitution_count(model), exposure(model)], ExpectedCounts(model)
        pruner = Pruner(model, summaries, observed_only=True, table_patterns=patterns)

        def by_exposure(codes: Codes) -> CodedSites:
            expected, (_, mean, exposed) = prior(codes), pruner.run(codes)
            return CodedSites(self.axes.codes(exposed, expected, mean), expected, mean)

        return by_exposure
