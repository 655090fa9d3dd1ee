"""The sites without their misaligned stretches, for all branches or for the test of a lineage."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sphscan.arrays import Codes
from sphscan.phylo.alphabet import MISSING
from sphscan.phylo.branches import BranchSet, species_below
from sphscan.pipeline.clean.stretches import NO_STRETCHES, Stretches, StretchReader
from sphscan.pipeline.keys import Keys, merged_spans
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.model.sites import GroupSites
from sphscan.pipeline.settings import Settings
from sphscan.pipeline.versioned import read_versioned_json
from sphscan.stats.constants import MIN_VOUCHED_SHARE
from sphscan.stats.misalignment import MisalignmentTest


def misalignment_test(sites: GroupSites, rate: float) -> MisalignmentTest:
    names, reference = sites.model.tree.tip_names, sites.store.reference
    n_species = int(sites.pattern_sample().any(axis=1).sum())
    return MisalignmentTest(sites.model, rate, names.index(reference) if reference in names else -1, n_species)


def used_cleaning_rate(layout: Layout, sites: GroupSites) -> float:
    """The rate that the clean stage took for a group, which must have a chunk."""
    return read_versioned_json(layout.cleaned(sites.chunk_numbers[0]))["rate"]


def cleaned(
    settings: Settings, layout: Layout, sites: GroupSites, lineage: BranchSet | None = None
) -> GroupSites:
    """The sites without the stretches of `stretch_finder`."""
    if not (settings.cleans and sites.chunk_numbers):
        return sites
    find = stretch_finder(settings, layout, sites, lineage)

    def blank(keys: Keys, codes: Codes) -> None:
        find(keys).blank(keys, codes)

    return replace(sites, blank=blank)


def stretch_finder(
    settings: Settings, layout: Layout, sites: GroupSites, lineage: BranchSet | None = None
) -> Callable[[Keys], Stretches]:
    """Gives the stretches that are set aside at ascending keys. `sites` have not been cleaned.

    A lineage's own acceleration looks like misalignment. So a stretch of one of its species is set aside only
    if its other species are aligned there, and are not fast.
    """
    if not settings.cleans:
        return lambda keys: NO_STRETCHES
    reader = StretchReader(layout, sites.store)
    if not lineage:
        return reader.at
    is_member = species_below(sites.model.tree, lineage.mask)
    test = misalignment_test(sites, used_cleaning_rate(layout, sites))

    def find(keys: Keys) -> Stretches:
        found = reader.at(keys)
        is_set_aside = ~is_member[found.tips]
        if len(own := np.flatnonzero(~is_set_aside)):
            spans = np.column_stack(found.select(own)[:2])
            own_keys, codes = sites.read_bases_in(merged_spans(spans))
            reader.at(own_keys).blank(own_keys, codes)
            columns = own_keys.searchsorted(spans)
            n_with_member = np.append(0, (codes[is_member].min(axis=0) < MISSING).cumsum())[columns]
            is_aligned = np.diff(n_with_member)[:, 0] >= MIN_VOUCHED_SHARE * np.diff(columns)[:, 0]
            is_set_aside[own] = is_aligned & (test.acceleration_scores(codes, columns, lineage.mask) <= 0)
        return found.select(is_set_aside)

    return find
