"""The evidence of segments: each flag on an element that was made to deserve it, and on no other."""

import numpy as np
import pandas as pd
import pytest

from sphscan.formats.trees.mod import format_model, read_model
from sphscan.mapping.simulate import simulate_columns
from sphscan.phylo.branches import subtree_mask
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.segments import setup
from sphscan.pipeline.summary.in_words import closing_lines
from tests.results import EXAMPLE_MODEL, fasta_rows, read_bed, run, scan, segments_of, write_fasta

pytestmark = pytest.mark.usefixtures("nulls_simulated_once")
MODEL = read_model(EXAMPLE_MODEL)
CASES = ["", "one_species", "one_clade", "few_species", "repeat", "low_complexity", "gappy", "gbgc"]
SPANS = {case: slice(3000 * (1 + place), 3000 * (1 + place) + 300) for place, case in enumerate(CASES)}
OPTIONS = ("--no-clean", "--background", "none")


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder, rng, tree = tmp_path_factory.mktemp("flags"), np.random.default_rng(0), MODEL.tree

    def draw(scale, length=300):
        return np.array(list("ACGT"))[simulate_columns(MODEL.scaled(scale), length, rng)]

    def converted(ancestor):
        """Evolves it fast, with changes to G and C only."""
        nodes = {tree.root: np.array(ancestor)}
        for node in reversed(range(tree.root)):
            is_hit = rng.random(300) < 3 * tree.lengths[node]
            nodes[node] = np.where(is_hit, rng.choice(list("GC"), 300), nodes[tree.parents[node]])
        return [nodes[tip] for tip in tree.tips]

    letters = draw(1, 30_000)
    for span in SPANS.values():
        letters[:, span] = draw(3)
    letters[:, SPANS["one_species"]] = draw(np.where(np.array(tree.names) == "chimp", 1000, 1))
    letters[9:, SPANS["one_species"]] = "N"
    letters[:, SPANS["one_clade"]] = draw(np.where(subtree_mask(tree, ["laurasiatheres"]), 6, 1))
    letters[3:, 11_900:12_400] = "N"
    letters[:, SPANS["few_species"]][:3] = draw(10)[:3]
    letters[0, SPANS["repeat"]] = np.char.lower(letters[0, SPANS["repeat"]])
    letters[:, SPANS["low_complexity"]] = converted(list("AT" * 150))
    letters[0, SPANS["low_complexity"]] = list("AT" * 150)
    letters[1:, SPANS["gappy"]][rng.random((tree.n_tips - 1, 300)) < 0.05] = "-"
    letters[:, SPANS["gbgc"]] = converted(rng.choice(list("ACGT"), 300, p=[0.3, 0.2, 0.2, 0.3]))
    write_fasta(folder / "a.fa", dict(zip(tree.tip_names, letters, strict=True)))
    return folder, scan(EXAMPLE_MODEL, folder / "a.fa", folder / "out", *OPTIONS)


def segment_at(out, span):
    fast = segments_of(out, "accelerated")
    return fast[(fast.start < span.stop) & (fast.end > span.start)].nlargest(1, "score").iloc[0]


@pytest.mark.parametrize("case", CASES)
def test_an_element_gets_its_own_flag_alone(study, case):
    found = segment_at(study[0] / "out", SPANS[case])
    assert found["flags"] == case
    if case != "gappy":
        assert found.n_species == {"few_species": 3, "one_species": 9}.get(case, MODEL.tree.n_tips)
    if case == "one_species":
        assert found.top_branch == "chimp" and found.top_branch_share > 0.7
    inside = min(found.end, SPANS[case].stop) - max(found.start, SPANS[case].start)
    assert found.repeat_share == pytest.approx(inside / (found.end - found.start) * (case == "repeat"))


def test_rows_that_each_differ_on_their_own_are_no_acceleration_of_the_whole_tree(study, tmp_path):
    rows, rng, span = fasta_rows(study[0] / "a.fa"), np.random.default_rng(0), SPANS[""]
    family = rows["human"][span].copy()
    for row in rows.values():
        row[span] = np.where(rng.random(300) < 0.4, rng.choice(list("ACGT"), 300), family)
    scan(EXAMPLE_MODEL, write_fasta(tmp_path / "a.fa", rows), tmp_path, *OPTIONS, "--tables-only")
    assert segment_at(tmp_path, span)["flags"] == "one_clade"


def test_the_unflagged_are_counted_and_come_first(study):
    folder, summary = study
    fast, said = (
        segments_of(folder / "out", "accelerated"),
        summary["tests"]["all"]["segments"]["accelerated"],
    )
    unflagged = fast[fast["flags"] == ""].sort_values("score", ascending=False)
    assert said["unflagged"] == len(unflagged) and unflagged.score.max() < fast.score.max()
    assert said["flags"] == fast["flags"].str.split(",").explode().value_counts().drop("").to_dict()
    lines = closing_lines(Layout(folder / "out"))
    assert f" ({len(unflagged)} without a flag; {len(fast) - len(unflagged)} flagged: " in lines[2]
    assert "covers chance but not missed misalignment" in lines[0]
    assert "It does not cover misalignment" in (folder / "out/report.html").read_text()
    table = (
        (folder / "out/report.html").read_text().partition("the unflagged first")[2].partition("</table>")[0]
    )
    rows = table.split("<tr>")[2:]
    assert f"a:{unflagged.start.iloc[0] + 1:,}-" in rows[0]
    assert ['class="mark"' in row for row in rows] == [place >= len(unflagged) for place in range(len(rows))]


def test_a_segment_on_the_seam_of_two_blocks_has_the_same_evidence(study, tmp_path, monkeypatch):
    folder, _ = study
    monkeypatch.setattr(setup, "BLOCK_SITES", 200)
    monkeypatch.setattr(setup, "CONTEXT_SITES", 1000)
    scan(EXAMPLE_MODEL, folder / "a.fa", tmp_path, *OPTIONS, "--tables-only")
    pd.testing.assert_frame_equal(segments_of(tmp_path), segments_of(folder / "out"), rtol=1e-5)


def test_neither_a_mask_nor_long_branches_flag_uniform_acceleration(tmp_path):
    model = tmp_path / "deep.mod"
    outgroups = subtree_mask(MODEL.tree, ["elephant", "armadillo"])
    model.write_text(format_model(MODEL.scaled(np.where(outgroups, 12, 1))))
    run(
        "simulate",
        model,
        "--out",
        tmp_path / "a.fa",
        "--length",
        20_000,
        "--plant",
        "10:120:5",
        "--truth",
        tmp_path / "t.bed",
    )
    (tmp_path / "m.bed").write_text(
        "".join(f"a\t{at + 60}\t{at + 61}\n" for at in read_bed(tmp_path / "t.bed").start)
    )
    scan(model, tmp_path / "a.fa", tmp_path, "--mask", tmp_path / "m.bed", "--tables-only")
    fast = segments_of(tmp_path, "accelerated")
    assert len(fast) >= 20 and (fast["flags"] == "").mean() > 0.8


def test_names_are_those_of_the_bed_files_whose_chromosomes_are_in_another_order(tmp_path):
    plants = "--plant", "24:100:0.1", "--plant", "24:100:4"
    run(
        "simulate",
        EXAMPLE_MODEL,
        "--out",
        tmp_path / "a.maf",
        "--length",
        24_000,
        "--chromosomes",
        12,
        *plants,
    )
    scan(EXAMPLE_MODEL, tmp_path / "a.maf", tmp_path, "--tables-only")
    for kind in ("conserved", "accelerated"):
        bed, table = read_bed(tmp_path / f"segments/all.{kind}.bed"), segments_of(tmp_path, kind)
        assert len(bed) >= 24 and bed.name.tolist() != table.name.tolist()
        assert len(bed.merge(table, on=["chrom", "start", "end", "name"])) == len(bed) == len(table)
