"""Reads one part of the input into a shard, with a subshard for each thread."""

import tempfile
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from functools import cache, cached_property, partial
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO, TypeVar

from sphscan.errors import InputError
from sphscan.formats.alignments.block_reader import ByteRanges
from sphscan.formats.alignments.indexes import Excerpt, StaleIndexError, split_excerpts
from sphscan.formats.alignments.recognition import byte_ranges_of, is_hal, open_alignment
from sphscan.formats.alignments.registry import BlockFormat, HalFormat
from sphscan.formats.alignments.sequences import UNORDERED, Sequences
from sphscan.formats.alignments.species_names import SpeciesNames
from sphscan.formats.io.outputs import atomic_folder
from sphscan.formats.io.stored_bytes import Progress, is_pipe, read_ahead, size_of
from sphscan.formats.io.urls import Source, Url
from sphscan.kernels.packing import LETTERS
from sphscan.pipeline.ingest.chromosomes import names_after_files
from sphscan.pipeline.ingest.column_builder import ColumnBuilder
from sphscan.pipeline.ingest.index_use import OrderCheck, stale_index_use
from sphscan.pipeline.ingest.parts import MAX_HAL_THREADS, InputPart
from sphscan.pipeline.ingest.placement import add_sequences
from sphscan.pipeline.ingest.reference import reference_of_run
from sphscan.pipeline.ingest.shards import Shard, Subshard, write_shard
from sphscan.pipeline.ingest.species import Species, named_reference
from sphscan.pipeline.settings import Settings
from sphscan.pipeline.store.tiles import TileWriter
from sphscan.threads import divide, end_pauses_on, stop_if_cancelled

if TYPE_CHECKING:
    from sphscan.pipeline.ingest.hal_input import HalInput

MIN_BYTES_PER_THREAD = 1 << 22
# Threads with fewer would decode mostly the same chunks.
MIN_HAL_BASES_PER_THREAD = 100_000
# Smaller files are mostly the interpreter's work, which threads only hinder.
MIN_FILE_BYTES_FOR_THREADS = 1 << 17
# The largest unrequested download, to find an error's line number or to do without a stale index.
_MAX_EXTRA_DOWNLOAD = 1 << 28

Share = TypeVar("Share")
# Gives a subshard's builder, made at the first call: it needs the reference, which a pipe's first rows give.
LazyBuilder = Callable[[], ColumnBuilder]


class ShardWriter:
    """Writes one shard. Without the setting `reference`, the first row of the run's first file gives it."""

    def __init__(
        self,
        settings: Settings,
        species: Species,
        threads: int,
        progress: Progress | None,
        needs_places: bool,
    ) -> None:
        self._settings, self._species, self._needs_places = settings, species, needs_places
        self._threads, self._progress = threads, progress
        self._reference = named_reference(settings, species.names)

    def write(self, folder: Path, part: InputPart) -> None:
        try:
            self._write(folder, part)
        except StaleIndexError as error:
            path, record = part.paths[0], part.index_use and part.index_use.record
            # The file's other jobs may have trusted the index, and a region should not cost a huge download.
            is_huge = isinstance(path, Url) and size_of(path) > _MAX_EXTRA_DOWNLOAD
            if is_huge or not record or record["bytes_read"] > part.n_bytes:
                raise InputError(
                    f"its index does not fit it: {error}. `--no-index` reads all of the file, and `sphscan "
                    "index` renews a .tai.",
                    path,
                ) from None
            index_use = stale_index_use(path, error)
            self._write(folder, InputPart(part.paths, 0, size_of(path), True, (), index_use))

    def _write(self, folder: Path, part: InputPart) -> None:
        paths = part.paths
        with atomic_folder(folder) as self._folder:
            if part.divisible and paths[1:]:
                subshards = self._share_files(paths, part.n_bytes)
            elif part.divisible and is_hal(paths[0]):
                subshards = self._share_hal(part)
            elif part.divisible and (divided := byte_ranges_of(paths[0])):
                read = self._share_excerpts if part.excerpts else self._share_byte_range
                subshards = read(part, *divided)
            elif part.start:
                subshards = []  # The file cannot be divided after all, so its first part reads all of it.
            else:
                read_all = partial(self._read_files, has_spare_thread=self._threads > 1)
                subshards = [self._subshard(0, read_all, paths)]
            write_shard(self._folder, Shard(self._species, self._reference, subshards, part.index_use))

    def _share_files(self, paths: Sequence[Source], n_bytes: int) -> list[Subshard]:
        max_threads = len(paths) if n_bytes >= len(paths) * MIN_FILE_BYTES_FOR_THREADS else 1
        shares = divide(0, len(paths), min(max_threads, self._n_threads(n_bytes)))
        return self._read_in_threads(self._read_files, [paths[first:end] for first, end in shares])

    def _share_byte_range(self, part: InputPart, kind: BlockFormat, ranges: ByteRanges) -> list[Subshard]:
        path = part.paths[0]

        def read(builder: LazyBuilder, share: tuple[int, int]) -> None:
            try:
                with builder().reading(path), ranges.open(*share, self._progress) as stream:
                    builder().add_blocks(kind, stream)
            except InputError as error:
                if error.line is None or not share[0]:
                    raise
                if isinstance(path, Url) and share[0] > _MAX_EXTRA_DOWNLOAD:
                    raise InputError(f"after byte {share[0]:,}, {error.cause}", path) from None
                raise InputError(error.cause, path, error.line + ranges.lines_before(share[0])) from None

        return self._read_in_threads(read, divide(part.start, part.end, self._n_threads(part.n_bytes)))

    def _share_excerpts(self, part: InputPart, kind: BlockFormat, ranges: ByteRanges) -> list[Subshard]:
        path = part.paths[0]

        def read(builder: LazyBuilder, excerpts: Sequence[Excerpt]) -> None:
            assert self._reference is not None
            with builder().reading(path):
                for excerpt in excerpts:
                    check = OrderCheck(excerpt, self._names, self._species.names[self._reference])
                    try:
                        with ranges.open_excerpt(excerpt, self._progress) as stream:
                            builder().add_blocks(kind, stream, check)
                    except InputError as error:
                        if error.line is None or not excerpt.first:
                            raise
                        where = f"{error.line:,} lines into the blocks of {excerpt.first[0][:80]!r}"
                        raise InputError(f"{where} from {excerpt.first[1]:,}, {error.cause}", path) from None

        return self._read_in_threads(read, split_excerpts(part.excerpts, self._n_threads(part.n_bytes)))

    def _share_hal(self, part: InputPart) -> list[Subshard]:
        start, end = (
            (part.excerpts[0].start, part.excerpts[-1].end) if part.excerpts else (part.start, part.end)
        )
        with self._open_hal(part.paths[0], bool(part.excerpts)) as hal:
            n_bases = hal.n_decoded * part.n_bytes // hal.n_bytes
            n_threads = min(self._threads, MAX_HAL_THREADS, max(1, n_bases // MIN_HAL_BASES_PER_THREAD))
            shares = divide(start, end, n_threads)
            return self._read_in_threads(
                lambda builder, share: hal.add_to(builder(), *share, self._progress), shares
            )

    def _open_hal(self, path: Source, is_by_regions: bool = False) -> "AbstractContextManager[HalInput]":
        from sphscan.pipeline.ingest.hal_input import open_hal_input

        self._settle_reference()
        assert self._reference is not None
        return open_hal_input(path, self._settings, self._species, self._reference, is_by_regions)

    def _n_threads(self, n_bytes: int) -> int:
        return max(1, min(self._threads, n_bytes // MIN_BYTES_PER_THREAD))

    def _read_in_threads(
        self, read: Callable[[LazyBuilder, Share], None], shares: Sequence[Share]
    ) -> list[Subshard]:
        self._settle_reference()
        cancelled = threading.Event()
        with ThreadPoolExecutor(len(shares), initializer=end_pauses_on, initargs=(cancelled,)) as pool:
            try:
                others = [pool.submit(self._subshard, at, read, shares[at]) for at in range(1, len(shares))]
                return [self._subshard(0, read, shares[0]), *(future.result() for future in others)]
            finally:
                cancelled.set()

    def _subshard(self, number: int, read: Callable[[LazyBuilder, Share], None], share: Share) -> Subshard:
        """Writes one thread's share of the input."""
        with TileWriter(self._folder / str(number), len(self._species.names), LETTERS) as writer:

            @cache
            def builder() -> ColumnBuilder:
                assert self._reference is not None
                return ColumnBuilder(writer, self._settings, self._species, self._reference)

            read(builder, share)
            duplicate_rows = builder().duplicate_rows.save(self._folder / f"{number}-duplicate-rows.json")
            return Subshard(builder().finish(), writer.tiles, duplicate_rows)

    def _read_files(
        self, builder: LazyBuilder, paths: Sequence[Source], has_spare_thread: bool = False
    ) -> None:
        with tempfile.TemporaryFile(dir=self._folder) as spool:
            for path in paths:
                stop_if_cancelled()
                self._read_file(path, builder, spool, has_spare_thread)

    def _read_file(self, path: Source, builder: LazyBuilder, spool: BinaryIO, has_spare_thread: bool) -> None:
        with open_alignment(path, self._progress) as (kind, stream):
            if isinstance(kind, BlockFormat):
                self._settle_reference(path, partial(kind.reader_class.first_names, stream), stream.head())
                # After an error, a thread that waits on a pipe could not be ended.
                reading = read_ahead if has_spare_thread and not is_pipe(path) else nullcontext
                with builder().reading(path), reading(stream) as text:
                    builder().add_blocks(kind, text)
            elif isinstance(kind, HalFormat):
                self._settle_reference(path, lambda names: (), stream.head())
                with self._open_hal(path) as hal:
                    hal.add_to(builder(), 0, hal.n_bytes, self._progress)
            else:
                spool.seek(0)
                self._read_sequences(path, kind.read(stream, spool, path, self._names), builder)

    def _read_sequences(self, path: Source, blocks: Iterator[Sequences], builder: LazyBuilder) -> None:
        first = next(blocks)
        if self._needs_places and not first.is_ordered:
            raise InputError(UNORDERED, path)
        self._settle_reference(path, first.row_names)
        name = None if is_pipe(path) else self._file_names[path]
        # Columns without coordinates must not overlap those of another file.
        keep_apart = self._settings.group_by == "file" or not first.is_ordered
        with builder().reading(path):
            for sequences in chain([first], blocks):
                stop_if_cancelled()
                add_sequences(builder(), sequences, path, name, keep_apart)

    def _settle_reference(
        self,
        path: Source | None = None,
        rows: Callable[[SpeciesNames], Iterable[str]] | None = None,
        head: bytes = b"",
    ) -> None:
        """Finds the reference once. `rows` and `head` are of `path`, and are used if it is the first file."""
        if self._reference is None:
            rows = rows if path == self._settings.alignments[0] else None
            self._reference = reference_of_run(self._settings, self._species, rows, head, self._folder)

    @cached_property
    def _names(self) -> SpeciesNames:
        """Species names for look-ups only, so that threads can share them."""
        return SpeciesNames(self._species.names, self._settings.rename)

    @cached_property
    def _file_names(self) -> dict[Source, str]:
        return names_after_files(self._settings.alignments)
