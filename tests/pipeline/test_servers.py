"""Servers that limit connections, redirect to mirrors or stand behind a proxy, and what is asked of them."""

import os
import pickle
import subprocess
import sys
import threading
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from email.utils import formatdate
from itertools import cycle, repeat
from pathlib import Path
from random import Random
from urllib.parse import urlsplit

import pytest

import sphscan
from sphscan.errors import InputError
from sphscan.formats.alignments.tai_writer import write_tai
from sphscan.formats.io.file_versions import check_versions, file_versions
from sphscan.formats.io.http import data_flow, download, remote_file
from sphscan.formats.io.stored_bytes import open_bytes, open_url, read_bytes
from sphscan.formats.io.urls import Url
from sphscan.pipeline.ingest import shard_writer
from sphscan.threads import divide
from tests import cases
from tests.alignments import bgzf, expected_columns, ingest, maf_text, random_blocks, stored_columns
from tests.bigmaf import bigmaf
from tests.server import forget_proxies, serving
from tests.taf import taf_text

pytestmark = pytest.mark.usefixtures("nulls_simulated_once")

MIB = 1 << 20
DATA = Random(1).randbytes(12 * MIB)
QUICK = "--tables-only --no-segments --method gerp"


@pytest.fixture
def serve(tmp_path, monkeypatch):
    """Starts a server for a folder of its own that holds the file `a`, or for a given one."""
    forget_proxies(monkeypatch)
    monkeypatch.setattr(download, "PAUSE_SECONDS", (0.01, 0.02, 0.05, 0.1))
    with ExitStack() as stack:

        def start(folder=None, content=DATA):
            server = stack.enter_context(serving(folder or tmp_path))
            if not folder:
                server.folder = tmp_path / str(server.server_port)
                server.folder.mkdir()
                (server.folder / "a").write_bytes(content)
                os.utime(server.folder / "a", (server.server_port, server.server_port))
            return server

        yield start


@pytest.fixture(scope="module")
def alignments(tmp_path_factory):
    """A folder of alignments, each larger than the first request, and their expected columns."""
    folder, blocks = tmp_path_factory.mktemp("alignments"), random_blocks(n_blocks=250)
    maf = maf_text(blocks).encode()
    files = {"a.maf": maf, "a.maf.gz": bgzf(maf), "a.taf.gz": bgzf(taf_text(blocks).encode())}
    for name, content in files.items():
        (folder / name).write_bytes(content)
        write_tai(folder / name, spacing=100)
    (folder / "a.bb").write_bytes(bigmaf(blocks))
    assert all((folder / name).stat().st_size > 1 << 17 for name in [*files, "a.bb"])
    return folder, expected_columns(blocks)


def read_in_threads(url, n_threads=8):
    open_url(url)
    with ThreadPoolExecutor(n_threads) as pool:
        return b"".join(pool.map(lambda span: read_bytes(url, *span), divide(0, len(DATA), n_threads)))


def edit(server, at=5 * MIB, when=None):
    """Changes one byte, by default outside the samples by which mirrors are compared."""
    with (path := server.folder / "a").open("r+b") as file:
        file.seek(at)
        file.write(bytes([DATA[at] ^ 1]))
    os.utime(path, when and (when, when))


# Limits on connections.


@pytest.mark.parametrize(
    ("name", "limit", "refusal"), [("a.maf", 2, 503), ("a.maf.gz", 1, 429), ("a.bb", 2, None)]
)
def test_eight_threads_share_a_servers_few_connections(
    name, limit, refusal, alignments, serve, tmp_path, monkeypatch
):
    monkeypatch.setattr(shard_writer, "MIN_BYTES_PER_THREAD", 1)
    server = serve(alignments[0])
    server.max_connections, server.refusal = limit, refusal
    server.interfere = lambda handler: time.sleep(0.01)
    assert stored_columns(ingest(tmp_path, Url(f"{server.url}/{name}"), threads=8)) == alignments[1]
    assert server.n_refused


def test_a_thread_does_not_wait_for_the_reply_that_it_left_half_read(serve):
    server = serve(content=DATA * 3)
    server.max_connections, url = 1, Url(f"{server.url}/a")
    with open_bytes(url, 0, 2 * len(DATA)) as stream:
        start = stream.head(6 * MIB)
        assert read_bytes(url, 2 * len(DATA)) == DATA
        assert start == DATA[: 6 * MIB] and stream.read() == DATA * 2


def test_a_rate_limit_is_tolerated_while_any_thread_gets_data(serve, monkeypatch):
    server, turns = serve(), cycle([True, *[False] * 6])
    server.interfere = lambda handler: not next(turns) and handler.answer(429)
    monkeypatch.setattr(download, "PAUSE_SECONDS", (0.001,) * 6)
    assert read_in_threads(Url(f"{server.url}/a")) == DATA


@pytest.mark.parametrize("fail", [lambda handler: handler.answer(503), lambda handler: handler.reset()])
def test_a_server_that_goes_down_ends_all_threads_after_few_tries(fail, serve):
    server = serve()
    open_url(url := Url(f"{server.url}/a"))
    server.interfere = fail
    with pytest.raises(InputError, match="in 5 tries"):
        read_in_threads(url)
    assert len(server.requests) <= 1 + 8 * 6


def test_an_unused_connection_is_closed(serve):
    server = serve()
    read_bytes(Url(f"{server.url}/a"), 0, 9)
    with server.changed:
        assert server.changed.wait_for(lambda: not server.admitted, timeout=20)


def test_a_job_waits_while_another_job_gets_data(serve, tmp_path, monkeypatch):
    server = serve()
    other_job = (
        "import sys, pathlib; from sphscan.formats.io.http.data_flow import DataFlow, share_data_flow\n"
        "share_data_flow(pathlib.Path(sys.argv[1]))\n"
        "for _ in sys.stdin: DataFlow(sys.argv[2]).note_piece(); print(flush=True)"
    )
    monkeypatch.setattr(data_flow, "_shared_folder", tmp_path)
    command = [sys.executable, "-c", other_job, tmp_path, server.url]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0) as job:

        def busy(handler):
            if len(server.requests) <= 12:
                job.stdin.write(b"\n")
                job.stdout.readline()
            return handler.answer(503)

        server.interfere = busy
        with pytest.raises(InputError, match="503"):
            read_bytes(Url(f"{server.url}/a"))
    assert len(server.requests) == 12 + 4


# Mirrors.


@pytest.fixture
def mirrored(serve):
    """An origin that signs a redirect to the next of its `turns`, and two mirrors whose ETags differ."""
    origin, *mirrors = serve(content=b""), serve(), serve()
    origin.turns = cycle(mirrors)
    origin.interfere = lambda handler: handler.answer(
        302, Location=f"{next(origin.turns).url}{urlsplit(handler.path).path}?hush={len(origin.requests)}"
    )
    return origin, *mirrors


def expire_after(n_uses, mirrors, refuse):
    for mirror in mirrors:
        mirror.interfere = lambda handler, mirror=mirror: (
            sum(path == handler.path for path, _ in mirror.requests) > n_uses and refuse(handler)
        )


def test_a_target_is_kept(mirrored):
    origin, _, second = mirrored
    url = Url(f"{origin.url}/a")
    assert read_in_threads(url) == DATA
    check_versions(file_versions([url]))
    assert len(origin.requests) == 1 and not second.requests


@pytest.mark.parametrize(
    ("n_uses", "status"), [(3, 400), (3, 401), (1, 403), (3, 404), (3, 410), (3, 503), (3, 302), (3, None)]
)
def test_a_target_that_expires_is_replaced_by_the_other_mirror(n_uses, status, mirrored):
    origin, *mirrors = mirrored
    expire_after(n_uses, mirrors, lambda h: h.answer(status, Location="/login") if status else h.reset())
    assert read_bytes(Url(f"{origin.url}/a"), 0, None) == DATA
    assert all(mirror.spans for mirror in mirrors)


def test_a_mirror_that_has_lost_the_file_is_skipped(mirrored):
    origin, first, second = mirrored
    origin.turns = cycle([first, first, second])
    open_url(url := Url(f"{origin.url}/a"))
    (first.folder / "a").unlink()
    assert read_in_threads(url) == DATA


@pytest.mark.parametrize("at", [9, MIB, len(DATA) - 1])
def test_a_mirror_with_other_content_is_reported_without_its_secret(at, mirrored):
    origin, first, second = mirrored
    edit(second, at, when=5)
    file_versions([url := Url(f"{origin.url}/a")])
    read_bytes(url, MIB, MIB + 9)
    first.interfere = lambda handler: handler.answer(403)
    with pytest.raises(InputError, match="mirrors that it redirects to differ") as caught:
        read_bytes(url)
    assert "hush" not in str(caught.value)


def test_a_change_behind_a_kept_target_is_reported(mirrored):
    origin, first, _ = mirrored
    open_url(url := Url(f"{origin.url}/a"))
    edit(first)
    with pytest.raises(InputError, match="changed on the server") as caught:
        read_bytes(url)
    assert pickle.loads(pickle.dumps(caught.value)).path == url


def test_a_kept_target_gets_only_the_login_that_its_redirect_got(mirrored, tmp_path, monkeypatch):
    origin, first, _ = mirrored
    assert read_bytes(Url(origin.url.replace("//", "//me:pw@") + "/a")) == DATA
    assert len(first.requests) > 1 and not any(headers["Authorization"] for _, headers in first.requests)
    first.requests.clear()
    first.interfere = lambda handler: handler.path == "/b" and handler.answer(302, Location="/a")
    assert read_bytes(Url(first.url.replace("//", "//me:pw@") + "/b")) == DATA
    assert all(headers["Authorization"] for _, headers in first.requests)


def test_a_kept_target_gets_the_cookie_that_its_redirect_set(serve):
    server = serve()
    server.interfere = lambda handler: (
        handler.answer(302, Location="/a", Set_Cookie="key=1")
        if handler.path == "/b"
        else handler.headers["Cookie"] != "key=1" and handler.answer(403)
    )
    assert read_in_threads(Url(f"{server.url}/b")) == DATA
    assert [path for path, _ in server.requests].count("/b") == 1


def check_as_a_job(versions):
    check_versions({Url(str(url)): version for url, version in versions.items()})


@pytest.mark.parametrize("later_turns", [[1], [1, 1, 0]])
def test_a_job_on_another_mirror_sees_the_same_file(later_turns, mirrored):
    origin, *mirrors = mirrored
    versions = file_versions([Url(f"{origin.url}/a")])
    origin.turns = cycle(mirrors[number] for number in later_turns)
    check_as_a_job(versions)


@pytest.mark.parametrize("clue", ["the first mirror", "a sample", "the time"])
def test_a_job_on_another_mirror_sees_a_change(clue, mirrored):
    origin, first, second = mirrored
    first.RequestHandlerClass = type(
        "Earlier", (first.RequestHandlerClass,), {"date_time_string": lambda _: formatdate(1e9, usegmt=True)}
    )
    versions = file_versions([Url(f"{origin.url}/a")])
    origin.turns = cycle([second, second, first] if clue == "the first mirror" else [second])
    if clue == "the time":
        second.validators = lambda path: {"Last-Modified": formatdate(1e9 + 1, usegmt=True)}
    for mirror in first, second:
        edit(mirror, len(DATA) - 1 if clue == "a sample" else 5 * MIB)
    with pytest.raises(InputError, match="changed during the run"):
        check_as_a_job(versions)


def test_a_rerun_on_another_mirror_does_nothing_until_the_file_changes(mirrored, in_cases, capsys):
    origin, first, second = mirrored
    for mirror in first, second:
        comments = b"# A comment that makes the file too large to be compared whole.\n" * 30_000
        (mirror.folder / "a").write_bytes(Path("alignment.maf").read_bytes() + comments)
        os.utime(mirror.folder / "a", (mirror.server_port, mirror.server_port))

    def scan_at(mirror):
        origin.turns = repeat(mirror)
        cases.said(f"scan neutral.mod {origin.url}/a {QUICK} --out out", capsys)
        return Path("out/summary.json").stat().st_mtime_ns

    written = scan_at(first)
    assert scan_at(second) == written and "hush" not in Path("out/work/run.json").read_text()
    os.utime(second.folder / "a", (5, 5))
    assert scan_at(second) != written


# Fetching once.


@pytest.mark.parametrize("name", ["a.maf", "a.maf.gz", "a.taf.gz", "a.bb"])
@pytest.mark.parametrize("regions", [(), ("chr2:100-400", "chr2:2000-2500", "chr1:3000-3500")])
def test_no_byte_of_an_alignment_is_fetched_twice(name, regions, alignments, serve, tmp_path, monkeypatch):
    monkeypatch.setattr(shard_writer, "MIN_BYTES_PER_THREAD", 1)
    server = serve(alignments[0])
    store = ingest(tmp_path, Url(f"{server.url}/{name}"), regions=regions, threads=3)
    assert bool(store.account["indexed_files"]) == bool(regions)
    assert server.fetched_twice() == []


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("has_ranges", [True, False])
def test_a_scan_fetches_each_input_once_and_the_next_sees_a_change(has_ranges, serve, in_cases):
    server = serve(Path.cwd())
    server.has_ranges = has_ranges
    server.validators = lambda path: {"Last-Modified": formatdate(5, usegmt=True)}
    write_tai(Path("alignment.maf"), spacing=100)
    model, maf, genes = (f"{server.url}/{name}" for name in ("neutral.mod", "alignment.maf", "genes.bed"))
    for end in 1200, 1300:
        server.spans.clear()
        Path("genes.bed").write_text(f"chr1\t1000\t{end}\tone\n")
        options = {"tables_only": True, "no_segments": True, "chromosome_models": {"chr2": model}}
        results = sphscan.scan(model, maf, "out", features=genes, regions=genes, method="gerp", **options)
        assert results.features().n_sites.tolist() == [end - 1000] and server.fetched_twice() == []


@pytest.mark.parametrize("has_ranges", [True, False])
@pytest.mark.parametrize(("size", "has_validators"), [(99, True), (99, False), (len(DATA), True)])
def test_a_change_is_noticed_though_the_bytes_are_kept(size, has_validators, has_ranges, serve):
    server = serve(content=DATA[:size])
    server.has_ranges = has_ranges
    server.validators = server.validators if has_validators else lambda path: {}
    versions = file_versions([url := Url(f"{server.url}/a")])
    assert read_bytes(url) == DATA[:size]
    check_versions(versions)
    edit(server, size // 2)
    with pytest.raises(InputError, match="changed during the run"):
        check_versions(versions)
    assert read_bytes(Url(f"{server.url}/a")) == (server.folder / "a").read_bytes()


def test_threads_that_want_the_same_bytes_fetch_them_once(serve):
    server, together = serve(), threading.Barrier(4)
    open_url(url := Url(f"{server.url}/a"))

    def read(start):
        together.wait()
        return read_bytes(url, start, start + MIB) == DATA[start : start + MIB]

    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(read, [MIB, MIB, MIB + 9, MIB - 9]))
    assert server.fetched_twice() == []


def test_a_long_read_keeps_few_bytes_and_displaces_no_probe(serve, monkeypatch):
    monkeypatch.setattr(remote_file, "_cache", remote_file._ByteCache(2 * MIB))
    server = serve(content=DATA * 3)
    url = Url(f"{server.url}/a")
    read_bytes(url, 30 * MIB, 30 * MIB + 999)
    tracemalloc.start()
    try:
        with open_bytes(url, 0, 36 * MIB) as stream:
            assert sum(map(len, stream.buffers())) == 36 * MIB
        assert tracemalloc.get_traced_memory()[1] < 12 * MIB
    finally:
        tracemalloc.stop()
    assert server.fetched_twice() == []


# Proxies.


@pytest.mark.parametrize(
    ("scheme", "login", "status", "cause", "n_requests"),
    [
        ("https", "", 407, "the proxy answers 407 .* It wants a password: in https_proxy", 1),
        ("https", "me:hush@", 407, "does not accept the user and password in https_proxy", 1),
        ("https", "", 403, "the proxy answers 403 Forbidden. It opens no connection", 1),
        ("https", "", 502, "the proxy answers 502 Bad Gateway, in 5 tries", 5),
        ("http", "", 407, "the proxy answers 407 .* It wants a password: in http_proxy", 1),
        ("http", "", 403, "the server or the proxy answers 403", 1),
    ],
)
def test_a_proxys_refusal_is_named(scheme, login, status, cause, n_requests, serve, tmp_path, monkeypatch):
    proxy, origin = serve(tmp_path), serve(tmp_path)
    proxy.interfere = lambda handler: handler.answer(status)
    monkeypatch.setenv(f"{scheme}_proxy", proxy.url.replace("//", f"//{login}"))
    with pytest.raises(InputError, match=cause) as caught:
        read_bytes(Url(origin.url.replace("http", scheme) + "/a?hush"))
    assert len(proxy.requests) == n_requests and "hush" not in str(caught.value)


def test_a_proxys_password_goes_to_it_alone(serve, monkeypatch):
    proxy, origin, mirror = serve(), serve(content=b""), serve()
    proxy.interfere = lambda handler: handler.answer(302, Location=f"http://localhost:{mirror.server_port}/a")
    monkeypatch.setenv("http_proxy", proxy.url.replace("//", "//me:pw@"))
    monkeypatch.setenv("no_proxy", "localhost")
    assert read_bytes(Url(f"{origin.url}/a")) == DATA and proxy.requests[0][1]["Proxy-Authorization"]
    assert not any(headers["Proxy-Authorization"] for _, headers in mirror.requests)
