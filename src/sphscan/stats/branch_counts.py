"""Posterior means on many sets of branches at once, from one pass up the tree and one down."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sphscan.arrays import Codes, Floats, Integers
from sphscan.kernels.branch_means import SCRATCH_PER_NODE, Tallies, add_branch_means
from sphscan.kernels.simd import DOUBLES, aligned_zeros
from sphscan.mapping.pruner import likelihood_pruner
from sphscan.mapping.series import Polynomials, Summary, branch_means, branch_series, substitution_count
from sphscan.phylo.alphabet import MISSING
from sphscan.phylo.model import Model, without_categories
from sphscan.stats.gaps import BinaryTree
from sphscan.stats.interval_sums import add_up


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
