"""The threads that a job of the workflow takes, and the memory and time that it asks of a cluster."""

import math
from functools import cache
from pathlib import Path

from sphscan.formats.alignments.registry import HAL
from sphscan.formats.io.stored_bytes import read_bytes, size_of
from sphscan.formats.io.streams import compression_of, open_stream
from sphscan.formats.io.urls import Source, exists
from sphscan.runner import stages
from sphscan.runner.run import Run, input_files
from sphscan.runner.stage import Workload
from sphscan.runner.stages import STAGES
from sphscan.stats.methods import METHODS

CLUSTER_THREADS = 8
_MAX_LOCAL_THREADS = 16

# Python with Numba, and the two Snakemake processes that wrap a job on a node.
_BASE_MEGABYTES = 1000
_BASE_MINUTES = 15
# For slower processors, a busy file system, and threads that do not scale.
_TIME_MARGIN = 4
_MEGABYTES_PER_LINE = 0.001
# A mask keeps no names.
_MEGABYTES_PER_MASK_LINE = 0.0002


def job_threads(run: Run, stage: str, wanted: int | None, cores: int | None) -> int:
    """`wanted` is the config's number, and `cores` are this machine's, or None on a cluster."""
    if not STAGES[stage].is_threaded:
        return 1
    reads_a_part = STAGES[stage].job_for_each == "part"
    if wanted or not cores:
        threads = wanted or CLUSTER_THREADS
    else:
        sharing = max(run.parts_at_once if reads_a_part else 1, math.ceil(cores / _MAX_LOCAL_THREADS))
        threads = max(1, cores // sharing)
    return min(threads, 2) if reads_a_part and not run.parts_divisible else threads


def megabytes(run: Run, stage: str, threads: int) -> int:
    return _BASE_MEGABYTES + math.ceil(STAGES[stage].megabytes(workload(run, stage, threads)))


def minutes(run: Run, stage: str, threads: int) -> int:
    return _BASE_MINUTES + math.ceil(_TIME_MARGIN * STAGES[stage].seconds(workload(run, stage, threads)) / 60)


def workload(run: Run, stage: str, threads: int) -> Workload:
    """Snakemake may ask before the plan or the features are made, and asks again before it starts the job."""

    def count_lines(stage: str, *keys: str) -> int:
        files = input_files(run.settings, [key for key in keys if key in STAGES[stage].reads])
        return sum(_count_lines(path) for _, path in files if path in run.versions)

    settings, tips = run.settings, len(run.species.names)
    chunk_sizes, features = run.findings(stages.plan).get("chunk_sizes", [0]), run.findings(stages.features)
    n_features = (
        count_lines(stage, "features")
        or features.get("n_parts")
        or count_lines(stages.features, "features")
        or len(settings.alignments) * settings.has_features
    )
    return Workload(
        settings=settings,
        threads=threads,
        tips=tips,
        categories=run.n_categories,
        lineages=len(settings.labels) - 1,
        input_bytes=sum(run.part_sizes),
        largest_parts={
            _encoding(part.paths[0], part.divisible): part.n_bytes
            for part in sorted(run.parts, key=lambda part: part.n_bytes)
            if part.n_bytes and STAGES[stage].job_for_each == "part"
        },
        megabases=sum(chunk_sizes) / 1e6,
        chunk_megabases=max(chunk_sizes) / 1e6,
        longest_feature_megabases=min(features.get("longest", 0), sum(chunk_sizes)) / 1e6,
        feature_mb=n_features * _MEGABYTES_PER_LINE,
        region_mb=count_lines(stage, "regions", "positions") * _MEGABYTES_PER_LINE
        + count_lines(stage, "mask") * _MEGABYTES_PER_MASK_LINE,
        neutral_site_mb=count_lines(stage, "sites", "fourfold") * _MEGABYTES_PER_LINE,
        variant_bytes=size_of(settings.variants) if settings.variants and exists(settings.variants) else 0,
        n_variants=run.findings(stages.place_variants).get("n_variants", 0),
        table_mb=METHODS[settings.method].megabytes(
            tips * run.n_categories, len(settings.subtree), len(settings.branches + settings.clades)
        ),
    )


@cache
def _encoding(path: Source, is_divisible: bool) -> str | None:
    """HAL's name, or a compression that threads cannot share. A temporary input may be gone by now."""
    head = read_bytes(path, 0, 10) if exists(path) else b""
    return HAL.name if head.startswith(HAL.magic) else None if is_divisible else compression_of(head)


@cache
def _count_lines(path: Path) -> int:
    """A file's size would not do: a line may take 4 bytes compressed, or 400 in a GTF."""
    with open_stream(path) as stream:
        return sum(data.count(b"\n") for data in stream.buffers())
