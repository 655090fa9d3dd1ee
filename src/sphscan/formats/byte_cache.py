"""The bytes that this process has fetched, up to a bound, so that no thread fetches them again."""

import threading
from bisect import bisect_right, insort
from collections import OrderedDict
from collections.abc import Hashable, Iterator
from contextlib import contextmanager

from sphscan.threads import wait_on

_Place = tuple[Hashable, int]  # A file and an offset.


class ByteCache:
    """Pieces that do not overlap. The bulk of long reads goes first, since it is seldom wanted again."""

    def __init__(self, most_bytes: int) -> None:
        self.most_bytes, self._n_bytes = most_bytes, 0
        self._changed = threading.Condition()
        self._starts: dict[Hashable, list[int]] = {}
        self._bulk, self._others = OrderedDict[_Place, bytes](), OrderedDict[_Place, bytes]()
        self._claims: set[tuple[Hashable, int, int]] = set()

    def get(self, file: Hashable, start: int) -> bytes:
        """From an offset to the end of its piece, if there is one."""
        with self._changed:
            starts = self._starts.get(file, [])
            if not (index := bisect_right(starts, start)):
                return b""
            place = file, starts[index - 1]
            pieces = self._bulk if place in self._bulk else self._others
            if found := pieces[place][start - place[1] :]:
                pieces.move_to_end(place)
            return found

    def keep(self, file: Hashable, start: int, piece: bytes, is_bulk: bool) -> None:
        with self._changed:
            while piece:
                if not (n_done := len(self.get(file, start))):
                    new = piece[: self._next_start(file, start, start + len(piece)) - start]
                    (self._bulk if is_bulk else self._others)[file, start] = new
                    insort(self._starts.setdefault(file, []), start)
                    self._n_bytes += (n_done := len(new))
                start, piece = start + n_done, piece[n_done:]
            while self._n_bytes > self.most_bytes:
                (old_file, old_start), old = (self._bulk or self._others).popitem(last=False)
                self._n_bytes -= len(old)
                self._starts[old_file].remove(old_start)
                if not self._starts[old_file]:
                    del self._starts[old_file]

    def gap_end(self, file: Hashable, start: int, end: int) -> int:
        """The first offset up to `end` that is kept or claimed."""
        with self._changed:
            if self.get(file, start):
                return start
            claimed = (max(start, low) for each, low, high in self._claims if each == file and high > start)
            return min([self._next_start(file, start, end), *claimed])

    @contextmanager
    def claim(self, file: Hashable, start: int, end: int) -> Iterator[int]:
        """Yields the end of a gap for the caller to fill, which others wait for. It is empty if filled."""
        with self._changed:
            while (stop := self.gap_end(file, start, end)) == start and not self.get(file, start):
                wait_on(self._changed)
            self._claims.add((file, start, stop))
        try:
            yield stop
        finally:
            with self._changed:
                self._claims.discard((file, start, stop))
                self._changed.notify_all()

    def _next_start(self, file: Hashable, start: int, end: int) -> int:
        starts = self._starts.get(file, [])
        index = bisect_right(starts, start)
        return min([end, *starts[index : index + 1]])
