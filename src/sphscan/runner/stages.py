"""The stages in order, each declared once: its causes, its files, its resources and its entry point.

Fingerprints, restarts, the order of jobs and Snakemake's rules all follow from this file. An entry point
imports what it needs when it runs: a job should not pay for the others' libraries.
"""

from dataclasses import fields
from itertools import product

from sphscan.phylo.branches import ALL_BRANCHES
from sphscan.pipeline.ingest.parts import HAL_THREAD_MEGABYTES, MAX_HAL_THREADS
from sphscan.pipeline.layout import UNFINISHED
from sphscan.pipeline.settings import FIT_KEYS, MAX_PIECE_BASES, Settings
from sphscan.runner.stage import ENTRY_POINTS, STAGES, Findings, Job, Stage, Workload
from sphscan.stats.methods import METHODS
from sphscan.stats.scorer import DIRECTIONS

__all__ = ["ENTRY_POINTS", "STAGES"]

_KINDS = tuple(DIRECTIONS.values())
_REGIONS = ("regions", "positions")
_LINEAGES = ("subtree", "branches", "clades")
# How files of features, sites and regions are read.
_READING = ("chromosome_aliases", "tables_from")
# Snakemake leaves the last in a folder that a rule names.
_FILES_OF_A_TABLE = ("part-*.parquet", *UNFINISHED, ".snakemake_timestamp")


def _aliases_for_models(settings: Settings) -> tuple[str, ...]:
    return ("chromosome_aliases",) if settings.chromosome_models else ()


def _settings_of_mask(settings: Settings) -> tuple[str, ...]:
    return ("mask", "mask_lowercase", *(_READING if settings.mask else ()))


def _has_simulated_null(settings: Settings) -> bool:
    return bool(METHODS[settings.method].null_designs)


def _settings_of_simulated_null(settings: Settings) -> tuple[str, ...]:
    return ("seed", "null_file", "tail") * _has_simulated_null(settings)


def _simulated_null(settings: Settings) -> tuple[str, ...]:
    return (model_null,) * _has_simulated_null(settings)


def _has_lineage_segments(settings: Settings) -> bool:
    return bool(settings.labels[1:]) and not settings.no_segments


def _segment_lists(settings: Settings) -> list[tuple[str, str]]:
    """The label and the kind of each BED file of segments."""
    return [] if settings.no_segments else list(product(settings.labels, _KINDS))


def _piece_megabytes(size: Workload, n_tests: int, halo: int = 0) -> float:
    """Each thread holds one piece of the genome with its halo of further bases, and the tests' rows."""
    return size.threads * (1 + halo / MAX_PIECE_BASES) * (60 * n_tests + min(size.tips / 4, 70))


def _pruning_seconds(size: Workload, per_megabase_and_tip: float, megabases: float = 0) -> float:
    """The seconds for one chunk, or for `megabases` if those are more."""
    work = max(size.chunk_megabases, megabases) * size.tips * size.categories
    return work * per_megabase_and_tip / size.threads


def _segment_test_megabytes(size: Workload) -> float:
    """A lineage's segments get the default method's test, one lineage at a time."""
    return size.threads * (100 + size.tips / 5) + METHODS["sph"].megabytes(size.tips * size.categories, 1, 0)


# --- From the user's files to tiles, models and nulls ---


@Stage(
    purpose="simulate the example's alignment",
    is_needed=lambda config: config.example,
    outputs=lambda layout, settings, job: [layout.example_alignment, layout.example_truth],
    owns=("example/alignment.maf", "example/truth.bed"),
    makes_input=True,
    runs_before_cleanup=True,
    is_threaded=False,
    is_local=True,
)
def example(job: Job) -> None:
    from sphscan.pipeline.simulation.example import simulate_example

    simulate_example(job.layout)


def _ingest_megabytes(size: Workload) -> float:
    for_hal = min(size.threads, MAX_HAL_THREADS) * HAL_THREAD_MEGABYTES * ("HAL" in size.largest_parts)
    return size.threads * (40 + size.tips / 10 + size.region_mb) + for_hal


def _ingest_seconds(size: Workload) -> float:
    bytes_a_second = {None: 5e7 * size.threads, "bzip2": 3e6, "xz": 1e7, "HAL": 1e7}
    return max((n / bytes_a_second.get(kind, 5e7) for kind, n in size.largest_parts.items()), default=0)


@Stage(
    purpose="read the alignment",
    job_for_each="part",
    after=(example,),
    settings=("alignments", "reference", "duplicates", "rename", "exclude", "keep", *_REGIONS),
    # A table of aliases for the features should not cost a new pass over the alignment.
    conditional_settings=lambda settings: (
        (*_READING, "no_index") * settings.has_regions + ("group_by",) * (settings.group_by == "file")
    ),
    # Of the model, only its species count, so a new one with the same tips needs no new pass either.
    derived_inputs=lambda settings, species, parts: [
        species.names,
        species.excluded,
        [(part.excerpts, part.index_use) for part in parts],
    ],
    reads=("alignments", *_REGIONS, "chromosome_aliases"),
    outputs=lambda layout, settings, job: [layout.shard(job)],
    owns=("work/shards",),
    runs_before_cleanup=True,
    megabytes=_ingest_megabytes,
    seconds=_ingest_seconds,
)
def ingest(job: Job) -> None:
    from sphscan.pipeline.ingest.stage import ingest_part

    settings, part = job.settings, job.parts[job.number]
    annotations = settings.sites, settings.fourfold, settings.mask
    needs_places = job.is_scan or settings.has_regions or any(annotations)
    ingest_part(settings, job.layout, job.species, job.number, part, job.threads, job.progress, needs_places)


@Stage(
    purpose="divide the genome into chunks",
    after=(ingest,),
    settings=("chunk_size",),
    conditional_settings=lambda settings: _aliases_for_models(settings) + _settings_of_mask(settings),
    derived_inputs=lambda settings, species, parts: list(settings.chromosome_models),
    is_checkpoint=True,
    reads=("features", "sites", "fourfold", "mask", *_REGIONS, "chromosome_aliases"),
    outputs=lambda layout, settings, job: [layout.plan],
    owns=("work/plan",),
    runs_before_cleanup=True,
    megabytes=lambda size: (
        size.threads * 100 + size.tips + size.feature_mb + size.neutral_site_mb + size.region_mb
    ),
    seconds=lambda size: size.input_bytes / 5e8 / size.threads,
)
def plan(job: Job) -> Findings:
    from sphscan.pipeline.plan.stage import plan_chunks
    from sphscan.pipeline.store.chunks import ChunkStore

    plan_chunks(job.settings, job.layout, len(job.parts), job.settings.group_patterns, job.threads)
    return {"chunk_sizes": [int(chunk.n_bases) for chunk in ChunkStore(job.layout).chunks]}


@Stage(
    purpose="fit the neutral model",
    is_needed=lambda config: bool(config.settings.tree),
    after=(ingest,),
    settings=(*FIT_KEYS, "seed"),
    conditional_settings=lambda settings: (
        _READING * bool(settings.sites or settings.fourfold) + _settings_of_mask(settings)
    ),
    waits_for=lambda settings: (plan,),
    reads=("tree", "sites", "fourfold", "chromosome_aliases"),
    outputs=lambda layout, settings, job: [layout.fitted_model, layout.fit_record],
    owns=("fitted.mod", "work/fit.json"),
    makes_input=True,
    report_category="Model",
    megabytes=lambda size: (
        size.threads * 100 + 4e-6 * size.settings.max_fit_sites * size.tips + size.neutral_site_mb
    ),
    seconds=lambda size: (
        (0.005 * size.megabases + 5e-6 * size.settings.max_fit_sites * size.categories)
        * size.tips
        / size.threads
    ),
)
def fit(job: Job) -> None:
    from sphscan.pipeline.model.fit import fit_model

    fit_model(job.settings, job.layout, job.threads)


@Stage(
    purpose="read the neutral models",
    after=(fit,),
    settings=("model", "chromosome_models"),
    conditional_settings=_aliases_for_models,
    reads=("model", "chromosome_models"),
    outputs=lambda layout, settings, job: [layout.models],
    owns=("work/models.json",),
    runs_before_cleanup=True,
    is_threaded=False,
    is_local=True,
)
def model(job: Job) -> None:
    from sphscan.pipeline.model.models import prepare_models

    prepare_models(job.settings.model or job.layout.fitted_model, job.settings, job.layout)


@Stage(
    purpose="find misaligned stretches",
    is_needed=lambda config: config.settings.cleans,
    job_for_each="chunk",
    after=(plan, model),
    settings=("null_file",),
    reads=("null_file",),
    outputs=lambda layout, settings, job: [layout.stretches(job), layout.cleaned(job)],
    tables=lambda layout, settings: [layout.masked],
    owns=("work/clean", *(f"masked/{name}" for name in _FILES_OF_A_TABLE)),
    megabytes=lambda size: 50 + _piece_megabytes(size, 1) + size.tips * (0.3 + size.categories / 10),
    seconds=lambda size: _pruning_seconds(size, 0.006),
)
def find_misaligned(job: Job) -> None:
    from sphscan.pipeline.clean.stage import clean_chunk

    clean_chunk(job.settings, job.layout, job.number, job.threads, job.progress)


def _null_megabytes(size: Workload) -> float:
    return (
        100
        + size.threads * (10 + size.tips / 20) * (1 + size.lineages)
        + size.tips * (size.categories + 1) / 5
    )


def _null_seconds(size: Workload) -> float:
    per_tip = 0.03 * size.categories * len(size.settings.group_patterns) + 0.00005 * size.megabases
    return per_tip * size.tips * (1 + size.lineages) / size.threads


@Stage(
    purpose="estimate the nulls against the model",
    is_needed=lambda config: _has_simulated_null(config.settings),
    after=(ingest, model),
    settings=(*_LINEAGES, "method", "seed", "null_file"),
    conditional_settings=_settings_of_mask,
    waits_for=lambda settings: (plan,),
    is_checkpoint=True,
    reads=("null_file",),
    outputs=lambda layout, settings, job: [layout.model_null],
    owns=("work/model_null.json",),
    megabytes=_null_megabytes,
    seconds=_null_seconds,
    runs_beside=lambda settings: not settings.labels[1:],
)
def model_null(job: Job) -> None:
    from sphscan.pipeline.score.null import estimate_model_nulls

    estimate_model_nulls(job.settings, job.layout, job.threads)


@Stage(
    purpose="fit the genome's neutral DNA",
    after=(ingest, model, find_misaligned, model_null),
    settings=(*_LINEAGES, "method", "seed", "null_file", "no_segments", "no_cpg"),
    conditional_settings=_settings_of_mask,
    waits_for=lambda settings: (plan,),
    is_checkpoint=True,
    reads=("null_file",),
    outputs=lambda layout, settings, job: [
        layout.null,
        *([] if settings.no_segments else map(layout.search_setup, settings.labels)),
    ],
    owns=("null.json", "work/null"),
    megabytes=lambda size: _null_megabytes(size) + 100 + size.tips / 2,
    seconds=_null_seconds,
    runs_beside=lambda settings: not settings.labels[1:],
)
def null(job: Job) -> None:
    from sphscan.pipeline.null import estimate_null

    estimate_null(job.settings, job.layout, job.threads)


@Stage(
    purpose="read the features",
    is_needed=lambda config: config.settings.has_features,
    after=(plan,),
    settings=("features", "feature_types", "group_by", *_READING),
    reads=("features", "chromosome_aliases"),
    outputs=lambda layout, settings, job: [layout.feature_store],
    owns=("work/features",),
    megabytes=lambda size: 1.5 * size.feature_mb,
    is_threaded=False,
    runs_beside=lambda settings: True,
)
def features(job: Job) -> Findings:
    from sphscan.pipeline.features.prepare import prepare_features

    parts = prepare_features(job.settings, job.layout, len(job.parts))
    return {"n_parts": len(parts.numbers), "longest": parts.longest_feature}


# --- Results adjusted to the genome: segments and adjusted scores, of all branches and of lineages ---


@Stage(
    purpose="search for segments and adjust the bases",
    is_needed=lambda config: not config.settings.no_segments,
    job_for_each="chunk",
    after=(plan, model, find_misaligned),
    settings=("background", "seed", "null_file", "no_cpg"),
    waits_for=lambda settings: (null,),
    outputs=lambda layout, settings, job: [layout.searched(ALL_BRANCHES, job), layout.site_classes(job)],
    tables=lambda layout, settings: [layout.adjusted_sites],
    owns=("work/search", *(f"adjusted/sites/{name}" for name in _FILES_OF_A_TABLE)),
    megabytes=lambda size: 100 + _piece_megabytes(size, 1) + size.chunk_megabases,
    seconds=lambda size: _pruning_seconds(size, 0.008),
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
    owns=tuple(f"adjusted/windows/{ALL_BRANCHES}/{name}" for name in _FILES_OF_A_TABLE),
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
    settings=(*_LINEAGES, "background", "seed", "null_file", "no_cpg"),
    # Only the default method takes the null of the segments' test from a given file.
    conditional_settings=lambda settings: ("method",) * bool(settings.null_file),
    waits_for=lambda settings: (null,),
    outputs=lambda layout, settings, job: [layout.searched(label, job) for label in settings.labels[1:]],
    owns=("work/search_lineages",),
    megabytes=lambda size: 200 + _segment_test_megabytes(size) + 2 * size.chunk_megabases,
    seconds=lambda size: _pruning_seconds(size, 0.05 * size.lineages),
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
        + _pruning_seconds(size, 0.05 * size.lineages, size.longest_feature_megabases)
    ),
)
def adjust_features(job: Job) -> None:
    from sphscan.pipeline.adjusted.features import adjust_features

    adjust_features(job.settings, job.layout, job.number, job.threads, job.progress)


# --- Results against the model: sites, windows and features ---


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
        *(f"{table}/{name}" for table in ("sites", f"windows/{ALL_BRANCHES}") for name in _FILES_OF_A_TABLE),
    ),
    megabytes=lambda size: (
        _piece_megabytes(size, 1, size.settings.window)
        + METHODS[size.settings.method].megabytes(size.tips * size.categories, 0, 0)
    ),
    seconds=lambda size: _pruning_seconds(size, METHODS[size.settings.method].seconds),
)
def score(job: Job) -> None:
    from sphscan.pipeline.score.stage import score_chunk

    score_chunk(job.settings, job.layout, job.number, job.threads, job.progress)


@Stage(
    purpose="score the lineages' windows",
    is_needed=lambda config: bool(config.settings.labels[1:]),
    job_for_each="chunk",
    after=(plan, model),
    settings=(*_LINEAGES, "method", "window", "step"),
    conditional_settings=_settings_of_simulated_null,
    waits_for=_simulated_null,
    outputs=lambda layout, settings, job: [],
    tables=lambda layout, settings: list(map(layout.windows, settings.labels[1:])),
    owns=tuple(f"windows/{{lineage}}/{name}" for name in _FILES_OF_A_TABLE),
    megabytes=lambda size: _piece_megabytes(size, 1 + size.lineages, size.settings.window) + size.table_mb,
    seconds=lambda size: _pruning_seconds(
        size, METHODS[size.settings.method].lineage_seconds * size.lineages
    ),
)
def score_lineages(job: Job) -> None:
    from sphscan.pipeline.score.stage import score_lineage_windows

    score_lineage_windows(job.settings, job.layout, job.number, job.threads, job.progress)


def _feature_megabytes(size: Workload) -> float:
    """Each thread holds the sums of a piece's features, which may lie ten times as densely as on average."""
    share_in_a_piece = min(1, 10 * MAX_PIECE_BASES / (1e6 * size.megabases or 1))
    sums = size.threads * min(400, 8 * size.feature_mb * share_in_a_piece * size.lineages)
    return _piece_megabytes(size, 1 + size.lineages) + size.table_mb + 1.5 * size.feature_mb + sums


def _feature_seconds(size: Workload) -> float:
    """Features may cover a whole chunk, and the chunk where one starts counts substitutions in all of it."""
    method = METHODS[size.settings.method]
    sums = _pruning_seconds(size, method.seconds + method.feature_seconds * size.lineages)
    return sums + _pruning_seconds(size, 0.04 * size.lineages, size.longest_feature_megabases)


@Stage(
    purpose="score the features",
    is_needed=lambda config: config.settings.has_features,
    job_for_each="chunk",
    after=(plan, model, features),
    settings=(*_LINEAGES, "method"),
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


# --- What people read ---


@Stage(
    purpose="control the FDR and list the results",
    after=(null, segments, lineages, adjust_windows, adjust_features, score, score_lineages, score_features),
    settings=tuple(each.name for each in fields(Settings)),  # The summary records them all.
    reads=("null_file",),
    outputs=lambda layout, settings, job: [
        *([] if settings.no_segments else map(layout.segments, settings.labels)),
        *(layout.segment_file(*each) for each in _segment_lists(settings)),
        *(layout.element_file(label, kind) for label in settings.labels for kind in _KINDS),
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
        *(f"elements/*.{kind}.bed" for kind in _KINDS),
        *(f"segments/{{label}}.{ending}" for ending in ("parquet", *(f"{kind}.bed" for kind in _KINDS))),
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
    owns=("tracks/hub.txt", *(f"tracks/segments.{{label}}.{kind}.bb" for kind in _KINDS)),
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
