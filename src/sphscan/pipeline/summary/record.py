"""summary.json, which docs/results.md describes key by key."""

import platform
from collections import Counter
from dataclasses import asdict
from importlib import import_module
from typing import Any

import numpy as np

from sphscan.phylo.branches import ALL_BRANCHES
from sphscan.pipeline.features.store import read_feature_record
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.model.fit_record import read_fit_record
from sphscan.pipeline.model.models import load_models
from sphscan.pipeline.settings import Settings
from sphscan.pipeline.store.chunks import ChunkStore
from sphscan.pipeline.summary.background_check import (
    SHORT_REGIONS,
    background_warnings,
    coverage_warnings,
    dispersion_notes,
    measured_rate,
    read_backgrounds,
    regions_are_short,
)
from sphscan.pipeline.summary.lineage_check import lineage_warnings
from sphscan.pipeline.summary.model_check import check_models, misfit_warnings
from sphscan.pipeline.summary.run_warnings import (
    empty_species_warnings,
    result_warnings,
    stem_warnings,
    unused_species_warnings,
)
from sphscan.pipeline.versioned import read_versioned_json, write_versioned_json
from sphscan.stats.constants import MAX_NEUTRAL_DISPERSION
from sphscan.version import __version__

Record = dict[str, Any]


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
    branch_checks = [] if settings.no_segments else _branch_checks(settings, layout)
    of_features = read_feature_record(layout) if features else {}
    segments = tests[ALL_BRANCHES].get("segments")
    warnings = [
        *store.warnings,
        *(fit.pop("warnings") if fit else ()),
        *of_features.get("warnings", ()),
        *stem_warnings(models.models[-1].tree, sets),
        *misfit_warnings(
            settings, checks, models, {group: measured_rate(each) for group, each in backgrounds.items()}
        ),
        *(text for each in backgrounds.values() for text in background_warnings(each, len(checks) > 1)),
        *(coverage_warnings(segments, backgrounds.values(), account["bases"]["scored"]) if segments else ()),
        *lineage_warnings(branch_checks, tests, settings.background == "local"),
    ]
    summary = {
        "versions": _versions(),
        "settings": asdict(settings) | {"reference": store.reference},
        "warnings": warnings
        + unused_species_warnings(store, models)
        + empty_species_warnings(settings, account["species"])
        + result_warnings(settings, store, tests, account["bases"]["scored"]),
        "notes": [
            *store.notes,
            *(fit.pop("notes") if fit else ()),
            *of_features.get("notes", ()),
            *dispersion_notes(backgrounds.values(), MAX_NEUTRAL_DISPERSION),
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


def _branch_checks(settings: Settings, layout: Layout) -> list[Any]:
    checks = read_versioned_json(layout.branch_check)["checks"]
    if not settings.labels[1:]:
        return checks
    ratios = read_versioned_json(layout.lineage_record)["neutral_ratios"]
    return [check | {"lineages": ratios[check["chromosomes"]]} for check in checks]


def _versions() -> dict[str, str]:
    libraries = {name: import_module(name).__version__ for name in ("numpy", "numba", "pyarrow")}
    return {"sphscan": __version__, "python": platform.python_version(), **libraries}


def _account(layout: Layout, store: ChunkStore) -> Record:
    """The input statistics, with the bases that were kept divided into those scored and those not."""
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
