"""The score stage's tables, through `sphscan scan`."""

import json

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

from sphscan.cli.main import main
from sphscan.formats.trees.mod import format_model, read_model
from sphscan.pipeline.features import counts as feature_counts
from sphscan.pipeline.features import stage as feature_stage
from sphscan.pipeline.model import span_sums
from sphscan.pipeline.score import stage as score_stage
from sphscan.stats import interval_sums
from tests.results import coding_auc, run
from tests.support import DATA, shared
from tests.workflow.tables import assert_same_tables

pytestmark = pytest.mark.usefixtures("nulls_simulated_once")

MODEL = DATA / "tips12" / "model.mod"
FEATURES = [
    ("chr2", 0, 5_000_000, "a whole chromosome"),
    ("chr1", 2500, 2530, "=1+1"),
    ("chr1", 100, 4000, "over several chunks"),
    ("chr1", 2510, 2511, "one base"),
    ("chrUn", 0, 100, "another chromosome"),
    ("chr1", 9_000_000, 9_000_100, "beyond the end"),
]


def scan(model, alignment, out, *options):
    run("scan", model, alignment, "--out", out, "--tables-only", *options)
    return out


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("score")
    run("simulate", MODEL, "--out", folder / "a.maf", "--length", 12_000, "--chromosomes", 2, "--gaps")
    (folder / "f.bed").write_text("".join("\t".join(map(str, row)) + "\n" for row in FEATURES))
    return folder


@pytest.fixture(scope="module")
def scanned(inputs):
    options = ["--subtree", "n3", "--features", inputs / "f.bed", "--window", 30, "--step", 10]
    return scan(MODEL, inputs / "a.maf", inputs / "whole", *options), [
        *options,
        "--null",
        inputs / "whole/null.json",
    ]


@pytest.mark.parametrize("name", ["tips12", "tips60"])
def test_sites_have_the_reference_moments(name, tmp_path):
    folder = DATA / name
    sites = pd.read_parquet(scan(folder / "model.mod", folder / "alignment.fa", tmp_path) / "sites")
    reference = pd.read_csv(folder / "moments.tsv", sep="\t")
    assert " ".join(sites) == "chrom start n_species expected mean variance z conservation acceleration"
    np.testing.assert_allclose(
        sites[["mean", "variance"]], reference[["mean", "variance"]][1:], atol=1e-9, rtol=0
    )
    np.testing.assert_allclose(sites.expected, reference["mean"][0], atol=1e-9, rtol=0)
    assert all(
        pq.read_metadata(path).metadata[b"sphscan.format_version"] for path in tmp_path.rglob("*.parquet")
    )


@pytest.mark.parametrize("width, step", [(10, 5), (7, 3), (4, 9), (1, 1), (2500, 1000)])
def test_windows_add_up_their_sites(inputs, scanned, tmp_path, monkeypatch, width, step):
    monkeypatch.setattr(interval_sums, "_SITES_PER_BATCH", (64, 192))
    regions = [
        word
        for region in ("chr1:3-2000", "chr1:2013-2016", "chr1:5000-6000", "chr2")
        for word in ("--regions", region)
    ]
    options = ["--window", width, "--step", step, "--chunk-size", 1100, "--null", scanned[0] / "null.json"]
    out = scan(MODEL, inputs / "a.maf", tmp_path, *options, *regions)
    sites = pd.read_parquet(out / "sites")
    steps_back = range(width // step + 1)  # A window that starts earlier ends before the site.
    members = pd.concat(
        sites.assign(start=(sites.start // step - back) * step, at=sites.start) for back in steps_back
    )
    members = members[(members.start >= 0) & (members["at"] < members.start + width)]
    expected = members.groupby(["chrom", "start"], as_index=False).agg(
        n_sites=("at", "size"), expected=("expected", "sum"), observed=("mean", "sum")
    )
    windows = pd.read_parquet(out / "windows" / "all")
    assert len(windows) > 5 and (windows.end - windows.start == width).all()
    pd.testing.assert_frame_equal(windows[list(expected)], expected, rtol=1e-12)


def test_chunks_batches_and_threads_change_nothing(inputs, scanned, tmp_path, monkeypatch):
    monkeypatch.setattr(interval_sums, "_SITES_PER_BATCH", (64, 320))
    monkeypatch.setattr(score_stage, "_SUMS_AT_ONCE", 5000)
    monkeypatch.setattr(feature_counts, "_LONG_PART", 1000)
    monkeypatch.setattr(span_sums, "_LETTERS_HELD", 20_000)
    monkeypatch.setattr(feature_stage, "_SUMS_PER_BATCH", 1)
    cut = scan(MODEL, inputs / "a.maf", tmp_path, *scanned[1], "--chunk-size", 1777, "--threads", 3)
    assert len(list((cut / "sites").glob("*.parquet"))) > 5
    assert_same_tables(scanned[0], cut)


def test_a_region_with_the_genomes_null_gets_the_genomes_scores(inputs, scanned, tmp_path):
    part = scan(MODEL, inputs / "a.maf", tmp_path, *scanned[1], "--regions", "chr1:1000-3000")
    for table in ("sites", "windows/n3"):
        whole, alone = (
            pd.read_parquet(out / table)
            .query("chrom == 'chr1' and 1000 <= start < 2970")
            .reset_index(drop=True)
            for out in (scanned[0], part)
        )
        assert len(alone) > 100
        pd.testing.assert_frame_equal(whole, alone, check_exact=True)


@pytest.mark.parametrize(
    "model, null, options, message",
    [
        (MODEL, "null.json", ["--subtree", "n4"], "no null for the branches of 'n4'"),
        (None, "null.json", [], "no null for the model"),
        (MODEL, "summary.json", [], "not the null.json"),
    ],
)
def test_a_null_for_something_else_is_refused(
    inputs, scanned, tmp_path, capsys, model, null, options, message
):
    (tmp_path / "other.mod").write_text(MODEL.read_text().replace("0.53187", "0.6"))
    words = ["scan", model or tmp_path / "other.mod", inputs / "a.maf", "--out", tmp_path / "out"]
    assert main(list(map(str, [*words, "--null", scanned[0] / null, *options]))) == 1
    assert message in capsys.readouterr().err


@pytest.mark.parametrize("label", ["all", "n3"])
def test_every_feature_gets_its_row(scanned, label):
    table = pd.read_csv(scanned[0] / "features" / f"{label}.tsv", sep="\t")
    expected = [(*place, name.replace("=", "'=")) for *place, name in FEATURES]
    assert list(table[["chrom", "start", "end", "name"]].itertuples(index=False, name=None)) == expected
    sites = pd.read_parquet(scanned[0] / "sites")
    for row in table.itertuples():
        inside = sites[(sites.chrom == row.chrom) & sites.start.between(row.start, row.end - 1)]
        assert row.n_sites == len(inside)
        assert label != "all" or row.observed == pytest.approx(inside["mean"].sum(), rel=1e-6)
    window = (
        pd.read_parquet(scanned[0] / "windows" / label).query("chrom == 'chr1' and start == 2500").iloc[0, 1:]
    )
    np.testing.assert_allclose(table.loc[1, window.index].astype(float), window.astype(float), rtol=1e-6)
    assert table.effect_size[1] == pytest.approx(window.observed / window.expected, rel=1e-6)
    assert table.loc[4:, ["z", "conservation", "effect_size", "q_conservation"]].isna().all(axis=None)
    assert json.loads((scanned[0] / "summary.json").read_text())["account"]["features"]["without_sites"] == 2


def test_dense_features_are_summed_and_gathered_in_batches(inputs, tmp_path, monkeypatch):
    """Each has two exons, so it skips the batches between them."""
    lines = (f"chr1\t{n}\t{n + 2010}\tf{n}\t0\t+\t{n}\t{n}\t0\t2\t10,10\t0,2000\n" for n in range(3000))
    (tmp_path / "f.bed").write_text("".join(lines))
    monkeypatch.setattr(feature_stage, "_SUMS_PER_BATCH", 1000)
    options = ["--features", tmp_path / "f.bed", "--group-by", "transcript", "--chunk-size", 2500]
    out = scan(MODEL, inputs / "a.maf", tmp_path / "out", *options)
    paths = sorted(out.glob("work/score_features/*.parquet"))
    assert max(sums.size for _, sums in feature_stage.read_feature_sums(paths, 3000, 6)) <= 1006
    sites = pd.read_parquet(out / "sites").query("chrom == 'chr1'")
    by_base = np.bincount(sites.start, sites["mean"], 6000)
    wanted = [by_base[n : n + 10].sum() + by_base[n + 2000 : n + 2010].sum() for n in range(3000)]
    np.testing.assert_allclose(pd.read_table(out / "features/all.tsv").observed, wanted, rtol=1e-6)


def test_har1_is_accelerated_on_the_human_branch(tmp_path):
    folder = shared("data/har1")
    options = ["--subtree", "clade=hg18", "--branches", "branch=hg18", "--window", 106, "--step", 106]
    out = scan(folder / "neutral.mod", folder / "alignment.fa", tmp_path, *options)
    clade, branch = (pd.read_parquet(out / "windows" / label) for label in ("clade", "branch"))
    pd.testing.assert_frame_equal(clade, branch, check_exact=True)
    assert clade.acceleration.item() > 15
    assert clade.rho.item() == pytest.approx(1.9, abs=0.05)


def test_chicken77_ranks_its_bases_as_phylop_does(tmp_path):
    folder = shared("data/chicken77")
    sites = pd.read_parquet(scan(folder / "neutral.mod", folder / "alignment.maf.gz", tmp_path) / "sites")
    both = sites.merge(pd.read_csv(shared("reference/chicken77_phylop_lrt.tsv.gz"), sep="\t"))
    assert both.chrom.nunique() == 3 and len(both) > 89_000
    assert both.score.corr(-both.z, method="spearman") >= 0.95


@pytest.mark.slow
def test_neutral_windows_in_chicken77s_gaps_hold_their_level(tmp_path):
    model, template = shared("data/chicken77/neutral.mod"), shared("data/chicken77/alignment.maf.gz")
    run("simulate", model, "--template", template, "--length", 1_500_000, "--out", tmp_path / "neutral.maf")
    windows = pd.read_parquet(scan(model, tmp_path / "neutral.maf", tmp_path / "out") / "windows" / "all")
    (tmp_path / "neutral.maf").unlink()
    for direction in ("conservation", "acceleration"):
        assert 0.6 <= (windows[direction] >= 2).mean() / 1e-2 <= 1.3
        assert 0.4 <= (windows[direction] >= 4).mean() / 1e-4 <= 2


@pytest.mark.parametrize("method", ["sph", "lrt", "sph-original"])
def test_a_difference_between_tips_with_no_length_counts_as_a_substitution(tmp_path, method):
    text = MODEL.read_text()
    (tmp_path / "m.mod").write_text(
        text[: text.index("TREE:")] + "TREE: (((a:0,b:0):0.1,c:0.1):0.1,d:0.1);\n"
    )
    (tmp_path / "a.fa").write_text(">a\nAA\n>b\nAC\n>c\nAA\n>d\nAA\n")
    out = scan(tmp_path / "m.mod", tmp_path / "a.fa", tmp_path / "out", "--method", method)
    alike, differing = pd.read_parquet(out / "sites").itertuples()
    assert differing.mean == pytest.approx(alike.mean + 1, abs=0.1)
    assert alike.z < 0 < differing.z


@pytest.mark.parametrize("rate_to_g, status", [(0, 1), (0.1, 0)])
def test_a_model_that_rules_out_a_base_is_refused(tmp_path, capsys, rate_to_g, status):
    rates = np.tile([0.4, 0.4, rate_to_g, 0.4], (4, 1))
    matrix = " ".join(map(str, (rates - np.diag(rates.sum(axis=1))).ravel()))
    (tmp_path / "m.mod").write_text(f"BACKGROUND: 0.4 0.3 0 0.3\nRATE_MAT: {matrix}\nTREE: (a:0.1,b:0.1);\n")
    (tmp_path / "a.fa").write_text(">a\nAG\n>b\nAC\n")
    words = ["scan", tmp_path / "m.mod", tmp_path / "a.fa", "--out", tmp_path / "out", "--tables-only"]
    assert main(list(map(str, words))) == status
    assert ("m.mod: no substitution in this model leads to G," in capsys.readouterr().err) == bool(status)
    assert (tmp_path / "out").exists() != bool(status)


def test_the_score_test_finds_about_what_the_lrt_does_in_chicken77(tmp_path):
    data = shared("data/chicken77")
    found = {}
    for method in ("lrt", "score"):
        out = scan(
            data / "neutral.mod", data / "alignment.maf.gz", tmp_path, "--method", method, "--no-segments"
        )
        calls = json.loads((out / "summary.json").read_text())["tests"]["all"]["sites"]["conservation"]
        found[method] = coding_auc(out, data / "genes.gff3"), calls["significant"]
    assert found["score"][0] >= found["lrt"][0] > 0.7
    assert found["score"][1] >= 0.85 * found["lrt"][1] > 4000


def test_the_score_test_changes_only_the_p_values(inputs, scanned, tmp_path):
    other = scan(MODEL, inputs / "a.maf", tmp_path, *scanned[1][:-2], "--method", "score")
    tables = {"sites": pd.read_parquet, "windows/all": pd.read_parquet, "windows/n3": pd.read_parquet}
    for name, read in (
        tables | {"features/all.tsv": pd.read_table, "features/n3.tsv": pd.read_table}
    ).items():
        ours, usual = read(other / name), read(scanned[0] / name)
        scores = [each for each in usual if each == "z" or each.endswith(("conservation", "acceleration"))]
        assert list(ours) == list(usual) and not ours.z.equals(usual.z)
        assert name.startswith("features") or ours.z.corr(usual.z) > 0.95
        pd.testing.assert_frame_equal(ours.drop(columns=scores), usual.drop(columns=scores), rtol=1e-5)


@pytest.mark.parametrize("scale", [0.003, 1, 3])
def test_an_lrt_that_skips_scales_gets_the_results_of_all(tmp_path, scale):
    """With a feature, every scale is taken. Planted elements send sites and windows to both ends."""
    model, alignment, feature = tmp_path / "m.mod", tmp_path / "a.maf", tmp_path / "f.bed"
    model.write_text(format_model(read_model(MODEL).scaled(scale)))
    plants = ["--plant", "10:20-60:0.01", "--plant", "10:20-60:12", "--plant", "10:20-60:500"]
    run("simulate", MODEL, "--out", alignment, "--length", 6000, "--gaps", *plants)
    feature.write_text("chr1\t0\t6000\n")
    options = ["--method", "lrt", "--no-segments", "--window", 7, "--step", 3]
    sparing = scan(model, alignment, tmp_path / "sparing", *options)
    whole = scan(model, alignment, tmp_path / "whole", *options, "--features", feature)
    for table in ("sites", "windows/all"):
        rows = pd.read_parquet(whole / table)
        assert rows.rho.min() < 0.01 and rows.rho.max() > 8
        pd.testing.assert_frame_equal(pd.read_parquet(sparing / table), rows, check_exact=True)
