"""Site classes: sites share one if they nearly agree in three moments of their histories."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Codes, Floats, Integers
from sphscan.mapping.pruner import SMALL_TABLE_PATTERNS, TABLE_PATTERNS
from sphscan.mapping.series import exposure
from sphscan.phylo.model import Model
from sphscan.stats.cpg import PLAIN, Contexts, CpG, columns_at
from sphscan.stats.gaps import species_counts
from sphscan.stats.observed_counts import ObservedCounts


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
    """A class's code numbers its steps on these. The last two hold ratios, offset by their lowest value."""

    depth: (
        _Axis  # How much the site can tell. It depends on the gaps and the context, and not on the letters.
    )
    further: _Axis
    mean: _Axis  # The posterior mean count, over that of neutral sequence.

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self))

    def codes(self, *values: NDArray[Any]) -> NDArray[np.int32]:
        codes = self.depth.steps(values[0])
        for axis, ratios in zip(self[1:], values[1:], strict=True):
            codes *= len(axis)
            codes += axis.steps(ratios + np.float32(2.0**axis.low))
        return codes

    def counts(self, codes: Integers) -> tuple[Floats, Floats]:
        """In the middle of each class: the count of neutral sequence, and the posterior mean."""
        depth, further, mean = map(_Axis.middles, self, np.unravel_index(codes, self.shape))
        neutral = depth * (further - 2.0**self.further.low) if self == BY_EXPOSURE else depth
        return neutral, neutral * (mean - 2.0**self.mean.low)


# A stored null depends on the axes, and on the factor below.
# For segments, the depth is the expected count. The posterior variance over it follows: a large one tells of
# long branches, on which a slow site keeps more of its mean.
BY_EXPECTED = Axes(_Axis(-12, 8, 1), _Axis(-6, 2, 1), _Axis(-5, 7, 3))
# For adjusted scores, the count is set against the exposure, as in the score test. That tells more of one
# base, but segments would inherit errors in the model's composition. The exposure over the depth follows.
BY_EXPOSURE = Axes(_Axis(-12, 8, 1), _Axis(-2, 7, 2), _Axis(-5, 7, 4))
# Their depth is the expected count E over 1 + this E / species, which is about the Fisher information. The
# scores of one depth then have about the same variance.
_SATURATION = 6
_MIN_DIVISOR = 1e-20


class CodedSites(NamedTuple):
    codes: NDArray[np.int32]  # [kind of axes, site]
    expected: Floats
    mean: Floats


class ClassCoder:
    """Gives the codes of each column's classes, under the model of its context. Thread-safe."""

    def __init__(self, model: Model, cpg: CpG | None = None, by_exposure: bool = False) -> None:
        self.model, self.cpg = model, cpg or CpG()
        self.axes = (BY_EXPECTED, BY_EXPOSURE) if by_exposure else (BY_EXPECTED,)
        self._counts: dict[int, ObservedCounts] = {}

    def __call__(
        self, codes: Codes, contexts: Contexts | None = None, sites: Integers | None = None
    ) -> CodedSites:
        """The codes of all columns in the plain context, or of those at `sites` in their own `contexts`."""
        if contexts is None:
            return self.in_context(codes, PLAIN)
        contexts = self.cpg.simplified(contexts)
        order, counts = contexts.argsort(kind="stable"), np.bincount(contexts)
        coded = CodedSites(np.empty((len(self.axes), len(order)), np.int32), *np.empty((2, len(order))))
        for context, columns in enumerate(np.split(order, counts.cumsum()[:-1])):
            if len(columns):
                own = self.in_context(
                    columns_at(codes, columns if sites is None else sites[columns]), context
                )
                for whole, values in zip((*coded.codes, *coded[1:]), (*own.codes, *own[1:]), strict=True):
                    whole[columns] = values
        return coded

    def in_context(self, codes: Codes, context: int) -> CodedSites:
        if context not in self._counts:
            model = self.cpg.model_of(self.model, context)
            # Large tables for all contexts would crowd each other out of the cache.
            patterns = TABLE_PATTERNS if context == PLAIN else SMALL_TABLE_PATTERNS
            self._counts[context] = ObservedCounts(
                model, exposure(model) if BY_EXPOSURE in self.axes else None, patterns
            )
        counts = self._counts[context](codes)
        expected = np.maximum(counts.expected, _MIN_DIVISOR, dtype=np.float32)
        mean, variance = counts.mean.astype(np.float32), counts.variance.astype(np.float32)
        found = [BY_EXPECTED.codes(expected, variance / expected, mean / expected)]
        if counts.other_mean is not None:
            exposed = np.maximum(counts.other_mean, _MIN_DIVISOR, dtype=np.float32)
            depth = expected / (
                1 + np.divide(_SATURATION * expected, species_counts(codes), dtype=np.float32)
            )
            found.append(BY_EXPOSURE.codes(depth, exposed / depth, mean / exposed))
        return CodedSites(np.array(found), counts.expected, counts.mean)
