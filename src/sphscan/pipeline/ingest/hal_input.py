"""A HAL file as a run's input: which genomes are its species, and which bases a job or a thread reads.

The file has no order to divide. So its offsets stand for the reference's wanted bases, in proportion: a part
with a tenth of the bytes reads a tenth of those bases, from wherever they lie.
"""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from sphscan.arrays import Integers
from sphscan.errors import InputError
from sphscan.formats.alignments.hal.columns import ColumnReader, spans_of_columns
from sphscan.formats.alignments.hal.file import HalFile, open_hal
from sphscan.formats.io.printable import one_word
from sphscan.formats.io.stored_bytes import Progress, size_of
from sphscan.formats.io.urls import Source
from sphscan.pipeline.annotations import spellings_of
from sphscan.pipeline.ingest.column_builder import ColumnBuilder
from sphscan.pipeline.ingest.reference import CHOOSE_REFERENCE
from sphscan.pipeline.ingest.species import Species
from sphscan.pipeline.keys import make_key, merged_spans
from sphscan.pipeline.region_settings import chosen_regions
from sphscan.pipeline.settings import Settings
from sphscan.threads import stop_if_cancelled

_BASES_OF_A_CHUNK = 20_000


@contextmanager
def open_hal_input(
    path: Source, settings: Settings, species: Species, reference: int, is_by_regions: bool = False
) -> Iterator["HalInput"]:
    with open_hal(path) as file:
        yield HalInput(file, settings, species, reference, is_by_regions)


class HalInput:
    """Threads may share it. Unless it `is_by_regions`, all of the reference is wanted.

    `n_decoded` estimates the bases whose chunks must be decoded, and `n_bytes` is their share of the file.
    """

    def __init__(
        self, file: HalFile, settings: Settings, species: Species, reference: int, is_by_regions: bool
    ) -> None:
        self._file, self._policy = file, settings.duplicates
        rename = {one_word(old): one_word(new) for old, new in settings.rename.items()}
        self._new_names = [rename.get(name, name) for name in map(one_word, file.names)]
        genome_of = self._match_genomes(species, reference)
        if reference not in genome_of:
            raise file.no_reference(settings.reference or species.names[reference], CHOOSE_REFERENCE)
        self.absent_tips = [name for number, name in enumerate(species.names) if number not in genome_of]
        self._species_of = {genome: number for number, genome in genome_of.items()}
        self._genome, excluded = genome_of.pop(reference), set(species.excluded)
        self._leaves = [
            genome for number, genome in genome_of.items() if species.names[number] not in excluded
        ]
        self.sequences = file.sequences(self._genome)
        self._spans = np.column_stack([self.sequences.starts[:-1], self.sequences.starts[1:]])
        if is_by_regions:
            self._spans = self._spans_in_regions(settings, species.names[reference])
        self._spans = self._spans[self._spans[:, 0] < self._spans[:, 1]]
        starts, ends = self._spans.T
        self._n_wanted = int((ends - starts).sum())
        # Small regions far apart each cost a chunk of every array.
        gaps = starts - np.append(-_BASES_OF_A_CHUNK, ends)[:-1] if is_by_regions else np.zeros(0, int)
        n_bases = max(1, int(self.sequences.starts[-1]))
        self.n_decoded = min(n_bases, self._n_wanted + int(gaps.clip(max=_BASES_OF_A_CHUNK).sum()))
        self.n_bytes = max(1, size_of(file.path) * self.n_decoded // n_bases)

    def _match_genomes(self, species: Species, reference: int) -> dict[int, int]:
        """Each species' genome. An ancestor can be the reference, but no other species."""
        number_of = {one_word(name): number for number, name in enumerate(species.names)}
        genome_of: dict[int, int] = {}
        for genome, name in enumerate(self._new_names):
            number = number_of.get(name)
            if number is None or (number != reference and self._file.tree.children[genome]):
                continue
            if genome_of.setdefault(number, genome) != genome:
                first, second = (self._file.names[each] for each in (genome_of[number], genome))
                raise InputError(
                    f"the genomes {first!r} and {second!r} would both be {name!r}. Each species takes one "
                    "genome of a HAL file, so change `rename`.",
                    self._file.path,
                )
        return genome_of

    def _spans_in_regions(self, settings: Settings, reference: str) -> Integers:
        given = chosen_regions(settings).spans_of
        number_of = {name: number for number, name in enumerate(self.sequences.names)}
        found = defaultdict(list)
        for asked, name in spellings_of(settings, reference).match(given, self.sequences.names).items():
            found[number_of[name]].append(given[asked])
        spans = (
            (merged_spans(np.vstack(found[number])) + self._spans[number, 0]).clip(max=self._spans[number, 1])
            for number in sorted(found)
        )
        return np.vstack([self._spans[:0], *spans])

    def add_to(self, builder: ColumnBuilder, start: int, end: int, progress: Progress | None) -> None:
        """Codes the bases for which the offsets from `start` to `end` stand."""
        first, last = (offset * self._n_wanted // self.n_bytes for offset in (start, end))
        reader = ColumnReader(self._file, self._genome, self._leaves, self._policy)
        rows = np.array([self._species_of[each] for each in (self._genome, *self._leaves)])
        n_done, offset = 0, start
        with builder.reading(self._file.path):
            if not start:
                self._count_rows(builder)
            for columns in reader.read(spans_of_columns(self._spans, first, last)):
                stop_if_cancelled()
                builder.add_letters(columns.letters, rows, self._place(builder, columns.spans))
                builder.statistics.counts["letters_with_copies"] += columns.n_duplicated
                n_done += columns.letters.shape[1]
                before, offset = offset, start + (end - start) * n_done // (last - first)
                if progress:
                    progress(offset - before)

    def _count_rows(self, builder: ColumnBuilder) -> None:
        """The file counts as one block with a row for each leaf, however it is divided."""
        counts = builder.statistics.counts
        counts["blocks.kept"] += 1
        for genome in {*self._file.tree.tips.tolist(), self._genome}:
            number = self._species_of.get(genome, -1)
            counts["rows.kept" if number >= 0 else "rows.species_not_in_tree"] += 1
            builder.count_row(self._new_names[genome], number)
        if ancestors := sorted(set(map(one_word, self.absent_tips)).intersection(self._new_names)):
            builder.statistics.doubts.setdefault("ancestor_as_tip", {})[self._file.path.name] = ancestors[0]

    def _place(self, builder: ColumnBuilder, spans: Integers) -> Integers:
        """The spans as keys. Each lies within one sequence."""
        names, starts = self.sequences
        found = starts.searchsorted(spans[:, 0], "right") - 1
        chroms = np.array([builder.chromosomes.add(names[each], self._file.path) for each in found.tolist()])
        spans = spans - starts[found, None]
        builder.sizes.add_blocks(
            chroms, spans[:, 1], starts[found + 1] - starts[found], np.zeros_like(chroms)
        )
        return make_key(chroms[:, None], spans)
