"""Inputs that come in very many parts: per-gene files, long features that overlap, and large trees."""

import tempfile
from functools import partial
from pathlib import Path

import sphscan
from benchmarks.measure import SCORES_ONLY, SPHSCAN, measure, medians, print_table, shared
from sphscan.formats.trees.mod import format_model
from sphscan.pipeline.layout import Layout
from sphscan.runner.resources import megabytes
from sphscan.runner.run import load_run
from tests.support import random_tree

MODEL = "data/chicken77/neutral.mod"
GENE_BASES = 300
MEGABASE = 1_000_000


def file_rows(folder):
    """Each count of FASTA files, beside the same bases in one MAF."""
    model = shared(MODEL)
    rows = sphscan.simulate_alignment(sphscan.read_model(model), GENE_BASES)
    gene = "".join(f">{tip}\n{row}\n" for tip, row in rows.items())
    for n_files in (5000, 20_000):
        (genes := folder / f"genes{n_files}").mkdir()
        with (genes / "one.maf").open("w") as maf:
            for number in range(n_files):
                (genes / f"{number}.fa").write_text(gene)
                lines = (f"s {tip}.{number} 0 {len(row)} + {len(row)} {row}\n" for tip, row in rows.items())
                maf.write(f"a\n{''.join(lines)}\n")
        (genes / "config.yaml").write_text(f"alignments: '*.fa'\nmodel: '{model}'\nno_segments: true\n")
        names = [path.name for path in genes.glob("*.fa")]
        one = measure(*SPHSCAN, "scan", model, "one.maf", "--out", "one", SCORES_ONLY, cwd=genes)
        many = measure(*SPHSCAN, "scan", model, *names, "--out", "many", SCORES_ONLY, cwd=genes)
        workflow = measure(*SPHSCAN, "run", cwd=genes)
        n_jobs = len(list(Layout(genes / "results").logs.glob("*.log")))
        times = (f"{done.seconds:.1f}" for done in (one, many, workflow))
        yield f"{n_files:,}", *times, n_jobs, f"{many.seconds / one.seconds:.1f}"


def feature_rows(folder):
    model, alignment = shared(MODEL), folder / "megabase.maf"
    measure(*SPHSCAN, "simulate", model, "--length", MEGABASE, "--gaps", "--out", alignment)

    def scan(n_features, options):
        bed = folder / "features.bed"
        bed.write_text("".join(f"chr1\t{7 * n}\t{MEGABASE - 11 * n}\n" for n in range(n_features)))
        with tempfile.TemporaryDirectory(dir=folder) as out:
            words = ["--features", bed, "--out", out, "--tables-only", SCORES_ONLY, *options.split()]
            return measure(*SPHSCAN, "scan", model, alignment, *words)

    for options in ("--method sph", "--subtree galGal6,melGal5", "--method lrt", "--method sph-original"):
        one, many = medians(*(partial(scan, n_features, options) for n_features in (1, 1000)))
        yield f"`{options}`", f"{one.seconds:.1f}", f"{many.seconds:.1f}", f"{many.seconds / one.seconds:.2f}"


def tree_rows(folder):
    """The score_lineages job of a subtree test, on one thread."""
    model, alignment, out = folder / "large.mod", folder / "large.maf", folder / "large"
    for n_tips in (100, 500, 1000, 3000):
        model.write_text(format_model(sphscan.jc69(random_tree(n_tips, mean_length=0.02))))
        measure(*SPHSCAN, "simulate", model, "--length", 12_000, "--gaps", "--out", alignment)
        measure(*SPHSCAN, "scan", model, alignment, "--subtree", "t0", "--tables-only", "--out", out)
        used = measure(*SPHSCAN, "stage", "score_lineages", out).peak_megabytes
        yield f"{n_tips:,}", f"{used:,.0f}", f"{megabytes(load_run(Layout(out)), 'score_lineages', 1):,}"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        header = [
            "Files",
            "`scan` of one MAF, s",
            "`scan`, s",
            "`run`, s",
            "Jobs of `run`",
            "`scan` over one MAF's",
        ]
        print_table(header, file_rows(Path(name)))
        print_table(["Scan", "1 feature, s", "1,000 features, s", "Ratio"], feature_rows(Path(name)))
        print_table(["Tips", "MB used", "MB asked of a cluster"], tree_rows(Path(name)))
