"""The rows of a close-up's SVG, against the MAF's letters and the scan's tables."""

import base64
import io
import re
from collections import Counter
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from PIL import Image

import sphscan
from sphscan.mapping.simulate import simulate_columns
from sphscan.report import close_up_shapes, close_ups
from tests.results import EXAMPLE_MODEL, run, scan
from tests.support import chromium

LENGTH, CONSERVED, MASKED = 20_000, (5000, 5110), (5080, 5090)
LONG = (4000, 6400)


@pytest.fixture(scope="module")
def given(tmp_path_factory):
    """A conserved region with every kind of letter, in which the rows of two species are random."""
    folder, model = tmp_path_factory.mktemp("rows"), sphscan.read_model(EXAMPLE_MODEL)
    rng = np.random.default_rng(0)
    codes = simulate_columns(model, LENGTH, rng)
    codes[:, slice(*CONSERVED)] = simulate_columns(model.scaled(0.1), CONSERVED[1] - CONSERVED[0], rng)
    rows = dict(zip(model.tree.tip_names, np.array([*"ACGT"])[codes], strict=True))
    rows["titi"][:] = "-"
    for name in ("titi", "macaque"):
        rows[name][4980:5130] = rng.choice([*"ACGT"], 150)
    for name, part in (("human", slice(5010, 5030)), ("chimp", slice(5020, 5021))):
        rows[name][part] = np.char.lower(rows[name][part])
    rows["chimp"][[5040, 5050, 5060, 5070]] = [*"NnR-"]
    rows = {name: "".join(row) for name, row in rows.items()}
    lines = (f"s {name}.c 0 {LENGTH - row.count('-')} + {LENGTH} {row}\n" for name, row in rows.items())
    (folder / "a.maf").write_text("a\n" + "".join(lines))
    (folder / "mask.bed").write_text("c\t{}\t{}\n".format(*MASKED))
    options = "--subtree", "primates", "--branches", "macaque", "--mask", folder / "mask.bed", "--tables-only"
    scan(EXAMPLE_MODEL, folder / "a.maf", folder / "out", *options)
    return folder, {name: re.sub("[nR]", "N", row) for name, row in rows.items()}


class Picture:
    def __init__(self, out, span, label="all"):
        run("plot", out, "c:{}-{}".format(*span), "--close-up", label, "--out", out / "a.html")
        self.page = (out / "a.html").read_text()
        svg = ElementTree.fromstring(re.search("(?s)<svg.*</svg>", self.page)[0])
        self.panel = svg.find("g[@transform]")
        self.names = [text.text for text in self.panel.findall("g")[-1]]
        self.texts = [text.text for text in self.panel.findall("g[@class='letters']/text")]
        self.frame = self.panel.find("svg")
        self.n_bases = int(self.frame.get("viewBox").split()[2])
        self.start = (sum(span) - self.n_bases) // 2
        self.positions = range(self.start, self.start + self.n_bases)
        image = self.frame.find("image")
        pixels = np.array(Image.open(io.BytesIO(base64.b64decode(image.get("href").split(",")[1]))), int)
        self.pixels = pixels.repeat(int(image.get("width")) // pixels.shape[1], axis=1)[:, : self.n_bases]

    def where(self, name, looks, line=0):
        """The positions at which a line of pixels in a species' row has a colour."""
        row = np.split(self.pixels, len(self.names))[self.names.index(name)][line]
        return {at for at, colour in zip(self.positions, row, strict=True) if looks(*colour)}

    def boxes(self, kind):
        """The row, start and end of each box of a path."""
        left, width, height = (float(self.frame.get(name)) for name in ("x", "width", "height"))
        found = re.findall(r"M(\S+) (\S+?)H(\S+?)v", self.panel.find(f"path[@class='{kind}']").get("d"))
        return [
            (
                round(float(top) / height * len(self.names)),
                *(self.start + round((float(x) - left) / width * self.n_bases) for x in (low, high)),
            )
            for low, top, high in found
        ]


def is_orange(red, green, blue):
    return red - green > 18 and green > blue


def is_yellow(red, green, blue):
    return green - blue > 70 and red - green <= 18


def is_blue(red, green, blue):
    return blue - red > 30


def is_dark(red, green, blue):
    return green < 170


def listed(out, name):
    table = pd.read_parquet(out / "masked").query("species == @name")
    return {at for row in table.itertuples() for at in range(row.start, row.end)}


@pytest.mark.parametrize(("length", "n_shown"), [(1, 41), (110, 130), (120, 130), (121, 0)])
def test_a_short_region_has_the_letters_of_the_maf(given, length, n_shown):
    folder, rows = given
    seen = Picture(folder / "out", (5000, 5000 + length))
    assert set(seen.names) == set(rows)
    assert seen.texts == [rows[name][seen.start : seen.start + n_shown] for name in seen.names if n_shown]


def test_differences_are_from_the_commonest_letter_that_is_not_set_aside(given):
    folder, rows = given
    seen, n_checked = Picture(folder / "out", CONSERVED), 0
    aside = {name: listed(folder / "out", name) for name in rows}
    dark = {name: seen.where(name, is_dark) for name in rows}
    for at in seen.positions:
        bases = {name: row[at].upper() for name, row in rows.items() if row[at] not in "N-"}
        votes = Counter(base for name, base in bases.items() if at not in aside[name]).most_common()
        if len(votes) == 1 or votes[0][1] > votes[1][1] + 2 * (at in range(*MASKED)):
            assert {name for name in rows if at in dark[name]} == {
                name for name, base in bases.items() if base != votes[0][0]
            }
            n_checked += 1
    assert n_checked > 120 and len(dark["titi"]) > 80


@pytest.mark.parametrize("span", [CONSERVED, LONG])
def test_every_length_shows_each_kind_of_letter(given, span):
    folder, rows = given
    seen = Picture(folder / "out", span)
    width = -(-seen.n_bases // 600)

    def in_bins(positions):
        bins = {(at - seen.start) // width for at in positions}
        return {at for at in seen.positions if (at - seen.start) // width in bins}

    def having(name, letters):
        return in_bins(at for at in seen.positions if rows[name][at] in letters)

    for name in rows:
        assert seen.where(name, is_orange) == in_bins(listed(folder / "out", name))
        assert seen.where(name, is_yellow) == having(name, "N")
        assert seen.where(name, is_blue, line=-1) == having(name, "acgt")
    assert len(seen.where("titi", is_orange)) > 100 and seen.where("chimp", is_yellow)
    assert 5070 in seen.where("chimp", lambda *colour: min(colour) > 230)
    assert [box[1:] for box in seen.boxes("lower-case")] == [pytest.approx((5010, 5030), abs=width // 4)]
    for kind in ("masked", "veil"):
        assert [box[1:] for box in seen.boxes(kind)] == [pytest.approx(MASKED, abs=width // 4)]


def test_thin_rows_have_no_letters_and_are_tinted_for_lower_case(given, monkeypatch):
    for module in (close_ups, close_up_shapes):
        monkeypatch.setattr(module, "MAX_NAMED_TIPS", 10)
    seen = Picture(given[0] / "out", (5000, 5040))
    seen.names = list(given[1])
    assert not seen.texts
    assert seen.where("human", is_blue) == set(range(5010, 5030))


def test_a_lineage_outlines_what_it_keeps_and_counts_it(given):
    out = given[0] / "out"
    alone, vouched = (Picture(out, CONSERVED, label) for label in ("macaque", "primates"))
    stretch = listed(out, "macaque").intersection(alone.positions)
    outlined = {(alone.names[row], at) for row, *span in alone.boxes("kept") for at in range(*span)}
    assert outlined == {("macaque", at) for at in stretch} and len(stretch) > 100
    assert not alone.where("macaque", is_orange) and "<title>macaque +" in alone.page
    assert vouched.where("macaque", is_orange) == stretch and not vouched.boxes("kept")
    assert "<title>macaque +" not in vouched.page


@pytest.mark.parametrize(("label", "n_species"), [("all", 28), ("primates", 28), ("macaque", 29)])
def test_the_caption_agrees_with_the_table(given, label, n_species):
    out = given[0] / "out"
    (row,) = pd.read_parquet(out / "segments" / f"{label}.parquet").query("start < 5050 < end").itertuples()
    page = Picture(out, (row.start, row.end), label).page
    assert row.n_species == n_species and f"A median of {n_species} of" in page
    assert ",".join(re.findall('"mark">(.*?)<', page)) == row.flags
    if label == "macaque":
        assert row.flags and f"The top branch, {row.top_branch}, has {row.top_branch_share:.0%} of" in page


@pytest.mark.parametrize("flag", ["--no-clean", "--no-segments"])
def test_a_scan_that_does_not_clean_sets_nothing_aside(given, flag, tmp_path):
    folder, rows = given
    scan(EXAMPLE_MODEL, folder / "a.maf", tmp_path, flag, "--tables-only")
    seen = Picture(tmp_path, CONSERVED)
    assert not any(seen.where(name, is_orange) for name in rows) and "set aside" not in seen.page
    assert len(seen.texts) == 30 and "<title>macaque +" in seen.page


@pytest.mark.parametrize("font", ["", "font-size: 8px"])
def test_a_browser_puts_each_letter_in_its_column_however_wide_the_font(given, font, tmp_path):
    seen = Picture(given[0] / "out", CONSERVED)
    probe = f"""<style>.letters {{ {font} }}</style><script>
    const text = document.querySelector(".letters text");
    const shift = text.parentNode.transform.baseVal[0].matrix.e;
    document.body.dataset.centres = [...text.textContent].map((_, place) => text.getExtentOfChar(place))
      .map(box => shift + box.x + box.width / 2)</script>"""
    (tmp_path / "a.html").write_text(re.sub("<meta http-equiv.*", "", seen.page) + probe)
    document = chromium(tmp_path, "--dump-dom", (tmp_path / "a.html").as_uri())
    centres = np.array(re.search('data-centres="(.*?)"', document)[1].split(","), float)
    columns = (centres - float(seen.frame.get("x"))) / float(seen.frame.get("width")) * seen.n_bases
    np.testing.assert_allclose(columns, np.arange(seen.n_bases) + 0.5, atol=0.15)
