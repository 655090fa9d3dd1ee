"""The workflow as users run it. Each run takes seconds, so a test checks several things."""

import json
import os
import re
import shlex
import signal
import subprocess
import sys
import time
from base64 import urlsafe_b64encode
from contextlib import suppress
from functools import partial
from pathlib import Path

import psutil
import pytest
import yaml

from sphscan.cli.main import main
from sphscan.runner.claim import locked
from tests.results import read_bed
from tests.support import PROJECT, absent, sphscan
from tests.workflow.tables import assert_same_tables, contents

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("nulls_simulated_once")]

SPHSCAN = [sys.executable, "-m", "sphscan"]
SNAKEMAKE = ["snakemake", "--snakefile", PROJECT / "Snakefile"]
CONFIG = "alignments: a.maf\nmodel: model.mod\ntables_only: true\nchunk_size: 45000\nout: out\n"
COMMANDS = {
    "run": ["run", "config.yaml", "--cores", "1"],
    "scan": ["scan", "model.mod", "a.maf", "--out", "out", "--tables-only", "--chunk-size", "45000"],
}


@pytest.fixture
def snakemake(forked):
    """On the checkout's own Snakefile, with the environment not activated."""

    def run(folder, *words, status=0):
        return forked(*SNAKEMAKE, *words, status=status, cwd=folder, PATH=os.defpath).stderr

    return run


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    folder = tmp_path_factory.mktemp("example")
    command = [sys.executable, "-m", *SNAKEMAKE, "--cores", "2"]
    subprocess.run(command, cwd=folder, env=os.environ | {"PATH": os.defpath}, check=True)
    return folder / "results"


@pytest.mark.parametrize(
    "kind", ["all.conserved", "all.accelerated", "primates.conserved", "primates.accelerated"]
)
def test_the_example_recovers_its_planted_elements(example, kind):
    truth = read_bed(example / "example/truth.bed")
    found = read_bed(example / f"elements/{kind}.bed")

    def share_overlapping(these, those):
        pairs = these.reset_index().merge(those, on="chrom").query("start_x < end_y and start_y < end_x")
        return pairs["index"].nunique() / len(these)

    assert share_overlapping(truth[truth.name == kind], found) >= 0.9


def test_snakemakes_lint_and_report(example, snakemake):
    # Jobs run in the interpreter that runs Snakemake, so rules name no environment of their own.
    lints = re.findall(r"(?m)^    \* (.*):", snakemake(example.parent, "--lint", status=1))
    assert set(lints) == {"Specify a conda environment or container for each rule."}
    snakemake(example.parent, "--report", "workflow.html")
    assert "summary.json" in (example.parent / "workflow.html").read_text()


def test_run_gives_scans_tables_whatever_the_names_chunks_and_threads(study, forked):
    odd = 'it\'s "{a}" $(touch hacked) `x` é'
    Path("a.maf").rename(f"{odd}.maf")
    config = {
        "alignments": f"{odd}.maf",
        "model": "model.mod",
        "chromosome_models": {"chr2": "slow.mod"},
        "subtree": [f"{odd}=ab"],
        "features": "planted.bed",
        "variants": "calls.vcf",
        "group_by": "transcript",
        "window": 30,
        "chunk_size": 15_013,
        "regions": ["chr1", "more.bed"],
    }
    Path("more.bed").write_text("chr2\t100\t9000\n")
    Path("config.yaml").write_text(
        yaml.safe_dump(config, allow_unicode=True), encoding="utf-16", newline="\r\n"
    )
    done = sphscan("run", "config.yaml", "--out", odd, "--cores", 2)
    assert f"Testing {odd}: the 3 branches above ab, b, a." in done.stderr
    assert len((done.stdout + done.stderr).splitlines()) < 20
    words = ["scan", "model.mod", f"{odd}.maf", "--subtree", f"{odd}=ab", "--out", "scanned", "--tables-only"]
    options = "--chromosome-model chr2=slow.mod --features planted.bed --window 30 --threads 1"
    options += " --variants calls.vcf"
    options += " --group-by transcript"
    assert main([*words, *options.split(), "--regions", "chr1", "--regions", "chr2:100-9000"]) == 0
    assert len(list(Path(odd, "sites").iterdir())) >= 3
    assert_same_tables(Path(odd), Path("scanned"))
    assert not list(study.rglob("hacked"))

    before = Path(odd, "summary.json").read_text()
    planned = forked(
        "sphscan", "run", "config.yaml", "--out", odd, "--", "--dry-run", "--config", "fdr=0.01"
    ).stdout
    assert {line.split()[1] for line in planned.splitlines() if "rule " in line} == {
        "gather:",
        "report:",
        "hub:",
        "all:",
    }
    assert Path(odd, "summary.json").read_text() == before


def test_a_changed_alignment_is_read_again(study, undisturbed, snakemake):
    whole = Path("a.maf").read_text()
    Path("a.maf").write_text(whole[: whole.index("\na", 5000)])
    assert main(COMMANDS["scan"]) == 0
    Path("a.maf").write_text(whole)
    Path("config.yaml").write_text(CONFIG)
    snakemake(study, "--cores", "1", "--configfile", "config.yaml")
    assert_same_tables(Path("out"), undisturbed)


def test_config_on_the_command_line_completes_the_file_and_starts_from_here(study, forked):
    Path("config.yaml").write_text("alignments: a.maf\nwindow: 30\n")
    settings = ["model=model.mod", "regions=[chr1, chr2]", "window=", "out=there"]
    forked("sphscan", "run", "--", "--config", *settings, "--dry-run")
    resolved = yaml.safe_load(Path("there/work/config.yaml").read_text())
    assert resolved["model"] == str(study / "model.mod")
    assert (resolved["regions"], resolved["window"]) == (["chr1", "chr2"], 10)
    assert main(["run", "--", "--config", "regions=[chr1"]) == main(["run", "--", "--config", "fdr"]) == 2


@pytest.mark.parametrize("command", COMMANDS)
def test_after_a_kill_the_same_command_does_the_rest(study, undisturbed, command, forked):
    Path("config.yaml").write_text(CONFIG)
    process = subprocess.Popen([*SPHSCAN, *COMMANDS[command]], start_new_session=True)
    try:
        while not Path("out/work/jobs/score.000001").exists():
            assert process.poll() is None
            time.sleep(0.001)
        os.killpg(process.pid, signal.SIGSTOP)
        assert main(COMMANDS["scan"]) == 1
    finally:
        os.killpg(process.pid, signal.SIGKILL)
        process.wait()
    assert not Path("out/summary.json").exists()
    kept = Path("out/work/model_null.json").stat().st_mtime_ns
    forked("sphscan", *COMMANDS[command])
    assert Path("out/work/model_null.json").stat().st_mtime_ns == kept
    assert_same_tables(Path("out"), undisturbed)


@pytest.mark.parametrize("command", COMMANDS)
def test_after_a_full_disk_the_same_command_does_the_rest(study, undisturbed, command):
    Path("config.yaml").write_text(CONFIG)
    Path("out").mkdir()
    # A disk of our own, in a private mount namespace: room for the coded alignment, but not for the scores.
    private = ["unshare", "--map-root-user", "--mount", "sh", "-ec"]
    mount = "mount -t tmpfs -o size=1500k none out"
    if sys.platform != "linux" or subprocess.run([*private, mount]).returncode:
        absent("a small disk cannot be mounted")
    line = shlex.join([*SPHSCAN, *COMMANDS[command]])
    script = (
        f"{mount}; {line} 2> said || ls out > left; mount -o remount,size=100m out; {line}; cp -r out kept"
    )
    subprocess.run([*private, script], check=True)
    (said,) = Path("said").read_text().splitlines()
    assert re.search(r"out/\S+: No space left on device. .*the same command carries on", said)
    assert "null.json" in Path("left").read_text() and "summary.json" not in Path("left").read_text()
    assert_same_tables(Path("kept"), undisturbed)


def test_a_new_lineage_is_listed_by_a_dry_run_and_leaves_the_sites_alone(study, forked):
    Path("config.yaml").write_text(CONFIG)
    forked("sphscan", *COMMANDS["run"])
    kept = [*Path("out/sites").iterdir(), Path("out/background.parquet")]
    written = [path.stat().st_mtime_ns for path in kept]
    Path("config.yaml").write_text(CONFIG + "subtree: ab\n")
    listed = dict(
        re.findall(r"(?m)^(\w+) +(\d+)$", forked("sphscan", "run", "config.yaml", "--", "--dry-run").stdout)
    )
    assert listed.keys() - {"begin", "all", "total"} == {
        "model_null",
        "null",
        "search_lineages",
        "lineages",
        "score_lineages",
        "gather",
    }
    assert listed["score_lineages"] == "2"
    forked("sphscan", *COMMANDS["run"])
    assert Path("out/segments/ab.parquet").exists() and [path.stat().st_mtime_ns for path in kept] == written


def test_a_dry_run_stops_at_a_wrong_chromosome(study, forked):
    Path("config.yaml").write_text(CONFIG + "regions: chr9\n")
    said = forked("sphscan", "run", "config.yaml", "--", "--dry-run", status=1).stderr
    assert "no aligned base is in the regions ('chr9')" in said and not Path("out/work/shards").exists()


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_to_the_command_alone_stops_its_jobs(study, undisturbed, number, forked):
    Path("config.yaml").write_text(CONFIG)
    # The job waits for this lock, so it is certain to be alive, and would never end of itself.
    with subprocess.Popen(
        [*SPHSCAN, *COMMANDS["run"]], stderr=subprocess.PIPE, text=True, start_new_session=True
    ) as process:
        try:
            wait_until(Path("out/work/jobs/ingest.000000").exists)
            with locked(Path("out/work/jobs/score.000000"), wait=True):
                children = partial(psutil.Process(process.pid).children, recursive=True)
                wait_until(lambda: [job for job in children() if is_scoring(job)])
                jobs = children()
                process.send_signal(number)
                assert process.wait(60) == 128 + number
                assert not [job for job in jobs if job.is_running()]
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
        assert process.stderr.read() == f"sphscan: error: interrupted by {number.name}.\n"
    forked("sphscan", *COMMANDS["run" if number == signal.SIGTERM else "scan"])
    assert_same_tables(Path("out"), undisturbed)


def is_scoring(process):
    with suppress(psutil.Error):
        return "score" in process.cmdline()


def wait_until(condition):
    for _ in range(12_000):
        if condition():
            return
        time.sleep(0.01)
    pytest.fail("waited in vain")


def test_only_our_own_dead_locks_and_marks_are_cleared(study, undisturbed, snakemake, forked):
    def leave(locks, marked):
        paths = [Path(".snakemake/locks", name) for name in locks]
        paths += [Path(".snakemake/incomplete", urlsafe_b64encode(name.encode()).decode()) for name in marked]
        for path in paths:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(locks.get(path.name, "{}"))
        return paths

    Path("config.yaml").write_text(CONFIG.replace("out: out", "out: ."))
    marked = ["reads.bam", "features/genes.tsv", "tracks/windows.gc.bw", "work/aln.bam"]
    theirs = leave({"0.output.lock": "reads.bam\nwork/aln.bam\n", "0.input.lock": "a.fq\n"}, marked)
    locks = {"1.output.lock": "null.json\nwork/done/null/0123/000000.json\n"}
    ours = leave(locks, ["null.json", "sites/part-000001.parquet"])
    ours.append(Path(".snakemake/metadata", urlsafe_b64encode(b"summary.json").decode()))
    ours[-1].parent.mkdir()
    ours[-1].write_bytes(b"\xff damaged")
    snakemake(study, "--dry-run", "--configfile", "config.yaml")
    assert all(map(Path.exists, theirs)) and not any(map(Path.exists, ours))
    theirs += leave({"2.input.lock": "summary.json\n"}, [])
    forked("sphscan", "run", "--cores", 1)
    assert all(map(Path.exists, theirs))
    assert_same_tables(study, undisturbed)


@pytest.mark.parametrize("name", ["sites/part-000001.parquet", "work/shards/000000/0.tiles"])
def test_the_workflow_redoes_a_job_whose_file_is_damaged(study, undisturbed, name, forked):
    Path("config.yaml").write_text(CONFIG)
    assert main(COMMANDS["scan"]) == 0
    path = Path("out", name)
    whole = path.read_bytes()
    path.write_bytes(whole[:1000])
    assert f"will be made again: '{name[:18]}" in forked("sphscan", *COMMANDS["run"]).stderr
    assert path.read_bytes() == whole
    assert_same_tables(Path("out"), undisturbed)


def test_snakemake_alone_refuses_a_folder_that_it_cannot_name(study, snakemake):
    Path("config.yaml").write_text(CONFIG.replace("out: out", 'out: "caf\\uDCE9"'))
    assert "use `sphscan run`" in snakemake(study, "--dry-run", "--configfile", "config.yaml", status=1)


def test_thousands_of_files_make_a_few_jobs(study, forked):
    Path("genes").mkdir()
    for number in range(6000):
        Path(f"genes/{number}.fa").write_text(">a\nACGT\n>b\nACGA\n")
    Path("config.yaml").write_text("alignments: genes/*.fa\nmodel: model.mod\n")
    assert re.search(r"(?m)^ingest +2$", forked("sphscan", "run", "--", "--dry-run").stdout)


def test_bad_input_gives_the_stages_one_line(study, forked):
    Path("config.yaml").write_text(CONFIG)
    lines = Path("a.maf").read_text().splitlines()
    last_row = max(number for number, line in enumerate(lines) if line.startswith("s "))
    Path("a.maf").write_text("\n".join([*lines[:last_row], lines[last_row] + "A"]))
    done = forked("sphscan", "run", status=1)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (1, "", 1)
    assert f"a.maf:{last_row + 1}: " in done.stderr
    assert not Path("out/sites").exists()


def test_a_tree_is_fitted_first_then_bad_input_costs_no_result_and_good_input_leaves_none(
    study, undisturbed, snakemake, forked
):
    Path("tree.nwk").write_text("((a,b,c),((d,e)de,f));")
    settings = "tree: tree.nwk\nsubst_mod: JC69\nsubtree: ['s=a,b', de]"
    Path("config.yaml").write_text(CONFIG.replace("model: model.mod", settings))
    said = forked("sphscan", "run", "config.yaml", "--cores", 1).stderr
    summary = json.loads(Path("out/summary.json").read_text())
    assert summary["settings"]["subst_mod"] == "JC69"
    # The fit resolves the polytomy, and the run must announce what it then tests.
    assert f"branches above {', '.join(summary['tests']['s']['branches'][::-1])}." in said
    options = ["--subtree", "s=a,b", "--subtree", "de", "--out", "scanned", "--tables-only"]
    assert main(["scan", "out/fitted.mod", "a.maf", *options]) == 0
    assert_same_tables(Path("out"), Path("scanned"))

    Path("other.bed").write_text("NC_1\t0\t100\n")
    before, note = contents("out"), "out still holds the earlier run's results."
    Path("config.yaml").write_text(CONFIG.replace("model:", "regions: chr1\nsites: other.bed\ntree:"))
    (said,) = forked("sphscan", "run", "--cores", 1, status=1).stderr.splitlines()
    assert "other.bed" in said and said.endswith(note)
    Path("config.yaml").write_text(CONFIG)
    plain = ("--cores", "1", "--configfile", "config.yaml")
    assert note in snakemake(study, *plain, "--config", "regions=chr9", status=1)
    assert contents("out") == before
    snakemake(study, *plain)
    assert not Path("out/fitted.mod").exists()
    assert_same_tables(Path("out"), undisturbed)
