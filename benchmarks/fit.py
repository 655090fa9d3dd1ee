"""`sphscan fit` against phyloFit on the same columns, its growth with the tree, and the fungal genome.

phyloFit takes some minutes.
"""

import gzip
import re
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.measure import SPHSCAN, Measurement, measure, peer, print_table, shared
from sphscan.formats.newick import format_newick
from sphscan.formats.trees.mod import read_model

FUNGUS_CONFIG = Path(__file__).resolve().parents[1] / "config" / "fungus.yaml"
FUNGUS_DATA = Path("/usr/share/doc/maffilter/examples/Ztritici")
SIMULATED_SITES = 100_000


def write_topology(model: Path, folder: Path) -> Path:
    """Without lengths, so that no program starts at the answer."""
    path = folder / f"{model.stem}.nwk"
    path.write_text(re.sub(r":[^,)]+|(?<=\))[^,):;]+", "", format_newick(read_model(model).tree)) + "\n")
    return path


def write_reference_columns(maf: Path, chrom: str, species: tuple[str, ...], path: Path) -> Path:
    """As FASTA, without the columns where the reference has a gap, which only phyloFit would use."""
    rows: dict[str, list[str]] = {name: [] for name in species}
    with gzip.open(maf, "rt") as file:
        blocks = [
            re.findall(r"^s +([^.]+)\.(\S+) .* (\S+)$", text, re.M) for text in file.read().split("\na")
        ]
    for block in (block for block in blocks if block and block[0][1] == chrom):
        kept = [column for column, letter in enumerate(block[0][2]) if letter != "-"]
        texts = {name: text for name, _, text in block}
        for name, pieces in rows.items():
            pieces.append(
                "".join(texts[name][column] for column in kept) if name in texts else "-" * len(kept)
            )
    path.write_text("".join(f">{name}\n{''.join(pieces)}\n" for name, pieces in rows.items()))
    return path


def fit(tree: Path, alignment: Path, out: Path, *options: object) -> Measurement:
    return measure(*SPHSCAN, "fit", tree, alignment, "--out", out, "--threads", 1, *options)


def log_likelihood(model: Path) -> str:
    return f"{float(model.read_text().partition('TRAINING_LNL:')[2].split()[0]):,.2f}"


def against_phylofit(folder: Path) -> Iterator[tuple[object, ...]]:
    model, out = shared("data/chicken77/neutral.mod"), folder / "ours.mod"
    tree, maf = write_topology(model, folder), shared("data/chicken77/alignment.maf.gz")
    tips = read_model(model).tree.tip_names
    species = tuple(sorted(tips, key=lambda name: name != "galGal6"))
    columns = write_reference_columns(maf, "chr22", species, folder / "chr22.fa")
    fit(tree, columns, out)  # Compiles the kernels.
    ours = fit(tree, columns, out)
    options = ("--subst-mod", "REV", "--EM", "--precision", "MED", "--msa-format", "FASTA")
    theirs = measure(peer("phyloFit"), "--tree", tree, *options, "--out-root", folder / "theirs", columns)
    for name, run, result in (("phyloFit", theirs, folder / "theirs.mod"), ("sphscan fit", ours, out)):
        yield name, log_likelihood(result), f"{run.seconds:.1f}", f"{theirs.seconds / run.seconds:.0f}"


def growth(folder: Path) -> Iterator[tuple[object, ...]]:
    for name in ("encode_36way", "hg38.phyloP100way", "zoonomia_447way"):
        model, alignment = shared(f"data/models/{name}.mod"), folder / "simulated.maf"
        measure(*SPHSCAN, "simulate", model, "--gaps", "--length", SIMULATED_SITES, "--out", alignment)
        run = fit(write_topology(model, folder), alignment, folder / "fitted.mod")
        truth, fitted = (read_model(path).tree for path in (model, folder / "fitted.mod"))
        # Not the whole length: the 447-way model has an inner branch of 17, which no data can measure.
        ratio = np.median(fitted.lengths[truth.tips] / truth.lengths[truth.tips])
        yield truth.n_tips, f"{ratio:.3f}", f"{run.seconds:.1f}", f"{run.peak_megabytes:.0f}"


def fungus(folder: Path) -> Iterator[tuple[object, ...]]:
    if not FUNGUS_DATA.exists():
        sys.exit("The fungal genome is missing; install Debian's maffilter-examples.")
    run = measure(*SPHSCAN, "run", FUNGUS_CONFIG, "--out", folder / "fungus", "--cores", 2)
    yield "39.7 Mb, 13 species", f"{run.seconds:.0f}", f"{run.peak_megabytes:.0f}"


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        print_table(
            ("chicken77's chr22, one core", "Log-likelihood", "Seconds", "Speed-up"), against_phylofit(folder)
        )
        print_table(
            (f"Tips, at {SIMULATED_SITES:,} sites", "Tips' lengths, fitted / true", "Seconds", "MB"),
            growth(folder),
        )
        print_table(("From alignment to report, 2 cores", "Seconds", "MB, largest process"), fungus(folder))


if __name__ == "__main__":
    main()
