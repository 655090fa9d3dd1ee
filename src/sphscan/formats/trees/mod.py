"""PHAST's `.mod` files: a rate matrix, root frequencies and a tree."""

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sphscan.errors import InputError
from sphscan.formats.io.printable import NUMBER
from sphscan.formats.newick import format_newick, parse_newick
from sphscan.formats.text import read_text
from sphscan.phylo.alphabet import DNA
from sphscan.phylo.dna_models import gamma_rates
from sphscan.phylo.model import Model, as_distribution

MAX_CATEGORIES = 100
MAX_MODEL_BYTES = 1 << 24
_MAX_KEYS = 1000
# PHAST itself writes ALT_SUBST_MOD.
_LINEAGE_KEYS = ("ALT_SUBST_MOD", "ALT_MODEL")
_KEY = re.compile(r"^[ \t]*([A-Z][A-Z_]*):", re.MULTILINE)
_KEY_OF_CAUSE = {"branch": "TREE", "root": "BACKGROUND", "categ": "NRATECATS"}


def read_model(path: str | Path) -> Model:
    """Reads a PHAST `.mod` file of order 0 over A, C, G and T.

    Args:
        path: The file, plain or compressed.

    Returns:
        The model, with its tree and rate categories.

    Example:
        >>> sphscan.read_model("model.mod").states
        ('A', 'C', 'G', 'T')
    """
    text = read_text(path, if_alignment="The model comes first, then alignments.", limit=MAX_MODEL_BYTES)
    fields = _Fields(text, path)
    _refuse_unsupported(fields)
    alphabet = "".join(fields.text("ALPHABET", "ACGT").upper().split())
    order = [alphabet.index(letter) for letter in DNA]
    written = fields.numbers("RATE_MAT", 16).reshape(4, 4)[np.ix_(order, order)]
    background = fields.numbers("BACKGROUND", 4)[order]
    tree = parse_newick(fields.tree_text(), path=path, first_line=fields.lines["TREE"])
    rates, weights = _categories(fields)
    try:
        matrix = _matrix_in_use(fields, written, background)
        return Model(
            tree, matrix, root_frequencies=background, category_rates=rates, category_weights=weights
        )
    except InputError as error:
        key = next((key for word, key in _KEY_OF_CAUSE.items() if word in error.cause), "RATE_MAT")
        raise fields.error(key, error.cause) from None


def format_model(model: Model, header: Mapping[str, object] | None = None, digits: int = 12) -> str:
    """The text of a `.mod` file, with named ancestors. `header` sets such keys as SUBST_MOD and ALPHA."""

    def row(values: NDArray[np.float64]) -> str:
        return " ".join(f"{value:.{digits}g}" for value in values)

    fields: dict[str, object] = {"ALPHABET": " ".join(model.states), "ORDER": 0, "SUBST_MOD": "UNREST"}
    if len(model.category_rates) > 1:
        fields["NRATECATS"] = len(model.category_rates)
    fields.update(header or {})
    if "ALPHA" not in fields and model.category_rates.tolist() != [1]:
        fields.update(RATE_CONSTS=row(model.category_rates), RATE_WEIGHTS=row(model.category_weights))
    lines = [f"{key}: {value}" for key, value in fields.items()]
    lines += [f"BACKGROUND: {row(model.root_frequencies)}", "RATE_MAT:"]
    lines += [f"  {row(rates)}" for rates in model.rate_matrix]
    return "\n".join([*lines, f"TREE: {format_newick(model.tree, name_ancestors=True, digits=digits)}", ""])


class _Fields:
    """The text under each key, and the line where it starts."""

    def __init__(self, text: str, path: str | Path) -> None:
        text = re.sub(r"(?m)^[ \t]*#.*", "", text)
        self.path = path
        self.values: dict[str, str] = {}
        self.lines: dict[str, int] = {}
        self.repeated: list[str] = []
        line, at = 1, 0
        found = _KEY.search(text)
        while found:
            key, start = found[1], found.end()
            line, at = line + text.count("\n", at, start), start
            # Inside a tree that runs over several lines, `NAME:` is a tip.
            found = _KEY.search(text, max(start, text.find(";", start)) if key == "TREE" else start)
            if key in self.values:
                self.repeated.append(key)
            if len(self.values) + len(self.repeated) > _MAX_KEYS:
                raise InputError(f"this is not a model: it has over {_MAX_KEYS:,} keys.", path, line)
            self.values[key], self.lines[key] = text[start : found.start() if found else None], line
            if key in _LINEAGE_KEYS:
                raise self.error(key, f"lineage-specific rate matrices ({key}) are not supported.")
        if not {"RATE_MAT", "TREE", "BACKGROUND"} & self.values.keys():
            raise InputError(f"this is not a PHAST .mod file.{_guess_content(text)}", path)

    def error(self, key: str, cause: str) -> InputError:
        return InputError(cause, self.path, self.lines.get(key))

    def text(self, key: str, default: str | None = None) -> str:
        if key in self.values:
            return self.values[key].strip()
        if default is None:
            raise InputError(f"the model has no {key} line. Was the file cut short?", self.path)
        return default

    def tree_text(self) -> str:
        """The tree's text with its leading line breaks, so that errors name the right line."""
        return self.text("TREE") and self.values["TREE"]

    def numbers(self, key: str, count: int) -> NDArray[np.float64]:
        words = self.text(key).split()
        for word in words:
            if not NUMBER.fullmatch(word):
                raise self.error(key, f"{key} holds {word[:40]!r}, which is not a number.")
        if len(words) != count:
            raise self.error(key, f"{key} has {len(words)} numbers, but needs {count}.")
        return np.array([float(word) for word in words])


def _guess_content(text: str) -> str:
    if text.lstrip().startswith("("):
        return " It looks like a tree; `sphscan fit` makes a model from a tree and an alignment."
    return " It is empty." if not text.strip() else " It has no RATE_MAT, BACKGROUND or TREE line."


def _refuse_unsupported(fields: _Fields) -> None:
    if (order := fields.text("ORDER", "0")) != "0":
        raise fields.error(
            "ORDER",
            f"this model has order {' '.join(order.split()):.20}; only order 0 (single bases) is supported.",
        )
    alphabet = fields.text("ALPHABET", "ACGT")
    if sorted("".join(alphabet.upper().split())) != list(DNA):
        raise fields.error("ALPHABET", f"the alphabet is {alphabet[:60]!r}; only A C G T is supported.")
    if fields.repeated:
        raise fields.error(fields.repeated[0], f"{fields.repeated[0]} is given twice. Are these two models?")


def _matrix_in_use(
    fields: _Fields, written: NDArray[np.float64], background: NDArray[np.float64]
) -> NDArray[np.float64]:
    """The matrix that PHAST uses: for JC69 and F81 without selection, the formula and not the file's.

    The two can differ: phyloFit prints F81's matrix unscaled, and early versions misprinted JC69's.
    """
    name = fields.text("SUBST_MOD", "").upper()
    if name not in ("JC69", "F81") or (
        "SELECTION_PAR" in fields.values and fields.numbers("SELECTION_PAR", 1)
    ):
        return written
    targets = as_distribution(background, 4, "root frequencies") if name == "F81" else np.full(4, 0.25)
    formula = (targets - np.eye(4)) / (1 - targets @ targets or 1)
    # A stored null.json identifies its model by the printed digits.
    return written if np.allclose(written, formula, rtol=0, atol=1e-5) else formula


def _categories(fields: _Fields) -> tuple[NDArray[np.float64], NDArray[np.float64] | None]:
    text = fields.text("NRATECATS", "1")
    if not (text.isdecimal() and len(text) < 9 and 1 <= int(text) <= MAX_CATEGORIES):
        raise fields.error(
            "NRATECATS", f"NRATECATS is {text[:40]!r}, not a number from 1 to {MAX_CATEGORIES}."
        )
    count = int(text)
    if "RATE_CONSTS" in fields.values:
        return fields.numbers("RATE_CONSTS", count), fields.numbers("RATE_WEIGHTS", count)
    if count == 1:
        return np.ones(1), None
    (alpha,) = fields.numbers("ALPHA", 1)
    if not 0 < alpha < np.inf:
        raise fields.error("ALPHA", f"ALPHA is {alpha:g}, but the gamma shape must be positive.")
    return gamma_rates(alpha, count), None
