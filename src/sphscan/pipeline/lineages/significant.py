"""A lineage's significant segments, as BED, with flags on those that need a second look."""

import shutil
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sphscan.formats.io.outputs import atomic_path
from sphscan.phylo.branches import BranchSet
from sphscan.phylo.chosen_species import observed_branches
from sphscan.phylo.tree import Tree
from sphscan.pipeline.keys import chrom_of, make_key
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.segments.significant import describe_sizes
from sphscan.pipeline.store.chunks import ChunkStore
from sphscan.pipeline.tables.intervals import Intervals
from sphscan.pipeline.tables.ranked_bed import Ranking, write_ranked_bed
from sphscan.pipeline.tables.reading import read_keyed
from sphscan.pipeline.tables.schemas import LINEAGE_COLUMNS
from sphscan.pipeline.versioned import read_versioned_json
from sphscan.stats.constants import MIN_GC_BIAS, ONE_SPECIES_SHARE
from sphscan.stats.scorer import DIRECTIONS, ResultColumns, joined

Record = dict[str, Any]

_SHOWN = ("expected", "observed", *LINEAGE_COLUMNS)
_RANKING = Ranking(("score", "row"), 10, "score")


def write_lineage_segments(
    layout: Layout, store: ChunkStore, tree: Tree, chosen: BranchSet, fdr: float
) -> Record:
    """Returns the lineage's entries of summary.json."""
    label = chosen.label
    with atomic_path(layout.segments(label)) as temporary:
        shutil.copyfile(layout.tested_segments(label), temporary)
    missing = {*store.excluded, *store.account["species"]["only_in_tree"]}
    segments = {}
    for direction, kind in DIRECTIONS.items():
        regions = _significant(layout, store, label, direction, fdr)
        is_flagged = regions and kind == "accelerated"
        flags = _flags(regions, tree, chosen.mask & observed_branches(tree, missing)) if is_flagged else {}
        segments[kind] = _write_bed(layout.segment_file(label, kind), kind, regions, flags, store)
    searches = read_versioned_json(layout.lineage_record)["lineages"][label]
    n_tested = sum(search["tested"] for search in searches)
    return {"segments": segments, "segment_test": {"tested": n_tested, "models": searches}}


def _significant(layout: Layout, store: ChunkStore, label: str, direction: str, fdr: float) -> ResultColumns:
    """The segments that are significant in one direction. There are no columns if none was tested."""
    names, tables = ["end", "n_sites", direction, f"q_{direction}", *_SHOWN], []
    for keys, columns in read_keyed(layout.tested_segments(label), store.chrom_names, names):
        columns |= {"key": keys, "score": columns[direction], "q": columns[f"q_{direction}"]}
        tables.append({name: values[columns["q"] <= fdr] for name, values in columns.items()})
    return joined(tables) if tables else {}


def _write_bed(
    path: Path, kind: str, regions: ResultColumns, flags: ResultColumns, store: ChunkStore
) -> Record:
    batches = []
    if regions:
        ends = make_key(chrom_of(regions["key"]), regions["end"])
        batches = [Intervals(regions["key"], ends, np.column_stack([regions["score"], np.arange(len(ends))]))]
    entry = write_ranked_bed(path, kind, batches, _RANKING, store)
    for region in entry["strongest"]:
        row = int(region.pop("row"))
        region |= {name: regions[name].item(row) for name in ("q", *_SHOWN)}
        region["marks"] = [flag for flag, applies in flags.items() if applies[row]]
    sizes = describe_sizes(each._replace(values=regions["n_sites"]) for each in batches)
    return entry | sizes | {"marked": {flag: int(rows.sum()) for flag, rows in flags.items() if rows.any()}}


def _flags(regions: ResultColumns, tree: Tree, inside: NDArray[np.bool_]) -> ResultColumns:
    """Which regions get each flag.

    Where a whole lineage is fast, a tip's share of the excess is about its share of the length. So one
    species counts as driving a region only with twice that.
    """
    shares = tree.lengths * inside / (tree.lengths[inside].sum() or 1)
    tips = tree.tips[inside[tree.tips]]
    min_share = {tree.names[tip]: max(ONE_SPECIES_SHARE, 2 * shares[tip]) for tip in tips if len(tips) > 1}
    return {
        "gene_conversion": regions["gc_bias"] > MIN_GC_BIAS,
        "one_species": regions["top_branch_share"]
        >= [min_share.get(name, np.inf) for name in regions["top_branch"]],
    }
