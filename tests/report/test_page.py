import io
import re
import shutil
from functools import partial
from html import unescape
from itertools import pairwise
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread

from sphscan.cli.main import main
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.settings import Settings
from sphscan.pipeline.store.chunks import ChunkStore
from sphscan.report.profile import Profile
from sphscan.report.qq import quantiles, simulate_null
from sphscan.report.style import png_bytes, styled_figure
from sphscan.report.tree_figure import draw_tree, tree_height
from sphscan.runner.run import load_run
from tests.results import EXAMPLE_MODEL, read_bed, run, scan
from tests.support import chromium, random_tree

# Read as mathtext, $\frac$ would stop matplotlib.
SPECIES = r"<script>$\frac$</script>"
CHROM = r"<b>$\frac$</b>"
LABEL = r'"><script>$\frac$</script>'
FEATURES = ("=1+1", r"<script>document.title='$\frac$'</script>")

PROBE = """<script>onload = () => { document.body.dataset.probe = [
  document.scripts.length - 1,
  [...document.images].filter(image => image.naturalWidth > 1000).length,
  document.documentElement.scrollWidth <= innerWidth,
  [...document.querySelectorAll("nav a")].every(link => document.querySelector(link.hash)),
].join(" ") }</script>"""


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    planted = ["--subtree", "primates", "--plant", "4:120:0.1", "--plant", "2:120:6:primates"]
    files = ["--out", folder / "a.maf", "--truth", folder / "truth.bed"]
    run("simulate", EXAMPLE_MODEL, "--length", 12_000, "--gaps", *planted, *files)
    return folder


@pytest.fixture(scope="module")
def oddly_named(inputs, tmp_path_factory):
    folder = tmp_path_factory.mktemp("odd")
    (folder / "odd.mod").write_text(EXAMPLE_MODEL.read_text().replace("(human:", f"('{SPECIES}':"))
    (folder / "odd.maf").write_text(
        (inputs / "a.maf").read_text().replace("human.chr1", f"{SPECIES}.{CHROM}")
    )
    places = [line.split()[1:3] for line in (inputs / "truth.bed").read_text().splitlines()]
    lines = [f"{CHROM}\t{start}\t{end}\t{FEATURES[n % 2]}\n" for n, (start, end) in enumerate(places)]
    (folder / "odd.bed").write_text("".join(lines))
    options = ["--subtree", f"{LABEL}=primates", "--features", folder / "odd.bed"]
    scan(folder / "odd.mod", folder / "odd.maf", folder / "out", *options)
    return folder / "out"


def rendered(page, folder):
    """The document as Chromium holds it after loading."""
    (folder / "page.html").write_text(page)
    return chromium(folder, "--window-size=600,900", "--dump-dom", (folder / "page.html").as_uri())


def test_the_page_renders_and_names_stay_text(oddly_named, tmp_path):
    page = (oddly_named / "report.html").read_text()
    assert all(address.startswith(("#", "data:")) for address in re.findall(r'(?:src|href)="([^"]*)', page))
    # Without its policy, the page would run any script that a name had let in, as it runs the probe.
    document = rendered(re.sub("<meta http-equiv.*", "", page) + PROBE, tmp_path)
    assert 'data-probe="0 4 true true"' in document

    text = " ".join(unescape(re.sub("<[^>]*>", "", document)).split())
    elements = read_bed(oddly_named / "elements" / "all.conserved.bed")
    best = elements.loc[elements.score.idxmax()]
    position = f"{CHROM}:{best.start + 1:,}-{best.end:,}"
    assert document.count('<svg class="close-up"') >= 3
    for expected in (SPECIES, LABEL, *FEATURES, position, "Dhar A and Minin VN"):
        assert expected in text
    assert f"of 5%, {len(elements)} elements ({(elements.end - elements.start).sum()} bases" in text


def test_a_region_is_plotted_from_the_results_alone(oddly_named, tmp_path, capsys):
    shutil.copytree(oddly_named, tmp_path / "copy", ignore=shutil.ignore_patterns("work"))
    run("plot", tmp_path / "copy", CHROM, "--out", tmp_path / "all.svg")
    texts = {text.text for text in ElementTree.parse(tmp_path / "all.svg").findall(".//{*}text")}
    assert {f"{SPECIES} {CHROM}", "=1+1", f"{LABEL}, 10-base windows, with elements"} <= texts

    best = read_bed(oddly_named / "elements" / "all.conserved.bed").iloc[0]
    capsys.readouterr()
    run("plot", tmp_path / "copy", f"{CHROM}:{best.start:,}-{best.end:,}")
    (figure,) = (tmp_path / "copy" / "plots").iterdir()
    assert capsys.readouterr().out == f"{figure}\n"
    assert figure.read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["chr9"], "this chromosome has no scores"),
        ([f"{CHROM}:900000000-900000100"], "no base of this region was scored"),
        ([f"{CHROM}:9-3"], "must end after its start"),
        ([CHROM, "--out", "figure.doc"], "must end in .png"),
    ],
)
def test_plot_refuses_in_one_line(oddly_named, words, message, capsys):
    assert main(["plot", str(oddly_named), *words]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line


@pytest.mark.parametrize("method", ["sph-original", "lrt", "gerp"])
def test_phylops_methods_get_a_report(method, inputs, tmp_path):
    options = ["--method", method, "--features", inputs / "truth.bed"]
    summary = scan(EXAMPLE_MODEL, inputs / "a.maf", tmp_path, *options)
    assert summary["tests"]["all"]["elements"]["conserved"]["count"] >= 3
    assert not summary["warnings"]
    assert (tmp_path / "report.html").read_text().count("<img") == 4


def test_the_simulated_null_has_the_scores_of_neutral_sequence_in_the_same_gaps(tmp_path):
    """phyloP's SPH test ignores gaps, so its null is far from uniform, and depends on them."""
    run("simulate", EXAMPLE_MODEL, "--length", 40_000, "--gaps", "--out", tmp_path / "a.maf")
    scan(EXAMPLE_MODEL, tmp_path / "a.maf", tmp_path / "out", "--method", "sph-original", "--tables-only")
    layout = Layout(tmp_path / "out")
    null = simulate_null(Settings(alignments=(), method="sph-original"), layout, ChunkStore(layout), ["all"])
    observed = pd.read_parquet(layout.windows("all")).conservation
    simulated = np.concatenate(null["all", "conservation"])
    assert np.quantile(simulated, 0.99) < 1.7
    np.testing.assert_allclose(
        np.quantile(simulated, [0.5, 0.9, 0.99]), observed.quantile([0.5, 0.9, 0.99]), rtol=0.1
    )


def test_only_the_lineages_that_are_drawn_are_simulated(inputs, tmp_path):
    options = (
        "--subtree=primates",
        "--subtree=dog",
        "--branches=rodent=mouse",
        "--tables-only",
        "--no-segments",
    )
    scan(EXAMPLE_MODEL, inputs / "a.maf", tmp_path, *options)
    layout = Layout(tmp_path)
    simulate = partial(simulate_null, load_run(layout).settings, layout, ChunkStore(layout))
    some, every = simulate(["all", "rodent"]), simulate(["all", "primates", "dog", "rodent"])
    assert {label for label, _ in some} == {"all", "rodent"}
    for key, scores in some.items():
        np.testing.assert_allclose(np.concatenate(scores), np.concatenate(every[key]), atol=1e-4)


def test_uniform_p_values_lie_on_the_diagonal():
    scores = np.append(-np.log10(np.arange(1, 5000) / 5000), np.nan).astype(np.float32)
    expected, observed = quantiles(np.array_split(scores, 3))
    assert len(observed) > 100
    np.testing.assert_allclose(observed, expected, rtol=0.01)


def test_a_profile_holds_each_bins_extremes_and_mean():
    rng = np.random.default_rng(0)
    positions = np.flatnonzero(rng.random(9000) < 0.3)
    values = np.where(rng.random(len(positions)) < 0.1, np.nan, rng.normal(size=len(positions)))
    profile = Profile(1000, 8000)
    for rows in np.array_split(np.arange(len(positions)), 9):
        profile.add(positions[rows], values[rows])
    for number, (low, high) in enumerate(pairwise(profile.edges)):
        inside = values[(positions >= low) & (positions < high) & ~np.isnan(values)]
        assert (profile.lowest[number], profile.highest[number]) == (
            inside.min(initial=0),
            inside.max(initial=0),
        )
        assert profile.means[number] == pytest.approx(inside.mean() if inside.size else 0)


def test_the_figure_of_thousands_of_tips_is_small():
    tree = random_tree(5000)
    with styled_figure(tree_height(tree)) as figure:
        draw_tree(figure, tree, [], dict.fromkeys(tree.tip_names, 0.5), "t0")
        assert len(png_bytes(figure)) < 600_000


def test_an_embedded_figure_has_the_pixels_that_matplotlib_would_save():
    images = []
    for as_png in (png_bytes, lambda figure: figure._repr_png_()):
        with styled_figure(1.1, 1.7) as figure:
            figure.subplots().bar(["a", "b"], [1, 2], color=["red", "green"])
        images.append(imread(io.BytesIO(as_png(figure)))[..., :3])
    np.testing.assert_array_equal(*images)
