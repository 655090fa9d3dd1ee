"""A lineage's regions, its labelled counts and the check of its branches, through whole scans."""

import io
import json
import re

import numpy as np
import pandas as pd
import pytest
from scipy.stats import false_discovery_control

import sphscan
from sphscan.mapping.simulate import simulate_columns
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.model import span_sums
from sphscan.pipeline.segments import setup
from sphscan.pipeline.summary.in_words import closing_lines
from tests.regions import bases_within, count_false
from tests.results import fasta_rows, read_bed, run, scan, write_fasta
from tests.support import DATA, shared
from tests.workflow.tables import assert_same_tables

pytestmark = pytest.mark.usefixtures("nulls_simulated_once")

MODEL = DATA / "releases" / "0.1.0" / "model.mod"
COUNTS = ["lineage_expected", "lineage_observed", "weak_to_strong", "strong_to_weak"]
APES = ("human", "chimp", "gibbon")


def simulate(path, *options, model=MODEL):
    run("simulate", model, "--out", path, "--truth", path.with_suffix(".bed"), *options)
    return read_bed(path.with_suffix(".bed"))


def assert_counts_are_those_of_moments(features, model, alignment, spec, capsys):
    def moments(*words):
        capsys.readouterr()
        run("moments", model, *words, "--subtree", spec)
        return pd.read_table(io.StringIO(capsys.readouterr().out))["mean"].to_numpy()

    for name, which in zip(COUNTS[1:], ["all", "A>G,A>C,T>G,T>C", "G>A,C>A,G>T,C>T"], strict=True):
        means = moments(alignment, "--count", which)
        sums = [means[start:end].sum() for start, end in zip(features.start, features.end, strict=True)]
        np.testing.assert_allclose(features[name], sums, rtol=1e-6)
    np.testing.assert_allclose(features.lineage_expected, features.n_sites * moments(), rtol=1e-6)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Complete columns, with apes that are 25% too long. Of the plain elements, one is converted and one is
    misaligned in the gibbon."""
    folder = tmp_path_factory.mktemp("lineages")
    plants = ["60:150-300:0.15", "8:150-300:1.5/0.15:apes", "3:1000:0/0.25:apes", "10:40:0"]
    options = [word for each in plants for word in ("--plant", each)]
    truth = simulate(folder / "a.fa", "--length", 90_000, "--subtree", "apes", "--lambda", 1.25, *options)
    rows = fasta_rows(folder / "a.fa")
    plain = truth.index[(truth.name == "all.conserved") & (truth.end - truth.start > 100)]
    converted, misaligned = (slice(*truth.loc[row, ["start", "end"]]) for row in plain[:2])
    for name in APES:
        letters = rows[name][converted][::2]
        letters[np.isin(letters, ["A", "T"])] = "G"
    rows["gibbon"][misaligned] = np.roll(rows["gibbon"][misaligned], 1)
    truth.loc[plain[:2], "name"] = ["converted", "misaligned"]
    write_fasta(folder / "a.fa", rows)
    more = "a\t0\t90000\twhole\na\t500\t500\tempty\nelsewhere\t0\t9\tabsent\na\t89990\t99999999\tbeyond\n"
    (folder / "f.bed").write_text(truth.to_csv(sep="\t", header=False, index=False) + more)
    # Without cleaning, segments have the same letters as features.
    options = ["--subtree", "apes", "--features", folder / "f.bed", "--no-clean"]
    return folder, truth, scan(MODEL, folder / "a.fa", folder / "out", *options)


def test_regions_are_found_whole_in_both_directions(study):
    folder, truth, _ = study
    for kind, names in (
        ("accelerated", ["apes.accelerated", "converted", "misaligned"]),
        ("conserved", ["apes.conserved"]),
    ):
        called, planted = read_bed(folder / f"out/segments/apes.{kind}.bed"), truth[truth.name.isin(names)]
        assert (bases_within(planted, called) > 0.7 * (planted.end - planted.start)).all()
        assert count_false(called, planted) <= 1


def test_the_table_the_bed_files_and_the_summary_agree(study):
    folder, _, summary = study
    results, test = sphscan.open_results(folder / "out"), summary["tests"]["apes"]
    table = results.segments("apes")
    assert list(table) == [*results.features("apes"), "n_species", "repeat_share", "flags"]
    assert table.notna().all(axis=None)
    (search,) = test["segment_test"]["models"]
    assert len(table) == test["segment_test"]["tested"] == search["conserved_without"] - search["too_short"]
    assert table.n_sites.min() >= 50 and search["too_short"] > 0
    for direction, kind in (("acceleration", "accelerated"), ("conservation", "conserved")):
        q = false_discovery_control(10 ** -table[direction].astype(float))
        np.testing.assert_allclose(table[f"q_{direction}"], q)
        bed = read_bed(folder / f"out/segments/apes.{kind}.bed")
        assert bed[["start", "end"]].values.tolist() == table[q <= 0.05][["start", "end"]].values.tolist()
        best, entry = table.loc[table[direction].idxmax()], test["segments"][kind]
        assert entry["count"] == len(bed) and entry["n_sites"] == table.n_sites[q <= 0.05].sum()
        assert [entry["strongest"][0][name] for name in ("start", *COUNTS)] == best[
            ["start", *COUNTS]
        ].tolist()
    longest = table.loc[(table.end - table.start).idxmax()]
    assert results.segments("apes", f"a:{longest.end - 1}-{longest.end}").name.tolist() == [longest["name"]]


def test_they_are_the_segments_of_the_other_species_with_the_columns_of_features(study, tmp_path):
    folder, *_ = study
    table = pd.read_parquet(folder / "out/segments/apes.parquet")
    others = sphscan.scan(
        MODEL, folder / "a.fa", tmp_path / "others", exclude="apes", tables_only=True, no_clean=True
    ).segments()
    others = others[(others.direction == "conserved") & (others.n_sites >= 50)]
    assert others[["start", "end"]].values.tolist() == table[["start", "end"]].values.tolist()

    table.iloc[:, :3].to_csv(tmp_path / "f.bed", sep="\t", header=False, index=False)
    options = ["--subtree", "apes", "--features", tmp_path / "f.bed", "--no-segments", "--tables-only"]
    assert not scan(MODEL, folder / "a.fa", tmp_path / "given", *options)["branch_check"]
    features = pd.read_table(tmp_path / "given/features/apes.tsv")
    same = [name for name in features if not re.fullmatch("z|(q_)?(conservation|acceleration)", name)]
    pd.testing.assert_frame_equal(features[same], table[same], check_dtype=False, rtol=1e-5)
    assert features.z.corr(table.z) > 0.97


def test_the_counts_agree_with_the_moments_command(study, capsys):
    folder, *_ = study
    features = sphscan.open_results(folder / "out").features("apes").set_index("name")
    assert_counts_are_those_of_moments(features.drop("absent"), MODEL, folder / "a.fa", "apes", capsys)
    without_data = features.loc[["empty", "absent"]]
    assert not without_data[COUNTS].any(axis=None)
    assert without_data[["gc_bias", "top_branch", "top_branch_share"]].isna().all(axis=None)


def test_gene_conversion_and_a_misaligned_species_are_marked(study):
    folder, truth, summary = study
    found = summary["tests"]["apes"]["segments"]["accelerated"]
    regions = pd.DataFrame(found["strongest"])
    for name, mark in (("converted", "gene_conversion"), ("misaligned", "one_species")):
        (region,) = regions[bases_within(regions, truth[truth.name == name]) > 0].itertuples()
        assert region.marks == [mark] and region.top_branch == ("gibbon" if name == "misaligned" else "apes")
    assert found["marked"] == {"gene_conversion": 1, "one_species": 1}
    table = pd.read_parquet(folder / "out/segments/apes.parquet")
    assert sorted(filter(None, table["flags"])) == ["gbgc", "one_species"]
    page = (folder / "out/report.html").read_text().partition('id="lineages"')[2].partition("</table>")[0]
    rows = [re.findall('class="mark"[^>]*>(.*?)<', row) for row in page.split("<tr>")[2:]]
    assert not any(rows[:-2]) and sorted(rows[-2:]) == [["gbgc"], ["one_species"]]
    counts = f"({found['count'] - 2} without a flag; 2 flagged: 1 one_species, 1 gbgc)"
    assert counts in "".join(closing_lines(Layout(folder / "out")))


def test_long_branches_are_seen_and_allowed_for(study):
    *_, summary = study
    (check,) = summary["branch_check"]
    assert check["lineages"]["apes"]["ratio"] == pytest.approx(1.25, abs=0.04)
    ratios = {each["name"]: each["observed"] / each["expected"] for each in check["branches"]}
    assert (
        min(ratios[name] for name in APES) > 1.05 > 1 > max(ratios[name] for name in ("mouse", "dog", "cow"))
    )
    unmatched, without_length, past_the_end, warning = summary["warnings"]
    assert "'a:500-500'" in without_length and "'a:89990-99999999'" in past_the_end
    assert "'elsewhere' against the alignment's 'a'" in unmatched
    assert "does not fit the branches of 'apes'" in warning and "overstate acceleration" in warning
    (search,) = summary["tests"]["apes"]["segment_test"]["models"]
    assert (search["ratio"], search["source"]) == (pytest.approx(1.25, abs=0.04), "branch_check")


def test_neither_method_nor_chunks_nor_batches_change_them(study, tmp_path, monkeypatch):
    folder, *_ = study
    options = ["--subtree", "apes", "--tables-only", "--threads", 2, "--chunk-size", 17_000, "--no-clean"]
    scan(MODEL, folder / "a.fa", tmp_path, *options, "--method", "sph-original")
    table = pd.read_parquet(folder / "out/segments/apes.parquet")
    pd.testing.assert_frame_equal(
        pd.read_parquet(tmp_path / "segments/apes.parquet"), table, check_exact=True
    )

    monkeypatch.setattr(span_sums, "_BASES_AT_ONCE", 700)
    monkeypatch.setattr(span_sums, "_LETTERS_HELD", 0)
    summary = scan(
        MODEL, folder / "a.fa", tmp_path, *options, "--method", "sph-original", "--background", "none"
    )
    plain = pd.read_parquet(tmp_path / "segments/apes.parquet").merge(table, on="name", suffixes=("", "_"))
    assert len(plain) > 40 and summary["tests"]["apes"]["segment_test"]["models"][0]["source"] == "model"
    np.testing.assert_allclose(
        plain[[*COUNTS, "rho"]], plain[[f"{name}_" for name in (*COUNTS, "rho")]], rtol=1e-6
    )
    assert (plain.z > plain.z_).all()


def test_segments_that_cross_the_seams_of_blocks_and_chunks_are_tested_whole(study, tmp_path, monkeypatch):
    folder, *_ = study
    monkeypatch.setattr(setup, "BLOCK_SITES", 2500)
    monkeypatch.setattr(setup, "CONTEXT_SITES", 10**6)
    tables = []
    for chunk_size in (10**6, 11_000):
        options = ["--subtree", "apes", "--tables-only", "--threads", 2, "--chunk-size", chunk_size]
        scan(MODEL, folder / "a.fa", tmp_path, *options, "--no-clean")
        tables.append(pd.read_parquet(tmp_path / "segments/apes.parquet"))
    pd.testing.assert_frame_equal(*tables, check_exact=True)
    pd.testing.assert_frame_equal(tables[0], pd.read_parquet(folder / "out/segments/apes.parquet"), rtol=1e-6)
    (entry,) = json.loads((tmp_path / "work/null/apes.json").read_text())["groups"]
    seams = np.array(entry["blocks"])[:, 1]
    assert (seams.searchsorted(tables[0].start, "right") < seams.searchsorted(tables[0].end)).sum() >= 3


def test_each_models_chromosomes_are_tested_under_it(tmp_path):
    plants = ["--subtree", "apes", "--plant", "24:250:0.1", "--plant", "6:250:2/0.1:apes"]
    truth = simulate(tmp_path / "a.maf", "--length", 45_000, "--chromosomes", 3, "--gaps", *plants)
    (tmp_path / "x.mod").write_text(
        re.sub(r"\(\(human:0.1,chimp:0.12\):0.08", "(human:0.18", MODEL.read_text())
    )
    options = [
        "--subtree",
        "apes",
        "--chromosome-model",
        f"chr2={tmp_path / 'x.mod'}",
        "--features",
        tmp_path / "a.bed",
    ]
    summary = scan(MODEL, tmp_path / "a.maf", tmp_path / "out", *options)
    assert [each["chromosomes"] for each in summary["branch_check"]] == ["chr2", "*"]
    assert not [warning for warning in summary["warnings"] if "does not fit" in warning]
    called, planted = (
        read_bed(tmp_path / "out/segments/apes.accelerated.bed"),
        truth[truth.name == "apes.accelerated"],
    )
    features = sphscan.open_results(tmp_path / "out").features("apes")
    planted = planted[features.z[planted.index].notna()]  # One lies where no other clade is aligned.
    assert (bases_within(planted, called) > 0).all() and planted.chrom.nunique() == 3
    assert (features.lineage_observed[planted.index] > 50).all()
    assert "chimp" not in set(features.top_branch[features.chrom == "chr2"])
    scan(MODEL, tmp_path / "a.maf", tmp_path / "chunks", *options, "--chunk-size", 7000, "--tables-only")
    assert_same_tables(tmp_path / "out", tmp_path / "chunks")


def test_a_neutral_stretch_where_the_lineage_is_alone_is_not_its_acceleration(tmp_path):
    """Each segment bridges 80 bases that no other species has. Under one scale, all would be called."""
    model, rng = sphscan.read_model(MODEL), np.random.default_rng(0)
    slow, neutral = (simulate_columns(model.scaled(rate), 40 * 400, rng) for rate in (0.05, 1))
    place, is_ape = np.arange(40 * 400) % 400, np.isin(model.tree.tip_names, APES)[:, None]
    is_alone = (place >= 80) & (place < 160)
    letters = np.array(list("ACGT"))[np.where((place < 240) & ~is_alone, slow, neutral)]
    letters[~is_ape & (is_alone | (place >= 240))] = "N"
    rows = zip(model.tree.tip_names, letters, strict=True)
    (tmp_path / "a.fa").write_text("".join(f">{name}\n{''.join(row)}\n" for name, row in rows))
    scan(MODEL, tmp_path / "a.fa", tmp_path, "--subtree", "apes", "--tables-only")
    table = pd.read_parquet(tmp_path / "segments/apes.parquet")
    assert len(table) == 40 and (table.n_sites > 200).all()
    assert table.marginal_acceleration.median() > 3 and abs(table.z.mean()) < 0.6
    assert not (table.q_acceleration <= 0.05).any()


def test_a_rest_of_the_tree_that_is_too_short_is_said_to_be(tmp_path):
    simulate(tmp_path / "a.fa", "--length", 5000, "--plant", "5:200:0.1")
    options = ["--clades", "most=human-mouse,dog-cat"]
    summary = scan(MODEL, tmp_path / "a.fa", tmp_path / "out", *options)
    (warning,) = summary["warnings"]
    assert "Without the species of 'most'" in warning and "too short" in warning
    results = sphscan.open_results(tmp_path / "out")
    assert results.segments("most").empty and results.segments("most", "a:1-99").empty
    assert (
        "top_branch" in results.segments("most")
        and not (tmp_path / "out/segments/most.accelerated.bed").read_text()
    )


def test_a_lineage_that_is_down_to_one_species_is_not_marked_for_it(study, tmp_path):
    options = ["--subtree", "apes", "--exclude", "human,chimp", "--tables-only", "--regions", "a:0-30000"]
    options += ["--no-clean"]  # Its misaligned row would be a reason of its own.
    found = scan(MODEL, study[0] / "a.fa", tmp_path, *options)["tests"]["apes"]["segments"]["accelerated"]
    assert any(each["top_branch"] == "gibbon" for each in found["strongest"])
    assert "one_species" not in found["marked"]
    assert "Too few segments were tested" in "".join(closing_lines(Layout(tmp_path)))


def test_a_lineage_without_data_is_said_to_have_none(study, tmp_path):
    rows = fasta_rows(study[0] / "a.fa")
    write_fasta(tmp_path / "a.fa", {name: row[:20_000] for name, row in rows.items() if name != "cow"})
    options = ["--subtree", "cow", "--features", study[0] / "f.bed", "--tables-only"]
    (search,) = scan(MODEL, tmp_path / "a.fa", tmp_path / "out", *options)["tests"]["cow"]["segment_test"][
        "models"
    ]
    assert search["without_data"] > 5 and not search["tested"]
    assert f"has no data: {search['without_data']}." in "".join(closing_lines(Layout(tmp_path / "out")))
    branches = sphscan.open_results(tmp_path / "out").features("cow").top_branch
    assert branches.isna().all() and not pd.api.types.is_float_dtype(branches)


def test_har1_is_all_weak_to_strong(tmp_path, capsys):
    model, alignment = shared("data/har1/neutral.mod"), shared("data/har1/alignment.fa")
    (tmp_path / "har1.bed").write_text("alignment\t0\t106\tHAR1\n")
    summary = scan(
        model, alignment, tmp_path / "out", "--subtree", "human=hg18", "--features", tmp_path / "har1.bed"
    )
    features = pd.read_table(tmp_path / "out/features/human.tsv")
    (har1,) = features.itertuples()
    assert 13 < har1.weak_to_strong < 15 and har1.strong_to_weak < 0.1 and har1.gc_bias > 2
    assert (har1.top_branch, har1.top_branch_share) == ("hg18", 1) and not summary["branch_check"]
    assert_counts_are_those_of_moments(features, model, alignment, "hg18", capsys)


@pytest.mark.slow
def test_real_birds_are_not_accelerated_nearly_everywhere(tmp_path):
    data = shared("data/chicken77")
    options = ["--subtree", "AVES", "--tables-only", "--window", 100, "--step", 100, "--threads", 2]
    summary = scan(data / "neutral.mod", data / "alignment.maf.gz", tmp_path, *options)
    table = pd.read_parquet(tmp_path / "segments/AVES.parquet")
    assert len(table) > 50 and (table.marginal_acceleration > 2).mean() > 0.4
    assert abs(table.z.median()) < 0.5 and (table.q_acceleration <= 0.05).mean() < 0.15
    assert any("does not fit the branches of 'AVES'" in warning for warning in summary["warnings"])
