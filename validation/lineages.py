"""Calibration of the lineage test: on planted regions, with no lineage effect, and on real genomes."""

import argparse
import json
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measure import print_table, shared
from sphscan.formats.trees.mod import format_model, read_model
from sphscan.phylo.branches import subtree_mask
from sphscan.pipeline.keys import make_key
from sphscan.pipeline.lineages.segment_tests import conditional_tests
from sphscan.pipeline.model.sites import sites_by_group
from sphscan.pipeline.segments.search import Search
from sphscan.runner.run import load_run
from sphscan.stats.fdr import q_values
from sphscan.stats.lineages.segment_test import Baseline, score_segments
from sphscan.stats.scorer import joined
from sphscan.stats.sph.subtree import Conditional
from tests.regions import base_f1, bases_within, count_false
from tests.results import read_bed
from validation.genomes import GENOMES, chicken
from validation.scans import ELEMENTS, LENGTH, over_seeds, scan, simulated

BIRDS = {"chicken": "galGal6", "fowl": "galGal6,melGal5", "birds": "AVES"}
REAL = {
    "chicken": BIRDS,
    "encode": {"human": "hg18", "rodents": "mm9,rn4"},
    "fungus": {
        "Z. tritici": "Ztritici_A26b,Ztritici_IPO323",
        "Z. ardabiliae": "Zardabiliae_111,Zardabiliae_332",
    },
}
# The human branch of the ENCODE model is 0.006579 long.
HUMAN_FACTOR = 0.3 / 0.006579
WIDE_WINDOWS = ("--window", 1000, "--step", 1000)


def subtree_flags(lineages):
    return [word for label, names in lineages.items() for word in ("--subtree", f"{label}={names}")]


def planted_rows(folder):
    def run(model, gaps, label, names, scale, seed):
        plants = "--plant", "475:80-250:0.2", "--plant", f"25:80-250:{scale}/0.2:{label}"
        options = "--length", 1_000_000, *gaps, *subtree_flags({label: names}), *plants
        with simulated(model, seed, options, subtree_flags({label: names})) as (layout, truth):
            truth = truth[truth.name == f"{label}.accelerated"]
            tested = pd.read_parquet(layout.segments(label))
            figures = []
            for path in (layout.segment_file, layout.element_file):
                called = read_bed(path(label, "accelerated"))
                found = (bases_within(truth, called) > 0).mean()
                figures += [found, count_false(called, truth) / max(1, len(called)), base_f1(called, truth)]
            return *figures, (tested.gc_bias[bases_within(tested, truth) > 0] > 2).mean()

    encode, birds = shared("data/models/encode_36way.mod"), chicken(folder)
    gaps = "--template", birds.alignment, "--drift", 0.2
    for case, *arguments in (
        ("ENCODE, a human branch of 0.3", encode, (), "human", "human", HUMAN_FACTOR),
        ("The same, slowed with the element to 0.06", encode, (), "human", "human", 0.2 * HUMAN_FACTOR),
        ("ENCODE, neutral in primates", encode, (), "primates", "human-mouse_lemur", 1),
        ("chicken77's gaps and drift, neutral in fowl", birds.model, gaps, "fowl", BIRDS["fowl"], 1),
        ("chicken77's gaps and drift, neutral in birds", birds.model, gaps, "birds", BIRDS["birds"], 1),
    ):
        *means, biased = over_seeds(partial(run, *arguments), 6).mean(axis=0)
        yield (
            case,
            *("{:.1%} / {:.1%} / {:.2f}".format(*each) for each in (means[:3], means[3:])),
            f"{biased:.1%}",
        )


def null_rows(folder):
    genome = chicken(folder)

    def run(lineages, more, seed):
        options = "--template", genome.alignment, "--length", LENGTH, "--drift", 0.2, *ELEMENTS, *more
        with simulated(genome.model, seed, options, (*subtree_flags(lineages), *WIDE_WINDOWS)) as (layout, _):
            summary, rows = json.loads(layout.summary.read_text()), []
            for label in lineages:
                test = summary["tests"][label]
                has_any = (test["segments"][kind]["count"] > 0 for kind in ("accelerated", "conserved"))
                is_warned = any(f"fit the branches of {label!r}" in each for each in summary["warnings"])
                ratio = summary["branch_check"][0]["lineages"][label]["ratio"]
                rows.append([test["segment_test"]["tested"], ratio, is_warned, *has_any])
            return rows

    cases = [(1, BIRDS, ())]
    cases += [(1.2, {label: names}, ("--subtree", names, "--lambda", 1.2)) for label, names in BIRDS.items()]
    for factor, lineages, more in cases:
        for label, sums in zip(
            lineages, over_seeds(partial(run, lineages, more), 20).sum(axis=0), strict=True
        ):
            yield (
                label,
                factor,
                f"{sums[0] / 20:.0f}",
                f"{sums[1] / 20:.3f}",
                *(f"{n:.0f} of 20" for n in sums[2:]),
            )


def described(scores):
    z = pd.Series(scores["z"]).dropna()
    n_fast, n_slow = ((q_values(scores[name]) <= 0.05).sum() for name in ("acceleration", "conservation"))
    return f"{z.mean():.2f} ± {z.std():.2f}; {n_fast:,} / {n_slow:,}"


def real_rows(folder):
    for name, lineages in REAL.items():
        genome = GENOMES[name](folder)
        layout = scan(genome.model, genome.alignment, folder / name, *subtree_flags(lineages), *WIDE_WINDOWS)
        settings, summary = load_run(layout).settings, json.loads(layout.summary.read_text())
        sites = sites_by_group(layout)[0]
        for chosen in sites.models.branch_sets(0, settings):
            table = pd.read_parquet(layout.segments(chosen.label))
            chroms = table.chrom.map(sites.store.chrom_names.index).to_numpy()[:, None]
            spans = make_key(chroms, table[["start", "end"]].to_numpy())
            columns = joined(
                conditional_tests(sites, chosen, Search(settings, layout, sites, chosen), [spans], 2)
            )
            tests = Conditional._make(map(columns.get, Conditional._fields))
            ratio = summary["branch_check"][0]["lineages"][chosen.label]["ratio"]
            (search,) = summary["tests"][chosen.label]["segment_test"]["models"]
            yield (
                *(genome.name, chosen.label, f"{len(table):,}", described(score_segments(tests, Baseline()))),
                *(f"{ratio:.2f}", described(score_segments(tests, Baseline(ratio)))),
                *(f"{search['ratio']:.2f}, {search['scatter']}", described(table)),
            )


def fowl_rows(folder):
    """The fowl's window scores, which a scan never centres, without and with scaling by the neutral ratio."""
    genome, fowl = chicken(folder), {"fowl": BIRDS["fowl"]}
    model, flags = read_model(genome.model), subtree_flags(fowl)
    layout = scan(genome.model, genome.alignment, folder / "fowl", *flags)
    (check,) = json.loads(layout.summary.read_text())["branch_check"]
    inside = subtree_mask(model.tree, fowl["fowl"].split(","))
    for case, factors in (
        ("UCSC's", 1),
        ("Fowl scaled by the neutral ratio", np.where(inside, check["lineages"]["fowl"]["ratio"], 1)),
    ):
        (folder / "scaled.mod").write_text(format_model(model.scaled(factors)))
        scan(folder / "scaled.mod", genome.alignment, layout.root, *flags)
        windows = pd.read_parquet(layout.windows("fowl")).dropna()
        rates = (f"{1000 * (windows[name] > 3).mean():.1f}" for name in ("conservation", "acceleration"))
        yield case, f"{windows.z.mean():.2f}", f"{windows.z.std():.2f}", *rates


TABLES = {
    "planted": (planted_rows, ["Planted", "Regions", "Elements", "`gc_bias` above 2"]),
    "null": (
        null_rows,
        ["Lineage", "True ratio", "Tested", "Estimated ratio", "Warned", "Accelerated", "Slowed"],
    ),
    "real": (
        real_rows,
        [
            "Genome",
            "Lineage",
            "Tested",
            "Against the model",
            "Neutral ratio",
            "Against the neutral ratio",
            "Baseline ratio, SD",
            "As reported",
        ],
    ),
    "fowl": (fowl_rows, ["Model", "Mean z", "Standard deviation", "Cons. at 0.001", "Acc. at 0.001"]),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=TABLES, nargs="+", default=list(TABLES))
    with tempfile.TemporaryDirectory() as folder:
        for rows, header in map(TABLES.get, parser.parse_args().only):
            print_table(header, rows(Path(folder)))


if __name__ == "__main__":
    main()
