"""A substitution model on a tree."""

from collections.abc import Iterable, Sequence, Set
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from sphscan.arrays import Floats
from sphscan.errors import InputError
from sphscan.phylo.alphabet import DNA
from sphscan.phylo.labelled import as_floats
from sphscan.phylo.tree import Tree

# Files print about six digits, so sums are right only this roughly.
_ROUNDING = 1e-3
# With more substitutions on a branch, rounding error dominates a count's variance, then the probabilities.
_MAX_SUBSTITUTIONS = 1e9


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Model:
    """A continuous-time Markov chain on a tree. Its arguments are its attributes, with `n_states`.

    Values are read by position, unless they are labelled by the states.

    Args:
        tree: The tree.
        rate_matrix: Q, used as given: it need not be reversible and is not rescaled. Rows add up to 0.
        root_frequencies: The root's distribution; by default the stationary one.
        states: The states' names; by default A, C, G, T for four states, else "0", "1", ...
        category_rates: Factors on a site's rate.
        category_weights: The probabilities of the rate categories; by default equal.

    Example:
        >>> tree = sphscan.parse_newick("((a:0.1,b:0.1)ab:0.2,c:0.3);")
        >>> trait = sphscan.Model(tree, [[-1, 1], [3, -3]], states=["day", "night"])
        >>> trait.root_frequencies.round(2).tolist()
        [0.75, 0.25]
    """

    tree: Tree
    rate_matrix: Floats
    root_frequencies: Floats
    states: tuple[str, ...]
    category_rates: Floats
    category_weights: Floats

    def __init__(
        self,
        tree: Tree,
        rate_matrix: ArrayLike,
        *,
        root_frequencies: ArrayLike | None = None,
        states: Iterable[object] | None = None,
        category_rates: ArrayLike = (1.0,),
        category_weights: ArrayLike | None = None,
    ) -> None:
        if not isinstance(tree, Tree):
            raise TypeError("a model needs a Tree; sphscan.parse_newick(text) makes one.")
        shape = as_floats(rate_matrix, (), "rate matrix").shape
        if len(shape) != 2 or not 2 <= shape[0] == shape[1]:
            raise InputError(f"the rate matrix must be square, with two states or more, not {shape}.")
        names = _state_names(states, shape[0])
        matrix = as_floats(rate_matrix, names, "rate matrix")
        _check_and_balance(matrix, names)
        rates = np.array(category_rates, dtype=float).ravel()
        if not (rates.size and np.isfinite(rates).all() and rates.min() >= 0 and rates.max() > 0):
            raise InputError(f"category rates must be finite, not negative and not all 0: {rates.tolist()}.")
        _check_lengths(tree, float(-matrix.diagonal().min()) * float(rates.max()))
        if root_frequencies is None:
            root_frequencies = _stationary_distribution(matrix)
        if category_weights is None:
            category_weights = np.full(len(rates), 1 / len(rates))
        vars(self).update(
            tree=tree,
            rate_matrix=matrix,
            root_frequencies=as_distribution(root_frequencies, len(names), "root frequencies", names),
            states=names,
            category_rates=rates,
            category_weights=as_distribution(category_weights, len(rates), "category weights"),
        )

    def __repr__(self) -> str:
        return f"Model({self.tree}, {self.n_states} states, {len(self.category_rates)} rate categories)"

    @property
    def n_states(self) -> int:
        return len(self.states)

    def scaled(self, factor: ArrayLike) -> "Model":
        """The model with its branch lengths multiplied.

        Args:
            factor: One factor for all branches, or one for each node.

        Returns:
            A copy.

        Example:
            >>> model = sphscan.jc69(sphscan.parse_newick("((a:0.1,b:0.1)ab:0.2,c:0.3);"))
            >>> model.scaled(2).tree.lengths.tolist()
            [0.2, 0.2, 0.4, 0.6, 0.0]
        """
        return replace(self, tree=self.tree.scaled(factor))


def as_distribution(values: ArrayLike, size: int, what: str, labels: Sequence[str] = ()) -> Floats:
    """`values` checked to be probabilities, and freed of rounding error in their sum."""
    array = as_floats(values, labels, what)
    if array.shape != (size,) or not (array >= 0).all() or not abs(array.sum() - 1) <= _ROUNDING * size:
        raise InputError(f"the {what} must be {size} probabilities that add up to 1, not {array.tolist()}.")
    return array / array.sum()


def _stationary_distribution(rate_matrix: Floats) -> Floats:
    size = len(rate_matrix)
    system = np.vstack([rate_matrix.T / (np.abs(rate_matrix).max() or 1), np.ones(size)])
    solution, _, rank, _ = np.linalg.lstsq(system, np.eye(size + 1)[-1])
    if rank < size:
        raise InputError("the rate matrix has no single stationary distribution; give the root frequencies.")
    return solution.clip(0)


def _state_names(states: Iterable[object] | None, size: int) -> tuple[str, ...]:
    if states is None:
        return DNA if size == len(DNA) else tuple(map(str, range(size)))
    if isinstance(states, Set):
        raise InputError("a set has no order; list the states in the order of the rate matrix's rows.")
    names = tuple(map(str, states))
    if len(names) != size or len(set(names)) != size:
        raise InputError(f"the rate matrix has {size} states, so it needs {size} distinct names: {states!r}.")
    return names


def _check_lengths(tree: Tree, fastest_rate: float) -> None:
    node = tree.lengths.argmax()
    if float(tree.lengths[node]) * fastest_rate > _MAX_SUBSTITUTIONS:
        raise InputError(
            f"the branch above {tree.node_names[node]!r} is too long to compute with: a length of "
            f"{tree.lengths[node]:g} at a rate of {fastest_rate:g} makes over {_MAX_SUBSTITUTIONS:g} "
            "substitutions a site."
        )


def _check_and_balance(matrix: Floats, states: tuple[str, ...]) -> None:
    """Refuses an invalid rate matrix, and makes each row add up to exactly 0."""
    for row, state in enumerate(states):
        rates = matrix[row]
        if not np.isfinite(rates).all():
            raise InputError(f"row {state} of the rate matrix holds a value that is not a finite number.")
        diagonal, rates[row] = rates[row], 0
        if rates.min() < 0:
            raise InputError(
                f"the rate from {state} to {states[rates.argmin()]} is negative: {rates.min():g}."
            )
        if abs(rates.sum() + diagonal) > _ROUNDING * max(rates.sum(), -diagonal):
            raise InputError(
                f"row {state} of the rate matrix adds up to {rates.sum() + diagonal:g}, not to 0. "
                "Is the matrix transposed, or one of probabilities?"
            )
        rates[row] = -rates.sum()


def mean_rate(model: Model) -> float:
    """Substitutions for each unit of branch length, at the root."""
    rate = -model.rate_matrix.diagonal() @ model.root_frequencies
    return float(rate * (model.category_rates @ model.category_weights))


def sped_up(model: Model, factor: float) -> Model:
    """The model with its rates multiplied. Unlike `Model.scaled`, that keeps the tree and its program."""
    return replace(model, rate_matrix=factor * model.rate_matrix)


def without_categories(model: Model) -> Model:
    """The model with a single rate category, of rate 1."""
    return replace(model, category_rates=np.ones(1), category_weights=np.ones(1))
