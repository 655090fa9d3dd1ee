"""Fast checksums, which detect accidental changes to files."""

from collections.abc import Iterable
from pathlib import Path

from isal.isal_zlib import crc32

from sphscan.formats.io.printable import digest
from sphscan.threads import map_in_threads

_BYTES_PER_TASK = 1 << 26
_BYTES_PER_READ = 1 << 18


def checksum(paths: Iterable[Path], threads: int = 1) -> str:
    """One checksum of the files' sizes and contents, in order."""
    sizes = {path: path.stat().st_size for path in paths}
    tasks = [(path, start) for path, size in sizes.items() for start in range(0, size, _BYTES_PER_TASK)]
    found = [*sizes.values(), *map_in_threads(_range_crc, tasks, min(threads, len(tasks)))]
    return digest(repr(found).encode())


def _range_crc(task: tuple[Path, int]) -> int:
    path, start = task
    crc, end = 0, start + _BYTES_PER_TASK
    with path.open("rb", 0) as file:
        file.seek(start)
        while data := file.read(min(_BYTES_PER_READ, end - file.tell())):
            crc = crc32(data, crc)
    return crc
