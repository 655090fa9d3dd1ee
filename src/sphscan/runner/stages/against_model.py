"""Results against the model: sites, windows and features."""

from sphscan.phylo.branches import ALL_BRANCHES
from sphscan.pipeline.settings import MAX_PIECE_BASES, Settings
from sphscan.runner.stage import Job, Stage, Workload
from sphscan.runner.stages.common import (
    FILES_OF_A_TABLE,
    LINEAGES,
    has_simulated_null,
    piece_megabytes,
    pruning_seconds,
)
from sphscan.runner.stages.inputs import features, model, model_null, plan
from sphscan.stats.methods import METHODS


def _simulated_null(settings: Settings) -> tuple[str, ...]:
    return (model_null,) * has_simulated_null(settings)


def _settings_of_simulated_null(settings: Settings) -> tuple[str, ...]:
    return ("seed", "null_file", "tail") * has_simulated_null(settings)


@Stage(
    purpose="score bases and windows",
    job_for_each="chunk",
    after=(plan, model),
    settings=("method", "window", "step"),
    conditional_settings=_settings_of_simulated_null,
    waits_for=_simulated_null,
    outputs=lambda layout, settings, job: [layout.scored(job)],
    tables=lambda layout, settings: [layout.sites, layout.windows(ALL_BRANCHES)],
    owns=(
        "work/scored",
        *(f"{table}/{name}" for table in ("sites", f"windows/{ALL_BRANCHES}") for name in FILES_OF_A_TABLE),
    ),
    megabytes=lambda size: (
        piece_megabytes(size, 1, size.settings.window)
        + METHODS[size.settings.method].megabytes(size.tips * size.categories, 0, 0)
    ),
    seconds=lambda size: pruning_seconds(size, METHODS[size.settings.method].seconds),
)
def score(job: Job) -> None:
    from sphscan.pipeline.score.stage import score_chunk

    score_chunk(job.settings, job.layout, job.number, job.threads, job.progress)


@Stage(
    purpose="score the lineages' windows",
    is_needed=lambda config: bool(config.settings.labels[1:]),
    job_for_each="chunk",
    after=(plan, model),
    settings=(*LINEAGES, "method", "window", "step"),
    conditional_settings=_settings_of_simulated_null,
    waits_for=_simulated_null,
    outputs=lambda layout, settings, job: [],
    tables=lambda layout, settings: list(map(layout.windows, settings.labels[1:])),
    owns=tuple(f"windows/{{lineage}}/{name}" for name in FILES_OF_A_TABLE),
    megabytes=lambda size: piece_megabytes(size, 1 + size.lineages, size.settings.window) + size.table_mb,
    seconds=lambda size: pruning_seconds(size, METHODS[size.settings.method].lineage_seconds * size.lineages),
)
def score_lineages(job: Job) -> None:
    from sphscan.pipeline.score.stage import score_lineage_windows

    score_lineage_windows(job.settings, job.layout, job.number, job.threads, job.progress)


def _feature_megabytes(size: Workload) -> float:
    """Each thread holds the sums of a piece's features, which may lie ten times as densely as on average."""
    share_in_a_piece = min(1, 10 * MAX_PIECE_BASES / (1e6 * size.megabases or 1))
    sums = size.threads * min(400, 8 * size.feature_mb * share_in_a_piece * size.lineages)
    return piece_megabytes(size, 1 + size.lineages) + size.table_mb + 1.5 * size.feature_mb + sums


def _feature_seconds(size: Workload) -> float:
    """Features may cover a whole chunk, and the chunk where one starts counts substitutions in all of it."""
    method = METHODS[size.settings.method]
    sums = pruning_seconds(size, method.seconds + method.feature_seconds * size.lineages)
    return sums + pruning_seconds(size, 0.04 * size.lineages, size.longest_feature_megabases)


@Stage(
    purpose="score the features",
    is_needed=lambda config: config.settings.has_features,
    job_for_each="chunk",
    after=(plan, model, features),
    settings=(*LINEAGES, "method"),
    conditional_settings=_settings_of_simulated_null,
    waits_for=_simulated_null,
    outputs=lambda layout, settings, job: [
        layout.feature_sums(job),
        *(layout.lineage_counts(label, job) for label in settings.labels[1:]),
    ],
    owns=("work/score_features",),
    megabytes=_feature_megabytes,
    seconds=_feature_seconds,
)
def score_features(job: Job) -> None:
    from sphscan.pipeline.features.stage import score_features_of_chunk

    score_features_of_chunk(job.settings, job.layout, job.number, job.threads, job.progress)
