"""Inputs from a server on loopback, also one that misbehaves."""

import base64
import os
import socket
from pathlib import Path

import pysam
import pytest
import yaml

import sphscan
from sphscan.errors import InputError
from sphscan.formats.alignments.tai_writer import write_tai
from sphscan.formats.io.file_versions import file_versions
from sphscan.formats.io.http import download, remote_file, requests
from sphscan.formats.io.stored_bytes import open_url, read_bytes
from sphscan.formats.io.urls import Url
from sphscan.pipeline.ingest import parts, shard_writer
from tests import cases, support
from tests.alignments import (
    bgzf,
    columns_within,
    expected_columns,
    ingest,
    maf_text,
    random_blocks,
    stored_columns,
)
from tests.bigmaf import bigmaf
from tests.server import forget_proxies, serving
from tests.taf import taf_text
from tests.workflow.tables import contents

pytestmark = pytest.mark.usefixtures("nulls_simulated_once")

BLOCKS = random_blocks(n_blocks=20)
COLUMNS, REGIONS = expected_columns(BLOCKS), ("chr2:100-400",)
FILES = {
    "a.maf": maf_text(BLOCKS).encode(),
    "a.taf.gz": bgzf(taf_text(BLOCKS).encode()),
    "a.bb": bigmaf(BLOCKS),
}


@pytest.fixture
def server(tmp_path, monkeypatch):
    forget_proxies(monkeypatch)
    monkeypatch.setattr(download, "PAUSE_SECONDS", (0, 0, 0))
    monkeypatch.setattr(remote_file, "_FIRST_REQUEST", 1000)
    monkeypatch.setattr(remote_file, "_START_BYTES", 1000)
    monkeypatch.setattr(requests, "_PIECE", 1000)
    monkeypatch.setattr(shard_writer, "MIN_BYTES_PER_THREAD", 1)
    monkeypatch.setattr(parts, "BGZF_PART_BYTES", 9000)
    for name, content in FILES.items():
        (tmp_path / name).write_bytes(content)
        if name != "a.bb":
            write_tai(tmp_path / name, spacing=100)
    with serving(tmp_path) as server:
        yield server


def cut(handler):
    handler.max_bytes = 900


def redirect(handler):
    return "moved" not in handler.path and handler.answer(302, Location=f"{handler.path}?moved")


def first_tries_of_each(misbehave):
    seen = set()

    def interfere(handler):
        key = handler.path, handler.headers["Range"]
        is_new = key not in seen
        seen.add(key)
        return is_new and misbehave(handler)

    return interfere


BEHAVIOURS = {
    "good": {},
    "no ranges": {"has_ranges": False},
    "no ranges and no length": {"has_ranges": False, "has_length": False},
    "redirects": {"interfere": redirect},
    "busy": lambda: {"interfere": first_tries_of_each(lambda handler: handler.answer(503))},
    "limits the rate": lambda: {"interfere": first_tries_of_each(lambda h: h.answer(429, Retry_After=0))},
    "cuts every reply": {"interfere": cut},
    "cuts replies of no stated length": {"interfere": cut, "has_length": False},
}


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize("behaviour", BEHAVIOURS)
def test_the_columns_are_those_on_disk(behaviour, name, server, tmp_path):
    vars(server).update(BEHAVIOURS[behaviour]() if callable(BEHAVIOURS[behaviour]) else BEHAVIOURS[behaviour])
    assert stored_columns(ingest(tmp_path, Url(f"{server.url}/{name}"), threads=2)) == COLUMNS
    store = ingest(tmp_path, Url(f"{server.url}/{name}"), regions=REGIONS, threads=2)
    assert stored_columns(store) == columns_within(COLUMNS, REGIONS)
    assert bool(store.account["indexed_files"]) == server.has_ranges
    assert {path.partition("?")[0] for path, _ in server.requests} <= {f"/{name}", f"/{name}.tai"}


def test_a_cut_reply_of_a_server_without_ranges_is_fetched_again(server):
    server.has_ranges = False
    url, turns = Url(f"{server.url}/a.maf"), iter([None, 5000, 2000, 9000])
    server.interfere = lambda handler: setattr(handler, "max_bytes", next(turns, None))
    assert read_bytes(url) == FILES["a.maf"] and len(server.requests) == 5


@pytest.mark.parametrize(
    ("interfere", "cause", "n_requests"),
    [
        (lambda handler: handler.answer(404), "a.maf: the server answers 404 Not Found", 1),
        (lambda handler: handler.answer(401), "401 Unauthorized. Give a password", 1),
        (lambda handler: handler.answer(503), "503 Service Unavailable, in 4 tries", 4),
        (lambda handler: handler.answer(429, Retry_After=9999), "asks for a pause of 9,999 s", 1),
        (lambda handler: handler.answer(302, Location=handler.path), "redirects without end", 31),
        (lambda handler: handler.answer(302, Location="file:///a.maf"), "is not a valid http URL", 1),
        (lambda handler: setattr(handler, "max_bytes", 0), "the reply was cut short, in 4 tries", 5),
        (lambda handler: handler.answer(200), "the file is empty", 1),
    ],
)
def test_a_server_that_fails_gives_one_line_after_few_tries(interfere, cause, n_requests, server, tmp_path):
    server.interfere = interfere
    with pytest.raises(InputError, match=cause):
        ingest(tmp_path, Url(f"{server.url}/a.maf"))
    assert len(server.requests) == n_requests


def test_a_pause_that_the_server_asks_for_is_kept(server, monkeypatch):
    pauses, statuses = [], iter([429, 503])
    monkeypatch.setattr(download, "pause", pauses.append)
    server.interfere = lambda handler: (status := next(statuses, 0)) and handler.answer(status, Retry_After=7)
    assert read_bytes(Url(f"{server.url}/a.bb")) == FILES["a.bb"] and pauses == [7, 7]


def test_a_silent_server_times_out(server, monkeypatch):
    monkeypatch.setattr(requests, "TIMEOUT_SECONDS", (1, 0.02))
    with socket.create_server(("127.0.0.1", 0)) as silent, pytest.raises(InputError, match="answer in time"):
        read_bytes(Url(f"http://127.0.0.1:{silent.getsockname()[1]}/a.maf"))


def test_a_server_that_stops_sending_ranges_is_not_read_to_its_end(server, monkeypatch):
    monkeypatch.setattr(download, "_MAX_SKIPPED_BYTES", 5000)
    open_url(url := Url(f"{server.url}/a.maf"))
    server.has_ranges = False
    assert read_bytes(url, 3000, 3100) == FILES["a.maf"][3000:3100]
    with pytest.raises(InputError, match="has stopped sending byte ranges"):
        read_bytes(url, 9000, 9100)


def test_a_file_whose_changes_would_not_show_is_new_each_time(server, tmp_path, monkeypatch):
    (tmp_path / "small").write_text("chr1")
    large, small = urls = [Url(f"{server.url}/{name}") for name in ("a.maf", "small")]
    before = file_versions(urls)
    os.utime(tmp_path / "small", (5, 5))
    assert file_versions(urls) == before
    monkeypatch.setattr(requests.Reply, "validators", ("", ""))
    one, other = file_versions(urls), file_versions(urls)
    assert one[large] != other[large] and one[small] == other[small]


def test_a_file_that_changes_stops_the_run(server, tmp_path):
    server.interfere = lambda handler: len(server.requests) == 3 and os.utime(tmp_path / "a.maf", (5, 5))
    with pytest.raises(InputError, match="changed on the server during the run"):
        ingest(tmp_path, Url(f"{server.url}/a.maf"))


def test_an_index_that_is_absent_or_a_web_page_is_ignored(server, tmp_path):
    (tmp_path / "a.maf.tai").write_text("<html>Not found</html>")
    (tmp_path / "a.taf.gz.tai").unlink()
    for name, n_warnings in ("a.maf", 1), ("a.taf.gz", 0):
        store = ingest(tmp_path, Url(f"{server.url}/{name}"), regions=REGIONS)
        assert stored_columns(store) == columns_within(COLUMNS, REGIONS)
        assert sum("is not a .tai entry" in each for each in store.warnings) == n_warnings


def test_a_proxy_from_the_environment_is_used(server, tmp_path, monkeypatch):
    with serving(tmp_path / "nothing") as origin:
        monkeypatch.setenv("http_proxy", server.url)
        assert read_bytes(Url(f"{origin.url}/a.bb")) == FILES["a.bb"]
        assert server.requests[0][0] == f"{origin.url}/a.bb" and not origin.requests


def test_a_password_does_not_follow_a_redirect_to_another_server(server, tmp_path):
    with serving(tmp_path) as other:
        server.interfere = lambda handler: handler.answer(307, Location=other.url + handler.path)
        assert read_bytes(Url(server.url.replace("//", "//me:pw@") + "/a.bb")) == FILES["a.bb"]
        assert server.requests[0][1]["Authorization"] and not other.requests[0][1]["Authorization"]


@pytest.fixture
def guarded(in_cases, server):
    """Makes the URL of a file of the cases, which only its password and token open."""
    login = "Basic " + base64.b64encode(b"hushuser:hush/word").decode()
    server.folder = Path.cwd()
    server.interfere = lambda handler: (
        not (handler.headers["Authorization"] == login and "?key=hushtoken" in handler.path)
        and handler.answer(403)
    )
    write_tai(Path("alignment.maf"), spacing=100)
    Path("genes.bed").write_text("chr1\t1000\t1200\tone\n")
    return lambda name: server.url.replace("//", "//hushuser:hush%2Fword@") + f"/{name}?key=hushtoken"


def assert_no_secret(folder, *said):
    files = [path for path in Path(folder).rglob("*") if path.is_file()]
    assert len(files) > 9 and [path for path in files if b"hush" in path.read_bytes()] == []
    assert "hush" not in "".join(said)


def test_every_input_may_be_a_url_and_its_secrets_stay_out_of_sight(guarded, server, capsys):
    Path("names.txt").write_text("nobody ape\n")
    Path("aliases.txt").write_text("chr1 first\n")
    with pysam.VariantFile("variants.vcf") as given:
        given.header.contigs.add("chr1")
        with pysam.VariantFile("calls.bcf", "wb", header=given.header) as bcf:
            for record in given:
                bcf.write(record)
    command = (
        "scan <neutral.mod> <alignment.maf> --features <genes.bed> --regions <genes.bed> "
        "--rename <names.txt> --chromosome-aliases <aliases.txt> --chromosome-model chr2=<neutral.mod> "
        "--variants <calls.bcf> --out {}"
    )
    words = command.replace(">", "<").split("<")
    cases.said("".join(words).format("disk"), capsys)
    web = "".join(guarded(word) if number % 2 else word for number, word in enumerate(words)).format("web")
    said = cases.said(web, capsys)
    assert_no_secret("web", said)
    assert server.fetched_twice() == []
    on_disk = contents(Path("disk"))
    differing = {path.name for path, content in contents(Path("web")).items() if content != on_disk[path]}
    assert differing == {"summary.json", "report.html"}
    assert (
        f"{server.url.replace('//', '//***@')}/alignment.maf.tai?***" in Path("web/summary.json").read_text()
    )

    written = Path("web/summary.json").stat().st_mtime_ns
    cases.said(web, capsys)
    assert Path("web/summary.json").stat().st_mtime_ns == written
    Path("genes.bed").write_text("chr1\t1000\t1300\tone\n")
    cases.said(web, capsys)
    assert sphscan.open_results("web").features().n_sites.tolist() == [300]


def test_the_library_and_the_other_commands_take_urls(guarded, capsys):
    model = sphscan.read_model(guarded("neutral.mod"))
    assert sphscan.moments(model, guarded("alignment.maf")).equals(sphscan.moments(model, "alignment.maf"))
    with pytest.warns(UserWarning):
        fitted = [sphscan.fit(where("neutral.mod"), where("alignment.maf")) for where in (guarded, str)]
    assert (fitted[0].tree.lengths == fitted[1].tree.lengths).all()
    assert cases.said(f"tree {guarded('neutral.mod')}", capsys) == cases.said("tree neutral.mod", capsys)


@pytest.mark.parametrize(
    "command",
    [
        "scan neutral.mod {missing} --out out",
        "scan {alignment} neutral.mod --out out",
        "scan neutral.mod {alignment} {alignment} --out out",
        "scan neutral.mod alignment.maf --out {alignment}",
        "scan neutral.mod alignment.maf --out out --chromosome-model {alignment}",
        "scan neutral.mod alignment.maf --out out --features {alignment} --features {missing}",
        "scan neutral.mod ftp://me:hush@127.0.0.1/a?hush --out out",
        "scan neutral.mod http://me:a/hush@127.0.0.1/a --out out",
        "scan neutral.mod ftp://me:a/hush@127.0.0.1/a --out out",
        "fit neutral.mod alignment.maf --out {missing}",
        "run {missing}",
        "plot {missing} chr1:1-9",
        "moments {missing}",
        "index {alignment}",
    ],
)
def test_no_error_gives_a_secret_away(command, guarded, capsys):
    words = command.format(missing=guarded("missing"), alignment=guarded("alignment.maf")).split()
    assert cases.main(words) in (1, 2)
    said = capsys.readouterr().err
    assert "hush" not in said and "bug" not in said and said.count("\n") == 1


def test_urls_that_differ_only_in_their_secrets_stay_apart():
    one, other = (Url(f"http://127.0.0.1/get?file={name}") for name in "ab")
    assert one != other and Url(str(other)).address.endswith("=b") and "file" not in one + other


@pytest.mark.slow
def test_the_workflows_jobs_get_the_secrets_but_its_files_do_not(guarded):
    config = {"model": guarded("neutral.mod"), "regions": "chr1:1000-1200", "tables_only": True}
    Path("run.yaml").write_text(yaml.safe_dump(config | {"no_segments": True, "method": "gerp"}))
    done = support.sphscan(
        "run", "run.yaml", "--out", "out", "--", "--config", f"alignments={guarded('alignment.maf')}"
    )
    assert_no_secret("out", done.stdout, done.stderr)
    assert cases.scored() == [("chr1", 1000, 1200)]
