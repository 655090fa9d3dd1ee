"""Segments: the candidates that are significant over the whole run, as a table and as BED."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import count
from typing import Any

import numpy as np

from sphscan.phylo.branches import ALL_BRANCHES
from sphscan.pipeline.keys import Keys, chrom_of, make_key, position_of
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.segments.candidates import CANDIDATE_COLUMNS, CANDIDATE_EVIDENCE
from sphscan.pipeline.store.chunks import ChunkStore
from sphscan.pipeline.tables.intervals import Intervals
from sphscan.pipeline.tables.ranked_bed import Ranking, bed_name, write_ranked_bed
from sphscan.pipeline.tables.reading import read_column, read_keyed
from sphscan.pipeline.tables.writing import table_writer
from sphscan.pipeline.versioned import read_versioned_json
from sphscan.stats.scorer import DIRECTIONS, ResultColumns
from sphscan.stats.segments.search import QValues

_SIGNS = dict(zip(DIRECTIONS.values(), (1, -1), strict=True))
_COLUMNS = (*CANDIDATE_COLUMNS, "direction", "effect_size", "q")
_RANKING = Ranking(("score", "q", "effect_size", "background", *CANDIDATE_EVIDENCE), 1, "score")


class Segments:
    """The significant candidates. Each pass reads them anew, which keeps memory flat."""

    def __init__(self, layout: Layout, store: ChunkStore, fdr: float) -> None:
        self._layout, self._store, self._fdr = layout, store, fdr
        groups = read_versioned_json(layout.segment_record)["groups"]
        expected_neutral_runs = sum(
            (group["expected_neutral_runs"] for group in groups), np.zeros(len(_SIGNS))
        )
        self._q_values = [
            QValues(
                (sign * each[sign * each > 0] for each in read_column(layout.candidates, "score")), expected
            )
            for sign, expected in zip(_SIGNS.values(), expected_neutral_runs, strict=True)
        ]

    def write(self) -> dict[str, Any]:
        """Returns the entry of summary.json."""
        path, names, numbers = (
            self._layout.segments(ALL_BRANCHES),
            self._store.chrom_names,
            self._bed_numbers(),
        )
        with table_writer(path, _COLUMNS, names, ("name", *CANDIDATE_EVIDENCE)) as table:
            for keys, columns in self._significant(CANDIDATE_EVIDENCE):
                owners = zip(columns["direction"].tolist(), chrom_of(keys).tolist(), strict=True)
                columns["name"] = np.array(
                    [bed_name(each[0], next(numbers[each])) for each in owners], object
                )
                table.write([{"chrom": chrom_of(keys), "start": position_of(keys), **columns}])
        return {kind: self._write_bed(kind) for kind in _SIGNS}

    def spans(self, kind: str, *names: str) -> Iterator[Intervals]:
        """The segments of one kind as spans of keys, with the named columns as their values."""
        for keys, columns in self._significant([name for name in names if name in CANDIDATE_EVIDENCE]):
            yield as_intervals(keys, columns, names).select(columns["direction"] == kind)

    def _bed_numbers(self) -> dict[tuple[str, int], Iterator[int]]:
        """The rows in the BED files, which sort chromosomes by name, for each kind and chromosome."""
        numbers: dict[tuple[str, int], Iterator[int]] = {}
        for kind in _SIGNS:
            counts = Counter(chrom for each in self.spans(kind) for chrom in chrom_of(each.starts).tolist())
            first = 1
            for chrom in sorted(counts, key=self._store.chrom_names.__getitem__):
                numbers[kind, chrom], first = count(first), first + counts[chrom]
        return numbers

    def _significant(self, evidence: Sequence[str]) -> Iterator[tuple[Keys, ResultColumns]]:
        names = *CANDIDATE_COLUMNS[2:], *evidence
        for keys, columns in read_keyed(self._layout.candidates, self._store.chrom_names, names):
            is_conserved, scores = columns["score"] > 0, np.abs(columns["score"])
            columns |= {
                "direction": np.where(is_conserved, *_SIGNS),
                "effect_size": columns["observed"] / columns["expected"],
                "score": scores,
                "q": np.where(is_conserved, *(q_values(scores) for q_values in self._q_values)),
            }
            is_significant = columns["q"] <= self._fdr
            yield keys[is_significant], {name: values[is_significant] for name, values in columns.items()}

    def _write_bed(self, kind: str) -> dict[str, Any]:
        path = self._layout.segment_file(ALL_BRANCHES, kind)
        entry = write_ranked_bed(path, kind, self.spans(kind, *_RANKING.names), _RANKING, self._store)
        return entry | describe_sizes(self.spans(kind, "n_sites"))


def as_intervals(keys: Keys, columns: ResultColumns, names: Sequence[str]) -> Intervals:
    """Rows of a table of segments as spans of keys, with the named columns, of any type, as values."""
    values = np.empty((len(keys), len(names)), object)
    for place, name in enumerate(names):
        values[:, place] = columns[name]
    return Intervals(keys, make_key(chrom_of(keys), columns["end"]), values)


def describe_sizes(batches: Iterable[Intervals]) -> dict[str, Any]:
    """The summary's figures on lengths, for segments whose values are their numbers of sites."""
    lengths: Counter[int] = Counter()
    n_sites = 0
    for starts, ends, values in batches:
        lengths.update((ends - starts).tolist())
        n_sites += int(values.sum())
    ascending = sorted(lengths)
    counts = np.array([lengths[length] for length in ascending], np.int64)
    octaves = np.array([length.bit_length() - 1 for length in ascending], np.int64)
    return {
        "n_sites": n_sites,
        "median_length": ascending[counts.cumsum().searchsorted(counts.sum() / 2)] if lengths else None,
        "longest": max(ascending, default=None),
        "length_counts": np.bincount(octaves, counts).astype(int).tolist(),
    }
