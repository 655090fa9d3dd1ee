"""Variants: the adjusted scores once more without the reference, and then the user's VCF."""

from sphscan.phylo.branches import ALL_BRANCHES
from sphscan.pipeline.layout import WithoutReference
from sphscan.pipeline.settings import Config
from sphscan.runner.stage import STAGES, Findings, Job, Stage
from sphscan.runner.stages.adjusted import search
from sphscan.runner.stages.common import null_seconds, piece_megabytes, pruning_seconds
from sphscan.runner.stages.inputs import find_misaligned, model, null, plan


def _has_variants(config: Config) -> bool:
    return bool(config.settings.variants)


@Stage(
    purpose="find misaligned stretches without the reference",
    is_needed=lambda config: _has_variants(config) and config.settings.cleans,
    job_for_each="chunk",
    after=(plan, model),
    settings=("null_file",),
    reads=("null_file",),
    outputs=lambda layout, settings, job: [WithoutReference(layout.root).cleaned(job).parent],
    owns=("work/without_reference/clean",),
    megabytes=STAGES[find_misaligned].megabytes,
    seconds=STAGES[find_misaligned].seconds,
)
def clean_for_variants(job: Job) -> None:
    from sphscan.pipeline.variants.without_reference import clean_again

    clean_again(job.settings, WithoutReference(job.layout.root), job.number, job.threads, job.progress)


@Stage(
    purpose="fit neutral DNA without the reference",
    is_needed=_has_variants,
    after=(plan, model, clean_for_variants),
    settings=("seed", "null_file", "no_cpg"),
    reads=("null_file",),
    outputs=lambda layout, settings, job: [WithoutReference(layout.root).search_setup(ALL_BRANCHES)],
    owns=("work/without_reference/null",),
    megabytes=STAGES[null].megabytes,
    seconds=null_seconds,
)
def null_for_variants(job: Job) -> None:
    from sphscan.pipeline.variants.without_reference import fit_null_again

    fit_null_again(job.settings, WithoutReference(job.layout.root), job.threads)


@Stage(
    purpose="adjust the bases without the reference",
    is_needed=_has_variants,
    job_for_each="chunk",
    after=(null_for_variants,),
    settings=("background",),
    outputs=lambda layout, settings, job: [WithoutReference(layout.root).site_classes(job)],
    owns=("work/without_reference/search",),
    megabytes=STAGES[search].megabytes,
    seconds=STAGES[search].seconds,
)
def search_for_variants(job: Job) -> None:
    from sphscan.pipeline.variants.without_reference import search_again

    search_again(job.settings, WithoutReference(job.layout.root), job.number, job.threads, job.progress)


@Stage(
    purpose="read the variants",
    is_needed=_has_variants,
    after=(plan,),
    settings=("variants", "chromosome_aliases"),
    reads=("variants", "chromosome_aliases"),
    outputs=lambda layout, settings, job: [layout.variant_places],
    owns=("work/variants/places",),
    megabytes=lambda size: 200,
    seconds=lambda size: size.variant_bytes / 1e7,
    is_threaded=False,
)
def place_variants(job: Job) -> Findings:
    from sphscan.pipeline.variants.places import place_variants

    return {"n_variants": place_variants(job.settings, job.layout)}


@Stage(
    purpose="score the variants",
    is_needed=_has_variants,
    job_for_each="chunk",
    after=(place_variants, search, search_for_variants),
    outputs=lambda layout, settings, job: [layout.scored_variants(job)],
    owns=("work/score_variants",),
    megabytes=lambda size: 300 + piece_megabytes(size, 1) + size.tips * size.categories,
    seconds=lambda size: pruning_seconds(size, 0.02),
)
def score_variants(job: Job) -> None:
    from sphscan.pipeline.variants.scores import score_variants

    score_variants(job.settings, job.layout, job.number, job.threads, job.progress)


@Stage(
    purpose="write the annotated variants and the load",
    is_needed=_has_variants,
    after=(score_variants,),
    reads=("variants", "chromosome_aliases"),
    outputs=lambda layout, settings, job: [
        layout.annotated_variants,
        layout.variant_table,
        layout.load,
        layout.variant_record,
    ],
    owns=(
        *(f"variants/annotated.vcf.gz{index}" for index in ("", ".tbi", ".csi")),
        *("variants/variants.parquet", "variants/load.tsv", "work/variants/variants.json"),
    ),
    megabytes=lambda size: 300,
    seconds=lambda size: size.variant_bytes / 2e7 + 1e-5 * size.n_variants,
    is_threaded=False,
)
def annotate_variants(job: Job) -> None:
    from sphscan.pipeline.variants.annotate import annotate_variants

    annotate_variants(job.settings, job.layout)
