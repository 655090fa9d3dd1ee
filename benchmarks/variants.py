"""The cost of `--variants` beyond the scan itself, beside `bcftools view -Oz` of the same file."""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.measure import SPHSCAN, fresh, measure, peer, print_table, shared

N_SAMPLES = 100


def write_population(out, vcf, count):
    """SNVs with a neutral spectrum of frequencies, and 2% of the calls missing."""
    import numpy as np
    import pandas as pd

    from sphscan.pipeline.keys import position_of
    from sphscan.pipeline.layout import Layout
    from sphscan.pipeline.store.chunks import ChunkStore
    from tests.populations import write_vcf

    store, rng = ChunkStore(Layout(out)), np.random.default_rng(1)
    keys = np.sort(rng.choice(pd.read_parquet(out / "sites", columns=["start"]).start, count, replace=False))
    write_vcf(vcf, [], [f"s{number}" for number in range(N_SAMPLES)], ["##contig=<ID=chr1>"])
    with vcf.open("ab") as file:
        for batch in np.array_split(keys, count // 50_000 + 1):
            frequencies = np.exp(rng.uniform(np.log(0.5 / N_SAMPLES), 0, len(batch)))[:, None, None]
            cells = np.tile(np.frombuffer(b"0/0\t", np.uint8), (len(batch), N_SAMPLES, 1))
            cells[..., ::2] += rng.random((len(batch), N_SAMPLES, 2)) < frequencies
            cells[rng.random(cells.shape[:2]) < 0.02] = list(b"./.\t")
            cells[:, -1, -1] = ord("\n")
            for at, code, row in zip(position_of(batch), store.reference_bases(batch), cells, strict=True):
                alleles = b"ACGTN"[code], b"GTACA"[code]
                file.write(b"chr1\t%d\t.\t%c\t%c\t50\tPASS\t.\tGT\t%b" % (at + 1, *alleles, row.tobytes()))


def rows(folder, length, count):
    model, alignment, out = shared("data/chicken77/neutral.mod"), folder / "alignment.maf", folder / "out"
    measure(*SPHSCAN, "simulate", model, "--gaps", "--length", length, "--cpg", 10, "--out", alignment)
    scan = *SPHSCAN, "scan", model, alignment
    measure(*scan, "--out", out, "--tables-only", "--no-segments")
    # In a process of its own, since a child's peak memory starts from its parent's.
    code = "from benchmarks.variants import *; write_population(*map(Path, sys.argv[1:3]), int(sys.argv[3]))"
    subprocess.run([sys.executable, "-c", code, out, folder / "v.vcf", str(count)], check=True)
    for name, kind in ("v.vcf.gz", "-Oz"), ("v.bcf", "-Ob"):
        measure(peer("bcftools"), "view", kind, "-o", folder / name, folder / "v.vcf")
    (folder / "v.vcf").unlink()
    cases = [
        ("Added to a finished scan", "v.vcf.gz", ()),
        ("Another file, as BCF", "v.bcf", None),
        ("Added to a scan with `--exclude` of the reference", "v.vcf.gz", ("--exclude", "galGal6")),
    ]
    for title, name, given in cases:
        if given is not None:
            scanned = fresh(out, *scan, *(options := given))
        theirs = measure(peer("bcftools"), "view", "-Oz", "-o", folder / "copy.vcf.gz", folder / name)
        ours = measure(*scan, *options, "--out", out, "--variants", folder / name)
        times = (f"{each.seconds:.1f}" for each in (scanned, ours, theirs))
        yield title, *times, f"{ours.seconds / theirs.seconds:.2f}", round(ours.peak_megabytes)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--length", type=int, default=20_000_000)
    parser.add_argument("--variants", type=int, default=5_000_000)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        header = ["Variants", "Scan, s", "Variants, s", "bcftools, s", "Ratio", "Peak MB"]
        print_table(header, rows(Path(name), args.length, args.variants))
