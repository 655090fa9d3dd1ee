import re
import shutil
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import sphscan
from sphscan.cli.main import main
from sphscan.formats.newick import parse_newick
from sphscan.mapping.simulate import simulate_columns
from sphscan.phylo.branches import species_below, subtree_mask
from sphscan.phylo.derived_trees import spanning_tree
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.regions import parse_region
from sphscan.report import close_ups
from sphscan.report.close_up_shapes import Shapes
from sphscan.report.close_ups import CloseUps
from sphscan.report.flags import listed_segments
from sphscan.runner.run import load_run
from tests.results import EXAMPLE_MODEL, read_bed, run, scan
from tests.support import random_tree, shared


@pytest.fixture(scope="module")
def planted(tmp_path_factory):
    """In conserved regions of the primates, only the macaque is fast, which cleaning would hide."""
    folder = tmp_path_factory.mktemp("planted")
    plants = ["--plant", "8:150:0.1", "--plant", "2:150:4", "--plant", "2:200:40/0.1:macaque"]
    options = ["--length", 20_000, "--chromosomes", 2, "--gaps", "--branches", "macaque", *plants]
    run("simulate", EXAMPLE_MODEL, *options, "--out", folder / "a.maf", "--truth", folder / "truth.bed")
    options = ["--subtree", "primates", "--features", folder / "truth.bed", "--chunk-size", 3000]
    return folder, scan(EXAMPLE_MODEL, folder / "a.maf", folder / "out", "--no-clean", *options)


def close_up(out, summary, label, kind):
    found = summary["tests"][label]["segments"][kind]["strongest"][0]
    return found, CloseUps(load_run(Layout(out)).settings, Layout(out)).of(label, found)


def test_the_tree_shows_the_branch_that_was_planted_and_that_the_table_names(planted):
    folder, summary = planted
    found, seen = close_up(folder / "out", summary, "primates", "accelerated")
    assert Shapes(seen).leading("accelerated")[0][0] == found["top_branch"] == "macaque"
    inside = seen.excess[seen.is_in_lineage]
    assert (
        min(1, inside.max() / inside.sum())
        == seen.top_branch_share
        == pytest.approx(found["top_branch_share"])
    )
    assert seen.excess[~seen.is_in_lineage].sum() == pytest.approx(0, abs=1e-6)


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    """Features in which the top branch is easily mistaken, with the table of the primates."""
    folder, model = tmp_path_factory.mktemp("awkward"), sphscan.read_model(EXAMPLE_MODEL)
    names, tips, rng = (
        np.array(model.tree.node_names),
        np.array(model.tree.tip_names),
        np.random.default_rng(0),
    )
    simians = tips[species_below(model.tree, subtree_mask(model.tree, ["simians"]))]
    # Each block has its length, its fast branch and its missing species.
    features = {
        "outside_the_middle": [(700, "titi", []), (6000, "", ["titi"])],
        "lone_species": [(240, "simians", simians[simians != "titi"]), (60, "", [])],
        "merged_branches": [(300, "new_world_monkeys", ["titi"])],
    }
    start = 0
    with (folder / "a.maf").open("w") as maf, (folder / "a.bed").open("w") as bed:
        for name, blocks in features.items():
            print("c", start, start + sum(block[0] for block in blocks), name, sep="\t", file=bed)
            for length, fast, missing in blocks:
                factors = np.where(names == fast, 0.3 / model.tree.lengths.clip(1e-9), 0.2)
                rows = np.frombuffer(b"ACGT", np.uint8)[simulate_columns(model.scaled(factors), length, rng)]
                rows[np.isin(tips, missing)] = ord("N")
                print("a", file=maf)
                for tip, row in zip(tips, rows, strict=True):
                    if tip not in missing or tip == tips[0]:  # A row of Ns is drawn.
                        print(f"s {tip}.c {start} {length} + 99999 {row.tobytes().decode()}", file=maf)
                start += length
            start += 5000
    options = "--subtree", "primates", "--features", folder / "a.bed", "--tables-only", "--no-segments"
    scan(EXAMPLE_MODEL, folder / "a.maf", folder / "out", *options)
    return Layout(folder / "out"), pd.read_table(
        folder / "out" / "features" / "primates.tsv", index_col="name"
    )


@pytest.mark.parametrize(
    ("feature", "top"),
    [("outside_the_middle", "titi"), ("lone_species", "titi"), ("merged_branches", "new_world_monkeys")],
)
def test_the_picture_names_the_top_branch_of_the_table(awkward, feature, top, tmp_path):
    layout, table = awkward
    row = table.loc[feature]
    assert row.top_branch == top
    run(
        "plot",
        layout.root,
        f"c:{row.start}-{row.end}",
        "--close-up",
        "primates",
        "--out",
        tmp_path / "a.html",
    )
    page = (tmp_path / "a.html").read_text()
    assert re.search(r"excess of substitutions:\s+(\S+)", page)[1] == top
    assert re.findall(r"<title>(\S+) \+", page)[-1] == top  # The boldest branch is drawn last.
    assert f"The top branch, {top}, has {row.top_branch_share:.0%} of" in page


def test_only_the_middle_of_a_huge_region_is_counted(awkward, monkeypatch, tmp_path):
    monkeypatch.setattr(close_ups, "MAX_COUNTED_LETTERS", 30 * 5200)
    run("plot", awkward[0].root, "c:0-6700", "--close-up", "primates", "--out", tmp_path / "a.html")
    page = (tmp_path / "a.html").read_text()
    assert "counts the substitutions in c:751-5,950" in page and "<title>titi" not in page


def test_branches_that_share_a_line_each_get_a_part_of_it(awkward):
    layout, table = awkward
    seen = CloseUps(load_run(layout).settings, layout).of("primates", table.loc["merged_branches"])
    upper, lower = (
        seen.branch_names.index(name) for name in ("new_world_monkeys", "marmoset-squirrel_monkey")
    )
    assert seen.drawn_nodes[upper] == seen.drawn_nodes[lower]
    excess = np.zeros(len(seen.excess))
    excess[[upper, lower]] = 9, -5
    shapes = Shapes(replace(seen, excess=excess))
    first, second = (re.split("[ VH]", branch.path[1:]) for branch in shapes.branches)
    assert first[-1] == second[0] and float(first[0]) < float(first[-1]) < float(second[-1])
    assert "M{} {}V{}H{}".format(*first[:3], second[-1]) == shapes.path([seen.drawn_nodes[upper]])


@pytest.mark.parametrize(("kind", "sign"), [("conserved", -1), ("accelerated", 1)])
def test_the_branches_add_up_to_the_segments_excess(planted, kind, sign):
    folder, summary = planted
    found, seen = close_up(folder / "out", summary, "all", kind)
    table = pd.read_parquet(folder / "out" / "segments" / "all.parquet")
    (row,) = table[(table.chrom == found["chrom"]) & (table.start == found["start"])].itertuples()
    assert sign * seen.excess.sum() > 20
    assert seen.excess.sum() == pytest.approx(row.observed - row.expected, rel=0.15)


def test_scores_and_features_stand_at_their_places_across_chunks(planted):
    folder, _ = planted
    layout = Layout(folder / "out")
    found = {"chrom": "chr1", "start": 1000, "end": 9000, "background": 1.0}
    seen = CloseUps(load_run(layout).settings, layout).of("all", found)
    assert (seen.middle[1:], seen.shown[1:]) == ((2500, 2500 + close_ups.MAX_DRAWN_BASES), (1250, 8750))
    sites = pd.read_parquet(layout.adjusted_sites).query("chrom == 'chr1' and 1250 <= start < 8750")
    assert seen.probabilities.sums.sum() == pytest.approx(sites.probability.sum(), rel=1e-5)
    assert seen.bases.counts.sum() == sites.z.count()
    best = sites.loc[sites.acceleration.idxmax()]
    assert seen.bases.lowest.argmin() == (best.start - 1250) // seen.bases.bin_width
    truth = read_bed(folder / "truth.bed").query("chrom == 'chr1' and start < 8750 and end > 1250")
    spans = [((max(row.start, 1250) - 1250, min(row.end, 8750) - 1250),) for row in truth.itertuples()]
    assert seen.features == dict(zip(spans, truth.name, strict=True)) and spans


def test_each_picture_has_the_position_that_a_browser_takes(planted):
    folder, summary = planted
    page = (folder / "out" / "report.html").read_text()
    pictures = [
        (re.search('"position">(.*?)<', each)[1], re.search("(?s)<svg.*</svg>", each)[0])
        for each in re.findall(r'(?s)<details class="picture".*?</details>', page)
    ]
    lists = [
        ("all", "conserved"),
        ("all", "accelerated"),
        ("primates", "accelerated"),
        ("primates", "conserved"),
    ]
    wanted = [
        row
        for label, kind in lists
        for row in listed_segments(summary["tests"][label]["segments"][kind], kind)[:3]
    ]
    assert len(wanted) >= 7
    for (position, picture), row in zip(pictures, wanted, strict=True):
        assert parse_region(position, first_position=1) == (row["chrom"], row["start"], row["end"])
        assert "human" in {text.text for text in ElementTree.fromstring(picture).iter("text")}


def test_a_picture_has_the_tree_of_its_own_chromosome(planted, tmp_path):
    folder, _ = planted
    (tmp_path / "own.mod").write_text(
        re.sub(r"\(human:[\d.]+,chimp:[\d.]+\)", "human", EXAMPLE_MODEL.read_text())
    )
    options = "--chromosome-model", f"chr2={tmp_path / 'own.mod'}", "--tables-only"
    summary = scan(EXAMPLE_MODEL, folder / "a.maf", tmp_path / "out", *options)
    pictures = CloseUps(load_run(Layout(tmp_path / "out")).settings, Layout(tmp_path / "out"))
    strongest = summary["tests"]["all"]["segments"]["conserved"]["strongest"]
    seen = {(row["chrom"], "chimp" in pictures.of("all", row).tree.tip_names) for row in strongest}
    assert seen == {("chr1", True), ("chr2", False)}


def test_plot_gives_any_region_the_reports_picture(planted, tmp_path):
    folder, summary = planted
    found = summary["tests"]["primates"]["segments"]["accelerated"]["strongest"][0]
    region = "{chrom}:{start}-{end}".format(**found)
    run("plot", folder / "out", region, "--close-up", "primates", "--out", tmp_path / "a.html")
    page, report = (tmp_path / "a.html").read_text(), (folder / "out" / "report.html").read_text()
    rows_and_tree = re.search(r"(?s)<g transform=.*</g>", page)[0]
    assert "<title>macaque +" in rows_and_tree and rows_and_tree in report

    run("plot", folder / "out", "chr1:9900-999999999", "--close-up", "all", "--out", tmp_path / "b.html")
    assert ">chr1:9,901-10,000<" in (tmp_path / "b.html").read_text()


@pytest.mark.parametrize(
    ("words", "left_out", "message"),
    [
        (["--close-up=apes"], (), "no test 'apes'; this scan has 'all', 'primates'"),
        (["--close-up=all", "--out=a.png"], (), "must end in .html"),
        (["--close-up=all"], ("work",), "work/ is removed"),
        (["--close-up=all"], ("gather",), "is not that of these results"),
    ],
)
def test_a_close_up_that_cannot_be_drawn_says_why(planted, words, left_out, message, tmp_path, capsys):
    out = shutil.copytree(planted[0] / "out", tmp_path / "out", ignore=shutil.ignore_patterns(*left_out))
    assert main(["plot", str(out), "chr1:100-200", *words])
    assert message in capsys.readouterr().err


def test_the_caption_counts_the_species_inside_the_region_and_not_those_of_its_flanks(tmp_path):
    tips = sphscan.read_model(EXAMPLE_MODEL).tree.tip_names
    blocks = [(0, tips), (100, tips[:3]), (200, tips)]
    rows = ("".join(f"s {tip}.c {at} 100 + 999 {'ACGTA' * 20}\n" for tip in some) for at, some in blocks)
    (tmp_path / "a.maf").write_text("".join(f"a\n{block}\n" for block in rows))
    scan(EXAMPLE_MODEL, tmp_path / "a.maf", tmp_path / "out", "--tables-only", "--no-segments")
    run("plot", tmp_path / "out", "c:95-205", "--close-up", "all", "--out", tmp_path / "a.html")
    assert re.search(
        r" 3 of 30 species are aligned at its scored bases.\s+The 30 that", (tmp_path / "a.html").read_text()
    )


def test_a_real_misalignment_shows_as_a_few_species(tmp_path):
    files = shared("data/chicken77/neutral.mod"), shared("data/chicken77/alignment.maf.gz")
    summary = scan(*files, tmp_path, "--tables-only", "--no-clean")
    _, seen = close_up(tmp_path, summary, "all", "accelerated")
    leading = dict(Shapes(seen).leading("accelerated"))
    assert set(leading) <= set(seen.tree.tip_names)
    assert sum(leading.values()) > 0.5 * seen.excess.sum()


def test_a_spanning_tree_joins_the_branches_that_no_longer_fork():
    tree = parse_newick("(((a:1,b:2)ab:3,c:4)abc:5,(d:6,e:7)de:8)root;")
    part, owners = spanning_tree(tree, np.array([True, False, True, False, False]))
    assert (part.names, part.lengths.tolist(), part.parents.tolist()) == (
        ("a", "c", "abc"),
        [4, 4, 0],
        [2, 2, -1],
    )
    assert owners.tolist() == [0, -1, 0, 1, 2, -1, -1, -1, 2]


@pytest.mark.parametrize("seed", range(5))
def test_a_spanning_tree_keeps_the_distances_between_tips(seed):
    def distance(tree, *names):
        nodes = [tree.names.index(name) for name in names]
        top, total = tree.common_ancestor(nodes), 0
        for node in nodes:
            while node != top:
                total, node = total + tree.lengths[node], tree.parents[node]
        return total

    tree = random_tree(30, seed)
    part, _ = spanning_tree(tree, np.random.default_rng(seed).random(30) < 0.4)
    for pair in zip(part.tip_names, part.tip_names[3:], strict=False):
        assert distance(part, *pair) == pytest.approx(distance(tree, *pair))
