"""What people read."""

from dataclasses import fields
from itertools import product

from sphscan.pipeline.settings import Settings
from sphscan.runner.stage import Job, Stage
from sphscan.runner.stages.adjusted import (
    adjust_features,
    adjust_windows,
    lineages,
    segments,
)
from sphscan.runner.stages.against_model import score, score_features, score_lineages
from sphscan.runner.stages.common import (
    KINDS,
)
from sphscan.runner.stages.inputs import (
    null,
)
from sphscan.runner.stages.variants import (
    annotate_variants,
)


def _segment_lists(settings: Settings) -> list[tuple[str, str]]:
    """The label and the kind of each BED file of segments."""
    return [] if settings.no_segments else list(product(settings.labels, KINDS))


@Stage(
    purpose="control the FDR and list the results",
    after=(
        *(null, segments, lineages, adjust_windows, adjust_features),
        *(score, score_lineages, score_features, annotate_variants),
    ),
    settings=tuple(each.name for each in fields(Settings)),  # The summary records them all.
    reads=("null_file",),
    outputs=lambda layout, settings, job: [
        *([] if settings.no_segments else map(layout.segments, settings.labels)),
        *(layout.segment_file(*each) for each in _segment_lists(settings)),
        *(layout.element_file(label, kind) for label in settings.labels for kind in KINDS),
        layout.summary,
        *(map(layout.features, settings.labels) if settings.has_features else []),
        *(
            layout.adjusted_features(label)
            for label in settings.labels
            if settings.has_features and not settings.no_segments
        ),
    ],
    owns=(
        "summary.json",
        *(f"elements/*.{kind}.bed" for kind in KINDS),
        *(f"segments/{{label}}.{ending}" for ending in ("parquet", *(f"{kind}.bed" for kind in KINDS))),
        "features/{label}.tsv",
        "adjusted/features/{label}.tsv",
    ),
    report_category="Results",
    megabytes=lambda size: (
        size.threads * 60
        + size.feature_mb * (1.7 + size.lineages / 2)
        + size.table_mb * size.settings.has_features
    ),
    seconds=lambda size: size.megabases * (0.1 + 0.05 * size.lineages),
)
def gather(job: Job) -> None:
    from sphscan.pipeline.summary.gather import gather

    gather(job.settings, job.layout, job.threads)


@Stage(
    purpose="write the bigWig tracks",
    is_needed=lambda config: not config.settings.tables_only,
    after=(segments, score, score_lineages),
    outputs=lambda layout, settings, job: [
        layout.site_track,
        *map(layout.window_track, settings.labels),
        *(
            []
            if settings.no_segments
            else [layout.adjusted_track, layout.probability_track, layout.background_track]
        ),
    ],
    owns=(
        "tracks/sites.bw",
        "tracks/windows.*.bw",
        *(f"tracks/{name}.bw" for name in ("adjusted", "probability", "background")),
    ),
    megabytes=lambda size: size.threads * 60,
    seconds=lambda size: size.megabases * (0.15 + 0.05 * size.lineages),
)
def tracks(job: Job) -> None:
    from sphscan.pipeline.tracks import write_tracks

    write_tracks(job.settings, job.layout, job.threads)


@Stage(
    purpose="write the report",
    is_needed=lambda config: not config.settings.tables_only,
    after=(gather,),
    outputs=lambda layout, settings, job: [layout.report],
    owns=("report.html",),
    report_category="Results",
    megabytes=lambda size: 200 + size.table_mb + size.feature_mb / 4 + size.tips / 10,
    seconds=lambda size: size.megabases * 0.05 * (1 + min(size.lineages, 5)),
    is_threaded=False,
    # Beside the adjusted tracks too, it would hold them up for longer than it takes.
    runs_beside=lambda settings: settings.no_segments,
)
def report(job: Job) -> None:
    from sphscan.report.page import write_report

    write_report(job.settings, job.layout)


@Stage(
    purpose="write the segments' tracks and the hub",
    is_needed=lambda config: not config.settings.tables_only,
    after=(gather, tracks),
    outputs=lambda layout, settings, job: [
        *(layout.segment_track(*each) for each in _segment_lists(settings)),
        layout.hub,
    ],
    owns=("tracks/hub.txt", *(f"tracks/segments.{{label}}.{kind}.bb" for kind in KINDS)),
    seconds=lambda size: size.megabases * 0.01 * (1 + size.lineages),
    is_threaded=False,
)
def hub(job: Job) -> None:
    from sphscan.pipeline.store.chunks import ChunkStore
    from sphscan.pipeline.tracks import write_segment_track
    from sphscan.report.hub import write_hub

    store = ChunkStore(job.layout)
    for label, kind in _segment_lists(job.settings):
        write_segment_track(job.layout, store, label, kind, job.settings.fdr)
    write_hub(job.layout)
