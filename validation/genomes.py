"""Four real alignments, each with its own neutral model and its genes."""

import argparse
import tempfile
from dataclasses import dataclass
from pathlib import Path

from benchmarks.fit import FUNGUS_DATA
from benchmarks.measure import SPHSCAN, measure, print_table, shared
from tests.results import annotated


@dataclass(frozen=True)
class Genome:
    name: str
    model: Path
    alignment: Path
    annotation: Path


def chicken(folder):
    data = shared("data/chicken77")
    return Genome("chicken77", data / "neutral.mod", data / "alignment.maf.gz", data / "genes.gff3")


def human(folder):
    data = shared("data/human12")
    return Genome("human12", data / "neutral.mod", data / "alignment.maf.gz", data / "genes.gtf.gz")


def encode(folder):
    """ENr334 in four species, with a model fitted on its ancestral repeats."""
    data, repeats = shared("data/encode500k"), folder / "repeats.bed"
    genome = Genome("encode500k", folder / "encode.mod", data / "ENr334.maf.gz", data / "gencode.ENr334.gff")
    annotated(genome.annotation, "AR").to_csv(repeats, sep="\t", header=False, index=False)
    tree = shared("data/encode/neutral.mod")
    measure(*SPHSCAN, "fit", tree, genome.alignment, "--sites", repeats, "--out", genome.model)
    return genome


def fungus(folder):
    """Zymoseptoria tritici and twelve relatives, with a model fitted on fourfold sites."""
    alignment, genes = (
        FUNGUS_DATA / "tba_refIPO323.maf.gz",
        FUNGUS_DATA / "Mgraminicolav2.FrozenGeneCatalog20080910.gff.gz",
    )
    genome = Genome("fungus", folder / "fungus.mod", alignment, genes)
    measure(*SPHSCAN, "fit", alignment, alignment, "--fourfold", genes, "--out", genome.model)
    return genome


GENOMES = {each.__name__: each for each in (chicken, human, encode, fungus)}


def print_tables_by_genome(tables, description):
    """A script's main function. Each table is a function of a genome and a number of seeds, and a header."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--only", choices=tables, nargs="+", default=list(tables))
    parser.add_argument("--genomes", choices=GENOMES, nargs="+", default=list(GENOMES))
    parser.add_argument("--seeds", type=int, default=6)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        genomes = [GENOMES[name](Path(folder)) for name in args.genomes]
        for rows, header in map(tables.get, args.only):
            print_table(header, (row for genome in genomes for row in rows(genome, args.seeds)))
