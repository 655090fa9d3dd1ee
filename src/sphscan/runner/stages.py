"""The stages in order, each with its entry point, inputs, settings and outputs.

Fingerprints, restarts, the order of jobs and Snakemake's rules all follow from this file. An entry point
imports what it needs when it runs: a job should not pay for the others' libraries.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields
from itertools import product
from pathlib import Path
from typing import Any, Literal

from sphscan.pipeline.ingest.parts import InputPart, ingest_part
from sphscan.pipeline.ingest.species import Species
from sphscan.pipeline.layout import UNFINISHED, Layout
from sphscan.pipeline.settings import FIT_KEYS, Config, Settings
from sphscan.stats.methods import METHODS
from sphscan.stats.scorer import DIRECTIONS

_KINDS = tuple(DIRECTIONS.values())
_REGIONS = ("regions", "positions")
# How files of features, sites and regions are read.
_READING = ("chromosome_aliases", "tables_from")
# Snakemake leaves this in a folder that a rule names.
_SNAKEMAKE_MARK = ".snakemake_timestamp"

Findings = dict[str, Any]


@dataclass(frozen=True)
class Job:
    settings: Settings
    layout: Layout
    species: Species
    is_scan: bool  # Else only a model is fitted.
    parts: tuple[InputPart, ...]
    number: int
    threads: int
    progress: Callable[[int], None]


EntryPoint = Callable[[Job], Findings | None]


@dataclass(frozen=True, kw_only=True)
class Stage:
    """As a decorator, it enters itself in STAGES, with the function as its entry point and its name."""

    purpose: str
    after: tuple[str, ...] = ()  # The stages whose results its own depend on.
    # Whether it reads through the plan, though what it gets does not depend on how that cuts the genome.
    uses_plan: bool = False
    settings: tuple[str, ...] = ()  # Those that its results depend on, with the files that they name.
    # Those that count only beside others. A table of aliases for the features should not cost a new ingest.
    further_settings: Callable[[Settings], tuple[str, ...]] = lambda settings: ()
    reads: tuple[str, ...] = ()  # The settings whose files a job opens. Of alignments, only its own part's.
    # Glob patterns for whatever it may have written under any settings. Nothing else is ever deleted.
    owns: tuple[str, ...]
    outputs: Callable[[Layout, Settings, str], list[Path]]  # What one job writes, given its number.
    is_needed: Callable[[Config], bool] = lambda config: True
    job_for_each: Literal["run", "part", "chunk"] = "run"
    makes_input: bool = False  # Whether a later run may be given its file.
    is_threaded: bool = True
    # In one process, it takes one thread beside this stage, since alone it would leave cores idle.
    beside: Callable[[Settings], str | None] = lambda settings: None
    is_local: bool = False  # Too short to be sent to a cluster.
    report_category: str = ""  # Under which Snakemake's report shows its files.

    def __call__(self, entry_point: EntryPoint) -> EntryPoint:
        STAGES[entry_point.__name__], ENTRY_POINTS[entry_point.__name__] = self, entry_point
        return entry_point


STAGES: dict[str, Stage] = {}
# Each returns what its receipt should hold, if anything.
ENTRY_POINTS: dict[str, EntryPoint] = {}


def datasets(layout: Layout, labels: tuple[str, ...]) -> list[Path]:
    return [layout.sites, *map(layout.windows, labels)]


def _aliases_for_models(settings: Settings) -> tuple[str, ...]:
    return ("chromosome_aliases",) if settings.chromosome_models else ()


def _segment_lists(settings: Settings) -> list[tuple[str, str]]:
    """The label and the kind of each."""
    return [] if settings.no_segments else list(product(settings.labels, _KINDS))


@Stage(
    purpose="simulate the example's alignment",
    owns=("example/alignment.maf", "example/truth.bed"),
    outputs=lambda layout, settings, job: [layout.example_alignment, layout.example_truth],
    is_needed=lambda config: config.example,
    makes_input=True,
    is_threaded=False,
    is_local=True,
)
def example(job: Job) -> None:
    from sphscan.pipeline.simulation.example import simulate_example

    simulate_example(job.layout)


@Stage(
    purpose="read the alignment",
    after=("example",),
    settings=("alignments", "reference", "duplicates", "rename", "exclude", "keep", *_REGIONS),
    further_settings=lambda settings: (
        (*_READING, "no_index") * settings.has_regions + ("group_by",) * (settings.group_by == "file")
    ),
    reads=("alignments", *_REGIONS, "chromosome_aliases"),
    owns=("work/shards",),
    outputs=lambda layout, settings, job: [layout.shard(job)],
    job_for_each="part",
)
def ingest(job: Job) -> None:
    settings, part = job.settings, job.parts[job.number]
    needs_places = bool(job.is_scan or settings.has_regions or settings.sites or settings.fourfold)
    ingest_part(settings, job.layout, job.species, job.number, part, job.threads, job.progress, needs_places)


@Stage(
    purpose="divide the genome into chunks",
    after=("ingest",),
    settings=("chunk_size",),
    further_settings=_aliases_for_models,
    reads=("features", "sites", "fourfold", *_REGIONS, "chromosome_aliases"),
    owns=("work/plan",),
    outputs=lambda layout, settings, job: [layout.plan],
    is_threaded=False,
)
def plan(job: Job) -> Findings:
    from sphscan.pipeline.plan.stage import plan_chunks
    from sphscan.pipeline.store.chunks import ChunkStore

    plan_chunks(job.settings, job.layout, len(job.parts), job.settings.group_patterns, job.threads)
    return {"chunk_sizes": [int(chunk.n_bases) for chunk in ChunkStore(job.layout).chunks]}


@Stage(
    purpose="fit the neutral model",
    after=("ingest",),
    uses_plan=True,
    settings=(*FIT_KEYS, "seed"),
    further_settings=lambda settings: _READING if settings.sites or settings.fourfold else (),
    reads=("tree", "sites", "fourfold", "chromosome_aliases"),
    owns=("fitted.mod", "work/fit.json"),
    outputs=lambda layout, settings, job: [layout.fitted_model, layout.fit_record],
    is_needed=lambda config: bool(config.settings.tree),
    makes_input=True,
    report_category="Model",
)
def fit(job: Job) -> None:
    from sphscan.pipeline.model.fit import fit_model

    fit_model(job.settings, job.layout, job.threads)


@Stage(
    purpose="read the neutral models",
    after=("fit",),
    settings=("model", "chromosome_models"),
    further_settings=_aliases_for_models,
    reads=("model", "chromosome_models"),
    owns=("work/models.json",),
    outputs=lambda layout, settings, job: [layout.models],
    is_threaded=False,
    is_local=True,
)
def model(job: Job) -> None:
    from sphscan.pipeline.model.models import prepare_models

    prepare_models(job.settings.model or job.layout.fitted_model, job.settings, job.layout)


@Stage(
    purpose="estimate the null distribution",
    after=("ingest", "model"),
    uses_plan=True,
    settings=("subtree", "branches", "clades", "method", "seed", "null_file", "no_segments"),
    reads=("null_file",),
    # For some methods only the segments need it.
    beside=lambda settings: (
        None if settings.no_segments or METHODS[settings.method].null_designs else "score"
    ),
    owns=("null.json",),
    outputs=lambda layout, settings, job: [layout.null],
)
def null(job: Job) -> None:
    from sphscan.pipeline.null import estimate_null

    estimate_null(job.settings, job.layout, job.threads)


@Stage(
    purpose="read the features",
    after=("plan",),
    settings=("features", "feature_types", "group_by", *_READING),
    reads=("features", "chromosome_aliases"),
    owns=("work/features",),
    outputs=lambda layout, settings, job: [layout.feature_store],
    is_needed=lambda config: config.settings.has_features,
    is_threaded=False,
)
def features(job: Job) -> Findings:
    from sphscan.pipeline.features.prepare import prepare_features

    return {"n_parts": prepare_features(job.settings, job.layout, len(job.parts))}


@Stage(
    purpose="score bases, windows and features",
    after=("plan", "null", "features"),
    settings=("tail", "window", "step"),
    owns=(
        "work/scored",
        *(
            f"{folder}/{name}"
            for folder in ("sites", "windows/*")
            for name in ("part-*.parquet", *UNFINISHED, _SNAKEMAKE_MARK)
        ),
    ),
    outputs=lambda layout, settings, job: [
        *(layout.part(dataset, job) for dataset in datasets(layout, settings.labels)),
        layout.scored(job),
        *([layout.feature_parts(job)] if settings.has_features else []),
    ],
    job_for_each="chunk",
)
def score(job: Job) -> None:
    from sphscan.pipeline.score.stage import score_chunk

    score_chunk(job.settings, job.layout, job.number, job.threads, job.progress)


@Stage(
    purpose="find the background and segments",
    after=("score",),
    settings=("background",),
    owns=("work/segments", "background.parquet"),
    outputs=lambda layout, settings, job: [
        layout.background,
        layout.candidates,
        layout.searched,
        layout.branch_check,
    ],
    is_needed=lambda config: not config.settings.no_segments,
)
def segments(job: Job) -> None:
    from sphscan.pipeline.segments.branch_check import count_by_branch
    from sphscan.pipeline.segments.candidates import find_candidates

    find_candidates(job.settings, job.layout, job.threads)
    count_by_branch(job.settings, job.layout, job.threads)


@Stage(
    purpose="test segments and count substitutions on the lineages",
    after=("score", "segments"),
    owns=("work/lineages",),
    outputs=lambda layout, settings, job: [
        layout.lineage_record,
        *([] if settings.no_segments else map(layout.tested_segments, settings.labels[1:])),
        *(map(layout.lineage_counts, settings.labels[1:]) if settings.has_features else []),
    ],
    is_needed=lambda config: bool(
        config.settings.labels[1:] and (config.settings.has_features or not config.settings.no_segments)
    ),
)
def lineages(job: Job) -> None:
    from sphscan.pipeline.lineages.correction import examine_lineages

    examine_lineages(job.settings, job.layout, job.threads)


@Stage(
    purpose="control the FDR and list the findings",
    after=("score", "segments", "lineages"),
    settings=tuple(each.name for each in fields(Settings)),  # The summary records them all.
    owns=(
        "summary.json",
        *(f"elements/*.{kind}.bed" for kind in _KINDS),
        *(f"segments/{{label}}.{ending}" for ending in ("parquet", *(f"{kind}.bed" for kind in _KINDS))),
        "features/{label}.tsv",
    ),
    outputs=lambda layout, settings, job: [
        *([] if settings.no_segments else map(layout.segments, settings.labels)),
        *(layout.segment_file(*each) for each in _segment_lists(settings)),
        *(layout.element_file(label, kind) for label in settings.labels for kind in _KINDS),
        layout.summary,
        *(map(layout.features, settings.labels) if settings.has_features else []),
    ],
    report_category="Results",
)
def gather(job: Job) -> None:
    from sphscan.pipeline.summary.gather import gather

    gather(job.settings, job.layout, job.threads)


@Stage(
    purpose="write the bigWig tracks",
    after=("score", "segments"),
    owns=("tracks/sites.bw", "tracks/windows.*.bw", "tracks/background.bw"),
    outputs=lambda layout, settings, job: [
        layout.site_track,
        *map(layout.window_track, settings.labels),
        *([] if settings.no_segments else [layout.background_track]),
    ],
    is_needed=lambda config: not config.settings.tables_only,
)
def tracks(job: Job) -> None:
    from sphscan.pipeline.tracks import write_tracks

    write_tracks(job.settings, job.layout, job.threads)


@Stage(
    purpose="write the report",
    beside=lambda settings: "tracks",
    after=("gather",),
    owns=("report.html",),
    outputs=lambda layout, settings, job: [layout.report],
    is_needed=lambda config: not config.settings.tables_only,
    is_threaded=False,
    report_category="Results",
)
def report(job: Job) -> None:
    from sphscan.report.page import write_report

    write_report(job.settings, job.layout)


@Stage(
    purpose="write the segments' tracks and the hub",
    after=("gather", "tracks"),
    owns=("tracks/hub.txt", *(f"tracks/segments.{{label}}.{kind}.bb" for kind in _KINDS)),
    outputs=lambda layout, settings, job: [
        *(layout.segment_track(*each) for each in _segment_lists(settings)),
        layout.hub,
    ],
    is_needed=lambda config: not config.settings.tables_only,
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
