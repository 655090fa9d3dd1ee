"""Scans that set misaligned stretches aside: masked/, the segments, the lineages, and real alignments."""

import json

import numpy as np
import pandas as pd
import pytest

from sphscan.formats.trees.mod import format_model, read_model
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.summary.in_words import closing_lines
from tests.regions import base_f1, bases_within, count_false, n_bases
from tests.results import EXAMPLE_MODEL, annotated, fasta_rows, read_bed, run, scan, segments_of, write_fasta
from tests.support import shared
from tests.workflow.tables import assert_same_tables

pytestmark = pytest.mark.usefixtures("nulls_simulated_once")
LINEAGES = ("--subtree", "simians", "--branches", "mouse")


def letters_in(stretches, rows):
    return {
        (species, at)
        for species, start, end in zip(stretches.species, stretches.start, stretches.end, strict=True)
        for at in range(start, end)
        if rows[species][at] != "-"
    }


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Complete columns of 30 species, with conserved and accelerated elements, and bad rows."""
    folder = tmp_path_factory.mktemp("cleaning")
    options = ["--length", 90_000, "--drift", 0.2, "--plant", "40:150-300:0.15", "--plant", "10:100:3"]
    options += ["--misalign", "120:30-300:0.9", "--subtree", "lemurs", "--paralogues", "5:300:1:lemurs"]
    run("simulate", EXAMPLE_MODEL, "--out", folder / "a.fa", "--truth", folder / "truth.bed", *options)
    return (
        folder,
        read_bed(folder / "truth.bed"),
        scan(EXAMPLE_MODEL, folder / "a.fa", folder / "out", *LINEAGES),
    )


def test_planted_letters_are_listed_and_counted_and_make_no_segment(study):
    folder, truth, summary = study
    rows, listed = fasta_rows(folder / "a.fa"), pd.read_parquet(folder / "out/masked")
    assert list(listed) == ["chrom", "start", "end", "species"] and listed.start.is_monotonic_increasing
    artefacts = truth[~truth.name.str.startswith("all.")]
    planted = letters_in(artefacts.assign(species=artefacts.name.str.partition(".")[2]), rows)
    found = letters_in(listed, rows)
    assert len(found & planted) > 0.85 * len(planted) and len(found - planted) < 0.1 * len(planted)
    assert len(found) == n_bases(listed)  # No two stretches of a species overlap.
    for name, counts in (
        ("letters", (listed.end - listed.start).groupby(listed.species).sum()),
        ("stretches", listed.species.value_counts()),
    ):
        assert {key: n for key, n in summary["cleaning"][name].items() if n} == counts.to_dict()
    fast, planted_fast = segments_of(folder / "out", "accelerated"), truth[truth.name == "all.accelerated"]
    assert count_false(fast, planted_fast) <= 1 and (bases_within(planted_fast, fast) > 70).all()
    share = f"{100 * len(found) / (90_000 * len(rows)):.3g}%"
    assert f"Segments and adjusted scores leave out {share} of the letters" in "".join(
        closing_lines(Layout(folder / "out"))
    )
    page = (folder / "out/report.html").read_text().partition('id="misaligned"')[2]
    assert all(f"<td>{name}</td>" in page for name in listed.species)


def test_segments_count_what_is_left_and_the_other_tables_all_letters(study, tmp_path):
    folder, _, _ = study
    scan(EXAMPLE_MODEL, folder / "a.fa", tmp_path / "given", *LINEAGES, "--no-clean", "--tables-only")
    assert not (tmp_path / "given/masked").exists()
    for name in ("sites", "windows/all", "windows/simians"):
        pd.testing.assert_frame_equal(
            *(pd.read_parquet(each / name) for each in (folder / "out", tmp_path / "given"))
        )
    rows = fasta_rows(folder / "a.fa")
    for species, at in letters_in(pd.read_parquet(folder / "out/masked"), rows):
        rows[species][at] = "N"
    scan(
        EXAMPLE_MODEL,
        write_fasta(tmp_path / "a.fa", rows),
        tmp_path / "left",
        "--no-segments",
        "--tables-only",
    )
    sites, table = pd.read_parquet(tmp_path / "left/sites"), segments_of(folder / "out")
    assert (bases_within(table, pd.read_parquet(folder / "out/masked")) > 0).sum() > 10
    for row in table.itertuples():
        own = sites[sites.start.between(row.start, row.end - 1)]
        assert (row.expected, row.observed) == pytest.approx((own.expected.sum(), own["mean"].sum()))
        assert (row.n_sites, row.n_species) == (len(own), own.n_species.quantile(0.5, "lower"))


def test_chunks_and_threads_change_nothing(study, tmp_path):
    folder, _, summary = study
    again = scan(
        EXAMPLE_MODEL,
        folder / "a.fa",
        tmp_path,
        *LINEAGES,
        "--chunk-size",
        5003,
        "--threads",
        3,
        "--tables-only",
    )
    assert_same_tables(folder / "out", tmp_path)
    assert again["cleaning"] == summary["cleaning"]


def test_a_region_is_cleaned_as_in_the_scan_whose_null_it_reuses(study, tmp_path):
    folder, _, _ = study
    options = "--regions", "a:16000-33000", "--tables-only", "--null"
    scan(EXAMPLE_MODEL, folder / "a.fa", tmp_path / "out", *options, folder / "out/null.json")
    whole, part = (
        pd.read_parquet(each / "out/masked").query("16384 <= start < 32768").reset_index(drop=True)
        for each in (folder, tmp_path)
    )
    assert len(whole) > 10
    pd.testing.assert_frame_equal(whole, part)
    for more, n_notes in (([], 0), (["--no-clean"], 1)):
        notes = scan(
            EXAMPLE_MODEL, folder / "a.fa", tmp_path / "out", *options, folder / "out/null.json", *more
        )["notes"]
        assert (
            sum("set aside misaligned stretches, which this one keeps" in note for note in notes) == n_notes
        )
    stored = json.loads((folder / "out/null.json").read_text())
    stored["groups"][0]["cleaning"]["rate"] = 500
    (tmp_path / "fast.json").write_text(json.dumps(stored))
    scan(EXAMPLE_MODEL, folder / "a.fa", tmp_path / "out", *options, tmp_path / "fast.json")
    assert pd.read_parquet(tmp_path / "out/masked").empty


def test_a_conserved_segment_is_flagged_if_the_reference_is_no_orthologue_there(study, tmp_path):
    folder, _, _ = study
    rows, table = fasta_rows(folder / "a.fa"), segments_of(folder / "out", "conserved")
    element = table[table["flags"] == ""].nlargest(1, "n_sites")
    span = slice(element.start.item(), element.end.item())
    rows["human"][span] = np.roll(rows["human"][span], 1)
    scan(EXAMPLE_MODEL, write_fasta(tmp_path / "a.fa", rows), tmp_path / "out", "--tables-only")
    table = segments_of(tmp_path / "out", "conserved")
    assert table["flags"][bases_within(table, element) > 0].tolist() == ["gappy"]


def test_a_lineage_keeps_a_bad_row_unless_another_of_its_species_vouches(study, tmp_path):
    folder, truth, _ = study
    rows, rng = fasta_rows(folder / "a.fa"), np.random.default_rng(0)
    elements = truth[truth.name == "all.conserved"]
    elements = elements[bases_within(elements, pd.read_parquet(folder / "out/masked")) == 0][:4]
    vouched, alone, single, shared_copy = (slice(*each) for each in elements[["start", "end"]].to_numpy())
    simians = list(rows)[: list(rows).index("titi") + 1]

    def scramble(names, span):
        letters = rng.choice(list("ACGT"), span.stop - span.start)
        for name in names:
            rows[name][span] = letters

    for names, span in ((["titi"], vouched), (["titi"], alone), (["mouse"], single), (simians, shared_copy)):
        scramble(names, span)
    for name in simians[:-1]:
        rows[name][alone.start - 50 : alone.stop + 50] = "N"
    scan(EXAMPLE_MODEL, write_fasta(tmp_path / "a.fa", rows), tmp_path / "out", *LINEAGES, "--tables-only")
    listed = pd.read_parquet(tmp_path / "out/masked")
    assert (bases_within(elements, listed) > 0.8 * (elements.end - elements.start)).all()

    def flags(label):
        table = pd.read_parquet(tmp_path / f"out/segments/{label}.parquet").query("q_acceleration <= 0.05")
        return [table["flags"][bases_within(table, elements[at : at + 1]) > 0].tolist() for at in range(4)]

    assert flags("simians") == [[], ["one_species"], [], ["one_clade"]]
    assert flags("mouse") == [[], [], ["one_species"], []]


def test_a_lineage_that_is_fast_throughout_keeps_its_rows(tmp_path):
    plants = "--subtree", "primates", "--plant", "10:120:5/0.2:primates", "--misalign", "20:200:1"
    run("simulate", EXAMPLE_MODEL, "--out", tmp_path / "a.fa", "--length", 20_000, *plants)
    counts = []
    for options in (["--no-clean"], []):
        scan(EXAMPLE_MODEL, tmp_path / "a.fa", tmp_path, "--subtree", "primates", "--tables-only", *options)
        counts.append(pd.read_parquet(tmp_path / "segments/primates.parquet").lineage_observed.sum())
    assert n_bases(pd.read_parquet(tmp_path / "masked")) > 20 * 200 + 5000
    assert counts[1] > 0.9 * counts[0]


def test_a_large_lineage_keeps_the_other_species_although_they_are_the_side_that_is_masked(study, tmp_path):
    folder, truth, _ = study
    rows, elements = fasta_rows(folder / "a.fa"), truth[truth.name == "all.conserved"]
    element = elements[bases_within(elements, pd.read_parquet(folder / "out/masked")) == 0][:1]
    span = slice(element.start.item(), element.end.item())
    letters = np.random.default_rng(0).choice(list("ACGT"), span.stop - span.start)
    for name in list(rows)[: list(rows).index("rabbit") + 1]:
        rows[name][span] = letters
    scan(
        EXAMPLE_MODEL,
        write_fasta(tmp_path / "a.fa", rows),
        tmp_path / "out",
        "--subtree",
        "euarchontoglires",
        "--tables-only",
    )
    listed = pd.read_parquet(tmp_path / "out/masked")
    assert {"cow", "dog", "elephant"} <= set(listed.species[bases_within(listed, element) > 100])
    table = pd.read_parquet(tmp_path / "out/segments/euarchontoglires.parquet").query(
        "q_acceleration <= 0.05"
    )
    assert table["flags"][bases_within(table, element) > 100].tolist() == ["one_clade"]


def test_har1_in_neutral_flanks_is_masked_for_all_branches_but_is_a_human_region(tmp_path):
    # The model that comes with HAR1 has the rate of conserved sequence.
    model = tmp_path / "neutral.mod"
    model.write_text(format_model(read_model(shared("data/har1/neutral.mod")).scaled(15)))
    run("simulate", model, "--out", tmp_path / "flanks.fa", "--length", 60_000, "--plant", "20:150:0.1")
    rows, har1 = fasta_rows(tmp_path / "flanks.fa"), fasta_rows(shared("data/har1/alignment.fa"))
    for name, row in rows.items():
        rows[name] = np.insert(row, 30_000, har1[name])
    scan(
        model,
        write_fasta(tmp_path / "a.fa", rows),
        tmp_path / "out",
        "--branches",
        "human=hg18",
        "--tables-only",
    )
    place = pd.DataFrame({"chrom": ["a"], "start": [30_000], "end": [30_106]})
    assert bases_within(place, pd.read_parquet(tmp_path / "out/masked").query("species == 'hg18'")) > 30
    (region,) = (
        pd.read_parquet(tmp_path / "out/segments/human.parquet").query("q_acceleration <= 0.05").itertuples()
    )
    assert region.start < 30_010 and region.end > 30_090 and region.acceleration > 15
    assert region.flags == "one_species,gbgc"


def test_an_alignment_of_which_cleaning_leaves_nothing_is_scanned_and_warned_of(tmp_path):
    rows = {"human": np.array(list("AC" * 1000)), "chimp": np.array(list("GT" * 1000))}
    summary = scan(
        EXAMPLE_MODEL, write_fasta(tmp_path / "a.fa", rows), tmp_path / "out", "--branches", "chimp"
    )
    assert pd.read_parquet(tmp_path / "out/masked").values.tolist() == [["a", 0, 2000, "chimp"]]
    assert segments_of(tmp_path / "out").empty and summary["account"]["bases"]["scored"] == 2000
    assert any("look misaligned: 'chimp'." in warning for warning in summary["warnings"])


@pytest.mark.parametrize("how", ["file", "lower case"])
def test_no_segment_bridges_a_mask(study, how, tmp_path):
    folder, _, _ = study
    longest = segments_of(folder / "out", "conserved").nlargest(5, "n_sites")
    cuts = longest.assign(start=(longest.start + longest.end) // 2, end=lambda rows: rows.start + 1)
    cuts[["chrom", "start", "end"]].to_csv(tmp_path / "m.bed", sep="\t", header=False, index=False)
    rows = fasta_rows(folder / "a.fa")
    rows["human"][cuts.start] = np.char.lower(rows["human"][cuts.start])
    mask = ["--mask", tmp_path / "m.bed"] if how == "file" else ["--mask-lowercase"]
    scan(
        EXAMPLE_MODEL,
        write_fasta(tmp_path / "a.fa", rows),
        tmp_path / "out",
        *LINEAGES,
        *mask,
        "--tables-only",
    )
    for label in ("all", "simians"):
        table = pd.read_parquet(tmp_path / f"out/segments/{label}.parquet")
        assert not bases_within(cuts, table).any()
        assert (bases_within(longest, table) > 0.9 * longest.n_sites).all()


@pytest.mark.slow
def test_the_chicken_keeps_its_exons_and_loses_its_bad_rows(tmp_path):
    data = shared("data/chicken77")
    options = "--subtree", "passerines=taeGut2,corBra1", "--tables-only", "--threads", 2
    summary = scan(data / "neutral.mod", data / "alignment.maf.gz", tmp_path, *options)
    assert n_bases(segments_of(tmp_path, "accelerated")) <= 0.025 * 90_000
    assert summary["tests"]["passerines"]["segments"]["accelerated"]["unflagged"] == 0
    sites = pd.read_parquet(tmp_path / "sites").assign(end=lambda rows: rows.start + 1)
    coding = sites[bases_within(sites, annotated(data / "genes.gff3", "CDS")) > 0]
    assert base_f1(segments_of(tmp_path, "conserved"), coding) >= 0.74
