"""An aligner's mistakes, laid over the simulated letters, as --misalign and --paralogues give them."""

from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sphscan.arrays import Codes, Integers
from sphscan.errors import UsageError
from sphscan.formats.alignments.maf_template import LETTER, Stencil
from sphscan.phylo.branches import BranchSet, species_below
from sphscan.phylo.model import Model
from sphscan.pipeline.simulation.paralogues import Paralogues
from sphscan.pipeline.simulation.stretches import Part, Sizes, Stretches, find_set, parse_sizes
from sphscan.pipeline.simulation.template import Placement

MISALIGNED, PARALOGUE = "misaligned", "paralogue"
# The option, its third field, and that field's largest value.
_SYNTAX = {MISALIGNED: ("--misalign", "SHARE", 1), PARALOGUE: ("--paralogues", "DISTANCE", 100)}
# A stretch with more text than this gets its species by its beginning, to bound memory.
_MAX_BYTES_AHEAD = 1 << 25

# For a range of a stencil's columns, each model that they were drawn from, and its columns.
ColumnModels = Callable[[slice], Iterable[tuple[Model, Integers]]]


@dataclass(frozen=True)
class Artefact:
    """Stretches of one kind, in the species below `branches`, or else in any but the reference."""

    name: str
    sizes: Sizes
    branches: BranchSet | None


class Artefacts:
    """Changes some species' letters in stretches. The placements must first pass through `survey`."""

    def __init__(
        self,
        neutral: Model,
        kinds: Sequence[Artefact],
        n_bases: int,
        reference: int,
        rng: np.random.Generator,
    ) -> None:
        self._neutral, self._tree, self._kinds = neutral, neutral.tree, kinds
        placing, sizing, self._choosing, self._rng = rng.spawn(4)
        # Evenly spaced stretches would fall into step with the planted elements.
        sizes = [kind.sizes for kind in kinds]
        self._stretches = Stretches("artefacts", sizes, n_bases, placing, sizing, well_apart=False)
        self._paralogues = Paralogues(neutral, self._rng)
        others = np.arange(self._tree.n_tips) != reference
        self._eligible = [
            species_below(self._tree, kind.branches.mask) if kind.branches else others for kind in kinds
        ]
        self._n_surveyed = 0
        # For each stretch that is surveyed but not finished, the bases at which each tip has a letter.
        self._n_letters: dict[int, Integers] = defaultdict(lambda: np.zeros(self._tree.n_tips, np.int64))
        self._tips: dict[int, list[int]] = {}

    def survey(self, placements: Iterable[Placement]) -> Iterator[Placement]:
        """The placements, each held back until the gaps of its last stretch are known to the end."""
        held: deque[tuple[Placement, int]] = deque()
        n_bytes = 0
        for placement in placements:
            held.append((placement, self._count_letters(placement[0])))
            n_bytes += placement[0].n_bytes
            while held and (held[0][1] <= self._n_surveyed or n_bytes > _MAX_BYTES_AHEAD):
                ready, _ = held.popleft()
                n_bytes -= ready[0].n_bytes
                yield ready
        yield from (placement for placement, _ in held)

    def apply(
        self, codes: Codes, low: int, stencil: Stencil, chrom: str, positions: Integers, models: ColumnModels
    ) -> None:
        """Changes the codes of a stencil that follows `low` bases and lies at `positions` of `chrom`."""
        for stretch, columns in self._stretches.visit(low, stencil.is_base, chrom, positions):
            kind, value = self._kind(stretch), float(self._stretches.values[stretch])
            tips = self._tips[stretch] = self._choose_tips(stretch)
            if self._stretches.ends[stretch] <= low + stencil.n_bases:
                del self._n_letters[stretch]
            if not tips:
                continue
            if kind.name == MISALIGNED:
                self._misalign(codes[tips[0], columns], value)
                continue
            own_branch = np.arange(self._tree.n_nodes) == self._tree.tips[tips[0]]
            branches = kind.branches.mask if kind.branches else own_branch
            for model, group in models(columns):
                copy = self._paralogues.draw(codes[:, group], model, branches, value)
                codes[np.ix_(np.array(tips), group)] = copy[tips]

    def truth(self) -> Iterator[tuple[Part, str, float]]:
        """For each of its species, each part of an artefact with its name and its share or distance."""
        for part in self._stretches.parts:
            name, value = self._kind(part.stretch).name, self._stretches.values[part.stretch]
            for tip in self._tips[part.stretch]:
                yield part, f"{name}.{self._tree.tip_names[tip]}", value

    def n_placed(self, name: str) -> int:
        return sum(1 for stretch, tips in self._tips.items() if tips and self._kind(stretch).name == name)

    def _kind(self, stretch: int) -> Artefact:
        return self._kinds[int(self._stretches.kinds[stretch])]

    def _count_letters(self, stencil: Stencil) -> int:
        """Counts the letters in the stencil's stretches, and returns where the last of these ends."""
        low, self._n_surveyed = self._n_surveyed, self._n_surveyed + stencil.n_bases
        stretches = list(self._stretches.among(low, self._n_surveyed))
        if not stretches:
            return 0
        shapes = stencil.matrix(np.zeros((self._tree.n_tips, len(stencil.is_base)), np.uint8))
        columns = np.flatnonzero(stencil.is_base)
        for stretch, bases in stretches:
            has_letter = np.isin(shapes[:, columns[bases]], list(LETTER + LETTER.lower()))
            self._n_letters[stretch] += has_letter.sum(axis=1)
        return int(self._stretches.ends[stretches[-1][0]])

    def _choose_tips(self, stretch: int) -> list[int]:
        kind = self._kind(stretch)
        n_letters = self._n_letters[stretch] * self._eligible[self._stretches.kinds[stretch]]
        if (kind.name == PARALOGUE and kind.branches) or not n_letters.any():
            return np.flatnonzero(n_letters).tolist()
        if chosen := self._tips.get(stretch):
            return chosen
        n_bases = min(self._stretches.ends[stretch], self._n_surveyed) - self._stretches.starts[stretch]
        has_most = n_letters > n_bases / 2
        return [int(self._choosing.choice(np.flatnonzero(has_most if has_most.any() else n_letters)))]

    def _misalign(self, row: Codes, share: float) -> None:
        replaced = np.flatnonzero(self._rng.random(len(row)) < share)
        frequencies = self._neutral.root_frequencies
        row[replaced] = self._rng.choice(len(frequencies), len(replaced), p=frequencies)


def parse_artefact(name: str, text: str, sets: list[BranchSet]) -> Artefact:
    option, field, max_value = _SYNTAX[name]
    try:
        count, lengths, values, *labels = text.split(":", 3)
        sizes = parse_sizes(count, lengths, values, max_value)
    except ValueError:
        raise UsageError(
            f"{option} {text!r} is not COUNT:LENGTH:{field}[:LABEL], such as 20:100:0.7, 20:30-300:0.2-0.8 "
            f"or 20:100:0.7:primates. {field} is from 0 to {max_value}."
        ) from None
    return Artefact(name, sizes, find_set(labels[0], sets) if labels else None)
