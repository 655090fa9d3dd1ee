"""Folders with awkward names, and an installation in which nothing can be written."""

import os
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from sphscan.cli.main import main
from tests.release.interface import MRBAYES
from tests.support import PROJECT, absent, sphscan
from tests.workflow.tables import contents

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("nulls_simulated_once")]

NOT_UTF8 = os.fsdecode(b"caf\xe9")
CONFIG = (
    "alignments: a.maf\nmodel: model.mod\nfeatures: planted.bed\nvariants: calls.vcf\nregions: chr1:0-5000\n"
)
SCAN = "scan model.mod a.maf --features planted.bed --variants calls.vcf --regions chr1:0-5000"


def results(folder):
    return {path: data for path, data in contents(Path(folder)).items() if path.suffix != ".png"}


# First, since it compiles kernels of its own while another worker fills an empty cache.
def test_a_run_needs_no_writable_installation_or_home(study):
    Path("config.yaml").write_text(CONFIG)
    Path("home").mkdir()
    folders = (shlex.quote(str(folder)) for folder in (PROJECT / "src", sys.prefix, study / "home"))
    mount = "; ".join(f"mount --bind {each} {each}; mount -o remount,bind,ro {each}" for each in folders)
    private = ["unshare", "--map-root-user", "--mount", "sh", "-ec"]
    if sys.platform != "linux" or subprocess.run([*private, mount]).returncode:
        absent("folders cannot be mounted read-only")
    command = f"{shlex.quote(sys.executable)} -m sphscan"
    # The second writes the tracks again, without the cache that `run` makes for its jobs.
    script = f"{mount}; {command} run; rm results/tracks/*.bw; {command} stage tracks results --threads 2"
    variables = {name: text for name, text in os.environ.items() if "CACHE" not in name and "XDG" not in name}
    subprocess.run([*private, script], check=True, env=variables | {"HOME": str(study / "home")})
    assert main([*SCAN.split(), "--out", "plain"]) == 0
    assert results("results") == results("plain")
    assert not list(Path("results/work").glob("cache*"))


@pytest.mark.parametrize("name", ["run-09:15", NOT_UTF8], ids=["a colon", "not UTF-8"])
def test_every_command_takes_the_folder(study, name):
    for each, text in MRBAYES.items():
        Path(each).write_text(text)
    for command, out in {
        SCAN: name,
        f"plot {name} chr1:0-900": f"{name}/region.png",
        "power model.mod --lengths 5 --rho 0.5 --replicates 10": f"{name}-power",
        "rate-test x.fa --trees x.t --params x.p --threads 1": f"{name}-rates",
        "fit model.mod a.maf --regions chr1:0-900": f"{name}-fit/m.mod",
        "simulate model.mod --length 99": f"{name}-simulated/a.maf",
    }.items():
        assert main([*command.split(), "--out", out, "--debug"]) == 0
        assert Path(out).exists()
    assert main([*SCAN.split(), "--out", "plain"]) == 0
    assert results(name) == results("plain")


@pytest.mark.parametrize("name", ["run-09:15", NOT_UTF8], ids=["a colon", "not UTF-8"])
def test_so_does_the_workflow(study, name):
    Path("config.yaml").write_text(f"{CONFIG}tables_only: true\n")
    sphscan("run", "--out", name, errors="replace")
    assert main([*SCAN.split(), "--out", "plain", "--tables-only"]) == 0
    assert results(name) == results("plain")
