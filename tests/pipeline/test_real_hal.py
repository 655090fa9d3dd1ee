"""Cactus's HAL files give the tables of the MAFs that hal2maf made of them."""

import gzip

import numpy as np
import pytest

import sphscan
from sphscan.formats.trees.mod import format_model
from sphscan.formats.trees.topology import read_topology
from sphscan.phylo.alphabet import MISSING
from sphscan.pipeline.keys import position_of
from tests import results
from tests.alignments import ingest
from tests.support import shared
from tests.workflow.tables import assert_same_tables

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("nulls_simulated_once")]


@pytest.fixture(params=["vertebrates.hg38", "mr.simMouse_chr6"])
def files(request):
    """The HAL file, its MAF, and the reference."""
    name, reference = request.param.split(".")
    return shared(f"data/hal/{name}.hal"), shared(f"data/hal/{request.param}.maf.gz"), reference


def columns(folder, source, hal, **options):
    store = ingest(folder, source, species=read_topology(hal).tree.tip_names, threads=2, **options)
    return store, *store.read(0, 1 << 62)


@pytest.mark.parametrize("duplicates", ["mask", "consensus", "first"])
@pytest.mark.parametrize("n_regions", [0, 5])
def test_the_tables_are_those_of_the_maf(files, duplicates, n_regions, tmp_path):
    hal, maf, reference = files
    (model := tmp_path / "a.mod").write_text(format_model(sphscan.jc69(read_topology(hal).tree)))
    store, keys, _ = columns(tmp_path, maf, hal)
    options = ["--reference", reference, "--duplicates", duplicates, "--tables-only"]
    rng = np.random.default_rng(len(duplicates))
    for start in position_of(rng.choice(keys, n_regions)).tolist():
        options += "--regions", f"{store.chrom_names[0]}:{start}-{start + rng.integers(1, 40_000)}"
    for source in (hal, maf):
        results.scan(model, source, tmp_path / source.name, *options, *["--mask-lowercase"] * bool(n_regions))
    assert_same_tables(tmp_path / hal.name, tmp_path / maf.name)


def test_the_last_copy_differs_only_where_the_maf_s_last_row_has_a_gap(files, tmp_path):
    hal, maf, reference = files
    (_, keys, ours), (_, maf_keys, theirs), (_, _, first) = (
        columns(tmp_path, source, hal, reference=reference, duplicates=duplicates)
        for source, duplicates in ((hal, "last"), (maf, "last"), (hal, "first"))
    )
    assert np.array_equal(keys, maf_keys)
    assert (theirs[ours != theirs] == MISSING).all()
    assert (ours != theirs).sum() < 700 and (ours != first).sum() > 300


def test_the_model_is_fitted_on_the_file_s_own_tree(tmp_path):
    hal, maf = shared("data/hal/vertebrates.hal"), shared("data/hal/vertebrates.hg38.maf.gz")
    assert b"# hal (" in gzip.decompress(maf.read_bytes())[:100]
    for source in (hal, maf):
        results.run("fit", source, source, "--reference", "hg38", "--out", tmp_path / source.name)
    assert (tmp_path / hal.name).read_text() == (tmp_path / maf.name).read_text()


def test_version_1_is_refused():
    with pytest.raises(sphscan.InputError, match=r"version 1\.2, which is obsolete"):
        sphscan.read_hal(shared("data/hal/blanchette.hal"), "HUMAN")
