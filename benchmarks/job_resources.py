"""Each job's peak memory and processor time beside what its rule allows, and the requests for a genome."""

import tempfile
from pathlib import Path

from benchmarks.measure import SPHSCAN, measure, print_table, shared
from sphscan import read_model
from sphscan.pipeline.settings import Config, Settings
from sphscan.runner.checks import check_run
from sphscan.runner.folder import begin_run
from sphscan.runner.resources import megabytes, workload
from sphscan.runner.stages import STAGES
from tests.populations import write_vcf
from tests.workflow.large_genome import genome_requests

# Each model's bases, and its threads.
CASES = {"data/chicken77/neutral.mod": (3_000_000, 2), "data/models/zoonomia_447way.mod": (1_000_000, 8)}
FEATURE_BASES = 5000


def rows(folder):
    """With CpG, three lineages, a tenth of the bases conserved, and features and variants all over."""
    alignment, features = folder / "alignment.maf", folder / "features.bed"
    for number, (name, (length, threads)) in enumerate(CASES.items()):
        model = shared(name)
        planting = "--cpg", 10, "--plant", f"{length // 1500}:80-250:0.2"
        measure(*SPHSCAN, "simulate", model, "--gaps", "--length", length, *planting, "--out", alignment)
        starts = range(0, length, FEATURE_BASES)
        features.write_text("".join(f"chr1\t{start}\t{start + FEATURE_BASES}\n" for start in starts))
        calls = (f"chr1 {at} . N A . . ." for at in range(1, length, 5))
        files = {"features": features, "variants": write_vcf(folder / "calls.vcf", calls)}
        tips = read_model(model).tree.tip_names
        subtrees = tuple(f"{tips[first]},{tips[last]}" for first, last in ((0, 3), (10, 20), (50, 60)))
        settings = Settings(alignments=(alignment,), model=model, subtree=subtrees, **files)
        run, _ = check_run(Config(settings=settings, out=folder / f"results{number}"))
        begin_run(run)
        for stage in run.fingerprints:
            used = measure(*SPHSCAN, "stage", stage, run.layout.root, "--threads", threads)
            yield (
                *(len(tips), threads, stage, round(used.peak_megabytes), megabytes(run, stage, threads)),
                *(f"{used.cpu_seconds:.1f}", f"{STAGES[stage].seconds(workload(run, stage, 1)):.1f}"),
            )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        header = [
            "Tips",
            "Threads",
            "Stage",
            "MB used",
            "MB asked",
            "CPU seconds",
            "Predicted, less start-up",
        ]
        print_table(header, rows(Path(name)))
        requests = genome_requests(Path(name) / "genome")
        print_table(
            ["Stage", "Minutes asked for 3 Gb"],
            ((stage, each[0]) for stage, each in requests.items()),
        )
