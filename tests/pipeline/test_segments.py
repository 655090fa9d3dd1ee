"""Segments and their background, through whole scans."""

import json

import numpy as np
import pandas as pd
import pyBigWig
import pytest

import sphscan
from sphscan.cli.main import main
from sphscan.formats.trees.mod import format_model, read_model
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.segments import setup
from sphscan.pipeline.summary.background_check import measured_rate
from sphscan.pipeline.summary.in_words import closing_lines
from tests.regions import base_f1, bases_within, count_false, n_bases
from tests.results import EXAMPLE_MODEL, annotated, bases_of, read_bed, run, scan, segments_of
from tests.support import DATA, shared

pytestmark = pytest.mark.usefixtures("nulls_simulated_once")

KINDS = ("conserved", "accelerated")
PLACE = ["chrom", "start", "end", "direction"]


def simulate(folder, *options, name="a.maf", model=EXAMPLE_MODEL):
    run("simulate", model, "--out", folder / name, "--truth", folder / "truth.bed", *options)
    return folder / name, read_bed(folder / "truth.bed")


def scaled_model(path, factor, folder):
    (folder / "scaled.mod").write_text(format_model(read_model(path).scaled(factor)))
    return folder / "scaled.mod"


@pytest.fixture(scope="module")
def drifting(tmp_path_factory):
    """The model is too fast, and the rate drifts. The truth is given as features of three types."""
    folder = tmp_path_factory.mktemp("drifting")
    planted = ["--plant", "200:20-200:0.1-0.4", "--plant", "30:60-200:3", "--plant", "1:10000:0.3"]
    options = ["--length", 240_000, "--chromosomes", 2, "--gaps", "--drift", 0.2, "--rho", 0.7]
    alignment, truth = simulate(folder, *options, *planted)
    rows = [(*row[:3], row[3].removeprefix("all.")) for row in truth.itertuples(index=False)]
    rows += [("chr1", 0, 50_000, "<gene>"), ("chr1", 40_000, 60_000, "<gene>"), ("chrZ", 0, 9, "absent")]
    lines = (f"{chrom}\t.\t{kind}\t{start + 1}\t{end}\t.\t+\t.\tID=x\n" for chrom, start, end, kind in rows)
    (folder / "truth.gff").write_text("".join(lines))
    summary = scan(EXAMPLE_MODEL, alignment, folder / "out", "--features", folder / "truth.gff")
    return folder, truth, summary


def test_planted_elements_are_found_whole_and_few_others(drifting):
    folder, truth, summary = drifting
    is_long = truth.end - truth.start > 1000
    for kind, least_f1 in zip(KINDS, (0.9, 0.8), strict=True):
        called, planted = segments_of(folder / "out", kind), truth[truth.name == f"all.{kind}"]
        assert count_false(called, planted) <= 0.1 * len(called)
        assert (
            base_f1(
                called[bases_within(called, truth[is_long]) == 0],
                planted.drop(truth[is_long].index, errors="ignore"),
            )
            > least_f1
        )
    assert bases_within(truth[is_long], segments_of(folder / "out", "conserved")).sum() > 9000
    assert base_f1(read_bed(folder / "out/elements/all.conserved.bed"), truth) < 0.5
    (background,) = summary["background"]
    assert background["rate"] == pytest.approx(0.7, rel=0.08)
    assert background["high"] / background["low"] == pytest.approx(np.exp(2 * 1.645 * 0.2), rel=0.2)


def test_the_table_the_bed_files_and_the_summary_agree_with_the_sites(drifting):
    folder, _, summary = drifting
    table, sites = segments_of(folder / "out"), pd.read_parquet(folder / "out" / "sites")
    assert list(table) == [
        *PLACE,
        "n_sites",
        "expected",
        "observed",
        "effect_size",
        "background",
        "score",
        "q",
        *("name", "n_species", "repeat_share", "flags", "top_branch", "top_branch_share"),
    ]
    assert (
        (table.start.to_numpy()[1:] >= table.end[:-1]) | (table.chrom.to_numpy()[1:] > table.chrom[:-1])
    ).all()
    assert table.q.max() <= 0.05
    rates = pd.merge_asof(
        sites.sort_values("start"),
        pd.read_parquet(folder / "out/background.parquet").sort_values("start"),
        on="start",
        by="chrom",
    )
    assert (rates.start < rates.end).all()
    for row in table[bases_within(table, pd.read_parquet(folder / "out/masked")) == 0][::9].itertuples():
        inside = rates[(rates.chrom == row.chrom) & rates.start.between(row.start, row.end - 1)]
        assert (inside.start.min(), inside.start.max() + 1, len(inside)) == (row.start, row.end, row.n_sites)
        expected, observed = inside.expected.sum(), inside["mean"].sum()
        wanted = (
            expected,
            observed,
            observed / expected,
            np.average(inside.background, weights=inside.expected),
        )
        assert (row.expected, row.observed, row.effect_size, row.background) == pytest.approx(wanted)
    for kind in KINDS:
        rows, said = table[table.direction == kind], summary["tests"]["all"]["segments"][kind]
        bed, lengths = read_bed(folder / f"out/segments/all.{kind}.bed"), rows.end - rows.start
        assert bed[PLACE[:3]].values.tolist() == rows[PLACE[:3]].values.tolist()
        assert bed.score.tolist() == rows.score.clip(upper=1000).round().tolist()
        assert (said["count"], said["bases"], said["n_sites"]) == (
            len(rows),
            n_bases(rows),
            rows.n_sites.sum(),
        )
        assert (said["median_length"], said["longest"]) == (lengths.quantile(0.5, "lower"), lengths.max())
        assert said["length_counts"] == np.bincount(np.log2(lengths).astype(int)).tolist()
        assert [each["score"] for each in said["strongest"]] == rows.score.nlargest(10).tolist()


def test_the_track_holds_the_background(drifting):
    table = pd.read_parquet(drifting[0] / "out" / "background.parquet")
    with pyBigWig.open(str(drifting[0] / "out/tracks/background.bw")) as track:
        for chrom, rows in table.groupby("chrom"):
            np.testing.assert_array_equal(track.intervals(chrom), rows[["start", "end", "background"]])


def test_overlaps_with_features_are_counted_in_scored_bases_and_lead_the_results(drifting):
    folder, _, summary = drifting
    sites = pd.read_parquet(folder / "out" / "sites")
    scored = set(zip(sites.chrom, sites.start, strict=True))
    assert [each["type"] for each in summary["feature_overlaps"]] == ["<gene>", *KINDS]
    for each in summary["feature_overlaps"]:
        bases = bases_of(annotated(folder / "truth.gff", each["type"])) & scored
        assert each["n_sites"] == len(bases)
        assert all(each[kind] == len(bases & bases_of(segments_of(folder / "out", kind))) for kind in KINDS)
    lines, page = closing_lines(Layout(folder / "out")), (folder / "out" / "report.html").read_text()
    assert lines[1].startswith(f"  {len(segments_of(folder / 'out', 'conserved'))} conserved segments: ")
    assert lines[3].startswith("    <gene>: ")
    assert "so they overstate conservation and miss acceleration" in lines[9]
    assert page.index("&lt;gene&gt;") < page.index("local neutral rate along") < page.index('id="found"')
    assert "<gene>" not in page


@pytest.mark.parametrize("method", ["sph", "sph-original", "lrt"])
def test_methods_chunks_threads_and_the_order_of_files_change_nothing(drifting, method, tmp_path):
    folder, _, _ = drifting
    blocks = (folder / "a.maf").read_text().split("\n\n")
    for number in range(3):
        (tmp_path / f"{number}.maf").write_text(
            "\n\n".join(blocks[1 + number :: 3] + blocks[:1] * (not number)) + "\n\n"
        )
    options = ["--method", method, "--chunk-size", 70_001, "--threads", 3, "--tables-only", "--step", 10]
    run(
        "scan",
        EXAMPLE_MODEL,
        *(tmp_path / f"{n}.maf" for n in (2, 0, 1)),
        "--out",
        tmp_path / "out",
        *options,
    )
    for name in ("segments/all.parquet", "background.parquet"):
        pd.testing.assert_frame_equal(
            *(pd.read_parquet(each / "out" / name) for each in (folder, tmp_path)), check_exact=True
        )


def test_segments_run_through_the_seams_between_blocks(drifting, tmp_path, monkeypatch):
    folder, _, _ = drifting
    monkeypatch.setattr(setup, "BLOCK_SITES", 3000)
    monkeypatch.setattr(setup, "CONTEXT_SITES", 250_000)
    scan(EXAMPLE_MODEL, folder / "a.maf", tmp_path, "--tables-only", "--chunk-size", 41_000)
    pd.testing.assert_frame_equal(segments_of(tmp_path), segments_of(folder / "out"), rtol=1e-9)


def test_blocks_need_little_context(drifting, tmp_path, monkeypatch):
    folder, _, _ = drifting
    monkeypatch.setattr(setup, "BLOCK_SITES", 9000)
    monkeypatch.setattr(setup, "CONTEXT_SITES", 30_000)
    scan(EXAMPLE_MODEL, folder / "a.maf", tmp_path, "--tables-only")
    cut, whole = segments_of(tmp_path), segments_of(folder / "out")
    assert base_f1(cut, whole) > 0.99 and len(cut) == pytest.approx(len(whole), abs=3)


def test_the_scale_of_the_model_hardly_matters(drifting, tmp_path):
    folder, _, summary = drifting
    other = scan(
        scaled_model(EXAMPLE_MODEL, 0.35, tmp_path), folder / "a.maf", tmp_path / "out", "--tables-only"
    )
    assert other["background"][0]["rate"] * 0.35 == pytest.approx(summary["background"][0]["rate"], rel=0.02)
    assert base_f1(*(segments_of(each / "out", "conserved") for each in (folder, tmp_path))) > 0.98
    assert "overstate acceleration" in " ".join(closing_lines(Layout(tmp_path / "out")))


def test_a_short_region_takes_the_models_rate_unless_the_genome_lends_its_own(drifting, tmp_path):
    folder, _, summary = drifting
    options = ["--regions", "chr2:40000-70000", "--tables-only"]
    alone = scan(EXAMPLE_MODEL, folder / "a.maf", tmp_path / "alone", *options)
    assert alone["background"][0]["rate"] is None and set(segments_of(tmp_path / "alone").background) == {1}
    assert "too little data" in " ".join(closing_lines(Layout(tmp_path / "alone")))

    options += ["--null", folder / "out/null.json", "--method", "gerp"]
    (lent,) = scan(EXAMPLE_MODEL, folder / "a.maf", tmp_path / "lent", *options)["background"]
    assert lent["is_borrowed"] and all(
        lent[key] == summary["background"][0][key] for key in ("rate", "dispersion")
    )
    inside = "chrom == 'chr2' and start > 42000 and end < 68000"
    theirs = segments_of(folder / "out").query(inside)
    assert base_f1(segments_of(tmp_path / "lent").query(inside), theirs) > 0.97
    assert base_f1(segments_of(tmp_path / "alone").query(inside), theirs) < 0.9


@pytest.mark.parametrize(
    "damage",
    [{"rate": -1}, {"rate": "1"}, {"dispersion": 9}, {"cells": [-5]}, {"cells": []}, {"log_chances": [[0]]}],
)
def test_a_damaged_null_is_refused_by_name(drifting, damage, tmp_path, capsys):
    null = json.loads((drifting[0] / "out" / "null.json").read_text())
    null["groups"][0]["segments"] |= damage
    (tmp_path / "null.json").write_text(json.dumps(null))
    words = [
        "scan",
        EXAMPLE_MODEL,
        drifting[0] / "a.maf",
        "--null",
        tmp_path / "null.json",
        "--out",
        tmp_path / "out",
    ]
    assert main(list(map(str, words))) == 1
    assert "null.json: this is not the null.json of a scan" in capsys.readouterr().err


def test_without_a_background_the_model_is_taken_as_it_is_and_segments_can_be_left_out(drifting, tmp_path):
    folder, truth, _ = drifting
    scan(EXAMPLE_MODEL, folder / "a.maf", tmp_path, "--background", "none", "--tables-only")
    called = segments_of(tmp_path, "conserved")
    assert set(called.background) == {1} and count_false(called, truth) > 0.3 * len(called)

    summary = scan(EXAMPLE_MODEL, folder / "a.maf", tmp_path, "--no-segments")
    assert "segments" not in summary["tests"]["all"] and not summary["background"]
    assert not [*tmp_path.rglob("segments"), *tmp_path.rglob("background.*")]
    assert (tmp_path / "elements/all.conserved.bed").read_text() == (
        folder / "out/elements/all.conserved.bed"
    ).read_text()
    assert (
        closing_lines(Layout(tmp_path))[1].endswith(" accelerated windows")
        and not (tmp_path / "adjusted").exists()
    )
    for results in (sphscan.open_results(tmp_path), sphscan.open_results(DATA / "releases/0.1.0/results")):
        with pytest.raises(sphscan.InputError, match="no segments"):
            results.segments()


def test_python_reads_segments_by_region_and_plots_them(drifting):
    results, table = sphscan.open_results(drifting[0] / "out"), segments_of(drifting[0] / "out")
    pd.testing.assert_frame_equal(results.segments(), table)
    long = table.loc[table.n_sites.idxmax()]
    assert results.segments(region=f"{long.chrom}:{long.end - 1}-{long.end}").start.tolist() == [long.start]
    assert results.segments(region=f"{long.chrom}:{long.end}-{long.end + 1}").empty
    with pytest.raises(sphscan.InputError, match="no scores"):
        results.segments(region="chr9")
    bars, _, _, _, rates, *_ = results.plot(f"{long.chrom}:{long.start - 50}-{long.end + 50}").axes
    (bar,) = bars.collections[0].get_paths()
    assert bar.get_extents().intervalx == pytest.approx((long.start, long.end), abs=10)
    assert np.exp(np.nanmean(rates.lines[0].get_ydata())) == pytest.approx(long.background, rel=0.05)


def test_a_segment_ends_at_a_long_unaligned_stretch_and_with_its_chromosome(tmp_path):
    tips = read_model(EXAMPLE_MODEL).tree.tip_names
    places = [("c", 0), ("c", 150), ("c", 301), ("d", 0)]
    rows = (
        "".join(f"s {tip}.{chrom} {at} 50 + 999 {'ACGTA' * 10}\n" for tip in tips) for chrom, at in places
    )
    (tmp_path / "a.maf").write_text("".join(f"a\n{block}\n" for block in rows))
    scan(EXAMPLE_MODEL, tmp_path / "a.maf", tmp_path / "out", "--tables-only")
    found = segments_of(tmp_path / "out")[["chrom", "start", "end", "n_sites"]].values.tolist()
    assert found == [["c", 0, 200, 100], ["c", 301, 351, 50], ["d", 0, 50, 50]]


def test_small_contigs_borrow_the_runs_rate_and_each_model_has_its_own(tmp_path):
    options = ["--length", 90_000, "--rho", 1.6, "--chromosomes", 300, "--plant", "15:900:0.3"]
    contigs, truth = simulate(tmp_path, *options)
    other, _ = simulate(tmp_path, "--length", 60_000, name="X.fa")
    models = ["--chromosome-model", f"X={scaled_model(EXAMPLE_MODEL, 1.25, tmp_path)}"]
    run("scan", EXAMPLE_MODEL, contigs, other, "--out", tmp_path / "out", "--tables-only", *models)
    results = sphscan.open_results(tmp_path / "out")
    rates = {each["chromosomes"]: each["rate"] for each in results.summary["background"]}
    assert rates == pytest.approx({"X": 0.8, "*": 1.6}, rel=0.03)
    assert (truth.end - truth.start == 300).sum() >= 30
    assert base_f1(results.segments(), truth) > 0.98


@pytest.mark.parametrize(
    ("gamma", "rate", "warning"),
    [("", 1, None), ("", 0.35, "little but exons"), ("NRATECATS: 8\nALPHA: 0.7\n", 1, "more between sites")],
)
def test_what_segments_cannot_allow_for_is_warned_of(gamma, rate, warning, tmp_path):
    (tmp_path / "true.mod").write_text(EXAMPLE_MODEL.read_text().replace("BACKGROUND", f"{gamma}BACKGROUND"))
    alignment, _ = simulate(tmp_path, "--length", 60_000, "--rho", rate, model=tmp_path / "true.mod")
    summary = scan(EXAMPLE_MODEL, alignment, tmp_path / "out", "--tables-only")
    if warning:
        assert warning in " ".join(summary["warnings"])
    else:
        assert not summary["warnings"] and segments_of(tmp_path / "out").empty
        assert "So the model also suits" in " ".join(closing_lines(Layout(tmp_path / "out")))


def test_a_lent_rate_is_not_taken_for_this_inputs(drifting, tmp_path):
    options = ["--tables-only", "--null", drifting[0] / "out/null.json"]
    for rate, is_warned in ((1, False), (0.2, True)):
        alignment, _ = simulate(tmp_path, "--length", 150_000, "--rho", rate)
        warnings = " ".join(scan(EXAMPLE_MODEL, alignment, tmp_path / "out", *options)["warnings"])
        assert ("missed: use `--background none`." in warnings, bool(warnings)) == (is_warned, is_warned)


@pytest.mark.parametrize(("length", "rate"), [(0.0003, None), (0.003, 1), (0.02, 1), (0.22, 1)])
def test_two_species_show_no_misfit_that_is_not_there(length, rate, tmp_path):
    model = tmp_path / "pair.mod"
    model.write_text(f"{EXAMPLE_MODEL.read_text().partition('TREE:')[0]}TREE: (a:{length},b:{length});\n")
    alignment, _ = simulate(tmp_path, "--length", 400_000, model=model)
    summary = scan(model, alignment, tmp_path / "out", "--tables-only", "--chromosome-model", f"*={model}")
    (background,) = summary["background"]
    assert (measured_rate(background), background["dispersion"]) == (pytest.approx(rate, abs=0.06), 0)
    assert [each for each in summary["warnings"] if "chromosome_models" not in each] == []
    assert "overstate" not in " ".join(closing_lines(Layout(tmp_path / "out")))


def test_a_kilobase_of_acceleration_does_not_become_its_own_background(tmp_path):
    alignment, truth = simulate(tmp_path, "--length", 100_000, "--plant", "4:1000:3")
    scan(EXAMPLE_MODEL, alignment, tmp_path / "out", "--tables-only")
    assert base_f1(segments_of(tmp_path / "out"), truth) > 0.9


def test_the_runs_rate_is_found_where_few_bases_are_aligned(tmp_path):
    alignment, _ = simulate(tmp_path, "--length", 55_000, "--rho", 1.5)
    lone = "".join(f"a\ns human.chr2 {n * 10**5} 100000 + 9000000 {'A' * 10**5}\n\n" for n in range(90))
    alignment.write_text(f"{alignment.read_text()}\n{lone}")
    summary = scan(EXAMPLE_MODEL, alignment, tmp_path / "out", "--tables-only")
    assert summary["background"][0]["rate"] == pytest.approx(1.5, rel=0.02)


@pytest.mark.parametrize("factor", [1, 0.6, 1.7])
def test_real_chicken_exons_are_found_whatever_the_models_scale(factor, tmp_path):
    data = shared("data/chicken77")
    options = ["--tables-only", "--features", data / "genes.gff3", "--feature-type", "CDS"]
    summary = scan(
        scaled_model(data / "neutral.mod", factor, tmp_path),
        data / "alignment.maf.gz",
        tmp_path / "out",
        *options,
    )
    (coding,), found = summary["feature_overlaps"], summary["tests"]["all"]["segments"]
    assert 2 * coding["conserved"] / (coding["n_sites"] + found["conserved"]["bases"]) >= 0.6
    assert found["accelerated"]["bases"] <= 9000


@pytest.mark.slow
def test_real_ancestral_repeats_are_left_alone_and_a_model_that_is_too_fast_is_warned_of(tmp_path):
    data, model = shared("data/encode500k"), tmp_path / "repeats.mod"
    annotation = data / "gencode.ENr334.gff"
    repeats = annotated(annotation, "AR")
    repeats.to_csv(tmp_path / "repeats.bed", sep="\t", header=False, index=False)
    run(
        "fit",
        shared("data/encode/neutral.mod"),
        data / "ENr334.maf.gz",
        "--sites",
        tmp_path / "repeats.bed",
        "--out",
        model,
    )
    for factor in (1, 1.45):
        summary = scan(
            scaled_model(model, factor, tmp_path), data / "ENr334.maf.gz", tmp_path / "out", "--tables-only"
        )
        called = segments_of(tmp_path / "out", "conserved")
        assert base_f1(called, annotated(annotation, "CDS")) >= 0.3
        assert bases_within(repeats, called).sum() < 0.04 * n_bases(repeats)
        assert any("does not fit" in warning for warning in summary["warnings"]) == (factor > 1)
