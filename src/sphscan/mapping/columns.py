"""Users' alignments and trait tables, coded for a model's tips and states."""

import sys
import warnings
from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import dataclass, replace
from numbers import Real
from os import PathLike
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Floats
from sphscan.errors import NAMES_SHOWN, InputError, near_misses, some_of
from sphscan.formats.alignments.whole_alignment import read_alignment
from sphscan.formats.io.urls import Source, as_source
from sphscan.phylo.labelled import as_floats
from sphscan.phylo.model import Model

if TYPE_CHECKING:
    import pandas as pd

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

Alignment: TypeAlias = "str | PathLike[str] | Mapping[str, Any] | pd.DataFrame | pd.Series"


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


@dataclass(frozen=True, eq=False)
class CodedColumns:
    """Coded columns: `partials[codes[tip, column]]` is a tip's likelihoods. The last code means missing."""

    codes: NDArray[np.integer]
    partials: Floats
    labels: Sequence[Any]
    path: Source | None = None

    def __len__(self) -> int:
        return self.codes.shape[1]

    def take(self, chosen: NDArray[np.intp]) -> "CodedColumns":
        return replace(self, codes=self.codes[:, chosen], labels=[self.labels[at] for at in chosen.tolist()])

    def refuse_impossible(self, log_likelihoods: Floats) -> None:
        impossible = np.flatnonzero(~np.isfinite(log_likelihoods))
        if impossible.size:
            others = f", as do {impossible.size - 1} more" if impossible.size > 1 else ""
            raise InputError(
                f"column {self.labels[impossible[0]]} has probability zero under the model{others}. Look for "
                "different states across branches of length 0, or a change that the rate matrix rules out.",
                self.path,
            )


class NamedRows(NamedTuple):
    rows: Mapping[str, Any]
    labels: Sequence[Any] | None = None
    path: Source | None = None


def code_columns(model: Model, alignment: "Alignment | NamedRows | None") -> CodedColumns:
    """The alignment coded for the model. None gives one column with no data, whose posterior is the prior."""
    tips = model.tree.tip_names
    if alignment is None:
        return CodedColumns(np.zeros((len(tips), 1), np.uint8), np.ones((1, model.n_states)), ["prior"])
    rows, labels, path = alignment if isinstance(alignment, NamedRows) else named_rows(alignment, tips)
    try:
        _compare_names(list(rows), tips)
        codes, partials = _code_rows(rows, model, labels)
    except InputError as error:
        raise InputError(error.cause, path) from None
    return CodedColumns(codes, partials, range(codes.shape[1]) if labels is None else labels, path)


def named_rows(alignment: Any, tips: Sequence[str]) -> NamedRows:
    """The rows of a file, a mapping or a table, by name. A table may have the tips along either axis."""
    if isinstance(alignment, str | PathLike):
        names, letters = read_alignment(source := as_source(alignment), tips)
        return NamedRows(dict(zip(names, map(np.ndarray.tobytes, letters), strict=True)), None, source)
    if isinstance(alignment, Mapping):
        return NamedRows({str(name): row for name, row in alignment.items()})
    # A caller with a DataFrame has imported pandas already, and other callers should not wait for it.
    pandas = sys.modules.get("pandas")
    if pandas is None or not isinstance(alignment, pandas.DataFrame | pandas.Series):
        raise InputError(
            "an alignment must be a path, a mapping from tips to sequences or a DataFrame, "
            f"not a {type(alignment).__name__}."
        )
    if isinstance(alignment, pandas.Series):
        return NamedRows({name: row[0] for name, row in _table_rows(alignment.to_frame()).items()})
    table = alignment
    if table.columns.astype(str).isin(tips).sum() > table.index.astype(str).isin(tips).sum():
        table = table.T
    return NamedRows(_table_rows(table), table.columns)


def _table_rows(table: "pd.DataFrame") -> dict[str, Any]:
    if table.index.has_duplicates:
        raise InputError(
            f"the table has more than one row named {table.index[table.index.duplicated()][0]!r}."
        )
    cells = np.where(table.isna(), None, table.to_numpy(dtype=object))
    return dict(zip(map(str, table.index), cells, strict=True))


def _compare_names(names: Sequence[str], tips: Sequence[str]) -> None:
    unknown, absent = sorted(set(names) - set(tips)), sorted(set(tips) - set(names))
    if len(absent) == len(tips):
        raise InputError(
            f"no name in the alignment ({some_of(unknown)}) is a tip of the tree ({some_of(absent)})."
        )
    if unknown:
        guesses = [(name, near_misses(name, absent)) for name in unknown[:NAMES_SHOWN]]
        hints = "".join(f" Is {name!r} the tip {close[0]!r}?" for name, close in guesses if close)
        warnings.warn(f"not in the tree, so left out: {some_of(unknown)}.{hints}", stacklevel=4)
    if absent:
        warnings.warn(f"not in the alignment, so taken as missing data: {some_of(absent)}.", stacklevel=4)


def _code_rows(
    rows: Mapping[str, Any], model: Model, labels: Sequence[Any] | None
) -> tuple[NDArray[np.integer], Floats]:
    symbols, tips = Symbols(model.states), model.tree.tip_names
    missing = np.ones(model.n_states).tobytes()
    # Numbered from the end, so that the missing code is the last whatever else turns up.
    places = {missing: -1}
    known: dict[str, int] = {}

    def place_of(cell: object) -> int:
        if isinstance(cell, str) and cell in known:
            return known[cell]
        place = places.setdefault(symbols.likelihoods(cell).tobytes(), -1 - len(places))
        if isinstance(cell, str):
            known[cell] = place
        return place

    coded: dict[str, tuple[list[int], NDArray[np.integer]]] = {}
    for tip in filter(rows.__contains__, tips):
        cells, at_column = _distinct_cells(tip, rows[tip], symbols)
        coded[tip] = [], at_column
        for number, cell in enumerate(cells):
            try:
                coded[tip][0].append(place_of(cell))
            except InputError as error:
                column = int(np.argmax(at_column == number))
                label = column if labels is None else labels[column]
                raise InputError(f"tip {tip!r}, column {label}: {error.cause}") from None
    n_columns = _common_length({tip: len(at_column) for tip, (_, at_column) in coded.items()})
    codes = np.full((len(tips), n_columns), len(places) - 1, np.min_scalar_type(len(places) - 1))
    for row, tip in enumerate(tips):
        if tip in coded:
            own_places, at_column = coded[tip]
            codes[row] = (np.array(own_places) + len(places)).astype(codes.dtype).take(at_column)
    return codes, np.array([np.frombuffer(vector) for vector in reversed(places)])


def _distinct_cells(tip: str, row: Any, symbols: Symbols) -> tuple[Sequence[Any], NDArray[np.integer]]:
    """The distinct cells of a row, and the index of each column's cell among them."""
    row = getattr(row, "seq", row)  # Biopython's SeqRecord
    if hasattr(row, "__bytes__"):
        row = bytes(row).decode("latin-1")
    if isinstance(row, str) and symbols.width and row not in ("?", "-", *symbols.states):
        return _split_sequence(tip, "".join(row.split()), symbols.width)
    if hasattr(row, "iterrows"):  # A DataFrame of likelihoods, which would iterate over its header.
        row = [cell for _, cell in row.iterrows()]
    single = isinstance(row, str | Mapping | set | frozenset) or not isinstance(row, Iterable)
    cells = [row] if single else list(row)
    return cells, np.arange(len(cells))


def _split_sequence(tip: str, text: str, width: int) -> tuple[list[str], NDArray[np.integer]]:
    if len(text) % width:
        raise InputError(f"tip {tip!r} has {len(text)} letters, but each of the model's states has {width}.")
    if width == 1 and text.isascii():
        # `bytes.translate` is several times faster than numpy at both finding the letters and numbering them.
        found, unseen = b"", text.encode()
        while unseen:
            found += bytes(sorted(set(unseen[:256])))
            unseen = unseen.translate(None, found)
        numbers = text.encode().translate(bytes.maketrans(found, bytes(range(len(found)))))
        return list(found.decode()), np.frombuffer(numbers, np.uint8)
    cells, at_column = np.unique(np.frombuffer(text.encode("utf-32-le"), f"<U{width}"), return_inverse=True)
    return cells.tolist(), at_column


def _common_length(lengths: Mapping[str, int]) -> int:
    (first, n_columns), *others = lengths.items()
    for tip, length in others:
        if length != n_columns:
            raise InputError(f"tip {tip!r} has {length} columns, but {first!r} has {n_columns}.")
    if not n_columns:
        raise InputError("the alignment has no columns.")
    return n_columns
