"""A pool of connections for each server, shared by threads and kept within the server's limit."""

import atexit
import math
import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

import requests

from sphscan.formats.io.http.data_flow import DataFlow
from sphscan.threads import wait_on

# An idle connection is closed after this time, as it may keep another process out.
IDLE_SECONDS = 1.0
# A learnt limit expires, since the server may have been busy only for a moment.
_LIMIT_SECONDS = 60.0
# After this time, a reply that nobody reads is closed for a thread that needs a connection.
_UNREAD_SECONDS = 30.0


class Connection:
    """A session that makes one request at a time to one server, and so has one socket."""

    def __init__(self) -> None:
        self.session = requests.Session()
        self.reply: requests.Response | None = None
        self.unused_since = 0.0
        self.paused_reader: int | None = None  # The thread that has left the reply half read.
        self.n_pieces_before = 0  # The server's count when this connection was acquired.
        self.was_closed = False

    def close(self) -> None:
        """Closes the socket now; `Session.close` would leave it to the garbage collector."""
        self.was_closed = True
        if self.reply is not None:
            self.reply.close()
        for adapter in self.session.adapters.values():
            assert isinstance(adapter, requests.adapters.HTTPAdapter)
            for manager in adapter.poolmanager, *adapter.proxy_manager.values():
                for key in manager.pools.keys():  # noqa: SIM118 (It cannot be iterated.)
                    manager.pools.pop(key).close()


class Host:
    """One server's pool of connections, which learns the server's limit from its refusals."""

    def __init__(self, name: str) -> None:
        self.flow = DataFlow(name)
        self._changed = threading.Condition()
        self._busy: set[Connection] = set()
        self._idle: list[Connection] = []
        self._limit, self._limited_until = 0, -math.inf
        self._sweeper: threading.Timer | None = None

    @property
    def is_limited(self) -> bool:
        return time.monotonic() < self._limited_until

    def acquire(self) -> Connection:
        with self._changed:
            while self.is_limited and len(self._busy) >= self._limit:
                if unread := next(filter(_can_be_closed, self._busy), None):
                    self._discard(unread)
                else:
                    wait_on(self._changed)
            connection = self._idle.pop() if self._idle else Connection()
            connection.n_pieces_before = self.flow.n_pieces
            self._busy.add(connection)
            return connection

    def release(self, connection: Connection) -> None:
        with self._changed:
            if connection in self._busy:
                if connection.reply is not None:
                    connection.reply.close()
                self._busy.remove(connection)
                connection.reply, connection.unused_since = None, time.monotonic()
                self._idle.append(connection)
                self._sweep_later()
                self._changed.notify_all()

    def note_refusal(self, connection: Connection, was_silent: bool) -> bool:
        """Whether our other connections may have caused a refusal. If so, their number becomes the limit.

        The limit falls with each refusal, so a server that is down soon refuses a single connection.
        """
        with self._changed:
            self._discard(connection)
            is_serving = self.flow.n_pieces > connection.n_pieces_before
            if was_silent and not (is_serving or any(each.paused_reader for each in self._busy)):
                self._limited_until = -math.inf  # Else threads would time out one after another.
                return False
            if not (n_others := len(self._busy) + len(self._idle)):
                return False
            if not self.is_limited:
                self._limit, self._limited_until = n_others, time.monotonic() + _LIMIT_SECONDS
            self._limit = min(self._limit, n_others)
            return True

    @contextmanager
    def left_unread(self, connection: Connection) -> Iterator[None]:
        """Marks a reply as paused, during which it may be closed to free its connection."""
        connection.unused_since = time.monotonic()
        connection.paused_reader = threading.get_ident()
        try:
            yield
        finally:
            with self._changed:
                connection.paused_reader = None

    def _discard(self, connection: Connection) -> None:
        self._busy.discard(connection)
        connection.close()
        self._changed.notify_all()

    def _sweep_later(self) -> None:
        if self._idle and not self._sweeper:
            delay = self._idle[0].unused_since + IDLE_SECONDS - time.monotonic()
            self._sweeper = threading.Timer(delay, self.sweep, [IDLE_SECONDS])
            self._sweeper.daemon = True
            self._sweeper.start()
            # A sweep would disturb urllib3's cleanup at exit. Handlers registered later run earlier.
            atexit.unregister(_close_idle)
            atexit.register(_close_idle)

    def sweep(self, min_idle_seconds: float) -> None:
        """Closes the connections that have been idle for at least that long."""
        with self._changed:
            while self._idle and time.monotonic() - self._idle[0].unused_since >= min_idle_seconds:
                self._idle.pop(0).close()
            self._sweeper = None
            self._sweep_later()


def _can_be_closed(connection: Connection) -> bool:
    """Whether a paused reply may be closed: it is this thread's own, or has long been unread."""
    if connection.paused_reader in (None, threading.get_ident()):
        return connection.paused_reader is not None
    return time.monotonic() - connection.unused_since > _UNREAD_SECONDS


_hosts: dict[str, Host] = {}
os.register_at_fork(after_in_child=_hosts.clear)


def _close_idle() -> None:
    for host in list(_hosts.values()):
        host.sweep(0)


def host_named(name: str) -> Host:
    return _hosts.get(name) or _hosts.setdefault(name, Host(name))
