"""Makes every request: to a URL, or to the target that its redirects last led to."""

import re
import threading
from collections.abc import Generator
from typing import Any
from urllib.parse import urlsplit

import requests
import urllib3

from sphscan.errors import ServerError
from sphscan.formats.io.http.connections import Host, host_named
from sphscan.formats.io.http.failures import (
    CUT_SHORT,
    SILENT,
    PassingFailure,
    failure_of_error,
    failure_of_reply,
    timestamp,
)
from sphscan.formats.io.http.versions import Mirror
from sphscan.formats.io.urls import Url
from sphscan.version import __version__

# To connect, and between two packets.
TIMEOUT_SECONDS = (15.0, 30.0)
_PIECE = 1 << 16
# A redirect may lead again to the mirror that has lost the file.
_TARGETS_TRIED = 4
# Threads must not sit out a silent server's timeouts one by one.
_RENEWAL_SECONDS = 2.0
_CONTENT_RANGE = re.compile(r"bytes (\d{1,18})-\d+/(\d{1,18}|\*)")
_LIBRARY_ERRORS = (requests.RequestException, urllib3.exceptions.HTTPError, ValueError)

Span = tuple[int, int]


class Reply:
    """Of one server to one request. It holds a connection until it is closed."""

    def __init__(self, request: requests.PreparedRequest, url: Url) -> None:
        address = request.url or ""
        parts = urlsplit(address)
        self._host_name = f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}"
        self.host, self._path, self._has_data = host_named(self._host_name), parts.path, False
        self._connection, self._is_closed = self.host.take(), False
        session, proxy = self._connection.session, None
        try:
            settings = session.merge_environment_settings(address, {}, True, None, None)
            proxy = requests.utils.select_proxy(address, settings["proxies"])
            self._connection.reply = self.response = session.send(
                request, allow_redirects=False, timeout=TIMEOUT_SECONDS, **settings
            )
        except _LIBRARY_ERRORS as error:
            raise self._ended_by(failure_of_error(error, proxy, url)) from None
        except BaseException:
            self.close()
            raise
        if self.response.status_code not in (200, 206, 416) and not self.response.next:
            raise self._ended_by(failure_of_reply(self.response, proxy, url))

    def close(self) -> None:
        if not self._is_closed:  # After that, the connection may be another thread's.
            self._is_closed = True
            self.host.give_back(self._connection)

    @property
    def is_range(self) -> bool:
        return self.response.status_code == 206

    @property
    def marks(self) -> tuple[str, str]:
        """The file's ETag and its time, where the server gives them."""
        headers = self.response.headers
        return headers.get("ETag", "").removeprefix("W/"), headers.get("Last-Modified", "")

    @property
    def mirror(self) -> Mirror:
        return Mirror.of(self._host_name, self._path, self.marks)

    def time(self, header: str) -> int:
        return timestamp(self.response.headers.get(header, ""))

    def extent(self) -> tuple[int, int | None]:
        """Where in the file the reply starts, and the file's size."""
        status, headers = self.response.status_code, self.response.headers
        if status == 200:
            length = headers.get("Content-Length", "")
            return 0, int(length) if length.isdecimal() and not self.response.raw.chunked else None
        text = headers.get("Content-Range", "bytes */0" if status == 416 else "").strip()
        if status == 416 and (size := text.rpartition("/")[2]).isdecimal():
            return int(size), int(size)  # The file is empty, or has shrunk.
        if found := _CONTENT_RANGE.fullmatch(text):
            return int(found[1]), int(found[2]) if found[2].isdigit() else None
        raise PassingFailure("the server does not answer a request for a range as it should")

    def pieces(self) -> Generator[bytes, None, None]:
        """As they are: servers call a .gz file an encoding, but its offsets are of the compressed bytes."""
        if self.response.status_code == 416:
            return
        try:
            for piece in self.response.raw.stream(_PIECE, decode_content=False):
                self._has_data = True
                with self.host.left_unread(self._connection):
                    yield piece
                if self._connection.was_closed:
                    raise PassingFailure(CUT_SHORT)
        except (urllib3.exceptions.HTTPError, OSError) as error:
            is_silence = isinstance(error, urllib3.exceptions.TimeoutError)
            failure = PassingFailure(SILENT if is_silence else CUT_SHORT, 0, not self._has_data, is_silence)
            raise self._ended_by(failure) from None

    def _ended_by(self, failure: Exception) -> Exception:
        if isinstance(failure, PassingFailure):
            failure.host = self.host
            if failure.is_refusal:
                failure.is_from_crowding = self.host.note_refusal(self._connection, failure.is_silence)
        self.close()
        return failure


class Route:
    """Keeps the last request of a chain of redirects, and so the login that Requests allowed its host."""

    def __init__(self, url: Url) -> None:
        self.url = url
        self.target: requests.PreparedRequest | None = None
        self._has_had_target, self._renewing = False, threading.Lock()
        self._last_host: Host | None = None
        self._cookies, self._cookies_lock = requests.cookies.RequestsCookieJar(), threading.Lock()

    @property
    def is_limited(self) -> bool:
        """Whether the server allows fewer connections than were tried."""
        return bool(self._last_host and self._last_host.is_limited)

    def ask(self, span: Span | None, method: str = "GET") -> Reply:
        """A target that refuses has expired. One thread asks the URL for a new one, and the others use it."""
        if reply := self._ask_target(span, method):
            return reply
        has_turn = self._has_had_target and self._renewing.acquire(timeout=_RENEWAL_SECONDS)
        try:
            return self._ask_target(span, method) or self._ask_url(span, method)
        finally:
            if has_turn:
                self._renewing.release()

    def _ask_target(self, span: Span | None, method: str) -> Reply | None:
        if not (target := self.target):
            return None
        try:
            if not (reply := self._send(target, span, method)).response.next:
                return reply
            reply.close()  # Some lead to a login page once they have expired.
        except ServerError:
            if method == "HEAD":
                raise  # It may be signed for GET alone.
        if self.target is target:
            self.target = None
        return None

    def _ask_url(self, span: Span | None, method: str) -> Reply:
        n_tried = 0
        while True:
            chain = [self._first_request()]
            try:
                return self._follow(chain, span, method)
            except ServerError as error:
                is_lost_mirror = error.status and chain[1:] and self._has_had_target
                if not is_lost_mirror or (n_tried := n_tried + 1) == _TARGETS_TRIED:
                    raise

    def _follow(self, chain: list[requests.PreparedRequest], span: Span | None, method: str) -> Reply:
        while following := (reply := self._send(chain[-1], span, method)).response.next:
            reply.close()
            if len(chain) > requests.models.DEFAULT_REDIRECT_LIMIT:
                raise ServerError("the server redirects without end.", self.url)
            chain.append(following)
        self.target = chain[-1] if chain[1:] else None
        self._has_had_target = bool(self.target)
        return reply

    def _first_request(self) -> requests.PreparedRequest:
        address = self.url.address
        headers = {"Accept": "*/*", "Accept-Encoding": "identity", "User-Agent": f"sphscan/{__version__}"}
        try:
            login = requests.utils.get_auth_from_url(address)
            # A line in .netrc must not overrule the URL.
            auth: Any = (login[0].encode(), login[1].encode()) if any(login) else None
            return requests.Session().prepare_request(requests.Request("GET", address, headers, auth=auth))
        except _LIBRARY_ERRORS as error:
            raise failure_of_error(error, None, self.url) from None

    def _send(self, model: requests.PreparedRequest, span: Span | None, method: str) -> Reply:
        request = model.copy()
        request.method = method
        # The adapter adds a proxy's password itself, and only if this request goes through that proxy.
        for header in "Range", "Cookie", "Proxy-Authorization":
            request.headers.pop(header, None)
        if span:
            request.headers["Range"] = f"bytes={span[0]}-{span[1] - 1}"
        with self._cookies_lock:
            request.prepare_cookies(self._cookies.copy())
        reply = Reply(request, self.url)
        self._last_host = reply.host
        with self._cookies_lock:
            self._cookies.update(reply.response.cookies)
        return reply
