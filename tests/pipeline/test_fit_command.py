"""`sphscan fit` as users call it, and against phyloFit and phyloP."""

import re
import subprocess

import numpy as np
import pytest

from sphscan.cli.main import main
from sphscan.formats.alignments.whole_alignment import read_alignment
from sphscan.formats.newick import format_newick
from sphscan.formats.trees.mod import read_model
from sphscan.formats.trees.topology import read_topology
from sphscan.stats.fit import RATE_CLASSES
from tests.support import DATA, peer, shared

MODEL = DATA / "tips12" / "model.mod"


def command(*words):
    return main([str(word) for word in words])


def log_likelihood(path):
    return float(re.search(r"TRAINING_LNL: (\S+)", path.read_text())[1])


def phylofit(alignment, root, *options):
    words = [peer("phyloFit"), "--msa-format", "FASTA", "--out-root", root, *options, alignment]
    subprocess.run(list(map(str, words)), check=True, capture_output=True)
    return root.with_suffix(".mod")


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    path = tmp_path_factory.mktemp("simulated") / "neutral.maf"
    assert command("simulate", MODEL, "--out", path, "--length", 20_000, "--chromosomes", 2, "--gaps") == 0
    return path


@pytest.fixture(scope="module")
def encode(tmp_path_factory):
    """ENr334's reference columns, which are those that a fit uses, and its topology."""
    folder = tmp_path_factory.mktemp("encode")
    names, letters = read_alignment(shared("data/encode/ENr334-100k.fa"))
    rows = letters[:, letters[0] != ord("-")]
    text = "".join(f">{name}\n{row.tobytes().decode()}\n" for name, row in zip(names, rows, strict=True))
    (folder / "columns.fa").write_text(text)
    (folder / "tree.nwk").write_text("((hg18,(mm9,rn4)),canFam2);\n")
    return folder / "tree.nwk", folder / "columns.fa"


@pytest.mark.parametrize("n_categories", [1, 4])
@pytest.mark.parametrize("subst_mod", RATE_CLASSES)
def test_matches_phylofit_on_enr334(encode, tmp_path, subst_mod, n_categories):
    tree, alignment = encode
    out = tmp_path / "ours.mod"
    options = ("--subst-mod", subst_mod)
    assert command("fit", tree, alignment, "--out", out, *options, "--gamma-categories", n_categories) == 0
    gamma = ("--nrates", n_categories) if n_categories > 1 else ()
    theirs = phylofit(alignment, tmp_path / "theirs", "--tree", tree, *options, *gamma)
    assert log_likelihood(theirs) - 0.1 <= log_likelihood(out) < log_likelihood(theirs) + 1
    if n_categories == 1:  # --lnl ignores gamma, in phyloFit's own models too.
        judged = phylofit(alignment, tmp_path / "judged", "--init-model", out, "--lnl")
        assert log_likelihood(judged) == pytest.approx(log_likelihood(out), abs=0.001)
    ours, theirs = read_model(out), read_model(theirs)
    np.testing.assert_allclose(ours.root_frequencies, theirs.root_frequencies, atol=1e-6)
    np.testing.assert_allclose(ours.category_rates, theirs.category_rates, rtol=0.02)
    np.testing.assert_allclose(ours.rate_matrix, theirs.rate_matrix, rtol=0.01)
    np.testing.assert_allclose(ours.tree.lengths, theirs.tree.lengths, rtol=0.02)


def test_beats_phylofit_on_chicken77(tmp_path):
    tree, alignment = tmp_path / "tree.nwk", shared("data/chicken77/alignment.maf.gz")
    with_lengths = format_newick(read_model(shared("data/chicken77/neutral.mod")).tree)
    tree.write_text(re.sub(r":[^,)]+", "", with_lengths))
    assert command("fit", tree, alignment, "--regions", "chr22", "--out", tmp_path / "fit.mod") == 0
    # phyloFit 1.6's log-likelihood on these columns. Its fit takes minutes, so benchmarks/fit.py runs it.
    assert log_likelihood(tmp_path / "fit.mod") >= -631069.0 - 0.1


@pytest.mark.parametrize("n_categories", [1, 3])
@pytest.mark.parametrize("subst_mod", RATE_CLASSES)
def test_phylop_reads_the_model_of_a_tree_with_polytomies(tmp_path, subst_mod, n_categories):
    alignment, tree, out = DATA / "tips12" / "alignment.fa", tmp_path / "tree.nwk", tmp_path / "fit.mod"
    tips = read_model(MODEL).tree.tip_names
    tree.write_text(f"(({','.join(tips[:5])})five,(({tips[5]}),{tips[6]}),{','.join(tips[7:])});")
    options = ("--subst-mod", subst_mod, "--gamma-categories", n_categories)
    assert command("fit", tree, alignment, "--out", out, *options) == 0
    assert all(read_model(out).tree.names)
    words = [
        peer("phyloP"),
        "-i",
        "FASTA",
        "--method",
        "LRT",
        "--subtree",
        "five",
        "--wig-scores",
        out,
        alignment,
    ]
    lines = subprocess.run(words, check=True, capture_output=True, text=True).stdout.splitlines()
    scores = [float(line) for line in lines if not line.startswith("fixedStep")]
    assert len(scores) == 40 and np.isfinite(scores).all() and max(scores) > 0


def test_sites_decide_the_rate(tmp_path, capsys):
    alignment, truth = tmp_path / "planted.maf.gz", tmp_path / "fast.bed"
    planting = ("--length", 40_000, "--gaps", "--rho", 0.25, "--plant", "20:500:4", "--truth", truth)
    assert command("simulate", MODEL, "--out", alignment, *planting) == 0
    capsys.readouterr()
    assert command("fit", MODEL, alignment, "--sites", truth, "--out", tmp_path / "fit.mod") == 0
    printed = capsys.readouterr()
    assert "on 10,000 sites" in printed.out and not printed.err
    length = read_model(tmp_path / "fit.mod").tree.lengths.sum()
    assert length == pytest.approx(read_model(MODEL).tree.lengths.sum(), rel=0.04)
    assert {path.name for path in tmp_path.iterdir()} == {"planted.maf.gz", "fast.bed", "fit.mod"}


def test_warnings(simulated, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("sphscan.stats.fit.MAX_STEPS", 2)
    tree = tmp_path / "tree.nwk"
    tree.write_text(f"({format_newick(read_model(MODEL).tree)[:-1]},yeti);")
    assert command("fit", tree, simulated, "--max-fit-sites", 900, "--out", tmp_path / "fit.mod") == 0
    printed = capsys.readouterr()
    assert "on 900 of 20,000 sites" in printed.out
    for words in ("on all columns", "did not converge", "are guesses: 'yeti'", "Fewer than 1,000 sites"):
        assert words in printed.err


@pytest.mark.parametrize(
    ("flag", "text", "message"),
    [
        ("--sites", "NC_1\t0\t100\n", "'chr1'"),
        ("--sites", "chr1\t900000\t900100\n", "nothing to fit"),
        ("--fourfold", "chr1\tx\tgene\t1\t90\t.\t+\t.\tID=g\n", "no feature has the type 'CDS'"),
        ("--fourfold", "chr1\tx\tCDS\t1\t90\t.\t.\t0\tID=g\n", "no CDS has a strand"),
        ("--fourfold", "chr1\tx\tCDS\t1\t2\t.\t+\t0\tID=g\n", "no fourfold-degenerate site"),
    ],
)
def test_sites_that_cannot_be_used(simulated, tmp_path, capsys, flag, text, message):
    (tmp_path / "sites").write_text(text)
    assert command("fit", MODEL, simulated, flag, tmp_path / "sites", "--out", tmp_path / "fit.mod") == 1
    assert message in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["sites"]


def test_negative_lengths_are_only_a_poor_start(simulated, tmp_path, capsys):
    text = format_newick(read_model(MODEL).tree)
    (tmp_path / "nj.nwk").write_text(text.replace(":", ":-", 2))
    for tree, out in ((MODEL, "good.mod"), (tmp_path / "nj.nwk", "nj.mod")):
        assert "negative" not in capsys.readouterr().err
        assert command("fit", tree, simulated, "--out", tmp_path / out) == 0
    first, second = read_model(MODEL).tree.node_names[:2]
    assert f"taken as missing. They are above {first!r}, {second!r}." in capsys.readouterr().err
    assert log_likelihood(tmp_path / "nj.mod") == pytest.approx(
        log_likelihood(tmp_path / "good.mod"), abs=0.01
    )


def test_an_input_is_not_overwritten(simulated, capsys):
    assert command("fit", MODEL, simulated, "--out", simulated) == 2
    assert "would be overwritten" in capsys.readouterr().err


@pytest.mark.parametrize(
    "text",
    [
        "(a,((b,c,d),(e,f)));",
        "##maf version=1\n# tba.v12 (a ((b c d) (e f))) a.b.sing.maf tba.maf\n\na\n",
        "##maf version=1\n# tba.v12 E=a ( a ((b c d)(e f)) ) a.b.sing.maf\n\na\n",
        "##maf version=1\n# hal (a:0,((b,c,d),(e,f)));\n\na\n",
    ],
)
def test_a_topology_from_a_header(tmp_path, text):
    (tmp_path / "tree").write_text(text)
    assert format_newick(read_topology(tmp_path / "tree").tree).replace(":0", "") == "(a,((b,c,d),(e,f)));"
