"""Regenerates the manual's close-ups and, given the path of igv.min.js, its screenshot of the hub."""

import re
import shutil
import sys
import tempfile
from pathlib import Path

import pyBigWig

from benchmarks.measure import SPHSCAN, measure, shared
from tests.server import serving
from tests.support import PROJECT, chromium

FIGURES = PROJECT / "docs" / "figures"
WIDTH = 960
SHORT_SEGMENT = "chr25:246915-247009"
BROWSER = """<!DOCTYPE html><body style="margin: 4px"><div id="view"></div>
<script src="igv.js"></script><script>
igv.loadHub(location.origin + "/tracks/hub.txt").then(async hub => igv.createBrowser(view, {
  loadDefaultGenomes: false,
  reference: {id: "galGal6", format: "chromsizes", url: location.origin + "/sizes.txt"},
  locus: "chr25:243,001-249,000",
  tracks: (await hub.getGroupedTrackConfigurations("galGal6")).flatMap(group => group.tracks),
}))</script>"""


def shoot(out, url, name, height):
    flags = f"--window-size={WIDTH},{height}", "--hide-scrollbars", "--virtual-time-budget=20000"
    chromium(out, *flags, f"--screenshot={FIGURES / name}", url)


def shoot_close_up(out, page, name):
    """The first close-up in a page."""
    text = (out / page).read_text("utf-8")
    picture = re.search(r'(?s)<svg class="close-up" viewBox="0 0 (\S+) (\S+)".*?</svg>(?=\n<p )', text)
    head = text[: text.index("<body>")]
    (out / "picture.html").write_text(f'{head}<body style="padding: 6px">{picture[0]}', "utf-8")
    shoot(out, (out / "picture.html").as_uri(), name, round(float(picture[2])) + 12)


def main(script=None):
    data = shared("data/chicken77")
    with tempfile.TemporaryDirectory() as name, serving(name) as server:
        out = Path(name)
        options = "--features", data / "genes.gff3", "--feature-type", "CDS", "--subtree", "birds=AVES"
        measure(*SPHSCAN, "scan", data / "neutral.mod", data / "alignment.maf.gz", *options, "--out", out)

        shoot_close_up(out, "report.html", "close-up.png")
        measure(*SPHSCAN, "plot", out, SHORT_SEGMENT, "--close-up", "all", "--out", out / "short.html")
        shoot_close_up(out, "short.html", "close-up-letters.png")
        if not script:
            return

        with pyBigWig.open(str(out / "tracks" / "sites.bw")) as track:
            (out / "sizes.txt").write_text(
                "".join(f"{chrom}\t{size}\n" for chrom, size in track.chroms().items())
            )
        shutil.copy(script, out / "igv.js")
        (out / "browser.html").write_text(BROWSER)
        shoot(out, f"{server.url}/browser.html", "browser.png", 720)


if __name__ == "__main__":
    main(*sys.argv[1:])
