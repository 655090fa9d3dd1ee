"""Whole scans against phyloP, on chicken77's real gaps with fresh letters.

With no argument it runs every part, which takes about half an hour and 5 GB of scratch space.
"""

import argparse
import gzip
import json
import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from operator import attrgetter
from pathlib import Path

from benchmarks.measure import (
    SCORES_ONLY,
    SPHSCAN,
    Measurement,
    disk_bytes,
    fresh,
    measure,
    medians,
    print_table,
    shared,
)
from benchmarks.phylop import bases_per_second, subtree_bases_per_second

Rows = Iterator[list[object]]
# The model, the bases that sphscan gets, and those that phyloP's LRT gets.
SIZES = {
    36: ("models/encode_36way.mod", 10_000_000, 20_000),
    77: ("chicken77/neutral.mod", 10_000_000, 15_000),
    241: ("models/zoonomia_241way.mod", 3_000_000, 4_000),
    447: ("models/zoonomia_447way.mod", 2_000_000, 2_000),
}
STAGES = ("ingest", "plan", "model_null", "score", "gather", "tracks", "report")
CLADE, WINDOW = "AVES", 50


class Bench:
    def __init__(self, folder: Path, length: int) -> None:
        self.folder, self.length, self.out = folder, length, folder / "out"
        self.model = shared("data/chicken77/neutral.mod")
        self.real = shared("data/chicken77/alignment.maf.gz")
        self.once("scan", self.model, self.real, "--subtree", CLADE)  # Compiles.

    def simulate(self, model: Path, length: int, name: str = "simulated.maf", *options: str) -> Path:
        path = self.folder / name
        measure(
            *SPHSCAN, "simulate", model, "--template", self.real, "--length", length, "--out", path, *options
        )
        return path

    def once(self, *command: object) -> Measurement:
        return fresh(self.out, *SPHSCAN, *command)

    def tables(
        self, model: Path, alignment: Path, *options: object, threads: int = 2
    ) -> Callable[[], Measurement]:
        return partial(self.once, "scan", model, alignment, "--tables-only", "--threads", threads, *options)

    def side_by_side(self, alignment: Path) -> Measurement:
        """The slower of two separate scans, which shows how much a second core is worth on this machine."""
        shutil.rmtree(self.out, ignore_errors=True)
        os.sync()
        scan = (*SPHSCAN, "scan", self.model, alignment, "--tables-only", "--threads", 1, "--out")
        with ThreadPoolExecutor(2) as pool:
            return max(
                pool.map(lambda name: measure(*scan, self.out / name), "ab"), key=attrgetter("seconds")
            )

    def headline(self) -> None:
        big = self.simulate(self.model, self.length)
        lrt = bases_per_second(self.model, big, "LRT", 30_000, self.folder)
        score = bases_per_second(self.model, big, "SCORE", 100_000, self.folder)

        def rows() -> Rows:
            yield ["phyloP LRT", "", "", f"{lrt:,.0f}", 1, "", ""]
            yield ["phyloP SCORE", "", "", f"{score:,.0f}", f"{score / lrt:.0f}", 1, ""]
            for name, n_bases, run in self._headline_runs(big):
                rate = n_bases / run.seconds
                rates = f"{rate:,.0f}", f"{rate / lrt:,.0f}", f"{rate / score:.1f}"
                yield [name, f"{n_bases:,}", f"{run.seconds:.1f}", *rates, f"{run.peak_megabytes:.0f}"]

        print_table(["Run", "Bases", "Seconds", "Bases/s", "Times LRT", "Times SCORE", "Peak MB"], rows())

    def _headline_runs(self, big: Path) -> Iterator[tuple[str, int, Measurement]]:
        config = self.folder / "config.yaml"
        config.write_text(json.dumps({"model": str(self.model.resolve()), "alignments": [str(big)]}))
        whole = ("scan", self.model, self.real, "--threads", 2)
        small = self.simulate(self.model, self.length // 10, "small.maf")
        cases = [
            ("`scan`", self.length, partial(self.once, "scan", self.model, big, "--threads", 2)),
            ("`scan --tables-only`", self.length, self.tables(self.model, big)),
            ("With `--method score`", self.length, self.tables(self.model, big, "--method", "score")),
            ("With `--no-segments`", self.length, self.tables(self.model, big, SCORES_ONLY)),
            ("With segments, 1 thread", self.length, self.tables(self.model, big, threads=1)),
            ("Two of those at once", 2 * self.length, partial(self.side_by_side, big)),
            ("One, 2 threads", self.length // 10, self.tables(self.model, small)),
            ("`run`, with tracks and report", self.length, partial(self.once, "run", config, "--cores", 2)),
            ("`scan` of chicken77 itself, with both", 90_000, partial(self.once, *whole)),
            ("The same with `--method score`", 90_000, partial(self.once, *whole, "--method", "score")),
        ]
        names, lengths, runs = zip(*cases, strict=True)
        yield from zip(names, lengths, medians(*runs), strict=True)
        os.environ["NUMBA_CACHE_DIR"] = str(self.folder / "empty cache")
        yield "With the default method, compiling first", 90_000, self.once(*whole)
        del os.environ["NUMBA_CACHE_DIR"]

    def species(self) -> None:
        scans, stages, kernels = zip(*map(self._one_tree, SIZES), strict=True)
        header = ["Species", "Bases", "phyloP LRT", "2 threads", "Times LRT", "1 thread", "gzip, 2 threads"]
        print_table([*header, "Peak MB", "Disk, bytes/base"], scans)
        print_table(["Species", *STAGES], stages)
        print_table(["Species", "Kernel, columns/s", "Times SCORE", "Of peak"], kernels)

    def _one_tree(self, n_species: int) -> tuple[list[object], ...]:
        name, length, n_phylop = SIZES[n_species]
        model = shared(f"data/{name}")
        zipped = self.tables(model, self.simulate(model, length, "simulated.maf.gz"), SCORES_ONLY)
        plain = self.simulate(model, length)
        lrt = bases_per_second(model, plain, "LRT", n_phylop, self.folder)
        score = bases_per_second(model, plain, "SCORE", 30_000, self.folder)
        runs = medians(*(self.tables(model, plain, SCORES_ONLY, threads=n) for n in (2, 1)), zipped)
        two, *others = (f"{length / run.seconds:,.0f}" for run in runs)
        scan = [
            n_species,
            f"{length:,}",
            f"{lrt:,.0f}",
            two,
            f"{length / runs[0].seconds / lrt:,.0f}",
            *others,
        ]

        self.once("scan", model, plain, SCORES_ONLY)
        disk = disk_bytes(self.out) / length
        scan += [f"{max(run.peak_megabytes for run in runs):.0f}", f"{disk:.0f}"]
        # Each in a process of its own, as the workflow runs it.
        stages = [measure(*SPHSCAN, "stage", stage, self.out, "--threads", 2) for stage in STAGES]
        cells = [f"{length / run.seconds / 1e6:.1f} ({run.peak_megabytes:.0f})" for run in stages]
        columns, share = json.loads(
            measure(sys.executable, "-m", "benchmarks.kernel", model, self.out).output
        )
        kernel = [n_species, f"{columns:,.0f}", f"{columns / score:.0f}", f"{share:.0%}"]
        return scan, [n_species, *cells], kernel

    def subtree(self) -> None:
        def rows() -> Rows:
            for length in (self.length, self.length // 5):
                alignment = self.simulate(self.model, length)
                theirs = subtree_bases_per_second(self.model, alignment, CLADE, WINDOW, self.folder)
                options = "--subtree", CLADE, "--window", WINDOW, "--step", WINDOW, SCORES_ONLY
                (run,) = medians(self.tables(self.model, alignment, *options))
                ours = length / run.seconds
                rates = f"{theirs:,.0f}", f"{ours:,.0f}", f"{ours / theirs:.0f}"
                yield [f"{length:,}", *rates, f"{run.peak_megabytes:.0f}"]

        print_table(["Bases", "phyloP, bases/s", "sphscan, bases/s", "Times phyloP", "Peak MB"], rows())

    def cleaning(self) -> None:
        """The default scan, beside one with `--no-clean` and one with `--no-cpg`."""
        human = shared("data/human12")
        inputs = {
            "Simulated, 77 species": (self.model, self.simulate(self.model, self.length)),
            "chicken77's own letters, repeated": (self.model, self._repeated_real()),
            "human12": (human / "neutral.mod", human / "alignment.maf.gz"),
        }

        def rows() -> Rows:
            for name, files in inputs.items():
                flags = [], ["--no-clean"], ["--no-cpg"]
                scans = (partial(self.once, "scan", *files, "--threads", 2, *more) for more in flags)
                default, *others = medians(*scans, rounds=5)
                ratios = (f"{default.seconds / run.seconds:.2f}" for run in others)
                yield [name, f"{default.seconds:.1f}", *ratios, f"{default.peak_megabytes:.0f}"]

        print_table(["Input", "Seconds", "Times `--no-clean`", "Times `--no-cpg`", "Peak MB"], rows())

    def _repeated_real(self) -> Path:
        path, text = self.folder / "repeated.maf", gzip.decompress(self.real.read_bytes())
        with path.open("wb") as file:
            for copy in range(self.length // 90_000):
                file.write(text.replace(b"galGal6.chr", b"galGal6.copy%d_chr" % copy) + b"\n")
        return path

    def lineages(self) -> None:
        """A twelfth of the bases are conserved."""
        length = self.length // 2
        alignment = self.simulate(
            self.model, length, "planted.maf", "--plant", f"{length // 1800}:80-250:0.2"
        )
        theirs = subtree_bases_per_second(self.model, alignment, CLADE, WINDOW, self.folder)
        options = "--subtree", CLADE, "--window", WINDOW, "--step", WINDOW
        runs = medians(*(self.tables(self.model, alignment, *options, *more) for more in ([SCORES_ONLY], [])))
        rows = (
            [name, f"{run.seconds:.1f}", f"{length / run.seconds / theirs:.0f}", f"{run.peak_megabytes:.0f}"]
            for name, run in zip(("Windows only", "With segments and regions"), runs, strict=True)
        )
        print_table(["Run", "Seconds", "Times phyloP", "Peak MB"], rows)


def main() -> None:
    parts = ["headline", "species", "subtree", "lineages", "cleaning"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    parser.add_argument("--length", type=int, default=10_000_000, help="the headline's bases")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder), args.length)
        for part in [args.only] if args.only else parts:
            getattr(bench, part)()


if __name__ == "__main__":
    main()
