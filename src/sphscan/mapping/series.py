"""Each branch's factor of the generating function E[exp(s . H) 1_D], as a truncated power series in s.

H is a `Summary`. The constant term is the transition matrix, and the linear terms give prior means.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import product
from math import factorial

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Floats
from sphscan.phylo.model import Model


@dataclass(frozen=True, eq=False)
class Summary:
    """The paper's H: a sum, over some branches, of weighted substitutions and weighted dwelling times."""

    branches: NDArray[np.bool_]  # [node]
    substitutions: Floats  # [from state, to state]; the diagonal is not used
    dwelling: Floats  # [state]
    # Whether a fast rate category's dwelling times count for more.
    is_dwelling_scaled: bool = False


# Makes a summary on some of a model's branches, or on all.
Statistic = Callable[[Model, NDArray[np.bool_] | None], Summary]


def substitution_count(model: Model, branches: NDArray[np.bool_] | None = None) -> Summary:
    """All substitutions on the given branches, or on all."""
    size = model.n_states
    mask = np.ones(model.tree.n_nodes, dtype=bool) if branches is None else branches
    return Summary(mask, np.ones((size, size)), np.zeros(size))


def efficient_score(model: Model, branches: NDArray[np.bool_] | None = None) -> Summary:
    """The number of substitutions, minus the dwelling times weighted by their states' exit rates.

    Its posterior mean is the slope of the log-likelihood by the log of those branches' scale.
    """
    count = substitution_count(model, branches)
    return replace(count, dwelling=model.rate_matrix.diagonal(), is_dwelling_scaled=True)


def exposure(model: Model) -> Summary:
    """The dwelling times weighted by their states' exit rates: the count that the states visited predict.

    It takes the mean rate of the categories, so it does not follow a site's own rate.
    """
    count, rate = substitution_count(model), model.category_rates @ model.category_weights
    return replace(
        count, substitutions=0 * count.substitutions, dwelling=-rate * model.rate_matrix.diagonal()
    )


class Polynomials:
    """Polynomials in some variables, cut off above a total degree. Coefficients lie along axis 0.

    Monomials are in order of degree, and within one the first variable comes first: 1, a, b, aa, ab, bb.
    Each of `n_lone` extra variables adds only its linear term, at the end.
    """

    def __init__(self, n_variables: int, degree: int, n_lone: int = 0) -> None:
        self.degree = degree
        powers: list[tuple[int, ...]] = [()]
        for _ in range(n_variables):
            powers = [(*known, power) for known in powers for power in range(degree - sum(known), -1, -1)]
        self.monomials = [each + (0,) * n_lone for each in sorted(powers, key=sum)]
        self.monomials += map(tuple, np.eye(n_lone, n_variables + n_lone, n_variables, int).tolist())
        index = {monomial: place for place, monomial in enumerate(self.monomials)}
        # quotients[k, j] is the monomial that gives k when multiplied by j, or -1.
        self.quotients = np.array(
            [
                index.get(tuple(a - b for a, b in zip(whole, part, strict=True)), -1)
                for whole, part in product(self.monomials, repeat=2)
            ]
        ).reshape(len(index), len(index))
        self._terms = [(k, self.quotients[k, j], j) for k, j in np.argwhere(self.quotients > 0).tolist()]

    def __len__(self) -> int:
        return len(self.monomials)

    def multiply(self, left: Floats, right: Floats, times: Callable[[Floats, Floats], Floats]) -> Floats:
        """The product of two polynomials whose coefficients multiply by `times`."""
        result = times(left[:1], right)
        for whole, from_left, from_right in self._terms:
            result[whole] += times(left[from_left], right[from_right])
        return result


def branch_series(model: Model, summaries: Sequence[Summary], polynomials: Polynomials) -> Floats:
    """The series, `[coefficient, category, node, upper state, lower state]`; coefficient 0 is P(t)."""
    series = np.stack(
        [
            _exponentials(_generator(model, rate, summaries, polynomials), model.tree.lengths, polynomials)
            for rate in model.category_rates
        ],
        axis=1,
    )
    for place, monomial in enumerate(polynomials.monomials):
        for summary, power in zip(summaries, monomial, strict=True):
            if power:
                series[place][:, ~summary.branches] = 0
    return series


def transition_matrices(model: Model) -> Floats:
    """The transition matrices, `[category, node, upper state, lower state]`."""
    return branch_series(model, (), Polynomials(0, 0))[0]


def branch_means(model: Model) -> Floats:
    """The prior mean count on each branch. The root need not be at equilibrium."""
    transitions, counts = branch_series(model, [substitution_count(model)], Polynomials(1, 1))
    tree = model.tree
    frequencies = np.empty((len(model.category_rates), tree.n_nodes, model.n_states))
    frequencies[:, tree.root] = model.root_frequencies
    for node in range(tree.root - 1, -1, -1):
        frequencies[:, node] = (frequencies[:, tree.parents[node], None] @ transitions[:, node])[:, 0]
    return np.einsum("c,cni,cnij->n", model.category_weights, frequencies[:, tree.parents], counts)


def _generator(model: Model, rate: float, summaries: Sequence[Summary], polynomials: Polynomials) -> Floats:
    """Q with each substitution weighted by exp(s . weight), plus s . dwelling on the diagonal.

    A category's rate speeds up the chain and not the clock, so dwelling times add up to the tree's length.
    """
    off_diagonal = rate * (model.rate_matrix - np.diag(np.diag(model.rate_matrix)))
    generator = np.tile(off_diagonal, (len(polynomials), 1, 1))
    generator[0] = rate * model.rate_matrix
    for place, monomial in enumerate(polynomials.monomials):
        for summary, power in zip(summaries, monomial, strict=True):
            generator[place] *= summary.substitutions**power / factorial(power)
        if sum(monomial) == 1:
            summary = summaries[monomial.index(1)]
            generator[place] += np.diag(summary.dwelling) * (rate if summary.is_dwelling_scaled else 1)
    return generator


def _exponentials(generator: Floats, lengths: Floats, polynomials: Polynomials) -> Floats:
    """exp(t * generator) for each length t, by uniformisation and squaring.

    For counts no term is negative, so even the tiny entries of a short branch keep their relative accuracy,
    and the matrix need not have eigenvectors. All branches share the powers of one matrix.
    """
    n_coefficients, size, _ = generator.shape
    speed = -generator[0].diagonal().min() or 1.0
    jump = generator / speed
    jump[0] += np.eye(size)
    # Enough for a duration of 1 / speed, even between states that are many substitutions apart.
    n_terms = 16 + polynomials.degree + size
    powers = np.zeros((n_coefficients, 1, size, size))
    powers[0, 0] = np.eye(size)
    jump = jump[:, None]
    while powers.shape[1] < n_terms:  # Each round doubles the powers, and squares the matrix.
        more = polynomials.multiply(
            np.hstack([powers[:, : n_terms - powers.shape[1]], jump]), jump, np.matmul
        )
        powers, jump = np.hstack([powers, more[:, :-1]]), more[:, -1:]
    squarings = np.ceil(np.log2(np.maximum(lengths * speed, 1))).astype(int)
    steps = np.ldexp(lengths * speed, -squarings)[:, None]
    poisson = np.hstack([np.exp(-steps), steps / np.arange(1, n_terms)]).cumprod(axis=1)
    series = (poisson @ powers.reshape(n_coefficients, n_terms, -1)).reshape(n_coefficients, -1, size, size)
    for done in range(squarings.max()):
        long = series[:, squarings > done]
        series[:, squarings > done] = polynomials.multiply(long, long, np.matmul)
    return series
