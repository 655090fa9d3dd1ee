"""The null stage: all that the jobs by chunk need to know of the whole genome.

null.json has the nulls of the tests and of the segments, for later runs too. Each search for segments gets a
file in work/ with its null and its blocks.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from sphscan.errors import InputError
from sphscan.phylo.branches import ALL_BRANCHES, BranchSet
from sphscan.pipeline.clean.sites import Cleaning
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.model.models import model_record
from sphscan.pipeline.model.null_file import (
    GenomeNull,
    Record,
    adjusted_null_record,
    null_record,
    read_genome_null,
    read_nulls,
    segment_null_record,
)
from sphscan.pipeline.model.sites import GroupSites, sites_by_group
from sphscan.pipeline.segments.setup import Sample, setup_record
from sphscan.pipeline.settings import Settings
from sphscan.pipeline.versioned import write_versioned_json
from sphscan.stats.cpg import CpG
from sphscan.stats.methods import METHODS
from sphscan.stats.null.fit import fit_null
from sphscan.stats.null.model import NullModel
from sphscan.stats.segments.classes import BY_EXPECTED, BY_EXPOSURE
from sphscan.stats.sph.subtree import subtree_design
from sphscan.threads import map_in_threads


def estimate_null(settings: Settings, layout: Layout, threads: int) -> None:
    groups, diagnostics = [], []
    setups: dict[str, list[Record]] = {label: [] for label in settings.labels if not settings.no_segments}
    for sites in sites_by_group(layout):
        given = _given_null(settings, sites) if setups else None
        lineages = {lineage.label: lineage for lineage in sites.models.branch_sets(sites.group, settings)}
        cleaning = Cleaning(settings, layout, sites)
        clean = cleaning.sites
        searched = {label: clean.without(lineages[label]) if label in lineages else clean for label in setups}
        nulls, genome_nulls = _estimate(settings, sites, searched, given, threads)
        whole, adjusted = genome_nulls.get(ALL_BRANCHES) or (None, None)
        for label, found in genome_nulls.items():
            null = found and found.segments
            # All species together, or a whole genome, may tell the rate where those outside a lineage cannot.
            if null and whole and whole.rate and (settings.null_file or not null.rate):
                null = replace(null, rate=whole.rate, dispersion=whole.dispersion)
            setups[label].append(setup_record(searched[label], null, threads))
            if adjusted and label == ALL_BRANCHES:
                setups[label][-1]["adjusted"] = adjusted_null_record(adjusted)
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
                "segments": whole and {"is_borrowed": bool(given), **segment_null_record(whole)},
                "adjusted": adjusted and adjusted_null_record(adjusted),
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


def _given_null(settings: Settings, sites: GroupSites) -> GenomeNull | None:
    """A given null serves only if its run had enough sites to find the neutral rate."""
    given = read_genome_null(settings.null_file, sites.models, sites.group) if settings.null_file else None
    if not (given and given.segments.rate):
        return None
    if given.segments.cpg and settings.no_cpg:
        raise InputError(
            "this null allows for CpG. Leave out --no-cpg, or take the null from a scan that had it too.",
            settings.null_file,
        )
    return given


def _estimate(
    settings: Settings,
    sites: GroupSites,
    searched: Mapping[str, GroupSites],
    given: GenomeNull | None,
    threads: int,
) -> tuple[dict[str, NullModel], dict[str, GenomeNull | None]]:
    """The nulls of the tests and those of the searches, by label."""
    method, sample, seed = METHODS[settings.method], sites.pattern_sample(), settings.seed
    nulls, designs = {}, {}
    if method.null_designs and settings.null_file:
        nulls = read_nulls(settings.null_file, settings, sites.models, sites.group)
    elif method.null_designs:
        designs = method.designs(sites.model, sites.models.branch_sets(sites.group, settings))
    # A lineage's null keeps all threads busy. Each of the others alone would leave some idle.
    nulls |= {label: fit_null(designs[label], sample, seed, threads) for label in list(designs)[1:]}

    # With both flags, the segments are those of release 0.2.0.
    axes = BY_EXPECTED if settings.no_clean and settings.no_cpg else BY_EXPOSURE

    def of_all_branches(threads: int) -> GenomeNull | None:
        if given or not searched:
            return given
        sample = Sample(searched[ALL_BRANCHES], threads)
        return sample.fit_null(axes, CpG() if settings.no_cpg else sample.fit_cpg(), seed, threads)

    tasks: list[Callable[[int], Any]] = [of_all_branches]
    tasks += [partial(fit_null, designs[ALL_BRANCHES], sample, seed)] if designs else []
    whole, *of_tests = _side_by_side(tasks, threads)

    def without_lineage(label: str, threads: int) -> GenomeNull | None:
        return whole and Sample(searched[label], threads).fit_null(axes, whole.segments.cpg, seed, threads)

    others = _side_by_side([partial(without_lineage, label) for label in list(searched)[1:]], threads)
    return dict(zip([ALL_BRANCHES], of_tests, strict=False)) | nulls, dict(
        zip(searched, [whole, *others], strict=False)
    )


def _side_by_side(tasks: Sequence[Callable[[int], Any]], threads: int) -> list[Any]:
    at_once = max(1, min(threads, len(tasks)))
    return list(map_in_threads(lambda task: task(threads // at_once), tasks, at_once))


def _conditional_null(
    settings: Settings, sites: GroupSites, lineage: BranchSet, nulls: dict[str, NullModel], threads: int
) -> NullModel:
    """A lineage's segments get the modified SPH test, whatever the run's method."""
    if settings.method == "sph":
        return nulls[lineage.label]
    return fit_null(subtree_design(sites.model, lineage.mask), sites.pattern_sample(), settings.seed, threads)
