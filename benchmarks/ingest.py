"""Time, memory and disk of reading alignments, in several orders: python -m benchmarks.ingest

Each row is a process that ingests, plans, and reads every piece back. The inputs have chicken77's gaps and
fresh letters; 10 million bases take 8 GB in the temporary folder. "scaffolds" has the sorted blocks on
scaffolds of about 3 kb, whose names come in random order.
"""

import argparse
import json
import mmap
import random
import re
import sys
import tempfile
import time
from collections.abc import Iterator
from itertools import chain, pairwise
from pathlib import Path

from benchmarks.measure import SPHSCAN, measure, print_table, shared

MODEL, TEMPLATE = "data/chicken77/neutral.mod", "data/chicken77/alignment.maf.gz"


def ingest(alignment: Path, out: Path, threads: int) -> None:
    """Prints the CPU seconds of each step, which leave out the process's start."""
    from sphscan.formats.trees.mod import read_model
    from sphscan.pipeline.ingest.parts import split_inputs
    from sphscan.pipeline.ingest.species import Species
    from sphscan.pipeline.ingest.stage import ingest_part
    from sphscan.pipeline.layout import Layout
    from sphscan.pipeline.plan.stage import plan_chunks
    from sphscan.pipeline.settings import Settings
    from sphscan.pipeline.store.chunks import ChunkStore

    species, layout = read_model(shared(MODEL)).tree.tip_names, Layout(out)
    # The first round loads the kernels.
    for path in (shared(TEMPLATE), alignment):
        settings, clock = Settings(alignments=(path,)), [time.process_time()]
        parts = split_inputs([path])
        for number, part in enumerate(parts):
            ingest_part(settings, layout, Species(species), number, part, threads)
        clock.append(time.process_time())
        plan_chunks(settings, layout, len(parts), ["*"], threads)
        clock.append(time.process_time())
        store = ChunkStore(layout)
        for chunk in store.chunks:
            for low, high in pairwise(chunk.pieces):
                store.read(low, high)
        clock.append(time.process_time())
    print(json.dumps([end - start for start, end in pairwise(clock)]))


def shuffle(source: Path, target: Path) -> None:
    import numpy as np

    with source.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as text:
        starts = [*(found.start() + 1 for found in re.finditer(rb"\na\b", text)), len(text)]
        with target.open("wb") as shuffled:
            for block in np.random.default_rng(1).permutation(len(starts) - 1).tolist():
                shuffled.write(text[starts[block] : starts[block + 1]])


def scatter_over_scaffolds(source: Path, target: Path) -> None:
    rng, room, reference = random.Random(1), 0.0, b""
    with source.open("rb") as lines, target.open("wb") as scattered:
        for before, line in pairwise(chain([b""], lines)):
            if before.startswith(b"a"):
                _, name, start, size, rest = line.split(maxsplit=4)
                if room <= 0:
                    room = rng.lognormvariate(7.5, 1.1)
                    reference = b"%s.scaffold_%d" % (name.split(b".")[0], rng.getrandbits(40))
                room -= int(size)
                line = b" ".join([b"s", reference, start, size, rest])
            scattered.write(line)


def rows(lengths: list[int], threads: int) -> Iterator[list[str]]:
    # Every step is a process of its own: a child's peak would start from this one's.
    this = (sys.executable, "-m", "benchmarks.ingest")
    for length in lengths:
        with tempfile.TemporaryDirectory() as folder:
            inputs = {order: Path(folder, f"{order}.maf") for order in ("sorted", "shuffled", "scaffolds")}
            like = ("--template", shared(TEMPLATE), "--length", length)
            measure(*SPHSCAN, "simulate", shared(MODEL), *like, "--out", inputs["sorted"])
            measure(*this, "--shuffle", inputs["sorted"], inputs["shuffled"])
            scatter_over_scaffolds(inputs["sorted"], inputs["scaffolds"])
            for order, path in inputs.items():
                out = Path(folder, order)
                step = (*this, "--threads", threads, "--ingest")
                measure(*step, shared(TEMPLATE), out)  # Compiling would raise the peak.
                run = measure(*step, path, out)
                stored = sum(file.stat().st_size for file in out.rglob("*.tiles"))
                yield [
                    f"{length:,}",
                    order,
                    *(f"{seconds / length * 1e9:.0f}" for seconds in json.loads(run.output)),
                    f"{stored / length:.1f}",
                    f"{run.peak_megabytes:.0f}",
                ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lengths", type=int, nargs="+", default=[1_000_000, 10_000_000])
    parser.add_argument("--threads", type=int, default=2)
    for step in ("--ingest", "--shuffle"):
        parser.add_argument(step, type=Path, nargs=2, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.ingest:
        ingest(*args.ingest, args.threads)
    elif args.shuffle:
        shuffle(*args.shuffle)
    else:
        steps = [f"{step}, CPU ns/base" for step in ("Ingest", "Plan", "Read back")]
        print_table(
            ["Bases", "Blocks", *steps, "Disk, bytes/base", "Peak MB"], rows(args.lengths, args.threads)
        )


if __name__ == "__main__":
    main()
