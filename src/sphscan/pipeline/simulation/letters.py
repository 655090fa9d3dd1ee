"""The simulated sequence: a drifting background and planted elements, as --drift and --plant give them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from sphscan.arrays import Codes, Floats, Integers
from sphscan.errors import UsageError, did_you_mean
from sphscan.formats.alignments.maf_template import Stencil
from sphscan.formats.io.printable import number_cell
from sphscan.mapping.simulate import Simulator
from sphscan.phylo.branches import ALL_BRANCHES, BranchSet
from sphscan.phylo.model import Model
from sphscan.phylo.tree import Tree

_KNOTS_PER_WIDTH, _WIDTHS_EACH_WAY = 8, 4

# A range of scales has this many values, and a drifting log rate these steps, so that few models are needed.
_SCALES_IN_RANGE, _DRIFT_STEP = 21, 0.02
_MODELS_KEPT = 256

MAX_LENGTH = 10**12
MAX_SCALE = 1_000_000
_MAX_DRIFT, _MIN_DRIFT_BASES = 2, 10


@dataclass(frozen=True)
class Drift:
    deviation: float  # The standard deviation of the log rate.
    width: int = 2_000  # The standard deviation of the smoothing Gaussian, in bases.


class LogRates:
    """Smoothed white noise, drawn as far as it is asked for."""

    def __init__(self, drift: Drift, rng: np.random.Generator) -> None:
        reach = _KNOTS_PER_WIDTH * _WIDTHS_EACH_WAY
        bell = np.exp(-0.5 * (np.arange(-reach, reach + 1) / _KNOTS_PER_WIDTH) ** 2)
        self._weights = drift.deviation * bell / np.linalg.norm(bell)
        self._spacing, self._rng = drift.width / _KNOTS_PER_WIDTH, rng
        self._noise, self._first_knot = np.zeros(0), 0

    def at(self, bases: np.ndarray) -> Floats:
        """The log rates at `bases`, which must ascend, also from one call to the next."""
        knots = bases / self._spacing
        first, end = int(knots[0]), int(knots[-1]) + 2
        n_more = end + len(self._weights) - 1 - self._first_knot - len(self._noise)
        noise = np.append(self._noise, self._rng.standard_normal(max(n_more, 0)))
        self._noise, self._first_knot = noise[first - self._first_knot :], first
        smoothed = np.convolve(self._noise, self._weights, "valid")
        return np.interp(knots, first + np.arange(len(smoothed)), smoothed)


@dataclass(frozen=True)
class Planting:
    """Elements of one kind, in which the background's `branches` are `scale` times as long.

    Other branches are `rest` times as long. Lengths are log-uniform up to `longest`, and scales uniform
    up to `highest`.
    """

    count: int
    length: int
    scale: float
    branches: BranchSet
    longest: int
    highest: float
    rest: float

    def draw(self, rng: np.random.Generator) -> tuple[Integers, Floats]:
        """The elements' lengths and scales."""
        logs = rng.uniform(np.log(self.length), np.log(self.longest + 1), self.count)
        lengths = np.exp(logs).clip(self.length, self.longest)
        scales = np.linspace(self.scale, self.highest, _SCALES_IN_RANGE)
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


def parse_planting(text: str, tree: Tree, sets: list[BranchSet]) -> Planting:
    try:
        count_text, length_text, scale_text, *labels = text.split(":", 3)
        count = int(count_text)
        length, longest = map(int, _range(length_text))
        scale_text, has_rest, rest_text = scale_text.partition("/")
        scale, highest = map(float, _range(scale_text))
        rest = float(rest_text) if has_rest else 1
        if not (count >= 0 and 1 <= length <= longest <= MAX_LENGTH and 0 <= scale <= highest <= MAX_SCALE):
            raise ValueError
        if not 0 <= rest <= MAX_SCALE or (has_rest and not labels):
            raise ValueError
    except ValueError:
        raise UsageError(
            f"--plant {text!r} is not COUNT:LENGTH:SCALE[:LABEL], such as 20:100:0.2, 20:10-200:0.1-0.5, "
            "20:100:5:primates or, with a scale for the other branches, 20:100:5/0.2:primates."
        ) from None
    by_label = {each.label: each for each in (BranchSet(ALL_BRANCHES, np.ones(tree.n_nodes, bool)), *sets)}
    label = labels[0] if labels else ALL_BRANCHES
    if label not in by_label:
        raise UsageError(
            f"no --subtree, --branches or --clades has the label {label!r}.{did_you_mean(label, by_label)}"
        )
    return Planting(count, length, scale, by_label[label], longest, highest, rest)


def _range(text: str) -> list[str]:
    """The two ends of a range, which are equal for a single number. An exponent's sign is no separator."""
    ends = re.split(r"(?<=[^eE])-", text)
    return ends * 2 if len(ends) == 1 else ends


def parse_drift(text: str) -> Drift:
    try:
        deviation, *width = text.split(":", 1)
        drift = Drift(float(deviation), *map(int, width))
        if not (0 <= drift.deviation <= _MAX_DRIFT and _MIN_DRIFT_BASES <= drift.width <= MAX_LENGTH):
            raise ValueError
    except ValueError:
        raise UsageError(
            f"--drift {text!r} is not SD[:BASES], such as 0.2 or 0.2:2000. SD is at most {_MAX_DRIFT}, and "
            f"BASES at least {_MIN_DRIFT_BASES}."
        ) from None
    return drift
