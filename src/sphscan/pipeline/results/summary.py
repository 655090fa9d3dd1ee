"""summary.json, which docs/results.md describes key by key."""

import platform
from collections import Counter
from dataclasses import asdict
from importlib import import_module
from typing import Any

import numpy as np

from sphscan.errors import some_of
from sphscan.formats.bigwig import MAX_CHROM_SIZE
from sphscan.phylo.branches import ALL_BRANCHES, BranchSet, stemless_clades
from sphscan.phylo.tree import Tree
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.neutral.fit_record import read_fit_record
from sphscan.pipeline.neutral.models import Models, load_models
from sphscan.pipeline.reading.store import ChunkStore
from sphscan.pipeline.results.background_check import (
    SHORT_REGIONS,
    background_warnings,
    own_rate,
    read_backgrounds,
    regions_are_short,
)
from sphscan.pipeline.results.lineage_check import lineage_warnings
from sphscan.pipeline.results.model_check import check_models, misfit_warnings
from sphscan.pipeline.schemas import read_versioned_json, write_versioned_json
from sphscan.pipeline.scoring.feature_store import read_feature_record
from sphscan.pipeline.settings import Settings
from sphscan.version import __version__

Record = dict[str, Any]

# More accelerated windows than this, in share and in number, are hardly the work of selection.
MAX_ACCELERATED_SHARE, MAX_ACCELERATED_WINDOWS = 0.2, 1000
# Nor is more conservation than this, in share and in bases, outside genes and the most compact genomes.
MAX_CONSERVED_SHARE, MAX_CONSERVED_BASES = 0.5, 10_000


def write_summary(
    settings: Settings,
    layout: Layout,
    store: ChunkStore,
    tests: dict[str, Record],
    features: Record | None,
    overlaps: list[Record] | None,
) -> None:
    models, null = load_models(layout), read_versioned_json(layout.null)
    node_names = np.array(models.models[-1].tree.node_names)
    sets = models.branch_sets(-1, settings)
    for chosen in sets:
        tests[chosen.label] = {"branches": node_names[chosen.mask].tolist(), **tests[chosen.label]}
    account: Record = _account(layout, store) | {"features": features}
    checks = check_models(layout, store, models.patterns, settings.window / settings.step)
    fit = read_fit_record(layout) if settings.tree else None
    backgrounds = {} if settings.no_segments else read_backgrounds(layout, null)
    branch_checks = [] if settings.no_segments else read_versioned_json(layout.branch_check)["checks"]
    of_features = read_feature_record(layout) if features else {}
    warnings = [
        *store.warnings,
        *(fit.pop("warnings") if fit else ()),
        *of_features.get("warnings", ()),
        *_stem_warnings(models.models[-1].tree, sets),
        *misfit_warnings(checks, models, {group: own_rate(each) for group, each in backgrounds.items()}),
        *(text for each in backgrounds.values() for text in background_warnings(each, len(checks) > 1)),
        *lineage_warnings(branch_checks, tests, settings.background == "local"),
    ]
    summary = {
        "versions": _versions(),
        "settings": asdict(settings) | {"reference": store.reference},
        "warnings": warnings
        + _unused_species(store, models)
        + _result_warnings(settings, store, tests, account["bases"]["scored"]),
        "notes": [
            *store.notes,
            *(fit.pop("notes") if fit else ()),
            *of_features.get("notes", ()),
            *[SHORT_REGIONS] * regions_are_short(settings, backgrounds.values()),
        ],
        "tests": tests,
        "feature_overlaps": overlaps,
        "background": list(backgrounds.values()),
        "fit": fit,
        "null": null["diagnostics"],
        "model_check": checks,
        "branch_check": branch_checks,
        "account": account,
    }
    write_versioned_json(layout.summary, summary, for_people=True)


def _versions() -> dict[str, str]:
    libraries = {name: import_module(name).__version__ for name in ("numpy", "numba", "pyarrow")}
    return {"sphscan": __version__, "python": platform.python_version(), **libraries}


def _account(layout: Layout, store: ChunkStore) -> Record:
    """The reader's account, with the bases that it kept divided into those scored and those not."""
    records = [read_versioned_json(layout.scored(chunk)) for chunk in range(len(store.chunks))]
    observed = Counter(dict.fromkeys(store.species, 0))
    for record in records:
        observed.update(record["species_observed"])
    bases = store.account["bases"]
    return store.account | {
        "bases": {
            "read": bases["read"],
            "scored": sum(record["scored"] for record in records),
            "skipped": bases["skipped"]
            | {"too_few_species": sum(record["too_few_species"] for record in records)},
        },
        "species": store.account["species"] | {"observed": observed},
    }


def _stem_warnings(tree: Tree, sets: list[BranchSet]) -> list[str]:
    return [
        f"The test of {chosen.label!r} lacks a stem: the branch above {some_of(clades)} has no length, as "
        "one that a fit makes up in an unrooted tree or a polytomy. If the tree was unrooted, fit it again "
        "with `--outgroup`."
        for chosen in sets
        if (clades := stemless_clades(tree, chosen.mask))
    ]


def _unused_species(store: ChunkStore, models: Models) -> list[str]:
    """The reader's account holds only the species that no model has."""
    warnings = []
    for group, pattern in enumerate(models.patterns):
        unused = np.setdiff1d(np.flatnonzero(store.pattern_sample(group).any(axis=1)), models.rows(group))
        if len(unused):
            warnings.append(
                f"Species that the model for chromosomes {pattern!r} lacks, and that were left out there: "
                f"{some_of([store.species[row] for row in unused])}."
            )
    return warnings


def _result_warnings(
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
            f"{fast['significant'] / fast['tested']:.0%} of the windows are accelerated on all branches. So "
            "many point to a neutral rate above the model's, or to misalignment, rather than to selection."
        )
    # Elements leave out the bases between windows that lie apart, and take in some that were not scored.
    n_conserved = tests[ALL_BRANCHES]["elements"]["conserved"]["bases"] * max(
        1, settings.step / settings.window
    )
    if n_conserved > max(MAX_CONSERVED_BASES, MAX_CONSERVED_SHARE * n_scored):
        warnings.append(
            f"Conserved elements cover {min(1, n_conserved / n_scored):.0%} of the scored sequence. "
            "Unless it is mostly genes, so much points to a neutral rate below the model's rather than "
            "to selection."
        )
    if not settings.tables_only and np.max(store.chrom_sizes, initial=0) > MAX_CHROM_SIZE:
        warnings.append(f"bigWig tracks end at base {MAX_CHROM_SIZE:,} of a chromosome; the tables go on.")
    return warnings
