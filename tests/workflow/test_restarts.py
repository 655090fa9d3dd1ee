"""What a rerun may trust: nothing from other code, from an input that changed, or in a damaged file."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from sphscan.cli.main import main
from sphscan.formats.io import file_versions
from sphscan.pipeline.plan import stage as plan
from sphscan.pipeline.simulation import template
from sphscan.runner import jobs
from tests.support import PROJECT, sphscan
from tests.workflow.tables import contents

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("nulls_simulated_once")]

FULL = "--features planted.bed --chunk-size 45000 --threads 1"


def edit_unseen(path):
    """Changes a digit, and keeps the file's size and time."""
    status = path.stat()
    head, _, tail = path.read_text().rpartition("3")
    path.write_text(f"{head}4{tail}")
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))


def test_other_code_of_the_same_version_redoes_everything(study):
    source = shutil.copytree(PROJECT / "src", study / "src")

    def fingerprints():
        words = ["scan", "model.mod", "a.maf", "--out", "out", "--tables-only", "--regions", "chr1:0-99"]
        sphscan(*words, env=os.environ | {"PYTHONPATH": str(source)})
        return {path for path in Path("out/work/done").glob("*/*") if path.is_dir()}

    first = fingerprints()
    assert len(first) == 11 and fingerprints() == first
    with (source / "sphscan" / "stats" / "tails.py").open("a") as file:
        file.write("# edited\n")
    assert not fingerprints() & first


@pytest.mark.parametrize("is_before", [True, False], ids=["before the job", "during it"])
@pytest.mark.parametrize(
    ("name", "stage"),
    [
        ("a.maf", "ingest"),
        ("model.mod", "model"),
        ("slow.mod", "model"),
        ("given.json", "null"),
        ("planted.bed", "features"),
        ("some.bed", "ingest"),
    ],
)
def test_an_input_that_changes_stops_the_run(scan, monkeypatch, capsys, name, stage, is_before):
    options = f"{FULL} --chromosome-model chr2=slow.mod --regions chr1:0-9000 --regions some.bed"
    Path("some.bed").write_text("chr2\t0\t93\n")
    scan(options)
    Path("out/null.json").rename("given.json")
    shutil.rmtree("out")
    work = jobs._work

    def meddle(run, now, job, *rest):
        findings = work(run, now, job, *rest)
        stages = list(run.fingerprints)
        if job == 0 and now == stages[max(0, stages.index(stage) - is_before)]:
            edit_unseen(Path(name))
        return findings

    with monkeypatch.context() as patch:
        patch.setattr(jobs, "_work", meddle)
        scan(f"{options} --null given.json", status=1)
    assert f"{name}: this file changed during the run" in capsys.readouterr().err
    assert not Path("out/summary.json").exists() and not list(Path("out").glob("features/*"))


def test_an_edit_between_runs_is_seen_though_size_and_time_stay(scan):
    scan(FULL)
    edit_unseen(Path("planted.bed"))
    assert scan(FULL) == ["features", *["adjust_features"] * 2, *["score_features"] * 2, "gather"]


def test_an_alignment_may_go_once_it_has_been_read(scan, monkeypatch):
    work = jobs._work

    def tidy(run, stage, *rest):
        if stage == "plan":
            Path("a.maf").unlink()
        return work(run, stage, *rest)

    monkeypatch.setattr(jobs, "_work", tidy)
    assert scan()[-1] == "gather"


@pytest.mark.parametrize(
    ("command", "name", "module", "function"),
    [
        ("fit model.mod a.maf --sites planted.bed --out new.mod", "planted.bed", plan, "plan_chunks"),
        ("fit model.mod a.maf --out new.mod", "model.mod", plan, "plan_chunks"),
        ("simulate model.mod --template a.maf --out new.maf", "a.maf", template, "make_stencils"),
    ],
)
def test_other_commands_stop_too(study, monkeypatch, capsys, command, name, module, function):
    real = getattr(module, function)
    monkeypatch.setattr(module, function, lambda *given: edit_unseen(Path(name)) or real(*given))
    assert main(command.split()) == 1
    assert f"{name}: this file changed during the run" in capsys.readouterr().err
    assert not list(study.glob("new.*"))


def truncate(path):
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2] or b"x")


def flip_a_bit(path):
    status, data = path.stat(), bytearray(path.read_bytes() or b"x")
    data[len(data) * 9 // 10] ^= 1
    path.write_bytes(data)
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))


@pytest.mark.parametrize("damage", [truncate, flip_a_bit])
def test_damage_to_any_file_is_mended_by_the_same_command(scan, damage, monkeypatch):
    monkeypatch.setattr(file_versions, "_BYTES_PER_TASK", 1000)
    options = "--features planted.bed --regions chr1:0-3000 --chunk-size 2000"
    scan(options)
    whole = contents("out")
    paths = [path for path in Path("out").rglob("[!.]*") if path.is_file() and path.parent.name != "jobs"]
    assert len(paths) > 25
    for path in paths:
        damage(path)
        assert scan(options) or path.name == "run.json", path
        assert contents("out") == whole, path
    shutil.copy(receipt := next(Path("out/work/done").rglob("*.json")), receipt.with_stem("000000 (1)"))
    assert scan(options) == []


def test_only_the_damaged_job_and_what_builds_on_it_are_redone(scan, capsys):
    scan(FULL, tables_only=False)
    for name, stages in {
        "tracks/sites.bw": ["tracks", "hub"],
        "tracks/hub.txt": ["hub"],
        "report.html": ["report"],
        "windows/all/part-000001.parquet": ["score", "gather", "tracks", "report", "hub"],
        "work/search/000000/candidates.parquet": [
            "search",
            *["adjust_windows"] * 2,
            "segments",
            *["adjust_features"] * 2,
            "gather",
            "tracks",
            "report",
            "hub",
        ],
        "null.json": ["null", "gather", "report", "hub"],
    }.items():
        truncate(Path("out", name))
        assert scan(FULL, tables_only=False) == stages
        assert f"will be made again: '{name.removesuffix('/candidates.parquet')}'." in capsys.readouterr().err


# Runs a command. With Numba half imported, it counts the threads that are in the middle of an import.
IMPORT_WATCH = """
import sys, time, traceback, types
from sphscan.cli.main import main

def is_importing(frame):
    stack = traceback.extract_stack(frame)
    return any(each.name == "<module>" and each.filename != "<string>" for each in stack)

def find_spec(name, *rest):
    if name == "numba.core":
        time.sleep(1)
        print("Importing:", sum(map(is_importing, sys._current_frames().values())))

sys.meta_path.insert(0, types.SimpleNamespace(find_spec=find_spec))
sys.exit(main(sys.argv[1:]))
"""


@pytest.mark.parametrize("change", ["--window 20", "--background none"])
def test_a_rerun_imports_on_one_thread_at_a_time(scan, change):
    scan()
    words = f"scan model.mod a.maf --out out --threads 2 {change}".split()
    done = subprocess.run([sys.executable, "-c", IMPORT_WATCH, *words], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "Importing: 1\n" in done.stdout
