"""Substitution counts by interval and branch, and the one definition of a branch's excess.

The excess is the observed count less the count expected at a reference rate; a deficit is negative. Observed
counts are posterior means, which depend on the prior rate, so the model is first scaled close to that rate.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Codes, Floats, Integers
from sphscan.kernels.branch_means import SCRATCH_PER_NODE, Tallies, add_branch_means
from sphscan.kernels.simd import DOUBLES, aligned_zeros
from sphscan.mapping.pruner import likelihood_pruner
from sphscan.mapping.series import Polynomials, Summary, branch_means, branch_series, substitution_count
from sphscan.phylo.alphabet import MISSING
from sphscan.phylo.model import Model, without_categories
from sphscan.stats.gaps import BinaryTree
from sphscan.stats.interval_sums import add_up
from sphscan.stats.scorer import ResultColumns

_OWN_RATE_ROUNDS = 3
# Scales are rounded, so that intervals share scaled models: a known rate to within 4.4%.
_STEPS_PER_DOUBLING, _MAX_CACHED_MODELS = 8, 48


class BranchCounts:
    """Substitution counts by column, on the branches with data on both sides. Thread-safe.

    `parts[node]` numbers the part of the tree that each branch belongs to. The rows are each part's posterior
    mean number of substitutions, then each part's prior mean, and then the posterior means of `summaries`.
    """

    def __init__(self, model: Model, parts: Integers, summaries: Sequence[Summary] = ()) -> None:
        # At a rate of 0 a column with a change has no posterior.
        model = replace(model, category_rates=model.category_rates.clip(1e-12))
        n_parts = int(parts.max()) + 1
        self.n_rows = 2 * n_parts + len(summaries)
        self._tree = tree = BinaryTree(model.tree)
        counted = [substitution_count(model), *summaries]
        transitions, counts, *others = branch_series(model, counted, Polynomials(len(counted), 1))
        matrices = np.stack([counts, transitions * branch_means(model)[:, None, None], *others], axis=2)
        own_rows = np.tile(np.arange(2 * n_parts, self.n_rows), (len(parts), 1))
        rows = np.column_stack([parts, n_parts + parts, own_rows])
        # The kernel takes the non-zero matrices, in the binary tree's order.
        nodes, kinds = np.nonzero(matrices.any(axis=(0, 3, 4)))
        order = tree.places[nodes].argsort(kind="stable")
        nodes, kinds = nodes[order], kinds[order]
        bounds = tree.places[nodes].searchsorted(np.arange(tree.n_nodes + 1))
        used = np.flatnonzero(model.category_weights)
        self._categories = []
        for category in used:
            spread = np.tile(np.eye(model.n_states), (tree.n_nodes, 1, 1))
            spread[tree.places] = transitions[category]
            own = np.ascontiguousarray(matrices[category, nodes, kinds])
            self._categories.append(
                Tallies(tree.pairs, spread, model.root_frequencies, bounds, own, rows[nodes, kinds])
            )
        self._log_weights = np.log(model.category_weights[used])
        rates = model.category_rates[used] if len(used) > 1 else ()
        single = without_categories(model)
        self._pruners = [likelihood_pruner(single.scaled(rate)) for rate in rates]

    def __call__(self, codes: Codes) -> Floats:
        """The counts by `[row, column]`."""
        n_columns = codes.shape[1]
        padded = np.full((len(codes), n_columns + -n_columns % DOUBLES), MISSING, np.uint8)
        padded[:, :n_columns] = codes
        out = np.zeros((self.n_rows, padded.shape[1]))
        scratch = aligned_zeros((self._tree.n_nodes, SCRATCH_PER_NODE))
        has_data = np.zeros((2, self._tree.n_nodes), np.int64)
        for tallies, weights in zip(self._categories, self._posterior_weights(padded), strict=True):
            add_branch_means(tallies, padded, weights, scratch, has_data, out)
        return np.ascontiguousarray(out[:, :n_columns])

    def total(self, codes: Codes) -> Floats:
        """The sum of each row over all columns."""
        return add_up(self, self.n_rows, codes, np.array([0]), np.array([codes.shape[1]]))[:, 0]

    def _posterior_weights(self, codes: Codes) -> Floats:
        if not self._pruners:
            return np.ones((1, codes.shape[1]))
        joint = np.array([pruner.run(codes)[0] for pruner in self._pruners]) + self._log_weights[:, None]
        return np.exp(joint - np.logaddexp.reduce(joint, axis=0))


# Takes the sites' terms, their number and the indices of some intervals. Returns sums by `[term, interval]`.
Adder = Callable[[BranchCounts, int, Integers], Floats]


class Counts(NamedTuple):
    """Sums by `[row, interval]`. Counts have a row for all other branches, then one per chosen branch."""

    log2_scales: Floats  # Of the model that was used: on the chosen branches, then on the others.
    observed: Floats
    expected: Floats
    summaries: Floats


class Excess(NamedTuple):
    """Counts by `[chosen branch, interval]`, against each interval's reference rate."""

    names: NDArray[np.object_]
    log2_scales: Floats  # As in `Counts`.
    factors: Floats  # The reference rate over that scale.
    observed: Floats
    expected: Floats
    excess: Floats  # Their difference, except that a stem with a lone species is credited to its tip.
    has_data: NDArray[np.bool_]

    def top_branches(self) -> ResultColumns:
        """The branch with the largest excess, and its share of the net excess; "" and NaN without data."""
        top, net = np.where(self.has_data, self.excess, -np.inf).argmax(axis=0), self.excess.sum(axis=0)
        shares = np.divide(self.excess.max(axis=0), net, out=np.zeros(len(net)), where=net > 0)
        return {
            "top_branch": np.where(self.has_data.any(axis=0), self.names[top], ""),
            "top_branch_share": np.where(self.has_data.any(axis=0), shares.clip(max=1), np.nan),
        }


class BranchCounter:
    """Counts each chosen branch separately, and the others together. Thread-safe."""

    def __init__(self, model: Model, chosen: NDArray[np.bool_], summaries: Sequence[Summary] = ()) -> None:
        self._names = np.array(model.tree.node_names, object)[chosen]
        self._branch_means = branch_means(model)[chosen]
        row_of = {node: row for row, node in enumerate(np.flatnonzero(chosen).tolist())}
        self._children = [[row_of.get(child, -1) for child in model.tree.children[node]] for node in row_of]
        self.n_terms = 2 * (1 + len(row_of)) + len(summaries)

        @lru_cache(_MAX_CACHED_MODELS)
        def terms_at(log2_chosen: float, log2_others: float) -> BranchCounts:
            scaled = model.scaled(2.0 ** np.where(chosen, log2_chosen, log2_others))
            return BranchCounts(scaled, chosen.cumsum() * chosen, summaries)

        self._terms_at = terms_at

    def count(self, add_up: Adder, log2_scales: Floats, known: Counts | None = None) -> Counts:
        """The counts under each interval's scaled model. Those `known` at the same scales are reused."""
        rows = np.vstack(known[1:]) if known else np.zeros((self.n_terms, log2_scales.shape[1]))
        is_new = (log2_scales != (known.log2_scales if known else np.nan)).any(axis=0)
        for pair in np.unique(log2_scales[:, is_new], axis=1).T:
            intervals = np.flatnonzero(is_new & (pair == log2_scales.T).all(axis=1))
            rows[:, intervals] = add_up(self._terms_at(*pair.tolist()), self.n_terms, intervals)
        n_parts = 1 + len(self._names)
        return Counts(log2_scales, *np.split(rows, [n_parts, 2 * n_parts]))

    def at_own_rates(self, add_up: Adder, rates: Floats) -> Counts:
        """The counts with the whole tree near each interval's likeliest rate, starting from `rates`."""
        counts, log2_rates = None, np.log2(rates)
        for _ in range(_OWN_RATE_ROUNDS):
            counts = self.count(add_up, np.tile(np.rint(2 * log2_rates) / 2, (2, 1)), counts)
            # A posterior mean moves about half of the way from its prior.
            ratios = counts.observed.sum(axis=0) / counts.expected.sum(axis=0)
            log2_rates = counts.log2_scales[0] + 2 * np.log2(ratios).clip(-1, 1)
        assert counts
        return counts

    def excess_at_rates(self, add_up: Adder, rates: Floats) -> Excess:
        """The excess over a known rate for each interval, such as the background."""
        log2_scales = np.rint(np.log2(rates) * _STEPS_PER_DOUBLING) / _STEPS_PER_DOUBLING
        return self.excess(self.count(add_up, np.tile(log2_scales, (2, 1))), rates / 2**log2_scales)

    def excess(self, counts: Counts, factors: Floats, coverage: Counts | None = None) -> Excess:
        """The excess over `factors` times the expected counts.

        Each branch's number of aligned sites is read from the expected counts of `coverage`, or of `counts`.
        """
        observed, expected, coverage = counts.observed[1:], counts.expected[1:] * factors, coverage or counts
        means = self._branch_means.clip(1e-300)[:, None] * 2.0 ** coverage.log2_scales[0]
        n_sites = coverage.expected[1:] / means
        excess = self._credit_lone_species(observed - expected, n_sites)
        return Excess(self._names, counts.log2_scales, factors, observed, expected, excess, n_sites > 0)

    def _credit_lone_species(self, excess: Floats, n_sites: Floats) -> Floats:
        """Moves a stem's excess to the tip if only one species of its clade is aligned at most of its sites.

        The data cannot tell the two branches apart there.
        """
        intervals = np.arange(excess.shape[1])
        # For each branch: its best aligned tip, that tip's sites, and the sites of the next best.
        tips, best, second = np.indices(excess.shape)[0], n_sites.copy(), np.zeros_like(n_sites)
        for row, children in enumerate(self._children):
            if -1 in children:  # A child that is not chosen.
                second[row] = best[row] = np.inf
            elif children:
                tips[row] = tips[children][best[children].argmax(axis=0), intervals]
                second[row], best[row] = np.sort(np.vstack([best[children], second[children]]), axis=0)[-2:]
                lone = np.flatnonzero(2 * second[row] < n_sites[row])
                excess[tips[row, lone], lone] += excess[row, lone]
                excess[row, lone] = 0
        return excess
