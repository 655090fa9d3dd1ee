"""The null stage: all that the jobs by chunk need to know of the whole genome.

null.json has the nulls of the tests and of the segments, for later runs too. Each search for segments gets a
file in work/ with its null and its blocks.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from sphscan.phylo.branches import ALL_BRANCHES, BranchSet
from sphscan.pipeline.clean.sites import Cleaning
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.model.models import model_record
from sphscan.pipeline.model.null_file import (
    Record,
    null_record,
    read_nulls,
    read_segment_null,
    segment_null_record,
)
from sphscan.pipeline.model.sites import GroupSites, sites_by_group
from sphscan.pipeline.segments.setup import estimate_segment_null, setup_record
from sphscan.pipeline.settings import Settings
from sphscan.pipeline.versioned import write_versioned_json
from sphscan.stats.methods import METHODS
from sphscan.stats.null.fit import fit_null
from sphscan.stats.null.model import NullModel
from sphscan.stats.segments.search import SegmentNull
from sphscan.stats.sph.subtree import subtree_design
from sphscan.threads import map_in_threads


def estimate_null(settings: Settings, layout: Layout, threads: int) -> None:
    groups, diagnostics = [], []
    setups: dict[str, list[Record]] = {label: [] for label in settings.labels if not settings.no_segments}
    for sites in sites_by_group(layout):
        given = (
            read_segment_null(settings.null_file, sites.models, sites.group)
            if settings.null_file and setups
            else None
        )
        # A given null serves only if its run had enough sites to find the neutral rate.
        given = given if given and given.rate else None
        lineages = {lineage.label: lineage for lineage in sites.models.branch_sets(sites.group, settings)}
        cleaning = Cleaning(settings, layout, sites)
        clean = cleaning.sites
        searched = {label: clean.without(lineages[label]) if label in lineages else clean for label in setups}
        nulls, segment_nulls = _estimate(settings, sites, searched, given, threads)
        whole = segment_nulls.get(ALL_BRANCHES)
        for label, null in segment_nulls.items():
            # All species together, or a whole genome, may tell the rate where those outside a lineage cannot.
            if null and whole and whole.rate and (settings.null_file or not null.rate):
                null = replace(null, rate=whole.rate, dispersion=whole.dispersion)
            setups[label].append(setup_record(searched[label], null, threads))
            if null and label in lineages:
                conditional = _conditional_null(settings, sites, lineages[label], nulls, threads)
                setups[label][-1]["conditional_null"] = null_record(conditional)
        pattern = sites.models.patterns[sites.group]
        groups.append(
            {
                "chromosomes": pattern,
                "model": model_record(sites.model),
                "nulls": list(map(null_record, nulls.values())),
                "cleaning": cleaning.allowance and cleaning.allowance._asdict(),
                "segments": whole and {"is_borrowed": whole is given, **segment_null_record(whole)},
            }
        )
        diagnostics += [
            {"chromosomes": pattern, "test": label, **null.diagnostics} for label, null in nulls.items()
        ]
    for label, by_group in setups.items():
        write_versioned_json(layout.search_setup(label), {"groups": by_group})
    write_versioned_json(
        layout.null, {"method": settings.method, "diagnostics": diagnostics, "groups": groups}
    )


def _estimate(
    settings: Settings,
    sites: GroupSites,
    searched: Mapping[str, GroupSites],
    given: SegmentNull | None,
    threads: int,
) -> tuple[dict[str, NullModel], dict[str, SegmentNull | None]]:
    """The nulls of the tests and those of the searches, by label."""
    method, sample, seed = METHODS[settings.method], sites.pattern_sample(), settings.seed
    nulls, designs = {}, {}
    if method.null_designs and settings.null_file:
        nulls = read_nulls(settings.null_file, settings, sites.models, sites.group)
    elif method.null_designs:
        designs = method.designs(sites.model, sites.models.branch_sets(sites.group, settings))
    # A lineage's null keeps all threads busy. Each of the others alone would leave some idle.
    nulls |= {label: fit_null(designs[label], sample, seed, threads) for label in list(designs)[1:]}

    def of_search(label: str, threads: int) -> SegmentNull | None:
        return (
            given
            if given and label == ALL_BRANCHES
            else estimate_segment_null(searched[label], seed, threads)
        )

    tasks: list[Callable[[int], Any]] = [partial(of_search, label) for label in searched]
    tasks += [partial(fit_null, designs[ALL_BRANCHES], sample, seed)] if designs else []
    at_once = max(1, min(threads, len(tasks)))
    found = list(map_in_threads(lambda task: task(threads // at_once), tasks, at_once))
    return ({ALL_BRANCHES: found.pop()} if designs else {}) | nulls, dict(zip(searched, found, strict=True))


def _conditional_null(
    settings: Settings, sites: GroupSites, lineage: BranchSet, nulls: dict[str, NullModel], threads: int
) -> NullModel:
    """A lineage's segments get the modified SPH test, whatever the run's method."""
    if settings.method == "sph":
        return nulls[lineage.label]
    return fit_null(subtree_design(sites.model, lineage.mask), sites.pattern_sample(), settings.seed, threads)
