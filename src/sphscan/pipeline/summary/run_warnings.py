"""Warnings about a run's sets of branches, its species and its findings as a whole."""

from typing import Any

import numpy as np

from sphscan.errors import some_of
from sphscan.formats.tracks.bigwig import MAX_CHROM_SIZE
from sphscan.phylo.branches import ALL_BRANCHES, BranchSet, halved_stem, stemless_clades
from sphscan.phylo.tree import Tree
from sphscan.pipeline.model.models import Models
from sphscan.pipeline.settings import Settings
from sphscan.pipeline.store.chunks import ChunkStore

Record = dict[str, Any]

# Selection is unlikely to accelerate more windows than both this share and this number.
MAX_ACCELERATED_SHARE, MAX_ACCELERATED_WINDOWS = 0.2, 1000
# The same limits for conserved bases, which only genes and the most compact genomes exceed.
MAX_CONSERVED_SHARE, MAX_CONSERVED_BASES = 0.5, 10_000
# A halved stem gets a warning if it has more than this share of the length of its set of branches.
_NOTABLE_STEM_SHARE = 0.25


def stem_warnings(tree: Tree, sets: list[BranchSet]) -> list[str]:
    halved = [
        f"The root cuts the branch above {tree.node_names[node]!r} in half, so the test of {chosen.label!r} "
        "counts only half of its substitutions. If that lineage is not the outgroup of all the others, fit "
        "the model again with `--outgroup`."
        for chosen in sets
        if (node := halved_stem(tree, chosen.mask)) is not None
        and tree.lengths[node] > _NOTABLE_STEM_SHARE * tree.lengths[chosen.mask].sum()
    ]
    return halved + [
        f"The test of {chosen.label!r} lacks a stem: the branch above {some_of(clades)} has no length, as "
        "when a fit adds it to an unrooted tree or a polytomy. If the tree was unrooted, fit it again "
        "with `--outgroup`."
        for chosen in sets
        if (clades := stemless_clades(tree, chosen.mask))
    ]


def unused_species_warnings(store: ChunkStore, models: Models) -> list[str]:
    """Warns of species that one model lacks. The input statistics list only those that all models lack."""
    warnings = []
    for group, pattern in enumerate(models.patterns):
        unused = np.setdiff1d(np.flatnonzero(store.pattern_sample(group).any(axis=1)), models.rows(group))
        if len(unused):
            warnings.append(
                f"Species that the model for chromosomes {pattern!r} lacks, and that were left out there: "
                f"{some_of([store.species[row] for row in unused])}."
            )
    return warnings


def empty_species_warnings(settings: Settings, species: Record) -> list[str]:
    """`species` is from the input statistics. With regions, a species' rows may all lie outside them."""
    names = [
        name
        for name, n_rows in species["rows"].items()
        if n_rows and not species["observed"][name] and name not in species["excluded"]
    ]
    if settings.has_regions or not names or not any(species["observed"].values()):
        return []
    return [f"Species that have rows, but no letter at any scored base: {some_of(names)}."]


def result_warnings(
    settings: Settings, store: ChunkStore, tests: dict[str, Record], n_scored: int
) -> list[str]:
    warnings = []
    untested = [label for label, test in tests.items() if not test["windows"]["conservation"]["tested"]]
    if ALL_BRANCHES in untested:
        warnings.append(
            "No window could be tested. A base needs two or more species of the tree to be scored."
        )
    else:
        warnings += [
            f"No window could be tested for {label!r}: none has data both on its branches and off them."
            for label in untested
        ]
    if settings.step > settings.window:
        warnings.append(
            f"The step, {settings.step:,}, is longer than the window, {settings.window:,}, so the bases "
            "between windows are in no element."
        )
    fast = tests[ALL_BRANCHES]["windows"]["acceleration"]
    if fast["significant"] > max(MAX_ACCELERATED_WINDOWS, MAX_ACCELERATED_SHARE * fast["tested"]):
        warnings.append(
            f"Against the model, {fast['significant'] / fast['tested']:.0%} of the windows are accelerated "
            "on all branches. This suggests a neutral rate above the model's, or misalignment, rather than "
            f"selection.{'' if settings.no_segments else ' Use the scores in adjusted/.'}"
        )
    # Elements leave out the bases between windows that lie apart, and include some that were not scored.
    conserved = tests[ALL_BRANCHES]["elements"]["conserved"]
    n_conserved = conserved["bases"] * max(1, settings.step / settings.window)
    n_tested = max(n_scored, fast["tested"] * settings.step)
    if n_conserved > max(MAX_CONSERVED_BASES, MAX_CONSERVED_SHARE * n_tested):
        warnings.append(
            f"Conserved elements cover {min(1, n_conserved / n_tested):.0%} of the scored sequence. "
            "Unless it is mostly genes, this suggests a neutral rate below the model's, not selection."
        )
    if not settings.tables_only and np.max(store.chrom_sizes, initial=0) > MAX_CHROM_SIZE:
        warnings.append(
            f"bigWig tracks end at base {MAX_CHROM_SIZE:,} of a chromosome; the tables are complete."
        )
    return warnings
