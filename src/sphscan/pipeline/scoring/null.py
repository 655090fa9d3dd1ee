"""The null stage: the nulls of the tests and of segments under each model, in a file for later runs too."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from sphscan.errors import InputError
from sphscan.formats.urls import Source
from sphscan.phylo.branches import BranchSet
from sphscan.phylo.model import Model
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.neutral.models import Models, load_models, model_record
from sphscan.pipeline.reading.store import ChunkStore
from sphscan.pipeline.schemas import read_versioned_json, write_versioned_json
from sphscan.pipeline.scoring.group_sites import GroupSites
from sphscan.pipeline.scoring.segment_null import estimate_segment_null, segment_null_of, segment_null_record
from sphscan.pipeline.settings import Settings
from sphscan.stats.methods import METHODS
from sphscan.stats.null_fit import fit_null
from sphscan.stats.null_model import NullDesign, NullModel
from sphscan.stats.segments.search import SegmentNull
from sphscan.stats.sph_subtree import subtree_design
from sphscan.threads import alongside

Record = dict[str, Any]


def estimate_null(settings: Settings, layout: Layout, threads: int) -> None:
    models, store = load_models(layout), ChunkStore(layout)
    groups, diagnostics = [], []
    for group, (pattern, model) in enumerate(zip(models.patterns, models.models, strict=True)):
        # Each null alone leaves threads idle. The two take about as long, unless there are subtrees.
        is_even = METHODS[settings.method].null_designs and not (settings.labels[1:] or settings.no_segments)
        spare = threads // 2 if is_even else 0
        for_segments = partial(_segment_null, settings, store, models, group, spare or threads)
        with alongside(for_segments, 1 + spare) as segment_null:
            nulls, segments = _test_nulls(settings, store, models, group, threads - spare), segment_null()
        groups.append(
            {
                "chromosomes": pattern,
                "model": model_record(model),
                "nulls": list(map(_record, nulls.values())),
                "segments": segments,
            }
        )
        diagnostics += [
            {"chromosomes": pattern, "test": label, **null.diagnostics} for label, null in nulls.items()
        ]
    write_versioned_json(
        layout.null, {"method": settings.method, "diagnostics": diagnostics, "groups": groups}
    )


def _test_nulls(
    settings: Settings, store: ChunkStore, models: Models, group: int, threads: int
) -> dict[str, NullModel]:
    method = METHODS[settings.method]
    if not method.null_designs:
        return {}
    if settings.null_file:
        return read_nulls(settings.null_file, settings, models, group)
    sample = GroupSites(store, models, group).pattern_sample()
    designs = method.designs(models.models[group], models.branch_sets(group, settings))
    return {label: fit_null(each, sample, settings.seed, threads) for label, each in designs.items()}


def _segment_null(
    settings: Settings, store: ChunkStore, models: Models, group: int, threads: int
) -> Record | None:
    """A given file serves only if its run had enough sites for a background."""
    if settings.no_segments:
        return None
    given = read_segment_null(settings.null_file, models, group) if settings.null_file else None
    if given and given.rate:
        return {"is_borrowed": True, **segment_null_record(given)}
    null = estimate_segment_null(GroupSites(store, models, group), settings.seed, threads)
    return {"is_borrowed": False, **segment_null_record(null)} if null else None


def read_nulls(path: Source, settings: Settings, models: Models, group: int) -> dict[str, NullModel]:
    """The stored null of each test, found by its model and branches, whatever it was called."""
    stored = read_versioned_json(path)
    # Release 0.1.0 names no method, and had nulls for this one only.
    if (stored_for := stored.get("method", "sph")) != settings.method:
        raise InputError(f"this is the null of method {stored_for!r}; estimate a new one.", path)
    designs = METHODS[settings.method].designs(models.models[group], models.branch_sets(group, settings))
    with _entry_of(stored, models, group, path) as entry:
        nulls = {}
        for label, design in designs.items():
            record = next((null for null in entry["nulls"] if null["branches"] == _branches(design)), None)
            if record is None:
                raise InputError(
                    f"this holds no null for the branches of {label!r}; estimate a new one.", path
                )
            nulls[label] = _null_of(record, design)
    return nulls


def conditional_null(
    settings: Settings, layout: Layout, sites: GroupSites, chosen: BranchSet, threads: int
) -> NullModel:
    """That of the modified SPH test, whatever the run's method."""
    if settings.method == "sph":
        return read_nulls(layout.null, settings, sites.models, sites.group)[chosen.label]
    return fit_null(subtree_design(sites.model, chosen.mask), sites.pattern_sample(), settings.seed, threads)


def read_segment_null(path: Source, models: Models, group: int) -> SegmentNull | None:
    """It is the same for every method."""
    with _entry_of(read_versioned_json(path), models, group, path) as entry:
        return segment_null_of(record) if (record := entry.get("segments")) else None


@contextmanager
def _entry_of(stored: Record, models: Models, group: int, path: Source) -> Iterator[Record]:
    """That of the group's model. Whatever proves malformed while it is read is the file's fault."""
    try:
        candidates = [
            entry for entry in stored["groups"] if _same_model(entry["model"], models.models[group])
        ]
        if not candidates:
            raise InputError("this holds no null for the model of this run; estimate a new one.", path)
        yield max(candidates, key=lambda entry: entry["chromosomes"] == models.patterns[group])
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, OverflowError):
        raise InputError("this is not the null.json of a scan.", path) from None


def _same_model(record: Record, model: Model) -> bool:
    """To within the rounding that differs between machines."""
    return all(
        record[key] == value
        or (
            key != "names"
            and np.shape(record[key]) == np.shape(value)
            and np.allclose(record[key], value, 1e-9, 0)
        )
        for key, value in model_record(model).items()
    )


def _branches(design: NullDesign) -> list[int] | None:
    return None if design.inside is None else np.flatnonzero(design.inside).tolist()


def _record(null: NullModel) -> Record:
    return {
        "branches": _branches(null.design),
        "scales": null.design.scales.tolist(),
        "common_patterns": ["".join("01"[int(seen)] for seen in pattern) for pattern in null.common_patterns],
        "common_cumulants": null.common_cumulants.tolist(),
        "coefficients": null.coefficients.tolist(),
        "bounds": null.bounds.tolist(),
        "diagnostics": null.diagnostics,
    }


def _null_of(record: Record, design: NullDesign) -> NullModel:
    return NullModel(
        replace(design, scales=np.array(record["scales"], dtype=float)),
        np.array([[seen == "1" for seen in pattern] for pattern in record["common_patterns"]], dtype=bool),
        np.array(record["common_cumulants"], dtype=float),
        np.array(record["coefficients"], dtype=float),
        np.array(record["bounds"], dtype=float),
        record["diagnostics"],
    )
