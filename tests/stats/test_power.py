import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

from sphscan.cli.main import main
from sphscan.formats.trees.mod import read_model
from sphscan.pipeline.versioned import VERSION_KEY
from sphscan.stats.power import METHODS, Experiment, run_experiment
from tests.support import DATA

pytestmark = pytest.mark.slow

MODEL = DATA / "tips12" / "model.mod"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("power")
    grids = ["--lengths", "40,4", "--rho", "0.5,1", "--lambda", "0.2,1", "--replicates", "400"]
    assert main(["power", str(MODEL), "--subtree", "n3", *grids, "--threads", "1", "--out", str(out)]) == 0
    return out


def rates(folder, test, level):
    rows = pd.read_parquet(folder / "power.parquet").query("test == @test and level == @level")
    return rows.pivot(index=["rho", "subtree_scale", "length"], columns="method", values="conservation_rate")


def test_power_writes_a_versioned_table_and_the_figures(folder):
    schema = pq.read_schema(folder / "power.parquet")
    assert VERSION_KEY in schema.metadata
    assert [f"{field.name} {field.type}" for field in schema] == [
        *("test string", "method string", "rho double", "subtree_scale double", "length int64"),
        *("level double", "conservation_rate double", "acceleration_rate double"),
    ]
    names = ["all-by-length", "all", "conditional-by-length", "conditional", "marginal"]
    assert {path.name for path in folder.glob("*.png")} == {f"power-{name}.png" for name in names}
    assert set(rates(folder, "conditional", 0.05)) == set(METHODS)
    assert (rates(folder, "marginal", 1) == 1).all(axis=None)


@pytest.mark.parametrize(
    ("test", "null", "effect"), [("all", (1, 1), (0.5, 1)), ("conditional", (0.5, 1), (0.5, 0.2))]
)
def test_the_modified_tests_hold_their_level_and_beat_the_conservative_originals(folder, test, null, effect):
    found = rates(folder, test, 0.2)
    false_positives = found.loc[(*null, 40)]
    # Three binomial standard errors.
    assert false_positives[["sph-normal", "sph-skew", "lrt", "score"]].tolist() == pytest.approx(
        [0.2] * 4, abs=0.06
    )
    assert false_positives["sph-original"] < false_positives["sph-normal"]
    short, long = found.loc[(*effect, 4)], found.loc[(*effect, 40)]
    assert short["sph-normal"] > short["sph-original"] + 0.05
    assert (long > short).all()


def test_power_prints_the_shortest_length_with_enough_power_for_a_subtree(tmp_path, capsys):
    grids = ["--lengths", "2,300", "--rho", "0.3,1", "--lambda", "0.99,1,3", "--replicates", "50"]
    assert main(["power", str(MODEL), "--subtree", "n3", *grids, "--out", str(tmp_path)]) == 0
    *_, title, _, weak, strong, _ = capsys.readouterr().out.splitlines()
    assert title.endswith("on n3 at rho 1:")
    assert weak.split() == ["0.99", *["over", "300"] * 5]
    assert strong.split() == ["3", *["300"] * 5]


def test_a_setting_depends_on_neither_the_threads_nor_the_other_settings():
    model = read_model(MODEL)
    alone = run_experiment(model, Experiment([3, 30], [2.0]), 100, seed=4)
    among = run_experiment(model, Experiment([3, 30], [0.5, 2.0]), 100, seed=4, threads=2)
    for key, shares in alone.shares.items():
        np.testing.assert_equal(shares[:, 0], among.shares[key][:, 1])
        conservation, acceleration = shares[:, 0, 0, 1, 7]
        assert conservation == 0
        assert acceleration > 0.7


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        (["--lambda", "0.5"], "--subtree"),
        (["--subtree", "n2", "--subtree", "n3"], "one set of branches"),
        (["--out", str(MODEL / "power")], "this is a file"),
        (["--lengths", "100000", "--replicates", "100000"], "memory"),
        (["--subtree", "nowhere"], "no node named"),
    ],
)
def test_bad_options_are_refused(tmp_path, capsys, options, complaint):
    assert main(["power", str(MODEL), "--out", str(tmp_path), *options]) == 2
    assert complaint in capsys.readouterr().err
