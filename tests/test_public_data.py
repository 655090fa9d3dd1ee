"""The fetcher of the public data, against a server on loopback, and its list."""

import gzip
import re
import zipfile

import pytest

from tests.public_data import LIST, Published, data_folder, is_right, main, published, sha256, why_missing
from tests.server import serving
from tests.support import SHARED, absent

CONTENT = {"first.maf": b"ACGT" * 1000, "second.mod": b"TREE: (a,b);\n"}


@pytest.fixture
def server(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    (web := tmp_path / "web").mkdir()
    with zipfile.ZipFile(web / "both.zip", "w") as archive:
        for name, content in CONTENT.items():
            (web / name).write_bytes(content)
            archive.writestr(name, content)
    with serving(web) as server:
        yield server


@pytest.fixture
def files(server):
    return [
        Published(f"data/{name}", f"{server.url}/{name}", sha256(content), "MIT")
        for name, content in CONTENT.items()
    ]


@pytest.fixture
def members(server):
    archive = f"{server.url}/both.zip", sha256((server.folder / "both.zip").read_bytes()), "MIT"
    return [
        Published(path, *archive, name, sha256(CONTENT[name]))
        for path, name in (("data/packed.maf.gz", "first.maf"), ("data/renamed.mod", "second.mod"))
    ]


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "fetched"


def held(folder):
    return {path.name: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_files_arrive_unchanged(files, folder):
    assert main(files, folder) == 0
    assert held(folder / "data") == CONTENT


def test_an_archive_is_downloaded_once_for_all_its_members(members, server, folder):
    assert main(members, folder) == 0 and len(server.requests) == 1
    assert gzip.decompress(held(folder)["packed.maf.gz"]) == CONTENT["first.maf"]
    assert held(folder)["renamed.mod"] == CONTENT["second.mod"]


def test_a_second_run_fetches_and_writes_nothing(files, members, server, folder, capsys):
    def times():
        return {path: path.stat().st_mtime_ns for path in (folder, *folder.rglob("*"))}

    main(files + members, folder)
    before = times()
    server.requests.clear()
    assert main(files + members, folder) == 0
    assert not server.requests and times() == before
    assert "0 fetched, 4 already there, 0 failed" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("fault", "cause"),
    [("changed", "SHA-256"), ("cut", "IncompleteRead"), ("cut, of no length", "SHA-256"), ("gone", "404")],
)
def test_a_bad_download_is_named_and_dropped_and_the_rest_go_on(fault, cause, files, server, folder, capsys):
    def cut(handler):
        handler.max_bytes = 100  # More than the second file has.

    if fault == "changed":
        (server.folder / "first.maf").write_bytes(b"TGCA" * 1000)
    elif fault == "gone":
        (server.folder / "first.maf").unlink()
    else:
        server.interfere, server.has_length = cut, fault == "cut"
    assert main(files, folder) == 1
    assert list(held(folder)) == ["second.mod"]
    message = capsys.readouterr().err
    assert all(part in message for part in (files[0].path, files[0].address, cause))


@pytest.mark.parametrize("mistake", [{"member": "third.maf"}, {"member_sha256": "0" * 64}])
def test_a_wrongly_listed_member_is_not_written(mistake, members, folder, capsys):
    wrong = members[0]._replace(**mistake)
    assert main([wrong], folder) == 1 and not held(folder)
    assert wrong.member in capsys.readouterr().err


def test_a_file_that_differs_is_reported_and_left(files, members, folder, capsys):
    main(files + members, folder)
    for file in files + members:
        (folder / file.path).write_bytes(b"edited")
    assert main(files + members, folder) == 1
    assert set(held(folder).values()) == {b"edited"}
    assert capsys.readouterr().err.count("differs from the published file") == 4


def test_the_folder_is_the_chosen_one_or_beside_the_checkout_or_in_it(tmp_path, monkeypatch):
    project = tmp_path / "checkout"
    monkeypatch.delenv("SPHSCAN_TEST_DATA", raising=False)
    (tmp_path / "shared").mkdir()
    assert data_folder(project) == project / "test-data"
    (tmp_path / "shared" / "data").mkdir()
    assert data_folder(project) == tmp_path / "shared"
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SPHSCAN_TEST_DATA", "chosen")
    assert data_folder(project) == tmp_path / "chosen"


def test_the_reason_for_a_skip_says_whether_fetching_helps(tmp_path):
    assert "derived and not published" in why_missing("data/taf/chicken77.taf.gz", tmp_path)
    (tmp_path / "data/dhar_minin").mkdir(parents=True)
    for name in ("flu28.nex", "flu28.nex.p"):
        (tmp_path / "data/dhar_minin" / name).touch()
    for incomplete in ("data/har1/neutral.mod", "data/dhar_minin", "data/dhar_minin/flu28.nex"):
        assert "run `make test-data`" in why_missing(incomplete, tmp_path)
    (tmp_path / "data/dhar_minin/flu28.nex.t").touch()
    assert why_missing("data/dhar_minin/flu28.nex", tmp_path) is None


def test_the_list_pins_every_file_to_a_commit_and_a_sum():
    assert tuple(LIST.read_text().splitlines()[0].split("\t")) == Published._fields
    paths = [file.path for file in published()]
    assert paths and paths == sorted(set(paths))
    for file in published():
        assert re.fullmatch(r"data(/\w[\w.-]*)+", file.path) and file.licence
        assert re.fullmatch(r"https://raw\.githubusercontent\.com/[^/]+/[^/]+/[0-9a-f]{40}/\S+", file.address)
        assert re.fullmatch("[0-9a-f]{64}", file.sha256)
        assert bool(file.member) == file.address.endswith(".zip")
        assert re.fullmatch("[0-9a-f]{64}" if file.member else "", file.member_sha256)


def test_the_listed_sums_are_those_of_the_data():
    present = [file for file in published() if (SHARED / file.path).exists()]
    if not present:
        absent(why_missing("data", SHARED))
    assert [file.path for file in present if not is_right(file, (SHARED / file.path).read_bytes())] == []
