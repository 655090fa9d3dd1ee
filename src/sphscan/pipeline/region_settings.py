"""Parses the settings `regions` and `positions`: single regions, comma-separated lists, and files."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sphscan.arrays import Integers
from sphscan.errors import InputError, UsageError
from sphscan.formats.annotations.cells import NOT_A_FEATURE
from sphscan.formats.annotations.features import Wanted
from sphscan.formats.io.urls import Source
from sphscan.formats.text import read_lines
from sphscan.pipeline.annotations import remembered_features
from sphscan.pipeline.regions import Region, SpansByChromosome, parse_region
from sphscan.pipeline.settings import Settings

_FIRST_POSITIONS = {"regions": 0, "positions": 1}
# A comma before exactly three digits separates thousands. Any other comma separates two regions.
_THOUSANDS = r"(?:,(?:\d\d,)*\d{3}(?=\s*(?:,|$)))"
_LISTED = re.compile(
    rf"[^,]*?:(?:[\s\d,_]++(?:-|\u2013|\.\.)\s*[\d_]+{_THOUSANDS}*|\d{{1,3}}{_THOUSANDS}+)(?=\s*(?:,|$))|[^,]+"
)
# Browsers group the digits with commas, and their round ranges start at 1.
_BROWSER_STYLE = re.compile(r".*:(.*\d,\d.*|\s*\d*1\s*-\s*\d+0\s*)")


class ChosenRegions(NamedTuple):
    spans_of: SpansByChromosome
    notes: list[str]


class _Listed(NamedTuple):
    chroms: list[str]
    spans: Integers
    notes: list[str]

    @classmethod
    def of(cls, typed: list[tuple[str, str, Region]]) -> "_Listed":
        """The regions of rows (setting, text, region), with a note if one looks 1-based."""
        spans = np.array([region[1:] for *_, region in typed], np.int64).reshape(-1, 2)
        doubtful = [text for key, text, _ in typed if key == "regions" and _BROWSER_STYLE.fullmatch(text)]
        notes = [
            f"The region {text!r} looks like a browser's position, but `--regions` counts from 0, and so "
            "leaves out the first base that a browser shows. `--positions` counts from 1."
            for text in doubtful[:1]
        ]
        return cls([region.chrom for *_, region in typed], spans, notes)


def typed_regions(settings: Settings) -> Iterator[tuple[str, str, Region]]:
    """Each region that is not in a file, with its setting and its text."""
    for key, first_position in _FIRST_POSITIONS.items():
        for value in getattr(settings, key):
            for text in () if isinstance(value, Source) else _split_list(value, settings):
                yield key, text, parse_region(text, first_position)


def _split_list(text: str, settings: Settings) -> list[str]:
    # A chromosome may be named after a file.
    stem = text.partition(":")[0]
    if "," not in text or ("," in stem and any(stem in path.name for path in settings.alignments)):
        return [text]
    return [each for each in map(str.strip, _LISTED.findall(text)) if each] or [text]


def chosen_regions(settings: Settings) -> ChosenRegions:
    """The spans of all regions, by chromosome. No spans at all means the whole alignment."""
    lists = [_Listed.of(list(typed_regions(settings)))]
    for key in _FIRST_POSITIONS:
        paths = (value for value in getattr(settings, key) if isinstance(value, Source))
        lists += [_listed_in(path, key) or _features_in(path, key, settings) for path in paths]
    number_of: dict[str, int] = {}
    numbers = np.array(
        [number_of.setdefault(name, len(number_of)) for each in lists for name in each.chroms], int
    )
    spans = np.vstack([each.spans for each in lists])[numbers.argsort(kind="stable")]
    spans_of = dict(zip(number_of, np.split(spans, np.bincount(numbers).cumsum()), strict=False))
    return ChosenRegions(spans_of, [note for each in lists for note in each.notes])


def _listed_in(path: Source, key: str) -> _Listed | None:
    """The file's regions if it has one on each line, including a whole chromosome; else None."""
    lines = []
    for number, line in enumerate(read_lines(path), 1):
        if not NOT_A_FEATURE.match(line):
            lines.append((number, text := line.strip().strip('"')))
            if re.search(r"[\s;]|^[^:]*,", text):
                return None
    if all(":" in text for _, text in lines):
        return None
    regions = []
    for number, text in lines:
        try:
            regions.append((key, text, parse_region(text, _FIRST_POSITIONS[key])))
        except UsageError as error:
            raise InputError(error.cause, path, number) from None
    return _Listed.of(regions)


def _features_in(path: Source, key: str, settings: Settings) -> _Listed:
    wanted = Wanted(tables_from=settings.tables_from, ranges_from=_FIRST_POSITIONS[key])
    features = remembered_features(path, wanted)
    notes = list(features.notes)
    if key == "positions" and features.format == "BED":
        notes.append(f"{path.name} is a BED file, so it was counted from 0, even under `--positions`.")
    return _Listed(features.chroms, np.column_stack([features.starts, features.ends]), notes)
