"""Divides the alignment files into parts, each the input of one ingest job."""

import errno
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

from sphscan.errors import UsageError
from sphscan.formats.alignments.indexes import Excerpt, split_excerpts
from sphscan.formats.alignments.registry import BIGBED_MAGIC
from sphscan.formats.io.stored_bytes import STDIN, is_pipe, read_bytes, size_of
from sphscan.formats.io.streams import BGZF_END, can_start_anywhere, is_bgzf
from sphscan.formats.io.urls import Source, as_source
from sphscan.threads import divide

# Large enough that a job's start-up does not count. Within a job, threads divide a part further.
PLAIN_PART_BYTES = 1 << 32
BGZF_PART_BYTES = 1 << 29
# Small files share a part, up to a limit of bytes and of files.
SMALL_FILE_BYTES = 1 << 24
SHARED_PART_BYTES, SHARED_PART_FILES = 1 << 29, 5000
# Each thread on a HAL file holds much, and h5py serves one at a time.
MAX_HAL_THREADS, HAL_THREAD_MEGABYTES = 4, 300
# A file that is read through its index takes a job of its own. Among more files, small ones are read whole.
_MAX_SMALL_INDEXED_FILES = 32


class IndexUse(NamedTuple):
    """Whether a file's index was used, and what to tell the user about it."""

    record: dict[str, Any] | None = None  # For the input statistics, if the index was used.
    chrom_names: Sequence[str] = ()  # All reference chromosomes in the index, read or not.
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()


@dataclass(frozen=True)
class InputPart:
    """Several whole files, the bytes of one file from `start` to `end`, or the `excerpts` of one.

    Threads can share a `divisible` part. Only a file's first part has its `index_use`.
    """

    paths: tuple[Source, ...]
    start: int
    end: int
    divisible: bool = False
    excerpts: tuple[Excerpt, ...] = ()
    index_use: IndexUse | None = None

    @classmethod
    def of_record(cls, record: dict[str, Any]) -> "InputPart":
        """Rebuilds a part from its fields as JSON stores them."""
        paths = tuple(map(as_source, record["paths"]))
        excerpts = tuple(map(Excerpt._make, record["excerpts"]))
        use = record["index_use"] and IndexUse(*record["index_use"])
        return cls(paths, record["start"], record["end"], record["divisible"], excerpts, use)

    @property
    def n_bytes(self) -> int:
        """The bytes to read, not counting pipes."""
        return self.end - self.start


Chooser = Callable[[Source], tuple[list[Excerpt], IndexUse | None]]


def split_inputs(paths: Sequence[Source], choose: Chooser | None = None) -> list[InputPart]:
    """The parts in input order, which decides between overlapping blocks. No pipe is opened."""
    if paths.count(STDIN) > 1:
        raise UsageError("standard input ('-') can be read only once.")
    if paths and is_pipe(paths[0]):
        # Every part learns the default reference from the first file, and a pipe has one reader.
        return [InputPart(tuple(paths), 0, sum(part.n_bytes for path in paths for part in _split_file(path)))]
    parts = []
    for path in paths:
        whole = _split_file(path)
        if (
            choose
            and not is_pipe(path)
            and (len(paths) <= _MAX_SMALL_INDEXED_FILES or not _is_small_file(whole[0]))
        ):
            excerpts, use = choose(path)
            first, *others = _split_excerpts(path, excerpts) if excerpts else whole
            whole = [replace(first, index_use=use), *others]
        parts += whole
    runs = groupby(parts, _is_small_file)
    return [part for are_small, run in runs for part in (_joined(run) if are_small else run)]


def _split_file(path: Source) -> list[InputPart]:
    size = size_of(path)
    if isinstance(path, Path) and path != STDIN and path.is_dir():
        raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), str(path))
    if not can_start_anywhere(path):
        return [InputPart((path,), 0, 0 if is_pipe(path) else size)]
    return [InputPart((path,), *share, divisible=True) for share in divide(0, size, _n_parts(path, size))]


def _split_excerpts(path: Source, excerpts: list[Excerpt]) -> list[InputPart]:
    shares = split_excerpts(excerpts, _n_parts(path, sum(excerpt.n_bytes for excerpt in excerpts)))
    return [InputPart((path,), 0, sum(each.n_bytes for each in share), True, share) for share in shares]


def _n_parts(path: Source, n_bytes: int) -> int:
    if n_bytes <= min(BGZF_PART_BYTES, PLAIN_PART_BYTES):
        return 1  # Thousands of small files need not be opened again.
    head = read_bytes(path, 0, len(BGZF_END))
    is_compressed = is_bgzf(head) or head.startswith(BIGBED_MAGIC)
    return -(-n_bytes // (BGZF_PART_BYTES if is_compressed else PLAIN_PART_BYTES))


def _is_small_file(part: InputPart) -> bool:
    is_whole = part.n_bytes == size_of(part.paths[0]) and not (part.excerpts or part.index_use)
    return 0 < part.n_bytes <= SMALL_FILE_BYTES and is_whole


def _joined(files: Iterator[InputPart]) -> Iterator[InputPart]:
    for first in files:
        paths, n_bytes = [*first.paths], first.n_bytes
        while len(paths) < SHARED_PART_FILES and n_bytes < SHARED_PART_BYTES and (more := next(files, None)):
            paths += more.paths
            n_bytes += more.n_bytes
        yield InputPart(tuple(paths), 0, n_bytes, divisible=True) if paths[1:] else first
