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
PLANTED = ("--plant", "20:1000-5000:0.2", "--plant", "10:500-1000:4", "--plant", "10:500-2000:2/0.2:clade")


def cases(folder):
    data = shared("data/chicken77")
    real, genes = data / "alignment.maf.gz", ("--features", data / "genes.gff3")
    yield "chicken77, with genes and birds", [data / "neutral.mod", real, *genes, "--subtree", "birds=AVES"]
    for n_species in (241, 447):
        model, alignment = shared(f"data/models/zoonomia_{n_species}way.mod"), folder / "simulated.maf"
        tips = read_model(model).tree.tip_names
        clade = "--subtree", f"clade={tips[0]},{tips[1]}"
        measure(*SPHSCAN, "simulate", model, "--length", 300_000, *clade, *PLANTED, "--out", alignment)
        yield f"{n_species} species, no gaps, long elements, a lineage", [model, alignment, *clade]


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
