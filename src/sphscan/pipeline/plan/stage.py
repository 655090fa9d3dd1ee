"""The plan stage: puts the shards' tiles in order, cuts them into chunks, and takes samples for the null."""

from base64 import b64encode
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from sphscan.formats.annotations.chromosome_names import (
    Spellings,
    fits_pattern,
    mismatch_hint,
    respelling_notes,
)
from sphscan.formats.io.outputs import atomic_folder
from sphscan.pipeline.annotations import ALIASES_HINT, Chromosomes, spellings_of
from sphscan.pipeline.ingest.chromosomes import RunSizes, check_chromosome_count, natural_order
from sphscan.pipeline.ingest.duplicate_rows import count_bases_only_in
from sphscan.pipeline.ingest.shards import Subshard, read_shard
from sphscan.pipeline.keys import POSITION_BITS
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.plan.input_statistics import InputStatistics
from sphscan.pipeline.plan.masks import PlannedMasks
from sphscan.pipeline.plan.merge import InputTile, merge_tiles, renumbered
from sphscan.pipeline.plan.regions import PlannedRegions
from sphscan.pipeline.plan.survey import Survey
from sphscan.pipeline.settings import Settings
from sphscan.pipeline.store.chunks import INDEX_FILE, MASK_FILE, PLAN_FILE, write_index
from sphscan.pipeline.store.masks import MaskedReader
from sphscan.pipeline.store.tiles import TileReader
from sphscan.pipeline.versioned import write_versioned_json


def plan_chunks(
    settings: Settings, layout: Layout, n_parts: int, group_patterns: Sequence[str], threads: int = 1
) -> None:
    """Writes `layout.plan`. `group_patterns` has a name or shell pattern for each model's chromosomes."""
    shards = [read_shard(layout.shard(part)) for part in range(n_parts)]
    species, subshards = shards[0].species, [subshard for shard in shards for subshard in shard.subshards]
    assert shards[0].reference is not None
    reference, reader = species.names[shards[0].reference], TileReader(len(species.names))
    per_subshard = [subshard.statistics for subshard in subshards]
    index_uses = [shard.index_use for shard in shards if shard.index_use]
    run_sizes = RunSizes(
        (row for each in per_subshard for row in zip(each.chrom_names, each.chrom_sizes, strict=True)),
        (name for use in index_uses for name in use.chrom_names),
    )
    sizes, spellings = run_sizes.sizes, spellings_of(settings, reference)
    regions = PlannedRegions(settings, spellings, list(sizes))
    check_chromosome_count(len(regions.chrom_names))
    others = [name for name in sizes if name not in regions.chrom_names]
    chromosomes = Chromosomes(reference, [name for name in sizes if name in regions.chrom_names], others)
    group_of, group_notes, group_warnings = _group_chromosomes(group_patterns, chromosomes, spellings)
    names = sorted(group_of, key=lambda name: (group_of[name], natural_order(name), name))
    group_starts = np.searchsorted([group_of[name] for name in names], range(len(group_patterns) + 1))
    ends, widths = run_sizes.known_ends(names), run_sizes.widths(names)

    with atomic_folder(layout.plan) as folder:
        subshards = regions.narrowed(subshards, reader, folder)
        statistics = InputStatistics(settings, species, reference, per_subshard, regions, index_uses)
        masks = PlannedMasks(settings, Chromosomes(reference, names, others, ends, widths))
        tiles, letters_lost = merge_tiles(list(_renumbered_tiles(subshards, names)), reader, folder, threads)
        duplicate_rows = [subshard.duplicate_rows for subshard in subshards if subshard.duplicate_rows]
        n_only_in_duplicates = count_bases_only_in(duplicate_rows, names, regions.spans_of, tiles, reader)
        statistics.record_merge(sum(tile.n_bases for tile in tiles), n_only_in_duplicates, letters_lost)
        tiles = masks.apply(tiles, reader, threads)
        statistics.record_masks(masks.n_bases)
        if len(masks.spans):
            np.save(folder / MASK_FILE, masks.spans)
            reader = MaskedReader(reader.n_species, masks.spans)
        group_edges = (group_starts << POSITION_BITS).tolist()
        surveys = [Survey(tiles, reader, low, high) for low, high in pairwise(group_edges)]
        samples = [each.pattern_sample(threads) for each in surveys]
        files = write_index(folder / INDEX_FILE, tiles)
        record = {
            "species": species.names,
            "reference": reference,
            "chrom_names": names,
            "other_chrom_names": others,
            "chrom_sizes": [sizes[name] for name in names],
            "chrom_ends": ends,
            "chrom_widths": widths,
            "files": [
                str((layout.plan / file.name if file.parent == folder else file).relative_to(layout.work))
                for file in files
            ],
            "chunks": _chunks(surveys, group_edges, settings.chunk_size),
            "has_marks": True,
            "has_masks": bool(len(masks.spans)),
            "pattern_samples": [b64encode(patterns.tobytes()).decode() for _, patterns in samples],
            "pattern_sample_keys": [b64encode(keys.astype("<i8").tobytes()).decode() for keys, _ in samples],
            "stretch_samples": [each.interval_sample() for each in surveys],
            "account": statistics.record(),
            "notes": [*statistics.notes(), *regions.notes, *masks.notes, *group_notes],
            "warnings": [
                *statistics.warnings(),
                *run_sizes.warnings(),
                *regions.warnings(names, tiles, reader),
                *masks.warnings,
                *group_warnings,
            ],
        }
        write_versioned_json(folder / PLAN_FILE, record)


def _group_chromosomes(
    patterns: Sequence[str], chromosomes: Chromosomes, spellings: Spellings
) -> tuple[dict[str, int], list[str], list[str]]:
    """Each chromosome's group (the first pattern that matches it, or else the last), notes and warnings."""
    group_of, respelt = dict.fromkeys(chromosomes.names, len(patterns) - 1), dict[str, str]()
    for group, pattern in reversed(list(enumerate(patterns[:-1]))):
        for name in spellings.match_pattern(pattern, [*chromosomes.names, *chromosomes.others]):
            if name in group_of:
                group_of[name] = group
                respelt |= {} if fits_pattern(name, pattern) else {pattern: name}
    used, warnings = set(group_of.values()), []
    if unused := [pattern for group, pattern in enumerate(patterns[:-1]) if group not in used]:
        warnings.append(
            f"{len(unused):,} of {len(patterns) - 1:,} `chromosome_models` were used for no chromosome: "
            f"{mismatch_hint(unused, chromosomes.names)} {ALIASES_HINT}"
        )
    return group_of, respelling_notes(respelt, "`chromosome_models`"), warnings


def _renumbered_tiles(subshards: Sequence[Subshard], names: Sequence[str]) -> Iterator[InputTile]:
    number_of = {name: number for number, name in enumerate(names)}
    for subshard in subshards:
        # A chromosome outside the regions has no bases, so any number will do.
        numbers = np.array(
            [number_of.get(name, len(names) - 1) for name in subshard.statistics.chrom_names], dtype=np.int64
        )
        yield from (renumbered(tile, numbers) for tile in subshard.tiles)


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
