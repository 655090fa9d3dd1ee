"""The stages in order: what each depends on, and which files are its own."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from pathlib import Path

from sphscan.pipeline.layout import UNFINISHED, Layout
from sphscan.pipeline.settings import FIT_KEYS, Settings
from sphscan.stats.directions import DIRECTIONS

_KINDS = tuple(DIRECTIONS.values())


@dataclass(frozen=True)
class Stage:
    name: str
    purpose: str
    after: tuple[str, ...]  # The stages whose results its own depend on.
    settings: tuple[str, ...]  # And the settings, with the files that they name.
    # Glob patterns for whatever it may have written under any settings. Nothing else is ever deleted.
    owns: tuple[str, ...]
    # What one job writes, given the tests' labels and the job's number.
    outputs: Callable[[Layout, tuple[str, ...], str], list[Path]]
    makes_input: bool = False
    reads: tuple[str, ...] = ()  # The settings whose files a job opens. Ingest opens its own part's.


def datasets(layout: Layout, labels: tuple[str, ...]) -> list[Path]:
    return [layout.sites, *map(layout.windows, labels)]


_IN_ORDER = (
    Stage(
        "example",
        "simulate the example's alignment",
        after=(),
        settings=(),
        owns=("example/alignment.maf", "example/truth.bed"),
        outputs=lambda layout, labels, job: [layout.example_alignment, layout.example_truth],
        makes_input=True,
    ),
    Stage(
        "ingest",
        "read the alignment",
        after=("example",),
        settings=("alignments", "reference", "duplicates", "rename", "regions"),
        owns=("work/shards",),
        outputs=lambda layout, labels, job: [layout.shard(job)],
    ),
    Stage(
        "plan",
        "divide the genome into chunks",
        after=("ingest",),
        settings=("chunk_size",),
        owns=("work/plan",),
        outputs=lambda layout, labels, job: [layout.plan],
        reads=("features", "sites", "fourfold"),
    ),
    # fit and null read through the plan, but what they get does not depend on how it cuts the genome.
    Stage(
        "fit",
        "fit the neutral model",
        after=("ingest",),
        settings=(*FIT_KEYS, "seed"),
        owns=("fitted.mod", "work/fit.json"),
        outputs=lambda layout, labels, job: [layout.fitted_model, layout.fit_record],
        reads=("tree", "sites", "fourfold"),
        makes_input=True,
    ),
    Stage(
        "model",
        "read the neutral models",
        after=("fit",),
        settings=("model", "chromosome_models"),
        owns=("work/models.json",),
        outputs=lambda layout, labels, job: [layout.models],
        reads=("model", "chromosome_models"),
    ),
    Stage(
        "null",
        "estimate the null distribution",
        after=("ingest", "model"),
        settings=("subtree", "branches", "method", "seed", "null_file"),
        owns=("null.json",),
        outputs=lambda layout, labels, job: [layout.null],
        reads=("null_file",),
    ),
    Stage(
        "score",
        "score bases, windows and features",
        after=("plan", "null"),
        settings=("tail", "window", "step", "features", "feature_types"),
        owns=(
            "work/scored",
            *(
                f"{folder}/{name}"
                for folder in ("sites", "windows/*")
                for name in ("part-*.parquet", *UNFINISHED)
            ),
        ),
        outputs=lambda layout, labels, job: [
            *(layout.part(dataset, job) for dataset in datasets(layout, labels)),
            layout.scored(job),
        ],
        reads=("features",),
    ),
    Stage(
        "tracks",
        "write the bigWig tracks",
        after=("score",),
        settings=(),
        owns=("tracks/sites.bw", "tracks/windows.*.bw"),
        outputs=lambda layout, labels, job: [layout.site_track, *map(layout.window_track, labels)],
    ),
    Stage(
        "gather",
        "control the FDR and merge elements",
        after=("score",),
        settings=tuple(each.name for each in fields(Settings)),  # The summary records them all.
        owns=("summary.json", *(f"elements/*.{kind}.bed" for kind in _KINDS), "features/{label}.tsv"),
        outputs=lambda layout, labels, job: [
            *(layout.element_file(label, kind) for label in labels for kind in _KINDS),
            layout.summary,
        ],
        reads=("features",),
    ),
    Stage(
        "report",
        "write the report",
        after=("gather",),
        settings=(),
        owns=("report.html",),
        outputs=lambda layout, labels, job: [layout.report],
    ),
)
STAGES = {stage.name: stage for stage in _IN_ORDER}
