import numpy as np
import pytest

from sphscan.formats.newick import parse_newick
from sphscan.stats.gaps import BinaryTree, GapPatterns
from tests.support import random_tree

TREES = {
    "random": random_tree(14, seed=3),
    "ladder": random_tree(9, shape="ladder"),
    "two tips": parse_newick("(a:0.1,b:0.3);"),
    "polytomies and unary nodes": parse_newick("((a:.1,b:.2,c:0,d:.3):.1,((e:.2):.1,f:.4):0,g:.5);"),
}


def pruned_edges(tree, present, inside):
    """The unrooted tree of the present tips, as {node: {neighbour: (length, length inside)}}."""
    graph = {node: {} for node in range(tree.n_nodes)}
    for node, parent in enumerate(tree.parents[:-1]):
        graph[node][parent] = graph[parent][node] = tree.lengths[node] * np.array([1, inside[node]])
    keep = set(tree.tips[present])
    while spare := [node for node in graph if node not in keep and len(graph[node]) < 3]:
        around = graph.pop(spare[0])
        for neighbour in around:
            del graph[neighbour][spare[0]]
        if len(around) == 2:
            one, other = around
            graph[one][other] = graph[other][one] = around[one] + around[other]
    return graph


def plain_shapes(graph):
    def distance(node, away_from):
        paths = [graph[node][n][0] + distance(n, node) for n in graph[node] if n != away_from]
        return 0 if not paths or min(paths) == 0 else 1 / sum(1 / path for path in paths)

    features = np.zeros((3, 3, 3))
    for node, around in graph.items():
        for neighbour, (x, x_inside) in around.items():
            if node < neighbour and x > 0:
                d = distance(node, neighbour) + distance(neighbour, node)
                for k, i, j in np.ndindex(3, 3, 3):
                    features[k, i, j] += x_inside * (x_inside / x) ** k / (1 + x) ** i / (1 + 2 * d) ** j
    return features.ravel()


@pytest.mark.parametrize("name", TREES)
def test_sums_over_observed_branches_match_a_pruned_tree(name):
    tree, rng = TREES[name], np.random.default_rng(4)
    present = np.repeat(rng.random((tree.n_tips, 150)) < rng.random(150), rng.integers(1, 5, 150), axis=1)
    inside = rng.random(tree.n_nodes) < 0.6
    patterns = GapPatterns(BinaryTree(tree), np.where(present, rng.integers(4, size=present.shape), 4))
    expected = np.array([plain_shapes(pruned_edges(tree, column, inside)) for column in present.T]).T
    assert expected.any() and not expected[0].all()
    np.testing.assert_allclose(patterns.shapes(inside, 3)[:, patterns.of_column], expected, atol=2e-6)
    lengths = patterns.total((tree.lengths * inside)[None])[0]
    np.testing.assert_allclose(lengths[patterns.of_column], expected[0], atol=1e-13)
    alike = patterns.equal_to(present[:, 7])[patterns.of_column]
    np.testing.assert_array_equal(alike, (present == present[:, [7]]).all(axis=0))


@pytest.mark.parametrize("n_tips", [9, 32, 150])
@pytest.mark.parametrize("chance_of_change", [0, 0.03, 0.5, 0.97, 1])
def test_each_distinct_pattern_is_listed_once(chance_of_change, n_tips):
    tree, rng = random_tree(n_tips), np.random.default_rng(5)
    run_of_column = np.append(0, rng.random(999) < chance_of_change).cumsum()
    # Patterns recur, and many differ in one tip only.
    present = (rng.random((n_tips, 300)) < 1.5 / n_tips)[:, rng.integers(300, size=1000)][:, run_of_column]
    patterns = GapPatterns(BinaryTree(tree), np.where(present, rng.integers(4, size=present.shape), 4))
    numbers = {}
    assert patterns.of_column.tolist() == [
        numbers.setdefault(tuple(each), len(numbers)) for each in present.T
    ]
    assert all(patterns.equal_to(np.array(each))[number] for each, number in numbers.items())
