"""The null stage: all that the adjusted results' jobs need to know of the whole genome.

null.json has that and the nulls against the model, for later runs too. Each search for segments gets a file
in work/ with its null and its blocks.
"""

from dataclasses import replace

from sphscan.phylo.branches import ALL_BRANCHES, BranchSet
from sphscan.pipeline.clean.sites import Cleaning
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.model.null_file import (
    GenomeNull,
    Record,
    adjusted_null_record,
    given_genome_null,
    null_record,
    read_nulls,
    segment_null_record,
    write_null_file,
)
from sphscan.pipeline.model.sites import GroupSites, sites_by_group
from sphscan.pipeline.segments.sample import Sample
from sphscan.pipeline.segments.setup import setup_record
from sphscan.pipeline.settings import Settings
from sphscan.pipeline.versioned import write_versioned_json
from sphscan.stats.cpg import CpG
from sphscan.stats.methods import METHODS
from sphscan.stats.null.fit import fit_null
from sphscan.stats.null.model import NullModel
from sphscan.stats.segments.search import SegmentNull
from sphscan.stats.sph.subtree import subtree_design
from sphscan.threads import map_in_threads


def estimate_null(settings: Settings, layout: Layout, threads: int) -> None:
    groups, entries = sites_by_group(layout), []
    setups: dict[str, list[Record]] = {label: [] for label in settings.labels if not settings.no_segments}
    for sites in groups:
        cleaning, nulls = Cleaning(settings, layout, sites), {}
        if METHODS[settings.method].null_designs:
            nulls = read_nulls(layout.model_null, settings, sites.models, sites.group)
        entry: Record = {
            "nulls": list(map(null_record, nulls.values())),
            "cleaning": cleaning.allowance and cleaning.allowance._asdict(),
            "segments": None,
            "adjusted": None,
        }
        if setups:
            given = given_genome_null(settings, sites.models, sites.group)
            found = given or fit_genome_null(settings, cleaning.sites, threads)
            whole = found and found.segments
            if found and found.adjusted:
                entry["segments"] = {"is_borrowed": bool(given), **segment_null_record(found.segments)}
                entry["adjusted"] = adjusted_null_record(found.adjusted)
            setups[ALL_BRANCHES].append(
                setup_record(cleaning.sites, whole, threads) | {"adjusted": entry["adjusted"]}
            )
            for label, setup in _lineage_setups(settings, cleaning, whole, nulls, threads).items():
                setups[label].append(setup)
        entries.append(entry)
    for label, by_group in setups.items():
        write_versioned_json(layout.search_setup(label), {"groups": by_group})
    write_null_file(layout.null, settings, groups[0].models, entries)


def fit_genome_null(settings: Settings, sites: GroupSites, threads: int) -> GenomeNull | None:
    sample = Sample(sites, threads)
    cpg = CpG() if settings.no_cpg else sample.fit_cpg()
    return sample.fit_null(cpg, settings.seed, threads, is_adjusted=True)


def _lineage_setups(
    settings: Settings,
    cleaning: Cleaning,
    whole: SegmentNull | None,
    nulls: dict[str, NullModel],
    threads: int,
) -> dict[str, Record]:
    lineages = cleaning.given.models.branch_sets(cleaning.given.group, settings)
    at_once = max(1, min(threads, len(lineages)))

    def set_up(lineage: BranchSet, threads: int = threads // at_once) -> tuple[str, Record]:
        others = cleaning.sites.without(lineage)
        found = whole and Sample(others, threads).fit_null(whole.cpg, settings.seed, threads)
        if not (whole and found):
            return lineage.label, setup_record(others, None, threads)
        null = found.segments
        # All species together, or a whole genome, may tell the rate where those outside a lineage cannot.
        if whole.rate and (settings.null_file or not null.rate):
            null = replace(null, rate=whole.rate, dispersion=whole.dispersion)
        conditional = _conditional_null(settings, cleaning.given, lineage, nulls, threads)
        return lineage.label, setup_record(others, null, threads) | {
            "conditional_null": null_record(conditional)
        }

    return dict(map_in_threads(set_up, lineages, at_once))


def _conditional_null(
    settings: Settings, sites: GroupSites, lineage: BranchSet, nulls: dict[str, NullModel], threads: int
) -> NullModel:
    """A lineage's segments get the modified SPH test, whatever the run's method."""
    if settings.method == "sph":
        return nulls[lineage.label]
    return fit_null(subtree_design(sites.model, lineage.mask), sites.pattern_sample(), settings.seed, threads)
