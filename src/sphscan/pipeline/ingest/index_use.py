"""Reading regions through an index: which excerpts of a file hold them, and whether the index is stale."""

from collections.abc import Callable
from functools import cached_property
from pathlib import Path

import numpy as np

from sphscan.arrays import Integers
from sphscan.formats.alignments.block_reader import Batch
from sphscan.formats.alignments.indexes import Excerpt, Index, StaleIndexError
from sphscan.formats.alignments.recognition import byte_ranges_of, is_hal, open_alignment
from sphscan.formats.alignments.registry import BlockFormat
from sphscan.formats.alignments.species_names import SpeciesNames
from sphscan.formats.io.stored_bytes import is_seekable, size_of
from sphscan.formats.io.urls import Source
from sphscan.kernels.blocks import N_BASES, START
from sphscan.pipeline.annotations import spellings_of
from sphscan.pipeline.ingest.parts import IndexUse
from sphscan.pipeline.ingest.reference import reference_of_run
from sphscan.pipeline.ingest.species import Species
from sphscan.pipeline.region_settings import chosen_regions
from sphscan.pipeline.regions import CHROMOSOME_END
from sphscan.pipeline.settings import Settings
from sphscan.threads import divide

# A smaller file is read so quickly that a missing index needs no note.
MIN_BYTES_FOR_NOTE = 1 << 25
# Far less than a part, so that `split_inputs` can make the parts about equal.
HAL_EXCERPT_BYTES = 1 << 26
_WHOLE_CHROMOSOME = np.array([[0, CHROMOSOME_END]])
_CLOCK_TOLERANCE_SECONDS = 60


class ExcerptChooser:
    def __init__(self, settings: Settings, species: Species) -> None:
        self._settings, self._species = settings, species

    def choose(self, path: Source) -> tuple[list[Excerpt], IndexUse | None]:
        """The excerpts that hold the regions, or none if the whole file must be read."""
        if is_hal(path):
            return self._choose_in_hal(path)
        try:
            ranges = byte_ranges_of(path)
            if index := ranges and ranges[1].index():
                return self._choose_by_index(index, path)
        except StaleIndexError as error:
            return [], stale_index_use(path, error)
        if 0 < size_of(path) < MIN_BYTES_FOR_NOTE or not (why := _why_no_index(path, bool(ranges))):
            return [], None
        return [], IndexUse(notes=(f"All of {path} is read for the regions, as {why}.",))

    def _choose_in_hal(self, path: Source) -> tuple[list[Excerpt], IndexUse]:
        from sphscan.pipeline.ingest.hal_input import open_hal_input

        reference = reference_of_run(self._settings, self._species)
        with open_hal_input(path, self._settings, self._species, reference, is_by_regions=True) as hal:
            shares = divide(0, hal.n_bytes, -(-hal.n_bytes // HAL_EXCERPT_BYTES))
            return [Excerpt(*share) for share in shares], IndexUse(chrom_names=tuple(hal.sequences.names))

    def _choose_by_index(self, index: Index, path: Source) -> tuple[list[Excerpt], IndexUse]:
        names = SpeciesNames(self._species.names, self._settings.rename)
        reference, given, candidates = self._wanted
        spans_of, chroms, matched = {}, [], set[str]()
        for sequence in dict.fromkeys(index.sequences):
            species, chrom = names.split(sequence)
            if species != reference:
                # The reference may be a later row of these blocks, at any position.
                spans_of[sequence] = _WHOLE_CHROMOSOME
                continue
            chroms.append(chrom)
            if asked := candidates(chrom):
                spans_of[sequence] = np.vstack([given[name] for name in asked])
                matched |= asked
        if not chroms:
            note = (
                f"All of {path} is read, as its index is of another species than the reference, {reference}."
            )
            return [], IndexUse(notes=(note,))
        excerpts = index.excerpts(spans_of, is_in_doubt=len(matched) < len(given))
        n_read, size = sum(excerpt.n_bytes for excerpt in excerpts), size_of(path)
        record = {"file": str(path), "index": str(index.path), "bytes": size, "bytes_read": n_read}
        notes = [f"{index.path} is older than its alignment, but fits it wherever it was tested."]
        return excerpts, IndexUse(record, tuple(chroms), tuple(notes * _is_older(index.path, path)))

    @cached_property
    def _wanted(self) -> tuple[str, dict[str, Integers], Callable[[str], set[str]]]:
        """The reference, the regions, and a function from a chromosome to the regions' names for it."""
        reference = self._species.names[reference_of_run(self._settings, self._species)]
        given = dict(chosen_regions(self._settings).spans_of)
        return reference, given, spellings_of(self._settings, reference).candidates_among(given)


def stale_index_use(path: Source, error: StaleIndexError) -> IndexUse:
    hint = " `sphscan index` renews a .tai." * isinstance(path, Path)
    return IndexUse(warnings=(f"The index of {path} does not fit it: {error}. So all of it is read.{hint}",))


def _why_no_index(path: Source, is_divisible: bool) -> str:
    with open_alignment(path) as (kind, _):
        if not isinstance(kind, BlockFormat):
            return ""
    if not is_seekable(path):
        return "its server does not send parts of it"
    if not is_divisible:
        return "only plain or BGZF text can have an index"
    return "it has no .tai beside it" + "; `sphscan index` writes one" * isinstance(path, Path)


def _is_older(index: Source, path: Source) -> bool:
    """Whether the index predates its file. Copying changes times too, so this alone earns only a note."""
    if isinstance(index, Path) and isinstance(path, Path):
        return index.stat().st_mtime < path.stat().st_mtime - _CLOCK_TOLERANCE_SECONDS
    return False


class OrderCheck:
    """Raises if an excerpt's blocks are not where the index implies, as others may then be missed."""

    def __init__(self, excerpt: Excerpt, names: SpeciesNames, reference: str) -> None:
        sequence, self._low = excerpt.first or ("", 0)
        species, self._chrom = names.split(sequence)
        self._applies, self._limit = species == reference, excerpt.limit or CHROMOSOME_END

    def __call__(self, batch: Batch, chroms: list[str]) -> None:
        """Checks a batch of located blocks, which lie on the chromosomes `chroms`."""
        starts, sizes = batch.blocks[:, [START, N_BASES]].T
        if self._applies and len(starts):
            is_sorted = (np.diff(starts, prepend=self._low) >= 0).all()
            if not is_sorted or (starts + sizes).max() > self._limit or chroms != [self._chrom]:
                raise StaleIndexError(
                    f"blocks after {self._chrom[:80]}:{self._low:,} are out of order, overlap, or were added"
                )
            self._low = int(starts[-1])
