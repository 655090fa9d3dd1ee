"""TAF and bigMaf beside BGZF MAF, whole and by region, from disk and over HTTP: python -m benchmarks.formats

The inputs are chicken77 as taffy wrote it, repeated along one chromosome; pybigtools writes the bigMaf. The
server is on loopback, so its times leave out a network's delays. 10 million bases take 2 GB of disk.
"""

import argparse
import gzip
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.measure import SPHSCAN, Measurement, measure, medians, peer, print_table, shared
from tests.server import serving

MODEL = "data/chicken77/neutral.mod"
SOURCES = {"MAF": "fixed.maf.gz", "TAF": "taf.gz", "TAF, run lengths": "rle.taf.gz"}
BIGMAF = "bigMaf"
# chicken77 has 30,000 bases of each, within 50,000 from this start.
CHROMOSOMES, BASES, FIRST, SPAN = (b"22", b"25", b"28"), 90_000, 200_000, 50_000
_REFERENCE = re.compile(rb"galGal6\.chr(\d+)(\s+)(\d+)((?:\s+\d+)?\s+\+\s+)\d+")
_SIZE = 2_000_000_000


def copies(source: str, count: int) -> Iterator[bytes]:
    header, _, text = gzip.decompress(shared(f"data/taf/chicken77.{source}").read_bytes()).partition(b"\n")
    last = text.rstrip().rpartition(b"\n")[2].partition(b";")[0].split()
    yield header + b"\n"
    for copy in range(count):

        def moved(row: re.Match[bytes], copy: int = copy) -> bytes:
            start = int(row[3]) - FIRST + (3 * copy + CHROMOSOMES.index(row[1])) * SPAN
            return b"galGal6.chr1%s%d%s%d" % (row[2], start, row[4], _SIZE)

        n_rows = (sum(map(int, last[1::2])) or len(last[0])) if copy and "taf" in source else 0
        yield _REFERENCE.sub(moved, text).replace(b" ;", b" ;" + b" d 0" * n_rows, 1)


def write_inputs(folder: Path, length: int) -> None:
    import pybigtools

    count = -(-length // BASES)
    for source in SOURCES.values():
        with (folder / source).open("wb") as file:
            with subprocess.Popen([peer("bgzip"), "-@2"], stdin=subprocess.PIPE, stdout=file) as bgzip:
                bgzip.stdin.writelines(copies(source, count))
            measure(*SPHSCAN, "index", folder / source)

    def records() -> Iterator[tuple[str, int, int, str]]:
        for text in copies(SOURCES["MAF"], count):
            for block in filter(None, map(str.strip, text.decode().split("\n\n"))):
                if not block.startswith("#"):
                    start, size = map(int, block.split(None, 6)[3:5])
                    yield "chr1", start, start + size, block.replace("\t", " ").replace("\n", ";") + ";"

    pybigtools.open(str(folder / "a.bb"), "w").write({"chr1": _SIZE}, records())


def scan(source: object, threads: int, *more: str) -> Measurement:
    with tempfile.TemporaryDirectory() as out:
        options = ("--tables-only", "--threads", threads, "--out", out)
        return measure(*SPHSCAN, "scan", shared(MODEL), source, *options, *more)


def rows(folder: Path, length: int, threads: int, regions_only: bool) -> Iterator[list[str]]:
    files = {name: folder / source for name, source in (SOURCES | {BIGMAF: "a.bb"}).items()}
    middle = length // BASES // 2 * 3 * SPAN + 5_000
    region = ("--regions", f"chr1:{middle}-{middle + 10_000}")
    for path in files.values():
        scan(path, threads, *region)  # Kernels compile.
    wholes = [] if regions_only else medians(*(partial(scan, path, threads) for path in files.values()))
    with serving(folder) as server:
        for number, (name, path) in enumerate(files.items()):
            server.sent.clear()
            disk, web = medians(
                *(partial(scan, each, threads, *region) for each in (path, f"{server.url}/{path.name}"))
            )
            sent, size = sum(server.sent) / 3, path.stat().st_size
            whole = ["", "", ""]
            if wholes:
                own = wholes[number]
                whole = [
                    f"{own.seconds:.1f}",
                    f"{own.seconds / wholes[0].seconds:.2f}",
                    f"{own.peak_megabytes:.0f}",
                ]
            times = f"{disk.seconds:.2f}", f"{web.seconds:.2f}"
            yield [
                f"{length:,}",
                name,
                f"{size / 1e6:.0f}",
                *whole,
                *times,
                f"{sent / 1e6:.2f} ({sent / size:.2%})",
            ]


def all_rows(args: argparse.Namespace) -> Iterator[list[str]]:
    for length in args.lengths:
        with tempfile.TemporaryDirectory() as folder:
            # A process of its own: a child's peak would start from this one's.
            measure(sys.executable, "-m", "benchmarks.formats", "--write", folder, "--lengths", length)
            yield from rows(Path(folder), length, args.threads, args.regions_only)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lengths", type=int, nargs="+", default=[1_000_000, 10_000_000])
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--regions-only", action="store_true", help="leave out the scans of whole files")
    parser.add_argument("--write", type=Path, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.write:
        write_inputs(args.write, *args.lengths)
    else:
        whole, region = ["Whole, s", "Over MAF", "Peak MB"], ["10 kb, s", "Over HTTP, s", "Fetched MB"]
        print_table(["Bases", "Format", "File MB", *whole, *region], all_rows(args))


if __name__ == "__main__":
    main()
