import gzip
import io
import re
from pathlib import Path

import numpy as np
import pytest
from Bio import Phylo

from sphscan.errors import InputError
from sphscan.formats.newick import MAX_TIPS, format_newick, parse_newick
from sphscan.formats.trees.mod import read_model
from sphscan.formats.trees.topology import read_topology
from tests.formats.mutations import MODEL
from tests.support import absent, random_tree, shared

PLAIN = "((a:0.1,b:0.2):0.3,c:0.4,d:0.5);"


@pytest.mark.parametrize(
    "text",
    [
        "(('a':0.1,\"b\":0.2):0.3,c:0.4,d:0.5)",
        "[&R] ((a[&x={1,2}]:0.1,b:[a [nested] note]0.2):0.3[100],c:0.4,d:0.5);",
        "((a:0.1,b:0.2)95.5/100:0.3,c:0.4,d:0.5)1.0;",
        "((a:1e-1,b:2.0E-01):.3,c:+0.4,d:5.e-1):0.7;",
        "(\n  ( a : 0.1 ,\n    b : 0.2 ) : 0.3 ,\n  c : 0.4 , d : 0.5\n) ;\n\n",
        "((a:0.1 # fast,b:0.2 #1):0.3,c:0.4,d:0.5);",
    ],
)
def test_newick_dialects(text):
    assert format_newick(parse_newick(text)) == PLAIN


def test_unary_nodes_and_quotes_in_names():
    tree = parse_newick("((('it''s, (odd)':1):2)x:3,b:4);")
    assert (tree.tip_names, tree.lengths.sum()) == (("it's, (odd)", "b"), 10)


def test_a_tree_is_read_as_biopython_reads_it():
    text = format_newick(random_tree(200))
    tree, theirs = parse_newick(text), Phylo.read(io.StringIO(text), "newick")
    nodes = list(theirs.find_clades(order="postorder"))
    assert tree.lengths.tolist() == [node.branch_length or 0 for node in nodes]
    assert [len(children) for children in tree.children] == [len(node.clades) for node in nodes]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("((a:1,b:1):1,\nc:1;", r"t:2: a '\(' is never closed"),
        ("(a:1,b:1));", r"'\)' follows the end"),
        ("(a:1,b:1);(a:1,b:1);", r"'\(' follows the end"),
        ("(a:1,\n\nHomo sapiens:1);", "t:3: 'sapiens' is out of place.*quotes.*character 6"),
        ("(a:1,b);", "has no length"),
        ("(a:1,b:1_0);", "'1_0' is not a branch length"),
        ("(a:1,b:-1);", "above 'b' has length -1"),
        ("(a:1,a:1);", "more than one tip named 'a'"),
        ("(a:1,:1);", "a tip has no name"),
        ("(a:1,'b:1);", "quoted name is never closed"),
        ("(a:1,b:1" + "[" * 100_000, "comment is never closed"),
        ("#NEXUS\nbegin trees;", r"starts with '\('"),
        (" ", "no tree"),
    ],
    ids=lambda value: value[:20],
)
def test_malformed_newick_is_located(text, message):
    with pytest.raises(InputError, match=message):
        parse_newick(text, path="t")


NUMBERED = "((1[&prob=1,x={1,2}]:0.1,2:0.2)95:0.3,\n3:0.4,4:0.5);"
TABLE = "Translate\n 1 a, [it's; first]\n 2 'b',\n 3 \"c\",4 d\n;\n"


@pytest.mark.parametrize(
    "blocks",
    [
        f"begin trees; tree t={PLAIN} end;",
        f"[R-package APE]\nBEGIN TREES;\n{TABLE}\tTREE * UNTITLED = [&R] {NUMBERED}\nEND;\n",
        f"begin trees;\n{TABLE}[tree old = (a,b);]\ntree 'a=(b' [&lnP=-3] = [&U] {NUMBERED}\n",
        f"begin taxa;\n taxlabels a[&!color=#ff] 'b'\nc d;\nend;\nbegin trees;\nutree t = {NUMBERED}\nend;",
        f"begin data; matrix a A; end;\nbegin trees; title x; tree t = {PLAIN}\nend;\nbegin x; tree; end;",
    ],
    ids=["bare", "ape", "comments", "taxa", "among other blocks"],
)
def test_nexus_trees(blocks, tmp_path):
    (tmp_path / "t").write_text(f"#NEXUS\n{blocks}")
    assert format_newick(read_topology(tmp_path / "t").tree) == PLAIN


def test_a_nexus_tree_that_biopython_wrote(tmp_path):
    text = format_newick(random_tree(30))
    Phylo.write(Phylo.read(io.StringIO(text), "newick"), tmp_path / "t", "nexus")
    ours, expected = read_topology(tmp_path / "t").tree, parse_newick(text)
    assert (ours.names, ours.parents.tolist()) == (expected.names, expected.parents.tolist())


@pytest.mark.parametrize(
    ("commands", "message"),
    [
        ("", "t: this NEXUS file has no tree"),
        (f"tree t = {PLAIN}\n\ntree u = {PLAIN}", "t:5: a second tree"),
        (f"tree {PLAIN}", "t:3: this is not like"),
        ("tree t\n= (a,\n(b,c);", "t:5: .*never closed"),
        (f"translate 1 a, 2 b, 3 c;\ntree t = {NUMBERED}", "t:4: the taxon '4' is in only one"),
        (f"translate 1 a, 2 b, 3 c, 4 a;\ntree t = {NUMBERED}", "t:4: .*more than one tip named 'a'"),
        (f"translate 1 a, 2 b, 3 c, 4 Mus mus;\ntree t = {NUMBERED}", "t:3: .*need quotes"),
    ],
    ids=lambda value: value[-20:],
)
def test_a_bad_nexus_tree_is_located(commands, message, tmp_path):
    (tmp_path / "t").write_text(f"#NEXUS\nbegin trees;\n{commands}\nend;\n")
    with pytest.raises(InputError, match=message):
        read_topology(tmp_path / "t")


def test_the_limit_on_tips():
    def ladder(n_tips):
        return "(" * (n_tips - 1) + "t:1" + "".join(f",t{tip}:1):1" for tip in range(n_tips - 1))

    assert parse_newick(ladder(MAX_TIPS)).n_tips == MAX_TIPS
    with pytest.raises(InputError, match="limit of 20,000 tips"):
        parse_newick(ladder(MAX_TIPS + 1))


@pytest.mark.parametrize("source", ["phast", "public data"])
def test_every_published_model_loads_or_is_refused_by_name(source):
    folders = (
        [Path("/usr/share/doc/phast"), Path("/usr/share/phast")] if source == "phast" else [shared("data")]
    )
    paths = [path for folder in folders for path in folder.rglob("*.mod")] or absent("phast is not installed")
    for path in paths:
        text = path.read_text()
        if "ORDER: 2" in text or re.search("ALPHABET:.*-", text):
            with pytest.raises(InputError, match=r"has order 2|the alphabet is 'A C G T -'"):
                read_model(path)
        else:
            model = read_model(path)
            assert model.tree.n_tips == text.partition("TREE:")[2].count(",") + 1
            printed = np.array(text.partition("RATE_MAT:")[2].split()[:16:5], float)
            printed /= 1 - (model.root_frequencies**2).sum() if "F81" in text else 1
            assert np.diag(model.rate_matrix) == pytest.approx(printed, abs=1e-5)


@pytest.mark.parametrize(
    "content",
    [
        MODEL.replace("\n", "\r\n").encode("utf-16"),
        gzip.compress(f"\ufeff# a note\n\n{MODEL}".replace(" 1", "\t1").encode()),
        MODEL.replace("TREE: ((a:", "TREE:\n((\nA:").encode(),
    ],
)
def test_models_as_people_save_them(content, tmp_path):
    (tmp_path / "m").write_bytes(content)
    model = read_model(tmp_path / "m")
    assert (model.tree.n_tips, model.rate_matrix[0].tolist(), len(model.category_rates)) == (
        5,
        [-3, 1, 1, 1],
        2,
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (MODEL.replace("0.25 ", "0,25 "), "m:5: BACKGROUND holds '0,25'"),
        (MODEL.replace(" 1 1 1 -3\n", ""), "m:6: RATE_MAT has 12 numbers"),
        (MODEL.partition("TREE")[0], "no TREE line"),
        (MODEL.replace("TREE: ", "TREE:\n")[:-24], "m:12: .*never closed"),
        (re.sub(r"\(a:[\d.]+", "(a:1e300", MODEL), "m:11: the branch above 'a' is too long"),
        (MODEL * 2, "two models"),
        (PLAIN, "sphscan fit"),
        ("", "empty"),
        (">a\nACGT\n", r"an alignment \(FASTA\). The model comes first"),
    ],
    ids=lambda value: value[-20:],
)
def test_bad_models_are_refused(text, message, tmp_path):
    (tmp_path / "m").write_text(text)
    with pytest.raises(InputError, match=message):
        read_model(tmp_path / "m")


def test_an_alignment_in_place_of_the_model_is_refused_from_its_first_bytes(tmp_path):
    """The file's end is missing, which reading it all would find instead."""
    (tmp_path / "m").write_bytes(gzip.compress(b"a\ns hg38.chr1 0 1 + 9 A\n\n" * 10**6)[:-99])
    with pytest.raises(InputError, match="The model comes first"):
        read_model(tmp_path / "m")
