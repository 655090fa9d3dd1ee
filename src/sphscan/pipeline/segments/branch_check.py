"""The check of a model branch by branch, on a sample of the sites outside segments."""

from typing import Any

import numpy as np

from sphscan.arrays import Codes, Integers
from sphscan.pipeline.keys import is_within
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.model.models import load_models
from sphscan.pipeline.model.sites import GroupSites
from sphscan.pipeline.segments.significant import Segments
from sphscan.pipeline.settings import Settings
from sphscan.pipeline.store.chunks import ChunkStore
from sphscan.pipeline.versioned import read_versioned_json, write_versioned_json
from sphscan.stats.branch_counts import BranchCounts
from sphscan.stats.constants import MIN_NEUTRAL_SITES, WORKING_FDR
from sphscan.stats.interval_sums import take_columns
from sphscan.stats.lineages.ratio import fit_ratio
from sphscan.stats.scorer import DIRECTIONS
from sphscan.threads import map_in_threads

# For the counts on single branches, which every scan pays for. A lineage's ratio takes the whole sample.
_MOST_COUNTED = 1 << 16


def count_by_branch(settings: Settings, layout: Layout, threads: int) -> None:
    store, models = ChunkStore(layout), load_models(layout)
    segments = Segments(layout, store, WORKING_FDR)
    found = [np.column_stack(each[:2]) for kind in DIRECTIONS.values() for each in segments.spans(kind)]
    spans = np.sort(np.vstack([np.zeros((0, 2), np.int64), *found]), axis=0)
    checks = []
    for searched in read_versioned_json(layout.searched)["groups"]:
        sites = GroupSites(store, models, searched["group"])
        batches = _neutral_sample(sites, spans, threads)
        if sum(codes.shape[1] for codes in batches) >= MIN_NEUTRAL_SITES:
            checks.append(_check(settings, sites, batches, searched["rates"]["median"], threads))
    write_versioned_json(layout.branch_check, {"checks": checks})


def _neutral_sample(sites: GroupSites, segments: Integers, threads: int) -> list[Codes]:
    stretches = map_in_threads(sites.read, sites.store.stretch_sample(sites.group)[1], threads)
    batches = (take_columns(codes, np.flatnonzero(~is_within(segments, keys))) for keys, codes in stretches)
    return [codes for codes in batches if codes.size]


def _check(
    settings: Settings, sites: GroupSites, batches: list[Codes], rate: float, threads: int
) -> dict[str, Any]:
    model = sites.model.scaled(rate)
    tree = model.tree
    counts = BranchCounts(model, np.arange(tree.n_nodes))
    step = -(-sum(codes.shape[1] for codes in batches) // _MOST_COUNTED)
    thinned = [np.ascontiguousarray(codes[:, ::step]) for codes in batches]
    observed, expected = np.split(sum(map_in_threads(counts.total, thinned, threads)), 2)
    # The tree's length is the background's business.
    expected *= observed.sum() / (expected.sum() or 1)
    sets = sites.models.branch_sets(sites.group, settings)
    ratios = {chosen.label: fit_ratio(model, chosen.mask, batches, threads) for chosen in sets}
    return {
        "chromosomes": sites.models.patterns[sites.group],
        "n_sites": sum(codes.shape[1] for codes in thinned),
        "lineages": {
            label: ratio and {name: round(value, 4) for name, value in ratio._asdict().items()}
            for label, ratio in ratios.items()
        },
        "branches": [
            {
                "name": tree.node_names[node],
                "expected": round(expected[node], 2),
                "observed": round(observed[node], 2),
            }
            for node in range(tree.root)
        ],
    }
