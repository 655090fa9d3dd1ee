"""From the user's files to tiles, models and nulls."""

from sphscan.pipeline.ingest.parts import HAL_THREAD_MEGABYTES, MAX_HAL_THREADS
from sphscan.pipeline.settings import FIT_KEYS, Settings
from sphscan.runner.stage import Findings, Job, Stage, Workload
from sphscan.runner.stages.common import (
    FILES_OF_A_TABLE,
    LINEAGES,
    READING,
    REGIONS,
    has_simulated_null,
    null_seconds,
    piece_megabytes,
    pruning_seconds,
)


def _settings_of_mask(settings: Settings) -> tuple[str, ...]:
    return ("mask", "mask_lowercase", *(READING if settings.mask else ()))


def _aliases_for_models(settings: Settings) -> tuple[str, ...]:
    return ("chromosome_aliases",) if settings.chromosome_models else ()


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
    settings=("alignments", "reference", "duplicates", "rename", "exclude", "keep", *REGIONS),
    # A table of aliases for the features should not cost a new pass over the alignment.
    conditional_settings=lambda settings: (
        (*READING, "no_index") * settings.has_regions + ("group_by",) * (settings.group_by == "file")
    ),
    # Of the model, only its species count, so a new one with the same tips needs no new pass either.
    derived_inputs=lambda settings, species, parts: [
        species.names,
        species.excluded,
        [(part.excerpts, part.index_use) for part in parts],
    ],
    reads=("alignments", *REGIONS, "chromosome_aliases"),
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
    reads=("features", "variants", "sites", "fourfold", "mask", *REGIONS, "chromosome_aliases"),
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
        READING * bool(settings.sites or settings.fourfold) + _settings_of_mask(settings)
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
    owns=("work/clean", *(f"masked/{name}" for name in FILES_OF_A_TABLE)),
    megabytes=lambda size: 50 + piece_megabytes(size, 1) + size.tips * (0.3 + size.categories / 10),
    seconds=lambda size: pruning_seconds(size, 0.006),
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


@Stage(
    purpose="estimate the nulls against the model",
    is_needed=lambda config: has_simulated_null(config.settings),
    after=(ingest, model),
    settings=(*LINEAGES, "method", "seed", "null_file"),
    conditional_settings=_settings_of_mask,
    waits_for=lambda settings: (plan,),
    is_checkpoint=True,
    reads=("null_file",),
    outputs=lambda layout, settings, job: [layout.model_null],
    owns=("work/model_null.json",),
    megabytes=_null_megabytes,
    seconds=null_seconds,
    runs_beside=lambda settings: not settings.labels[1:],
)
def model_null(job: Job) -> None:
    from sphscan.pipeline.score.null import estimate_model_nulls

    estimate_model_nulls(job.settings, job.layout, job.threads)


@Stage(
    purpose="fit the genome's neutral DNA",
    after=(ingest, model, find_misaligned, model_null),
    settings=(*LINEAGES, "method", "seed", "null_file", "no_segments", "no_cpg"),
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
    seconds=null_seconds,
    runs_beside=lambda settings: not settings.labels[1:],
)
def null(job: Job) -> None:
    from sphscan.pipeline.null import estimate_null

    estimate_null(job.settings, job.layout, job.threads)


@Stage(
    purpose="read the features",
    is_needed=lambda config: config.settings.has_features,
    after=(plan,),
    settings=("features", "feature_types", "group_by", *READING),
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
