"""The BED files of elements and segments, and what the summary says of each."""

import heapq
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sphscan.formats.io.outputs import atomic_path
from sphscan.pipeline.store.chunks import ChunkStore
from sphscan.pipeline.tables.intervals import Intervals, by_chromosome, in_name_order
from sphscan.stats.segments.flags import FLAG_NAMES

Record = dict[str, Any]

N_STRONGEST = 10
MAX_BED_SCORE = 1000


class Ranking(NamedTuple):
    names: Sequence[str]  # Of the intervals' values. The first, times `factor`, is the BED file's score.
    factor: float
    ranked_by: str


def write_ranked_bed(
    path: Path, kind: str, batches: Iterable[Intervals], ranking: Ranking, store: ChunkStore
) -> Record:
    """Returns the number of intervals, their bases, and the strongest with their values.

    If one of the values is `flags`, it also counts those, and returns the strongest without any.
    """
    count = bases = 0
    strongest: list[Record] = []
    unflagged: list[Record] = []
    texts: Counter[str] = Counter()
    with atomic_path(path) as temporary, temporary.open("w", encoding="utf-8") as bed:
        for chrom, batch in in_bed_order(batches, store, path.parent):
            starts, ends, values = batch
            scores = np.rint((ranking.factor * values[:, 0].astype(float)).clip(max=MAX_BED_SCORE)).astype(
                int
            )
            rows = enumerate(zip(starts.tolist(), ends.tolist(), scores.tolist(), strict=True), count + 1)
            bed.writelines(
                f"{chrom}\t{start}\t{end}\t{bed_name(kind, n)}\t{score}\n" for n, (start, end, score) in rows
            )
            strongest = _strongest(strongest, chrom, batch, ranking)
            if "flags" in ranking.names:
                texts.update(flags := values[:, ranking.names.index("flags")])
                unflagged = _strongest(unflagged, chrom, batch.select(flags == ""), ranking)
            count += len(starts)
            bases += int((ends - starts).sum())
    entry = {"count": count, "bases": bases, "strongest": strongest}
    if "flags" not in ranking.names:
        return entry
    by_flag = {flag: sum(n for text, n in texts.items() if flag in text.split(",")) for flag in FLAG_NAMES}
    by_flag = {flag: n for flag, n in by_flag.items() if n}
    return entry | {"unflagged": texts[""], "flags": by_flag, "strongest_unflagged": unflagged}


def bed_name(kind: str, number: int) -> str:
    return f"{kind}_{number}"


def _strongest(so_far: list[Record], chrom: str, batch: Intervals, ranking: Ranking) -> list[Record]:
    starts, ends, values = batch
    ranks = np.argsort(-values[:, ranking.names.index(ranking.ranked_by)].astype(float), kind="stable")
    candidates = [
        {"chrom": chrom, "start": int(starts[row]), "end": int(ends[row])}
        # JSON has no NaN, which alone differs from itself.
        | {
            name: value if value == value else None
            for name, value in zip(ranking.names, values[row].tolist(), strict=True)
        }
        for row in ranks[:N_STRONGEST]
    ]
    return heapq.nlargest(N_STRONGEST, so_far + candidates, lambda row: row[ranking.ranked_by])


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
