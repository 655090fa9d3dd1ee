"""`Count` and `Dwell`: summaries of a substitution history, given by names before any model is known."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Floats
from sphscan.errors import UsageError, did_you_mean
from sphscan.mapping.arguments import check_model
from sphscan.mapping.series import Summary
from sphscan.phylo.branches import branches_mask, split_spec, subtree_mask
from sphscan.phylo.labelled import as_floats
from sphscan.phylo.model import Model
from sphscan.phylo.tree import Tree

Names = str | Iterable[str]

_IS_PURINE = {"A": True, "G": True, "C": False, "T": False, "U": False}


@dataclass(frozen=True, eq=False)
class Count:
    """The number of labelled substitutions on a set of branches, by default on all.

    Args:
        substitutions: "all", "transitions", "transversions", text such as "A>G,C>T", pairs of states such as
            `[("A", "G")]`, or a matrix of weights `[from state, to state]`, whose diagonal is not used.
        subtree: Only the clade under these names' common ancestor, with the branch above it.
        branches: Only the branch above each of these names.

    Example:
        >>> model = sphscan.jc69(sphscan.parse_newick("((a:0.1,b:0.1)ab:0.2,c:0.3);"))
        >>> sphscan.moments(model, of=sphscan.Count("transitions", branches="c"))["mean"].round(3).tolist()
        [0.1]
    """

    substitutions: str | Iterable[tuple[str, str]] | Floats = "all"
    _: KW_ONLY
    subtree: Names | None = None
    branches: Names | None = None


@dataclass(frozen=True, eq=False)
class Dwell:
    """The branch length spent in labelled states on a set of branches, by default on all.

    Args:
        states: Text such as "A,T", a list of states, or a mapping from states to weights.
        subtree: Only the clade under these names' common ancestor, with the branch above it.
        branches: Only the branch above each of these names.

    Example:
        >>> model = sphscan.jc69(sphscan.parse_newick("((a:0.1,b:0.1)ab:0.2,c:0.3);"))
        >>> sphscan.moments(model, of=sphscan.Dwell("A,T", subtree="ab"))["mean"].round(3).tolist()
        [0.2]
    """

    states: Names | Mapping[str, float]
    _: KW_ONLY
    subtree: Names | None = None
    branches: Names | None = None


ALL_SUBSTITUTIONS = Count()


def resolve(model: Model, wanted: Count | Dwell) -> Summary:
    """The `Summary` that a `Count` or a `Dwell` stands for under this model."""
    check_model(model)
    size = model.n_states
    if isinstance(wanted, Count):
        substitutions, dwelling = _substitution_weights(model, wanted.substitutions), np.zeros(size)
    elif isinstance(wanted, Dwell):
        substitutions, dwelling = np.zeros((size, size)), _dwelling_weights(model, wanted.states)
    else:
        raise UsageError(f"a summary must be a Count or a Dwell, not {wanted!r}.")
    if not (np.isfinite(substitutions).all() and np.isfinite(dwelling).all()):
        raise UsageError("the weights of substitutions and states must be finite numbers.")
    return Summary(_branch_mask(model.tree, wanted.subtree, wanted.branches), substitutions, dwelling)


def _branch_mask(tree: Tree, subtree: Names | None, branches: Names | None) -> NDArray[np.bool_]:
    def listed(names: Names) -> Iterable[str]:
        if not isinstance(names, str):
            return names
        return [names] if names in tree.names else split_spec(names)[1]

    if subtree is not None and branches is not None:
        raise UsageError("give a subtree or branches, not both.")
    if subtree is not None:
        return subtree_mask(tree, listed(subtree))
    if branches is not None:
        return branches_mask(tree, listed(branches))
    return np.arange(tree.n_nodes) != tree.root


def _substitution_weights(model: Model, labels: str | Iterable[tuple[str, str]] | Floats) -> Floats:
    size = model.n_states
    if isinstance(labels, str):
        return _named_substitutions(model, labels)
    is_array = hasattr(labels, "shape")
    table = np.array(labels if is_array else list(labels), dtype=object)
    # With two numbered states, a list of two pairs has the shape of a matrix too.
    names_states = any(isinstance(cell, str) for cell in table.flat) or (
        not is_array
        and table.shape == (2, 2)
        and all(set(map(str, row)) == set(model.states) for row in table)
    )
    if table.shape == (size, size) and not names_states:
        return as_floats(labels if is_array else table, model.states, "weights") * (1 - np.eye(size))
    if table.shape[1:] != (2,):
        raise UsageError(f"substitutions must be pairs of states or a {size} by {size} matrix of weights.")
    return _pair_weights(model, table)


def _named_substitutions(model: Model, text: str) -> Floats:
    name = text.strip().lower()
    different = 1 - np.eye(model.n_states)
    if name == "all":
        return different
    if name in ("transitions", "transversions"):
        if not all(state.upper() in _IS_PURINE for state in model.states):
            raise UsageError(f"only nucleotide models have {name}; list the substitutions as pairs instead.")
        purine = np.array([_IS_PURINE[state.upper()] for state in model.states])
        return different * ((purine[:, None] == purine) == (name == "transitions"))
    pairs = [re.split(r"\s*-?>\s*", item.strip()) for item in text.split(",")]
    if any(len(pair) != 2 or not all(pair) for pair in pairs):
        raise UsageError(
            f"{text!r} names no substitutions.{did_you_mean(name, ['transitions', 'transversions'])} "
            "Give all, transitions, transversions or a list such as 'A>G,C>T', quoted in a shell."
        )
    return _pair_weights(model, pairs)


def _pair_weights(model: Model, pairs: Iterable[Iterable[object]]) -> Floats:
    weights = np.zeros((model.n_states, model.n_states))
    for pair in pairs:
        before, after = (_state_number(model, state) for state in pair)
        if before == after:
            raise UsageError(f"{model.states[before]}>{model.states[after]} is not a substitution.")
        weights[before, after] = 1
    return weights


def _dwelling_weights(model: Model, states: Names | Mapping[str, float]) -> Floats:
    if isinstance(states, str):
        states = [states] if states in model.states else [state.strip() for state in states.split(",")]
    elif not isinstance(states, Iterable):
        states = [states]
    by_state = dict(states.items()) if hasattr(states, "items") else dict.fromkeys(states, 1.0)
    if not by_state:
        raise UsageError("a dwelling time needs at least one state.")
    weights = np.zeros(model.n_states)
    for state, weight in by_state.items():
        weights[_state_number(model, state)] = weight
    return weights


def _state_number(model: Model, state: object) -> int:
    for spelling in (str(state), str(state).upper()):
        if spelling in model.states:
            return model.states.index(spelling)
    raise UsageError(f"the model has no state {state!r}; its states are {', '.join(model.states)}.")
