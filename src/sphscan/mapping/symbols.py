"""What a cell of an alignment says about a tip's state, as a likelihood for each state."""

from collections.abc import Mapping, Sequence, Set
from numbers import Real

import numpy as np

from sphscan.arrays import Floats
from sphscan.errors import InputError
from sphscan.phylo.labelled import as_floats

_MISSING = frozenset("-?.*")
_NUCLEOTIDE_CODES = {
    "T": "TU",
    "U": "TU",
    "R": "AG",
    "Y": "CTU",
    "S": "CG",
    "W": "ATU",
    "K": "GTU",
    "M": "AC",
    "B": "CGTU",
    "D": "AGTU",
    "H": "ACTU",
    "V": "ACG",
    "N": "ACGTU",
    "X": "ACGTU",
}
_AMINO_ACIDS = "ACDEFGHIKLMNPQRSTVWY"
_AMINO_ACID_CODES = {"B": "DN", "Z": "EQ", "J": "IL", "X": _AMINO_ACIDS}


class Symbols:
    """Reads cells under a model's states. IUPAC codes apply to nucleotides, codons and amino acids."""

    def __init__(self, states: Sequence[str]) -> None:
        self.states = states
        widths = {len(state) for state in self.states}
        # The letters per state in a sequence, or 0 if states cannot be written without separators.
        self.width = widths.pop() if len(widths) == 1 else 0
        letters = set("".join(self.states).upper())
        self._codes: dict[str, str] = {}
        if letters in (set("ACGT"), set("ACGU")):
            self._codes = _NUCLEOTIDE_CODES
        elif self.width == 1 and letters >= set(_AMINO_ACIDS):
            self._codes = _AMINO_ACID_CODES

    def likelihoods(self, cell: object) -> Floats:
        """Reads a state, a code, None or NaN, a set of states, or likelihoods as a mapping or a vector."""
        if isinstance(cell, str):
            return self._of_text(cell.strip())
        if cell is None or (isinstance(cell, Real) and np.isnan(float(cell))):
            return np.ones(len(self.states))
        if isinstance(cell, Real | np.bool_):
            # A table's column of whole numbers turns into floats once it has a gap.
            return self._of_text(str(cell) if str(cell) in self.states else f"{float(cell):g}")
        if isinstance(cell, Set) and cell:
            return np.max([self.likelihoods(member) for member in cell], axis=0)
        if isinstance(cell, Mapping):
            cell = sum(weight * self.likelihoods(state) for state, weight in cell.items())
        return self._of_vector(cell)

    def _of_text(self, text: str) -> Floats:
        if text in self.states:
            return np.array([state == text for state in self.states], dtype=float)
        if set(text) <= _MISSING:
            return np.ones(len(self.states))
        matches = np.array([self._matches(text.upper(), state.upper()) for state in self.states], dtype=float)
        if not matches.any():
            raise InputError(f"{text!r} is not among the model's states ({', '.join(self.states)}).")
        return matches

    def _matches(self, text: str, state: str) -> bool:
        return len(text) == len(state) and all(
            written == meant
            or (bool(self._codes) and written in _MISSING)
            or meant in self._codes.get(written, "")
            for written, meant in zip(text, state, strict=True)
        )

    def _of_vector(self, cell: object) -> Floats:
        try:
            vector = as_floats(cell, self.states, "likelihoods")
        except InputError:
            vector = np.empty(0)
        if vector.shape != (len(self.states),) or not 0 <= vector.min() <= vector.max() < np.inf:
            raise InputError(
                f"{cell!r} is not a state, a set of states, or {len(self.states)} likelihoods that are "
                "finite and not negative."
            )
        return vector
