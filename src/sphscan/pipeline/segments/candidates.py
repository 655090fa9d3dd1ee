"""The segments stage: the background along the genome, and every segment that might prove significant."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from sphscan.arrays import Integers
from sphscan.pipeline.keys import chrom_of, position_of
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.model.models import load_models
from sphscan.pipeline.model.null_file import read_segment_null
from sphscan.pipeline.model.sites import GroupSites
from sphscan.pipeline.segments.blocks import computed_moments, stored_moments
from sphscan.pipeline.segments.search import search_stretches, whole_candidates
from sphscan.pipeline.settings import Settings
from sphscan.pipeline.store.chunks import ChunkStore
from sphscan.pipeline.tables.intervals import Intervals
from sphscan.pipeline.tables.writing import TableWriter, table_writer
from sphscan.pipeline.versioned import write_versioned_json
from sphscan.stats.methods import METHODS
from sphscan.stats.segments.search import SegmentSearch
from sphscan.stats.segments.significance import rounded_scores
from sphscan.stats.segments.site_scores import LOG_RATES

# The score of an accelerated candidate is stored as a negative one.
CANDIDATE_COLUMNS = ("chrom", "start", "end", "n_sites", "expected", "observed", "background", "score")
_RATE_QUANTILES = {"low": 0.05, "median": 0.5, "high": 0.95}
_RATE_STEPS = 100


def find_candidates(settings: Settings, layout: Layout, threads: int) -> None:
    store, models = ChunkStore(layout), load_models(layout)
    records = []

    def search_groups(background: TableWriter) -> Iterator[Intervals]:
        for group in range(len(models.models)):
            if not (null := read_segment_null(layout.null, models, group)):
                continue
            search = SegmentSearch(null, settings.background == "local")
            moments = (
                stored_moments(layout, store, group)
                if METHODS[settings.method].counts_observed_branches
                else computed_moments(GroupSites(store, models, group), threads)
            )
            by_rate = np.zeros(int(_RATE_STEPS * np.exp(LOG_RATES[-1])) + 2, np.int64)
            by_cell, noise = np.zeros(len(null.likelihoods.codes), np.int64), 0.0
            for searched in search_stretches(search, moments, threads):
                starts, ends, rates = searched.background
                background.write([_places(starts, ends) | {"background": rates}])
                np.add.at(by_rate, np.rint(_RATE_STEPS * rates).astype(int), searched.sites_by_bin)
                by_cell += searched.sites_by_cell
                noise += searched.noise
                yield searched.candidates
            if by_cell.any():
                error = round(float(noise / by_cell.sum()) ** 0.5, 3)
                rates_found = {"is_local": search.is_local, **_quantiles(by_rate), "standard_error": error}
                records.append(
                    {"group": group, "by_chance": search.by_chance(by_cell).tolist(), "rates": rates_found}
                )

    with (
        table_writer(layout.background, ("chrom", "start", "end", "background"), store.chrom_names) as rates,
        table_writer(layout.candidates, CANDIDATE_COLUMNS, store.chrom_names) as candidates,
    ):
        for starts, ends, values in whole_candidates(search_groups(rates)):
            n_sites, expected, observed, at_background, scores, _ = values.T
            columns = n_sites, expected, observed, at_background / expected, rounded_scores(scores)
            candidates.write([_places(starts, ends) | dict(zip(CANDIDATE_COLUMNS[3:], columns, strict=True))])
    write_versioned_json(layout.searched, {"groups": records})


def _places(starts: Integers, ends: Integers) -> dict[str, Any]:
    return {
        "chrom": chrom_of(starts),
        "start": position_of(starts),
        "end": position_of(starts) + ends - starts,
    }


def _quantiles(sites_by_rate: Integers) -> dict[str, float]:
    shares = sites_by_rate.cumsum() / sites_by_rate.sum()
    return {name: int(shares.searchsorted(share)) / _RATE_STEPS for name, share in _RATE_QUANTILES.items()}
