import json
import os
import shlex
import shutil
import subprocess
import sys
from itertools import product
from pathlib import Path

import pytest

from sphscan.cli.main import main
from sphscan.errors import InputError
from sphscan.pipeline.score import stage as score
from sphscan.runner import jobs
from sphscan.runner.stages import STAGES
from tests.populations import write_vcf

MODEL = """\
ALPHABET: A C G T
ORDER: 0
SUBST_MOD: JC69
BACKGROUND: 0.25 0.25 0.25 0.25
RATE_MAT:
  -0.999999 0.333333 0.333333 0.333333
  0.333333 -0.999999 0.333333 0.333333
  0.333333 0.333333 -0.999999 0.333333
  0.333333 0.333333 0.333333 -0.999999
TREE: (((a:{0},b:{0})ab:{0},c:{0}):{0},((d:{0},e:{0}):{0},f:{0}):{0});
"""

# It imports nothing of sphscan's. Each child becomes the command that a line asks for.
FORKER = """
import gc, json, os, runpy, sys
import jsonschema, smart_open, snakemake.cli

snakemake.cli.get_argument_parser()  # Imports the plugins.
gc.freeze()
for line in sys.stdin:
    if not (child := os.fork()):
        break
    print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)
else:
    sys.exit()
sys.argv, folder, variables, streams = json.loads(line)
os.chdir(folder)
sys.path.insert(0, folder)
os.environ.clear()
os.environ.update(variables)
for number, path in enumerate(streams):
    os.dup2(os.open(path, os.O_RDWR | os.O_CREAT | os.O_TRUNC), number)
runpy.run_module(sys.argv[0], run_name="__main__", alter_sys=True)
"""


@pytest.fixture(scope="session")
def forked(tmp_path_factory):
    """Runs `python -m MODULE ...` in a fork of a process that has already imported Snakemake."""
    streams = [tmp_path_factory.mktemp("forked") / name for name in ("stdin", "stdout", "stderr")]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-P", "-c", FORKER], **pipes) as forker:

        def run(*words, status=0, cwd=".", **variables):
            request = [list(map(str, words)), Path(cwd).resolve(), os.environ | variables, streams]
            print(json.dumps(request, default=str), file=forker.stdin, flush=True)
            returncode = int(forker.stdout.readline())
            stdout, stderr = (path.read_text() for path in streams[1:])
            assert returncode == status, stdout + stderr
            return subprocess.CompletedProcess(words, returncode, stdout, stderr)

        yield run


@pytest.fixture(scope="session")
def originals(tmp_path_factory):
    """Six species, three chromosomes, two models, the planted elements as features, and variants."""
    folder = tmp_path_factory.mktemp("inputs")
    (folder / "slow.mod").write_text(MODEL.format(0.1))
    (folder / "model.mod").write_text(MODEL.format(0.3))
    words = ["simulate", folder / "model.mod", "--out", folder / "a.maf", "--truth", folder / "planted.bed"]
    words += ["--length", 60_000, "--chromosomes", 3, "--gaps", "--plant", "12:300:0.05"]
    assert main(list(map(str, words))) == 0
    places = product(("chr1", "chr2", "chr3"), range(5, 20_000, 199))
    calls = (f"{chrom} {at} . N A,C,G,T . . . GT {at % 4 + 1}/1" for chrom, at in places)
    write_vcf(folder / "calls.vcf", calls, ["one"])
    return folder


@pytest.fixture
def study(originals, tmp_path, monkeypatch):
    """A working folder with a copy of those files."""
    shutil.copytree(originals, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def scan(study, monkeypatch):
    """Runs a scan, and returns the stage of each job that it did, in the stages' order."""
    done, work = [], jobs._work
    monkeypatch.setattr(
        jobs, "_work", lambda run, stage, *rest: done.append(stage) or work(run, stage, *rest)
    )

    def scan(options="", status=0, files="model.mod a.maf", tables_only=True):
        done.clear()
        words = ["scan", *shlex.split(f"{files} --out out {options}"), *["--tables-only"] * tables_only]
        assert main(words) == status
        return sorted(done, key=list(STAGES).index)

    return scan


@pytest.fixture(scope="session")
def undisturbed(originals):
    """The results of default settings, from one thread and one chunk."""
    words = ["scan", originals / "model.mod", originals / "a.maf", "--tables-only", "--threads", 1]
    out = originals.with_name("undisturbed")
    assert main([*map(str, words), "--out", str(out)]) == 0
    return out


@pytest.fixture
def fail_in_second_chunk(scan, monkeypatch):
    def fail_on_second(settings, layout, chunk, *rest, real=score.score_chunk):
        if chunk == 1:
            raise InputError("broken.")
        real(settings, layout, chunk, *rest)

    def failing_scan():
        with monkeypatch.context() as patch:
            patch.setattr(score, "score_chunk", fail_on_second)
            scan("--chunk-size 45000 --threads 1", status=1)

    return failing_scan
