"""Results recomputed from a scan's own files, so that a slip between two stages cannot hide."""

import json

import numpy as np
import pandas as pd
import pytest

from sphscan.formats.mod import format_model, read_model
from sphscan.stats.segments.likelihoods import CellLikelihoods
from sphscan.stats.segments.site_scores import (
    ACCELERATED,
    CONSERVED,
    LONE_SHARE,
    SiteLikelihoods,
    karlin_constant,
    level_of,
)
from tests.results import EXAMPLE_MODEL, run, scan

pytestmark = pytest.mark.usefixtures("nulls_simulated_once")
MIXTURES = {"conserved": CONSERVED, "accelerated": ACCELERATED}


@pytest.fixture(scope="module", params=["local", "none"])
def out(request, tmp_path_factory):
    """Two models and several chunks. Many elements are weak, so that their q-values are of every size."""
    folder = tmp_path_factory.mktemp("wiring")
    plants = ["--plant", "150:8-60:0.2-0.5", "--plant", "100:8-40:2-3"]
    options = ["--length", 150_000, "--chromosomes", 2, "--gaps", "--rho", 1.2, *plants]
    run("simulate", EXAMPLE_MODEL, "--out", folder / "a.maf", *options)
    (folder / "x.mod").write_text(format_model(read_model(EXAMPLE_MODEL).scaled(1.4)))
    options = ["--chromosome-model", f"chr2={folder / 'x.mod'}", "--chunk-size", 40_000, "--fdr", 0.5]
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
        classes = CellLikelihoods(np.array(null["cells"]), np.array(null["log_chances"]))
        level, mixtures = level_of(np.log(null["rate"]) * is_local), SiteLikelihoods(classes)
        within = mixtures.chances(null["dispersion"], MIXTURES[direction])[level]
        without = (1 - LONE_SHARE) * mixtures.chances(null["dispersion"])[level] + LONE_SHARE * within
        found = classes.cells(*own[["expected", "mean", "variance"]].to_numpy().T)
        yield own.assign(site_class=found), classes.depths, without, within


def segments_of(out, direction):
    table = pd.read_parquet(out / "segments/all.parquet")
    return table[table.direction == direction].sort_values("score", ascending=False)


@pytest.mark.parametrize("direction", MIXTURES)
def test_q_is_benjamini_and_hochbergs_on_the_runs_that_chance_gives(out, direction):
    by_chance = 0
    for sites, depths, without, within in hypotheses_by_chromosome(out, direction):
        for depth, n_sites in pd.Series(depths[sites.site_class]).value_counts().items():
            by_chance += n_sites * karlin_constant(without[depths == depth], within[depths == depth])
    table = segments_of(out, direction)
    rates = by_chance * np.exp(-table.score) / table.score.rank(method="max", ascending=False)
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
