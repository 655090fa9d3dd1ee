"""The simulated sequence: a drifting background and planted elements, as --drift and --plant give them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Codes, Floats, Integers
from sphscan.errors import UsageError
from sphscan.formats.alignments.maf_template import Stencil
from sphscan.mapping.simulate import Simulator
from sphscan.phylo.branches import ALL_BRANCHES, BranchSet
from sphscan.phylo.model import Model
from sphscan.phylo.tree import Tree
from sphscan.pipeline.simulation.artefacts import Artefacts
from sphscan.pipeline.simulation.sequences import SequenceSimulator, SiteRates
from sphscan.pipeline.simulation.stretches import MAX_LENGTH, Sizes, Stretches, find_set, parse_sizes

_KNOTS_PER_WIDTH, _WIDTHS_EACH_WAY = 8, 4

# A drifting log rate has these steps, so that few models are needed.
_DRIFT_STEP = 0.02
# A paralogue's history is drawn with the column's scatter rounded to this many steps, for the same reason.
_STEPS_PER_SCATTER_STEP = 10
_MODELS_KEPT = 256
_NO_ELEMENT = -1

MAX_SCALE, MAX_SCATTER = 1_000_000, 2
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
    """Elements of one kind, which scale `branches` by a value of `sizes`, and the others by `rest`."""

    sizes: Sizes
    branches: BranchSet
    rest: float


class Letters:
    """Draws letters, with elements planted well apart among the `n_bases` reference bases in output order."""

    def __init__(
        self,
        background: Model,
        plantings: Sequence[Planting],
        n_bases: int,
        rng: np.random.Generator,
        drift: Drift | None = None,
        artefacts: Artefacts | None = None,
        *,
        scatter: float = 0,
        cpg: float | None = None,
    ) -> None:
        self._background, self._plantings, self._artefacts = background, plantings, artefacts
        self._model = lru_cache(_MODELS_KEPT)(self._new_model)
        self._simulator = lru_cache(_MODELS_KEPT)(Simulator)
        self._scatter = scatter
        self._sequences = SequenceSimulator(background, cpg) if scatter or cpg is not None else None
        placing, self._rng, sizing, drifting = rng.spawn(4)
        self._log_rates = LogRates(drift, drifting) if drift else None
        sizes = [kind.sizes for kind in plantings]
        self._elements = Stretches("planted elements", sizes, n_bases, placing, sizing, well_apart=True)
        self._done = 0

    def draw(self, stencil: Stencil, chrom: str, positions: Integers) -> Codes:
        """Codes for the stencil's columns, whose reference bases will lie at `positions` of `chrom`."""
        low, self._done = self._done, self._done + stencil.n_bases
        steps = np.zeros(len(stencil.is_base), np.int64)
        if self._log_rates:
            steps[:] = np.rint(self._log_rates.at(low + stencil.is_base.cumsum()) / _DRIFT_STEP)
        elements = np.full(len(steps), _NO_ELEMENT)
        planted = list(self._elements.visit(low, stencil.is_base, chrom, positions))
        for element, columns in planted:
            elements[columns] = element
        if self._sequences:
            log_scatter = self._rng.normal(-(self._scatter**2) / 2, self._scatter, len(steps))
            codes = self._evolve(self._sequences, stencil.is_base, elements, steps, log_scatter)
            coarse_steps = np.rint(log_scatter / (_DRIFT_STEP * _STEPS_PER_SCATTER_STEP)).astype(np.int64)
            steps += coarse_steps * _STEPS_PER_SCATTER_STEP
        else:
            codes = self._draw_columns(_NO_ELEMENT, steps)
            for element, columns in planted:
                codes[:, columns] = self._draw_columns(element, steps[columns])
        if self._artefacts:
            self._artefacts.apply(
                codes, low, stencil, chrom, positions, partial(self._models, elements, steps)
            )
        return codes

    def truth(self) -> str:
        """What is planted so far, as BED. Elements are named as a scan names its files, and have scales."""
        lines = []
        for part in self._elements.parts:
            kind = self._plantings[self._elements.kinds[part.stretch]]
            scale = self._elements.values[part.stretch]
            direction = (
                "conserved" if scale < kind.rest else "accelerated" if scale > kind.rest else "neutral"
            )
            lines.append((part, f"{kind.branches.label}.{direction}", scale))
        if self._artefacts:
            lines = sorted([*lines, *self._artefacts.truth()], key=lambda line: line[0].base)
        return "".join(part.bed(name, value) for part, name, value in lines)

    def _draw_columns(self, element: int, steps: Integers) -> Codes:
        """Draws a column for each of `steps`, the log rate's drift in units of `_DRIFT_STEP`."""
        if not steps.any():
            return self._simulator(self._model_of(element, 0)).draw(len(steps), self._rng)
        codes = np.empty((self._background.tree.n_tips, len(steps)), np.uint8)
        for step in np.unique(steps).tolist():
            columns = np.flatnonzero(steps == step)
            codes[:, columns] = self._simulator(self._model_of(element, step)).draw(len(columns), self._rng)
        return codes

    def _evolve(
        self,
        simulator: SequenceSimulator,
        is_base: NDArray[np.bool_],
        elements: Integers,
        steps: Integers,
        log_scatter: Floats,
    ) -> Codes:
        """Evolves the reference's bases as one sequence, and the inserted columns as another."""
        present, groups = np.unique(elements, return_inverse=True)
        factors = np.array([self._branch_factors(*self._kind_and_scale(each)) for each in present.tolist()])
        scatter, drift = np.exp(log_scatter), np.exp(steps * _DRIFT_STEP)
        codes = np.empty((self._background.tree.n_tips, len(steps)), np.uint8)
        for columns in np.flatnonzero(is_base), np.flatnonzero(~is_base):
            rates = SiteRates(scatter[columns], drift[columns], groups[columns], factors)
            codes[:, columns] = simulator.draw(rates, self._rng)
        return codes

    def _models(
        self, elements: Integers, steps: Integers, columns: slice
    ) -> Iterator[tuple[Model, Integers]]:
        """Each model that some of the columns were drawn from, and those columns."""
        elements, steps = elements[columns], steps[columns]
        for element, step in np.unique([elements, steps], axis=1).T.tolist():
            group = np.flatnonzero((elements == element) & (steps == step))
            yield self._model_of(element, step), columns.start + group

    def _model_of(self, element: int, step: int) -> Model:
        return self._model(*self._kind_and_scale(element), step)

    def _kind_and_scale(self, element: int) -> tuple[int | None, float]:
        if element == _NO_ELEMENT:
            return None, 1
        return self._elements.kinds[element], self._elements.values[element]

    def _new_model(self, kind: int | None, scale: float, step: int) -> Model:
        return self._background.scaled(self._branch_factors(kind, scale) * np.exp(step * _DRIFT_STEP))

    def _branch_factors(self, kind: int | None, scale: float) -> Floats:
        if kind is None:
            return np.ones(self._background.tree.n_nodes)
        planting = self._plantings[kind]
        return np.where(planting.branches.mask, scale, planting.rest)


def parse_planting(text: str, tree: Tree, sets: list[BranchSet]) -> Planting:
    try:
        count, lengths, scales, *labels = text.split(":", 3)
        scales, has_rest, rest_text = scales.partition("/")
        sizes = parse_sizes(count, lengths, scales, MAX_SCALE)
        rest = float(rest_text) if has_rest else 1
        if not 0 <= rest <= MAX_SCALE or (has_rest and not labels):
            raise ValueError
    except ValueError:
        raise UsageError(
            f"--plant {text!r} is not COUNT:LENGTH:SCALE[:LABEL], such as 20:100:0.2, 20:10-200:0.1-0.5, "
            "20:100:5:primates or, with a scale for the other branches, 20:100:5/0.2:primates."
        ) from None
    whole_tree = BranchSet(ALL_BRANCHES, np.ones(tree.n_nodes, bool))
    return Planting(sizes, find_set(labels[0], [whole_tree, *sets]) if labels else whole_tree, rest)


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
