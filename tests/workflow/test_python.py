"""`sphscan.scan`, `open_results` and `fit`."""

import inspect
import os
import shutil
import subprocess
import sys
import threading
import warnings
from pathlib import Path
from typing import Literal, get_args, get_origin

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

import sphscan
from sphscan.api.keywords import FitSettings, ScanSettings
from sphscan.cli.main import main
from sphscan.pipeline.configuration.options import OPTIONS
from sphscan.pipeline.plan import survey
from sphscan.runner import jobs
from sphscan.runner.scratch_fit import FIT_OPTIONS
from tests.support import DATA, shared
from tests.support import sphscan as command
from tests.workflow.tables import assert_same_tables

pytestmark = pytest.mark.usefixtures("nulls_simulated_once")

# Fits on all columns, and the smallest scans, have something to warn of.
quietly = pytest.mark.filterwarnings("ignore::UserWarning")


def test_the_keywords_are_the_configs_keys():
    named = {*inspect.signature(sphscan.scan).parameters, *ScanSettings.__annotations__}
    assert named - {"progress", "settings"} == set(OPTIONS)
    assert tuple(FitSettings.__annotations__) == FIT_OPTIONS
    for name, hint in ScanSettings.__annotations__.items():
        assert get_origin(hint) is not Literal or get_args(hint) == (
            *OPTIONS[name].choices,
            *OPTIONS[name].synonyms,
        )


@pytest.mark.slow
def test_a_real_scan_and_fit_equal_the_commands_and_print_nothing(tmp_path):
    model, alignment = shared("data/chicken77/neutral.mod"), shared("data/chicken77/alignment.maf.gz")
    command(
        "scan",
        model,
        alignment,
        "--out",
        "typed",
        "--subtree",
        "fowl=galGal6,anaPla1",
        "--tables-only",
        cwd=tmp_path,
    )
    command("fit", model, alignment, "--out", "typed.mod", "--max-fit-sites", 3000, cwd=tmp_path)
    code = (
        "import sys, warnings, sphscan; warnings.simplefilter('error'); "
        "warnings.simplefilter('ignore', UserWarning); model = sphscan.read_model(sys.argv[1]); "
        "sphscan.scan(model, sys.argv[2], out='called', subtree={'fowl': ['galGal6', 'anaPla1']}); "
        "sphscan.fit(model.tree, sys.argv[2], out='called.mod', max_fit_sites=3000)"
    )
    # As in a notebook, where BLAS has its own threads.
    env = os.environ | {"OPENBLAS_NUM_THREADS": "4"}
    words = [sys.executable, "-c", code, model, alignment]
    done = subprocess.run(words, cwd=tmp_path, env=env, capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
    assert_same_tables(tmp_path / "called", tmp_path / "typed")
    assert (tmp_path / "called.mod").read_text() == (tmp_path / "typed.mod").read_text()


@quietly
def test_models_may_be_objects_and_a_rerun_redoes_nothing(study, scan):
    scan("--chromosome-model chr2=slow.mod")
    given = {"chromosome_models": {"chr2": sphscan.read_model("slow.mod")}, "tables_only": True}
    sphscan.scan(sphscan.read_model("model.mod"), study.glob("*.maf"), "objects", **given)
    assert_same_tables(Path("objects"), Path("out"))
    before = Path("objects/summary.json").stat().st_mtime_ns
    sphscan.scan(sphscan.read_model("model.mod"), "*.maf", "objects", window=np.int64(10), **given)
    assert Path("objects/summary.json").stat().st_mtime_ns == before


@quietly
def test_any_dna_model_reaches_the_scan_as_it_is(study):
    rng = np.random.default_rng(0)
    rates = rng.random((4, 4))
    model = sphscan.Model(
        sphscan.read_model("model.mod").tree.scaled(np.pi / 3),
        rates - np.diag(rates.sum(axis=1)),
        root_frequencies=[0.1, 0.2, 0.3, 0.4],
        states="TGCA",
        category_rates=[0.3, 2],
        category_weights=[0.7, 0.3],
    )
    rows = sphscan.simulate_alignment(model, 200)
    Path("x.fa").write_text("".join(f">{name}\n{row}\n" for name, row in rows.items()))
    sites = sphscan.scan(model, "x.fa", tables_only=True).sites()
    np.testing.assert_allclose(sites["mean"], sphscan.moments(model, rows)["mean"], rtol=1e-12)


@quietly
def test_a_scan_can_fit_its_model_as_fit_does(study):
    tree = sphscan.parse_newick("((a,b,c),((d,e),f));", default_length=0)
    fitted = sphscan.fit(tree, ["a.maf"], subst_mod="HKY85", regions="chr1")
    sphscan.scan(None, "a.maf", "first", tree=tree, subst_mod="HKY85", regions="chr1", tables_only=True)
    sphscan.scan(fitted, "a.maf", "second", regions="chr1", tables_only=True)
    assert_same_tables(Path("first"), Path("second"))
    assert not list(study.glob("*fit*")) and not Path("results").exists()


def test_warnings_name_the_callers_line_and_a_bar_shows_only_when_asked(study, capfd):
    with pytest.warns(UserWarning, match="The step, 5, is longer") as caught:
        results = sphscan.scan("model.mod", "a.maf", window=3, tables_only=True)
    assert [str(each.message) for each in caught] == results.summary["warnings"]
    with pytest.warns(UserWarning, match="fitted on all columns") as more:
        sphscan.fit("model.mod", "a.maf")
    assert {each.filename for each in (*caught, *more)} == {__file__}
    assert capfd.readouterr() == ("", "")
    Path("results/null.json").write_text("{}")
    with pytest.warns(UserWarning, match="made again: 'null.json'"):
        sphscan.scan("model.mod", "a.maf", tables_only=True, progress=True)
    said = capfd.readouterr()
    assert "/11] fit the genome's neutral DNA" in said.err and not said.out


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"alignments": "a.mfa"}, "Did you mean 'a.maf'"),
        ({"alignments": []}, "no alignments"),
        ({"alignments": "planted.bed"}, "not an alignment format"),
        ({"windw": 5}, "Did you mean 'window'"),
        ({"window": 2.5}, "whole number"),
        ({"window": [5]}, "single value"),
        ({"null": "x", "null_file": "y"}, "set as 'null' already"),
        ({"subtree": "abb"}, "Did you mean 'ab'"),
        ({"model": None}, "give a neutral `model`"),
        ({"model": sphscan.parse_newick("(a:1,b:1);")}, "sphscan.fit"),
        ({"model": sphscan.Model(sphscan.parse_newick("(a:1,b:1);"), [[-1, 1], [1, -1]])}, "A, C, G and T"),
        ({"model": sphscan.jc69(sphscan.parse_newick("(a:1,b:1);")), "alignments": "b.maf"}, "no such file"),
        ({"out": None}, "a path is needed"),
        ({"out": "a.maf"}, "need a folder"),
        ({"out": "a.maf/results"}, "Not a directory"),
    ],
)
def test_mistakes_raise_and_write_nothing(study, given, message):
    before = set(study.iterdir())
    with pytest.raises(sphscan.InputError, match=message):
        sphscan.scan(**{"model": "model.mod", "alignments": "a.maf", **given})
    assert set(study.iterdir()) == before


def test_an_error_names_no_file_that_the_caller_did_not_give(study):
    with pytest.raises(sphscan.InputError, match="Did you mean 'ab'") as caught:
        sphscan.scan(sphscan.read_model("model.mod"), "a.maf", subtree="abb")
    assert caught.value.path is None


def test_a_fit_refuses_a_scans_settings_and_to_overwrite_its_input(study):
    with pytest.raises(sphscan.InputError, match="window is a setting of a scan"):
        sphscan.fit("model.mod", "a.maf", window=5)
    with pytest.raises(sphscan.InputError, match="would be overwritten"):
        sphscan.fit("model.mod", "a.maf", out="model.mod")


def test_two_threads_cannot_share_a_folder(study, monkeypatch):
    errors, work = [], jobs._work

    def intrude():
        try:
            sphscan.scan("model.mod", "a.maf", window=20)
        except sphscan.InputError as error:
            errors.append(str(error))

    def work_beside_another(run, stage, *rest):
        if stage == "plan":
            (other := threading.Thread(target=intrude, daemon=True)).start()
            other.join(60)
        return work(run, stage, *rest)

    monkeypatch.setattr(jobs, "_work", work_beside_another)
    assert sphscan.scan("model.mod", "a.maf", tables_only=True).summary["settings"]["window"] == 10
    assert len(errors) == 1 and "another run is at work" in errors[0]


@pytest.fixture(scope="module")
def results(originals, tmp_path_factory):
    """In several chunks, each of many row groups, and with features whose names a parser could change."""
    folder = tmp_path_factory.mktemp("opened")
    rows = ["chr1\t0\t50\tNA", "chr1\t40\t900\t=1+1", "chr2\t5\t10\t007", 'MT\t0\t9\t"a"b', "chr3\t0\t9\t'=x"]
    (folder / "odd.bed").write_text("\n".join(rows))
    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings(action="ignore"):
        patch.setattr(survey, "MAX_PIECE_BASES", 1000)
        return sphscan.scan(
            originals / "model.mod",
            originals / "a.maf",
            folder / "out",
            subtree="x/y=ab",
            features=folder / "odd.bed",
            window=30,
            chunk_size=25_000,
            tables_only=True,
        )


def test_tables_are_what_pandas_reads_whole_and_by_random_regions(results):
    sites, windows = (pd.read_parquet(results.folder / name) for name in ("sites", "windows/x~2Fy"))
    pd.testing.assert_frame_equal(results.sites(), sites)
    pd.testing.assert_frame_equal(results.windows("x/y"), windows)
    rng = np.random.default_rng(0)
    regions = [("chr2", 4990, 5010), ("chr3", 50_000, 50_001), ("chr1", 0, 1)]
    regions += [
        (f"chr{rng.integers(1, 4)}", at, at + rng.integers(1, 3000)) for at in rng.integers(0, 20_000, 20)
    ]
    for chrom, start, end in regions:
        for read, whole, ends in (
            (results.sites(f"{chrom}:{start}-{end}"), sites, sites.start + 1),
            (results.windows("x/y", f"{chrom}:{start:,}-{end:,}"), windows, windows.end),
        ):
            wanted = whole[(whole.chrom == chrom) & (whole.start < end) & (ends > start)]
            pd.testing.assert_frame_equal(read, wanted.reset_index(drop=True))
    assert len(results.sites("chr2")) == (sites.chrom == "chr2").sum()


def test_a_region_reads_only_its_own_row_groups(results, monkeypatch):
    read, n_rows = pq.ParquetFile.read_row_group, []

    def counted(*given, **options):
        n_rows.append(len(table := read(*given, **options)))
        return table

    monkeypatch.setattr(pq.ParquetFile, "read_row_group", counted)
    assert len(results.sites("chr2:7100-7200")) > 50 and len(results.windows(region="chr2:7100-7200")) > 10
    n_sites, n_windows = n_rows  # One row group each, of the 60 in a table.
    assert n_sites <= 1000 and n_windows <= 200


def test_features_keep_their_names_and_types(results):
    table = results.features("x/y")
    assert table.name.tolist() == ["NA", "=1+1", "007", '"a"b', "'=x"]
    written = pd.read_table(results.folder / "features/x~2Fy.tsv")
    pd.testing.assert_frame_equal(table.drop(columns="name"), written.drop(columns="name"))
    assert results.features(region="chr1:50-51").name.tolist() == ["=1+1"]
    assert len(results.features(region="MT")) == 1
    assert results.features(region="chr2:10-11").dtypes.equals(results.features().dtypes)


def test_a_wrong_test_or_chromosome_is_no_empty_table(results, undisturbed):
    for call in (results.sites, results.plot, lambda region: results.features(region=region)):
        with pytest.raises(sphscan.InputError, match="is '2' the alignment's 'chr2'"):
            call("2:1-100")
    with pytest.raises(sphscan.InputError, match=r"no test 'chr1:1-100'\. It has 'all', 'x/y'"):
        results.windows("chr1:1-100")
    with pytest.raises(sphscan.InputError, match="no features"):
        sphscan.open_results(undisturbed).features()


@pytest.mark.parametrize(
    ("lost", "message"),
    [
        ("summary.json", "not the folder of a finished scan"),
        ("features/all.tsv", "No such file"),
        ("sites/part-000001.parquet", "but the scan scored"),
        ("windows/all/part-000002.parquet", "differ in 'part-000002.parquet'"),
    ],
)
def test_a_folder_that_lacks_a_file_is_refused(results, tmp_path, lost, message):
    copy = shutil.copytree(results.folder, tmp_path / "copy", ignore=shutil.ignore_patterns("work"))
    opened = sphscan.open_results(copy)
    assert len(opened.sites("chr1:0-100"))
    (copy / lost).unlink()
    for call in (opened.sites, lambda: sphscan.open_results(copy)):
        with pytest.raises(sphscan.InputError, match=message):
            call()


def test_a_plot_is_the_commands_and_shows_in_a_notebook(results, tmp_path):
    assert main(["plot", str(results.folder), "chr1:0-900", "--out", str(tmp_path / "typed.png")]) == 0
    figure = results.plot("chr1:0-900", out=tmp_path / "called.png")
    assert (tmp_path / "called.png").read_bytes() == (tmp_path / "typed.png").read_bytes()
    assert figure._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "release", sorted((DATA / "releases").glob("*/results")), ids=lambda path: path.parent.name
)
def test_every_releases_results_open_whole(release):
    results = sphscan.open_results(release)
    pd.testing.assert_frame_equal(results.sites(), pd.read_parquet(release / "sites"))
    pd.testing.assert_frame_equal(results.windows("apes"), pd.read_parquet(release / "windows/apes"))
    written = pd.read_table(release / "features/apes.tsv").drop(columns="name")
    pd.testing.assert_frame_equal(results.features("apes").drop(columns="name"), written, check_dtype=False)
