"""Compares segments with phastCons, on elements simulated with real gaps and on real genes."""

import io
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measure import peer
from sphscan.formats.trees.mod import format_model, read_model
from sphscan.phylo.alphabet import DNA
from sphscan.pipeline.keys import make_key, merged_spans, position_of
from sphscan.pipeline.store.chunks import ChunkStore
from sphscan.threads import available_threads, map_in_threads
from tests.regions import base_f1, bases_within, count_false, n_bases
from tests.results import annotated, read_bed
from validation.genomes import print_tables_by_genome
from validation.scans import ELEMENTS, LENGTH, MESSY, over_seeds, scan, simulated

CASES = {
    "exact": (),
    "drift": ("--drift", 0.2),
    "drift, rate 0.7": ("--drift", 0.2, "--rho", 0.7),
    "drift, rate 1.4": ("--drift", 0.2, "--rho", 1.4),
    "rough drift": ("--drift", "0.2:600"),
    "drift, scatter and CpG": MESSY,
}
LONG_SCALES = (0.1, 0.2, 0.3, 0.4, 0.5)
MODEL_FACTORS = (1, 0.6, 1.7)
MAX_BRIDGED = 1000
# UCSC's settings.
PHASTCONS = ("--target-coverage", 0.3, "--expected-length", 45, "--rho", 0.3)


def segments(layout, kind="conserved"):
    return read_bed(layout.segment_file("all", kind))


def run_phastcons(model, layout, *options):
    """Yields each chromosome's name and keys, and phastCons's output on the scan's columns there.

    It cannot read these MAFs.
    """
    store, fasta = ChunkStore(layout), layout.root / "columns.fa"
    letters = np.frombuffer(f"{''.join(DNA)}N".encode(), np.uint8)
    for number, chrom in enumerate(store.chrom_names):
        keys, codes = store.read(make_key(number, 0), make_key(number + 1, 0))
        with fasta.open("wb") as file:
            for name, row in zip(store.species, codes, strict=True):
                file.write(b">%s\n%s\n" % (name.encode(), letters[row].tobytes()))
        words = peer("phastCons"), *PHASTCONS, "--refidx", 0, *options, fasta, model
        yield chrom, keys, subprocess.run(list(map(str, words)), capture_output=True, check=True).stdout


def phastcons(model, layout):
    """phastCons's elements."""
    bed, found = layout.root / "phastcons.bed", []
    for chrom, keys, _ in run_phastcons(model, layout, "--no-post-probs", "--most-conserved", bed):
        columns = pd.read_table(
            io.StringIO(bed.read_text()), usecols=[1, 2], names=["first", "end"], dtype=int
        )
        # phastCons sees no positions, so an element may join two distant parts of the chromosome.
        jumps = np.flatnonzero(np.diff(keys) > MAX_BRIDGED) + 1
        jumps = jumps[columns["first"].searchsorted(jumps) > columns.end.searchsorted(jumps, "right")]
        firsts, ends = (np.sort(np.append(columns[edge], jumps)) for edge in ("first", "end"))
        starts, ends = position_of(keys[firsts]), position_of(keys[ends - 1]) + 1
        found.append(pd.DataFrame({"chrom": chrom, "start": starts, "end": ends}))
    return pd.concat(found)


def in_gaps_of(genome, seed, *options, scan_options=()):
    gaps = "--template", genome.alignment, "--length", LENGTH
    return simulated(genome.model, seed, (*gaps, *options), scan_options)


def planted_rows(genome, n_seeds):
    def run(options, seed):
        with in_gaps_of(genome, seed, *ELEMENTS, *options) as (layout, truth):
            calls = (
                segments(layout),
                phastcons(genome.model, layout),
                read_bed(layout.element_file("all", "conserved")),
            )
            return [(count_false(each, truth) / max(1, len(each)), base_f1(each, truth)) for each in calls]

    for case, options in CASES.items():
        means = over_seeds(partial(run, options), n_seeds).mean(axis=0)
        yield genome.name, case, *(f"{false:.1%} / {f1:.3f}" for false, f1 in means)


def accelerated_rows(genome, n_seeds):
    def run(options, scan_options, seed):
        plants = "--plant", "270:10-200:2-4"
        with in_gaps_of(genome, seed, *plants, *options, scan_options=scan_options) as (layout, truth):
            called, truth = segments(layout, "accelerated"), truth[truth.name == "all.accelerated"]
            return count_false(called, truth) / max(1, len(called)), base_f1(called, truth)

    drift, misaligned = CASES["drift"], ("--misalign", "270:30-300:0.7")
    cases = [(CASES["exact"], ()), (drift, ()), (drift, ("--no-clean",))]
    cases += [(drift + misaligned, ()), (drift + misaligned, ("--no-clean",))]
    means = [over_seeds(partial(run, *case), n_seeds).mean(axis=0) for case in cases]
    yield genome.name, *(f"{false:.1%} / {f1:.3f}" for false, f1 in means)


def neutral_rows(genome, n_seeds):
    def run(options, seed):
        with in_gaps_of(genome, seed, *options) as (layout, _):
            return [len(segments(layout, kind)) > 0 for kind in ("conserved", "accelerated")]

    for case in ("exact", "drift", "drift, scatter and CpG"):
        yield (
            genome.name,
            case,
            *(f"{n} of 20" for n in over_seeds(partial(run, CASES[case]), 20).sum(axis=0)),
        )


def long_rows(genome, n_seeds):
    plants = [word for scale in LONG_SCALES for word in ("--plant", f"1:10000:{scale}")]

    def run(options, seed):
        with in_gaps_of(genome, seed, *ELEMENTS, *plants, *options) as (layout, truth):
            long = truth[truth.end - truth.start == 10_000].sort_values("score")
            called, sites = segments(layout), pd.read_parquet(layout.sites, columns=["chrom", "start"])
            sites["end"] = sites.start + 1
            return bases_within(long, sites[bases_within(sites, called) > 0]), bases_within(long, sites)

    for case in ("exact", "drift"):
        covered, scored = over_seeds(partial(run, CASES[case]), n_seeds).sum(axis=0)
        shares = *(covered / scored), covered.sum() / scored.sum()
        yield genome.name, case, *(f"{share:.1%}" for share in shares)


def aligned_part(regions, store):
    """The union of the regions, clipped to the bases that the alignment holds."""
    parts = []
    for number, chrom in enumerate(store.chrom_names):
        bases = position_of(store.read(make_key(number, 0), make_key(number + 1, 0))[0])
        spans = regions[regions.chrom == chrom][["start", "end"]].to_numpy()
        firsts, ends = bases.searchsorted(merged_spans(spans)).T if len(spans) else np.zeros((2, 0), int)
        held = ends > firsts
        parts.append(
            pd.DataFrame({"chrom": chrom, "start": bases[firsts[held]], "end": bases[ends[held] - 1] + 1})
        )
    return pd.concat(parts)


def pieces_per_exon(called, exons):
    """The mean number of calls that overlap an exon, among exons with at least one."""
    counts = []
    for chrom, rows in exons.groupby("chrom"):
        calls = called[called.chrom == chrom]
        counts += list(
            np.sort(calls.start).searchsorted(rows.end) - np.sort(calls.end).searchsorted(rows.start, "right")
        )
    return np.mean([count for count in counts if count])


def real_rows(genome, n_seeds):
    def run(factor):
        with tempfile.TemporaryDirectory() as name:
            model = Path(name) / "scaled.mod"
            model.write_text(format_model(read_model(genome.model).scaled(factor)))
            layout = scan(model, genome.alignment, Path(name) / "out", "--threads", 1)
            store = ChunkStore(layout)
            coding, repeats = (
                aligned_part(annotated(genome.annotation, kind), store) for kind in ("CDS", "AR")
            )
            n_read = store.account["bases"]["read"]
            return [
                (
                    *(genome.name, factor, caller, f"{len(called):,}", f"{n_bases(called) / n_read:.1%}"),
                    f"{n_bases(segments(layout, 'accelerated')) / n_read:.1%}"
                    if caller == "segments"
                    else "",
                    *(f"{base_f1(called, coding):.3f}", f"{pieces_per_exon(called, coding):.2f}"),
                    f"{bases_within(repeats, called).sum() / n_bases(repeats):.1%}" if len(repeats) else "",
                )
                for caller, called in (
                    ("segments", segments(layout)),
                    ("phastCons", phastcons(model, layout)),
                )
            ]

    for rows in map_in_threads(run, MODEL_FACTORS, available_threads()):
        yield from rows


TABLES = {
    "planted": (planted_rows, ["Gaps", "Case", "Segments", "phastCons", "Elements"]),
    "accelerated": (
        accelerated_rows,
        ["Gaps", "Exact", "Drift", "With `--no-clean`", "Drift and misalignment", "With `--no-clean`"],
    ),
    "neutral": (neutral_rows, ["Gaps", "Case", "Conserved", "Accelerated"]),
    "long": (long_rows, ["Gaps", "Case", *map(str, LONG_SCALES), "All"]),
    "real": (
        real_rows,
        [
            "Genome",
            "Model scale",
            "Caller",
            "Calls",
            "Conserved",
            "Accelerated",
            "Coding F1",
            "Per exon",
            "Repeats",
        ],
    ),
}


if __name__ == "__main__":
    peer("phastCons")
    print_tables_by_genome(TABLES, __doc__)
