"""The segments stage: joins what the search found in all chunks into the background and the candidates."""

from typing import Any

from sphscan.pipeline.keys import chrom_of, position_of
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.model.sites import sites_by_group
from sphscan.pipeline.segments.search import RATE_STEPS, Search
from sphscan.pipeline.settings import Settings
from sphscan.pipeline.tables.intervals import Intervals
from sphscan.pipeline.tables.writing import table_writer
from sphscan.pipeline.versioned import write_versioned_json
from sphscan.stats.scorer import ResultColumns
from sphscan.stats.segments.search import rounded_scores

# The score of an accelerated candidate is stored as a negative one.
CANDIDATE_COLUMNS = ("chrom", "start", "end", "n_sites", "expected", "observed", "background", "score")
_RATE_QUANTILES = {"low": 0.05, "median": 0.5, "high": 0.95}


def join_chunks(settings: Settings, layout: Layout) -> None:
    groups, records = sites_by_group(layout), []
    names = groups[0].store.chrom_names
    with (
        table_writer(layout.background, ("chrom", "start", "end", "background"), names) as background,
        table_writer(layout.candidates, CANDIDATE_COLUMNS, names) as candidates,
    ):
        for sites in groups:
            search = Search(settings, layout, sites)
            for bins in search.background():
                background.write([_places(bins) | {"background": bins.values[:, 0]}])
            for found in search.candidates():
                n_sites, expected, observed, at_background, scores, _ = found.values.T
                columns = n_sites, expected, observed, at_background / expected, rounded_scores(scores)
                candidates.write([_places(found) | dict(zip(CANDIDATE_COLUMNS[3:], columns, strict=True))])
            if search.blocks and search.histograms().by_class.any():
                records.append({"group": sites.group, **_record(search)})
    write_versioned_json(layout.segment_record, {"groups": records})


def _record(search: Search) -> dict[str, Any]:
    by_class, by_rate, noise = search.histograms()
    shares = by_rate.cumsum() / by_rate.sum()
    quantiles = {
        name: int(shares.searchsorted(share)) / RATE_STEPS for name, share in _RATE_QUANTILES.items()
    }
    error = round(float(noise / by_class.sum()) ** 0.5, 3)
    return {
        "expected_neutral_runs": search.method.expected_neutral_runs(by_class).tolist(),
        "rates": {"is_local": search.method.is_local, **quantiles, "standard_error": error},
    }


def _places(intervals: Intervals) -> ResultColumns:
    starts, ends, _ = intervals
    return {
        "chrom": chrom_of(starts),
        "start": position_of(starts),
        "end": position_of(starts) + ends - starts,
    }
