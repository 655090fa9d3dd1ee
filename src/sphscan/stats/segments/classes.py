"""Site classes: sites share one if they nearly agree in three moments of their histories."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Codes, Floats, Integers
from sphscan.mapping.context_pruner import ContextPruner
from sphscan.phylo.model import Model
from sphscan.stats.cpg import ALL_CONTEXTS, PLAIN, Contexts, CpG
from sphscan.stats.gaps import species_counts
from sphscan.stats.observed_counts import ExpectedCounts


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
        distinct, places = np.unique(self.cpg.simplified(ALL_CONTEXTS), return_inverse=True)
        models = [self.cpg.model_of(model, context) for context in distinct]
        self._model_numbers, self._expected = places.astype(np.uint8), ExpectedCounts(models)
        # Without CpG, a segment's counts are the sums of those in the table of sites, which has more digits.
        self._pruner = ContextPruner(models, singles=bool(self.cpg))

    def __call__(self, codes: Codes, contexts: Contexts | int = PLAIN) -> CodedSites:
        numbers = np.broadcast_to(self._model_numbers.take(contexts), codes.shape[1:])
        mean, half_second_moment, exposed = self._pruner.run(codes, numbers)
        expected, variance = self._expected(codes, numbers), np.maximum(2 * half_second_moment - mean**2, 0)
        prior, posterior = np.maximum(expected, _MIN_DIVISOR, dtype=np.float32), mean.astype(np.float32)
        found = [BY_EXPECTED.codes(prior, variance.astype(np.float32) / prior, posterior / prior)]
        if BY_EXPOSURE in self.axes:
            exposed = np.maximum(exposed, _MIN_DIVISOR, dtype=np.float32)
            depth = prior / (1 + np.divide(_SATURATION * prior, species_counts(codes), dtype=np.float32))
            found.append(BY_EXPOSURE.codes(depth, exposed / depth, posterior / exposed))
        return CodedSites(np.array(found), expected, mean)
