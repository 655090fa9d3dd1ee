"""Letters for consecutive stencils: the background, and the elements planted in it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from sphscan.arrays import Codes, Floats, Integers
from sphscan.errors import UsageError
from sphscan.formats.alignments.maf_template import Stencil
from sphscan.formats.io.tsv import number_cell
from sphscan.mapping.simulate import Simulator
from sphscan.phylo.branches import BranchSet
from sphscan.phylo.model import Model
from sphscan.pipeline.simulation.drift import Drift, LogRates

# A range of scales has this many values, and a drifting log rate these steps, so that few models are needed.
_SCALES_IN_RANGE, _DRIFT_STEP = 21, 0.02
_MODELS_KEPT = 256


@dataclass(frozen=True)
class Planting:
    """Elements of one kind, in which the background's `branches` are `scale` times as long.

    Other branches are `rest` times as long. Lengths are log-uniform up to `longest`, and scales uniform
    up to `highest`, where those are given.
    """

    count: int
    length: int
    scale: float
    branches: BranchSet
    longest: int = 0
    highest: float = 0
    rest: float = 1

    def draw(self, rng: np.random.Generator) -> tuple[Integers, Floats]:
        """The elements' lengths and scales."""
        longest = self.longest or self.length
        logs = rng.uniform(np.log(self.length), np.log(longest + 1), self.count)
        lengths = np.exp(logs).clip(self.length, longest)
        scales = np.linspace(self.scale, self.highest or self.scale, _SCALES_IN_RANGE)
        return lengths.astype(np.int64), rng.choice(scales, self.count)


class Letters:
    """Draws letters, with elements planted well apart among the `n_bases` reference bases in output order."""

    def __init__(
        self,
        background: Model,
        plantings: Sequence[Planting],
        n_bases: int,
        rng: np.random.Generator,
        drift: Drift | None = None,
    ) -> None:
        self._background, self._plantings = background, plantings
        self._simulator = lru_cache(_MODELS_KEPT)(self._new_simulator)
        placing, self._rng, sizing, drifting = rng.spawn(4)
        self._log_rates = LogRates(drift, drifting) if drift else None
        _check_room(sum(kind.count * kind.length for kind in plantings), n_bases)
        self._kinds = placing.permutation(np.repeat(np.arange(len(plantings)), [p.count for p in plantings]))
        lengths, self._scales = np.zeros(len(self._kinds), np.int64), np.zeros(len(self._kinds))
        for number, kind in enumerate(plantings):
            lengths[self._kinds == number], self._scales[self._kinds == number] = kind.draw(sizing)
        _check_room(planted := int(lengths.sum()), n_bases)
        # Each element has an equal share of the free bases, and lies in the middle half of it.
        shares = np.arange(len(lengths)) + placing.uniform(0.25, 0.75, len(lengths))
        self._ends = lengths.cumsum() + (shares * (n_bases - planted) / max(len(lengths), 1)).astype(np.int64)
        self._starts = self._ends - lengths
        self._done = 0
        # (chromosome, start, end, element); an element has several if it spans a break in the reference.
        self._truth: list[tuple[str, int, int, int]] = []

    def draw(self, stencil: Stencil, chrom: str, positions: Integers) -> Codes:
        """Codes for the stencil's columns, whose reference bases will lie at `positions` of `chrom`."""
        columns = np.flatnonzero(stencil.is_base)
        low, self._done = self._done, self._done + stencil.n_bases
        steps = np.zeros(len(stencil.is_base), np.int64)
        if self._log_rates:
            steps[:] = np.rint(self._log_rates.at(low + stencil.is_base.cumsum()) / _DRIFT_STEP)
        codes = self._draw_columns(None, 1, steps)
        for element in range(self._ends.searchsorted(low, "right"), self._starts.searchsorted(self._done)):
            bases = slice(max(self._starts[element] - low, 0), self._ends[element] - low)
            first, last = columns[bases][[0, -1]]
            codes[:, first : last + 1] = self._draw_columns(
                self._kinds[element], self._scales[element], steps[first : last + 1]
            )
            for run in np.split(positions[bases], np.flatnonzero(np.diff(positions[bases]) != 1) + 1):
                start = int(run[0])
                if self._truth and (self._truth[-1][0], *self._truth[-1][2:]) == (chrom, start, element):
                    start = self._truth.pop()[1]
                self._truth.append((chrom, start, int(run[-1]) + 1, element))
        return codes

    def truth(self) -> str:
        """The elements drawn so far, as BED, named as a scan names its files, and with their scales."""
        lines = []
        for chrom, start, end, element in self._truth:
            kind, scale = self._plantings[self._kinds[element]], self._scales[element]
            label = kind.branches.label
            direction = (
                "conserved" if scale < kind.rest else "accelerated" if scale > kind.rest else "neutral"
            )
            lines.append(f"{chrom}\t{start}\t{end}\t{label}.{direction}\t{number_cell(scale, 6)}\n")
        return "".join(lines)

    def _draw_columns(self, kind: int | None, scale: float, steps: Integers) -> Codes:
        """Draws a column for each of `steps`, the log rate's drift in units of `_DRIFT_STEP`."""
        if not steps.any():
            return self._simulator(kind, scale, 0).draw(len(steps), self._rng)
        codes = np.empty((self._background.tree.n_tips, len(steps)), np.uint8)
        for step in np.unique(steps).tolist():
            columns = np.flatnonzero(steps == step)
            codes[:, columns] = self._simulator(kind, scale, step).draw(len(columns), self._rng)
        return codes

    def _new_simulator(self, kind: int | None, scale: float, step: int) -> Simulator:
        planting = None if kind is None else self._plantings[kind]
        factors = np.where(planting.branches.mask, scale, planting.rest) if planting else 1
        return Simulator(self._background.scaled(factors * np.exp(step * _DRIFT_STEP)))


def _check_room(planted: int, n_bases: int) -> None:
    if planted > n_bases:
        raise UsageError(f"the planted elements need {planted:,} bases, but there are only {n_bases:,}.")
