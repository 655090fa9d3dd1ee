"""The setting `remove_work`, by every way to start a scan."""

import shutil
from pathlib import Path

import pytest

import sphscan
from sphscan.cli.main import main
from sphscan.runner import stages
from tests.support import PROJECT
from tests.workflow.tables import contents

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("nulls_simulated_once")]

QUICK = "--method gerp --no-segments --regions chr1:0-3000"
CONFIG = "{alignments: a.maf, model: model.mod, method: gerp, no_segments: true, tables_only: true, out: out}"


def test_it_redoes_nothing_spares_other_files_and_a_later_run_replaces_the_results(scan, capsys):
    everything = scan(f"{QUICK} --features planted.bed --chunk-size 1000")
    before = contents("out")
    Path("out/work/mine.txt").write_text("mine")
    capsys.readouterr()
    assert scan(f"{QUICK} --features planted.bed --chunk-size 1000 --remove-work") == []
    assert "Scored " in capsys.readouterr().out
    assert list(Path("out/work").iterdir()) == [Path("out/work/mine.txt")] and contents("out") == before
    assert len(sphscan.open_results("out").sites())
    assert main(["plot", "out", "chr1:0-500", "--out", "region.svg"]) == 0

    Path("out/work/mine.txt").unlink()
    assert scan(f"{QUICK} --features planted.bed --chunk-size 1000 --remove-work") == everything
    assert not Path("out/work").exists() and contents("out") == before
    scan(f"{QUICK} --window 20")
    changed = contents("out")
    shutil.rmtree("out")
    scan(f"{QUICK} --window 20")
    assert contents("out") == changed


def test_a_failure_keeps_the_work(scan, monkeypatch):
    def fail(job):
        raise sphscan.InputError("no.")

    with monkeypatch.context() as patch:
        patch.setitem(stages.ENTRY_POINTS, "gather", fail)
        scan(f"{QUICK} --remove-work", status=1)
    assert scan(f"{QUICK} --remove-work") == ["gather"]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_given_objects_go_and_a_fitted_model_is_still_known_as_a_result(study):
    model = sphscan.read_model("model.mod")
    quick = {"method": "gerp", "no_segments": True, "regions": "chr1:0-3000", "tables_only": True}
    results = sphscan.scan(None, "a.maf", "out", tree=model.tree, subst_mod="JC69", remove_work=True, **quick)
    assert len(results.sites()) and Path("out/fitted.mod").exists() and not Path("out/work").exists()
    sphscan.scan(model, "a.maf", "out", remove_work=True, **quick)
    assert sorted(path.name for path in Path("out").glob("*.*")) == [
        ".sphscan.lock",
        "null.json",
        "summary.json",
    ]


def test_the_workflow_removes_it_only_after_a_real_run_and_a_module_refuses(scan, forked):
    Path("config.yaml").write_text(CONFIG.replace("}", ", remove_work: true}"))
    snakemake = "snakemake", "--cores", 1
    scan("--method gerp --no-segments")
    before = contents("out")
    shutil.copytree("out/work", "kept")

    forked("sphscan", "run", "--", "--dry-run")
    assert Path("out/work/shards").exists()
    for words in (
        ("sphscan", "run"),
        (*snakemake, "--snakefile", PROJECT / "Snakefile", "--configfile", "config.yaml"),
    ):
        shutil.copytree("kept", "out/work", dirs_exist_ok=True)
        assert "Scored " in forked(*words).stdout
        assert not Path("out/work").exists() and contents("out") == before

    Path("Snakefile").write_text(
        'from sphscan import SNAKEFILE\nconfigfile: "config.yaml"\n'
        "module scan:\n    snakefile: SNAKEFILE\n    config: config\nuse rule * from scan as scan_*\n"
    )
    assert "a module cannot take `remove_work`" in forked(*snakemake, status=1).stderr
