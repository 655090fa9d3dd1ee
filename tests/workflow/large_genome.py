"""What each rule would ask of a cluster for 3 Gb of 447 species, with three lineages, genes and variants."""

import gzip
from dataclasses import replace

from sphscan import jc69
from sphscan.formats.trees.mod import format_model
from sphscan.pipeline.settings import Config, Settings
from sphscan.pipeline.versioned import write_versioned_json
from sphscan.runner.checks import check_run
from sphscan.runner.resources import job_threads, megabytes, minutes
from tests.support import random_tree

# One compressed file for each chromosome, at 200 bytes a base.
CHROMOSOME_BYTES = [200 * 10**6 * megabases for megabases in (250, *[120] * 23)]
VARIANT_BYTES = 10**9
FEATURES = {"n_parts": 3_000_000, "longest": 2_500_000}


def genome_requests(folder, n_chunks=60, compress=gzip.compress, method="sph"):
    """The minutes and megabytes of each stage. The inputs are tiny, but the receipts claim a genome."""
    folder.mkdir()
    model, alignment, features = folder / "m.mod", folder / "a.maf", folder / "f.bed"
    model.write_text(format_model(jc69(random_tree(447))))
    alignment.write_bytes(compress(b"a\ns t0.chr1 0 4 + 4 ACGT\ns t1.chr1 0 4 + 4 ACGT\n"))
    features.write_text("chr1\t0\t4\n")
    with (calls := folder / "calls.vcf.gz").open("wb") as file:
        file.truncate(VARIANT_BYTES)
    files = {"alignments": (alignment,), "model": model, "features": features, "variants": calls}
    settings = Settings(**files, subtree=("t1", "t2", "t3"), method=method)
    run, _ = check_run(Config(settings=settings, out=folder / "out"))
    run = replace(run, parts=tuple(replace(run.parts[0], end=n_bytes) for n_bytes in CHROMOSOME_BYTES))
    for stage, findings in {
        "plan": {"chunk_sizes": [settings.chunk_size] * n_chunks},
        "features": FEATURES,
        "place_variants": {"n_variants": 30_000_000},
    }.items():
        for path in (run.mark(stage), *run.outputs(stage)):
            path.mkdir(parents=True)
        write_versioned_json(run.receipt(stage), {"findings": findings})
    threads = {stage: job_threads(run, stage, None, None) for stage in run.fingerprints}
    return {
        stage: (minutes(run, stage, each), megabytes(run, stage, each)) for stage, each in threads.items()
    }
