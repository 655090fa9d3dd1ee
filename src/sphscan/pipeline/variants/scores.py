"""The stage score_variants: the annotations of the records that start in one chunk, and their way back."""

from bisect import bisect_left
from functools import cache

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import expand_ranges
from sphscan.formats.io.outputs import atomic_folder
from sphscan.formats.io.stored_bytes import Progress
from sphscan.pipeline.keys import chrom_of
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.ref_alleles import RefCheck
from sphscan.pipeline.settings import Settings
from sphscan.pipeline.store.chunks import ChunkStore
from sphscan.pipeline.variants.bases import ANNOTATION, NOT_COUNTED, SCORES, BaseAnnotator, unannotated
from sphscan.pipeline.variants.places import read_places
from sphscan.pipeline.variants.without_reference import layout_without_reference
from sphscan.pipeline.versioned import read_versioned_json, write_versioned_json

_SCORED = np.dtype([("record", "<i8"), ("chrom", "<i4"), ("is_wrong", "?"), ("annotation", ANNOTATION)])
_RECORDS_AT_ONCE, _BASES_AT_ONCE = 1 << 19, 1 << 20
_ROWS, _RECORD = "rows", "scored.json"


def score_variants(settings: Settings, layout: Layout, number: int, threads: int, progress: Progress) -> None:
    store, check, numbers = ChunkStore(layout), RefCheck(), []
    annotator = cache(lambda: BaseAnnotator(settings, layout_without_reference(layout, store), number))
    with atomic_folder(layout.scored_variants(number)) as folder, (folder / _ROWS).open("wb") as file:
        for batch in read_places(layout, number, _RECORDS_AT_ONCE):
            shares = (batch["end"] - batch["first"]).cumsum() // _BASES_AT_ONCE
            for places in np.split(batch, np.flatnonzero(np.diff(shares)) + 1):
                rows = np.zeros(len(places), _SCORED)
                rows["record"], rows["chrom"] = places["record"], chrom_of(places["key"])
                rows["is_wrong"] = check.compare(store, places["record"], places["key"], places["alleles"])
                rows["annotation"] = _annotations(annotator(), places, rows["is_wrong"], threads)
                file.write(rows.tobytes())
            numbers += batch["record"][[0, -1]].tolist()
        span = [numbers[0], numbers[-1] + 1] if numbers else [0, 0]
        write_versioned_json(folder / _RECORD, {"records": span, "check": vars(check)})
    progress(store.chunks[number].n_bases)


def _annotations(
    annotator: BaseAnnotator, places: NDArray[np.void], is_wrong: NDArray[np.bool_], threads: int
) -> NDArray[np.void]:
    """A record of one base gets that base's. Any other gets the means over its bases, and no ancestor."""
    lengths = np.where(is_wrong, 0, places["end"] - places["first"])
    lows = places["key"] + places["first"]
    keys, where = np.unique(expand_ranges(lows, lows + lengths), return_inverse=True)
    bases, owners = annotator(keys, threads)[where], np.arange(len(places)).repeat(lengths)
    found = unannotated(len(places))
    for name in ("n_species", *SCORES):
        is_known = bases[name] != NOT_COUNTED if name == "n_species" else ~np.isnan(bases[name])
        counts, sums = (
            np.bincount(owners[is_known], each, len(places)) for each in (None, bases[name][is_known])
        )
        means = sums[counts > 0] / counts[counts > 0]
        found[name][counts > 0] = np.ceil(means) if name == "n_species" else means
    is_single = places["is_one_base"][owners]
    found[owners[is_single]] = bases[is_single]
    return found


class ScoredVariants:
    """Reads the annotations of all chunks back in the file's order."""

    def __init__(self, layout: Layout, store: ChunkStore) -> None:
        self._folders = list(map(layout.scored_variants, range(len(store.chunks))))
        self.check, spans = RefCheck(), []
        for folder in self._folders:
            record = read_versioned_json(folder / _RECORD)
            self.check.add(record["check"])
            spans.append(record["records"])
        self._spans, self._is_misplaced = np.array(spans), self.check.misplaced(store.chrom_names)

    def read(self, first: int, end: int) -> tuple[NDArray[np.void], NDArray[np.bool_]]:
        """The annotations of a range of records, and which have none since their REF is wrong or in doubt."""
        found, is_rejected = unannotated(end - first), np.zeros(end - first, bool)
        for chunk in np.flatnonzero((self._spans[:, 0] < end) & (self._spans[:, 1] > first)):
            stored = np.memmap(self._folders[chunk] / _ROWS, _SCORED, "r")
            # NumPy's own search would first copy the whole column.
            rows = np.array(stored[slice(*(bisect_left(stored["record"], each) for each in (first, end)))])
            is_doubtful = self._is_misplaced[rows["chrom"]] & (rows["annotation"]["n_species"] != NOT_COUNTED)
            is_rejected[rows["record"] - first] = rows["is_wrong"] | is_doubtful
            found[rows["record"][~is_doubtful] - first] = rows["annotation"][~is_doubtful]
        return found, is_rejected
