"""The parts of a transcript: their types in GFF and GTF, and the one-line forms of BED12 and genePred."""

import re
from collections.abc import Iterator, Mapping
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from sphscan.errors import InputError
from sphscan.formats.annotations.cells import position

PART, TRANSCRIPT, GENE, OTHER = range(4)
_LEVEL_PATTERNS = {
    PART: r".*exon|cds|.*utr.?|(start|stop)_codon",
    TRANSCRIPT: r".*(rna|transcript|gene_segment)",
    GENE: r".*gene",
}
PART_TYPES = ("transcript", "exon", "intron", "CDS", "UTR", "five_prime_UTR", "three_prime_UTR")


@lru_cache(1 << 10)
def level_of(kind: str) -> int:
    name = kind[-100:].casefold()
    return next((level for level, pattern in _LEVEL_PATTERNS.items() if re.fullmatch(pattern, name)), OTHER)


class Transcript(NamedTuple):
    exons: list[tuple[int, int]]  # In the chromosome's order.
    coding: tuple[int, int]
    frames: list[int]  # The codon position of each exon's first coding base, or -1.
    strand: str

    def parts(self, kind: str) -> Iterator[tuple[int, int, int]]:
        """The start, end and phase of each part of one of PART_TYPES."""
        exons, (low, high) = self.exons, self.coding
        before, after = (0, low), (high, exons[-1][1])
        first, last = (after, before) if self.strand == "-" else (before, after)
        bounds = {
            "exon": [(0, exons[-1][1])],
            "CDS": [self.coding],
            # A non-coding transcript has no UTR.
            "UTR": [before, after] * (low < high),
            "five_prime_UTR": [first] * (low < high),
            "three_prime_UTR": [last] * (low < high),
        }
        if kind == "transcript":
            yield exons[0][0], exons[-1][1], -1
        elif kind == "intron":
            yield from ((end, start, -1) for (_, end), (start, _) in pairwise(exons) if end < start)
        for left, right in bounds.get(kind, ()):
            for (start, end), frame in zip(exons, self.frames, strict=True):
                if max(start, left) < min(end, right):
                    phase = -frame % 3 if kind == "CDS" and frame >= 0 else -1
                    yield max(start, left), min(end, right), phase


def read_transcript(row: Mapping[str, str], start: int, end: int, strand: str) -> Transcript:
    """The transcript in a BED12 or genePred row, whose cells are keyed by role."""
    if "exon_starts" in row and "exon_ends" in row:
        starts = _positions(row["exon_starts"], "exon's start")
        ends = _positions(row["exon_ends"], "exon's end")
    elif "block_sizes" in row and "block_starts" in row:
        starts = [start + offset for offset in _positions(row["block_starts"], "block's start")]
        ends = _positions(row["block_sizes"], "block's size")
        ends = list(map(sum, zip(starts, ends, strict=True))) if len(starts) == len(ends) else ends
    else:
        raise InputError("this line has no lists of exons, as the others do. Was the file cut short?")
    count = position(row["n_exons"], "count of exons") if "n_exons" in row else len(starts)
    if not len(starts) == len(ends) == count > 0:
        raise InputError(
            f"this line counts {count} exons, but its lists have {len(starts)} and {len(ends)}. "
            "Was the file cut short, or did a spreadsheet take a list for a number?"
        )
    listed = row.get("frames", "").rstrip(",").split(",")
    frames = [int(each) if each in ("0", "1", "2") else -1 for each in listed]
    ordered = sorted(zip(starts, ends, frames if len(frames) == count else [-1] * count, strict=True))
    exons = [(low, high) for low, high, _ in ordered]
    if (exons[0][0], max(ends)) != (start, end) or any(low > high for low, high in exons):
        raise InputError(f"the exons do not reach from the transcript's start, {start}, to its end, {end}.")
    low, high = (position(row.get(f"coding_{edge}", "0"), f"coding {edge}") for edge in ("start", "end"))
    return Transcript(exons, (low, high), [frame for *_, frame in ordered], strand)


def _positions(text: str, name: str) -> list[int]:
    return [position(each.strip(), name) for each in text.rstrip(",").split(",")]
