"""Fourfold-degenerate sites: third positions of codons where any base gives the same amino acid."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Codes, Integers, expand_ranges
from sphscan.errors import InputError
from sphscan.formats.io.urls import Source
from sphscan.phylo.alphabet import DNA, MISSING
from sphscan.pipeline.annotations import Placed
from sphscan.pipeline.keys import Keys, merged_spans
from sphscan.pipeline.model.sample import no_sites
from sphscan.pipeline.store.chunks import ChunkStore

_NOWHERE = -1
_N_CODES = MISSING + 1
# Bases further apart than this are read from the store one by one.
_NEARBY = 20_000
_MAX_SHARE_OF_STOPS = 0.015


def _table(*words: str) -> NDArray[np.bool_]:
    """Whether the reference strand's codes spell one of the words: `[is minus strand, code, code...]`."""
    table = np.zeros((2, *[_N_CODES] * len(words[0])), bool)
    for word in words:
        codes = np.array([DNA.index(letter) for letter in word])
        table[(0, *codes)] = table[(1, *(3 - codes))] = True
    return table


# The standard genetic code.
_IS_FOURFOLD = _table("CT", "GT", "TC", "CC", "AC", "GC", "CG", "GG")
_IS_STOP = _table("TAA", "TAG", "TGA")


class _Exons(NamedTuple):
    """Distinct coding exons, or parts of them, by start."""

    starts: Keys
    ends: Keys
    is_minus: Integers
    frames: Integers  # the codon position, 0 to 2, of the first base to be read
    # The transcript's two bases before that one, where a codon is split by an intron.
    previous: Keys
    second_previous: Keys


class Fourfold:
    """Selects the sites that are fourfold in the reference, in every transcript that codes there.

    Another species' base is masked unless its own codon is fourfold too. Letters stay on the reference's plus
    strand, as they are when they are scanned. If the reference is excluded, any species' codon will do.
    """

    def __init__(self, store: ChunkStore, placed: Placed, path: Source) -> None:
        features = placed.features
        self._store, self._path = store, path
        self._reference = list(store.species).index(store.reference)
        self._n_unstranded = sum(strand == "." for strand in features.strands)
        if self._n_unstranded == len(features):
            raise InputError("no CDS has a strand, so its codons cannot be read.", path)
        self._exons = _coding_exons(placed)
        self._reach = np.maximum.accumulate(self._exons.ends)
        self._codon_counts: list[tuple[int, int]] = []  # from each call: all codons, and stops

    def __call__(self, low: int, high: int) -> tuple[Keys, Codes]:
        codons, is_minus, other_positions = self._codons(low, high)
        if not len(is_minus):
            return no_sites(self._store)
        first, second, third = np.hsplit(self._columns_at(codons.ravel(), low, high), 3)
        own = first[self._reference], second[self._reference], third[self._reference]
        n_whole, n_stops = (np.max(own, axis=0) < MISSING).sum(), _IS_STOP[is_minus, *own].sum()
        self._codon_counts.append((int(n_whole), int(n_stops)))

        counted = _IS_FOURFOLD.take((is_minus.astype(np.uint8) * _N_CODES + first) * _N_CODES + second)
        site_starts = np.flatnonzero(np.diff(codons[2], prepend=_NOWHERE))
        keys = codons[2, site_starts]
        if len(keys) < len(is_minus):
            counted = np.logical_and.reduceat(counted, site_starts, axis=1)
        is_site = (
            counted.any(axis=0) if self._store.reference in self._store.excluded else counted[self._reference]
        )
        kept = is_site & ~np.isin(keys, other_positions)
        return keys[kept], np.where(counted[:, kept], third[:, site_starts[kept]], np.uint8(MISSING))

    def _codons(self, low: int, high: int) -> tuple[Keys, Integers, Keys]:
        """The keys of codons that end in the range, `[position, codon]` in order of their ends; their
        strands; and the keys in the range that are some codon's first or second position.
        """
        near = slice(self._reach.searchsorted(low, "right"), self._exons.starts.searchsorted(high))
        exons = _Exons(*(field[near] for field in self._exons))
        starts = exons.starts.clip(min=low)
        lengths = (exons.ends.clip(max=high) - starts).clip(min=0)
        # An entry for each base of each exon; `offsets` count in the direction of reading.
        exon = np.repeat(np.arange(len(lengths)), lengths)
        places = expand_ranges(starts, starts + lengths)
        offsets = np.where(exons.is_minus[exon], exons.ends[exon] - 1 - places, places - exons.starts[exon])
        is_third = (offsets + exons.frames[exon]) % 3 == 2
        order = np.flatnonzero(is_third)[places[is_third].argsort(kind="stable")]
        exon, thirds, offsets = exon[order], places[order], offsets[order]
        back = 2 * exons.is_minus[exon] - 1
        seconds = np.where(offsets > 0, thirds + back, exons.previous[exon])
        across_intron = np.where(offsets > 0, exons.previous[exon], exons.second_previous[exon])
        firsts = np.where(offsets > 1, thirds + 2 * back, across_intron)
        return np.stack([firsts, seconds, thirds]), exons.is_minus[exon], places[~is_third]

    def warnings(self) -> list[str]:
        """The warnings about the annotation, complete once all sites have been selected."""
        warnings = []
        if self._n_unstranded:
            warnings.append(
                f"{self._n_unstranded:,} CDS lines of {self._path.name} have no strand and were not used."
            )
        n_codons, n_stops = np.sum([(0, 0), *self._codon_counts], axis=0)
        if n_stops > _MAX_SHARE_OF_STOPS * n_codons + 3:
            warnings.append(
                f"{n_stops / n_codons:.1%} of the codons that {self._path.name} marks are stops. Is it for "
                f"{self._store.reference}, with the right phases and the standard genetic code?"
            )
        return warnings

    def _columns_at(self, places: Keys, low: int, high: int) -> Codes:
        """The columns at these keys, missing where unaligned. A few lie beyond the range, past an intron."""
        columns = np.full((len(self._store.species), len(places)), MISSING, np.uint8)
        beyond = np.unique(places[(places != _NOWHERE) & ((places < low) | (places >= high))])
        ends = np.sort(np.r_[beyond, low, high - 1])
        breaks = np.flatnonzero((np.diff(ends) > _NEARBY) & (ends[:-1] != low)) + 1
        for run in np.split(ends, breaks):
            keys, codes = self._store.read(int(run[0]), int(run[-1]) + 1)
            if len(keys):
                found = keys.searchsorted(places).clip(max=len(keys) - 1)
                hits = np.flatnonzero(keys[found] == places)
                columns[:, hits] = codes.take(found[hits], axis=1)
        return columns


def _coding_exons(placed: Placed) -> _Exons:
    features = placed.features
    transcripts: dict[tuple[object, str, bool], list[tuple[int, int, int]]] = {}
    for number, (start, end) in enumerate(zip(placed.lows.tolist(), placed.highs.tolist(), strict=True)):
        strand, locus = features.strands[number], int(features.loci[number])
        if strand != "." and 0 <= start < end:
            # A CDS of no named transcript stands alone.
            for name in features.transcripts[number] or (number,):
                transcript = (name, locus), features.chroms[number], strand == "-"
                transcripts.setdefault(transcript, []).append((start, end, int(features.phases[number])))
    rows = set()
    for (_, _, is_minus), exons in transcripts.items():
        # The state of the transcript so far: the next base's codon position, and the last two bases.
        expected, last, second_last = 0, _NOWHERE, _NOWHERE
        for start, end, phase in sorted(set(exons), reverse=is_minus):
            frame = expected if phase < 0 else -phase % 3
            follows = last >= end if is_minus else last < start
            if frame != expected or not follows:
                last = second_last = _NOWHERE
            before = last if frame else _NOWHERE, second_last if frame == 2 else _NOWHERE
            rows.add((start, end, is_minus, frame, *before))
            final, before_final = (start, start + 1) if is_minus else (end - 1, end - 2)
            expected = (frame + end - start) % 3
            last, second_last = final, before_final if end - start > 1 else last
    return _Exons(
        *np.array(sorted(_without_overlaps(rows)), np.int64).reshape(-1, len(_Exons._fields)).T.copy()
    )


def _without_overlaps(rows: Iterable[tuple[int, ...]]) -> set[tuple[int, ...]]:
    """The same codons, in rows of `_Exons` that hold no base more than a few times.

    Only an exon's first two bases depend on its transcript. The rest joins others of its strand and frame.
    """
    kept: set[tuple[int, ...]] = set()
    bodies: dict[tuple[int, int], list[tuple[int, int]]] = {}
    for start, end, is_minus, frame, *before in rows:
        cut = max(start, end - 2) if is_minus else min(end, start + 2)
        head, (low, high) = ((cut, end), (start, cut)) if is_minus else ((start, cut), (cut, end))
        kept.add((*head, is_minus, frame, *before))
        if low < high:
            shift = (frame + end if is_minus else frame - start) % 3
            bodies.setdefault((is_minus, shift), []).append((low, high))
    for (is_minus, shift), spans in bodies.items():
        for low, high in merged_spans(spans).tolist():
            rest = ((shift - high) % 3, high, high + 1) if is_minus else ((shift + low) % 3, low - 1, low - 2)
            kept.add((low, high, is_minus, *rest))
    return kept
