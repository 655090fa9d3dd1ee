"""MrBayes' samples from the posterior: trees in a `.t` file, and the other parameters in a `.p` file."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from sphscan.errors import InputError
from sphscan.formats.io.printable import NUMBER
from sphscan.formats.io.urls import Source
from sphscan.formats.newick import parse_newick
from sphscan.formats.text import read_text
from sphscan.formats.trees.nexus import read_translation, translated
from sphscan.phylo.dna_models import gamma_rates, gtr
from sphscan.phylo.model import Model
from sphscan.phylo.tree import Tree

_EXCHANGEABILITIES = ("r(A<->C)", "r(A<->G)", "r(A<->T)", "r(C<->G)", "r(C<->T)", "r(G<->T)")
_FREQUENCIES = ("pi(A)", "pi(C)", "pi(G)", "pi(T)")
_READ = {"Gen", "LnL", "TL", "kappa", "ti", "tv", "alpha", "pinvar", *_EXCHANGEABILITIES, *_FREQUENCIES}
_SYNONYMS = {"lnLike": "LnL"}
# Columns on which the likelihood does not depend, given the tree: priors on the tree, summaries of other
# columns, and reports of site rates and ancestral states.
_IRRELEVANT = re.compile(
    r"LnPr|lnPrior|TH|gtrsubmodel|k_revmat|clockrate|net_speciation\w*|relative_\w+|prop_ancfossil|theta"
    r"|popsize|growthRate|age\(.*\)|r\(\d+\)|p\([ACGT]\)\{\d+@.*\}",
    re.IGNORECASE,
)
_UNSUPPORTED = {
    r".*\{.*": "partitions",
    r"sigma": "lognormal rates",
    r"corr|rho": "autocorrelated rates",
    r"s\(o.*": "the covarion model",
    r"omega.*": "a codon model",
    r"aamodel|pi\(.*": "states other than A, C, G and T",
    r"(igr|tk02|iln|wn|mixed)var|cpp.*|nEvents": "a relaxed clock",
}
_TREE_LINE = re.compile(r"\s*tree\s+(?:gen|rep)[._](\d+)\s*(?:\[[^\]]*\]\s*)*=(.*)", re.IGNORECASE)
_PRINTED_PRECISION = 1e-3


@dataclass(frozen=True)
class Sample:
    generation: int
    model: Model
    log_likelihood: float | None  # As reported by MrBayes.


class MrBayesRun:
    """The two files of one run, checked to hold the same generations. Samples are parsed on demand."""

    def __init__(self, trees: Source, params: Source) -> None:
        self.trees, self.params = trees, params
        self._rows = _read_params(params)
        self.parameters = set(self._rows[0][1])
        self._translation, self._newicks = _read_trees(trees)
        self.generations = [generation for _, generation, _ in self._newicks]
        for (line, row), generation in zip(self._rows, self.generations, strict=False):
            if row["Gen"] != generation:
                raise InputError(
                    f"this is generation {row['Gen']:.0f}, but the tree in its place in {trees} is of "
                    f"generation {generation}. Are the files from one run?",
                    params,
                    line,
                )
        if len(self._rows) != len(self.generations):
            raise InputError(
                f"its generations end at {self._rows[-1][1]['Gen']:.0f}, but those of {trees} at "
                f"{self.generations[-1]}. Was one cut short, or is MrBayes still running?",
                params,
            )

    def sample(self, index: int, gamma_categories: int) -> Sample:
        tree, (line, row) = self._tree(index), self._rows[index]
        length = tree.lengths.sum()
        if not math.isclose(row.get("TL", length), length, rel_tol=_PRINTED_PRECISION):
            raise InputError(
                f"the tree length (TL) is {row['TL']:g}, but this generation's tree in {self.trees} has "
                f"length {length:g}. Are the files from one run?",
                self.params,
                line,
            )
        try:
            return Sample(self.generations[index], _model(tree, row, gamma_categories), row.get("LnL"))
        except InputError as error:
            raise InputError(error.cause, self.params, line) from None

    def _tree(self, index: int) -> Tree:
        line, _, newick = self._newicks[index]
        tree = parse_newick(newick, path=self.trees, first_line=line)
        return translated(tree, self._translation, self.trees, line)


def _model(tree: Tree, row: Mapping[str, float], gamma_categories: int) -> Model:
    transition, transversion = row.get("kappa", row.get("ti", 1.0)), row.get("tv", 1.0)
    unreported = (transversion, transition, transversion, transversion, transition, transversion)
    pairs = [row.get(name, rate) for name, rate in zip(_EXCHANGEABILITIES, unreported, strict=True)]
    rates = gamma_rates(row["alpha"], gamma_categories) if "alpha" in row else np.ones(1)
    model = gtr(tree, pairs, [row.get(name, 0.25) for name in _FREQUENCIES], category_rates=rates)
    invariant = row.get("pinvar", 0.0)
    if not 0 <= invariant < 1:
        raise InputError(f"pinvar is {invariant:g}, but must be at least 0 and less than 1.")
    if not invariant:
        return model
    # The variable sites are faster to match, so that the mean rate stays 1.
    weights = np.r_[invariant, (1 - invariant) * model.category_weights]
    return replace(model, category_rates=np.r_[0, rates / (1 - invariant)], category_weights=weights)


def _read_trees(path: Source) -> tuple[dict[str, str], list[tuple[int, int, str]]]:
    """The translate table, and each tree's line, generation and text."""
    text = read_text(path)
    trees = []
    for number, line in enumerate(text.split("\n"), 1):
        if match := _TREE_LINE.match(line):
            if re.search(r"\[&[BE] ", line):
                raise InputError("these trees have a relaxed clock, which is not supported.", path, number)
            trees.append((number, int(match[1]), match[2]))
    if not trees:
        raise InputError("this is not a MrBayes .t file: no line starts like 'tree gen.100 ='.", path)
    return read_translation(text, path), trees


def _read_params(path: Source) -> list[tuple[int, dict[str, float]]]:
    """Each sample's line and values."""
    text = read_text(path).replace('"', "")  # R quotes the header of a table that it saves.
    lines = [(number, line.split()) for number, line in enumerate(text.split("\n"), 1)]
    lines = [(number, words) for number, words in lines if words and words[0][0] not in "[#"]
    if not lines or lines[0][1][0] != "Gen":
        raise InputError(
            "this is not a MrBayes .p file: it needs a tab-separated header that starts with Gen.", path
        )
    (header_line, header), *samples = lines
    names = [_SYNONYMS.get(name, name) for name in header]
    _check_columns(names, path, header_line)
    if not samples:
        raise InputError("the file has no samples.", path)
    rows = []
    for number, words in samples:
        if len(words) != len(names):
            raise InputError(
                f"this line has {len(words)} values for {len(names)} columns. Was the file cut short?",
                path,
                number,
            )
        row = {}
        for name, word in zip(names, words, strict=True):
            if name in _READ:
                if not NUMBER.fullmatch(word):
                    raise InputError(f"{name} is {word!r}, which is not a number.", path, number)
                row[name] = float(word)
        rows.append((number, row))
    return rows


def _check_columns(names: list[str], path: Source, line: int) -> None:
    for name in names:
        if name not in _READ and not _IRRELEVANT.fullmatch(name):
            causes = [cause for pattern, cause in _UNSUPPORTED.items() if re.fullmatch(pattern, name)]
            raise InputError(
                f"the column {name!r} means {[*causes, 'an unknown model'][0]}. Only one GTR, HKY or JC "
                "model for all sites is supported, with or without gamma and invariant sites.",
                path,
                line,
            )
    for group in (_EXCHANGEABILITIES, _FREQUENCIES, ("ti", "tv")):
        lacking = [name for name in group if name not in names]
        if 0 < len(lacking) < len(group):
            raise InputError(f"the column {lacking[0]!r} is missing.", path, line)
