"""The features stage: makes features of a file's lines, transcripts or genes, or of the alignment files."""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from sphscan.arrays import Integers
from sphscan.errors import some_of
from sphscan.formats.annotations.grouping import group_features
from sphscan.pipeline.annotations import Placed, forget_features, place_annotation
from sphscan.pipeline.features.store import FeatureParts, write_features
from sphscan.pipeline.ingest.chromosomes import names_after_files
from sphscan.pipeline.ingest.shards import read_shard
from sphscan.pipeline.keys import chrom_of, make_key, position_of
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.ref_alleles import RefCheck
from sphscan.pipeline.settings import Settings
from sphscan.pipeline.store.chunks import ChunkStore


class _Found(NamedTuple):
    rows: dict[str, Any]
    parts: FeatureParts
    types: list[str]
    notes: list[str]
    warnings: list[str]


def prepare_features(settings: Settings, layout: Layout, n_shards: int) -> FeatureParts:
    store = ChunkStore(layout)
    if settings.features:
        placed = place_annotation(settings, "features", store.chromosomes)
        forget_features()
        placed = _without_wrong_alleles(placed, store, settings.features.name)
        found = (_groups if settings.group_by else _lines)(settings, placed)
    else:
        found = _files(settings, layout, store, n_shards)
    record = {"types": found.types, "notes": found.notes, "warnings": found.warnings}
    write_features(layout, found.rows, found.parts, record)
    return found.parts


def _without_wrong_alleles(placed: Placed, store: ChunkStore, file_name: str) -> Placed:
    """Empties the records of a VCF whose REF is not the alignment's, so that they are not tested."""
    if (alleles := placed.features.alleles) is None:
        return placed
    check, rows = RefCheck(), np.flatnonzero((placed.lows >= 0) & (placed.lows < placed.highs))
    is_wrong = check.compare(store, rows, placed.lows[rows], alleles[rows])
    wrong, highs = (
        rows[is_wrong | check.misplaced(store.chrom_names)[chrom_of(placed.lows[rows])]],
        placed.highs.copy(),
    )
    highs[wrong] = placed.lows[wrong]
    notes, warnings = check.remarks(file_name, store.reference)
    return placed._replace(highs=highs, notes=placed.notes + notes, warnings=placed.warnings + warnings)


def _lines(settings: Settings, placed: Placed) -> _Found:
    features, notes = placed.features, placed.notes
    number_of = {kind: number for number, kind in enumerate(dict.fromkeys(features.types))}
    types = np.array([number_of[kind] for kind in features.types])
    if features.n_with_introns and settings.features:
        notes.append(
            f"Lines of {settings.features.name} that have several exons, and were tested as one span with "
            f"their introns: {features.n_with_introns:,}. `--group-by transcript` tests the exons alone."
        )
    rows = _rows(features.chroms, features.starts, features.ends, features.names)
    parts = FeatureParts(np.arange(len(features)), placed.lows, placed.highs, types)
    return _Found(rows, parts, list(number_of), notes, placed.warnings)


def _groups(settings: Settings, placed: Placed) -> _Found:
    assert settings.group_by and settings.features
    groups = group_features(placed.features, settings.group_by, are_all_parts=bool(settings.feature_types))
    parts = _merged(groups.owners, placed.lows[groups.rows], placed.highs[groups.rows])
    first_rows = groups.rows[np.unique(groups.owners, return_index=True)[1]]
    chroms = [placed.features.chroms[row] for row in first_rows.tolist()]
    starts, ends = map(position_of, _extents(parts))
    rows = _rows(chroms, starts, ends, groups.names) | {"gene": groups.gene_names}
    notes = [*placed.notes, *(f"{settings.features.name} {note}" for note in groups.notes)]
    return _Found(rows, parts, ["+".join(groups.types)], notes, placed.warnings)


def _files(settings: Settings, layout: Layout, store: ChunkStore, n_shards: int) -> _Found:
    """A file on the chromosomes of several models gets a row for each, as their tests do not add up."""
    number_of = {name: number for number, name in enumerate(store.chrom_names)}
    spans_of = defaultdict(list)
    for subshard in (
        subshard for shard in range(n_shards) for subshard in read_shard(layout.shard(shard)).subshards
    ):
        numbers = np.array([number_of.get(name, -1) for name in subshard.statistics.chrom_names], np.int64)
        for file, listed in subshard.statistics.spans_by_file.items():
            keys = np.array(listed, np.int64).reshape(-1, 2)
            spans_of[file].append(make_key(numbers[chrom_of(keys)], position_of(keys)))
    names, found = list[str](), []
    name_of = names_after_files(settings.alignments)
    for path in settings.alignments:
        spans = np.vstack([np.zeros((0, 2), np.int64), *spans_of[str(path)]])
        spans = spans[spans[:, 0] >= 0]
        models = store.group_at(spans[:, 0])
        # A file with nothing to score still has its row.
        for own in [spans[models == each] for each in np.unique(models)] or [
            np.full((1, 2), make_key(-1, 0))
        ]:
            found.append(np.column_stack([np.full(len(own), len(names)), own]))
            names.append(name_of[path])
    parts = _merged(*np.vstack(found).T)
    lows, highs = _extents(parts)
    chroms = [
        store.chrom_names[chrom] if chrom >= 0 else name
        for chrom, name in zip(chrom_of(lows), names, strict=True)
    ]
    rows = _rows(chroms, position_of(lows), position_of(highs), names)
    return _Found(rows, parts, [""], [], _overlap_warnings(parts, names))


def _overlap_warnings(parts: FeatureParts, names: list[str]) -> list[str]:
    ordered = parts.take(np.lexsort((parts.numbers, parts.lows)))
    later = np.unique(ordered.numbers[1:][ordered.lows[1:] < np.maximum.accumulate(ordered.highs)[:-1]])
    return [
        "Files that share bases of the reference with another, where both were tested on the columns of the "
        f"one that was given first: {some_of([names[number] for number in later])}."
    ] * bool(len(later))


def _merged(numbers: Integers, lows: Integers, highs: Integers) -> FeatureParts:
    """The union of each feature's parts, so that no base counts twice."""
    lows, highs = lows[np.lexsort((lows, numbers))], highs[np.lexsort((highs, numbers))]
    numbers = np.sort(numbers)
    is_first = np.append(True, (numbers[1:] > numbers[:-1]) | (lows[1:] > highs[:-1]))
    return FeatureParts(
        numbers[is_first], lows[is_first], highs[np.roll(is_first, -1)], 0 * numbers[is_first]
    )


def _extents(parts: FeatureParts) -> tuple[Integers, Integers]:
    """The keys of each feature's start, and of its end on that chromosome."""
    firsts = np.flatnonzero(np.diff(parts.numbers, prepend=-1))
    lows = parts.lows[firsts]
    is_there = chrom_of(parts.lows) == chrom_of(lows)[parts.numbers]
    return lows, np.maximum.reduceat(np.where(is_there, parts.highs, lows[parts.numbers]), firsts)


def _rows(chroms: list[str], starts: Integers, ends: Integers, names: list[str]) -> dict[str, Any]:
    """A feature without a name is named by its place."""
    places = zip(names, chroms, starts.tolist(), ends.tolist(), strict=True)
    names = [name or f"{chrom}:{start}-{end}" for name, chrom, start, end in places]
    return {"chrom": chroms, "start": starts, "end": ends, "name": names}
