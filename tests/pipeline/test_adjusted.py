"""The adjusted scores of whole scans, on sequence with drift, scatter and CpG, and on real genomes."""

import json

import numpy as np
import pandas as pd
import pyBigWig
import pytest

import sphscan
from sphscan.arrays import expand_ranges
from sphscan.cli.main import main
from sphscan.pipeline.adjusted.features import _shared_strata
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.summary.in_words import closing_lines
from sphscan.pipeline.tables.reading import signed_scores
from sphscan.stats.fdr import q_values
from sphscan.stats.scorer import DIRECTIONS
from tests.regions import area_under_curve, bases_within
from tests.results import EXAMPLE_MODEL, annotated, read_bed, run, scan
from tests.support import DATA, shared
from tests.workflow.tables import assert_same_tables

pytestmark = pytest.mark.usefixtures("nulls_simulated_once")
LENGTH = 700_000  # More than one search block.
SCORES = ["z", *DIRECTIONS]


@pytest.fixture(scope="module")
def messy(tmp_path_factory):
    """The folder, and the options of its scan. The primates are fast everywhere."""
    folder = tmp_path_factory.mktemp("adjusted")
    options = ["--length", LENGTH, "--gaps", "--rho", 1.3, "--drift", 0.2, "--scatter", 0.3, "--cpg", 10]
    options += ["--subtree", "primates", "--lambda", 1.3, "--truth", folder / "truth.bed"]
    options += ["--plant", "200:60-200:0.1-0.4", "--plant", "10:300:3", "--plant", "10:300:1.5/0.2:primates"]
    run("simulate", EXAMPLE_MODEL, "--out", folder / "a.maf", *options)
    starts = np.arange(0, LENGTH, 250)
    tiles = pd.DataFrame({"chrom": "chr1", "start": starts, "end": starts + 200, "name": "tile"})
    odd = [
        ("chr1", 0, 10 * LENGTH, "whole"),
        ("chr1", 2 * LENGTH, 3 * LENGTH, "beyond"),
        ("chr9", 0, 9, "other"),
    ]
    rows = [tiles, read_bed(folder / "truth.bed").iloc[:, :4], pd.DataFrame(odd, columns=tiles.columns)]
    pd.concat(rows).to_csv(folder / "f.bed", sep="\t", header=False, index=False)
    options = ["--features", folder / "f.bed", "--subtree", "primates", "--window", 200, "--step", 50]
    scan(EXAMPLE_MODEL, folder / "a.maf", folder / "out", *options)
    return folder, options


@pytest.fixture(scope="module")
def results(messy):
    return sphscan.open_results(messy[0] / "out")


def planted_bases(table, messy):
    rows = table if "end" in table else table.assign(end=table.start + 1)
    return bases_within(rows, read_bed(messy[0] / "truth.bed"))


@pytest.mark.parametrize(("table", "overstated"), [("sites", 2.5), ("windows", 20)])
def test_neutral_rows_are_calibrated_where_the_models_are_not(messy, results, table, overstated):
    adjusted, plain = (getattr(results, table)(adjusted=each) for each in (True, False))
    adjusted, plain = (each[planted_bases(each, messy) == 0] for each in (adjusted, plain))
    assert (plain.acceleration >= 2).mean() > 0.01 * overstated
    assert abs(adjusted.z.mean()) < 0.05 and 0.85 < adjusted.z.std() < 1.03
    assert all(0.002 < (adjusted[side] >= 2).mean() < 0.015 for side in DIRECTIONS)


def test_planted_features_are_found_with_their_effects_and_the_summary_counts_them(results):
    table = results.features(adjusted=True)
    assert list(table.columns[:5]) == ["chrom", "start", "end", "name", "n_sites"]
    assert set(table.columns) == set(results.features().columns) - {"expected", "observed"}
    by_name = dict(list(table.groupby("name")))
    assert (by_name["all.conserved"].q_conservation <= 0.05).mean() > 0.9
    assert (by_name["all.accelerated"].q_acceleration <= 0.05).all()
    assert (
        by_name["all.conserved"].effect_size.median()
        < 0.6
        < 1.5
        < by_name["all.accelerated"].effect_size.min()
    )
    assert by_name["tile"].effect_size.median() == pytest.approx(1, abs=0.02)
    assert by_name["whole"].n_sites.item() == len(results.sites(adjusted=True))
    untested = table[table.name.isin(["beyond", "other"])]
    assert untested.n_sites.tolist() == [0, 0] and untested[[*SCORES, "effect_size"]].isna().all(axis=None)
    calls = results.summary["tests"]["all"]["adjusted"]
    for name, side in ((name, side) for name in calls for side in DIRECTIONS):
        scores = getattr(results, name)(adjusted=True)[side]
        assert calls[name][side]["significant"] == (q_values(scores) <= 0.05).sum()
    assert list(calls) == ["sites", "windows", "features"]


def test_a_feature_scores_as_the_window_at_its_place_also_across_search_blocks(results):
    both = (
        results.features(adjusted=True)
        .query("name == 'tile'")
        .merge(results.windows(adjusted=True), on="start")
    )
    assert len(both) > 2700
    for name in "n_sites", *SCORES:
        np.testing.assert_allclose(both[f"{name}_x"], both[f"{name}_y"], rtol=1e-5, atol=1e-6)


def test_a_lineages_features_get_its_baseline(results):
    adjusted, plain = (results.features("primates", adjusted=each).groupby("name") for each in (True, False))
    assert plain.z.mean()["tile"] > 1 and abs(adjusted.z.mean()["tile"]) < 0.2
    assert adjusted.effect_size.median()["tile"] == pytest.approx(1, abs=0.04)
    assert (adjusted.get_group("primates.accelerated").q_acceleration.dropna() <= 0.05).all()
    assert (adjusted.get_group("tile").q_acceleration <= 0.05).sum() <= 25  # The planted ones overlap some.


def test_the_parts_of_a_transcript_add_up_and_its_intron_does_not(messy, tmp_path):
    folder, _ = messy
    conserved = read_bed(folder / "truth.bed").query("name == 'all.conserved'").iloc[[3, 4, 190]]
    lines = [
        f'chr1\t.\texon\t{row.start + 1}\t{row.end}\t.\t+\t.\tgene_id "g"; transcript_id "{name}";\n'
        for number, row in enumerate(conserved.itertuples())
        for name in ("all", number)
    ]
    (tmp_path / "t.gtf").write_text("".join(lines))
    options = "--features", tmp_path / "t.gtf", "--group-by", "transcript", "--chunk-size", 200_000
    scan(EXAMPLE_MODEL, folder / "a.maf", tmp_path / "out", *options, "--tables-only")
    table = sphscan.open_results(tmp_path / "out").features(adjusted=True).set_index("name")
    whole, exons = table.loc["all"], table.drop("all")
    assert whole.n_sites == exons.n_sites.sum() and whole.z < exons.z.min() < -3
    assert exons.effect_size.min() < whole.effect_size < exons.effect_size.max()


def test_the_probability_is_that_of_lying_in_an_element(messy, results):
    sites = results.sites(adjusted=True).assign(end=lambda rows: rows.start + 1)
    truth = read_bed(messy[0] / "truth.bed")
    is_inside = bases_within(sites, truth[truth.name != "all.accelerated"]) > 0
    assert sites.probability.between(0, 1).all()
    assert is_inside[sites.probability.between(0.8, 0.97)].mean() == pytest.approx(0.9, abs=0.06)
    assert is_inside[sites.probability < 0.01].mean() < 0.005


def test_tracks_hub_plots_and_report_show_the_tables(results):
    sites, layout = results.sites("chr1:0-20000", adjusted=True), Layout(results.folder)
    scores = signed_scores({side: sites[side].to_numpy() for side in DIRECTIONS})
    for path, wanted in (layout.adjusted_track, scores), (layout.probability_track, sites.probability):
        with pyBigWig.open(str(path)) as track:
            np.testing.assert_allclose(
                np.array(track.values("chr1", 0, 20_000))[sites.start], wanted, atol=5.1e-4
            )
    hub = layout.hub.read_text()
    assert hub.index("adjusted.bw") < hub.index("probability.bw") < hub.index("sites.bw")
    peak = sites.start[sites.probability.idxmax()]
    panels = {axes.get_title("left"): axes for axes in results.plot(f"chr1:{peak - 300}-{peak + 300}").axes}
    assert panels["Probability of lying in conserved sequence"].dataLim.y1 == pytest.approx(1, abs=0.01)
    highest = scores[sites.start.between(peak - 300, peak + 299)].max()
    assert panels["Single bases, adjusted"].collections[0].get_datalim(
        panels["Single bases, adjusted"].transData
    ).y1 == pytest.approx(highest)
    page, lines = layout.report.read_text(), closing_lines(layout)
    factor = results.summary["background"][0]["cpg"]["outside_islands"]["c_to_t"][-1]
    assert 4 < factor < 11 and f"C changes to T {factor:.1f} times as fast" in page
    assert page.index('id="adjusted"') < page.index('id="found"') and ">probability</text>" in page
    n_windows = results.summary["tests"]["all"]["adjusted"]["windows"]["conservation"]["significant"]
    assert f"; {n_windows:,} conserved and " in lines[4] and "element" not in "".join(lines)


def test_chunks_and_threads_change_nothing(messy, tmp_path):
    folder, options = messy
    scan(
        EXAMPLE_MODEL,
        folder / "a.maf",
        tmp_path,
        *options,
        "--chunk-size",
        150_001,
        "--threads",
        2,
        "--tables-only",
    )
    assert_same_tables(folder / "out", tmp_path)


def test_a_region_gets_the_genomes_scores_from_its_null_and_else_the_models_rate(messy, results, tmp_path):
    inputs, region = (EXAMPLE_MODEL, messy[0] / "a.maf"), "chr1:100000-120000"
    options = "--regions", region, "--tables-only"
    summary = scan(*inputs, tmp_path / "with", *options, "--null", results.folder / "null.json")
    assert all(
        summary["background"][0][key] == results.summary["background"][0][key] for key in ("cpg", "adjusted")
    )
    genome = results.sites(region, adjusted=True)[2000:-2000]
    again = sphscan.open_results(tmp_path / "with").sites(adjusted=True)[2000:-2000]
    assert (genome.z == again.z).mean() > 0.9 and (
        genome.probability - again.probability
    ).abs().mean() < 0.005
    summary = scan(*inputs, tmp_path / "without", *options)
    assert summary["background"][0]["cpg"] is None
    assert "segments and adjusted scores were tested against the model's rate" in summary["notes"][0]
    alone, plain = (
        sphscan.open_results(tmp_path / "without").windows(adjusted=each) for each in (True, False)
    )
    assert alone.z.mean() == pytest.approx(plain.z.mean(), rel=0.3) and alone.z.mean() > 0.5


def test_without_cpg_its_bases_are_called_accelerated(messy, results, tmp_path):
    summary = scan(EXAMPLE_MODEL, messy[0] / "a.maf", tmp_path, "--no-cpg", "--tables-only")
    assert summary["background"][0]["cpg"] is None
    rows = (
        line.split() for line in (messy[0] / "a.maf").read_text().splitlines() if line.startswith("s human.")
    )
    letters = np.array(list("".join(row[6] for row in rows).replace("-", "").upper()))
    places = np.flatnonzero((letters[:-1] == "C") & (letters[1:] == "G"))
    tables = (each.sites(adjusted=True) for each in (results, sphscan.open_results(tmp_path)))
    allowed, ignored = ((each.acceleration[each.start.isin(places)] >= 2).mean() for each in tables)
    assert allowed < 0.015 < ignored


@pytest.mark.parametrize(
    ("path", "value", "options", "message"),
    [
        ((), None, ["--no-cpg"], "this null allows for CpG"),
        (("segments", "cpg", "scale"), -1, [], "not the null.json"),
        (("segments", "cpg", "in_islands", "c_to_t"), [1], [], "not the null.json"),
        (("adjusted", "patchiness"), [0.1], [], "not the null.json"),
        (("adjusted", "drift", "length"), 0, [], "not the null.json"),
        (("adjusted", "elements", "coverage"), 1, [], "not the null.json"),
        (("adjusted",), "text", [], "not the null.json"),
    ],
)
def test_a_null_that_cannot_serve_is_refused_before_any_work(
    messy, tmp_path, capsys, path, value, options, message
):
    stored = json.loads((messy[0] / "out/null.json").read_text())
    entry = stored["groups"][0]
    for key in path[:-1]:
        entry = entry[key]
    entry.update(dict.fromkeys(path[-1:], value))
    (tmp_path / "null.json").write_text(json.dumps(stored))
    words = (
        "scan",
        EXAMPLE_MODEL,
        messy[0] / "a.maf",
        "--out",
        tmp_path / "out",
        "--null",
        tmp_path / "null.json",
    )
    assert main([*map(str, words), *options]) == 1
    assert (
        f"null.json: {message}" in capsys.readouterr().err.replace("this is ", "")
        and not (tmp_path / "out").exists()
    )


def test_python_says_which_adjusted_tables_there_are_not(results):
    with pytest.raises(sphscan.InputError, match="a lineage has no adjusted windows"):
        results.windows("primates", adjusted=True)
    earlier = sphscan.open_results(DATA / "releases/0.2.0/results")
    for read in earlier.sites, earlier.windows, earlier.features:
        with pytest.raises(sphscan.InputError, match="no adjusted scores"):
            read(adjusted=True)


def test_chicken_exons_stand_out_and_are_not_accelerated_in_the_passerines(tmp_path):
    data = shared("data/chicken77")
    options = (
        "--subtree",
        "passerines=taeGut2,corBra1",
        "--features",
        data / "genes.gff3",
        "--feature-type",
        "CDS",
    )
    scan(data / "neutral.mod", data / "alignment.maf.gz", tmp_path, *options, "--tables-only", "--threads", 2)
    results = sphscan.open_results(tmp_path)
    sites = results.sites(adjusted=True).assign(end=lambda rows: rows.start + 1)
    is_coding = bases_within(sites, annotated(data / "genes.gff3", "CDS")) > 0
    assert (
        area_under_curve(-sites.z, is_coding) > 0.76 and area_under_curve(sites.probability, is_coding) > 0.9
    )
    assert (results.features("passerines", adjusted=True).q_acceleration.dropna() <= 0.05).mean() <= 0.05


@pytest.mark.parametrize("length", [0.0003, 0.01])
def test_on_a_short_tree_no_unchanged_base_is_significant_and_every_changed_one_is_fast(tmp_path, length):
    """Not even a CpG, which is rare and has the highest exposure."""
    model, tree = (
        tmp_path / "short.mod",
        f"((a:{length},b:{length}):{length},(c:{length},d:{2 * length}):{length});",
    )
    model.write_text(f"{EXAMPLE_MODEL.read_text().partition('TREE:')[0]}TREE: {tree}\n")
    run("simulate", model, "--out", tmp_path / "a.maf", "--length", 300_000, "--gaps", "--cpg", 10)
    summary = scan(model, tmp_path / "a.maf", tmp_path / "out", "--tables-only", "--window", 1, "--step", 1)
    results = sphscan.open_results(tmp_path / "out")
    sites = results.sites(adjusted=True).merge(results.sites()[["start", "mean"]])
    unchanged, changed = sites[sites["mean"] < 0.5], sites[sites["mean"] >= 0.5]
    assert summary["background"][0]["cpg"] and len(changed) > 300 and changed.z.min() > 1
    assert unchanged.conservation.max() < -np.log10(0.05) and unchanged.acceleration.max() < 0.31
    assert results.windows(adjusted=True).z.notna().all()


def test_strata_tile_each_span_however_the_spans_overlap():
    rng = np.random.default_rng(1)
    lows = rng.integers(2000, size=500)
    spans = np.column_stack([lows, lows + rng.geometric(1 / 60, 500)])
    strata, owners, ranges = _shared_strata(spans)
    for number, (low, high) in enumerate(spans):
        own = strata[expand_ranges(*ranges[owners == number].T)]
        assert np.sort(expand_ranges(*own.T)).tolist() == list(range(low, high))
        assert min(10, high - low) <= np.diff(own).min() and np.diff(own).max() < 40
