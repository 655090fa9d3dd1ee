"""What the pictures of segments add to the report, and what the hub takes, each as a job of the workflow."""

import sys
import tempfile
from functools import partial
from pathlib import Path

from benchmarks.measure import SPHSCAN, fresh, measure, medians, print_table, shared
from sphscan.formats.mod import read_model

WITHOUT_PICTURES = (
    "import sys; from sphscan.cli.main import main; from sphscan.report import page; "
    "page._close_ups = lambda *arguments: {}; sys.exit(main())"
)


def cases(folder):
    data = shared("data/chicken77")
    real, genes = data / "alignment.maf.gz", ("--features", data / "genes.gff3")
    yield "chicken77, with genes and birds", [data / "neutral.mod", real, *genes, "--subtree", "birds=AVES"]

    # The most that a report draws: every list has a segment, and each is longer than is shown.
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
        plain, full, hub = medians(
            partial(measure, sys.executable, "-c", WITHOUT_PICTURES, "stage", "report", out),
            partial(measure, *SPHSCAN, "stage", "report", out),
            partial(measure, *SPHSCAN, "stage", "hub", out),
            rounds=5,
        )
        page = (out / "report.html").read_bytes()
        times = plain.seconds, full.seconds, full.seconds / plain.seconds, hub.seconds
        yield (
            name,
            page.count(b'class="close-up"'),
            *(f"{each:.2f}" for each in times),
            f"{len(page) / 1e6:.1f}",
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        header = ["Scan", "Pictures", "Without, s", "With, s", "Ratio", "Hub, s", "Report, MB"]
        print_table(header, rows(Path(scratch)))
