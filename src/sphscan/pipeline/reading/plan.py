"""The plan stage: puts the shards' tiles in order, cuts them into chunks, and takes samples for the null."""

import re
from base64 import b64encode
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sphscan.errors import some_of
from sphscan.formats.atomic import atomic_folder
from sphscan.formats.chromosome_names import spellings
from sphscan.pipeline.keys import POSITION_BITS, make_key
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.reading.account import Account
from sphscan.pipeline.reading.chromosome_numbers import check_chromosome_count
from sphscan.pipeline.reading.further_rows import count_bases_only_in
from sphscan.pipeline.reading.merge import Source, merge_tiles, renumbered
from sphscan.pipeline.reading.shards import Lane, read_shard
from sphscan.pipeline.reading.store import INDEX_FILE, PLAN_FILE, write_index
from sphscan.pipeline.reading.survey import Survey
from sphscan.pipeline.reading.tiles import Tile, TileReader
from sphscan.pipeline.regions import parse_regions
from sphscan.pipeline.schemas import write_versioned_json
from sphscan.pipeline.settings import Settings


def plan_chunks(
    settings: Settings, layout: Layout, n_parts: int, group_patterns: Sequence[str], threads: int = 1
) -> None:
    """A chromosome's group is the first shell-style pattern that matches it; the last must match all."""
    shards = [read_shard(layout.shard(part)) for part in range(n_parts)]
    species, reference = shards[0].species, shards[0].reference
    assert reference is not None
    lanes = [lane for shard in shards for lane in shard.lanes]
    account = Account(settings, species, shards[0].excluded, species[reference], lanes)
    reader = TileReader(len(species))

    sizes = _chromosome_sizes(lanes, settings)
    group_of = {name: _group_of(name, group_patterns) for name in sizes}
    names = sorted(sizes, key=lambda name: (group_of[name], _natural_order(name), name))
    group_starts = np.searchsorted([group_of[name] for name in names], range(len(group_patterns) + 1))

    with atomic_folder(layout.plan) as folder:
        tiles = merge_tiles(list(_sources(lanes, names)), reader, folder)
        further_rows = [lane.further_rows for lane in lanes if lane.further_rows]
        n_further = count_bases_only_in(further_rows, names, parse_regions(settings.regions), tiles, reader)
        account.record_merge(sum(tile.n_bases for tile in tiles), n_further)
        group_edges = (group_starts << POSITION_BITS).tolist()
        surveys = [Survey(tiles, reader, low, high) for low, high in pairwise(group_edges)]
        files = write_index(folder / INDEX_FILE, tiles)
        record = {
            "species": species,
            "reference": species[reference],
            "chrom_names": names,
            "chrom_sizes": [sizes[name] for name in names],
            "files": [
                str((layout.plan / file.name if file.parent == folder else file).relative_to(layout.work))
                for file in files
            ],
            "chunks": _chunks(surveys, group_edges, settings.chunk_size),
            "pattern_samples": [
                b64encode(each.pattern_sample(threads).tobytes()).decode() for each in surveys
            ],
            "stretch_samples": [each.stretch_sample() for each in surveys],
            "account": account.record(),
            "warnings": [
                *account.warnings(),
                *_empty_regions(settings.regions, names, tiles, reader),
                *_unused_patterns(group_patterns, group_starts, names),
            ],
        }
        write_versioned_json(folder / PLAN_FILE, record)


def _chromosome_sizes(lanes: Sequence[Lane], settings: Settings) -> dict[str, int]:
    """Of the chromosomes that the regions, if there are any, name."""
    wanted = {region.chrom for region in parse_regions(settings.regions)}
    sizes: dict[str, int] = {}
    for lane in lanes:
        for name, size in zip(lane.tally.chrom_names, lane.tally.chrom_sizes, strict=True):
            if name in wanted or not wanted:
                sizes[name] = max(size, sizes.get(name, 1))
    check_chromosome_count(len(sizes))
    return sizes


def _group_of(name: str, patterns: Sequence[str]) -> int:
    return next(
        group for group, pattern in enumerate(patterns) if name == pattern or fnmatchcase(name, pattern)
    )


def _natural_order(name: str) -> list[str | int]:
    """chr2 before chr10."""
    return [int(part) if index % 2 else part for index, part in enumerate(re.split("([0-9]{1,30})", name))]


def _empty_regions(
    texts: Sequence[str], names: Sequence[str], tiles: Sequence[Tile], reader: TileReader
) -> list[str]:
    """The account tells of those that are on no chromosome."""
    number_of, empty = {name: number for number, name in enumerate(names)}, []
    for text, (chrom, start, end) in zip(texts, parse_regions(texts), strict=True):
        if chrom in number_of:
            low, high = make_key(number_of[chrom], start), make_key(number_of[chrom], end)
            place = bisect_left(tiles, low, key=lambda tile: tile.last)
            keys, _ = reader.read(tiles[place : place + 1], low, high)
            if not len(keys):
                empty.append(text)
    return [f"Regions that hold no aligned base of the reference: {some_of(empty)}."] if empty else []


def _unused_patterns(patterns: Sequence[str], group_starts: NDArray[np.int64], names: list[str]) -> list[str]:
    unused = [
        pattern for pattern, size in zip(patterns[:-1], np.diff(group_starts), strict=False) if not size
    ]
    return (
        [f"Some of `chromosome_models` were used for no chromosome: {spellings(unused, names)}"]
        if unused
        else []
    )


def _sources(lanes: Sequence[Lane], names: Sequence[str]) -> Iterator[Source]:
    number_of = {name: number for number, name in enumerate(names)}
    for lane in lanes:
        # A chromosome outside the regions has no bases, so any number will do.
        numbers = np.array(
            [number_of.get(name, len(names) - 1) for name in lane.tally.chrom_names], dtype=np.int64
        )
        yield from (renumbered(tile, numbers) for tile in lane.tiles)


def _chunks(surveys: Sequence[Survey], group_edges: Sequence[int], chunk_size: int) -> list[dict[str, Any]]:
    chunks: list[dict[str, Any]] = []
    for group, survey in enumerate(surveys):
        for number, (n_bases, pieces) in enumerate(survey.cuts(chunk_size)):
            if not number:
                # Windows start before a chromosome's first base, and belong to its group.
                pieces[0] = group_edges[group] if chunks else 0
            if chunks:
                chunks[-1]["pieces"].append(pieces[0])
            chunks.append({"group": group, "n_bases": n_bases, "pieces": pieces})
    chunks[-1]["pieces"].append(group_edges[-1])
    return chunks
