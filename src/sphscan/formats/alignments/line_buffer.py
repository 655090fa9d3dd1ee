"""A stream's text for the kernels, a few megabytes of whole lines at a time."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sphscan.errors import InputError
from sphscan.formats.io.stored_bytes import Stream
from sphscan.kernels.byte_vectors import PADDING

BUFFER_BYTES = 1 << 21
MAX_LINE_BYTES = 1 << 30


class LineBuffer:
    """A buffer whose unread text, `text[start:filled]`, starts in line `line`. Its reader advances both.

    `ending` is appended to the last line, to close an open block.
    """

    def __init__(self, stream: Stream, path: str | Path, ending: bytes) -> None:
        self._stream, self._path, self._ending = stream, path, ending
        self.text = bytearray()
        self.start = self.filled = 0
        self.offset = 0  # Where `text` starts in the stream.
        self.line = 1
        self.has_ended = False
        self._grow(BUFFER_BYTES)

    @property
    def array(self) -> NDArray[np.uint8]:
        return np.frombuffer(self.text, np.uint8)

    def refill(self) -> int:
        """Appends to the unread text, and returns the end of the last whole line."""
        view = memoryview(self.text)
        view[: self.filled - self.start] = view[self.start : self.filled]
        self.offset, self.start, self.filled = self.offset + self.start, 0, self.filled - self.start
        if self.filled > self._size // 2:
            self._grow(2 * self._size)
        while self.filled < self._size and not self.has_ended:
            end = min(self._size, self.filled + (1 << 26))
            count = self._stream.readinto(memoryview(self.text)[self.filled : end])
            self.filled += count
            self.has_ended = not count
            self._check_line_length()
        if self.has_ended:
            self.text[self.filled : self.filled + len(self._ending)] = self._ending
            return self.filled + len(self._ending)
        return self.text.rfind(b"\n", 0, self.filled) + 1

    def rest_of_line(self, at: int) -> bytes:
        return bytes(self.text[at : self.text.index(b"\n", at)])

    def _grow(self, size: int) -> None:
        text = bytearray(size + len(self._ending) + PADDING)
        text[: self.filled] = memoryview(self.text)[: self.filled]
        self.text, self._size = text, size

    def _check_line_length(self) -> None:
        low = self.filled - MAX_LINE_BYTES
        if low >= 0 and self.text.rfind(b"\n", low, self.filled) < 0:
            raise InputError(
                f"this line is longer than the limit of {MAX_LINE_BYTES:,} bytes. Split the block.",
                self._path,
                self.line + self.text.count(b"\n", 0, low),
            )
