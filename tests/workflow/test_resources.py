"""What the rules ask of a cluster, against what the jobs use."""

import bz2
import gzip
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from sphscan import hky85
from sphscan.cli.main import main
from sphscan.formats.trees.mod import format_model
from sphscan.pipeline.layout import Layout
from sphscan.runner.resources import megabytes
from sphscan.runner.run import load_run
from sphscan.runner.stages import STAGES
from tests.support import absent, random_tree
from tests.workflow.large_genome import genome_requests


def peak_megabytes(stage):
    """From Linux's own record: `getrusage` would count this process's size too."""
    if sys.platform != "linux":
        absent("peak memory is read from /proc")
    code = "from sphscan.cli.main import main; assert not main(); print(open('/proc/self/status').read())"
    status = subprocess.check_output([sys.executable, "-c", code, "stage", stage, "out"], text=True)
    return int(re.search(r"VmHWM:\s*(\d+)", status)[1]) / 1000


@pytest.mark.slow
def test_a_subtree_test_on_a_large_tree_takes_less_than_it_adds_to_the_request(study):
    def used_and_asked(n_tips):
        model = hky85(random_tree(n_tips, mean_length=0.002), 3, [0.25] * 4)
        Path("m.mod").write_text(format_model(model))
        Path("a.fa").write_text("".join(f">t{tip}\n{'ACGT' * 10}\n" for tip in range(4)))
        assert main(["scan", "m.mod", "a.fa", "--out", "out", "--subtree", "t0", "--tables-only"]) == 0
        return peak_megabytes("score_lineages"), megabytes(load_run(Layout(Path("out"))), "score_lineages", 1)

    used, asked = np.subtract(used_and_asked(1300), used_and_asked(10))
    assert 0 < used < min(asked, 0.25 * 1300)


@pytest.mark.slow
def test_dense_features_raise_the_memory_asked_by_more_than_they_take(study):
    def used_and_asked(n_features):
        lines = (f"chr1\t{number % 19_000}\t{number % 19_000 + 30}\n" for number in range(n_features))
        Path(f"{n_features}.bed.gz").write_bytes(gzip.compress("".join(lines).encode()))
        words = f"scan model.mod a.maf --out out --tables-only --subtree ab --features {n_features}.bed.gz"
        assert main([*words.split(), "--threads", "1"]) == 0
        run = load_run(Layout(Path("out")))
        return [(peak_megabytes(stage), megabytes(run, stage, 1)) for stage in ("score_features", "gather")]

    for few, many in zip(used_and_asked(10), used_and_asked(100_000), strict=True):
        assert 0 < many[0] - few[0] < many[1] - few[1]


def test_no_job_of_a_large_genome_asks_for_over_two_hours(study):
    requests = genome_requests(Path("gzip"))
    assert set(requests) == set(STAGES) - {"example", "fit"}
    assert max(minutes for minutes, _ in requests.values()) <= 120
    # A job by chunk asks for the same time in any genome, and a file that is slow to inflate for more.
    smaller = genome_requests(Path("small"), n_chunks=6)
    for name, stage in STAGES.items():
        assert stage.job_for_each != "chunk" or smaller[name][0] == requests[name][0]
    assert smaller["gather"][0] < requests["gather"][0]
    assert genome_requests(Path("bzip2"), compress=bz2.compress)["ingest"][0] > 10 * requests["ingest"][0]


def test_reading_the_snakefile_imports_no_numba():
    code = "import sys, sphscan.runner.workflow.hooks; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
