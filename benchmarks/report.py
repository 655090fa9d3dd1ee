"""The time that close-ups add to the report stage, and the time of the hub stage."""

import sys
import tempfile
from functools import partial
from pathlib import Path

from benchmarks.measure import SPHSCAN, fresh, measure, medians, print_table, shared
from sphscan.formats.trees.mod import read_model

# The other figures are left out of both, since their time varies by more than the pictures take.
REPORT = """
import sys
from sphscan.cli.main import main
from sphscan.report import page
page._figures = lambda *arguments: {"tree": ""}
if sys.argv[1] == "without":
    page._close_ups = lambda *arguments: {}
sys.exit(main(["stage", "report", sys.argv[2]]))
"""


def cases(folder):
    data = shared("data/chicken77")
    real, genes = data / "alignment.maf.gz", ("--features", data / "genes.gff3")
    yield "chicken77, with genes and birds", [data / "neutral.mod", real, *genes, "--subtree", "birds=AVES"]

    # Nearly the most that a report draws: six tests, with segments that are longer than is shown.
    model, alignment = shared("data/models/zoonomia_447way.mod"), folder / "simulated.maf"
    tips = read_model(model).tree.tip_names[40::80][:5]
    lineages = [f"--subtree={tip}" for tip in tips]
    plants = [
        "3:6000:0.2",
        "3:2000:4",
        *(f"2:6000:{scales}:{tip}" for tip in tips for scales in ("6/0.2", "0/0.3")),
    ]
    options = *lineages, *(f"--plant={each}" for each in plants), "--length", 300_000
    measure(*SPHSCAN, "simulate", model, *options, "--out", alignment)
    yield "447 species without gaps, five lineages, long elements", [model, alignment, *lineages]


def rows(folder):
    out = folder / "out"
    for name, arguments in cases(folder):
        fresh(out, *SPHSCAN, "scan", *arguments)
        page = (out / "report.html").read_bytes()
        whole, hub, without, pictured = medians(
            *(partial(measure, *SPHSCAN, "stage", stage, out) for stage in ("report", "hub")),
            *(partial(measure, sys.executable, "-c", REPORT, way, out) for way in ("without", "with")),
            rounds=5,
        )
        added = pictured.seconds - without.seconds
        times = f"{whole.seconds:.1f}", f"{added:.1f}", f"{added / whole.seconds:.0%}", f"{hub.seconds:.1f}"
        yield name, page.count(b'class="close-up"'), f"{len(page) / 1e6:.1f}", *times


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        header = ["Scan", "Pictures", "Report, MB", "Report, s", "The pictures, s", "Their share", "Hub, s"]
        print_table(header, rows(Path(scratch)))
