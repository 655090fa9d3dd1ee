"""The gather stage: from the scores of the whole run to FDR cutoffs, segments, elements and summary.json.

docs/results.md describes that file key by key.
"""

import platform
from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from sphscan.phylo.branches import ALL_BRANCHES
from sphscan.pipeline.features.store import read_feature_record
from sphscan.pipeline.features.tables import gather_adjusted_features, gather_features
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.lineages.significant import write_lineage_segments
from sphscan.pipeline.model.models import load_models, read_fit_record
from sphscan.pipeline.segments.significant import Segments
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
    reused_null_notes,
)
from sphscan.pipeline.summary.cleaning import cleaning_warnings, read_cleaning
from sphscan.pipeline.summary.lineage_check import lineage_warnings
from sphscan.pipeline.summary.model_check import check_models, misfit_warnings
from sphscan.pipeline.summary.overlaps import feature_overlaps
from sphscan.pipeline.summary.run_warnings import (
    empty_species_warnings,
    result_warnings,
    stem_warnings,
    unused_species_warnings,
)
from sphscan.pipeline.tables.intervals import Intervals, merge_touching
from sphscan.pipeline.tables.ranked_bed import Ranking, write_ranked_bed
from sphscan.pipeline.tables.reading import column_names, read_column, read_keyed
from sphscan.pipeline.versioned import read_versioned_json, write_versioned_json
from sphscan.stats.constants import MAX_NEUTRAL_DISPERSION
from sphscan.stats.fdr import Calls, find_calls
from sphscan.stats.scorer import DIRECTIONS
from sphscan.threads import map_in_threads
from sphscan.version import __version__

# Elements are ranked by their total, because all windows without a substitution have about the same peak.
_RANKING = Ranking(("peak", "total"), 10, "total")

Record = dict[str, Any]


def gather(settings: Settings, layout: Layout, threads: int) -> None:
    store = ChunkStore(layout)
    tests: dict[str, dict[str, Any]] = {label: {} for label in settings.labels}
    overlaps = None
    if not settings.no_segments:
        segments = Segments(layout, store, settings.fdr)
        tests[ALL_BRANCHES]["segments"] = segments.write()
        overlaps = feature_overlaps(layout, store, segments) if settings.has_features else None
        for label in settings.labels[1:]:
            tests[label] = write_lineage_segments(layout, store, label, settings.fdr)
        tables = {"sites": layout.adjusted_sites, "windows": layout.adjusted_windows}
        tests[ALL_BRANCHES]["adjusted"] = {
            name: _calls_in(table, settings.fdr, threads) for name, table in tables.items()
        }
        for label, calls in (
            gather_adjusted_features(settings, layout).items() if settings.has_features else ()
        ):
            tests[label].setdefault("adjusted", {})["features"] = calls
    tests[ALL_BRANCHES]["sites"] = _calls_in(layout.sites, settings.fdr, threads)
    for label, test in tests.items():
        test["windows"] = _calls_in(layout.windows(label), settings.fdr, threads)
        test["elements"] = {
            kind: _write_elements(
                layout, store, label, direction, test["windows"][direction]["cutoff"], settings.window
            )
            for direction, kind in DIRECTIONS.items()
        }

    features = gather_features(settings, layout) if settings.has_features else None
    if features:
        for label, calls in features.pop("tests").items():
            tests[label]["features"] = calls
    _write_summary(settings, layout, store, tests, features, overlaps)


def _calls_in(dataset: Path, fdr: float, threads: int) -> dict[str, Calls]:
    """The cutoff of each column of scores, which is a family of tests of its own."""
    names = [name for name in column_names(dataset) if name.endswith(tuple(DIRECTIONS))]
    calls = map_in_threads(lambda name: find_calls(partial(read_column, dataset, name), fdr), names, threads)
    return dict(zip(names, calls, strict=True))


def _write_elements(
    layout: Layout, store: ChunkStore, label: str, direction: str, cutoff: float | None, window: int
) -> dict[str, Any]:
    """Writes one BED file, empty if `cutoff` is None, and returns its entry in summary.json."""

    def significant_windows() -> Iterator[Intervals]:
        if cutoff is not None:
            for keys, columns in read_keyed(layout.windows(label), store.chrom_names, [direction]):
                rows = np.flatnonzero(columns[direction] >= cutoff)
                scores = columns[direction][rows].astype(float)
                yield Intervals(keys[rows], keys[rows] + window, np.column_stack([scores, scores]))

    kind = DIRECTIONS[direction]
    elements = merge_touching(significant_windows(), (np.maximum, np.add))
    return write_ranked_bed(layout.element_file(label, kind), kind, elements, _RANKING, store)


def _write_summary(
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
    of_variants = read_versioned_json(layout.variant_record) if settings.variants else {}
    segments = tests[ALL_BRANCHES].get("segments")
    cleaning = read_cleaning(layout, len(store.chunks)) if settings.cleans else None
    warnings = [
        *store.warnings,
        *(fit.pop("warnings") if fit else ()),
        *of_features.get("warnings", ()),
        *of_variants.get("warnings", ()),
        *stem_warnings(models.models[-1].tree, sets),
        *misfit_warnings(
            settings, checks, models, {group: measured_rate(each) for group, each in backgrounds.items()}
        ),
        *(text for each in backgrounds.values() for text in background_warnings(each, len(checks) > 1)),
        *(coverage_warnings(segments, backgrounds.values(), account["bases"]["scored"]) if segments else ()),
        *(cleaning_warnings(cleaning, account["species"]) if cleaning else ()),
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
            *of_variants.get("notes", ()),
            *dispersion_notes(backgrounds.values(), MAX_NEUTRAL_DISPERSION),
            *reused_null_notes(settings, backgrounds.values()),
            *[SHORT_REGIONS] * regions_are_short(settings, backgrounds.values()),
        ],
        "tests": tests,
        "feature_overlaps": overlaps,
        "variants": of_variants.get("variants"),
        "cleaning": cleaning,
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
