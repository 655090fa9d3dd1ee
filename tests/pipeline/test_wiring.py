"""Results recomputed from a scan's own files, so that a slip between two stages cannot hide."""

import json

import numpy as np
import pandas as pd
import pytest

from sphscan.formats.alignments.whole_alignment import read_alignment
from sphscan.formats.trees.mod import format_model, read_model
from sphscan.phylo.branches import subtree_mask
from sphscan.pipeline.lineages import baseline
from sphscan.stats.branch_counts import BranchCounts
from sphscan.stats.constants import ACCELERATED_MIXTURE, CONSERVED_MIXTURE, ISOLATED_SITE_SHARE
from sphscan.stats.lineages.segment_test import fit_ratio
from sphscan.stats.segments.classes import BY_EXPECTED
from sphscan.stats.segments.likelihoods import ClassLikelihoods
from sphscan.stats.segments.site_scores import SiteLikelihoods, karlin_constant, level_of
from tests.results import EXAMPLE_MODEL, annotated, bases_of, run, scan, segments_of
from tests.support import DATA

pytestmark = pytest.mark.usefixtures("nulls_simulated_once")
MIXTURES = {"conserved": CONSERVED_MIXTURE, "accelerated": ACCELERATED_MIXTURE}
SMALL_MODEL = DATA / "releases" / "0.1.0" / "model.mod"


@pytest.fixture(scope="module", params=["local", "none"])
def out(request, tmp_path_factory):
    """Two models and several chunks. Many elements are weak, so that their q-values are of every size."""
    folder = tmp_path_factory.mktemp("wiring")
    plants = ["--plant", "150:8-60:0.2-0.5", "--plant", "100:8-40:2-3"]
    options = ["--length", 150_000, "--chromosomes", 2, "--gaps", "--rho", 1.2, *plants]
    run("simulate", EXAMPLE_MODEL, "--out", folder / "a.maf", *options)
    (folder / "x.mod").write_text(format_model(read_model(EXAMPLE_MODEL).scaled(1.4)))
    options = ["--chromosome-model", f"chr2={folder / 'x.mod'}", "--chunk-size", 40_000, "--fdr", 0.5]
    options += ["--no-clean"]  # So that the segments rest on the moments in the table.
    scan(EXAMPLE_MODEL, folder / "a.maf", folder, *options, "--tables-only", "--background", request.param)
    return folder


def hypotheses_by_chromosome(out, direction):
    """The sites with their classes, each class's depth, and its chances without and within a segment."""
    is_local = json.loads((out / "summary.json").read_text())["settings"]["background"] == "local"
    sites = pd.read_parquet(out / "sites")
    for chrom, group in zip(
        ("chr2", "chr1"), json.loads((out / "null.json").read_text())["groups"], strict=True
    ):
        null, own = group["segments"], sites[sites.chrom == chrom]
        classes = ClassLikelihoods(np.array(null["cells"]), np.array(null["log_chances"]))
        level, mixtures = level_of(np.log(null["rate"]) * is_local), SiteLikelihoods(classes)
        within = mixtures.chances(null["dispersion"], MIXTURES[direction])[level]
        without = (1 - ISOLATED_SITE_SHARE) * mixtures.chances(null["dispersion"])[
            level
        ] + ISOLATED_SITE_SHARE * within
        expected, *moments = own[["expected", "variance", "mean"]].to_numpy(np.float32).T
        found = classes.classes(BY_EXPECTED.codes(expected, *(moments / expected)))
        yield own.assign(site_class=found), classes.depths, without, within


@pytest.mark.parametrize("direction", MIXTURES)
def test_q_is_benjamini_and_hochbergs_on_the_runs_that_chance_gives(out, direction):
    expected_neutral_runs = 0
    for sites, depths, without, within in hypotheses_by_chromosome(out, direction):
        for depth, n_sites in pd.Series(depths[sites.site_class]).value_counts().items():
            expected_neutral_runs += n_sites * karlin_constant(
                without[depths == depth], within[depths == depth]
            )
    table = segments_of(out, direction).sort_values("score", ascending=False)
    rates = expected_neutral_runs * np.exp(-table.score) / table.score.rank(method="max", ascending=False)
    assert table.q.max() > 0.01 and len(table) > 30
    np.testing.assert_allclose(table.q, rates[::-1].cummin()[::-1], rtol=1e-9)


@pytest.mark.parametrize("out", ["none"], indirect=True)
@pytest.mark.parametrize("direction", MIXTURES)
def test_a_score_is_the_sum_of_its_sites_log_ratios_and_no_part_of_it_scores_more(out, direction):
    table = segments_of(out, direction)
    for sites, _, without, within in hypotheses_by_chromosome(out, direction):
        scores = np.log(within / without)[sites.site_class]
        for row in table[table.chrom == sites.chrom.iloc[0]].itertuples():
            own = scores[slice(*sites.start.searchsorted([row.start, row.end]))]
            assert row.score == pytest.approx(own.sum(), abs=0.006)
            assert min(own.cumsum().min(), own[::-1].cumsum().min()) > 0


def test_overlaps_count_the_bases_at_the_edges_of_features_segments_and_chunks(tmp_path):
    """Every base is a feature of one of two types, so one begins and ends at every edge."""
    plants = ["--plant", "8:100:0", "--plant", "8:100:5"]
    run("simulate", SMALL_MODEL, "--out", tmp_path / "a.maf", "--length", 4000, "--chromosomes", 2, *plants)
    rows = [(chrom, ("even", "odd")[at % 2], at, at + 1) for chrom in ("chr1", "chr2") for at in range(2000)]
    rows += [("chr2", "long", at, at + 140) for at in (0, 100, 240, 700, 1001, 1860)]
    lines = (f"{chrom}\t.\t{kind}\t{start + 1}\t{end}\t.\t+\t.\tID=x\n" for chrom, kind, start, end in rows)
    (tmp_path / "f.gff").write_text("".join(lines))
    options = ["--features", tmp_path / "f.gff", "--chunk-size", 250, "--tables-only"]
    summary = scan(SMALL_MODEL, tmp_path / "a.maf", tmp_path / "out", *options)
    called = {direction: bases_of(segments_of(tmp_path / "out", direction)) for direction in MIXTURES}
    assert len(summary["feature_overlaps"]) == 3 and min(map(len, called.values())) > 500
    for entry in summary["feature_overlaps"]:
        bases = bases_of(annotated(tmp_path / "f.gff", entry["type"]))
        shared = {direction: len(bases & covered) for direction, covered in called.items()}
        assert entry == {"type": entry["type"], "n_sites": len(bases), **shared}


@pytest.fixture(scope="module")
def lineage(tmp_path_factory):
    """Complete columns. The apes' branches are too short in the default model, and too long in that of chr2.

    The conserved elements are weak, and too few to give the apes a baseline of their own.
    """
    folder, model = tmp_path_factory.mktemp("lineage"), read_model(SMALL_MODEL)
    plants = ["--plant", "24:50-90:0.35-0.55", "--plant", "20:100:4"]
    options = ["--length", 110_000, "--chromosomes", 2, "--subtree", "apes", "--lambda", 1.25, *plants]
    run("simulate", SMALL_MODEL, "--out", folder / "a.maf", *options)
    longer = model.scaled(np.where(subtree_mask(model.tree, ["apes"]), 1.6, 1))
    (folder / "x.mod").write_text(format_model(longer))
    options = ["--chromosome-model", f"chr2={folder / 'x.mod'}", "--subtree", "apes", "--tables-only"]
    return folder, scan(SMALL_MODEL, folder / "a.maf", folder / "out", *options, "--no-clean")


@pytest.mark.parametrize(("group", "chrom"), [(0, "chr2"), (1, "chr1")])
def test_the_branch_check_is_of_each_models_sites_outside_all_segments(lineage, group, chrom):
    folder, summary = lineage
    model = read_model(folder / "x.mod" if chrom == "chr2" else SMALL_MODEL)
    model, check = model.scaled(summary["background"][group]["median"]), summary["branch_check"][group]
    names, letters = read_alignment(folder / "a.maf")
    letters = np.hsplit(letters[[names.index(tip) for tip in model.tree.tip_names]], 2)[chrom == "chr2"]
    segments = segments_of(folder / "out").query("chrom == @chrom")
    assert set(segments.direction) == set(MIXTURES)
    letters = np.delete(letters, [at for _, at in bases_of(segments)], axis=1)
    codes = np.frombuffer(b"ACGT", np.uint8).searchsorted(letters).astype(np.uint8, order="C")

    assert check["n_sites"] == codes.shape[1]
    observed, expected = np.split(BranchCounts(model, np.arange(model.tree.n_nodes)).total(codes), 2)
    wanted = np.column_stack([observed, expected * observed.sum() / expected.sum()])[: model.tree.root]
    np.testing.assert_allclose(pd.DataFrame(check["branches"])[["observed", "expected"]], wanted, atol=0.02)
    ratio = fit_ratio(model, subtree_mask(model.tree, ["apes"]), [codes], 1)
    assert check["lineages"]["apes"] == pytest.approx(ratio._asdict(), abs=2e-4)


def test_a_lineages_baseline_is_the_branch_checks_under_the_same_model(lineage):
    _, summary = lineage
    searches = summary["tests"]["apes"]["segment_test"]["models"]
    for search, check, truth in zip(searches, summary["branch_check"], (1.25 / 1.6, 1.25), strict=True):
        assert (search["chromosomes"], search["source"]) == (check["chromosomes"], "branch_check")
        assert search["ratio"] == pytest.approx(check["lineages"]["apes"]["ratio"], abs=0.001)
        assert search["ratio"] == pytest.approx(truth, rel=0.03)


def test_a_lineages_segments_have_the_q_values_of_a_scan_without_it(lineage, tmp_path, monkeypatch):
    """They are not written, so the fixed rate is moved to just either side of one."""
    inputs, options = (SMALL_MODEL, lineage[0] / "a.maf"), ["--regions", "chr1", "--tables-only"]
    scan(*inputs, tmp_path / "others", *options, "--exclude", "apes", "--fdr", 0.5)
    others = segments_of(tmp_path / "others", "conserved")
    edge = others.q[others.q <= 0.05].max()
    assert edge > 1e-4
    for name, fdr in (("below", 0.999 * edge), ("above", 1.001 * edge)):
        monkeypatch.setattr(baseline, "WORKING_FDR", fdr)
        summary = scan(*inputs, tmp_path / name, *options, "--subtree", "apes")
        (search,), found = summary["tests"]["apes"]["segment_test"]["models"], others[others.q <= fdr]
        assert search["conserved_without"] == len(found)
        tested = pd.read_parquet(tmp_path / name / "segments/apes.parquet")[["start", "end"]]
        assert tested.values.tolist() == found[found.n_sites >= 50][["start", "end"]].values.tolist() != []
