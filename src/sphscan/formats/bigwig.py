"""Writes bigWig files, with the zoom levels that genome browsers draw from."""

import atexit
import shutil
import struct
import tempfile
import threading
from collections.abc import Iterable, Iterator, Mapping
from importlib import import_module
from itertools import groupby, islice
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sphscan.formats.atomic import atomic_path

MAX_CHROM_SIZE = 2**32 - 1
# One leaf of the file's tree of names holds this many. Among more, readers find only names that are sorted.
MAX_UNSORTED_CHROMS = 2**15 - 1

ScoreBatch = tuple[str, tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.float32]]]

# Each level costs a pass over the values. The eighth holds a human chromosome in a thousand records.
_ZOOM_LEVELS = 8
_SMALL_BATCH = 300
_INDEX_ADDRESS_AT = 24
_INDEX_MAGIC = 0x2468ACE0
_importing = threading.Lock()


def write_bigwig(path: Path, chrom_sizes: Mapping[str, int], batches: Iterable[ScoreBatch]) -> None:
    """Each batch is a chromosome's name with starts, ends and values, in the order of `chrom_sizes`.

    Intervals ascend and do not overlap. Those with the value NaN are left out. One thread does the work.
    """
    with _importing:
        figwig = _import_figwig()
    with atomic_path(path) as temporary:
        # Scores hardly compress, so the fastest engine loses nothing. Its lower levels vary from run to run.
        with figwig.BigWigWriter(
            temporary, dict(chrom_sizes), _ZOOM_LEVELS, engine="isal", level=3, n_jobs=1
        ) as writer:
            for arguments in _write_calls(batches):
                writer.write(*arguments, missing=np.nan)
        _index_if_empty(temporary)


def _import_figwig() -> ModuleType:
    """Its kernels insist on a cache. If no folder for one is writable, they get a temporary one."""
    try:
        return import_module("figwig")
    except RuntimeError:
        config: Any = import_module("numba").config
        config.CACHE_DIR = tempfile.mkdtemp(prefix="sphscan-kernels-")
        atexit.register(shutil.rmtree, config.CACHE_DIR, ignore_errors=True)
        return import_module("figwig")


def _write_calls(batches: Iterable[ScoreBatch]) -> Iterator[tuple[Any, ...]]:
    for are_small, run in groupby(batches, key=lambda batch: len(batch[1][0]) < _SMALL_BATCH):
        # A call costs as much as hundreds of values, so small contigs share one.
        while are_small and (batch := list(islice(run, 1000))):
            chroms, parts = zip(*batch, strict=True)
            starts, ends, values = map(np.concatenate, zip(*parts, strict=True))
            yield np.repeat(chroms, [len(part[0]) for part in parts]), starts, values, ends
        for chrom, (starts, ends, values) in run:
            span = ends[-1] - starts[0]
            if span < 2 * len(starts) and (ends - starts == 1).all():
                # A row of bases is stored without their positions: smaller, and faster.
                row = np.full((1, span), np.nan, dtype=np.float32)
                row[0, starts - starts[0]] = values
                yield chrom, starts[:1], row
            else:
                yield chrom, starts, values, ends


def _index_if_empty(path: Path) -> None:
    """figwig gives a file without values no index, and most readers refuse that. Adds one of no blocks."""
    with path.open("r+b") as file:
        file.seek(_INDEX_ADDRESS_AT)
        if any(file.read(8)):
            return
        address = file.seek(-4, 2)
        closing_magic = file.read()
        file.seek(address)
        header = struct.pack("<IIQ16xQI4x", _INDEX_MAGIC, 1, 0, address, 1)
        empty_leaf = struct.pack("<?xH", True, 0)
        file.write(header + empty_leaf + closing_magic)
        file.seek(_INDEX_ADDRESS_AT)
        file.write(struct.pack("<Q", address))
