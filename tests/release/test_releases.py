"""The two promises: what a release offered is still offered, and what it stored still opens."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pyBigWig
import pytest
import yaml

import sphscan
from tests.regions import base_f1
from tests.release import interface
from tests.release.interface import printed
from tests.support import DATA
from tests.support import sphscan as command

RELEASES = sorted(path for path in (DATA / "releases").iterdir() if path.is_dir())
WITH_SEGMENTS = [path for path in RELEASES if (path / "results" / "segments").exists()]
# Cleaning and CpG correct the segments. Without them they are those of 0.2.0, but for Monte Carlo error.
SCAN = "scan model.mod alignment.maf.gz --subtree apes --features features.bed --no-clean --no-cpg"
CONFIG = "alignments: alignment.maf.gz\nmodel: model.mod\nsubtree: apes\nfeatures: features.bed\n"
CONFIG += "no_clean: true\nno_cpg: true\n"
# Processors round differently, and scores are stored in single precision.
CLOSE = {"rtol": 1e-5, "atol": 1e-6}
# 0.2.0 understated these for a lineage's segment that ends where the alignment does.
CORRECTED = ["z", "acceleration", "q_acceleration"]


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def release(request, tmp_path, monkeypatch):
    """The release's own folder. The test works in a copy."""
    monkeypatch.chdir(shutil.copytree(request.param, tmp_path / "study"))
    return request.param


from_0_2_0 = pytest.mark.parametrize("release", WITH_SEGMENTS, ids=lambda path: path.name, indirect=True)


def lost(then, now, place=""):
    """The places of what `then` has and `now` lacks or has otherwise. Maps and lists may grow."""
    if isinstance(then, dict) and isinstance(now, dict):
        return [
            each
            for key, value in then.items()
            for each in (lost(value, now[key], f"{place}/{key}") if key in now else [f"{place}/{key}"])
        ]
    if isinstance(then, list) and isinstance(now, list):
        return [f"{place}/{each}" for each in then if each not in now]
    return [] if then is None or then == now else [place]


def recorded(part):
    return yaml.safe_load(Path("interface.yaml").read_text())[part]


def assert_about_the_same_segments(then, now):
    """Another simulation of the site classes moves an end by a base or two."""
    for name in "all", "apes":
        old, new = (pd.read_parquet(folder / f"segments/{name}.parquet") for folder in (then, now))
        assert len(old) == len(new) > 5 and base_f1(old, new) > 0.99
        if name == "all":
            np.testing.assert_allclose(new.score, old.score, rtol=0.03)
    old, new = (pd.read_parquet(folder / "background.parquet") for folder in (then, now))
    pd.testing.assert_frame_equal(old, new, rtol=0.02)


def assert_same_results(then, now, has_same_classes):
    names = ["sites", "windows/all", "windows/apes", "features/all.tsv", "features/apes.tsv"]
    if (then / "segments").exists():
        assert_about_the_same_segments(then, now)
        names += ["segments/apes.parquet", *["segments/all.parquet", "background.parquet"] * has_same_classes]
        assert lost(recorded("segments_and_hub"), interface.segments_and_hub(now)) == []
    for name in names:
        read = pd.read_table if name.endswith(".tsv") else pd.read_parquet
        old, new = read(then / name), read(now / name)
        assert len(old) > 5
        if name == "segments/apes.parquet":  # A lineage's classes are always simulated anew.
            is_same = old.name == new.name
            assert is_same.mean() > 0.8
            old, new = old[is_same].drop(columns="q_conservation"), new[is_same]
            # The baseline ratio is fitted outside the segments, so it moves with them.
            change, error = new.z - old.z, 1e-4 if has_same_classes else 0.01
            assert change.between(-error, 0.5).all() and change.median() < error
            old = old.drop(columns=CORRECTED + ["conservation"] * (not has_same_classes))
        pd.testing.assert_frame_equal(old, new[old.columns], obj=name, **CLOSE)
    for path in *then.glob("elements/*.bed"), *list(then.glob("segments/all.*.bed")) * has_same_classes:
        assert path.read_text() == (now / path.relative_to(then)).read_text()
    for path in then.glob("tracks/*.bw" if has_same_classes else "tracks/[sw]*.bw"):
        with pyBigWig.open(str(path)) as old, pyBigWig.open(str(now / "tracks" / path.name)) as new:
            assert old.chroms() == new.chroms()
            for chrom, size in old.chroms().items():
                np.testing.assert_allclose(new.values(chrom, 0, size), old.values(chrom, 0, size), **CLOSE)
    old, new = (json.loads((folder / "summary.json").read_text()) for folder in (then, now))
    assert lost(old["account"], new["account"]) == []
    assert new["versions"]["sphscan"] == sphscan.__version__


def test_the_comparison_sees_what_is_lost():
    then = {"a": {"b": 1, "c": None, "d": ["x", "y"]}, "e": 2}
    assert lost(then, {"a": {"b": 1, "c": 5, "d": ["y", "z", "x"], "new": 0}, "e": 2}) == []
    assert lost(then, {"a": {"b": 2, "d": ["x"]}}) == ["/a/b", "/a/c", "/a/d/y", "/e"]


def test_its_names_and_signatures_are_offered(release):
    then, now = recorded("names"), interface.names()
    assert lost(then, now) == []
    for name, parameters in then.items():
        added = {key: each for key, each in (now[name] or {}).items() if key not in (parameters or {})}
        assert all(each["default"] != "required" for each in added.values()), name


def test_its_flags_and_config_keys_are_offered(release):
    then, now = recorded("commands"), interface.commands()
    assert lost(then, now) == []
    for name, flags in then.items():
        assert not [flag for flag, each in now[name].items() if each["required"] and flag not in flags]
    assert lost(recorded("config_keys"), interface.config_keys()) == []


def test_its_files_and_columns_are_written(release, tmp_path):
    (tmp_path / "scratch").mkdir()
    assert lost(recorded("results"), interface.results(Path.cwd(), tmp_path / "scratch")) == []


@from_0_2_0
def test_python_takes_its_keywords_and_reads_what_it_read(release):
    assert lost(recorded("keywords"), interface.keywords()) == []
    assert lost(recorded("frames"), interface.frames("results")) == []


@from_0_2_0
def test_its_regions_can_be_seen_close_up(release):
    chrom, start, end, *_ = Path("results/segments/apes.accelerated.bed").read_text().split()
    printed("plot", "results", f"{chrom}:{start}-{end}", "--close-up", "apes", "--out", "region.html")
    assert "Largest excess of substitutions" in Path("region.html").read_text()


def test_its_results_can_be_plotted(release):
    printed("plot", "results", "chr1:100-1400", "--out", "region.svg")
    drawn = Path("region.svg").read_text()
    assert "apes, 10-base windows" in drawn and "whole chr1" in drawn


@pytest.mark.parametrize("way", ["scan", pytest.param("run", marks=pytest.mark.slow)])
def test_a_rerun_in_its_folder_gives_the_same_results(release, way):
    Path("config.yaml").write_text(CONFIG)
    command(*(f"{SCAN} --out results" if way == "scan" else "run config.yaml").split())
    assert_same_results(release / "results", Path("results"), has_same_classes=False)


def test_its_null_is_taken_in_place_of_a_new_one(release):
    printed(*SCAN.split(), "--out", "again", "--null", "results/null.json", "--seed", 2)
    assert_same_results(release / "results", Path("again"), has_same_classes=True)
