"""Fits the nulls of segments and adjusted scores, on a sample of the genome."""

from dataclasses import replace
from functools import partial

import numpy as np

from sphscan.pipeline.model.null_file import GenomeNull
from sphscan.pipeline.model.sites import GroupSites
from sphscan.pipeline.segments.setup import read_in_context
from sphscan.stats.adjusted.fit import fit_adjusted_null, unfitted_null
from sphscan.stats.constants import MIN_BACKGROUND_SITES
from sphscan.stats.cpg import CpG, fit_cpg
from sphscan.stats.segments.classes import ClassCoder
from sphscan.stats.segments.likelihoods import ClassLikelihoods, simulate_likelihoods
from sphscan.stats.segments.runs import Sites
from sphscan.stats.segments.search import SegmentNull, fit_segment_null
from sphscan.threads import map_in_threads


class Sample:
    """Evenly spread intervals of one model's sites, and the nulls that are fitted on them."""

    def __init__(self, sites: GroupSites, threads: int) -> None:
        self._sites, patterns = sites, sites.pattern_sample()
        is_site = patterns.sum(axis=0) >= 2
        n_scorable, spans = sites.store.interval_sample(sites.group)
        self._patterns, self._n_sites = (
            patterns[:, is_site],
            round(n_scorable * is_site.mean()) if n_scorable else 0,
        )
        batches = list(map_in_threads(partial(read_in_context, sites), spans or [(0, 0)], threads))
        self._keys, self._codes, self._contexts = map(np.hstack, zip(*batches, strict=True))

    def fit_cpg(self) -> CpG:
        """CpG is left out where there is too little sequence to tell neutral from conserved."""
        is_enough = self._n_sites >= MIN_BACKGROUND_SITES and len(self._keys)
        return fit_cpg(self._sites.model, self._codes, self._contexts) if is_enough else CpG()

    def fit_null(self, cpg: CpG, seed: int, threads: int, is_adjusted: bool = False) -> GenomeNull | None:
        """Simulates the site classes, and fits the neutral rate. Returns None if there is no site."""
        if not self._patterns.size:
            return None
        coder, is_cleaned = ClassCoder(self._sites.model, cpg, is_adjusted), bool(self._sites.blank)
        shares = cpg.common_contexts(self._contexts) if cpg and len(self._keys) else None
        likelihoods = simulate_likelihoods(coder, self._patterns, seed, threads, shares)
        if not len(self._keys):
            null = SegmentNull(likelihoods[0], None, 0, cpg)
            return GenomeNull(null, unfitted_null(null, likelihoods[-1]))
        classes = list(map(ClassLikelihoods.classes, likelihoods, coder(self._codes, self._contexts).codes))
        sample = Sites(self._keys, classes[0])
        null = replace(fit_segment_null(likelihoods[0], sample, self._n_sites, is_cleaned), cpg=cpg)
        if not is_adjusted:
            return GenomeNull(null)
        return GenomeNull(null, fit_adjusted_null(null, sample, likelihoods[1], classes[1], is_cleaned))
