"""The order of stages, restarts and the results folder, through `scan` in this process."""

import json
import os
import pty
import re
import select
import shutil
import sys
import termios
from itertools import count
from pathlib import Path

import pandas as pd
import pytest

from sphscan.cli.main import main
from sphscan.pipeline.layout import Layout
from sphscan.runner import folder, jobs
from sphscan.runner.claim import locked
from sphscan.runner.run import load_run
from sphscan.runner.workflow.begin import warm_up
from tests.support import sphscan
from tests.workflow.tables import assert_same_tables, contents

pytestmark = pytest.mark.usefixtures("nulls_simulated_once")

EVERYTHING = ["ingest", "plan", "model", "find_misaligned", "model_null", "null", "search", "adjust_windows"]
EVERYTHING += ["segments", "score", "gather"]


def results(folder):
    paths = (path.relative_to(folder) for path in Path(folder).rglob("*"))
    return sorted(str(path) for path in paths if path.parts[0] != "work")


def test_a_rerun_follows_each_change_in_turn(scan, undisturbed):
    """test_dependencies.py has each kind of setting."""
    assert scan() == EVERYTHING
    assert scan("--threads 1") == []
    assert scan(files="slow.mod a.maf") == EVERYTHING[2:]
    assert scan("--regions chr2") == EVERYTHING
    assert set(pd.read_parquet("out/sites").chrom) == {"chr2"}
    assert scan() == ["ingest", "plan", *EVERYTHING[3:]]
    os.utime("a.maf", ns=(0, 0))
    assert scan() == ["ingest", "plan", *EVERYTHING[3:]]
    assert_same_tables(Path("out"), undisturbed)


def test_nothing_stale_is_left_and_nobody_elses_file_goes(scan, undisturbed):
    Path("out").mkdir()
    Path("out/README.md").write_text("mine")
    scan("--subtree x/y=ab --features planted.bed --chunk-size 45000", tables_only=False)
    assert {"report.html", "tracks/windows.x~2Fy.bw", "features/x~2Fy.tsv"} < set(results("out"))
    Path("out/features/best.tsv").write_text("mine")
    Path("out/tracks/mine.bw").write_text("mine")
    scan()
    mine = {"README.md", "features", "features/best.tsv", "tracks", "tracks/mine.bw"}
    assert set(results("out")) == set(results(undisturbed)) | mine
    Path("out/features/best.tsv").unlink()
    assert_same_tables(Path("out"), undisturbed)


def test_a_failure_leaves_nothing_that_looks_complete(scan, undisturbed, fail_in_second_chunk):
    scan("--window 20")
    fail_in_second_chunk()
    assert not {"summary.json", "elements"} & set(results("out"))
    with pytest.raises(ValueError, match="UNFINISHED"):
        pd.read_parquet("out/sites")
    assert scan("--chunk-size 45000") == ["score", "gather"]
    Path("out/sites/part-000000.parquet").unlink()
    assert scan("--chunk-size 45000") == ["score", "gather"]
    assert_same_tables(Path("out"), undisturbed)


@pytest.mark.parametrize("name", ["summary.json", "sites/notes.txt", "work/thesis.tex", "report.html"])
def test_a_folder_with_foreign_files_in_the_way_is_refused(scan, capsys, name):
    path = Path("out", name)
    path.parent.mkdir(parents=True)
    path.write_text("mine")
    assert scan(status=2) == []
    assert name in capsys.readouterr().err
    assert [each for each in Path("out").rglob("*") if each.is_file()] == [path]


def test_a_result_is_not_deleted_while_it_is_an_input(scan, capsys):
    scan("--window 100")
    before = results("out")
    for options in ("--null out/null.json", "--features out/elements/all.conserved.bed"):
        assert scan(options, status=2) == []
        assert "copy it elsewhere" in capsys.readouterr().err
    assert results("out") == before


def test_a_wrong_file_costs_no_finished_result(scan, capsys):
    scan(files="slow.mod a.maf")
    Path("out/null.json").rename("slow.json")
    Path("other.bed").write_text("NC_1\t0\t100\n")
    scan()
    before = results("out")
    for options, message in {
        "--null slow.json": "no null for",
        "--features other.bed": "'NC_1' against the alignment's 'chr1'",
    }.items():
        assert scan(options, status=1) == []
        assert message in capsys.readouterr().err
    assert results("out") == before


def test_input_that_fails_in_the_reading_costs_no_finished_result(scan, undisturbed, capsys):
    whole = Path("a.maf").read_text()
    Path("cut.maf").write_text(whole[:-30])
    Path("no_f.maf").write_text(whole.replace("s f.", "s x."))
    Path("other.bed").write_text("NC_1\t0\t100\n")
    scan("--regions chr9", status=1)
    assert "earlier run" not in capsys.readouterr().err
    assert results("out") == [".sphscan.lock"]
    scan("--subtree ab --features planted.bed --chunk-size 45000", tables_only=False)
    before = contents("out")
    for alignment, options in [
        ("a.maf", "--regions chr9"),
        ("no_f.maf", "--reference f"),
        ("a.maf", "--regions chr1 --features other.bed"),
        ("cut.maf", ""),
    ]:
        assert "ingest" in scan(options, status=1, files=f"slow.mod {alignment}")
        assert capsys.readouterr().err.endswith("out still holds the earlier run's results.\n")
        assert contents("out") == before
    assert main(["plot", "out", "chr1:0-500", "--out", "region.png"]) == 0
    assert scan() == EVERYTHING
    assert results("out") == results(undisturbed)
    assert_same_tables(Path("out"), undisturbed)


@pytest.mark.slow
def test_a_stop_at_any_deletion_mixes_nothing_and_is_finished_by_the_same_command(
    scan, undisturbed, monkeypatch
):
    scan("--subtree ab --features planted.bed --regions chr1 --chunk-size 15000")
    before = contents("out")
    Path("out").rename("earlier")
    remove, n_left = folder.remove, 0

    def remove_or_stop(*arguments):
        nonlocal n_left
        n_left -= 1
        if n_left == -1:
            raise KeyboardInterrupt
        remove(*arguments)

    monkeypatch.setattr(folder, "remove", remove_or_stop)
    for n_deletions in count():
        shutil.copytree("earlier", "out")
        n_left = n_deletions
        if not main(["scan", "model.mod", "a.maf", "--out", "out", "--tables-only", "--threads", "1"]):
            break
        left = contents("out")
        for table in ("sites", "windows/all", "windows/ab", "adjusted/sites", "adjusted/windows/all"):
            parts = sorted(
                path for path in left if path.parent == Path(table) and path.match("part-*.parquet")
            )
            is_whole = parts == sorted(path for path in before if path.parent == Path(table))
            assert is_whole or not parts or "UNFINISHED" in parts[0].name
        left = {path: content for path, content in left.items() if "UNFINISHED" not in path.name}
        assert left == before if Path("summary.json") in left else left.items() < before.items()
        scan("--threads 1")
        assert results("out") == results(undisturbed)
        assert_same_tables(Path("out"), undisturbed)
        shutil.rmtree("out")
    assert n_deletions > len(before)


def test_the_closing_lines_tell_what_went_untested(scan, capsys):
    Path("few.mod").write_text(Path("model.mod").read_text().replace("d:", "x:"))
    Path("some.bed").write_text("chr1\t0\t900\nMT\t0\t100\n")
    scan("--chromosome-model chr2=few.mod --features some.bed --window 3")
    said = capsys.readouterr().out
    assert "chromosomes 'chr2' lacks, and that were left out there: 'd'." in said
    assert "'*' lacks" not in said
    assert re.search("of 1 tested feature: .*; 1 more had no data", said)
    assert "The step, 5, is longer than the window, 3" in said


def test_two_live_runs_cannot_share_a_folder(scan, capsys):
    with locked(Layout(Path("out")).lock, wait=False):
        assert scan(status=1) == []
    assert "another run" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("files", "options", "message"),
    [
        ("model.mod a.mfa", "", "Did you mean 'a.maf'"),
        ("model.mod a.maf ./a.maf", "", "given twice"),
        ("model.mod .", "", "a folder"),
        ("a.maf model.mod", "", "a.maf"),
        ("model.mod a.maf", "--subtree abb", "Did you mean 'ab'"),
        ("model.mod a.maf", "--features model.mod", "model.mod"),
        ("model.mod a.maf", "--null model.mod", "JSON"),
        ("model.mod a.maf", "--regions chr1:9-2", "chr1:9-2"),
        ("model.mod a.maf", "--chromosome-model slow.mod", "CHROM=FILE"),
        ("model.mod a.maf", "--rename a=Homo", "comes first"),
        ("model.mod a.maf", "--features planted.bed --features b.bed", "takes one file"),
        ("model.mod a.maf", "--reference aa", "Did you mean 'a'"),
        ("model.mod a.maf planted.bed", "", "not an alignment format"),
        ("model.mod a.maf", "--window 0", "window is '0'"),
    ],
)
def test_mistakes_are_found_before_anything_is_written(study, capsys, files, options, message):
    assert main(["scan", *files.split(), "--out", "out", *options.split()])
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not Path("out").exists()


def test_each_chromosome_gets_its_own_model(scan):
    def means():
        return pd.read_parquet("out/sites").set_index(["chrom", "start"])["mean"].sort_index()

    scan()
    default = means()
    scan(files="slow.mod a.maf")
    slow = means()
    scan("--chromosome-model c*2=slow.mod --chromosome-model chr2=model.mod")
    assert means().equals(default.where(default.index.get_level_values(0) != "chr2", slow))
    assert (slow < default).mean() > 0.9


def test_standard_input_is_read_anew_each_time(study, undisturbed):
    whole = Path("a.maf").read_text()
    for text in (whole[: whole.index("\na", 5000)], whole):
        sphscan("scan", "model.mod", "-", "--out", "out", "--tables-only", input=text)
    assert_same_tables(Path("out"), undisturbed)


def test_progress_shows_on_a_terminal_only(scan, capsys, monkeypatch):
    scan()
    assert capsys.readouterr().err == ""
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 100))
    shown, work = bytearray(), jobs._work

    def linger_after_scoring(run, stage, *rest):
        findings = work(run, stage, *rest)
        for _ in range(100 * (stage == "score")):
            if not re.search(b"score [^\r]*100%", shown) and select.select([screen], [], [], 0.3)[0]:
                shown.extend(os.read(screen, 4096))
        return findings

    with os.fdopen(terminal, "w") as stderr, monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", stderr)
        patch.setattr(jobs, "_work", linger_after_scoring)
        scan("--window 20")
    os.close(screen)
    assert re.search(r"\[10/11\] score .* 100%.* 60.0k/60.0k", shown.decode())


def test_a_stage_can_be_repeated_by_hand(scan):
    scan()
    summary = json.loads(Path("out/summary.json").read_text())
    Path("out/summary.json").unlink()
    assert main(["stage", "gather", "out"]) == 0
    assert json.loads(Path("out/summary.json").read_text()) == summary
    assert main(["stage", "score", "out", "--job", "1"]) == 2
    warm_up(load_run(Layout(Path("out"))).settings)
