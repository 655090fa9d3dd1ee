"""Where the public test data is kept, and `python -m tests.public_data`, which fetches it."""

import gzip
import hashlib
import io
import os
import sys
import zipfile
import zlib
from pathlib import Path
from typing import NamedTuple

PROJECT = Path(__file__).resolve().parent.parent
LIST = Path(__file__).with_suffix(".tsv")
TIMEOUT_SECONDS = 30


class Published(NamedTuple):
    """A row of the list. `sha256` is of the download; if that is a zip archive, `member` is our file."""

    path: str
    address: str
    sha256: str
    licence: str
    member: str = ""
    member_sha256: str = ""

    @property
    def is_gzipped_here(self):
        return bool(self.member) and self.path.endswith(".gz") and not self.member.endswith(".gz")


def data_folder(project=PROJECT):
    """The folder that holds data/, for tests, benchmarks and validation alike."""
    if chosen := os.environ.get("SPHSCAN_TEST_DATA"):
        return Path(chosen).resolve()  # Tests change the working directory.
    beside = project.parent / "shared"
    return beside if (beside / "data").is_dir() else project / "test-data"


def published():
    return [Published(*line.split("\t")) for line in LIST.read_text().splitlines()[1:]]


def why_missing(relative, folder):
    """None if it is there, with every listed file that is inside it or adds a suffix to its name."""
    for file in published():
        is_needed = file.path == relative or file.path.startswith((f"{relative}/", f"{relative}."))
        if is_needed and not (folder / file.path).exists():
            return f"{file.path} is not in {folder}: run `make test-data`"
    if (folder / relative).exists():
        return None
    return f"{relative} is not in {folder}: it is derived and not published, so it cannot be fetched"


def sha256(content):
    return hashlib.sha256(content).hexdigest()


def is_right(file, content):
    try:
        # gzip's bytes vary with its version, so the sum is of what they hold.
        content = gzip.decompress(content) if file.is_gzipped_here else content
    except (OSError, EOFError, zlib.error):
        return False
    return sha256(content) == (file.member_sha256 or file.sha256)


def download(file):
    # Not at the top: the benchmarks import this module, and their own size is the floor of a measured peak.
    import requests

    reply = requests.get(file.address, timeout=TIMEOUT_SECONDS)
    reply.raise_for_status()
    if (found := sha256(reply.content)) != file.sha256:
        raise ValueError(f"the download's SHA-256 is {found}, not {file.sha256}")
    return reply.content


def fetch(file, folder, downloads):
    """Whether it had to be fetched. `downloads` keeps each by its sum, as files can share an archive."""
    path = folder / file.path
    if path.exists():
        if not is_right(file, path.read_bytes()):
            raise ValueError(f"{path} differs from the published file; remove it to fetch it again")
        return False
    if file.sha256 not in downloads:
        downloads[file.sha256] = download(file)
    content = downloads[file.sha256]
    if file.member:
        content = zipfile.ZipFile(io.BytesIO(content)).read(file.member)
        if (found := sha256(content)) != file.member_sha256:
            raise ValueError(f"the SHA-256 of {file.member} is {found}, not {file.member_sha256}")
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f"{path.name}.{os.getpid()}.part")
    try:
        partial.write_bytes(gzip.compress(content, 6, mtime=0) if file.is_gzipped_here else content)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    return True


def main(files, folder):
    downloads, n_fetched, n_failed = {}, 0, 0
    for file in files:
        try:
            if fetch(file, folder, downloads):
                n_fetched += 1
                print(f"Fetched {file.path} (licence: {file.licence})", flush=True)
        except (OSError, ValueError, KeyError) as error:  # Those of requests are OSErrors.
            n_failed += 1
            print(f"Cannot fetch {file.path}\n  from {file.address}\n  {error}", file=sys.stderr)
    n_kept = len(files) - n_fetched - n_failed
    print(f"{folder}: {n_fetched} fetched, {n_kept} already there, {n_failed} failed")
    return 1 if n_failed else 0


if __name__ == "__main__":
    sys.exit(main(published(), data_folder()))
