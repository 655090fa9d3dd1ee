import numpy as np
import pandas as pd
import pyBigWig
import pytest
from bx.bbi.bigwig_file import BigWigFile
from scipy.stats import false_discovery_control

from sphscan.formats.trees.mod import format_model, read_model
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.simulation.example import simulate_example
from sphscan.pipeline.summary.in_words import closing_lines
from tests.results import EXAMPLE_MODEL, bases_of, coding_shares, count_false_windows, read_bed, run, scan
from tests.support import shared

pytestmark = pytest.mark.usefixtures("nulls_simulated_once")

CHROMOSOMES = {
    "chicken": {"chr22": 5459462, "chr25": 3980610, "chr28": 5116882},
    "simulated": {"chr1": 6667, "chr2": 6667, "chr3": 6666, "scraps": 9000},
}
KINDS = {"conservation": "conserved", "acceleration": "accelerated"}


@pytest.fixture(scope="module")
def chicken(tmp_path_factory):
    """Real data, in chunks that cut through elements."""
    data, out = shared("data/chicken77"), tmp_path_factory.mktemp("chicken")
    options = ["--subtree", "clade=galGal6,melGal5", "--chunk-size", 7900]
    options += ["--features", data / "genes.gff3", "--feature-type", "CDS"]
    return out, scan(data / "neutral.mod", data / "alignment.maf.gz", out, *options)


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    """The same kind of run without the public data, and with some scraps of nearly alike species."""
    folder = tmp_path_factory.mktemp("simulated")
    planted = ["--plant", "12:150:0.1", "--plant", "6:150:3", "--plant", "6:300:0:clade"]
    options = ["--subtree", "clade=primates", "--length", 20_000, "--chromosomes", 3, "--gaps", *planted]
    run("simulate", EXAMPLE_MODEL, "--out", folder / "a.maf", "--truth", folder / "planted.bed", *options)
    with (folder / "a.maf").open("a") as maf:
        for start in range(0, 30 * 256, 256):
            maf.write(
                f"a\ns human.scraps {start} 250 + 9000 {'A' * 250}\ns chimp.c 0 250 + 250 {'A' * 250}\n\n"
            )
    options = ["--subtree", "clade=primates", "--chunk-size", 7900, "--features", folder / "planted.bed"]
    return folder / "out", scan(EXAMPLE_MODEL, folder / "a.maf", folder / "out", *options)


@pytest.fixture(params=["simulated", "chicken"])
def source(request):
    return request.param


@pytest.fixture
def scanned(request, source):
    return request.getfixturevalue(source)


def significant(table, column):
    tested = table.dropna(subset=column)
    return tested[false_discovery_control(10.0 ** -tested[column].astype(float)) <= 0.05]


def two_sided(table):
    size = (np.maximum(table.conservation, table.acceleration).astype(float) - np.log10(2)).clip(0)
    return np.where(table.conservation >= table.acceleration, size, -size)


def test_cutoffs_give_scipys_calls(scanned, source):
    out, summary = scanned
    tests = summary["tests"]
    tables = {
        "sites": tests["all"]["sites"],
        **{f"windows/{label}": tests[label]["windows"] for label in tests},
    }
    assert "marginal_acceleration" in tables["windows/clade"]
    for name, columns in tables.items():
        table = pd.read_parquet(out / name)
        # In the simulation, single bases are significant only where they are fast.
        direction = "acceleration" if (source, name) == ("simulated", "sites") else "conservation"
        assert columns[direction]["significant"], name
        for column, calls in columns.items():
            expected = significant(table, column)
            assert len(expected) == calls["significant"]
            assert calls["tested"] == table[column].count()
            assert table.index[table[column] >= (calls["cutoff"] or np.inf)].equals(expected.index)
    assert table.conservation.isna().any()


def test_a_features_cutoff_picks_its_rows_from_the_text(scanned):
    out, summary = scanned
    for label, test in summary["tests"].items():
        table = pd.read_table(out / "features" / f"{label}.tsv")
        for column, calls in test["features"].items():
            assert (table[column] >= (calls["cutoff"] or np.inf)).sum() == calls["significant"]
            assert calls["significant"] == len(significant(table, column))


@pytest.mark.parametrize(
    ("label", "direction"), [("all", "conservation"), ("all", "acceleration"), ("clade", "conservation")]
)
def test_elements_are_the_significant_windows_merged(scanned, label, direction):
    out, summary = scanned
    windows = significant(pd.read_parquet(out / "windows" / label), direction)
    bed = read_bed(out / "elements" / f"{label}.{KINDS[direction]}.bed")
    assert bases_of(bed) == bases_of(windows)
    assert ((bed.start > bed.end.shift()) | (bed.chrom != bed.chrom.shift())).all()
    assert bed.name.is_unique
    assert bed.score.dtype == int

    reported = summary["tests"][label]["elements"][KINDS[direction]]
    assert (reported["count"], reported["bases"]) == (len(bed), len(bases_of(bed)))
    scores = [
        windows[direction][(windows.chrom == row.chrom) & windows.start.between(row.start, row.end - 1)]
        for row in bed.itertuples()
    ]
    assert bed.score.tolist() == [round(10 * float(own.max())) for own in scores]
    bed["peak"], bed["total"] = [own.max() for own in scores], [own.astype(float).sum() for own in scores]
    assert reported["strongest"] == bed.nlargest(10, "total").drop(columns=["name", "score"]).to_dict(
        "records"
    )


def test_coding_bases_are_enriched_among_conserved_elements(chicken):
    inside, overall = coding_shares(chicken[0], shared("data/chicken77/genes.gff3"))
    assert inside > 3 * overall


@pytest.mark.parametrize(
    ("track", "table", "offsets"),
    [
        ("sites", "sites", [0]),
        ("windows.all", "windows/all", [2, 6]),
        ("windows.clade", "windows/clade", [2, 6]),
    ],
)
def test_tracks_hold_the_tables_values(scanned, source, track, table, offsets):
    out, _ = scanned
    rows = pd.read_parquet(out / table)
    with pyBigWig.open(str(out / "tracks" / f"{track}.bw")) as reader:
        assert reader.chroms() == CHROMOSOMES[source]
        room = rows.chrom.map(CHROMOSOMES[source]) - rows.start - offsets[0]
        widths = room.clip(0, offsets[-1] - offsets[0] + 1)
        assert reader.header()["nBasesCovered"] == widths[rows.conservation.notna()].sum()
        for chrom, size in reader.chroms().items():
            on_chrom, expected = rows[rows.chrom == chrom], np.full(size + 10, np.nan)
            for offset in range(offsets[0], offsets[-1] + 1):
                expected[on_chrom.start + offset] = two_sided(on_chrom)
            np.testing.assert_allclose(reader.values(chrom, 0, size, numpy=True), expected[:size], 1e-6, 1e-7)


def test_a_gene_rich_region_is_no_misfit_but_its_many_fast_windows_are_named(chicken):
    of_bad_rows, warning = chicken[1]["warnings"]
    assert "look misaligned: 'cucCan1', " in of_bad_rows
    assert "of the windows are accelerated" in warning


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ([], None),
        (["--plant", "12:1000:0.15"], None),
        (["--rho", 0.78], "overstate conservation"),
        (["--rho", 0.5], "overstate conservation"),
        (["--rho", 1.6], "acceleration is overstated"),
    ],
)
def test_only_a_model_of_the_wrong_scale_gets_a_warning(options, expected, tmp_path):
    run("simulate", EXAMPLE_MODEL, "--length", 20_000, "--out", tmp_path / "a.maf", *options)
    summary = scan(EXAMPLE_MODEL, tmp_path / "a.maf", tmp_path / "out", "--tables-only")
    assert summary["model_check"][0]["median_rate"] is not None
    warnings = [line for line in closing_lines(Layout(tmp_path / "out")) if "does not fit" in line]
    assert [expected in warning for warning in warnings] == ([True] if expected else [])


@pytest.mark.parametrize(("n_slow", "is_warned"), [(4, False), (16, True)])
def test_a_mostly_conserved_genome_gets_a_warning_though_some_of_it_keeps_pace(tmp_path, n_slow, is_warned):
    run(
        "simulate",
        EXAMPLE_MODEL,
        "--length",
        30_000,
        "--plant",
        f"{n_slow}:1300:0.2",
        "--out",
        tmp_path / "a.maf",
    )
    warnings = scan(EXAMPLE_MODEL, tmp_path / "a.maf", tmp_path / "out", "--tables-only")["warnings"]
    assert [warning.partition(" cover ")[0] for warning in warnings] == [
        "Conserved segments",
        "Conserved elements",
    ] * is_warned


def test_the_model_check_matches_its_definition(simulated):
    out, summary = simulated
    windows = pd.read_parquet(out / "windows" / "all")
    bins = windows.groupby(["chrom", windows.start // 256])[["observed", "expected"]].sum()
    rates = (bins.observed / bins.expected)[bins.expected >= 10 * 10 / 5]
    assert 40 < len(rates) < len(bins) - 20
    expected = np.quantile(rates, [0.5, 0.95], method="inverted_cdf")
    (check,) = summary["model_check"]
    assert [check["median_rate"], check["fast_rate"]] == pytest.approx(expected, abs=0.005)


def test_a_tree_in_millions_of_years_gets_a_warning(tmp_path):
    run("simulate", EXAMPLE_MODEL, "--length", 500, "--out", tmp_path / "a.maf")
    (tmp_path / "dated.mod").write_text(format_model(read_model(EXAMPLE_MODEL).scaled(300)))
    (warning,) = scan(tmp_path / "dated.mod", tmp_path / "a.maf", tmp_path / "out", "--tables-only")[
        "warnings"
    ]
    assert "no result can be trusted" in warning


def test_each_model_is_checked_on_its_own_chromosomes(tmp_path):
    for name, rho in (("chr1", 1), ("chrX", 0.4)):
        run("simulate", EXAMPLE_MODEL, "--length", 15_000, "--rho", rho, "--out", tmp_path / "one.maf")
        with (tmp_path / "a.maf").open("a") as both:
            both.write((tmp_path / "one.maf").read_text().replace(".chr1 ", f".{name} "))
    options = ["--chromosome-model", f"chrX={EXAMPLE_MODEL}"]
    misfit, too_many = scan(EXAMPLE_MODEL, tmp_path / "a.maf", tmp_path / "out", *options)["warnings"]
    assert "slower than the neutral model for chromosomes 'chrX'" in misfit
    assert "Conserved elements cover" in too_many


def test_neutral_sequence_nearly_always_has_no_elements(tmp_path):
    sizes, null = [], []
    for seed in range(10):
        out = tmp_path / str(seed)
        run("simulate", EXAMPLE_MODEL, "--length", 20_000, "--seed", seed, "--out", tmp_path / "a.maf")
        scan(EXAMPLE_MODEL, tmp_path / "a.maf", out, "--tables-only", *null)
        null = ["--null", tmp_path / "0" / "null.json"]
        sizes += [(out / "elements" / f"all.{kind}.bed").stat().st_size for kind in KINDS.values()]
    # At a rate of 5%, four or more of 20 have a chance of 1.6%.
    assert np.count_nonzero(sizes) <= 3


def test_the_example_keeps_its_false_discovery_rate(tmp_path):
    layout = Layout(tmp_path / "out")
    simulate_example(example := Layout(tmp_path))
    scan(EXAMPLE_MODEL, example.example_alignment, layout.root, "--tables-only")
    for direction in KINDS:
        n_false, n_called = count_false_windows(layout, example.example_truth, direction)
        print(f"{direction}: {n_false} of {n_called} windows are false")
        assert n_called > 100
        assert n_false <= 0.05 * n_called


def test_the_input_statistics_add_up(tmp_path):
    (tmp_path / "a.maf").write_text(
        "a\ns human.c 0 6 + 99 ACGTAC\ns dog.c 0 4 + 99 ACGT--\ns dog.d 0 4 + 99 ACGT--\n"
        "s yeti.c 0 6 + 9 ACGTAC\n\n"
        "a\ns human.c 4 4 + 99 ACGT\ns mouse.c 0 4 + 99 ACGT\ns human.c 7 2 + 99 AC--\n\n"
        "a\ns dog.c 9 2 + 99 AC\ns mouse.c 9 2 + 99 AC\n\n"
        "a\ns human.other 0 3 + 99 ACG\ns mouse.c 20 3 + 99 ACG\n"
    )
    account = scan(EXAMPLE_MODEL, tmp_path / "a.maf", tmp_path / "out", "--regions", "c")["account"]
    skipped = {"outside_regions": 3, "in_an_earlier_block": 2, "too_few_species": 2}
    skipped |= {"only_in_further_rows": 1, "masked": 0}
    assert account["bases"] == {"read": 14, "scored": 6, "skipped": skipped}
    skipped = {"species_not_in_tree": 1, "block_without_reference": 2, "duplicate_species": 2}
    assert account["rows"] == {"read": 11, "kept": 6, "skipped": skipped}
    assert {name: n for name, n in account["species"]["observed"].items() if n} == {
        "human": 6,
        "dog": 4,
        "mouse": 2,
    }
    page = (tmp_path / "out" / "report.html").read_text()
    assert page.count("skipped: ") == 8
    assert "yeti" in page


def test_a_run_with_nothing_to_score_says_so(tmp_path):
    (tmp_path / "a.maf").write_text("a\ns human.c 0 2 + 9 AC--\ns dog.c 0 2 + 9 --GT\n")
    summary = scan(EXAMPLE_MODEL, tmp_path / "a.maf", tmp_path / "out", "--subtree", "primates")
    assert any("No window could be tested" in warning for warning in summary["warnings"])
    assert [path.stat().st_size for path in (tmp_path / "out" / "elements").iterdir()] == [0] * 4
    assert len(list((tmp_path / "out" / "tracks").glob("*.bw"))) == 6
    assert (tmp_path / "out" / "tracks" / "hub.txt").read_text().count("\ntrack ") == 6
    assert "No window could be tested" in (tmp_path / "out" / "report.html").read_text()


def test_tens_of_thousands_of_contigs(tmp_path):
    """More than one leaf of a bigWig's tree of names holds; every hundredth differs at every base."""
    n_contigs, out = 33_000, tmp_path / "out"
    with (tmp_path / "a.maf").open("w") as maf:
        for n in range(n_contigs):
            maf.write(f"a\ns human.s{n} 0 8 + 8 AAAAAAAA\ns chimp.c 0 8 + 8 {'AC'[n % 100 == 0] * 8}\n\n")
    scan(EXAMPLE_MODEL, tmp_path / "a.maf", out, "--chunk-size", 100_000)

    bed = read_bed(out / "elements" / "all.accelerated.bed")
    assert bed.chrom.tolist() == sorted(f"s{n}" for n in range(0, n_contigs, 100))
    assert set(zip(bed.start, bed.end, strict=True)) == {(0, 8)}
    sites = pd.read_parquet(out / "sites")
    with (out / "tracks" / "sites.bw").open("rb") as file:
        # Like the UCSC browser, this reader looks names up in the tree.
        reader = BigWigFile(file)
        for chrom in ("s0", "s5", "s900", "s9999", "s32999"):
            values = reader.get_as_array(chrom.encode(), 0, 8)
            np.testing.assert_allclose(values, two_sided(sites[sites.chrom == chrom]), 1e-6, 1e-7)
    assert (out / "report.html").stat().st_size < 500_000
