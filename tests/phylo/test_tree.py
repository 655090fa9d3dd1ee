from itertools import product

import numpy as np
import pytest

from sphscan import Tree
from sphscan.errors import InputError
from sphscan.formats.newick import format_newick


def test_of_all_lists_of_parents_only_the_post_orders_pass():
    """Ordered trees of five nodes are counted by the fourth Catalan number."""
    passed = []
    for parents in product(range(-1, 6), repeat=5):
        try:
            passed.append(format_newick(Tree(np.array(parents), np.ones(5), tuple("abcde"))))
        except InputError as error:
            assert "post-order" in str(error)
    assert len(passed) == len(set(passed)) == 14


def test_lists_will_do_and_a_branch_above_the_root_is_dropped():
    tree = Tree([2, 2, -1], [1, 2, 7], ["a", "b", ""])
    assert (format_newick(tree), tree.lengths.sum()) == ("(a:1,b:2);", 3)


@pytest.mark.parametrize(
    "fields",
    [
        ([2, 2, -1], [1, 1], "abc"),
        ([2, 2, -1], [1, 1, 0], "ab"),
        ([2.5, 2, -1], [1, 1, 0], "abc"),
        ([], [], ""),
    ],
)
def test_each_node_needs_each_field(fields):
    with pytest.raises(InputError, match="for each of its nodes"):
        Tree(*fields)
