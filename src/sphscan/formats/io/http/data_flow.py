"""Tells whether a server is sending data to any thread or job of the run, and so is busy and not down."""

import time
from contextlib import suppress
from pathlib import Path

from sphscan.formats.io.printable import digest

_SECONDS_BETWEEN_WRITES = 1.0
_shared_folder: Path | None = None


def share_data_flow(folder: Path) -> None:
    """Shares the record of data received with all processes, on any machine, that give this folder."""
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
                # A network file system can be slow to show a new modification time, but shows new content at
                # once.
                (_shared_folder / self._file_name).write_text(str(time.time_ns()))

    def state(self) -> tuple[int, bytes]:
        """A value that changes whenever data arrives from the server."""
        with suppress(OSError):
            if _shared_folder:
                return self.n_pieces, (_shared_folder / self._file_name).read_bytes()
        return self.n_pieces, b""
