"""What each branch expects, before any data is seen."""

import numpy as np

from sphscan.arrays import Floats
from sphscan.mapping.series import Polynomials, branch_series, substitution_count
from sphscan.phylo.model import Model


def branch_means(model: Model) -> Floats:
    """The prior mean count on each branch. The root need not be at equilibrium."""
    transitions, counts = branch_series(model, [substitution_count(model)], Polynomials(1, 1))
    tree = model.tree
    frequencies = np.empty((len(model.category_rates), tree.n_nodes, model.n_states))
    frequencies[:, tree.root] = model.root_frequencies
    for node in range(tree.root - 1, -1, -1):
        frequencies[:, node] = (frequencies[:, tree.parents[node], None] @ transitions[:, node])[:, 0]
    return np.einsum("c,cni,cnij->n", model.category_weights, frequencies[:, tree.parents], counts)
