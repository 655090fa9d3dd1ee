"""HAL beside hal2maf and BGZF MAF, by region, and at 447 genomes: python -m benchmarks.hal

The files are simulated, with segments of 11 bases on average. Their MAF has blocks of 100 columns and no
paralogues, so it is quicker to read than hal2maf's own, which is measured too if that program is installed.
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from operator import itemgetter
from pathlib import Path

from benchmarks.measure import SPHSCAN, Measurement, fresh, measure, medians, peer, print_table, shared

SELF = (sys.executable, "-m", "benchmarks.hal")
MODEL = "data/models/zoonomia_447way.mod"
REFERENCE, BLOCK_COLUMNS = "Homo_sapiens", 100
# The published model gives one marmoset a branch of 17 substitutions per site.
MAX_BRANCH = 0.35
# With five times the moves and duplications, and so other columns than the MAF's.
SCATTERED = "scattered"


def write_hal_and_model(stem: Path, n_leaves: int, length: int, kind: str) -> None:
    """The tree is that of the 447 mammals, or an even sample of them. `kind` is a codec, or SCATTERED."""
    from dataclasses import replace

    import numpy as np

    from sphscan.formats.trees.mod import format_model, read_model
    from sphscan.phylo.derived_trees import spanning_tree
    from tests.hal_genomes import Evolution, evolve
    from tests.hal_writer import with_named_ancestors, write_hal

    model = read_model(shared(MODEL))
    others = [name for name in model.tree.tip_names if name != REFERENCE]
    kept = {REFERENCE, *(others[rank * len(others) // (n_leaves - 1)] for rank in range(n_leaves - 1))}
    is_kept = np.isin(model.tree.tip_names, list(kept))
    tree = with_named_ancestors(spanning_tree(model.tree, is_kept)[0])
    tree = replace(tree, lengths=tree.lengths.clip(max=MAX_BRANCH))
    stem.with_suffix(".mod").write_text(format_model(replace(model, tree=tree)))
    how, codec = Evolution(), kind
    if kind == SCATTERED:
        how, codec = replace(how, moved=5 * how.moved, duplicated=5 * how.duplicated), "deflate"
    write_hal(stem.with_suffix(".hal"), tree, evolve(tree, length, how=how), codec=codec)


def sequence_lengths(path: Path) -> dict[str, int]:
    from sphscan.formats.alignments.hal.file import open_hal

    with open_hal(path) as file:
        names, starts = file.sequences(file.names.index(REFERENCE))
    return dict(zip(names, (starts[1:] - starts[:-1]).tolist(), strict=True))


def maf_blocks(path: Path) -> Iterator[str]:
    from sphscan import read_hal

    for chrom, size in sequence_lengths(path).items():
        rows = {REFERENCE: ""} | read_hal(path, REFERENCE, chrom)
        for start in range(0, size, BLOCK_COLUMNS):
            yield "\na\n"
            for name, row in rows.items():
                letters = row[start : start + BLOCK_COLUMNS]
                if n_bases := len(letters) - letters.count("-"):
                    yield f"s {name}.{chrom} {start} {n_bases} + {size} {letters}\n"


def write_maf(stem: Path) -> None:
    with stem.with_suffix(".maf").open("w") as file:
        file.write("##maf version=1\n")
        file.writelines(maf_blocks(stem.with_suffix(".hal")))
    subprocess.run([peer("bgzip"), "-@2", stem.with_suffix(".maf")], check=True)


def ingest(model: Path, alignment: Path, threads: int) -> None:
    """The stage that reads the alignment and writes the tiles, alone."""
    from sphscan.formats.trees.mod import read_model
    from sphscan.pipeline.ingest.parts import split_inputs
    from sphscan.pipeline.ingest.species import Species
    from sphscan.pipeline.ingest.stage import ingest_part
    from sphscan.pipeline.layout import Layout
    from sphscan.pipeline.settings import Settings

    settings = Settings(alignments=(alignment,), reference=REFERENCE)
    species = Species(read_model(model).tree.tip_names)
    with tempfile.TemporaryDirectory() as out:
        for number, part in enumerate(split_inputs([alignment])):
            ingest_part(settings, Layout(Path(out)), species, number, part, threads)


def made(folder: Path, n_leaves: int, length: int, kind: str = "deflate") -> Path:
    """A HAL file with its model beside it. A child writes them: its peak would count in later ones'."""
    stem = folder / f"{n_leaves}-{length}-{kind}"
    if not stem.with_suffix(".hal").exists():
        measure(*SELF, "--write", stem, n_leaves, length, kind)
    return stem.with_suffix(".hal")


def read(hal: Path, alignment: Path, threads: int) -> Measurement:
    return measure(*SELF, "--ingest", hal.with_suffix(".mod"), alignment, threads)


def scan(hal: Path, alignment: Path, *options: object) -> Measurement:
    arguments = hal.with_suffix(".mod"), alignment, "--reference", REFERENCE, *options
    return fresh(hal.with_name("out"), *SPHSCAN, "scan", *arguments)


def beside_maf(folder: Path, n_leaves: int, length: int, threads: int) -> None:
    hal = made(folder, n_leaves, length)
    files = {"BGZF MAF": hal.with_suffix(".maf.gz"), "HAL, deflate": hal}
    files |= {f"HAL, {kind}": made(folder, n_leaves, length, kind) for kind in ("zstd", "lz4", SCATTERED)}
    if not files["BGZF MAF"].exists():
        measure(*SELF, "--maf", hal)
    converting = None
    if hal2maf := shutil.which("hal2maf"):
        own = hal.with_name("hal2maf.maf")
        converting = measure(hal2maf, hal, own, "--refGenome", REFERENCE, "--noAncestors")
        print(f"\nhal2maf took {converting.cpu_seconds:.0f} s, and wrote {own.stat().st_size / 1e6:.0f} MB.")
        measure(peer("bgzip"), "--force", "-@2", own)
        files["hal2maf's MAF, BGZF"] = own.with_suffix(".maf.gz")
    else:
        print("\nhal2maf is not installed, so the comparison with it is skipped.")
    for path in files.values():
        read(hal, path, threads)  # Kernels compile.
    reads = medians(*(partial(read, hal, path, 1) for path in files.values()))
    scans = medians(*(partial(scan, hal, path, "--threads", threads) for path in files.values()))
    header = ["Input", "File MB", "Reading, processor s", "hal2maf's, over that", "Scan, s", "Over BGZF MAF"]
    rows = (
        [
            name,
            f"{path.stat().st_size / 1e6:.0f}",
            f"{reading.cpu_seconds:.1f}",
            f"{converting.cpu_seconds / reading.cpu_seconds:.0f}"
            if converting and "HAL" in name and SCATTERED not in name
            else "",
            f"{whole.seconds:.1f}",
            f"{whole.seconds / scans[0].seconds:.2f}",
        ]
        for (name, path), reading, whole in zip(files.items(), reads, scans, strict=True)
    )
    print_table(header, rows)


def by_size(folder: Path, sizes: list[tuple[int, int]], threads: int) -> Iterator[list[object]]:
    for n_leaves, length in sizes:
        hal = made(folder, n_leaves, length)
        options = (
            "--regions",
            f"{max(sequence_lengths(hal).items(), key=itemgetter(1))[0]}:1000-11000",
            "--tables-only",
            "--threads",
            threads,
        )
        (region,) = medians(partial(scan, hal, hal, *options), rounds=5)
        peaks = (f"{read(hal, hal, count).peak_megabytes:.0f}" for count in (2, 8))
        yield [n_leaves, f"{length:,}", f"{hal.stat().st_size / 1e6:.0f}", f"{region.seconds:.2f}", *peaks]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--leaves", type=int, default=30)
    parser.add_argument("--length", type=int, default=10_000_000)
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--folder", type=Path, help="keep the files here, and use those that are there")
    for step, n_arguments in (("--write", 4), ("--maf", 1), ("--ingest", 3)):
        parser.add_argument(step, nargs=n_arguments, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.write:
        write_hal_and_model(Path(args.write[0]), *map(int, args.write[1:3]), args.write[3])
    elif args.maf:
        write_maf(Path(*args.maf))
    elif args.ingest:
        ingest(*map(Path, args.ingest[:2]), int(args.ingest[2]))
    else:
        with tempfile.TemporaryDirectory() as scratch:
            folder = args.folder or Path(scratch)
            folder.mkdir(parents=True, exist_ok=True)
            beside_maf(folder, args.leaves, args.length, args.threads)
            sizes = [(args.leaves, args.length // 10), (args.leaves, args.length), (447, args.length // 5)]
            header = ["Leaves", "Bases", "File MB", "10 kb, s", "Job's peak MB, 2 threads", "8 threads"]
            print_table(header, by_size(folder, sizes, args.threads))


if __name__ == "__main__":
    main()
