"""The `regions` setting: the chromosomes, or parts of them, that a scan is limited to."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sphscan.errors import UsageError
from sphscan.pipeline.keys import POSITION_BITS, make_key, merged_spans

CHROMOSOME_END = (1 << POSITION_BITS) - 1
_NUMBER = r"\s*(\d[\d,_]{0,19})\s*"
_RANGE = re.compile(rf"(.+?)\s*:{_NUMBER}(?:-|\u2013|\.\.){_NUMBER}", re.ASCII)


class Region(NamedTuple):
    """0-based and half-open. A whole chromosome ends at CHROMOSOME_END."""

    chrom: str
    start: int
    end: int


def parse_region(text: str) -> Region:
    """`chr1` or `chr1:1,000-2,000`. A name may hold colons of its own."""
    text = text.strip()
    if found := _RANGE.fullmatch(text):
        start, end = (min(int(re.sub("[,_]", "", number)), CHROMOSOME_END) for number in found.groups()[1:])
        if start >= end:
            raise UsageError(f"the region {text!r} is empty: it must end after its start.")
        return Region(found[1], start, end)
    if len(text.split()) != 1 or re.search(r":[\d,.kKmMbB]*-[\d,.kKmMbB-]*$|:$", text):
        raise UsageError(f"{text!r} is not a region. Write chr1 or chr1:1000-2000.")
    return Region(text, 0, CHROMOSOME_END)


def parse_regions(texts: Iterable[str]) -> list[Region]:
    return [parse_region(text) for text in texts]


class RegionFilter:
    """Tells which keys lie in the regions, while chromosomes are still being numbered."""

    def __init__(self, regions: Sequence[Region]) -> None:
        spans_of: dict[str, list[tuple[int, int]]] = {}
        for chrom, start, end in regions:
            spans_of.setdefault(chrom, []).append((start, end))
        self._edges_of = {chrom: merged_spans(spans).ravel().tolist() for chrom, spans in spans_of.items()}
        self._edges = np.empty(0, dtype=np.int64)
        self._n_chroms = 0

    def contains(self, keys: NDArray[np.int64], chrom_names: Sequence[str]) -> NDArray[np.bool_]:
        new = range(self._n_chroms, len(chrom_names))
        edges = [
            make_key(chrom, edge) for chrom in new for edge in self._edges_of.get(chrom_names[chrom], ())
        ]
        self._edges, self._n_chroms = np.append(self._edges, np.array(edges, np.int64)), len(chrom_names)
        return np.searchsorted(self._edges, keys, side="right") % 2 == 1
