"""A file on an HTTP server, read by ranges. Messages are our own: the library's would quote the secrets."""

import re
import sys
import threading
import time
import zlib
from collections.abc import Generator, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from email.utils import parsedate_to_datetime
from http.client import responses

import requests
import urllib3

from sphscan.errors import ServerError
from sphscan.formats.urls import Url
from sphscan.threads import pause
from sphscan.version import __version__

# To connect, and between two packets.
TIMEOUT_SECONDS = (15.0, 30.0)
# After each failure in a row. Any new byte starts them afresh.
PAUSE_SECONDS = (0.5, 1.0, 2.0, 4.0, 8.0)
LONGEST_PAUSE_SECONDS = 120.0
_PASSING_STATUSES = (408, 429, 500, 502, 503, 504)
# Where the end is not known, requests double, so that little is fetched in vain.
_FIRST_REQUEST, _LARGEST_REQUEST = 1 << 16, 1 << 26
_PIECE, _MOST_SKIPPED = 1 << 18, 1 << 22
_CONTENT_RANGE = re.compile(r"bytes (\d{1,18})-\d+/(\d{1,18}|\*)")
_HINTS = {
    401: " Give a password in the URL or in ~/.netrc.",
    403: " Has its token expired?",
    407: " The proxy wants a password.",
}
_sessions = threading.local()


@dataclass(frozen=True)
class RemoteFile:
    size: int | None
    marks: tuple[str, str]  # Its ETag and its time, where the server gives them.
    has_ranges: bool
    head: bytes

    @property
    def version(self) -> str | None:
        """None if the file could change unnoticed."""
        if len(self.head) < _FIRST_REQUEST:
            return f"{len(self.head)} {zlib.crc32(self.head):08x}"
        if any(self.marks):
            return f"{self.size} {zlib.crc32(repr(self.marks).encode() + self.head):08x}"
        return None


class _Passing(Exception):
    """A failure that another try may not meet."""

    def __init__(self, cause: str, pause: float = 0) -> None:
        self.cause, self.pause = cause, pause


def look_at(url: Url) -> RemoteFile:
    """By a GET of its first bytes, since a signed URL does not hold for HEAD."""
    pauses = iter(PAUSE_SECONDS)
    while True:
        try:
            with _request(url, 0, _FIRST_REQUEST) as reply:
                head, size = b"", _extent(reply)[1]
                with suppress(_Passing):
                    for piece in _pieces(reply) if size != 0 else ():
                        if len(head := head + piece) > _FIRST_REQUEST:
                            break
                file = RemoteFile(size, _marks(reply), reply.status_code == 206 and bool(size), head)
            return replace(file, head=b"".join(fetch(url, file, 0, _FIRST_REQUEST)))
        except _Passing as failure:
            _pause(failure, pauses, url)


def fetch(url: Url, file: RemoteFile, start: int, end: int | None) -> Generator[bytes, None, None]:
    """The bytes between two offsets, as far as they are asked for. A reply that is cut short is resumed."""
    yield (cached := file.head[start:end])
    at, step, pauses = start + len(cached), _FIRST_REQUEST, iter(PAUSE_SECONDS)
    last = min(each for each in (end, file.size, sys.maxsize) if each is not None)
    while at < last:
        before = at
        try:
            with closing(_reply_from(url, file, at, last if end else min(last, at + step))) as pieces:
                for piece in pieces:
                    yield (piece := piece[: last - at])
                    at, pauses = at + len(piece), iter(PAUSE_SECONDS)
                    if at == last:
                        return
            if file.size is None:
                return
            if at == before:
                raise _Passing("the reply was cut short")
            step = min(2 * step, _LARGEST_REQUEST)
        except _Passing as failure:
            _pause(failure, pauses, url)


def _reply_from(url: Url, file: RemoteFile, start: int, end: int) -> Generator[bytes, None, None]:
    with _request(url, start if file.has_ranges else None, end) as reply:
        at, size = _extent(reply)
        if _marks(reply) != file.marks or (None not in (size, file.size) and size != file.size):
            raise ServerError(
                "this file changed on the server during the run. Give the command again; if the server's "
                "answers keep changing, fetch the file first.",
                url,
            )
        if file.has_ranges and start - at > _MOST_SKIPPED:
            raise _Passing("the server has stopped sending parts of the file")
        if at > start:
            raise ServerError("the server sent other bytes than were asked for.", url)
        for piece in _pieces(reply):
            if wanted := piece[max(0, start - at) :]:
                yield wanted
            at += len(piece)


def _request(url: Url, start: int | None, end: int) -> requests.Response:
    if not hasattr(_sessions, "own"):
        _sessions.own = requests.Session()
    headers = {"Accept-Encoding": "identity", "User-Agent": f"sphscan/{__version__}"}
    if start is not None:
        headers["Range"] = f"bytes={start}-{end - 1}"
    address = url.address
    login = requests.utils.get_auth_from_url(address)
    try:
        # Without `auth`, a line in .netrc would overrule the URL.
        auth = (login[0].encode(), login[1].encode()) if any(login) else None
        reply = _sessions.own.get(address, headers=headers, auth=auth, stream=True, timeout=TIMEOUT_SECONDS)
    except (requests.RequestException, urllib3.exceptions.HTTPError, ValueError) as error:
        raise _failure(error, url) from None
    status = reply.status_code
    if status in (200, 206, 416):
        return reply
    reply.close()
    answer = f"the server answers {status} {responses.get(status, '')}".strip()
    if status in _PASSING_STATUSES:
        raise _Passing(answer, _seconds_asked(reply.headers.get("Retry-After", "")))
    raise ServerError(f"{answer}.{_HINTS.get(status, '')}", url, status=status)


def _failure(error: Exception, url: Url) -> Exception:
    kinds = requests.exceptions
    if isinstance(error, kinds.SSLError) and "CERTIFICATE" in str(error):
        return ServerError(
            "the server's certificate is not trusted. REQUESTS_CA_BUNDLE names a file of those to trust.", url
        )
    if isinstance(error, kinds.SSLError):
        return _Passing("no secure connection can be made")
    if isinstance(error, kinds.TooManyRedirects):
        return ServerError("the server redirects without end.", url)
    if isinstance(error, ValueError):
        return ServerError("this address, its proxy's or one that it redirects to is no valid http URL.", url)
    if isinstance(error, kinds.Timeout):
        return _Passing("the server does not answer in time")
    return _Passing(f"the {'proxy' if isinstance(error, kinds.ProxyError) else 'server'} cannot be reached")


def _pieces(reply: requests.Response) -> Iterator[bytes]:
    """As they are: servers call a .gz file an encoding, but its offsets are those of the compressed bytes."""
    try:
        yield from reply.raw.stream(_PIECE, decode_content=False)
    except urllib3.exceptions.TimeoutError:
        raise _Passing("the server does not answer in time") from None
    except (urllib3.exceptions.HTTPError, OSError):
        raise _Passing("the reply was cut short") from None


def _extent(reply: requests.Response) -> tuple[int, int | None]:
    """Where in the file the reply starts, and the file's size."""
    if reply.status_code == 416 and reply.headers.get("Content-Range", "/0").endswith("/0"):
        return 0, 0  # An empty file has no range.
    if reply.status_code == 200:
        return 0, reply.raw.length_remaining
    if found := _CONTENT_RANGE.fullmatch(reply.headers.get("Content-Range", "").strip()):
        return int(found[1]), int(found[2]) if found[2].isdigit() else None
    raise _Passing("the server does not answer a request for a range as it should")


def _marks(reply: requests.Response) -> tuple[str, str]:
    return reply.headers.get("ETag", "").removeprefix("W/"), reply.headers.get("Last-Modified", "")


def _seconds_asked(text: str) -> float:
    try:
        return float(text) if text.isdigit() else parsedate_to_datetime(text).timestamp() - time.time()
    except (ValueError, OverflowError):
        return 0


def _pause(failure: _Passing, pauses: Iterator[float], url: Url) -> None:
    if failure.pause > LONGEST_PAUSE_SECONDS:
        raise ServerError(f"{failure.cause}, and asks for a pause of {failure.pause:,.0f} s.", url) from None
    if (seconds := next(pauses, None)) is None:
        raise ServerError(
            f"{failure.cause}, in {len(PAUSE_SECONDS) + 1} tries. Try again later.", url
        ) from None
    pause(max(seconds, failure.pause))
