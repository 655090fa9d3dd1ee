"""Checks the adjusted scores and the probability, in simulations with real gaps and on real genomes."""

import re
import tempfile
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measure import SPHSCAN, measure, shared
from sphscan.phylo.alphabet import DNA
from sphscan.pipeline.keys import make_key, position_of
from sphscan.pipeline.store.chunks import ChunkStore
from sphscan.stats.scorer import DIRECTIONS
from tests.regions import area_under_curve, bases_within
from tests.results import annotated, read_bed
from validation.genomes import print_tables_by_genome
from validation.scans import ELEMENTS, MESSY, over_seeds, scan
from validation.segments import run_phastcons

LEVELS = (2, 3, 4)  # As -log10 p.
NULL_LENGTH, PLANTED_LENGTH = 8_000_000, 1_080_000
FEATURE_LENGTHS = (30, 150, 1000)
PLANTS = ("--plant", "540:10-200:0.1-0.5", "--plant", "270:10-200:2-4")
MILD_PLANTS = ("--plant", "5:1000:0.7", "--plant", "5:1000:1.4")
PASSERINES = "passerines=taeGut2,corBra1"


def tiles(length, n_bases):
    """Features along a simulated chromosome. Long ones overlap, which makes their rare events less noisy."""
    starts = np.arange(0, n_bases - length, min(length, 250))
    return pd.DataFrame({"chrom": "simulated", "start": starts, "end": starts + length, "name": length})


@contextmanager
def simulation(genome, seed, n_bases, *options):
    """Yields a folder with an alignment in a genome's gaps, and what is planted in it."""
    with tempfile.TemporaryDirectory() as name:
        folder, gaps = Path(name), ("--template", genome.alignment, "--length", n_bases, "--seed", seed)
        outputs = "--out", folder / "simulated.fa", "--truth", folder / "truth.bed"
        measure(*SPHSCAN, "simulate", genome.model, *gaps, *options, *outputs)
        yield folder, read_bed(folder / "truth.bed")


def scan_with_features(model, alignment, folder, features, *options):
    features.to_csv(folder / "features.bed", sep="\t", header=False, index=False)
    return scan(model, alignment, folder / "out", "--features", folder / "features.bed", *options)


def tables_of(layout, is_adjusted):
    """The sites, the windows and the features."""
    sites, windows, features = (
        (layout.adjusted_sites, layout.adjusted_windows, layout.adjusted_features("all"))
        if is_adjusted
        else (layout.sites, layout.windows("all"), layout.features("all"))
    )
    sites = pd.read_parquet(sites, read_dictionary=["chrom"])
    return (
        sites.assign(end=sites.start + 1),
        pd.read_parquet(windows),
        pd.read_table(features).dropna(subset="z"),
    )


def over_nominal(table, direction, level):
    return (table[direction] >= level).mean() * 10**level


def null_rows(genome, n_seeds):
    features = pd.concat([tiles(length, NULL_LENGTH) for length in FEATURE_LENGTHS])

    def run(seed):
        with simulation(genome, seed, NULL_LENGTH, *MESSY) as (folder, _):
            layout = scan_with_features(
                genome.model, folder / "simulated.fa", folder, features, "--threads", 1
            )
            sites, windows, tested = tables_of(layout, True)
            tables = sites, windows, *(tested[tested.name == length] for length in FEATURE_LENGTHS)
            return [
                [over_nominal(each, side, level) for side in DIRECTIONS for level in LEVELS]
                for each in tables
            ]

    names = "Bases", "Windows", *(f"Features of {length:,}" for length in FEATURE_LENGTHS)
    for name, ratios in zip(names, over_seeds(run, n_seeds).mean(axis=0), strict=True):
        yield genome.name, name, *(", ".join(f"{each:.2f}" for each in side) for side in np.split(ratios, 2))


def power_rows(genome, n_seeds):
    def run(seed):
        with simulation(genome, seed, PLANTED_LENGTH, *PLANTS, *MILD_PLANTS) as (folder, truth):
            options = "--method", "score", "--threads", 1
            layout = scan_with_features(
                genome.model, folder / "simulated.fa", folder, truth.iloc[:, :4], *options
            )
            return [_found(tables_of(layout, is_adjusted), truth) for is_adjusted in (True, False)]

    adjusted, by_score = over_seeds(run, n_seeds).sum(axis=0)
    for name, ours, theirs in zip(
        ("Bases", "Windows", "Features", "Mild features"), adjusted, by_score, strict=True
    ):
        yield (
            genome.name,
            name,
            *(f"{a / b:.0%} of {b:,}" if b else f"{a:,}, for 0" for a, b in zip(ours, theirs, strict=True)),
        )


def _found(tables, truth):
    """How many rows within what is planted have a p-value of 1e-3 or less, `[table, direction]`."""
    sites, windows, features = tables
    is_mild = features.end - features.start == 1000
    return [
        [
            (
                bases_within(rows := table[table[side] >= 3], truth[truth.name == f"all.{kind}"])
                == rows.end - rows.start
            ).sum()
            for side, kind in DIRECTIONS.items()
        ]
        for table in (sites, windows, features[~is_mild], features[is_mild])
    ]


def probability_rows(genome, n_seeds):
    edges = (0.05, 0.15), (0.45, 0.55), (0.85, 0.95), (0.99, 1)

    def run(options, seed):
        with simulation(genome, seed, PLANTED_LENGTH // 2, *ELEMENTS, *options) as (folder, truth):
            layout = scan(genome.model, folder / "simulated.fa", folder / "out", "--threads", 1)
            sites = pd.read_parquet(layout.adjusted_sites).assign(end=lambda rows: rows.start + 1)
            is_planted = bases_within(sites, truth) > 0
            return [
                (is_planted[near := sites.probability.between(*each)].sum(), near.sum()) for each in edges
            ]

    for case, options in ("exact", ()), ("drift, scatter and CpG", MESSY):
        counts = over_seeds(lambda seed, options=options: run(options, seed), n_seeds).sum(axis=0)
        yield genome.name, case, *(f"{inside / total:.1%}" for inside, total in counts)


def reference_cpgs(layout):
    """The reference's bases that are in a CpG."""
    store, found = ChunkStore(layout), []
    for number, chrom in enumerate(store.chrom_names):
        keys, codes = store.read(make_key(number, 0), make_key(number + 1, 0))
        letters = codes[store.species.index(store.reference)]
        is_c = (letters[:-1] == DNA.index("C")) & (letters[1:] == DNA.index("G")) & (np.diff(keys) == 1)
        starts = position_of(keys[:-1][is_c])
        found.append(pd.DataFrame({"chrom": chrom, "start": starts, "end": starts + 2}))
    return pd.concat(found)


def repeat_rows(genome, n_seeds):
    if genome.name == "human12":
        repeats = pd.read_table(
            shared("data/human12/repeats.bed.gz"), usecols=range(3), names=["chrom", "start", "end"]
        )
    elif genome.name == "encode500k":
        repeats = annotated(genome.annotation, "AR")
    else:
        return
    pieces = [
        (chrom, at, at + 150)
        for chrom, start, end in repeats.to_numpy()
        for at in range(start, end - 149, 150)
    ]
    with tempfile.TemporaryDirectory() as name:
        layout = scan_with_features(genome.model, genome.alignment, Path(name), pd.DataFrame(pieces))
        cpgs = reference_cpgs(layout)
        for kind, is_adjusted in ("Against the model", False), ("Adjusted", True):
            sites, windows, features = (
                table[bases_within(table, repeats) == table.end - table.start]
                for table in tables_of(layout, is_adjusted)
            )
            is_cpg = bases_within(sites, cpgs) > 0
            yield (
                genome.name,
                kind,
                *(
                    " / ".join(f"{over_nominal(table, side, level):.2f}" for side in DIRECTIONS)
                    for table, level in ((windows, 3), (features, 3), (sites[is_cpg], 2), (sites[~is_cpg], 2))
                ),
            )


def phastcons_posteriors(model, layout):
    """Its wig counts the columns from 1, and skips those without data."""
    found = []
    for chrom, keys, wig in run_phastcons(model, layout):
        for start, text in re.findall(rb"start=(\d+).*\n([^f]*)", wig):
            values, first = np.array(text.split(), float), int(start) - 1
            starts = position_of(keys[first : first + len(values)])
            found.append(pd.DataFrame({"chrom": chrom, "start": starts, "phastcons": values}))
    return pd.concat(found)


def coding_rows(genome, n_seeds):
    with tempfile.TemporaryDirectory() as name:
        layout = scan(genome.model, genome.alignment, Path(name) / "out", "--method", "lrt")
        sites = pd.read_parquet(layout.sites, columns=["chrom", "start", "z"]).rename(columns={"z": "lrt"})
        # A base that cleaning leaves with one species has no adjusted score, and counts as neutral.
        sites = sites.merge(pd.read_parquet(layout.adjusted_sites), "left").fillna(0)
        sites = sites.merge(phastcons_posteriors(genome.model, layout)).assign(
            end=lambda rows: rows.start + 1
        )
    is_coding = bases_within(sites, annotated(genome.annotation, "CDS")) > 0
    scores = -sites.lrt, -sites.z, sites.phastcons, sites.probability, sites.probability.round(3)
    yield genome.name, *(f"{area_under_curve(each, is_coding):.3f}" for each in scores)


def lineage_rows(genome, n_seeds):
    if genome.name != "chicken77":
        return
    with tempfile.TemporaryDirectory() as name:
        options = "--subtree", PASSERINES, "--features", genome.annotation, "--feature-type", "CDS"
        layout = scan(genome.model, genome.alignment, Path(name) / "out", *options)
        for label in "all", "passerines":
            paths = layout.features(label), layout.adjusted_features(label)
            tables = [pd.read_table(path).dropna(subset="z") for path in paths]
            yield (
                label,
                *(
                    " / ".join(str((each[f"q_{side}"] <= 0.05).sum()) for side in DIRECTIONS)
                    + f" of {len(each)}"
                    for each in tables
                ),
            )


TABLES = {
    "null": (null_rows, ["Gaps", "Rows", "Conserved", "Accelerated"]),
    "power": (power_rows, ["Gaps", "Rows", "Conserved", "Accelerated"]),
    "probability": (probability_rows, ["Gaps", "Case", "Near 0.1", "Near 0.5", "Near 0.9", "Over 0.99"]),
    "repeats": (repeat_rows, ["Genome", "Scores", "Windows", "Features", "CpG bases", "Other bases"]),
    "coding": (coding_rows, ["Genome", "LRT", "Adjusted z", "phastCons", "Probability", "To three decimals"]),
    "lineage": (lineage_rows, ["Branches", "Against the model", "Adjusted"]),
}


if __name__ == "__main__":
    print_tables_by_genome(TABLES, __doc__)
