"""The null stage: the nulls of the tests and of segments under each model, in a file for later runs too."""

from functools import partial

from sphscan.phylo.branches import BranchSet
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.model.models import Models, load_models, model_record
from sphscan.pipeline.model.null_file import (
    Record,
    null_record,
    read_nulls,
    read_segment_null,
    segment_null_record,
)
from sphscan.pipeline.model.sites import GroupSites
from sphscan.pipeline.segments.null import estimate_segment_null
from sphscan.pipeline.settings import Settings
from sphscan.pipeline.store.chunks import ChunkStore
from sphscan.pipeline.versioned import write_versioned_json
from sphscan.stats.methods import METHODS
from sphscan.stats.null.fit import fit_null
from sphscan.stats.null.model import NullModel
from sphscan.stats.sph.subtree import subtree_design
from sphscan.threads import alongside


def estimate_null(settings: Settings, layout: Layout, threads: int) -> None:
    models, store = load_models(layout), ChunkStore(layout)
    groups, diagnostics = [], []
    for group, (pattern, model) in enumerate(zip(models.patterns, models.models, strict=True)):
        # Each null alone leaves threads idle. The two take about as long, unless there are subtrees.
        is_even = METHODS[settings.method].null_designs and not (settings.labels[1:] or settings.no_segments)
        spare = threads // 2 if is_even else 0
        for_segments = partial(_segment_null, settings, store, models, group, spare or threads)
        with alongside(for_segments, 1 + spare) as segment_null:
            nulls, segments = _test_nulls(settings, store, models, group, threads - spare), segment_null()
        groups.append(
            {
                "chromosomes": pattern,
                "model": model_record(model),
                "nulls": list(map(null_record, nulls.values())),
                "segments": segments,
            }
        )
        diagnostics += [
            {"chromosomes": pattern, "test": label, **null.diagnostics} for label, null in nulls.items()
        ]
    write_versioned_json(
        layout.null, {"method": settings.method, "diagnostics": diagnostics, "groups": groups}
    )


def _test_nulls(
    settings: Settings, store: ChunkStore, models: Models, group: int, threads: int
) -> dict[str, NullModel]:
    method = METHODS[settings.method]
    if not method.null_designs:
        return {}
    if settings.null_file:
        return read_nulls(settings.null_file, settings, models, group)
    sample = GroupSites(store, models, group).pattern_sample()
    designs = method.designs(models.models[group], models.branch_sets(group, settings))
    return {label: fit_null(each, sample, settings.seed, threads) for label, each in designs.items()}


def _segment_null(
    settings: Settings, store: ChunkStore, models: Models, group: int, threads: int
) -> Record | None:
    """A given file serves only if its run had enough sites for a background."""
    if settings.no_segments:
        return None
    given = read_segment_null(settings.null_file, models, group) if settings.null_file else None
    if given and given.rate:
        return {"is_borrowed": True, **segment_null_record(given)}
    null = estimate_segment_null(GroupSites(store, models, group), settings.seed, threads)
    return {"is_borrowed": False, **segment_null_record(null)} if null else None


def conditional_null(
    settings: Settings, layout: Layout, sites: GroupSites, chosen: BranchSet, threads: int
) -> NullModel:
    """That of the modified SPH test, whatever the run's method."""
    if settings.method == "sph":
        return read_nulls(layout.null, settings, sites.models, sites.group)[chosen.label]
    return fit_null(subtree_design(sites.model, chosen.mask), sites.pattern_sample(), settings.seed, threads)
