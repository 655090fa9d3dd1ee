"""The segments stage: joins what the search found in all chunks into the background and the candidates."""

from typing import Any

import numpy as np

from sphscan.arrays import Floats
from sphscan.phylo.tree import Tree
from sphscan.pipeline.keys import chrom_of, position_of
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.model.sites import sites_by_group
from sphscan.pipeline.segments import search as field
from sphscan.pipeline.segments.search import RATE_STEPS, Search
from sphscan.pipeline.settings import Settings
from sphscan.pipeline.tables.intervals import Intervals
from sphscan.pipeline.tables.schemas import EVIDENCE_COLUMNS
from sphscan.pipeline.tables.writing import table_writer
from sphscan.pipeline.versioned import write_versioned_json
from sphscan.stats.scorer import ResultColumns
from sphscan.stats.segments.flags import flag_texts
from sphscan.stats.segments.search import rounded_scores

# The score of an accelerated candidate is stored as a negative one.
CANDIDATE_COLUMNS = ("chrom", "start", "end", "n_sites", "expected", "observed", "background", "score")
CANDIDATE_EVIDENCE = (*EVIDENCE_COLUMNS, "top_branch", "top_branch_share")
_RATE_QUANTILES = {"low": 0.05, "median": 0.5, "high": 0.95}


def join_chunks(settings: Settings, layout: Layout) -> None:
    groups, records = sites_by_group(layout), []
    names = groups[0].store.chrom_names
    with (
        table_writer(layout.background, ("chrom", "start", "end", "background"), names) as background,
        table_writer(layout.candidates, CANDIDATE_COLUMNS, names, CANDIDATE_EVIDENCE) as candidates,
    ):
        for sites in groups:
            search = Search(settings, layout, sites)
            for bins in search.background():
                background.write([_places(bins) | {"background": bins.values[:, 0]}])
            for found in search.candidates():
                candidates.write([_places(found) | _columns(found.values.T, sites.model.tree)])
            if search.blocks and search.histograms().by_class.any():
                records.append({"group": sites.group, **_record(search)})
    write_versioned_json(layout.segment_record, {"groups": records})


def _columns(values: Floats, tree: Tree) -> ResultColumns:
    return {
        "n_sites": values[field.N_SITES],
        "expected": values[field.EXPECTED],
        "observed": values[field.OBSERVED],
        "background": values[field.EXPECTED_AT_BACKGROUND] / values[field.EXPECTED],
        "score": rounded_scores(values[field.SCORE]),
        "n_species": values[field.N_SPECIES],
        "repeat_share": values[field.REPEAT_SHARE],
        "flags": flag_texts(values[field.FLAG_BITS].astype(int)),
        "top_branch": np.array([*tree.node_names, ""], object)[values[field.TOP_BRANCH].astype(int)],
        "top_branch_share": values[field.TOP_BRANCH_SHARE],
    }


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
