"""The reference implementation: Dhar and Minin's equations as printed, and plain enumeration.

Neither shares any arithmetic with the package.

`counted[node, column]` says whether a branch is in the paper's set Omega.
"""

from itertools import product

import numpy as np
from scipy.linalg import expm


def branch_matrices(rate_matrix, lengths):
    """P(t), e[1](h, t) and e[2](h, t) of equation 3, for the count of all substitutions."""
    size = len(rate_matrix)
    labelled = rate_matrix - np.diag(np.diag(rate_matrix))
    blocks = expm(
        lengths[:, None, None] * (np.kron(np.eye(3), rate_matrix) + np.kron(np.eye(3, k=1), labelled))
    )
    return blocks[:, :size, :size], blocks[:, :size, size : 2 * size], 2 * blocks[:, :size, 2 * size :]


def tip_likelihoods(model, codes):
    """F at the tips: `[node][state, column]`."""
    table = np.c_[np.eye(model.n_states), np.ones(model.n_states)]
    return {node: table[:, row] for node, row in zip(model.tree.tips, codes, strict=True)}


def observed_branches(tree, codes, missing):
    below = np.zeros((tree.n_nodes, codes.shape[1]), int)
    below[tree.tips] = codes != missing
    for node in range(tree.root):
        below[tree.parents[node]] += below[node]
    return (below > 0) & (below < below[tree.root])


def paper_moments(model, codes, counted):
    """log P(D), E(H | D) and Var(H | D) for each column."""
    log_p, first, second = np.transpose(
        [_one_rate(model, rate, codes, counted) for rate in model.category_rates], (1, 0, 2)
    )
    joint = log_p + np.log(model.category_weights)[:, None]
    total = np.logaddexp.reduce(joint, axis=0)
    shares = np.exp(joint - total)
    mean = (shares * first).sum(axis=0)
    return total, mean, (shares * second).sum(axis=0) - mean**2  # (28)


def _one_rate(model, rate, codes, counted):
    tree, pi = model.tree, model.root_frequencies
    P, e1, e2 = branch_matrices(model.rate_matrix * rate, tree.lengths)
    F = tip_likelihoods(model, codes)
    ones = np.ones((model.n_states, codes.shape[1]))
    log_scale = np.zeros(codes.shape[1])

    def terminal(b):
        omega = counted[b]
        return P[b] @ F[b], e1[b] @ F[b] * omega, e2[b] @ F[b] * omega, 0 * ones  # (13) to (15)

    def internal(b, b1, b2, omega):
        (S_1, V1_1, V2_1, W_1), (S_2, V1_2, V2_2, W_2) = b1, b2
        F_c = S_1 * S_2  # (16)
        S = P[b] @ F_c
        V1 = e1[b] @ F_c * omega + P[b] @ (V1_1 * S_2 + V1_2 * S_1)  # (20)
        V2 = e2[b] @ F_c * omega + P[b] @ (V2_1 * S_2 + V2_2 * S_1)  # (21)
        W = 2 * e1[b] @ (V1_1 * S_2 + V1_2 * S_1) * omega
        W += P[b] @ (2 * V1_1 * V1_2 + W_1 * S_2 + W_2 * S_1)  # (22)
        # All four are linear in the tips' F, so a common factor can be set aside against underflow.
        scale = S.max(axis=0)
        log_scale[:] += np.log(scale)
        return S / scale, V1 / scale, V2 / scale, W / scale

    def two_branches(node):
        """The paper's trees are binary: add a tip without data, or branches of length 0 like the root's."""
        below = [vectors.pop(child) for child in tree.children[node]]
        if len(below) == 1:
            below.append((ones, 0 * ones, 0 * ones, 0 * ones))
        while len(below) > 2:
            below.append(internal(tree.root, below.pop(), below.pop(), False))
        return below

    vectors = {}
    for b in range(tree.root):
        vectors[b] = internal(b, *two_branches(b), counted[b]) if tree.children[b] else terminal(b)
    (S_1, V1_1, V2_1, W_1), (S_2, V1_2, V2_2, W_2) = two_branches(tree.root)
    likelihood = pi @ (S_1 * S_2)
    first = pi @ (V1_1 * S_2 + V1_2 * S_1)  # (27)
    second = pi @ (
        2 * V1_1 * V1_2 + W_1 * S_2 + W_2 * S_1 + (V1_1 + V2_1) * S_2 + (V1_2 + V2_2) * S_1
    )  # (25)
    return np.log(likelihood) + log_scale, first / likelihood, second / likelihood


def enumerated_moments(model, column, in_a, in_b):
    """P(D), E(A | D), E(B | D) and E(AB | D), summed over all states of all nodes: equations 8, 9 and 26."""
    tree, size = model.tree, model.n_states
    options = [range(size)] * tree.n_nodes
    for node, code in zip(tree.tips, column, strict=True):
        options[node] = range(size) if code == size else [code]
    states = np.array(list(product(*options)))
    branches = np.arange(tree.root)
    ends = (branches, states[:, tree.parents[:-1]], states[:, :-1])
    totals = np.zeros(4)
    for rate, weight in zip(model.category_rates, model.category_weights, strict=True):
        p, e1, e2 = (matrices[ends] for matrices in branch_matrices(model.rate_matrix * rate, tree.lengths))

        def summed(replaced, p=p):
            factors = p.copy()
            for branch, values in replaced.items():
                factors[:, branch] = values[:, branch]
            return model.root_frequencies[states[:, -1]] @ factors.prod(axis=1)

        a, b = branches[in_a[:-1]], branches[in_b[:-1]]
        both = sum(summed({i: e1 + e2} if i == j else {i: e1, j: e1}) for i in a for j in b)
        means = [sum(summed({i: e1}) for i in chosen) for chosen in (a, b)]
        totals += weight * np.array([summed({}), *means, both])
    return totals[0], *(totals[1:] / totals[0])
