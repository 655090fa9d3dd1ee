"""Turns the blocks that one thread reads into tiles, and counts what it leaves out."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Integers, expand_ranges
from sphscan.errors import InputError
from sphscan.formats.alignments.block_reader import Batch
from sphscan.formats.alignments.registry import BlockFormat
from sphscan.formats.alignments.sequences import IS_BASE
from sphscan.formats.alignments.species_names import SpeciesNames
from sphscan.formats.io.stored_bytes import Stream
from sphscan.formats.io.urls import Source
from sphscan.kernels import blocks as kernel
from sphscan.pipeline.annotations import spellings_of
from sphscan.pipeline.ingest.chromosomes import ChromosomeNumbers, ChromosomeSizes, are_consecutive
from sphscan.pipeline.ingest.duplicate_rows import DuplicateRows
from sphscan.pipeline.ingest.species import Species
from sphscan.pipeline.keys import Keys, chrom_of, make_key, merged_spans
from sphscan.pipeline.region_settings import chosen_regions
from sphscan.pipeline.regions import RegionFilter
from sphscan.pipeline.settings import Settings
from sphscan.pipeline.store.tiles import TileWriter, first_of_each_key, letters_lost
from sphscan.threads import stop_if_cancelled

# About a third of a protein's letters are neither bases nor IUPAC codes.
_MAX_FOREIGN_FRACTION, _FOREIGN_ALLOWANCE = 0.2, 20
# A tile of more chromosomes than this is not split: rewriting it in the plan costs less than tiny tiles do.
MAX_SPLIT_CHROMOSOMES = 32
_WITHOUT_BASES = np.where(kernel.IS_LETTER > IS_BASE, kernel.UNKNOWN, kernel.GAP).astype(np.uint8)
# Takes each batch of located blocks and the names of its chromosomes, and may raise.
PlaceCheck = Callable[[Batch, list[str]], None]


@dataclass
class SubshardStatistics:
    """What one thread read. The chromosome numbers in its tiles are indexes into `chrom_names`."""

    chrom_names: list[str] = field(default_factory=list)
    chrom_sizes: list[list[int]] = field(default_factory=list)  # The records of `ChromosomeSizes`.
    counts: Counter[str] = field(default_factory=Counter)
    # For each name after `rename`: its species' number, negative if the tree lacks it, and its count of rows.
    rows_by_name: dict[str, tuple[int, int]] = field(default_factory=dict)
    blocks_kept_by_file: dict[str, int] = field(default_factory=dict)
    # The start and end keys of the intervals that each file covers, if files are tested as features.
    spans_by_file: dict[str, list[int]] = field(default_factory=dict)
    # For each species: its bases that were dropped for an earlier, overlapping block that lacks them.
    letters_lost: list[int] = field(default_factory=list)
    # For each key of `placement.DOUBTS`: the files in doubt, each with the text that caused it.
    doubts: dict[str, dict[str, str]] = field(default_factory=dict)


class ColumnBuilder:
    """Codes blocks in input order. Add each file's blocks inside `reading`, and call `finish` last."""

    def __init__(self, writer: TileWriter, settings: Settings, species: Species, reference: int) -> None:
        self.names = SpeciesNames(species.names, settings.rename)
        self.chromosomes, self.duplicate_rows = ChromosomeNumbers(), DuplicateRows()
        self.sizes, self.statistics = ChromosomeSizes(), SubshardStatistics(self.chromosomes.names)
        self._writer, self._reference = writer, reference
        self._excluded_rows = np.flatnonzero(np.isin(species.names, species.excluded))
        self._policy = kernel.POLICIES.index(settings.duplicates)
        self._regions = None
        if spans_of := chosen_regions(settings).spans_of:
            spellings = spellings_of(settings, species.names[reference])
            self._regions = RegionFilter(spans_of, spellings.candidates_among(spans_of))
        self._is_voting, self._records_spans = settings.duplicates == "consensus", settings.group_by == "file"
        self._letters_lost = np.zeros(len(species.names), dtype=np.int64)
        self._chosen = np.empty(len(species.names), dtype=np.int64)
        self._runs = np.empty((writer.cells.shape[1], 2), dtype=np.int64)
        self._n_columns = 0

    @contextmanager
    def reading(self, path: Source) -> Iterator[None]:
        """Ends the tile at the file's end, so that the check for protein sees each file alone."""
        counts, writer = self.statistics.counts, self._writer
        self._path, kept_before = path, counts["blocks.kept"]
        writer.n_letters = writer.n_foreign_letters = 0
        yield
        self._write_tile()
        counts["letters_not_dna"] += writer.n_foreign_letters
        self.statistics.blocks_kept_by_file[str(path)] = counts["blocks.kept"] - kept_before

    def add_blocks(self, kind: BlockFormat, stream: Stream, check_places: PlaceCheck | None = None) -> None:
        """Reads a stream of blocks."""
        reader = kind.reader_class(stream, self.names, self._path)
        oddities = np.zeros(len(kernel.ODDITIES), dtype=np.int64)
        for batch in reader:
            stop_if_cancelled()
            batch, duplicates = self.choose_rows(batch)
            reader.locate(batch, oddities)
            blocks = batch.blocks
            is_zeroed = (blocks[:, kernel.SOURCE_SIZE] | blocks[:, kernel.START]) == 0
            self.statistics.counts["blocks_without_coordinates"] += int(is_zeroed.sum())
            chroms = self.chromosomes.of_blocks(batch, self._path)
            if check_places:
                check_places(batch, [self.chromosomes.names[chrom] for chrom in set(chroms.tolist())])
            self.add_columns(batch, chroms)
            if len(duplicates.blocks):
                reader.locate_if_possible(duplicates)
                chroms = self.duplicate_rows.chromosomes.of_blocks(duplicates, self._path)
                self.duplicate_rows.add(chroms, *duplicates.blocks[:, [kernel.START, kernel.N_BASES]].T)
        self.statistics.counts.update(dict(zip(kernel.ODDITIES, oddities.tolist(), strict=True)))

    def choose_rows(self, batch: Batch) -> tuple[Batch, Batch]:
        """Applies the policy on duplicates, and counts rows and blocks.

        Returns the blocks with a reference, and a copy of its block for each duplicate reference row.
        """
        fates = np.zeros(len(kernel.ROW_FATES), dtype=np.int64)
        self._chosen.fill(-1)
        duplicates = np.empty(batch.blocks[-1, kernel.END_ROW], dtype=np.int64)
        n_duplicates = kernel.choose_rows(
            batch.rows,
            batch.blocks,
            self.names.table,
            self._reference,
            self._policy,
            self._chosen,
            fates,
            duplicates,
        )
        duplicates = duplicates[:n_duplicates]
        copies = batch.blocks[batch.blocks[:, kernel.END_ROW].searchsorted(duplicates, "right")]
        copies[:, kernel.REFERENCE_ROW] = duplicates
        has_reference = batch.blocks[:, kernel.REFERENCE_ROW] >= 0
        blocks = batch.blocks if has_reference.all() else batch.blocks[has_reference]
        counts = self.statistics.counts
        counts.update(
            {f"rows.{fate}": count for fate, count in zip(kernel.ROW_FATES, fates.tolist(), strict=True)}
        )
        counts["blocks.kept"] += len(blocks)
        counts["blocks.without_reference"] += len(batch.blocks) - len(blocks)
        return replace(batch, blocks=blocks), replace(batch, blocks=copies)

    def add_columns(self, batch: Batch, chroms: NDArray[np.int64]) -> None:
        """Codes blocks whose rows have been chosen and whose coordinates are known."""
        blocks, writer = batch.blocks, self._writer
        ends = blocks[:, kernel.START] + blocks[:, kernel.N_BASES]
        slots = batch.rows[blocks[:, kernel.REFERENCE_ROW], kernel.SLOT]
        self.sizes.add_blocks(chroms, ends, blocks[:, kernel.SOURCE_SIZE], slots)
        blocks[:, kernel.START] = make_key(chroms, blocks[:, kernel.START])
        if self._records_spans:
            self._record_spans(np.column_stack([blocks[:, kernel.START], make_key(chroms, ends)]))
        if self._is_voting:
            self._chosen.fill(-1)
            following = np.empty(len(batch.rows), np.int64)
            kernel.vote_among_copies(batch.letters, batch.rows, blocks, self._chosen, following)
        cursor = np.zeros(4, dtype=np.int64)
        while cursor[0] < len(blocks):
            cursor[3] = self._n_columns
            kernel.fill_columns(
                batch.letters, batch.rows, blocks, cursor, writer.cells.ravel(), writer.keys, self._runs
            )
            self._n_columns = int(cursor[3])
            if self._n_columns == len(writer.keys):
                self._write_tile()

    def add_letters(self, letters: NDArray[np.uint8], species: Integers, spans: Keys) -> None:
        """Codes ready columns: a row of letters for each of `species`, at the keys of `spans`."""
        if self._records_spans:
            self._record_spans(spans)
        keys, writer, done = expand_ranges(*spans.T), self._writer, 0
        while count := min(len(keys) - done, len(writer.keys) - self._n_columns):
            given, free = slice(done, done + count), slice(self._n_columns, self._n_columns + count)
            writer.keys[free], writer.cells[species, free] = keys[given], letters[:, given]
            done, self._n_columns = given.stop, free.stop
            if self._n_columns == len(writer.keys):
                self._write_tile()

    def count_row(self, name: str, species: int, count: int = 1) -> None:
        rows = self.statistics.rows_by_name
        rows[name] = species, rows.get(name, (species, 0))[1] + count

    def finish(self) -> SubshardStatistics:
        self.statistics.chrom_sizes = self.sizes.records(len(self.statistics.chrom_names))
        self.statistics.letters_lost = self._letters_lost.tolist()
        for name, (species, count) in self.names.row_counts().items():
            self.count_row(name, species, count)
        return self.statistics

    def _record_spans(self, spans: Keys) -> None:
        edges = merged_spans(spans).ravel().tolist()
        self.statistics.spans_by_file.setdefault(str(self._path), []).extend(edges)

    def _write_tile(self) -> None:
        writer = self._writer
        keys, self._n_columns = writer.keys[: self._n_columns], 0
        self.statistics.counts["bases.read"] += len(keys)
        if self._regions:
            inside = np.flatnonzero(self._regions.contains(keys, self.statistics.chrom_names))
            self.statistics.counts["bases.outside_regions"] += len(keys) - len(inside)
            keys = self._select(keys, inside) if len(inside) < len(keys) else keys
        is_split = True
        if (keys[1:] <= keys[:-1]).any():
            # The tiles of shuffled blocks overlap, so the plan rewrites them anyway.
            is_split = bool((np.diff(chrom_of(keys)) >= 0).all())
            kept = first_of_each_key(keys)
            self._letters_lost += letters_lost(keys, kept, writer.cells[:-1], IS_BASE)
            keys = self._select(keys, kept)
        if len(keys):
            writer.cells[-1, : len(keys)] = writer.cells[self._reference, : len(keys)]
            if len(self._excluded_rows):
                self._hide_excluded(len(keys))
            writer.write_split(len(keys), self._split_points(keys) if is_split else [])
        if writer.n_foreign_letters > _MAX_FOREIGN_FRACTION * writer.n_letters + _FOREIGN_ALLOWANCE:
            raise InputError(
                f"{writer.n_foreign_letters:,} of {writer.n_letters:,} letters are neither bases nor "
                "IUPAC codes. Is this a protein alignment? A scan needs DNA.",
                self._path,
            )

    def _hide_excluded(self, n_columns: int) -> None:
        """Leaves nothing of the excluded species but the reference's unknown letters."""
        cells = self._writer.cells
        cells[self._excluded_rows] = kernel.GAP
        if self._reference in self._excluded_rows:
            cells[self._reference, :n_columns] = _WITHOUT_BASES[cells[-1, :n_columns]]

    def _split_points(self, keys: Keys) -> list[int]:
        """The columns at which a chromosome starts that may not follow the previous one in the plan's order.

        The plan can reorder tiles for free, but must rewrite one whose chromosomes it separates.
        """
        first, last, names = chrom_of(int(keys[0])), chrom_of(int(keys[-1])), self.chromosomes.names
        if last - first >= MAX_SPLIT_CHROMOSOMES:
            return []
        starts = [make_key(c + 1, 0) for c in range(first, last) if not are_consecutive(*names[c : c + 2])]
        return sorted(set(keys.searchsorted(starts).tolist())) if starts else []

    def _select(self, keys: Keys, columns: NDArray[np.intp]) -> Keys:
        cells = self._writer.cells
        cells[:, : len(columns)] = cells.take(columns, axis=1)
        cells[:, len(columns) :] = kernel.GAP
        keys[: len(columns)] = keys[columns]
        return keys[: len(columns)]
