"""Reads the annotation files that settings name, and places their features on the alignment's chromosomes."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from sphscan.arrays import Integers
from sphscan.errors import InputError
from sphscan.formats.annotations.cells import MAX_POSITION
from sphscan.formats.annotations.chromosome_names import (
    Spellings,
    mismatch_hint,
    read_aliases,
    respelling_notes,
)
from sphscan.formats.annotations.features import Features, Wanted
from sphscan.formats.io.file_versions import file_versions
from sphscan.formats.io.printable import one_word
from sphscan.formats.io.urls import Source
from sphscan.pipeline.keys import make_key
from sphscan.pipeline.settings import Settings

ALIASES_HINT = "`--chromosome-aliases` takes a table of other names."
_COUNTING_HINT = (
    "If the file counts from 1, give it a header that names the columns chrom, start and end, and use "
    "`--tables-from 1`."
)


class Chromosomes(NamedTuple):
    """The reference's chromosomes: `names` are numbered by the run, and `others` lie outside its regions."""

    reference: str
    names: Sequence[str]
    others: Sequence[str] = ()
    ends: Mapping[str, int] = MappingProxyType({})  # Lengths, where the alignment gives them.
    widths: Mapping[str, int] = MappingProxyType({})  # Columns, for a chromosome that is one gapped file.


class Placed(NamedTuple):
    """Features with the alignment's chromosome names, and their keys, negative if outside the run."""

    features: Features
    lows: Integers
    highs: Integers
    notes: list[str]
    warnings: list[str]


def spellings_of(settings: Settings, reference: str) -> Spellings:
    renamed = [old for old, new in settings.rename.items() if one_word(new) == one_word(reference)]
    aliases = read_aliases(settings.chromosome_aliases) if settings.chromosome_aliases else {}
    return Spellings([one_word(name) for name in (reference, *renamed)], aliases)


def read_annotation(settings: Settings, key: str) -> Features:
    """The file of `features`, `sites`, `fourfold` or `mask`, with the types and parts that are chosen."""
    types = {"features": settings.feature_types, "sites": settings.site_types, "fourfold": ("CDS",)}
    in_parts = key == "features" and bool(settings.group_by)
    wanted = Wanted(types.get(key, ()), in_parts, settings.tables_from, only_bases=key == "mask")
    return remembered_features(getattr(settings, key), wanted)


def remembered_features(path: Source, wanted: Wanted) -> Features:
    """The file's features, cached: a process checks a file twice before use, and reading can be slow."""
    return _remembered(path, file_versions([path])[path], wanted)


@lru_cache(8)
def _remembered(path: Source, version: str, wanted: Wanted) -> Features:
    # Every job imports this module, and few read such a file.
    from sphscan.formats.annotations.reader import read_features

    features = read_features(path, wanted)
    if (features.starts == features.ends).all():
        raise InputError(f"every feature ends where it starts, and so holds no base. {_COUNTING_HINT}", path)
    return features


forget_features = _remembered.cache_clear


def place_annotation(settings: Settings, key: str, chromosomes: Chromosomes) -> Placed:
    """The features of a setting's file, placed on the chromosomes. Raises if none is on one of the run's.

    A mask only warns then: one blacklist may serve the runs of all chromosomes.
    """
    features, path = read_annotation(settings, key), getattr(settings, key)
    counts, everywhere = Counter(features.chroms), [*chromosomes.names, *chromosomes.others]
    matches = spellings_of(settings, chromosomes.reference).match(counts, everywhere)
    number_of = {name: number for number, name in enumerate(chromosomes.names)}
    warnings = []
    if number_of.keys().isdisjoint(matches.values()):
        hint = "They lie outside its regions." if matches else ALIASES_HINT
        cause = (
            f"no feature is on a chromosome of this run: {mismatch_hint(counts, chromosomes.names)} {hint}"
        )
        if key != "mask":
            raise InputError(cause, path)
        warnings.append(f"{path.name} masks nothing, as {cause}")
    elif unmatched := [name for name in counts if name not in matches]:
        n_lost = sum(counts[name] for name in unmatched)
        warnings.append(
            f"{n_lost:,} of {len(features):,} features of {path.name} were not used. The alignment lacks "
            f"{len(unmatched):,} of the file's {len(counts):,} chromosomes: "
            f"{mismatch_hint(unmatched, everywhere)} {ALIASES_HINT}"
        )
    if respelt := respelling_notes(matches, path.name):
        features = replace(features, chroms=[matches.get(name, name) for name in features.chroms])
    numbers = np.array([number_of.get(name, -1) for name in features.chroms], np.int64)
    warnings += _length_warnings(features, path) + _end_warnings(features, numbers, path, chromosomes)
    lows, highs = make_key(numbers, features.starts), make_key(numbers, features.ends)
    return Placed(features, lows, highs, [*features.notes, *respelt], warnings)


def _length_warnings(features: Features, path: Source) -> list[str]:
    if not len(rows := np.flatnonzero(features.starts == features.ends)):
        return []
    hint = f" {_COUNTING_HINT}" if features.format in ("BED", "this table") and features.ends[rows[0]] else ""
    return [
        f"{len(rows):,} of {len(features):,} features of {path.name} have no length, and so hold no base. "
        f"The first is {_place(features, rows[0])}.{hint}"
    ]


def _end_warnings(features: Features, numbers: Integers, path: Source, chromosomes: Chromosomes) -> list[str]:
    """Warns of features past the end of their chromosome, which cast doubt on all positions."""

    def limits(by_chromosome: Mapping[str, int], otherwise: int) -> Integers:
        """Each feature's limit. The number -1, of a chromosome outside the run, takes the last entry."""
        by_number = [by_chromosome.get(name, otherwise) for name in chromosomes.names]
        return np.array([*by_number, otherwise])[numbers]

    if not len(rows := np.flatnonzero(features.ends > limits(chromosomes.ends, MAX_POSITION))):
        return []
    chrom, cause = (
        features.chroms[rows[0]],
        "Are they positions on another assembly or species? Only a circular one has features past its end.",
    )
    if (features.ends <= limits(chromosomes.widths, 0))[rows].all():
        cause = (
            f"They fit the alignment's {chromosomes.widths[chrom]:,} columns, so they may count columns, as "
            "partitions do. Positions must count the reference's bases, without its gaps."
        )
    return [
        f"{len(rows):,} of {len(features):,} features of {path.name} reach past the end of their chromosome, "
        f"so the others may be misplaced too. The first is {_place(features, rows[0])}, where the reference "
        f"has {chromosomes.ends[chrom]:,} bases. {cause}"
    ]


def _place(features: Features, row: int) -> str:
    return repr(f"{features.chroms[row]}:{features.starts[row]}-{features.ends[row]}")
