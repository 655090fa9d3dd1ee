"""What cleaning sets aside: of neutral sequence, of planted artefacts, and of real codons."""

import json
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from sphscan.phylo.alphabet import DNA, MISSING
from sphscan.pipeline.keys import make_key
from sphscan.pipeline.model.sites import sites_by_group
from validation.genomes import print_tables_by_genome
from validation.scans import over_seeds, scan
from validation.segments import CASES, in_gaps_of, segments

ARTEFACTS = {
    "misaligned": ("--misalign", "270:30-300:0.7"),
    "paralogues": ("--paralogues", "270:100-1000:0.5"),
}
STOP_CODONS = [[DNA.index(base) for base in codon] for codon in ("TAA", "TAG", "TGA")]


class Letters:
    """All columns of a scan, with which letters masked/ lists."""

    def __init__(self, layout):
        self.sites = sites = sites_by_group(layout)[0]
        self.keys, self.codes = sites.read_bases(sites.pieces[0][0], sites.pieces[-1][1])
        self.is_masked = self.within(pd.read_parquet(layout.masked))

    def keys_of(self, chroms, positions):
        return make_key(np.array(list(map(self.sites.store.chrom_names.index, chroms)), int), positions)

    def within(self, stretches):
        is_within = np.zeros(self.codes.shape, bool)
        firsts, ends = (
            self.keys.searchsorted(self.keys_of(stretches.chrom, stretches[edge].to_numpy(int)))
            for edge in ("start", "end")
        )
        for species, first, end in zip(stretches.species, firsts, ends, strict=True):
            is_within[self.sites.model.tree.tip_names.index(species), first:end] = True
        return is_within & (self.codes != MISSING)


def masked_share(layout):
    summary = json.loads(layout.summary.read_text())
    return sum(summary["cleaning"]["letters"].values()) / sum(
        summary["account"]["species"]["observed"].values()
    )


def simulated_rows(genome, n_seeds):
    def neutral(seed):
        with in_gaps_of(genome, seed, *CASES["drift"]) as (layout, _):
            return masked_share(layout)

    def planted(options, seed):
        with in_gaps_of(genome, seed, *CASES["drift"], *options) as (layout, truth):
            letters, fast = Letters(layout), segments(layout, "accelerated")
            is_planted = letters.within(truth.assign(species=truth.name.str.partition(".")[2]))
            n_unflagged = json.loads(layout.summary.read_text())["tests"]["all"]["segments"]["accelerated"][
                "unflagged"
            ]
        with in_gaps_of(genome, seed, *CASES["drift"], *options, scan_options=["--no-clean"]) as (layout, _):
            n_given = len(segments(layout, "accelerated"))
        return letters.is_masked[is_planted].mean(), n_given, len(fast), n_unflagged

    means = (over_seeds(partial(planted, options), n_seeds).mean(axis=0) for options in ARTEFACTS.values())
    lost = over_seeds(neutral, n_seeds).mean()
    yield genome.name, f"{lost:.3%}", *("{:.0%}; {:.0f}, {:.1f}, {:.1f}".format(*each) for each in means)


def codons_of(annotation, letters):
    """The codons as `[codon, 3]` columns, and whether each is on the minus strand; None without phases."""
    names = ["chrom", "type", "start", "end", "strand", "phase"]
    exons = pd.read_table(annotation, comment="#", usecols=[0, 2, 3, 4, 6, 7], names=names)
    exons = exons[
        (exons.type == "CDS") & (exons.phase != ".") & exons.chrom.isin(letters.sites.store.chrom_names)
    ]
    lows, highs = (letters.keys_of(exons.chrom, each.to_numpy()) for each in (exons.start - 1, exons.end))
    found = set()
    for low, high, strand, phase in zip(lows, highs, exons.strand, exons.phase.astype(int), strict=True):
        step, firsts = (
            (1, range(low + phase, high - 2, 3))
            if strand == "+"
            else (-1, range(high - 1 - phase, low + 1, -3))
        )
        found |= {(first, step) for first in firsts}
    if not found:
        return None
    firsts, steps = np.array(sorted(found)).T[..., None]
    keys = firsts + steps * np.arange(3)
    is_aligned = np.isin(keys, letters.keys).all(axis=1)
    return letters.keys.searchsorted(keys[is_aligned]), steps[is_aligned] < 0


def real_rows(genome, n_seeds):
    """A stop codon in another species, inside the reference's gene, marks a row that is no orthologue."""
    with tempfile.TemporaryDirectory() as name:
        layout = scan(genome.model, genome.alignment, Path(name))
        letters, share = Letters(layout), masked_share(layout)
    if not (codons := codons_of(genome.annotation, letters)):
        yield genome.name, f"{share:.2%}", "", ""
        return
    columns, is_minus = codons
    triplets, reference = letters.codes[:, columns], letters.sites.reference_tip
    bases = np.where(is_minus, len(DNA) - 1 - triplets.astype(np.int8), triplets)
    is_stop = np.any([(bases == codon).all(axis=2) for codon in STOP_CODONS], axis=0)
    is_codon = (triplets != MISSING).all(axis=2) & ~is_stop[reference]
    is_codon[reference] = False
    is_masked = letters.is_masked[:, columns].any(axis=2)
    stops = is_masked[is_codon & is_stop]
    yield (
        genome.name,
        f"{share:.2%}",
        f"{is_masked[is_codon].mean():.2%}",
        f"{stops.mean():.0%} of {len(stops):,}",
    )


TABLES = {
    "real": (real_rows, ["Genome", "Letters", "Codons", "Stop codons"]),
    "simulated": (simulated_rows, ["Gaps", "Neutral letters lost", "Misaligned stretches", "Paralogues"]),
}


if __name__ == "__main__":
    print_tables_by_genome(TABLES, __doc__)
