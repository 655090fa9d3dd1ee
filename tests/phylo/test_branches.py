import os

import numpy as np
import pytest

from sphscan.cli.main import main
from sphscan.errors import UsageError
from sphscan.formats.newick import parse_newick
from sphscan.phylo.branches import branch_sets_to_test
from tests.support import DATA, sphscan

TREE = parse_newick("(((human:1,chimp:1)apes:1,(mouse:1,mole-rat:0):1):1,(dog:1,cat:1):1);")


def chosen(subtrees=(), branches=()):
    (found,) = branch_sets_to_test(TREE, subtrees, branches)
    return found.label, {TREE.node_names[node] for node in np.flatnonzero(found.mask)}


@pytest.mark.parametrize("spec", ["apes", "human,chimp", "chimp-human", " human , apes "])
def test_a_subtree_is_a_clade_with_the_branch_above_it(spec):
    assert chosen([spec]) == (spec.strip(), {"human", "chimp", "apes"})


def test_branches_need_be_no_clade_and_names_may_hold_hyphens():
    assert chosen(branches=["odd=dog,mole-rat-mouse"]) == ("odd", {"dog", "mouse-mole-rat"})


@pytest.mark.parametrize(
    "subtrees, branches, message",
    [
        (["Humna"], [], "Did you mean 'human'"),
        (["human,dog"], [], "whole tree"),
        ([], ["human-dog"], "is the root"),
        (["nothing="], [], "empty"),
        ([], ["mole-rat"], "no length"),
        (["all=apes"], [], "taken"),
        (["x=apes"], ["X=dog"], "taken"),
    ],
)
def test_a_set_that_cannot_be_tested_is_refused(subtrees, branches, message):
    with pytest.raises(UsageError, match=message):
        branch_sets_to_test(TREE, subtrees, branches)


def test_the_tree_command_lists_every_node(capsys):
    assert main(["tree", str(DATA / "tips12" / "model.mod")]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert len(lines) == 23
    assert lines[:3] == ["n1  root  (12 tips)", "├ n2  0.16789  (9 tips)", "│ ├ n3  0.09244  (4 tips)"]


def test_the_tree_command_takes_a_topology_that_is_yet_to_be_fitted(capsys, tmp_path):
    (tmp_path / "tree.nwk").write_text("((a,b),c);")
    assert main(["tree", str(tmp_path / "tree.nwk")]) == 0
    assert "├ a-b  0  (2 tips)" in capsys.readouterr().out


def test_the_tree_command_on_an_ascii_terminal(tmp_path):
    (tmp_path / "tree.nwk").write_text("((a,b),β);", encoding="utf-8")
    listing = sphscan("tree", tmp_path / "tree.nwk", env=os.environ | {"PYTHONIOENCODING": "ascii"}).stdout
    assert listing.splitlines()[1:] == ["+ a-b  0  (2 tips)", "| + a  0", "| ` b  0", "` \\u03b2  0"]
