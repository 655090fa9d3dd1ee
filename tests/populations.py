"""Simulated populations on an alignment, their VCF files, and the load computed plainly from one."""

import gzip
from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd

from sphscan.formats.trees.mod import format_model, read_model
from sphscan.phylo.alphabet import MISSING
from sphscan.pipeline.keys import chrom_of, position_of
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.store.chunks import ChunkStore
from sphscan.pipeline.store.tiles import NO_KEY
from tests.results import run, scan

BASES = np.array(list("ACGT"))
COLUMNS = "#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO"
GT = '##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">'


def write_vcf(path, records, samples=(), header=()):
    """Each record is a sequence of fields, or a text with spaces between them."""
    columns = "\t".join([COLUMNS, *["FORMAT"] * bool(samples), *samples])
    rows = ("\t".join(map(str, each.split() if isinstance(each, str) else each)) for each in records)
    path.write_text("\n".join(["##fileformat=VCFv4.2", GT, *header, columns, *rows, ""]))
    return path


def write_snvs(path, snvs):
    places = zip(snvs.chrom, snvs.start + 1, snvs.ref, snvs.alt, strict=True)
    return write_vcf(path, ((chrom, at, ".", ref, alt, ".", ".", ".") for chrom, at, ref, alt in places))


def draw_snvs(out, count, seed=0):
    """Sites of a finished scan at which the reference and another species have a base.

    `ancestral` is the reference's base, and `derived` a mutation of it. `majority` is the other species'
    commonest base, with ties broken at random.
    """
    store, rng = ChunkStore(Layout(out)), np.random.default_rng(seed)
    keys, codes = store.read(0, NO_KEY)
    own, others = codes[row := store.species.index(store.reference)], np.delete(codes, row, axis=0)
    usable = np.flatnonzero((own < MISSING) & (others < MISSING).any(axis=0))
    chosen = np.sort(rng.choice(usable, min(count, len(usable)), replace=False))
    keys, own, others = keys[chosen], own[chosen], others[:, chosen]
    votes = np.array([(others == base).sum(axis=0) for base in range(4)]) + rng.random((4, len(keys)))
    # Two in three mutations are transitions.
    derived = own ^ rng.choice([1, 2, 3], len(keys), p=[1 / 6, 2 / 3, 1 / 6])
    return pd.DataFrame(
        {"chrom": np.array(store.chrom_names)[chrom_of(keys)], "start": position_of(keys)}
        | {"ancestral": BASES[own], "derived": BASES[derived], "majority": BASES[votes.argmax(axis=0)]}
    )


def with_reference_carrying(snvs, share, seed=0):
    """The SNVs with `ref` and `alt`, where the reference has the derived allele at that share of them."""
    carries = np.random.default_rng(seed).random(len(snvs)) < share
    return snvs.assign(
        ref=snvs.derived.where(carries, snvs.ancestral), alt=snvs.ancestral.where(carries, snvs.derived)
    )


def write_with_refs(source, target, snvs):
    """Copies a MAF whose blocks start with the reference on its + strand, and gives that the SNVs' `ref`."""
    by_chrom = {
        chrom: (rows.start.to_numpy(), rows.ref.to_numpy("S1")) for chrom, rows in snvs.groupby("chrom")
    }
    opener, is_first = gzip.open if source.suffix == ".gz" else open, False
    with opener(source, "rb") as lines, target.open("wb") as file:
        for line in lines:
            if is_first and line.startswith(b"s"):
                *fields, text = line.split()
                starts, refs = by_chrom[fields[1].decode().partition(".")[2]]
                own = slice(*starts.searchsorted([int(fields[2]), int(fields[2]) + int(fields[3])]))
                letters = np.frombuffer(text, "S1").copy()
                letters[np.flatnonzero(letters != b"-")[starts[own] - int(fields[2])]] = refs[own]
                line = b" ".join([*fields, letters.tobytes()]) + b"\n"
            is_first = line.startswith(b"a")
            file.write(line)
    return target


def simulate_ancestor(folder, model, reference, *options):
    """Simulates an alignment whose reference is the very ancestor in which it joins the other species."""
    given = read_model(model)
    lengths = np.where(np.array(given.tree.names) == reference, 0, given.tree.lengths)
    (folder / "ancestor.mod").write_text(
        format_model(replace(given, tree=replace(given.tree, lengths=lengths)))
    )
    run("simulate", folder / "ancestor.mod", "--out", folder / "ancestor.maf", *options)
    return folder / "ancestor.maf"


def annotate(folder, model, alignment, snvs, *options):
    """The annotations of SNVs, after a scan in which the reference has their `ref`."""
    folder.mkdir(exist_ok=True)
    changed, vcf = write_with_refs(alignment, folder / "a.maf", snvs), write_snvs(folder / "v.vcf", snvs)
    scan(model, changed, folder / "out", "--tables-only", "--variants", vcf, *options)
    return pd.read_parquet(Layout(folder / "out").variant_table)


def by_tenth(probabilities, is_right, least):
    """The count, mean probability and share right in each tenth of probability with `least` sites or more."""
    table = pd.DataFrame({"probability": probabilities, "right": is_right}).dropna()
    groups = table.groupby((table.probability * 10).astype(int).clip(upper=9))
    return groups.mean().assign(count=groups.size()).query("count >= @least")


def plain_load(annotated):
    """load.tsv, from the text of an annotated file alone."""
    with gzip.open(annotated, "rt") as file:
        rows = [line.rstrip("\n").split("\t") for line in file if not line.startswith("##")]
    totals = {sample: Counter() for sample in rows[0][9:]}
    for _, _, _, ref, alts, _, verdict, text, keys, *cells in rows[1:]:
        info, alleles = (
            dict(each.partition("=")[::2] for each in text.split(";")),
            f"{ref},{alts}".upper().split(","),
        )
        is_known = info.get("AA") in alleles and float(info["AA_PROB"]) >= 0.9
        if not (is_known and verdict in ("PASS", ".") and keys.split(":")[0] == "GT"):
            continue
        is_constrained = float(info.get("SPH_PROB", 0)) >= 0.9 and float(info["SPH_SCORE"]) > 0
        for total, cell in zip(totals.values(), cells, strict=True):
            numbers = cell.split(":")[0].replace("|", "/").split("/")
            if "." in numbers or not {alleles[int(each)] for each in numbers} <= set("ACGT"):
                continue
            derived = sum(alleles[int(each)] != info["AA"] for each in numbers)
            for prefix in ("n", "constrained")[: 1 + is_constrained]:
                total[f"{prefix}_called"] += 1
                total[f"{prefix}_derived"] += derived
                total[f"{prefix}_heterozygous"] += 0 < derived < len(numbers)
                total[f"{prefix}_homozygous"] += derived == len(numbers)
            if "SPH_SCORE" in info:
                total["scored"] += derived
                total["mean_score"] += derived * float(info["SPH_SCORE"])
                total["mean_rejected_substitutions"] += derived * float(info["SPH_RS"])
    table = pd.DataFrame(totals).T.fillna(0)
    means = ["mean_score", "mean_rejected_substitutions"]
    table[means] = table[means].div(table.pop("scored"), axis=0)
    return table
