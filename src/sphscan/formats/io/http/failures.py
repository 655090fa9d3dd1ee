"""What went wrong with a request, and whether it may pass. The library's messages would quote the secrets."""

import re
import time
from email.utils import parsedate_to_datetime
from http.client import responses

import requests

from sphscan.errors import ServerError
from sphscan.formats.io.http.connections import Host
from sphscan.formats.io.urls import Url

CUT_SHORT, SILENT = "the reply was cut short", "the server does not answer in time"
_PASSING_STATUSES, _REFUSALS = (408, 429, 500, 502, 503, 504), (429, 503)
_WANTS_PROXY_PASSWORD = 407
_HINTS = {401: " Give a password in the URL or in ~/.netrc.", 403: " Has its token expired?"}
# Neither urllib3 nor http.client gives this status other than in words.
_TUNNEL_STATUS = re.compile(r"Tunnel connection failed: (\d{3})")


class PassingFailure(Exception):
    """One that another try may not meet. A refusal is one that too many connections could cause."""

    def __init__(
        self, cause: str, pause: float = 0, is_refusal: bool = False, is_silence: bool = False
    ) -> None:
        self.cause, self.pause, self.is_refusal, self.is_silence = cause, pause, is_refusal, is_silence
        self.host: Host | None = None
        self.is_from_crowding = False  # Our other connections to the host may be the cause.


def failure_of_reply(reply: requests.Response, proxy: str | None, url: Url) -> Exception:
    status, scheme = reply.status_code, reply.url.partition(":")[0]
    if status == _WANTS_PROXY_PASSWORD:
        return _failure_of_proxy(status, proxy, scheme, url)
    # Without a tunnel, a proxy's own answer looks like one that it passes on.
    answer = _answer("the server or the proxy" if proxy and scheme == "http" else "the server", status)
    if status in _PASSING_STATUSES:
        return PassingFailure(answer, _seconds_asked(reply), status in _REFUSALS)
    return ServerError(f"{answer}.{_HINTS.get(status, '')}", url, status=status)


def failure_of_error(error: Exception, proxy: str | None, url: Url) -> Exception:
    kinds, text = requests.exceptions, str(error)
    if tunnel := _TUNNEL_STATUS.search(text):
        return _failure_of_proxy(int(tunnel[1]), proxy, "https", url)
    who = "proxy" if isinstance(error, kinds.ProxyError) else "server"
    if isinstance(error, kinds.SSLError | kinds.ProxyError) and "CERTIFICATE" in text:
        return ServerError(
            f"the {who}'s certificate is not trusted. REQUESTS_CA_BUNDLE names a file of those to trust.", url
        )
    if "proxy appears to only use HTTP" in text:
        return ServerError("the proxy does not speak https. Start its address with http.", url)
    if isinstance(error, kinds.SSLError):
        return PassingFailure("no secure connection can be made", is_refusal=True)
    if isinstance(error, ValueError):
        return ServerError("this address, its proxy's or one that it redirects to is no valid http URL.", url)
    if isinstance(error, kinds.Timeout) or "timed out" in text:
        who = "server or the proxy" if proxy and who == "server" else who
        return PassingFailure(f"the {who} does not answer in time", is_refusal=True, is_silence=True)
    return PassingFailure(f"the {who} cannot be reached", is_refusal=True)


def _failure_of_proxy(status: int, proxy: str | None, scheme: str, url: Url) -> Exception:
    """It has no `status`, which would say that the server lacks the file."""
    answer, variable = _answer("the proxy", status), f"{scheme}_proxy"
    if status in _PASSING_STATUSES:
        return PassingFailure(answer, is_refusal=status in _REFUSALS)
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
    return float(text) if text.isdecimal() else max(0, timestamp(text) - time.time())


def timestamp(header: str) -> int:
    """0 if it is no date."""
    try:
        return int(parsedate_to_datetime(header).timestamp())
    except (ValueError, OverflowError):
        return 0
