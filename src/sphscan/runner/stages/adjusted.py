"""Results adjusted to the genome: segments and adjusted scores, of all branches and of lineages."""

from sphscan.phylo.branches import ALL_BRANCHES
from sphscan.pipeline.settings import MAX_PIECE_BASES, Settings
from sphscan.runner.stage import Job, Stage, Workload
from sphscan.runner.stages.common import (
    FILES_OF_A_TABLE,
    LINEAGES,
    piece_megabytes,
    pruning_seconds,
)
from sphscan.runner.stages.inputs import features, find_misaligned, model, null, plan
from sphscan.stats.methods import METHODS


def _segment_test_megabytes(size: Workload) -> float:
    """A lineage's segments get the default method's test, one lineage at a time."""
    return size.threads * (100 + size.tips / 5) + METHODS["sph"].megabytes(size.tips * size.categories, 1, 0)


def _has_lineage_segments(settings: Settings) -> bool:
    return bool(settings.labels[1:]) and not settings.no_segments


@Stage(
    purpose="search for segments and adjust the bases",
    is_needed=lambda config: not config.settings.no_segments,
    job_for_each="chunk",
    after=(plan, model, find_misaligned),
    settings=("background", "seed", "null_file", "no_cpg"),
    waits_for=lambda settings: (null,),
    outputs=lambda layout, settings, job: [layout.searched(ALL_BRANCHES, job), layout.site_classes(job)],
    tables=lambda layout, settings: [layout.adjusted_sites],
    owns=("work/search", *(f"adjusted/sites/{name}" for name in FILES_OF_A_TABLE)),
    megabytes=lambda size: 100 + piece_megabytes(size, 1) + size.chunk_megabases,
    seconds=lambda size: pruning_seconds(size, 0.008),
)
def search(job: Job) -> None:
    from sphscan.pipeline.adjusted.sites import search_and_score

    search_and_score(job.settings, job.layout, job.number, job.threads, job.progress)


@Stage(
    purpose="adjust the windows",
    is_needed=lambda config: not config.settings.no_segments,
    job_for_each="chunk",
    after=(search,),
    settings=("window", "step"),
    outputs=lambda layout, settings, job: [],
    tables=lambda layout, settings: [layout.adjusted_windows],
    owns=tuple(f"adjusted/windows/{ALL_BRANCHES}/{name}" for name in FILES_OF_A_TABLE),
    megabytes=lambda size: 100 + size.threads * 40 * (1 + size.settings.window / MAX_PIECE_BASES),
    seconds=lambda size: 0.2 * size.chunk_megabases / size.threads,
)
def adjust_windows(job: Job) -> None:
    from sphscan.pipeline.adjusted.windows import adjust_windows

    adjust_windows(job.settings, job.layout, job.number, job.threads, job.progress)


@Stage(
    purpose="join the background and the segments",
    is_needed=lambda config: not config.settings.no_segments,
    after=(search,),
    outputs=lambda layout, settings, job: [
        layout.background,
        layout.candidates,
        layout.segment_record,
        layout.branch_check,
    ],
    owns=("work/segments", "background.parquet"),
    megabytes=lambda size: 100 + size.threads * 30 + size.tips / 2 + size.megabases / 10,
    seconds=lambda size: 0.01 * size.megabases,
    runs_beside=_has_lineage_segments,
)
def segments(job: Job) -> None:
    from sphscan.pipeline.segments.branch_check import check_branches
    from sphscan.pipeline.segments.candidates import join_chunks

    join_chunks(job.settings, job.layout)
    check_branches(job.settings, job.layout, job.threads)


@Stage(
    purpose="find and test the lineages' segments",
    is_needed=lambda config: _has_lineage_segments(config.settings),
    job_for_each="chunk",
    after=(plan, model, find_misaligned),
    settings=(*LINEAGES, "background", "seed", "null_file", "no_cpg"),
    # Only the default method takes the null of the segments' test from a given file.
    conditional_settings=lambda settings: ("method",) * bool(settings.null_file),
    waits_for=lambda settings: (null,),
    outputs=lambda layout, settings, job: [layout.searched(label, job) for label in settings.labels[1:]],
    owns=("work/search_lineages",),
    megabytes=lambda size: 200 + _segment_test_megabytes(size) + 2 * size.chunk_megabases,
    seconds=lambda size: pruning_seconds(size, 0.05 * size.lineages),
)
def search_lineages(job: Job) -> None:
    from sphscan.pipeline.lineages.segment_tests import search_lineages_of_chunk

    search_lineages_of_chunk(job.settings, job.layout, job.number, job.threads, job.progress)


@Stage(
    purpose="fit the lineages' baseline ratios",
    is_needed=lambda config: _has_lineage_segments(config.settings),
    after=(segments, search_lineages),
    outputs=lambda layout, settings, job: [
        layout.lineage_record,
        *map(layout.tested_segments, settings.labels[1:]),
    ],
    owns=("work/lineages",),
    # Up to a segment in each kilobase, with its row.
    megabytes=lambda size: 200 + _segment_test_megabytes(size) + size.megabases / 2,
    seconds=lambda size: size.lineages * (0.1 * size.tips / size.threads + 0.02 * size.megabases),
    runs_beside=lambda settings: True,
)
def lineages(job: Job) -> None:
    from sphscan.pipeline.lineages.baseline import fit_baselines

    fit_baselines(job.settings, job.layout, job.threads)


@Stage(
    purpose="adjust the features",
    is_needed=lambda config: config.settings.has_features and not config.settings.no_segments,
    job_for_each="chunk",
    after=(features, search, lineages),
    outputs=lambda layout, settings, job: [layout.adjusted_tests(label, job) for label in settings.labels],
    owns=("work/adjust_features",),
    megabytes=lambda size: (
        150
        + size.threads * 60
        + 1.5 * size.feature_mb
        + (_segment_test_megabytes(size) + 8 * max(size.chunk_megabases, size.longest_feature_megabases))
        * bool(size.lineages)
    ),
    seconds=lambda size: (
        0.1 * max(size.chunk_megabases, size.longest_feature_megabases) / size.threads
        + pruning_seconds(size, 0.05 * size.lineages, size.longest_feature_megabases)
    ),
)
def adjust_features(job: Job) -> None:
    from sphscan.pipeline.adjusted.features import adjust_features

    adjust_features(job.settings, job.layout, job.number, job.threads, job.progress)
