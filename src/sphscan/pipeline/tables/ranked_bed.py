"""The BED files of elements and segments, and what the summary says of each."""

import heapq
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sphscan.formats.io.outputs import atomic_path
from sphscan.pipeline.store.chunks import ChunkStore
from sphscan.pipeline.tables.intervals import Intervals, by_chromosome, in_name_order

N_STRONGEST = 10
MAX_BED_SCORE = 1000


class Ranking(NamedTuple):
    names: Sequence[str]  # Of the intervals' values. The first, times `factor`, is the BED file's score.
    factor: float
    ranked_by: str


def write_ranked_bed(
    path: Path, kind: str, batches: Iterable[Intervals], ranking: Ranking, store: ChunkStore
) -> dict[str, Any]:
    """Returns the number of intervals, their bases, and the strongest with their values."""
    count = bases = 0
    strongest: list[dict[str, Any]] = []
    with atomic_path(path) as temporary, temporary.open("w", encoding="utf-8") as bed:
        for chrom, (starts, ends, values) in in_bed_order(batches, store, path.parent):
            scores = np.rint((ranking.factor * values[:, 0]).clip(max=MAX_BED_SCORE)).astype(int)
            rows = enumerate(zip(starts.tolist(), ends.tolist(), scores.tolist(), strict=True), count + 1)
            bed.writelines(
                f"{chrom}\t{start}\t{end}\t{kind}_{n}\t{score}\n" for n, (start, end, score) in rows
            )
            ranks = np.argsort(-values[:, ranking.names.index(ranking.ranked_by)], kind="stable")
            candidates = [
                {"chrom": chrom, "start": int(starts[row]), "end": int(ends[row])}
                | dict(zip(ranking.names, values[row].tolist(), strict=True))
                for row in ranks[:N_STRONGEST]
            ]
            strongest = heapq.nlargest(
                N_STRONGEST, strongest + candidates, lambda row: row[ranking.ranked_by]
            )
            count += len(starts)
            bases += int((ends - starts).sum())
    return {"count": count, "bases": bases, "strongest": strongest}


def in_bed_order(
    batches: Iterable[Intervals], store: ChunkStore, scratch: Path
) -> Iterator[tuple[str, Intervals]]:
    return in_name_order(by_chromosome(batches, store.chrom_names, store.chrom_sizes), scratch)


def read_bed_spans(path: Path, chrom: str, start: int, end: int) -> Iterator[tuple[int, int]]:
    """The intervals of such a file that overlap a region."""
    with path.open(encoding="utf-8") as bed:
        for line in bed:
            if line.startswith(f"{chrom}\t"):
                low, high = map(int, line.split("\t")[1:3])
                if low < end and high > start:
                    yield low, high
