"""The rate test against the paper, its package, and fresh runs of MrBayes."""

import json
import subprocess
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sphscan
from sphscan import InputError
from sphscan.cli.main import main
from tests.support import peer, random_tree, shared

pytestmark = pytest.mark.slow

TREES = """#NEXUS
[ID: 1]
begin trees;
   translate
       1 ant,
       2 'honey bee',
       3 cat;
   tree gen.0 = [&U] (2:1.0e-001,3:0.2,1:0.3);
   tree gen.10 = [&U] (3:0.1,1:0.2,2:0.4);
end;
"""
PARAMS = "[ID: 1]\nGen\tLnPr\tTL\tkappa\n0\t0\t0.6\t2\n10\t0\t0.7\t3\n"
ROWS = {"ant": "ACGTA-", "honey bee": "ACGCAT", "cat": "ATGTAR"}


def small_test(folder, trees=TREES, params=PARAMS, rows=ROWS, **options):
    (folder / "x.t").write_text(trees)
    (folder / "x.p").write_text(params)
    return sphscan.rate_test(rows, trees=folder / "x.t", params=folder / "x.p", **options)


@pytest.mark.parametrize(
    ("name", "paper", "tolerance"),
    [("bglobin", (0.60, 0.17), (0.05, 0.05)), ("flu28", (0.80, 0.031), (0.05, 0.02))],
)
def test_the_papers_analyses(name, paper, tolerance, tmp_path):
    data = shared(f"data/dhar_minin/{name}.nex")
    words = [
        "rate-test",
        data,
        "--trees",
        f"{data}.t",
        "--params",
        f"{data}.p",
        "--out",
        tmp_path,
        "--threads",
        1,
    ]
    assert main(list(map(str, words))) == 0
    samples = pd.read_parquet(tmp_path / "samples.parquet")
    assert samples.dtypes.tolist() == ["int64"] + ["float64"] * 4
    assert list(samples.columns[3:]) == ["t_var_predicted", "t_disp_predicted"]
    reference = pd.read_csv(shared(f"reference/{name}_observed.tsv"), sep="\t")
    assert len(reference) == 1000
    assert_allclose(samples[["generation", "t_var_observed", "t_disp_observed"]], reference, rtol=1e-6)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (abs(np.subtract([summary["ppp_var"], summary["ppp_disp"]], paper)) <= tolerance).all()
    assert summary["warnings"] == []
    assert (tmp_path / "discrepancies.png").read_bytes().startswith(b"\x89PNG")


def run_mrbayes(folder, settings):
    """Two short runs on simulated sequences that vary much in rate, with some gaps and ambiguity codes."""
    tree = random_tree(7, mean_length=0.3)
    model = sphscan.hky85(tree, 4, [0.3, 0.2, 0.2, 0.3], category_rates=sphscan.gamma_rates(0.2))
    rows = sphscan.simulate_alignment(model, 400)
    rows["t0"] = "--RYN?" + rows["t0"][6:]
    matrix = "\n".join(f"{name} {row}" for name, row in rows.items())
    (folder / "x.nex").write_text(
        f"#NEXUS\nbegin data;\ndimensions ntax=7 nchar=400;\nformat datatype=dna gap=- missing=?;\n"
        f"matrix\n{matrix}\n;\nend;\nbegin mrbayes;\nset autoclose=yes seed=1 swapseed=1;\n{settings}\n"
        "mcmc ngen=3800 samplefreq=200 nchains=1 nruns=2;\nend;\n"
    )
    subprocess.run(
        [peer("mb"), "x.nex"], cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, check=True
    )
    return {"trees": sorted(folder.glob("*.t")), "params": sorted(folder.glob("*.p"))}


@pytest.mark.parametrize(
    "settings",
    [
        "lset nst=1; prset statefreqpr=fixed(equal);",
        "lset nst=2;",
        "lset nst=2 rates=gamma; report tratio=dirichlet siterates=yes;",
        "lset nst=6; constraint pair = t1 t2; prset topologypr=constraints(pair); "
        "report revmat=ratio ancstates=yes;",
        "lset nst=6 rates=gamma;",
        "lset nst=mixed rates=propinv;",
        "lset nst=2 rates=invgamma; prset brlenspr=clock:birthdeath clockratepr=normal(0.5,0.1);",
    ],
)
def test_fresh_runs_give_the_likelihood_that_mrbayes_had(settings, tmp_path):
    files = run_mrbayes(tmp_path, settings)
    with warnings.catch_warnings(action="error"):
        test = sphscan.rate_test(tmp_path / "x.nex", **files)
    assert test.samples["generation"].tolist() == list(range(1000, 4000, 200)) * 2
    assert test.n_discarded == 10
    assert (test.samples > 0).all(axis=None)


def test_a_setting_that_the_files_do_not_record_gives_a_warning(tmp_path):
    files = run_mrbayes(tmp_path, "lset nst=2 rates=gamma ngammacat=2;")
    with pytest.warns(UserWarning, match="number of gamma categories"):
        sphscan.rate_test(tmp_path / "x.nex", **files)
    with warnings.catch_warnings(action="error"):
        sphscan.rate_test(tmp_path / "x.nex", **files, gamma_categories=2)
    with pytest.raises(InputError, match="from one run"):
        sphscan.rate_test(tmp_path / "x.nex", trees=files["trees"], params=files["params"][::-1])


def test_the_statistics_are_sums_of_the_librarys_moments(tmp_path):
    test = small_test(tmp_path, burnin=0.5)
    model = sphscan.hky85(sphscan.parse_newick("(cat:0.1,ant:0.2,'honey bee':0.4);"), 3, [0.25] * 4)
    sums = sphscan.moments(model, ROWS | {"cat": "ATGTA-"}).sum()
    assert_allclose(test.samples.iloc[:, :3], [[10, sums["variance"], sums["variance"] / sums["mean"]]])


def test_parameters_may_be_quoted_as_r_saves_them(tmp_path):
    quoted = PARAMS.replace("Gen", '"Gen"').replace("kappa", '"kappa"')
    assert small_test(tmp_path, params=quoted).samples.equals(small_test(tmp_path).samples)


def test_replicates_have_the_alignments_gaps(tmp_path):
    # Under JC a column with one species has the prior's moments, whatever its letter.
    params = "Gen\tTL\n0\t0.6\n10\t0.7\n"
    samples = small_test(
        tmp_path, params=params, rows={"ant": "A--", "honey bee": "-C-", "cat": "--G"}
    ).samples
    assert_allclose(samples[["t_var_observed", "t_var_predicted"]], [[1.8, 1.8], [2.1, 2.1]])


def test_the_seed_decides_the_replicates_and_the_threads_do_not(tmp_path):
    trees = "".join(f"tree gen.{n} = (ant:0.1,'honey bee':0.2,cat:{n / 100});\n" for n in range(2, 203))
    params = "Gen\n" + "".join(f"{n}\n" for n in range(2, 203))
    first, again, other = (
        small_test(tmp_path, trees, params, seed=seed, threads=threads).samples
        for seed, threads in ((1, 1), (1, 2), (2, 1))
    )
    assert len(first) == 201
    assert first.equals(again)
    assert not first.equals(other)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"params": PARAMS.replace("10\t", "20\t")}, r"x\.p:4: this is generation 20, .* generation 10"),
        ({"params": PARAMS + "20\t0\t1\t1\n"}, "generations end at 20"),
        ({"params": PARAMS[:-3]}, r"x\.p:4: .*cut short"),
        ({"params": PARAMS.replace("0.6", "0,6")}, r"x\.p:3: TL is '0,6'"),
        ({"params": PARAMS.replace("\t2\n", "\tnan\n")}, r"x\.p:3: kappa is 'nan'"),
        ({"params": PARAMS.replace("\t3\n", "\t-3\n")}, r"x\.p:4: .*negative"),
        ({"params": PARAMS.replace("kappa", "kappa{1}")}, "means partitions"),
        ({"params": PARAMS.replace("kappa", "omega")}, "means a codon model"),
        ({"params": PARAMS.replace("kappa", "pi(A)")}, r"'pi\(C\)' is missing"),
        ({"params": PARAMS.replace("kappa", "pinvar")}, "pinvar is 3"),
        ({"params": TREES}, r"not a MrBayes \.p file"),
        ({"trees": PARAMS}, r"not a MrBayes \.t file"),
        ({"trees": TREES.replace("3:0.2", "4:0.2")}, r"x\.t:8: the taxon '4'"),
        ({"trees": TREES.replace("cat", "dog")}, "only in the trees: 'dog'; only in the alignment: 'cat'"),
        ({"rows": ROWS | {"dog": "AAAAAA"}}, "only in the alignment: 'dog'"),
        ({"rows": ROWS | {"cat": "MLFEQA"}}, "tip 'cat', column"),
        ({"burnin": 25}, "a fraction"),
    ],
)
def test_files_that_disagree_or_cannot_be_used_are_refused(change, message, tmp_path):
    with pytest.raises(InputError, match=message):
        small_test(tmp_path, **change)


@pytest.mark.parametrize(("second", "message"), [("x", "given twice"), ("y", "only one of them has 'alpha'")])
def test_runs_must_be_distinct_and_of_one_model(second, message, tmp_path):
    for name, parameter in (("x", "kappa"), ("y", "alpha")):
        (tmp_path / f"{name}.t").write_text(TREES)
        (tmp_path / f"{name}.p").write_text(PARAMS.replace("kappa", parameter))
    trees, params = ([tmp_path / f"{name}.{suffix}" for name in ("x", second)] for suffix in "tp")
    with pytest.raises(InputError, match=message):
        sphscan.rate_test(ROWS, trees=trees, params=params)
