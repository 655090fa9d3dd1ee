"""The null stage: all that the jobs by chunk need to know of the whole genome.

null.json has the nulls of the tests and of the segments, for later runs too. Each search for segments gets a
file in work/ with its null and its blocks.
"""

from dataclasses import replace
from functools import partial

from sphscan.phylo.branches import ALL_BRANCHES, BranchSet
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.model.models import model_record
from sphscan.pipeline.model.null_file import Record, null_record, read_nulls, read_segment_null
from sphscan.pipeline.model.sites import GroupSites, sites_by_group
from sphscan.pipeline.segments.setup import estimate_segment_null, setup_record
from sphscan.pipeline.settings import Settings
from sphscan.pipeline.versioned import write_versioned_json
from sphscan.stats.methods import METHODS
from sphscan.stats.null.fit import fit_null
from sphscan.stats.null.model import NullModel
from sphscan.stats.sph.subtree import subtree_design
from sphscan.threads import alongside


def estimate_null(settings: Settings, layout: Layout, threads: int) -> None:
    groups, diagnostics = [], []
    setups: list[dict[str, Record]] = []
    for sites in sites_by_group(layout):
        # Each of the two nulls alone leaves threads idle. They take about as long, unless there are lineages.
        is_even = METHODS[settings.method].null_designs and not (settings.labels[1:] or settings.no_segments)
        spare = threads // 2 if is_even else 0
        with alongside(partial(_search_setups, settings, sites, spare or threads), 1 + spare) as await_setups:
            nulls = _test_nulls(settings, sites, threads - spare)
            setup, segments = await_setups()
        for lineage in sites.models.branch_sets(sites.group, settings):
            if setup and setup[lineage.label]["blocks"]:
                null = _conditional_null(settings, sites, lineage, nulls, threads)
                setup[lineage.label]["conditional_null"] = null_record(null)
        setups.append(setup)
        pattern, records = sites.models.patterns[sites.group], list(map(null_record, nulls.values()))
        groups.append(
            {
                "chromosomes": pattern,
                "model": model_record(sites.model),
                "nulls": records,
                "segments": segments,
            }
        )
        diagnostics += [
            {"chromosomes": pattern, "test": label, **null.diagnostics} for label, null in nulls.items()
        ]
    for label in setups[0]:
        write_versioned_json(layout.search_setup(label), {"groups": [setup[label] for setup in setups]})
    write_versioned_json(
        layout.null, {"method": settings.method, "diagnostics": diagnostics, "groups": groups}
    )


def _test_nulls(settings: Settings, sites: GroupSites, threads: int) -> dict[str, NullModel]:
    method = METHODS[settings.method]
    if not method.null_designs:
        return {}
    if settings.null_file:
        return read_nulls(settings.null_file, settings, sites.models, sites.group)
    designs = method.designs(sites.model, sites.models.branch_sets(sites.group, settings))
    return {
        label: fit_null(each, sites.pattern_sample(), settings.seed, threads)
        for label, each in designs.items()
    }


def _search_setups(
    settings: Settings, sites: GroupSites, threads: int
) -> tuple[dict[str, Record], Record | None]:
    """Each search's setup by its label, and the entry of null.json for the segments."""
    if settings.no_segments:
        return {}, None
    given = read_segment_null(settings.null_file, sites.models, sites.group) if settings.null_file else None
    # A given null serves only if its run had enough sites to find the neutral rate.
    whole = given if given and given.rate else estimate_segment_null(sites, settings.seed, threads)
    setups = {ALL_BRANCHES: setup_record(sites, whole, threads)}
    for lineage in sites.models.branch_sets(sites.group, settings):
        others = sites.without(lineage)
        null = estimate_segment_null(others, settings.seed, threads)
        # All species together, or a whole genome, may tell the rate where these cannot.
        if null and whole and whole.rate and (settings.null_file or not null.rate):
            null = replace(null, rate=whole.rate, dispersion=whole.dispersion)
        setups[lineage.label] = setup_record(others, null, threads)
    return setups, {"is_borrowed": whole is given, **setups[ALL_BRANCHES]["null"]} if whole else None


def _conditional_null(
    settings: Settings, sites: GroupSites, lineage: BranchSet, nulls: dict[str, NullModel], threads: int
) -> NullModel:
    """A lineage's segments get the modified SPH test, whatever the run's method."""
    if settings.method == "sph":
        return nulls[lineage.label]
    return fit_null(subtree_design(sites.model, lineage.mask), sites.pattern_sample(), settings.seed, threads)
