"""Makes every HTTP request, follows redirects, and tells transient failures from final ones."""

import re
import threading
import time
from collections.abc import Generator
from email.utils import parsedate_to_datetime
from http.client import responses
from typing import Any
from urllib.parse import urlsplit

import requests
import urllib3

from sphscan.errors import ServerError
from sphscan.formats.io.http.connections import Host, host_named
from sphscan.formats.io.http.versions import Mirror
from sphscan.formats.io.urls import Url
from sphscan.version import __version__

# The timeouts to connect, and between two packets.
TIMEOUT_SECONDS = (15.0, 30.0)
_PIECE = 1 << 16
# A redirect may lead again to the mirror that has lost the file.
_TARGETS_TRIED = 4
# The longest wait for another thread to renew a target. Else threads would time out one after another on a
# silent server.
_RENEWAL_SECONDS = 2.0
_CONTENT_RANGE = re.compile(r"bytes (\d{1,18})-\d+/(\d{1,18}|\*)")
_LIBRARY_ERRORS = (requests.RequestException, urllib3.exceptions.HTTPError, ValueError)
CUT_SHORT, _SILENT = "the reply was cut short", "the server does not answer in time"
_TRANSIENT_STATUSES, _REFUSALS = (408, 429, 500, 502, 503, 504), (429, 503)
_WANTS_PROXY_PASSWORD = 407
_HINTS = {401: " Give a password in the URL or in ~/.netrc.", 403: " Has its token expired?"}
# urllib3 and http.client give this status only in a message.
_TUNNEL_STATUS = re.compile(r"Tunnel connection failed: (\d{3})")

Span = tuple[int, int]


class TransientFailure(Exception):
    """A failure that a retry may avoid. A refusal is one that too many connections could cause."""

    def __init__(
        self, cause: str, pause: float = 0, is_refusal: bool = False, is_silence: bool = False
    ) -> None:
        self.cause, self.pause, self.is_refusal, self.is_silence = cause, pause, is_refusal, is_silence
        self.host: Host | None = None
        self.is_over_limit = False  # Our other connections to the host may be the cause.


class Reply:
    """A server's reply to one request, which holds a connection until it is closed."""

    def __init__(self, request: requests.PreparedRequest, url: Url) -> None:
        address = request.url or ""
        parts = urlsplit(address)
        self._host_name = f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}"
        self.host, self._path, self._has_data = host_named(self._host_name), parts.path, False
        self._connection, self._is_closed = self.host.acquire(), False
        session, proxy = self._connection.session, None
        try:
            settings = session.merge_environment_settings(address, {}, True, None, None)
            proxy = requests.utils.select_proxy(address, settings["proxies"])
            self._connection.reply = self.response = session.send(
                request, allow_redirects=False, timeout=TIMEOUT_SECONDS, **settings
            )
        except _LIBRARY_ERRORS as error:
            raise self._ended_by(_request_failure(error, proxy, url)) from None
        except BaseException:
            self.close()
            raise
        if self.response.status_code not in (200, 206, 416) and not self.response.next:
            raise self._ended_by(_reply_failure(self.response, proxy, url))

    def close(self) -> None:
        if not self._is_closed:  # After that, the connection may be another thread's.
            self._is_closed = True
            self.host.release(self._connection)

    @property
    def is_range(self) -> bool:
        return self.response.status_code == 206

    @property
    def validators(self) -> tuple[str, str]:
        """The file's ETag and Last-Modified headers, each empty if the server omits it."""
        headers = self.response.headers
        return headers.get("ETag", "").removeprefix("W/"), headers.get("Last-Modified", "")

    @property
    def mirror(self) -> Mirror:
        return Mirror.of(self._host_name, self._path, self.validators)

    def time(self, header: str) -> int:
        return _timestamp(self.response.headers.get(header, ""))

    def extent(self) -> tuple[int, int | None]:
        """The offset at which the reply starts, and the file's size."""
        status, headers = self.response.status_code, self.response.headers
        if status == 200:
            length = headers.get("Content-Length", "")
            return 0, int(length) if length.isdecimal() and not self.response.raw.chunked else None
        text = headers.get("Content-Range", "bytes */0" if status == 416 else "").strip()
        if status == 416 and (size := text.rpartition("/")[2]).isdecimal():
            return int(size), int(size)  # The file is empty, or has shrunk.
        if found := _CONTENT_RANGE.fullmatch(text):
            return int(found[1]), int(found[2]) if found[2].isdigit() else None
        raise TransientFailure("the server does not answer a request for a range as it should")

    def pieces(self) -> Generator[bytes, None, None]:
        """Yields the body undecoded: servers may call .gz an encoding, but offsets count compressed bytes."""
        if self.response.status_code == 416:
            return
        try:
            for piece in self.response.raw.stream(_PIECE, decode_content=False):
                self._has_data = True
                with self.host.left_unread(self._connection):
                    yield piece
                if self._connection.was_closed:
                    raise TransientFailure(CUT_SHORT)
        except (urllib3.exceptions.HTTPError, OSError) as error:
            is_silence = isinstance(error, urllib3.exceptions.TimeoutError)
            failure = TransientFailure(
                _SILENT if is_silence else CUT_SHORT, 0, not self._has_data, is_silence
            )
            raise self._ended_by(failure) from None

    def _ended_by(self, failure: Exception) -> Exception:
        if isinstance(failure, TransientFailure):
            failure.host = self.host
            if failure.is_refusal:
                failure.is_over_limit = self.host.note_refusal(self._connection, failure.is_silence)
        self.close()
        return failure


class Route:
    """Remembers the target that a URL redirects to, with the login that Requests allowed for its host."""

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
        """Sends a request. If the target has expired, one thread gets a new one from the URL for all."""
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
            reply.close()  # An expired target may redirect to a login page.
        except ServerError:
            if method == "HEAD":
                raise  # The target may be signed for GET only.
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
            raise _request_failure(error, None, self.url) from None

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


def _reply_failure(reply: requests.Response, proxy: str | None, url: Url) -> Exception:
    status, scheme = reply.status_code, reply.url.partition(":")[0]
    if status == _WANTS_PROXY_PASSWORD:
        return _proxy_failure(status, proxy, scheme, url)
    # Without a tunnel, a proxy's own answer cannot be told from the server's.
    answer = _answer("the server or the proxy" if proxy and scheme == "http" else "the server", status)
    if status in _TRANSIENT_STATUSES:
        return TransientFailure(answer, _seconds_asked(reply), status in _REFUSALS)
    return ServerError(f"{answer}.{_HINTS.get(status, '')}", url, status=status)


def _request_failure(error: Exception, proxy: str | None, url: Url) -> Exception:
    """The failure for a library's exception, whose own message would quote the URL's secrets."""
    kinds, text = requests.exceptions, str(error)
    if tunnel := _TUNNEL_STATUS.search(text):
        return _proxy_failure(int(tunnel[1]), proxy, "https", url)
    who = "proxy" if isinstance(error, kinds.ProxyError) else "server"
    if isinstance(error, kinds.SSLError | kinds.ProxyError) and "CERTIFICATE" in text:
        return ServerError(
            f"the {who}'s certificate is not trusted. REQUESTS_CA_BUNDLE names a file of trusted ones.",
            url,
        )
    if "proxy appears to only use HTTP" in text:
        return ServerError("the proxy does not speak https. Start its address with http.", url)
    if isinstance(error, kinds.SSLError):
        return TransientFailure("no secure connection can be made", is_refusal=True)
    if isinstance(error, ValueError):
        return ServerError(
            "this address, its proxy's or one that it redirects to is not a valid http URL.", url
        )
    if isinstance(error, kinds.Timeout) or "timed out" in text:
        who = "server or the proxy" if proxy and who == "server" else who
        return TransientFailure(f"the {who} does not answer in time", is_refusal=True, is_silence=True)
    return TransientFailure(f"the {who} cannot be reached", is_refusal=True)


def _proxy_failure(status: int, proxy: str | None, scheme: str, url: Url) -> Exception:
    """The failure for a proxy's refusal. It has no `status`, which would mean the file is missing."""
    answer, variable = _answer("the proxy", status), f"{scheme}_proxy"
    if status in _TRANSIENT_STATUSES:
        return TransientFailure(answer, is_refusal=status in _REFUSALS)
    if status != _WANTS_PROXY_PASSWORD:
        hint = "It opens no connection to the server; no_proxy names servers to reach without it."
    elif "@" in (proxy or ""):
        hint = f"It does not accept the user and password in {variable}."
    else:
        hint = f"It wants a password: in {variable}, write USER:PASSWORD@ before its host."
    return ServerError(f"{answer}. {hint}", url)


def _answer(who: str, status: int) -> str:
    return f"{who} answers {status} {responses.get(status, '')}".strip()


def _seconds_asked(reply: requests.Response) -> float:
    text = reply.headers.get("Retry-After", "")
    return float(text) if text.isdecimal() else max(0, _timestamp(text) - time.time())


def _timestamp(header: str) -> int:
    """0 if it is no date."""
    try:
        return int(parsedate_to_datetime(header).timestamp())
    except (ValueError, OverflowError):
        return 0
