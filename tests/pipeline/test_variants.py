"""`--variants`: the annotations, the load, and what becomes of each kind of record."""

import gzip
import io
import subprocess
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import sphscan
from sphscan.formats.vcf import reader
from sphscan.formats.vcf.writer import annotated_writer
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.tables.reading import signed_scores
from sphscan.pipeline.variants.annotate import TAGS
from tests import populations
from tests.populations import write_snvs, write_vcf
from tests.results import EXAMPLE_MODEL, scan
from tests.support import peer, shared

pytestmark = pytest.mark.usefixtures("nulls_simulated_once")

SCORES = ["score", "probability", "rejected_substitutions"]
ANNOTATIONS = ["ancestral", "ancestral_probability", *SCORES, "n_species"]
OTHER = dict(zip("ACGT", "GTAC", strict=True))


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Two chromosomes with elements and misaligned stretches. The reference carries many derived alleles."""
    folder = tmp_path_factory.mktemp("variants")
    options = "--length", 60_000, "--chromosomes", 2, "--gaps", "--cpg", 10, "--reference", "human"
    options += "--plant", "30:200:0.1", "--misalign", "40:150:0.8"
    ancestor = populations.simulate_ancestor(folder, EXAMPLE_MODEL, "human", *options)
    scan(EXAMPLE_MODEL, ancestor, folder / "plain", "--tables-only", "--no-segments")
    snvs = populations.with_reference_carrying(populations.draw_snvs(folder / "plain", 6000), 0.3)
    table = populations.annotate(folder, EXAMPLE_MODEL, ancestor, snvs)
    return SimpleNamespace(
        folder=folder, ancestor=ancestor, snvs=snvs, table=table, alignment=folder / "a.maf"
    )


@pytest.fixture
def annotate(study):
    """Annotates another file in the study's folder. Returns the summary, the table and the VCF's lines."""

    def annotate(vcf, *options):
        layout = Layout(study.folder / "out")
        summary = scan(
            EXAMPLE_MODEL, study.alignment, layout.root, "--tables-only", "--variants", vcf, *options
        )
        lines = gzip.decompress(layout.annotated_variants.read_bytes()).decode("latin-1").splitlines()
        table = pd.read_parquet(layout.variant_table)
        return SimpleNamespace(summary=summary, table=table, lines=lines, layout=layout)

    return annotate


def reference_of(alignment):
    """The letter at each position of chr1, from 1."""
    rows = (line.split() for line in alignment.read_text().splitlines() if line.startswith("s human.chr1 "))
    return {at: letter for row in rows for at, letter in enumerate(row[6].replace("-", ""), int(row[2]) + 1)}


def population(path, snvs, n_samples=7, seed=0):
    """A VCF with several alleles, spanning deletions, filters, and genotypes of every ploidy."""
    rng, records = np.random.default_rng(seed), []
    for each in snvs.itertuples():
        alts = [
            each.alt,
            *rng.choice(
                ["*", "<NON_REF>", *sorted(set("ACGT") - {each.ref, each.alt})], rng.integers(3), False
            ),
        ]
        numbers = [".", "0", "0", "1", *map(str, range(len(alts) + 1))]
        cells = [
            rng.choice(["/", "|"]).join(rng.choice(numbers, rng.choice([1, 2, 2, 2, 4])))
            for _ in range(n_samples)
        ]
        keys, cells = [("GT", cells), ("GT:DP", [f"{each}:7" for each in cells]), ("DP", ["1"] * n_samples)][
            rng.choice(3, p=[0.5, 0.45, 0.05])
        ]
        verdict = rng.choice(["PASS", ".", "low"], p=[0.6, 0.3, 0.1])
        records.append(
            [each.chrom, each.start + 1, ".", each.ref, ",".join(alts), "30", verdict, ".", keys, *cells]
        )
    header = ["##contig=<ID=chr1>", "##contig=<ID=chr2>", '##FILTER=<ID=low,Description="Low">']
    header.append('##FORMAT=<ID=DP,Number=1,Type=Integer,Description="Depth">')
    return write_vcf(path, records, ["=cmd()", *(f"s{number}" for number in range(1, n_samples))], header)


def test_no_annotation_depends_on_the_references_allele_nor_on_chunks_and_threads(study, tmp_path):
    snvs = populations.with_reference_carrying(study.snvs, 0)
    assert 0.25 < (snvs.ref != study.snvs.ref).mean() < 0.35
    other = populations.annotate(
        tmp_path, EXAMPLE_MODEL, study.ancestor, snvs, "--chunk-size", 17_000, "--threads", 2
    )
    pd.testing.assert_frame_equal(other[ANNOTATIONS], study.table[ANNOTATIONS], check_exact=True)
    assert study.table.score.notna().mean() > 0.9 and study.table.probability.max() > 0.99
    own = [pd.read_parquet(folder / "out/adjusted/sites").z for folder in (tmp_path, study.folder)]
    assert not own[0].equals(own[1])


def test_the_scores_are_those_of_a_scan_without_the_reference(study, tmp_path):
    options = "--tables-only", "--exclude", "human", "--method", "gerp", "--no-clean"
    scan(
        EXAMPLE_MODEL,
        study.alignment,
        tmp_path,
        *options,
        "--variants",
        write_snvs(tmp_path / "v.vcf", study.snvs),
    )
    found = sphscan.open_results(tmp_path).variants()
    assert (found.status != "wrong_ref").all() and not list(tmp_path.glob("work/without_reference/*/*/*"))
    places = found[["chrom", "start"]]
    adjusted, gerp = (
        places.merge(pd.read_parquet(tmp_path / name), "left") for name in ("adjusted/sites", "sites")
    )
    assert (gerp.rejected_substitutions < -2 * gerp.neutral_rate).any()
    expected = {
        "score": signed_scores(
            {name: adjusted[name].to_numpy() for name in ("conservation", "acceleration")}
        ),
        "probability": adjusted.probability,
        "rejected_substitutions": np.maximum(gerp.rejected_substitutions, -2 * gerp.neutral_rate),
    }
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], values, atol=6e-4, err_msg=name)
    assert (found.n_species == gerp.n_species.fillna(1)).all()
    # A scan with the reference masks it for the variants alone, and also cleans.
    assert (study.table.n_species <= found.n_species).all() and (
        study.table.n_species < found.n_species
    ).any()
    assert study.table.score.corr(found.score) > 0.95


def test_the_ancestor_beats_the_majority(study):
    assert (study.table.ancestral == study.snvs.ancestral).mean() > (
        study.snvs.majority == study.snvs.ancestral
    ).mean() + 0.03


@pytest.mark.slow
@pytest.mark.parametrize(("name", "reference"), [("chicken77", "galGal6"), ("human12", "hg38")])
def test_the_ancestors_probability_is_calibrated_in_real_gaps(tmp_path, name, reference):
    model, template = (shared(f"data/{name}/{file}") for file in ("neutral.mod", "alignment.maf.gz"))
    options = "--template", template, "--length", 400_000, "--scatter", 0.4, "--plant", "400:10-200:0.1-0.5"
    ancestor = populations.simulate_ancestor(tmp_path, model, reference, *options)
    scan(model, ancestor, tmp_path / "plain", "--tables-only", "--no-segments")
    snvs = populations.with_reference_carrying(populations.draw_snvs(tmp_path / "plain", 300_000), 0.3)
    found = populations.annotate(tmp_path, model, ancestor, snvs)
    is_right = found.ancestral == snvs.ancestral
    assert is_right.mean() > (snvs.majority == snvs.ancestral).mean() + 0.03
    tenths = populations.by_tenth(found.ancestral_probability, is_right, 2500)
    assert len(tenths) >= 3 and (tenths.probability - tenths.right).abs().max() < 0.03


def test_the_load_is_a_plain_computation_from_the_annotated_file(study, annotate, tmp_path, monkeypatch):
    monkeypatch.setattr(reader, "_BATCH_BYTES", 20_000)
    found = annotate(population(tmp_path / "v.vcf", study.snvs[::3]))
    load, expected = (
        pd.read_table(found.layout.load, index_col=0),
        populations.plain_load(found.layout.annotated_variants),
    )
    assert list(load.index) == ["'=cmd()", *expected.index[1:]] and set(load) == set(expected)
    np.testing.assert_allclose(load, expected[load.columns], rtol=1e-6)
    assert (load.iloc[:, :8] > 10).all(axis=None)
    counts = found.summary["variants"]["statuses"]
    assert {
        name: count for name, count in counts.items() if count
    } == found.table.status.value_counts().to_dict()
    assert all(counts[name] for name in ("filtered", "uncertain_ancestor", "neither_allele", "polarised"))
    segregating = found.table.query("derived_frequency > 0").score.dropna()
    classes = pd.DataFrame(found.summary["variants"]["by_frequency"])
    assert classes.variants.sum() == len(segregating)
    assert classes.mean_score @ classes.variants == pytest.approx(segregating.sum(), abs=0.2)


def test_bcftools_reads_and_queries_the_file_and_its_bcf_gives_the_same(study, annotate, tmp_path):
    def bcftools(*words):
        done = subprocess.run(
            [peer("bcftools"), *map(str, words)], capture_output=True, text=True, check=True
        )
        assert not done.stderr
        return done.stdout

    found = annotate(vcf := population(tmp_path / "v.vcf", study.snvs[::10]))
    load, tags = (
        found.layout.load.read_text(),
        "%POS0 %AA %AA_PROB %SPH_SCORE %SPH_PROB %SPH_RS %SPH_SPECIES\n",
    )
    queried = bcftools("query", "-r", "chr2:5000-20000", "-f", tags, found.layout.annotated_variants)
    queried = pd.read_csv(io.StringIO(queried), sep=" ", names=["start", *ANNOTATIONS], na_values=".")
    expected = sphscan.open_results(found.layout.root).variants("chr2:4999-20000")[queried.columns]
    assert len(expected) > 50
    pd.testing.assert_frame_equal(queried, expected, check_dtype=False)
    for name, kind in ("v.bcf", "-Ob"), ("raw.bcf", "-Ou"), ("v.vcf.gz", "-Oz"):
        bcftools("view", kind, "-o", tmp_path / name, vcf)
        again = annotate(tmp_path / name)
        assert again.table.equals(found.table) and again.layout.load.read_text() == load
        assert again.lines[-600:] == found.lines[-600:]


def test_each_kind_of_record_keeps_its_text_and_gets_what_applies(study, annotate, tmp_path):
    letters = reference_of(study.alignment)
    every = [("chr1", at, ".", letters[at], ".", ".", ".", ".") for at in sorted(letters)[:3000]]
    bases = (
        annotate(write_vcf(tmp_path / "all.vcf", every))
        .table.assign(start=lambda rows: rows.start + 1)
        .set_index("start")
    )
    is_sure = (bases.status == "polarised") & bases.score.notna()
    at = next(at for at in bases.index if is_sure.reindex(range(at, at + 5), fill_value=False).all())
    a, b, c, d = (letters[at + each] for each in range(4))
    cases = [
        (f"1 {at} . {a.lower()} {OTHER[a]} 1234567.891 PASS X=0.10;FLAG", "polarised", [0]),
        (f"chr1 {at} . {a} {OTHER[a]},*,<NON_REF> . . .", "polarised", [0]),
        (f"chr1 {at} . {a} {OTHER[a]} . q10 .", "filtered", [0]),
        (f"chr1 {at} . {a}{b}{c} {a} . . .", "not_snv", [1, 2]),
        (f"chr1 {at} . {a} {a}TT . . .", "not_snv", [0, 1]),
        (f"chr1 {at} . {a}{b}{c}{d} {a}{OTHER[b]}{OTHER[c]}{d} . . .", "not_snv", [1, 2]),
        (f"chr1 {at} . {a}{b}{c} {OTHER[a]}{b}{c},{a} . . .", "not_snv", [0, 1, 2]),
        (f"chr1 {at} . {a} <DEL> . . END={at + 900}", "symbolic", []),
        (f"chr1 {at} . {a} {a}]chr2:5] . . .", "symbolic", []),
        (f"chr1 {at} . {a} <NON_REF> . . END={at + 9}", "symbolic", []),
        (f"chr1 {at} . {OTHER[a]} {a} . . .", "wrong_ref", []),
        (f"chr1 {at} . {a}{b}{OTHER[c]} {a} . . .", "wrong_ref", []),
        ("chr1 0 . N .[chr2:5[ . . .", "symbolic", []),
        ("chr1 900000000 . A C . . .", "not_aligned", []),
        ("chrUn 5 . A C . . X=1", "unknown_chromosome", []),
    ]
    found = annotate(write_vcf(tmp_path / "v.vcf", [record for record, *_ in cases]))
    for (record, status, offsets), row, line in zip(
        cases, found.table.itertuples(), found.lines[-len(cases) :], strict=True
    ):
        given, written = record.split(), line.split("\t")
        assert (row.status, row.ref, row.alt, written[:7]) == (status, *given[3:5], given[:7])
        assert written[7].startswith(f"{given[7]};".removeprefix(".;")) if offsets else written[7] == given[7]
        assert ("AA=" in written[7]) == pd.notna(row.ancestral) == (offsets == [0])
        means = bases.loc[[at + each for each in offsets], SCORES].mean()
        np.testing.assert_allclose([getattr(row, name) for name in SCORES], means, atol=1.1e-3)
    assert found.table.chrom[0] == "chr1" and not list(found.layout.root.glob("variants/*.tbi"))
    remarks = " ".join(found.summary["notes"] + found.summary["warnings"])
    assert all(text in remarks for text in ("'1' as 'chr1'", "is not sorted", "lacks 1 of the file's 3"))
    assert found.layout.load.read_text().count("\n") == 1


def test_shuffled_records_get_the_same_annotations(study, annotate, tmp_path, monkeypatch):
    monkeypatch.setattr(reader, "_BATCH_BYTES", 9000)
    monkeypatch.setattr("sphscan.pipeline.variants.scores._RECORDS_AT_ONCE", 1000)
    monkeypatch.setattr("sphscan.pipeline.variants.scores._BASES_AT_ONCE", 700)
    snvs = study.snvs.sample(frac=1, random_state=0)
    found = annotate(write_snvs(tmp_path / "v.vcf", snvs), "--chunk-size", 17_000)
    pd.testing.assert_frame_equal(
        found.table, study.table.loc[snvs.index].reset_index(drop=True), check_exact=True
    )


def test_tags_of_the_same_names_are_kept_under_others(study, annotate, tmp_path):
    snv = study.snvs[study.table.status == "polarised"].iloc[0]
    record = "chr1", snv.start + 1, ".", snv.ref, snv.alt, ".", ".", "AA=t;AAF=1;X=AA;OLD_AA=g;SPH_RS"
    header = ['##INFO=<Number=1,ID=AA,Type=String,Description="Mine">']
    found = annotate(write_vcf(tmp_path / "v.vcf", [record], header=header))
    assert f"\tOLD_AA=t;AAF=1;X=AA;OLD_OLD_AA=g;OLD_SPH_RS;AA={snv.ancestral};" in found.lines[-1]
    assert header[0].replace("AA", "OLD_AA") in found.lines
    assert sum(line.startswith("##INFO=<ID=AA,") for line in found.lines) == 1
    assert any("'AA', 'OLD_AA', 'SPH_RS'" in note for note in found.summary["notes"])


@pytest.mark.parametrize(("position", "suffixes"), [(9, [".tbi"]), (9 * 10**8, [".csi"]), (9 * 10**11, [])])
def test_the_index_is_of_a_kind_that_reaches_the_last_position(annotate, tmp_path, position, suffixes):
    found = annotate(write_vcf(tmp_path / "v.vcf", ["chr1 5 . N C . . .", f"chr1 {position} . N C . . ."]))
    assert [path.suffix for path in found.layout.root.glob("variants/*.gz.*")] == suffixes
    assert any("has no index" in note for note in found.summary["notes"]) == (not suffixes)
    assert found.lines[-1].startswith(f"chr1\t{position}\t")


@pytest.mark.parametrize(
    ("rest", "warning"),
    [
        ("PASS . GL 0,-1,-2", "1 of 1 variants of v.vcf have a FORMAT"),
        ("low . GT 0/1", "status is 'filtered'"),
    ],
)
def test_an_empty_load_gets_its_reason(study, annotate, tmp_path, rest, warning):
    snv = study.snvs[study.table.status == "polarised"].iloc[0]
    found = annotate(
        write_vcf(tmp_path / "v.vcf", [f"chr1 {snv.start + 1} . {snv.ref} {snv.alt} . {rest}"], ["one"])
    )
    assert any(warning in each for each in found.summary["warnings"])


def test_a_full_disk_is_named_and_leaves_no_file(tmp_path):
    (records,) = reader.read_records(write_vcf(tmp_path / "v.vcf", ["chr1 5 . N C . . ."]))
    (tmp_path / ".a.vcf.gz.partial").symlink_to("/dev/full")
    with pytest.raises(OSError, match="No space"), annotated_writer(tmp_path / "a.vcf.gz", TAGS) as writer:
        writer.write(records, [b""])
    assert [path.name for path in tmp_path.iterdir()] == ["v.vcf"]


def wrong_refs(snvs, kind):
    complement = dict(zip("ACGT", "TGCA", strict=True))
    return {
        "few": snvs.assign(ref=snvs.ref.where(snvs.index % 400 > 0, snvs.ref.map(OTHER))),
        "shift": snvs.assign(start=snvs.start + 1),
        "swapped": snvs.assign(ref=snvs.ancestral, alt=snvs.derived),
        "strand": snvs.assign(ref=snvs.ref.where(snvs.index % 4 > 0, snvs.ref.map(complement)), alt="."),
        "assembly": snvs.assign(start=snvs.start + 777 * (snvs.chrom == "chr2")),
    }[kind]


@pytest.mark.parametrize("flag", ["--variants", "--features"])
@pytest.mark.parametrize(
    ("kind", "remark", "scored"),
    [
        ("few", "5 of 2,000 aligned variants of v.vcf have a REF that is not", (0.9, 0.9975)),
        ("shift", "They fit the alignment at POS - 1", (0, 0)),
        ("swapped", "REF and ALT seem swapped", (0.6, 0.75)),
        ("strand", "on the other strand", (0.7, 0.75)),
        (
            "assembly",
            "on 'chr2', which may match by chance. Were the variants called on another assembly",
            (0.4, 0.55),
        ),
    ],
)
def test_wrong_refs_are_counted_and_left_unscored_and_many_get_their_cause(
    study, tmp_path, flag, kind, remark, scored
):
    vcf, out = write_snvs(tmp_path / "v.vcf", wrong_refs(study.snvs[::3], kind)), study.folder / flag[2:]
    summary = scan(EXAMPLE_MODEL, study.alignment, out, "--tables-only", "--exclude", "human", flag, vcf)
    assert any(remark in text for text in summary["notes" if kind == "few" else "warnings"])
    results = sphscan.open_results(out)
    for scores in (
        [results.variants().score]
        if flag == "--variants"
        else [results.features(adjusted=each).z for each in (True, False)]
    ):
        assert len(scores) == 2000 and scored[0] <= scores.notna().mean() <= scored[1]


def test_the_ancestor_moves_up_past_excluded_relatives_and_needs_a_place_in_the_tree(study, tmp_path):
    vcf, text = write_snvs(tmp_path / "v.vcf", study.snvs[:200]), EXAMPLE_MODEL.read_text()
    (tmp_path / "other.mod").write_text(text.replace("human", "neanderthal"))

    def ancestor(model, *options):
        summary = scan(model, study.alignment, tmp_path / "out", "--tables-only", "--variants", vcf, *options)
        assert (summary["variants"]["ancestor"] is None) == any(
            "no ancestral allele" in each for each in summary["warnings"]
        )
        assert summary["variants"]["n_scored"] > 150
        return summary["variants"]["ancestor"]

    tree = sphscan.read_model(EXAMPLE_MODEL).tree
    parent = tree.parents[tree.names.index("human")]
    assert ancestor(EXAMPLE_MODEL, "--exclude", "chimp") == tree.node_names[tree.parents[parent]]
    assert ancestor(tmp_path / "other.mod", "--reference", "human") is None
    assert ancestor(tmp_path / "other.mod", "--reference", "human", "--exclude", "neanderthal,mouse") is None
    found = ancestor(tmp_path / "other.mod", "--reference", "human", "--exclude", "neanderthal")
    assert found == tree.node_names[parent].replace("human", "neanderthal")


def test_the_report_shows_the_frequencies_and_the_load_with_names_as_text(study, tmp_path):
    vcf = population(tmp_path / "v.vcf", study.snvs[::10])
    vcf.write_text(vcf.read_text().replace("\ts1\t", "\t<b>s1\t"))
    scan(EXAMPLE_MODEL, study.alignment, study.folder / "out", "--variants", vcf)
    page = (study.folder / "out/report.html").read_text()
    assert "by the frequency of their derived allele" in page and "Each point is a sample" in page
    assert "<td>&lt;b&gt;s1</td>" in page and "<td>=cmd()</td>" in page
