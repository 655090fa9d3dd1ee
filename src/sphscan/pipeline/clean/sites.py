"""The sites without their misaligned stretches, for all branches or for the test of a lineage."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sphscan.phylo.alphabet import MISSING
from sphscan.phylo.branches import BranchSet, species_below
from sphscan.pipeline.clean.stretches import NO_STRETCHES, Stretches, StretchReader
from sphscan.pipeline.keys import Keys, merged_spans
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.model.sites import GroupSites
from sphscan.pipeline.settings import Settings
from sphscan.pipeline.versioned import read_versioned_json
from sphscan.stats.constants import MIN_VOUCHED_BASES
from sphscan.stats.misalignment import Allowance, MisalignmentTest


class Cleaning:
    """The misaligned stretches among the `given` sites. `sites` lack what is set aside. Thread-safe.

    A lineage's own acceleration looks like misalignment. So for its test, a stretch of one of its species is
    set aside only if its other species are aligned there, and are not fast.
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
        if not self._lineage:
            return found, NO_STRETCHES
        is_member = species_below(self.given.model.tree, self._lineage.mask)
        is_kept = is_member[found.tips]
        if is_kept.any():
            is_kept[is_kept] = ~self._is_vouched_for(found.select(is_kept), self._lineage.mask, is_member)
        return found.select(~is_kept), found.select(is_kept)

    def _is_vouched_for(
        self, stretches: Stretches, branches: NDArray[np.bool_], is_member: NDArray[np.bool_]
    ) -> NDArray[np.bool_]:
        spans = np.column_stack([stretches.lows, stretches.highs])
        keys, codes = self.given.read_bases_in(merged_spans(spans))
        self._reader.at(keys).blank(keys, codes)
        columns = keys.searchsorted(spans)
        n_with_member = np.diff(np.append(0, (codes[is_member].min(axis=0) < MISSING).cumsum())[columns])
        is_aligned = (n_with_member >= np.minimum(MIN_VOUCHED_BASES, np.diff(columns) / 2))[:, 0]
        return is_aligned & (self._test.acceleration_scores(codes, columns, branches) <= 0)

    @cached_property
    def _test(self) -> MisalignmentTest:
        assert self.allowance
        return MisalignmentTest(self.given.model, self.allowance, self.given.reference_tip)
