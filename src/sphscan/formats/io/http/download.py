"""Downloads one file from its server or a mirror, retries transient failures, and detects changes."""

import sys
import threading
import zlib
from collections.abc import Generator, Sequence
from contextlib import closing, suppress

from sphscan.errors import ServerError
from sphscan.formats.io.http.connections import Host
from sphscan.formats.io.http.requests import CUT_SHORT, Reply, Route, Span, TransientFailure
from sphscan.formats.io.http.versions import Mirror
from sphscan.formats.io.urls import Url
from sphscan.threads import pause, stop_if_cancelled

# The pause after each consecutive failure. Any new byte from the server resets the count.
PAUSE_SECONDS = (0.5, 1.0, 2.0, 4.0, 8.0)
_MAX_PAUSE_SECONDS = 120.0
_MAX_SKIPPED_BYTES = 1 << 22
# How much of the data already read a new mirror must reproduce.
_MAX_COMPARED_SPANS, _MAX_COMPARED_BYTES = 32, 1 << 22
# How many redirects are tried in order to reach a given mirror.
_REDIRECTS_TRIED = 8
_OTHER_BYTES = "the server sent other bytes than were asked for."
_CHANGED = "this file changed on the server during the run"
_MIRRORS_DIFFER = f"{_CHANGED}, or the mirrors that it redirects to differ"


class FileChangedError(ServerError):
    pass


class _Retries:
    """Pauses between one reader's failures, and raises after too many."""

    def __init__(self, route: Route) -> None:
        self._route, self.n_failures = route, 0
        self._flows: dict[Host, object] = {}

    def pause_after(self, failure: TransientFailure) -> None:
        if failure.is_over_limit:
            # The next try waits for a free connection. If the limit was not the cause, the server asks for
            # the pause again.
            pause(failure.pause if failure.pause <= _MAX_PAUSE_SECONDS else 0)
            return
        if failure.pause > _MAX_PAUSE_SECONDS:
            cause = f"{failure.cause}, and asks for a pause of {failure.pause:,.0f} s."
            raise ServerError(cause, self._route.url) from None
        if host := failure.host:
            flow = host.flow.state()
            if self._flows.get(host, flow) != flow:
                self.n_failures = 0
            self._flows[host] = flow
        if self.n_failures == len(PAUSE_SECONDS):
            cause = f"{failure.cause}, in {self.n_failures + 1} tries. Try again later."
            raise ServerError(cause, self._route.url) from None
        if self.n_failures:
            self._route.target = None  # Another mirror may be up.
        pause(max(PAUSE_SECONDS[self.n_failures], failure.pause))
        self.n_failures += 1


class Downloader:
    """Downloads a file, and checks every reply against what the first one said of it."""

    def __init__(self, route: Route, first: Reply) -> None:
        start, self.size = first.extent()
        if start:
            raise ServerError(_OTHER_BYTES, route.url)
        self.route, self.is_redirected = route, bool(route.target)
        self.has_ranges = first.is_range and bool(self.size)
        self.end = sys.maxsize if self.size is None else self.size  # Updated if reading finds the end.
        self.mirrors, self.has_etag = [first.mirror], bool(first.validators[0])
        self.seen_at, self._modified_at = first.time("Date"), first.time("Last-Modified")
        self._checksums: dict[int, tuple[int, int]] = {}  # The start and CRC of spans, by their ends.
        self._noting, self._comparing = threading.Lock(), threading.Lock()

    @classmethod
    def begin(cls, url: Url, n_wanted: int, n_without_ranges: int) -> tuple["Downloader", bytes]:
        """A downloader and the file's first bytes. Uses GET, since a signed URL is not valid for HEAD."""
        retries, data = _Retries(route := Route(url)), b""
        while True:
            try:
                with closing(route.ask((0, n_wanted))) as reply, closing(reply.pieces()) as pieces:
                    downloader = cls(route, reply)
                    with suppress(TransientFailure):
                        for piece in pieces:
                            reply.host.flow.note_piece()
                            if len(data := data + piece) >= n_without_ranges:
                                break
                        else:
                            downloader._note_end(reply, len(data))
                return downloader, data + b"".join(downloader.download(len(data), n_wanted))
            except TransientFailure as failure:
                retries.pause_after(failure)

    def download(self, at: int, end: int, senders: set[Mirror] | None = None) -> Generator[bytes, None, None]:
        """Yields a byte range, resuming cut replies. With `senders`, accepts any mirror and adds it there."""
        retries, n_new_mirrors = _Retries(self.route), 0
        while at < (end := min(end, self.end)):
            before, last = at, b""
            try:
                with closing(self.route.ask((at, end) if self.has_ranges else None)) as reply:
                    if senders is not None:
                        senders.add(reply.mirror)
                    if is_usable := self._is_known(reply) or senders is not None:
                        with closing(self._pieces(reply, at, end)) as pieces:
                            for piece in pieces:
                                at, retries.n_failures = at + len(piece), 0
                                if at < end:
                                    yield piece
                                else:
                                    last = piece
                if last:
                    yield last  # The connection is free by now.
                elif not is_usable:
                    if (n_new_mirrors := n_new_mirrors + 1) > _REDIRECTS_TRIED:
                        raise self._changed(_MIRRORS_DIFFER)
                    self._compare(reply.mirror)
                elif at == before < self.end:
                    raise TransientFailure(CUT_SHORT)
            except TransientFailure as failure:
                retries.pause_after(failure)

    def note_read(self, at: int, piece: bytes) -> None:
        """Records checksums of the bytes that were used, on which a new mirror is tested."""
        with self._noting:
            spans = self._checksums
            has_room = at in spans or len(spans) < _MAX_COMPARED_SPANS
            if has_room and sum(end - start for end, (start, _) in spans.items()) < _MAX_COMPARED_BYTES:
                start, checksum = spans.pop(at, (at, 0))
                spans[at + len(piece)] = start, zlib.crc32(piece, checksum)

    def is_unchanged(self) -> bool:
        """Whether the file's size, ETag and modification time are unchanged."""
        if not self.has_ranges:
            # Such a server answers any GET with all of the file.
            with suppress(ServerError, TransientFailure), closing(self.route.ask(None, "HEAD")) as reply:
                if self._is_known(reply):
                    return True
        try:
            return bool(list(self.download(*self._one_byte)))
        except FileChangedError:
            return False

    @property
    def has_reliable_validators(self) -> bool:
        """Whether any edit would show. One in the same second as the last leaves the time unchanged."""
        return self.has_etag or (
            bool(self.mirrors[0].validators) and not 0 < self.seen_at == self._modified_at
        )

    def has_file_of(self, mirrors: Sequence[Mirror], seen_at: int) -> bool | None:
        """Whether this is the file that the mirrors had at `seen_at`. None if only its bytes can tell."""
        own = self.mirrors[0]
        if (verdict := own.has_same_file_as(mirrors)) is not None:
            return verdict
        if own.validators and any(each.validators == own.validators for each in mirrors):
            return True
        for _ in range(_REDIRECTS_TRIED if self.is_redirected else 0):
            try:
                with closing((route := Route(self.route.url)).ask(self._one_byte)) as reply:
                    if (verdict := reply.mirror.has_same_file_as(mirrors)) is not None:
                        self.route = route
                        return verdict
            except (ServerError, TransientFailure) as failure:
                if isinstance(failure, TransientFailure) and failure.is_silence:
                    break
        return False if 0 < seen_at < self._modified_at <= self.seen_at else None

    @property
    def _one_byte(self) -> Span:
        return (self.end - 1, self.end) if self.has_ranges else (0, 1)

    def _is_known(self, reply: Reply) -> bool:
        """Whether the reply is from a known mirror. Raises if it is of a different file."""
        verdict, size = reply.mirror.has_same_file_as(self.mirrors), reply.extent()[1]
        is_edited = verdict is None and 0 < self.seen_at < reply.time("Last-Modified") <= reply.time("Date")
        if verdict is False or is_edited or (None not in (size, self.size) and size != self.size):
            raise self._changed(_MIRRORS_DIFFER if verdict is None else _CHANGED)
        return bool(verdict)

    def _compare(self, mirror: Mirror) -> None:
        """Checks a new mirror's bytes and accepts it, unless the redirects no longer lead to it."""
        with self._comparing:
            if mirror.has_same_file_as(self.mirrors):
                return
            for end, (start, checksum) in self._checksums.copy().items():
                for _ in range(_REDIRECTS_TRIED):
                    senders: set[Mirror] = set()
                    if zlib.crc32(b"".join(self.download(start, end, senders))) != checksum:
                        raise self._changed(_MIRRORS_DIFFER)
                    if all(each.has_same_file_as([mirror]) for each in senders):
                        break
                else:
                    return
            self.mirrors.append(mirror)

    def _pieces(self, reply: Reply, start: int, end: int) -> Generator[bytes, None, None]:
        at = reply.extent()[0]
        if self.has_ranges and start - at > _MAX_SKIPPED_BYTES:
            raise TransientFailure("the server has stopped sending byte ranges")
        if at > start:
            raise ServerError(_OTHER_BYTES, self.route.url)
        with closing(reply.pieces()) as pieces:
            for piece in pieces:
                stop_if_cancelled()
                if wanted := piece[max(0, start - at) : end - at]:
                    reply.host.flow.note_piece()
                    yield wanted
                if (at := at + len(piece)) >= end:
                    if reply.is_range:
                        # Only a reply that is read to its end leaves its connection open.
                        with suppress(TransientFailure):
                            next(pieces, None)
                    return
        self._note_end(reply, at)

    def _note_end(self, reply: Reply, at: int) -> None:
        if self.size is None and not reply.is_range:
            self.end = at

    def _changed(self, cause: str) -> FileChangedError:
        advice = "Give the command again; if the server's answers keep changing, fetch the file first."
        return FileChangedError(f"{cause}. {advice}", self.route.url)
