"""The sites without their misaligned stretches, for all branches or for the test of a lineage."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sphscan.phylo.branches import BranchSet, species_below
from sphscan.pipeline.clean.stretches import NO_STRETCHES, Stretches, StretchReader
from sphscan.pipeline.keys import Keys
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.model.sites import GroupSites
from sphscan.pipeline.settings import Settings
from sphscan.pipeline.versioned import read_versioned_json
from sphscan.stats.constants import MIN_VOUCHED_BASES
from sphscan.stats.gaps import species_counts
from sphscan.stats.misalignment import Allowance, MisalignmentTest


class Cleaning:
    """The misaligned stretches among the `given` sites. `sites` lack what is set aside. Thread-safe.

    A lineage's own acceleration looks like misalignment: of the lineage, or of the rest if that is smaller.
    So its test sets a stretch aside only if other species on the same side vouch for that side.
    """

    def __init__(
        self, settings: Settings, layout: Layout, given: GroupSites, lineage: BranchSet | None = None
    ) -> None:
        self.given, self.sites, self._lineage = given, given, lineage
        self.allowance: Allowance | None = None
        if settings.cleans and given.chunk_numbers:
            record = read_versioned_json(layout.cleaned(given.chunk_numbers[0]))
            self.allowance = Allowance(**record["allowance"])
            self._reader = StretchReader(layout, given.store)
            self.sites = replace(given, blank=lambda keys, codes: self.at(keys)[0].blank(keys, codes))

    def at(self, keys: Keys) -> tuple[Stretches, Stretches]:
        """The stretches that hold any of the ascending keys: those set aside, and those a lineage keeps."""
        found = self._reader.at(keys) if self.allowance else NO_STRETCHES
        if not (self._lineage and len(found.tips)):
            return found, NO_STRETCHES
        is_vouched_for = self._is_vouched_for(found, self._lineage)
        return found.select(is_vouched_for), found.select(~is_vouched_for)

    def _is_vouched_for(self, stretches: Stretches, lineage: BranchSet) -> NDArray[np.bool_]:
        """Whether other species of the stretch's side are left there: in the lineage most, and not fast."""
        keys, codes = self.given.read_bases_in(stretches.spans())
        is_member = species_below(self.given.model.tree, lineage.mask)
        n_members = species_counts(codes[is_member])
        self._reader.at(keys).blank(keys, codes)
        can_vouch = (
            2 * species_counts(codes[is_member]) >= n_members.clip(1),
            species_counts(codes[~is_member]) > 0,
        )
        columns, is_own = keys.searchsorted(np.column_stack(stretches[:2])), is_member[stretches.tips]
        n_bases = np.where(
            is_own, *(np.diff(np.append(0, each.cumsum())[columns])[:, 0] for each in can_vouch)
        )
        is_vouched_for = n_bases >= np.minimum(MIN_VOUCHED_BASES, np.diff(columns)[:, 0] / 2)
        if len(own := np.flatnonzero(is_own & is_vouched_for)):
            is_vouched_for[own] = self._test.acceleration_scores(codes, columns[own], lineage.mask) <= 0
        return is_vouched_for

    @cached_property
    def _test(self) -> MisalignmentTest:
        assert self.allowance
        return MisalignmentTest(self.given.model, self.allowance, self.given.reference_tip)
