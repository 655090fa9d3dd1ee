"""Stretches of the reference in which something is planted: their options, places and lines of the truth."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sphscan.arrays import Floats, Integers
from sphscan.errors import UsageError, did_you_mean
from sphscan.formats.io.printable import number_cell
from sphscan.phylo.branches import BranchSet

MAX_LENGTH = 10**12
# A range has this many values, so that few models are needed.
_VALUES_IN_RANGE = 21


@dataclass(frozen=True)
class Sizes:
    """A number of stretches, with log-uniform lengths and uniform values: scales, shares or distances."""

    count: int
    shortest: int
    longest: int
    lowest: float
    highest: float

    def draw(self, rng: np.random.Generator) -> tuple[Integers, Floats]:
        """The stretches' lengths and values."""
        logs = rng.uniform(np.log(self.shortest), np.log(self.longest + 1), self.count)
        lengths = np.exp(logs).clip(self.shortest, self.longest)
        values = np.linspace(self.lowest, self.highest, _VALUES_IN_RANGE)
        return lengths.astype(np.int64), rng.choice(values, self.count)


class Part(NamedTuple):
    """A stretch has several parts if it spans a break in the reference."""

    base: int  # The number of reference bases before it in the output.
    chrom: str
    start: int
    end: int
    stretch: int

    def bed(self, name: str, value: float) -> str:
        return f"{self.chrom}\t{self.start}\t{self.end}\t{name}\t{number_cell(value, 6)}\n"


class Stretches:
    """Stretches of several kinds, in random order and without overlap, among the output's reference bases."""

    def __init__(
        self,
        what: str,
        sizes: Sequence[Sizes],
        n_bases: int,
        placing: np.random.Generator,
        sizing: np.random.Generator,
        *,
        well_apart: bool,
    ) -> None:
        _check_room(what, sum(kind.count * kind.shortest for kind in sizes), n_bases)
        self.kinds = placing.permutation(np.repeat(np.arange(len(sizes)), [kind.count for kind in sizes]))
        count = len(self.kinds)
        lengths, self.values = np.zeros(count, np.int64), np.zeros(count)
        for number, kind in enumerate(sizes):
            lengths[self.kinds == number], self.values[self.kinds == number] = kind.draw(sizing)
        _check_room(what, planted := int(lengths.sum()), n_bases)
        if well_apart:
            # Each stretch has an equal share of the free bases, and lies in the middle half of it.
            shares = np.arange(count) + placing.uniform(0.25, 0.75, count)
        else:
            shares = np.sort(placing.uniform(0, count, count))
        self.ends = lengths.cumsum() + (shares * (n_bases - planted) / max(count, 1)).astype(np.int64)
        self.starts = self.ends - lengths
        self.parts: list[Part] = []

    def among(self, low: int, high: int) -> Iterator[tuple[int, slice]]:
        """Each stretch that has some of the bases from `low` to `high`, and which, counted from `low`."""
        for stretch in range(self.ends.searchsorted(low, "right"), self.starts.searchsorted(high)):
            yield stretch, slice(max(self.starts[stretch] - low, 0), self.ends[stretch] - low)

    def visit(
        self, low: int, is_base: np.ndarray, chrom: str, positions: Integers
    ) -> Iterator[tuple[int, slice]]:
        """Each stretch in a stencil that follows `low` bases, and its columns. Adds to `parts`."""
        columns = np.flatnonzero(is_base)
        for stretch, bases in self.among(low, low + len(columns)):
            base = low + bases.start
            for run in np.split(positions[bases], np.flatnonzero(np.diff(positions[bases]) != 1) + 1):
                self._add(Part(base, chrom, int(run[0]), int(run[-1]) + 1, stretch))
                base += len(run)
            first, last = columns[bases][[0, -1]]
            yield stretch, slice(first, last + 1)

    def _add(self, part: Part) -> None:
        last = self.parts[-1] if self.parts else None
        if last and (last.stretch, last.chrom, last.end) == (part.stretch, part.chrom, part.start):
            self.parts[-1] = last._replace(end=part.end)
        else:
            self.parts.append(part)


def _check_room(what: str, planted: int, n_bases: int) -> None:
    if planted > n_bases:
        raise UsageError(f"the {what} need {planted:,} bases, but there are only {n_bases:,}.")


def parse_sizes(count: str, lengths: str, values: str, max_value: float) -> Sizes:
    """Raises ValueError, so that the caller can describe its own option."""
    shortest, longest = map(int, _range(lengths))
    lowest, highest = map(float, _range(values))
    if not (
        int(count) >= 0 and 1 <= shortest <= longest <= MAX_LENGTH and 0 <= lowest <= highest <= max_value
    ):
        raise ValueError
    return Sizes(int(count), shortest, longest, lowest, highest)


def _range(text: str) -> list[str]:
    """The two ends of a range, which are equal for a single number. An exponent's sign is no separator."""
    ends = re.split(r"(?<=[^eE])-", text)
    return ends * 2 if len(ends) == 1 else ends


def find_set(label: str, sets: Sequence[BranchSet]) -> BranchSet:
    by_label = {each.label: each for each in sets}
    if label not in by_label:
        raise UsageError(
            f"no --subtree, --branches or --clades has the label {label!r}.{did_you_mean(label, by_label)}"
        )
    return by_label[label]
