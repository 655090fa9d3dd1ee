"""Tells whether a server is sending data to any thread or job of the run, and so is busy and not down."""

import time
from contextlib import suppress
from pathlib import Path

from sphscan.formats.io.printable import digest

_SECONDS_BETWEEN_WRITES = 1.0
_shared_folder: Path | None = None


def share_data_flow(folder: Path) -> None:
    """With the processes, on any machine, that name the same folder."""
    global _shared_folder
    _shared_folder = folder


class DataFlow:
    def __init__(self, host: str) -> None:
        self._file_name = f"server.{digest(host.encode())}"
        self.n_pieces, self._next_write = 0, 0.0

    def note_piece(self) -> None:
        self.n_pieces += 1
        if _shared_folder and (now := time.monotonic()) >= self._next_write:
            self._next_write = now + _SECONDS_BETWEEN_WRITES
            with suppress(OSError):
                # A network's file system can be slow to show a new time, but shows new content at once.
                (_shared_folder / self._file_name).write_text(str(time.time_ns()))

    def state(self) -> tuple[int, bytes]:
        """Two are equal if no data came between them."""
        with suppress(OSError):
            if _shared_folder:
                return self.n_pieces, (_shared_folder / self._file_name).read_bytes()
        return self.n_pieces, b""
