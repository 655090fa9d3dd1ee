"""A web server for a folder, on loopback, that can be told to misbehave."""

import os
import re
import socket
import struct
import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from itertools import pairwise
from pathlib import Path
from urllib.parse import unquote, urlsplit


class Server(ThreadingHTTPServer):
    """`interfere(handler)` sees each request first, and returns True if it has answered.

    Connections beyond `max_connections` get `refusal`: a status, or None for a reset.
    """

    request_queue_size = 64

    def __init__(self, folder):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.folder, self.url = Path(folder), f"http://127.0.0.1:{self.server_port}"
        self.has_ranges = self.has_length = True
        self.interfere = lambda handler: False
        self.validators = lambda path: {"ETag": f'"{path.stat().st_mtime_ns}"'}
        self.max_connections, self.refusal, self.n_refused = None, 503, 0
        self.admitted, self.changed = set(), threading.Condition()
        self.requests, self.sent, self.spans = [], [], []

    def fetched_twice(self):
        """The pairs of overlapping requests, ignoring the single bytes that test whether a file changed."""
        spans = sorted(span for span in self.spans if span[2] - span[1] > 1)
        return [(one, other) for one, other in pairwise(spans) if one[0] == other[0] and other[1] < one[2]]

    def handle_error(self, request, client_address):
        """Clients hang up when they have what they need."""


class _Handler(BaseHTTPRequestHandler):
    protocol_version, disable_nagle_algorithm = "HTTP/1.1", True

    def handle(self):
        server = self.server
        with server.changed:
            self.is_admitted = len(server.admitted) != server.max_connections
            server.admitted |= {self} if self.is_admitted else set()
            server.n_refused += not self.is_admitted
        try:
            super().handle()
        finally:
            with server.changed:
                server.admitted.discard(self)
                server.changed.notify_all()

    def do_GET(self):
        self.max_bytes = None  # The reply is cut after this many bytes.
        self.server.requests.append((self.path, self.headers))
        if not self.is_admitted:
            self.answer(self.server.refusal, Connection="close") if self.server.refusal else self.reset()
        elif not self.server.interfere(self):
            path = self.server.folder / unquote(urlsplit(self.path).path).lstrip("/")
            self._send(path) if path.is_file() else self.answer(404)

    do_HEAD = do_CONNECT = do_GET

    def reset(self):
        self.connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        os.close(self.connection.detach())
        self.close_connection = True
        return True

    def answer(self, status, **headers):
        self._start(
            status, {"Content-Length": 0} | {key.replace("_", "-"): each for key, each in headers.items()}
        )
        return True

    def _send(self, path):
        size = path.stat().st_size
        start, end, headers = 0, size, self.server.validators(path)
        if asked := self.server.has_ranges and re.fullmatch(
            r"bytes=(\d+)-(\d+)", self.headers["Range"] or ""
        ):
            start, end = int(asked[1]), min(size, int(asked[2]) + 1)
            if start >= size:
                self.answer(416, Content_Range=f"bytes */{size}")
                return
            headers["Content-Range"] = f"bytes {start}-{end - 1}/{size}"
        headers |= {"Content-Length": end - start} if self.server.has_length else {"Connection": "close"}
        self._start(206 if asked else 200, headers)
        if self.command == "HEAD":
            return
        self.server.spans.append((path.name, start, end))
        if self.max_bytes is not None:
            end, self.close_connection = min(end, start + self.max_bytes), True
        with path.open("rb") as file, suppress(ConnectionError):
            file.seek(start)
            while data := file.read(min(end - file.tell(), 1 << 20)):
                self.server.sent.append(len(data))
                self.wfile.write(data)

    def _start(self, status, headers):
        self.send_response(status)
        for key, value in headers.items():
            self.send_header(key, str(value))
        self.end_headers()

    def log_message(self, *_):
        pass


def forget_proxies(monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)


@contextmanager
def serving(folder):
    with Server(folder) as server:
        thread = threading.Thread(target=server.serve_forever, args=(0.01,))
        thread.start()
        try:
            yield server
        finally:
            server.shutdown()
            thread.join()
