from itertools import product

import numpy as np
import pytest
from scipy.linalg import expm

import sphscan
from sphscan.stats import constants
from sphscan.stats.ancestors import AncestralBases, joining_node
from sphscan.stats.cpg import CpG

TREE = sphscan.parse_newick("(((a:0.1,b:0.3)ab:0.2,c:0.4,d:0.1)in:0.1,e:0.5)root;")
RATES = [[-1.1, 0.2, 0.7, 0.2], [0.3, -1.4, 0.1, 1.0], [0.6, 0.2, -0.9, 0.1], [0.1, 0.5, 0.3, -0.9]]


def by_enumeration(model, node, column, rate):
    """The joint probability of the column and each base at the node."""
    tree, joint = model.tree, np.zeros(4)
    matrices = [expm(model.rate_matrix * rate * length) for length in tree.lengths]
    known = dict(zip(tree.tips, column, strict=True))
    for states in product(
        *([known[each]] if known.get(each, 4) < 4 else range(4) for each in range(tree.n_nodes))
    ):
        steps = (matrices[each][states[tree.parents[each]], states[each]] for each in range(tree.root))
        joint[states[node]] += model.root_frequencies[states[-1]] * np.prod(list(steps))
    return joint


@pytest.mark.parametrize("name", ["ab", "in", "root"])
def test_the_posterior_is_that_of_enumerating_all_ancestors_and_rates(name):
    model, node, cpg = sphscan.Model(TREE, RATES), TREE.names.index(name), CpG(np.full((2, 2, 3), 3.0))
    codes, contexts = (
        np.array([[4, 0, 1, 1, 2], [4, 4, 3, 1, 1], [4, 4, 4, 4, 1]], np.uint8).T,
        np.array([0, 2, 6], np.uint8),
    )
    found = AncestralBases(model, node, cpg, 1.5, 0.5)(codes.copy(), contexts, np.full(3, 0.2), np.zeros(3))
    rates = 1.5 * np.array(constants.ANCESTOR_RATES)

    def around(rate):
        """A log-normal of that mean times the local rate, gathered at the grid's rates."""
        bell = np.exp(-0.5 * ((np.log(rates / rate) - 0.2 + 0.125) / 0.5) ** 2) * np.gradient(np.log(rates))
        return bell / bell.sum()

    conserved = sum(share * around(rate) for share, rate in constants.CONSERVED_MIXTURE)
    prior = 0.98 * around(1) + 0.01 * around(3) + 0.01 * conserved
    for column, context, posterior in zip(codes.T, contexts, found.T, strict=True):
        joint = prior @ [by_enumeration(cpg.model_of(model, context), node, column, rate) for rate in rates]
        np.testing.assert_allclose(posterior, joint / joint.sum(), atol=2e-5)


def test_a_conserved_site_has_a_surer_ancestor():
    bases = AncestralBases(sphscan.Model(TREE, RATES), TREE.names.index("ab"), CpG())
    codes = np.array([[4, 4, 4, 4, 2]] * 2, np.uint8).T.copy()
    neutral, conserved = bases(codes, np.zeros(2, np.uint8), np.zeros(2), np.array([0.0, 1.0]))[2]
    assert conserved > neutral + 0.1


@pytest.mark.parametrize(
    ("focal", "missing", "expected"),
    [
        ("a", "a", "ab"),
        ("a", "ab", "in"),
        ("a", "ae", "ab"),
        ("e", "e", "root"),
        ("a", "abcd", "root"),
        ("ab", "ab", "in"),
        ("ac", "ac", None),
        ("z", "z", None),
    ],
)
def test_the_focal_species_joins_at_the_lowest_node_with_another(focal, missing, expected):
    assert joining_node(TREE, set(focal), set(missing)) == (expected and TREE.names.index(expected))
