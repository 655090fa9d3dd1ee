"""A file at a URL, with a cache of the bytes fetched, and a version that shows changes."""

import threading
from bisect import bisect_right, insort
from collections import OrderedDict
from collections.abc import Generator, Hashable, Iterator
from contextlib import closing, contextmanager
from functools import cached_property
from weakref import WeakValueDictionary

from sphscan.formats.io.http.download import Downloader
from sphscan.formats.io.http.versions import RemoteVersion
from sphscan.formats.io.printable import digest
from sphscan.formats.io.urls import Url, clock
from sphscan.threads import wait_on

# If a read has no given end, requests double in size, so that little is fetched needlessly.
_FIRST_REQUEST, _MAX_REQUEST = 1 << 16, 1 << 26
# A reply of up to this size is read whole, so it holds no connection while its reader works.
_SHORT_REQUEST = 1 << 22
# This much of a read's start may be needed again: by the reader of the previous byte range, or to recognise
# the format.
_START_BYTES = 1 << 20
_N_SAMPLES, _SAMPLE_BYTES = 4, 1 << 14
_MAX_MIRRORS_RECORDED = 16

_Location = tuple[Hashable, int]  # A file and an offset.


class _ByteCache:
    """Disjoint pieces of files. The bulk of long reads is evicted first, as it is seldom needed again."""

    def __init__(self, max_bytes: int) -> None:
        self.max_bytes, self._n_bytes = max_bytes, 0
        self._changed = threading.Condition()
        self._starts: dict[Hashable, list[int]] = {}
        self._bulk, self._others = OrderedDict[_Location, bytes](), OrderedDict[_Location, bytes]()
        self._claims: set[tuple[Hashable, int, int]] = set()

    def get(self, file: Hashable, start: int) -> bytes:
        """The cached bytes from an offset to the end of their piece; empty if there are none."""
        with self._changed:
            starts = self._starts.get(file, [])
            if not (index := bisect_right(starts, start)):
                return b""
            location = file, starts[index - 1]
            pieces = self._bulk if location in self._bulk else self._others
            if found := pieces[location][start - location[1] :]:
                pieces.move_to_end(location)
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
            while self._n_bytes > self.max_bytes:
                (old_file, old_start), old = (self._bulk or self._others).popitem(last=False)
                self._n_bytes -= len(old)
                self._starts[old_file].remove(old_start)
                if not self._starts[old_file]:
                    del self._starts[old_file]

    def gap_end(self, file: Hashable, start: int, end: int) -> int:
        """The first offset from `start` that is cached or claimed, or else `end`."""
        with self._changed:
            if self.get(file, start):
                return start
            claimed = (max(start, low) for each, low, high in self._claims if each == file and high > start)
            return min([self._next_start(file, start, end), *claimed])

    @contextmanager
    def claim(self, file: Hashable, start: int, end: int) -> Iterator[int]:
        """Yields the end of a gap that the caller fills while other threads wait; `start` if it is cached."""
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


_cache = _ByteCache(1 << 26)
_last_opened: "WeakValueDictionary[str, RemoteFile]" = WeakValueDictionary()


class RemoteFile:
    def __init__(self, url: Url) -> None:
        self._opened_at = next(clock)
        self._downloader, first = Downloader.begin(url, _FIRST_REQUEST, _START_BYTES)
        self.size, self.has_ranges = self._downloader.size, self._downloader.has_ranges
        self._head, self._mirror = first[:_FIRST_REQUEST], self._downloader.mirrors[0]
        self._start = f"{self.size} {digest(self._head)}"
        # With an ETag, a later call in this process may use the same bytes. A time is too coarse for that.
        self._key = (str(url), self._start, self._mirror) if self._downloader.has_etag else object()
        self._recognised: dict[str, str] = {}
        self._downloader.note_read(0, first)
        _cache.keep(self._key, len(self._head), first[_FIRST_REQUEST:], is_bulk=False)

    @classmethod
    def of(cls, url: Url, refresh: bool) -> "RemoteFile":
        """The file as it was at some time since `url` was created or, with `refresh`, as it is now.

        So the settings of one run share an open file, and a later call from Python opens its own.
        """
        if not url.remote_file and (last := _last_opened.get(url)) and last._opened_at > url.created_at:
            url.remote_file = last
        if not url.remote_file or (refresh and not url.remote_file._is_current()):
            url.remote_file = _last_opened[str(url)] = cls(url)
        return url.remote_file

    def read(self, start: int, end: int | None) -> Generator[bytes, None, None]:
        """Yields the bytes between two offsets, fetching them only as they are consumed."""
        at, step = start, _FIRST_REQUEST if end is None else _SHORT_REQUEST
        while at < (last := self._downloader.end if end is None else min(end, self._downloader.end)):
            if kept := (self._head[at:] or _cache.get(self._key, at))[: last - at]:
                yield kept
                at += len(kept)
                continue
            with closing(self._fill_gap(at, min(last, at + step) if self.has_ranges else last, start)) as new:
                for piece in new:
                    yield piece
                    at += len(piece)
            step = min(2 * step, _MAX_REQUEST) if end is None else _MAX_REQUEST

    def _fill_gap(self, at: int, end: int, read_start: int) -> Generator[bytes, None, None]:
        """Yields the bytes of one request, or none if another thread has fetched their start meanwhile."""
        stop = _cache.gap_end(self._key, at, end) if self.has_ranges else end
        # Where connections are few, short requests let all threads take turns.
        if not self.has_ranges or (stop - at > _SHORT_REQUEST and not self._downloader.route.is_limited):
            yield from self._download(at, stop, read_start)
        else:
            with _cache.claim(self._key, at, min(end, at + _SHORT_REQUEST)) as stop:
                pieces = list(self._download(at, stop, read_start))
            yield from pieces

    def _download(self, at: int, end: int, read_start: int) -> Generator[bytes, None, None]:
        with closing(self._downloader.download(at, end)) as pieces:
            for piece in pieces:
                self._downloader.note_read(at, piece)
                _cache.keep(self._key, at, piece, is_bulk=at - read_start >= _START_BYTES)
                at += len(piece)
                yield piece

    def _is_current(self) -> bool:
        """Whether the file is known to be unchanged without fetching its start again."""
        has_version = self._is_all_head or bool(self._mirror.validators)
        if has_version and not self._downloader.has_reliable_validators:
            return False
        return self._downloader.is_unchanged()

    @cached_property
    def version(self) -> str | None:
        """The file's version, or None if it could change unnoticed."""
        if self._is_all_head:
            return f"{len(self._head)} {digest(self._head)}"
        if not self._mirror.validators:
            return None
        samples = self._samples if self._downloader.is_redirected else ""
        label = f"{self.size} {digest(f'{self._start} {samples} {self._mirror.validators}'.encode())}"
        return str(RemoteVersion(label, self._start, samples, self._downloader.seen_at, [self._mirror]))

    def recognise(self, version: str) -> str | None:
        """The given version with this mirror added, or None if the file no longer has that version."""
        if not (earlier := RemoteVersion.parse(version)):
            return version if version == self.version else None
        if earlier.start != self._start or (earlier.samples and earlier.samples != self._samples):
            return None
        if version not in self._recognised:
            verdict = self._downloader.has_file_of(earlier.mirrors, earlier.seen_at)
            if verdict is False or (verdict is None and not earlier.samples):
                return None
            self._downloader.mirrors += earlier.mirrors
            is_new = self._mirror.validators and not self._mirror.has_same_file_as(earlier.mirrors)
            mirrors = [*earlier.mirrors, self._mirror] if is_new else earlier.mirrors
            self._recognised[version] = str(earlier._replace(mirrors=mirrors[-_MAX_MIRRORS_RECORDED:]))
        return self._recognised[version]

    @property
    def _is_all_head(self) -> bool:
        return len(self._head) < _FIRST_REQUEST

    @cached_property
    def _samples(self) -> str:
        """The digest of samples of the file, or all of a small one, by which mirrors are compared."""
        spans = [(0, _START_BYTES)]
        if self.has_ranges and (size := self._downloader.end) > _START_BYTES:
            ends = (size * number // _N_SAMPLES for number in range(1, _N_SAMPLES + 1))
            spans = [(max(0, end - _SAMPLE_BYTES), end) for end in ends]
        return digest(b"".join(piece for span in spans for piece in self.read(*span)))
