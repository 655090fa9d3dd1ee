"""Each kind of model that phyloFit writes gives PHAST's own likelihood, or is refused for its true cause."""

import re
import subprocess

import numpy as np
import pytest

import sphscan
from tests.results import run, scan
from tests.support import peer

TREE = sphscan.parse_newick("(((a:0.1,b:0.2):0.1,c:0.3):0.1,(d:0.2,e:0.3):0.05);")
FREQUENCIES = np.array([0.4, 0.1, 0.15, 0.35])


@pytest.fixture(scope="module")
def alignment(tmp_path_factory):
    model = sphscan.hky85(TREE, 4, FREQUENCIES, category_rates=sphscan.gamma_rates(1))
    path = tmp_path_factory.mktemp("phast") / "a.fa"
    path.write_text(
        "".join(f">{tip}\n{row}\n" for tip, row in sphscan.simulate_alignment(model, 500).items())
    )
    return path


def phylofit(alignment, out, options):
    subprocess.run([peer("phyloFit"), "--quiet", "--out-root", out, *options.split(), alignment], check=True)
    return out.with_suffix(".mod")


def fitted(alignment, folder, options):
    return phylofit(alignment, folder / "fit", f"--seed 1 -p LOW --tree (((a,b),c),(d,e)) {options}")


def assert_has_phasts_likelihood(model, alignment):
    # --lnl ignores gamma rates, so those models are compared with the fit's own likelihood.
    if "ALPHA:" not in (theirs := model.read_text()):
        theirs = phylofit(alignment, model.with_name("lnl"), f"--lnl --init-model {model}").read_text()
    ours = sphscan.moments(sphscan.read_model(model), alignment).log_likelihood.sum()
    assert ours == pytest.approx(float(re.search(r"TRAINING_LNL: (\S+)", theirs)[1]), abs=0.01)


@pytest.mark.parametrize("options", ["", "--nrates 4", "--estimate-freqs", "--selection 0.1 --no-opt sel"])
@pytest.mark.parametrize("name", ["JC69", "K80", "F81", "HKY85", "REV", "SSREV", "UNREST", "GC"])
def test_a_fitted_model_has_phasts_likelihood(alignment, tmp_path, name, options):
    assert_has_phasts_likelihood(fitted(alignment, tmp_path, f"--subst-mod {name} {options}"), alignment)


@pytest.mark.parametrize("name", ["JC69", "F81", "REV"])
def test_a_model_with_explicit_rates_has_phasts_likelihood(alignment, tmp_path, name):
    assert_has_phasts_likelihood(
        fitted(alignment, tmp_path, f"-s {name} --rate-constants 0.2,1,3"), alignment
    )


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("-s HKY85 --alt-model a:HKY85", r"fit.mod:\d+: lineage-specific rate matrices \(ALT_SUBST_MOD\)"),
        ("-s HKY85+Gap --gaps-as-bases", "the alphabet is"),
        ("-s R2S --EM", "has order 1"),
    ],
)
def test_the_other_kinds_are_refused_for_their_true_cause(alignment, tmp_path, options, cause):
    with pytest.raises(sphscan.InputError, match=cause):
        sphscan.read_model(fitted(alignment, tmp_path, options))


def f81_text(scale=1, head="SUBST_MOD: F81"):
    rows = "\n".join(" ".join(f"{rate:f}" for rate in row) for row in (FREQUENCIES - np.eye(4)) * scale)
    tree = "(((a:0.3,b:0.3):0.1,c:0.3):0.1,(d:0.2,e:0.3):0.4);"
    return f"{head}\nBACKGROUND: {' '.join(map(str, FREQUENCIES))}\nRATE_MAT:\n{rows}\nTREE: {tree}\n"


@pytest.mark.parametrize(
    ("text", "rate"),
    [
        (f81_text(), 1),
        (f81_text(scale=1 / 0.685), 1),
        (f81_text(head="SUBST_MOD: f81\nSELECTION_PAR: 0.000000"), 1),
        (f81_text(head="SUBST_MOD: F81\nSELECTION_PAR: 0.1"), 0.685),
        (f81_text(head="SUBST_MOD: REV"), 0.685),
    ],
    ids=["as phyloFit writes it", "scaled already", "no selection", "selection", "another model"],
)
def test_f81_has_one_substitution_per_unit_of_length(tmp_path, text, rate):
    (tmp_path / "m.mod").write_text(text)
    assert sphscan.moments(sphscan.read_model(tmp_path / "m.mod"))["mean"].item() == pytest.approx(
        2 * rate, 1e-5
    )


def test_neutral_sequence_has_no_elements_under_its_f81_model(tmp_path):
    (tmp_path / "true.mod").write_text(f81_text(1 / 0.685, "SUBST_MOD: REV"))
    (tmp_path / "f81.mod").write_text(f81_text())
    run("simulate", tmp_path / "true.mod", "--length", 30_000, "--out", tmp_path / "a.maf")
    summary = scan(
        tmp_path / "f81.mod", tmp_path / "a.maf", tmp_path / "out", "--tables-only", "--window", 200
    )
    assert summary["tests"]["all"]["elements"]["accelerated"]["count"] == 0
    assert summary["model_check"][0]["median_rate"] == pytest.approx(1, abs=0.02)


def test_jc69_keeps_the_printed_digits_by_which_a_stored_null_knows_it(tmp_path):
    rows = "\n".join(" ".join(f"{rate:f}" for rate in row) for row in (1 - 4 * np.eye(4)) / 3)
    head = "SUBST_MOD: JC69\nBACKGROUND: 0.25 0.25 0.25 0.25\n"
    (tmp_path / "m.mod").write_text(f"{head}RATE_MAT:\n{rows}\nTREE: (a:1,b:1);\n")
    assert sphscan.read_model(tmp_path / "m.mod").rate_matrix[0, 1] == 0.333333
