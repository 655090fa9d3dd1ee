"""The check of a model branch by branch, on a sample of the sites outside segments."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from sphscan.arrays import Codes
from sphscan.phylo.model import Model
from sphscan.pipeline.clean.sites import Cleaning
from sphscan.pipeline.keys import is_within
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.model.sites import GroupSites, sites_by_group
from sphscan.pipeline.segments.significant import Segments
from sphscan.pipeline.settings import Settings
from sphscan.pipeline.versioned import read_versioned_json, write_versioned_json
from sphscan.stats.branch_counts import BranchCounts
from sphscan.stats.constants import MIN_NEUTRAL_SITES, WORKING_FDR
from sphscan.stats.interval_sums import take_columns
from sphscan.stats.scorer import DIRECTIONS
from sphscan.threads import map_in_threads

# Every scan pays for the counts on single branches, so they take only this many of the sample's sites.
_MAX_COUNTED_SITES = 1 << 16


class NeutralSample(NamedTuple):
    sites: GroupSites
    model: Model  # Scaled to the median neutral rate.
    batches: list[Codes]


def neutral_samples(settings: Settings, layout: Layout, threads: int) -> Iterator[NeutralSample]:
    """A sample of the columns outside segments, for each model that has enough of them."""
    groups = sites_by_group(layout)
    segments = Segments(layout, groups[0].store, WORKING_FDR)
    found = [np.column_stack(each[:2]) for kind in DIRECTIONS.values() for each in segments.spans(kind)]
    spans = np.sort(np.vstack([np.zeros((0, 2), np.int64), *found]), axis=0)
    for record in read_versioned_json(layout.segment_record)["groups"]:
        sites = Cleaning(settings, layout, groups[record["group"]]).sites
        sample = map_in_threads(sites.read, sites.store.interval_sample(sites.group)[1], threads)
        outside = (take_columns(codes, np.flatnonzero(~is_within(spans, keys))) for keys, codes in sample)
        batches = [codes for codes in outside if codes.size]
        if sum(codes.shape[1] for codes in batches) >= MIN_NEUTRAL_SITES:
            yield NeutralSample(sites, sites.model.scaled(record["rates"]["median"]), batches)


def check_branches(settings: Settings, layout: Layout, threads: int) -> None:
    checks = [_check(sample, threads) for sample in neutral_samples(settings, layout, threads)]
    write_versioned_json(layout.branch_check, {"checks": checks})


def _check(sample: NeutralSample, threads: int) -> dict[str, Any]:
    sites, model, batches = sample
    counts = BranchCounts(model, np.arange(model.tree.n_nodes))
    step = -(-sum(codes.shape[1] for codes in batches) // _MAX_COUNTED_SITES)
    thinned = [np.ascontiguousarray(codes[:, ::step]) for codes in batches]
    observed, expected = np.split(sum(map_in_threads(counts.total, thinned, threads)), 2)
    # Only the branches' shares are checked here. The background allows for the tree's whole length.
    expected *= observed.sum() / (expected.sum() or 1)
    return {
        "chromosomes": sites.models.patterns[sites.group],
        "n_sites": sum(codes.shape[1] for codes in thinned),
        "lineages": {},  # The summary adds their ratios, from the lineages stage.
        "branches": [
            {"name": name, "expected": round(expected[node], 2), "observed": round(observed[node], 2)}
            for node, name in enumerate(model.tree.node_names[: model.tree.root])
        ],
    }
