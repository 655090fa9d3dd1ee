"""Ancestral alleles in simulations and on real alignments, and what counts as a constrained site."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measure import print_table, shared
from sphscan.stats.constants import MIN_ANCESTRAL_PROBABILITY, MIN_CONSTRAINED_PROBABILITY
from tests import populations
from tests.regions import area_under_curve
from tests.results import run, scan
from validation.genomes import chicken, human
from validation.scans import MESSY

REFERENCES = {"chicken77": "galGal6", "human12": "hg38"}
LENGTH, N_VARIANTS, ENOUGH = 1_000_000, 300_000, 1000
SCORES = ["ancestral", "ancestral_probability", "score", "probability", "rejected_substitutions", "n_species"]


def alignments(genome, folder):
    """In each, the reference's base is taken for the truth."""
    reference, options = REFERENCES[genome.name], ("--template", genome.alignment, "--length", LENGTH)
    messy = *options, *MESSY, "--plant", "1000:10-200:0.1-0.5"
    yield "Simulated", populations.simulate_ancestor(folder, genome.model, reference, *options)
    yield (
        "With drift, scatter, CpG and elements",
        populations.simulate_ancestor(folder, genome.model, reference, *messy),
    )
    run("simulate", genome.model, "--out", folder / "tip.maf", *messy)
    yield "The same; the truth is the reference's tip", folder / "tip.maf"
    yield "Real; the truth is the reference's base", genome.alignment


def ancestor_rows(genome, folder):
    for title, alignment in alignments(genome, folder):
        scan(genome.model, alignment, folder / "plain", "--tables-only", "--no-segments")
        snvs = populations.draw_snvs(folder / "plain", N_VARIANTS)
        found, without = (
            populations.annotate(
                folder, genome.model, alignment, populations.with_reference_carrying(snvs, share)
            )
            for share in (0.3, 0)
        )
        is_right = found.ancestral == snvs.ancestral
        tenths = populations.by_tenth(found.ancestral_probability, is_right, ENOUGH)
        is_used = found.status == "polarised"
        assert (found.ancestral_probability[is_used] >= np.float32(MIN_ANCESTRAL_PROBABILITY)).all()
        yield (
            *(
                genome.name,
                title,
                f"{is_right.mean():.1%}",
                f"{(snvs.majority == snvs.ancestral).mean():.1%}",
            ),
            f"{(tenths.probability - tenths.right).abs().max():.3f}",
            *(f"{is_used.mean():.1%}", f"{1 - is_right[is_used].mean():.2%}"),
            "yes" if found[SCORES].equals(without[SCORES]) else "NO",
        )


def clinvar_rows(folder):
    genome, found = human(folder), {}
    for kind in ("pathogenic", "benign"):
        places = pd.read_table(
            shared(f"data/human12/clinvar_{kind}.bed"), usecols=[0, 1], names=["chrom", "start"]
        )
        vcf = populations.write_snvs(
            folder / "clinvar.vcf", places.drop_duplicates().assign(ref="N", alt=".")
        )
        scan(genome.model, genome.alignment, folder / "clinvar", "--tables-only", "--variants", vcf)
        found[kind] = pd.read_parquet(folder / "clinvar/variants/variants.parquet").dropna(subset="score")
    both = pd.concat(found)
    is_pathogenic = np.arange(len(both)) < len(found["pathogenic"])
    yield "Scored positions", *map(len, found.values()), ""
    is_inside = both.probability >= np.float32(MIN_CONSTRAINED_PROBABILITY)
    rules = {
        "Constrained": is_inside & (both.score > 0),
        "`SPH_PROB` alone": is_inside,
        "`SPH_SCORE` of 2 or more": both.score >= 2,
    }
    for title, passes in rules.items():
        yield title, *(f"{passes[kind].mean():.0%}" for kind in found), ""
    for name in ("score", "probability", "rejected_substitutions"):
        means = (f"{each[name].mean():.2f}" for each in found.values())
        yield f"Mean `{name}`", *means, f"{area_under_curve(both[name], is_pathogenic):.3f}"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        header = ["Gaps of", "Data", "Right", "Majority right", "Largest error of `AA_PROB`", "Polarised"]
        rows = [row for each in (chicken, human) for row in ancestor_rows(each(None), Path(name))]
        clinvar = list(clinvar_rows(Path(name)))
        print_table([*header, "Of those, wrong", "Same with either REF"], rows)
        print_table(["ClinVar on `human12`", "Pathogenic", "Benign", "AUC"], clinvar)
