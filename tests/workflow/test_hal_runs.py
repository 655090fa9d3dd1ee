"""A HAL file as the only input of the workflow, and of Python."""

import json
from pathlib import Path

import pytest

import sphscan
from sphscan.pipeline.configuration.files import load_config
from sphscan.runner import dry_run, resources
from sphscan.runner.checks import check_run
from tests import support
from tests.hal_writer import write_small_hal
from tests.workflow.tables import assert_same_tables

pytestmark = pytest.mark.usefixtures("nulls_simulated_once")
SETTINGS = {"tree": "a.hal", "reference": "c", "fourfold": "genes.gff", "subtree": ["ab"]}


@pytest.fixture
def hal(study):
    genes = (f"chr{number}\t.\tCDS\t1\t300\t.\t+\t0\tParent=t{number}\n" for number in range(1, 21))
    Path("genes.gff").write_text("".join(genes))
    return write_small_hal("slow.mod", "a.hal")


def checked(**settings):
    return check_run(load_config(overrides={"model": "model.mod", "out": "out"} | settings))[0]


@pytest.mark.slow
def test_one_config_goes_from_a_hal_and_genes_to_results(hal):
    Path("config.yaml").write_text(json.dumps(SETTINGS | {"alignments": "a.hal"}))
    support.sphscan("run", "config.yaml", "--cores", 2)
    with pytest.warns(UserWarning):
        sphscan.scan(None, hal, "python", tables_only=True, **SETTINGS)
    assert_same_tables(Path("results"), Path("python"))
    assert Path("results/report.html").exists()
    assert sphscan.read_model("results/fitted.mod").tree.lengths.sum() == pytest.approx(1, rel=0.2)


def test_a_dry_run_knows_the_chromosomes_of_a_large_file(hal, monkeypatch):
    monkeypatch.setattr(dry_run, "MAX_BYTES_READ", 0)
    assert not dry_run.try_alignments(checked(alignments="a.hal", reference="c", features="genes.gff"))
    (doubt,) = dry_run.try_alignments(checked(alignments="a.hal", reference="c", regions=["chr1", "chrX"]))
    assert "were not seen: 'chrX'. The alignment has 'chr1'" in doubt
    (doubt,) = dry_run.try_alignments(checked(alignments="a.hal", reference="c", rename={"a": "z", "b": "b"}))
    assert doubt.endswith("would be missing data: 'a'.")


def test_a_job_asks_for_more_memory_than_for_a_maf(hal):
    runs = (checked(alignments=name, reference="c") for name in ("a.maf", "a.hal"))
    for_maf, for_hal = (resources.megabytes(run, "ingest", 8) for run in runs)
    assert for_hal - for_maf >= 1000
