"""Letters for consecutive stencils: the background, and the elements planted in it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sphscan.errors import UsageError
from sphscan.formats.cells import number_cell
from sphscan.formats.stencil import Stencil
from sphscan.mapping.simulate import Simulator
from sphscan.phylo.branches import BranchSet
from sphscan.phylo.model import Model


@dataclass(frozen=True)
class Planting:
    """Elements of one kind, in which the background's `branches` are `scale` times as long."""

    count: int
    length: int
    scale: float
    branches: BranchSet

    @property
    def name(self) -> str:
        """As a scan names its files of elements."""
        direction = "conserved" if self.scale < 1 else "accelerated" if self.scale > 1 else "neutral"
        return f"{self.branches.label}.{direction}"


class Letters:
    """Elements are placed among the `n_bases` reference bases in the order of writing, well apart."""

    def __init__(
        self, background: Model, plantings: Sequence[Planting], n_bases: int, rng: np.random.Generator
    ) -> None:
        self._plantings = plantings
        self._background = Simulator(background)
        self._simulators = [
            Simulator(background.scaled(np.where(kind.branches.mask, kind.scale, 1))) for kind in plantings
        ]
        planted = sum(kind.count * kind.length for kind in plantings)
        if planted > n_bases:
            raise UsageError(f"the planted elements need {planted:,} bases, but there are only {n_bases:,}.")
        placing, self._rng = rng.spawn(2)
        self._kinds = placing.permutation(np.repeat(np.arange(len(plantings)), [p.count for p in plantings]))
        lengths = np.array([kind.length for kind in plantings], np.int64)[self._kinds]
        # Each element has an equal share of the free bases, and lies in the middle half of it.
        shares = np.arange(len(lengths)) + placing.uniform(0.25, 0.75, len(lengths))
        self._ends = lengths.cumsum() + (shares * (n_bases - planted) / max(len(lengths), 1)).astype(np.int64)
        self._starts = self._ends - lengths
        self._done = 0
        # (chromosome, start, end, element); an element has several if it spans a break in the reference.
        self._truth: list[tuple[str, int, int, int]] = []

    def draw(self, stencil: Stencil, chrom: str, positions: NDArray[np.int64]) -> NDArray[np.uint8]:
        """Codes for the stencil's columns, whose reference bases will lie at `positions` of `chrom`."""
        codes = self._background.draw(len(stencil.is_base), self._rng)
        columns = np.flatnonzero(stencil.is_base)
        low, self._done = self._done, self._done + stencil.n_bases
        for element in range(self._ends.searchsorted(low, "right"), self._starts.searchsorted(self._done)):
            bases = slice(max(self._starts[element] - low, 0), self._ends[element] - low)
            first, last = columns[bases][[0, -1]]
            codes[:, first : last + 1] = self._simulators[self._kinds[element]].draw(
                last + 1 - first, self._rng
            )
            for run in np.split(positions[bases], np.flatnonzero(np.diff(positions[bases]) != 1) + 1):
                start = int(run[0])
                if self._truth and (self._truth[-1][0], *self._truth[-1][2:]) == (chrom, start, element):
                    start = self._truth.pop()[1]
                self._truth.append((chrom, start, int(run[-1]) + 1, element))
        return codes

    def truth(self) -> str:
        """The elements drawn so far, as BED with the scale in the fifth column."""
        kinds = [self._plantings[kind] for kind in self._kinds]
        return "".join(
            f"{chrom}\t{start}\t{end}\t{kinds[element].name}\t{number_cell(kinds[element].scale, 6)}\n"
            for chrom, start, end, element in self._truth
        )
