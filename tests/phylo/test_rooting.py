from itertools import combinations

import numpy as np
import pytest

from sphscan.errors import UsageError
from sphscan.formats.newick import format_newick, parse_newick
from sphscan.phylo.derived_trees import bifurcate, rooted_on
from tests.support import random_tree


def tips_below(tree, node):
    return {tree.names[tip] for tip in tree.tips if tree.leftmost_tips[node] <= tip <= node}


def distances(tree):
    below = [tips_below(tree, node) for node in range(tree.n_nodes)]
    pairs = combinations(sorted(tree.tip_names), 2)
    return [tree.lengths @ [(one in tips) != (other in tips) for tips in below] for one, other in pairs]


@pytest.mark.parametrize("seed", range(3))
def test_any_branch_can_take_the_root_and_no_distance_changes(seed):
    tree = random_tree(9, seed)
    for node in range(tree.root):
        for outgroup in (tips_below(tree, node), set(tree.tip_names) - tips_below(tree, node)):
            rooted = bifurcate(rooted_on(tree, [",".join(outgroup)]))[0]
            assert tips_below(rooted, rooted.children[rooted.root][1]) == outgroup
            np.testing.assert_allclose(distances(rooted), distances(tree))


def test_only_clades_that_stay_whole_keep_their_names():
    tree = parse_newick("((a:1,b:1)ab:1,c:1,((d:1,e:1)de:1,f:2)def:1)top;")
    assert set(rooted_on(tree, ["f"]).names) == {*"abcdef", "ab", "de", ""}
    assert format_newick(rooted_on(tree, ["de"])) == format_newick(rooted_on(tree, ["d", "e"]))


@pytest.mark.parametrize(
    ("names", "cause"), [("a,d", "no branch"), ("a-d", "whole tree"), ("x", "no node named")]
)
def test_an_outgroup_must_be_one_side_of_a_branch(names, cause):
    with pytest.raises(UsageError, match=cause):
        rooted_on(parse_newick("(a:1,b:1,(c:1,d:1):1);"), [names])


def test_a_deep_tree_needs_no_recursion():
    tree = random_tree(3000, shape="ladder")
    assert rooted_on(tree, ["t0"]).tip_names[-1] == "t0"
