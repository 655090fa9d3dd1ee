"""Regions: the chromosomes or ranges that a scan is limited to."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Integers
from sphscan.errors import UsageError
from sphscan.pipeline.keys import POSITION_BITS, is_within, make_key, merged_spans

CHROMOSOME_END = (1 << POSITION_BITS) - 1
_NUMBER = r"\s*(\d[\d,_]{0,19})\s*"
_RANGE = re.compile(rf"(.+?)\s*:{_NUMBER}(?:-|\u2013|\.\.){_NUMBER}", re.ASCII)

# Rows of a start and an end.
SpansByChromosome = Mapping[str, Integers]


class Region(NamedTuple):
    """A region, 0-based and half-open. A whole chromosome ends at CHROMOSOME_END."""

    chrom: str
    start: int
    end: int

    def __str__(self) -> str:
        return self.chrom if self[1:] == (0, CHROMOSOME_END) else f"{self.chrom}:{self.start}-{self.end}"


def parse_region(text: str, first_position: int = 0) -> Region:
    """Parses `chr1` or `chr1:1,000-2,000`. A name may hold colons of its own.

    Counted from 1, the range includes its end, and `chr1:1000` is one base.
    """
    text = text.strip()
    if first_position and (base := re.fullmatch(rf".+:{_NUMBER}", text, re.ASCII)):
        text = f"{text}-{base[1]}"
    if found := _RANGE.fullmatch(text):
        start, end = (min(int(re.sub("[,_]", "", number)), CHROMOSOME_END) for number in found.groups()[1:])
        if start < first_position:
            raise UsageError(
                f"the position {text!r} starts at 0, but `positions` counts from 1; `regions` from 0."
            )
        start -= first_position
        if start >= end:
            raise UsageError(f"the region {text!r} is empty: it must end after its start.")
        return Region(found[1], start, end)
    if len(text.split()) != 1 or re.search(r":[\d,.kKmMbB]*-[\d,.kKmMbB-]*$|:$", text):
        raise UsageError(f"{text!r} is not a region. Write chr1 or chr1:1000-2000.")
    return Region(text, 0, CHROMOSOME_END)


class RegionFilter:
    """Tells which keys lie in the regions, while chromosomes are still being numbered.

    `names_of` gives the regions' names for one of the alignment's chromosomes.
    """

    def __init__(self, spans_of: SpansByChromosome, names_of: Callable[[str], Iterable[str]]) -> None:
        self._spans_of, self._names_of = spans_of, names_of
        self._spans = np.empty((0, 2), dtype=np.int64)
        self._n_chroms = 0

    def contains(self, keys: Integers, chrom_names: Sequence[str]) -> NDArray[np.bool_]:
        new = [
            self._spans_of[name] + make_key(chrom, 0)
            for chrom in range(self._n_chroms, len(chrom_names))
            for name in self._names_of(chrom_names[chrom])
            if name in self._spans_of
        ]
        self._n_chroms = len(chrom_names)
        if new:
            self._spans = np.vstack([self._spans, merged_spans(np.vstack(new))])
        return is_within(self._spans, keys)


def span_keys(spans_of: SpansByChromosome, number_of: Mapping[str, int]) -> Integers:
    """The spans as rows of keys, for the chromosomes that have a number."""
    known = (spans + make_key(number_of[name], 0) for name, spans in spans_of.items() if name in number_of)
    return np.vstack([np.zeros((0, 2), np.int64), *known])
