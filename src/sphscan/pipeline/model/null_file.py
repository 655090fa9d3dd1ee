"""Nulls as JSON, and finding those of a run's model and branches in a null.json."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sphscan.errors import InputError
from sphscan.formats.io.urls import Source
from sphscan.phylo.model import Model
from sphscan.pipeline.model.models import Models, model_record
from sphscan.pipeline.settings import Settings
from sphscan.pipeline.versioned import read_versioned_json, write_versioned_json
from sphscan.stats.adjusted.drift import Drift
from sphscan.stats.adjusted.fit import unfitted_null
from sphscan.stats.adjusted.probability import Elements
from sphscan.stats.adjusted.scores import AdjustedNull
from sphscan.stats.constants import CPG_REGIONS
from sphscan.stats.cpg import FACTOR_NAMES, CpG
from sphscan.stats.methods import METHODS
from sphscan.stats.misalignment import Allowance
from sphscan.stats.null.model import NullDesign, NullModel
from sphscan.stats.segments.classes import BY_EXPECTED, BY_EXPOSURE, Axes
from sphscan.stats.segments.likelihoods import ClassLikelihoods
from sphscan.stats.segments.search import SegmentNull

Record = dict[str, Any]

_REMEDY = "Take it from a scan with the same model, method and lineages."


class GenomeNull(NamedTuple):
    """The nulls of the results that are adjusted to the genome. A lineage's search needs no second one."""

    segments: SegmentNull
    adjusted: AdjustedNull | None = None


def write_null_file(path: Path, settings: Settings, models: Models, entries: Sequence[Record]) -> None:
    """Each model's entry has at least the `nulls` of the tests, in the order of their labels."""
    groups = [
        {"chromosomes": pattern, "model": model_record(model), **entry}
        for pattern, model, entry in zip(models.patterns, models.models, entries, strict=True)
    ]
    diagnostics = [
        {"chromosomes": group["chromosomes"], "test": label, **null["diagnostics"]}
        for group in groups
        for label, null in zip(settings.labels, group["nulls"], strict=False)
    ]
    write_versioned_json(path, {"method": settings.method, "diagnostics": diagnostics, "groups": groups})


def read_nulls(path: Source, settings: Settings, models: Models, group: int) -> dict[str, NullModel]:
    """The stored null of each test, found by its model and branches, whatever it was called."""
    stored = read_versioned_json(path)
    # Release 0.1.0 names no method, and had nulls for this one only.
    if (stored_for := stored.get("method", "sph")) != settings.method:
        raise InputError(f"this is the null of method {stored_for!r}. {_REMEDY}", path)
    designs = METHODS[settings.method].designs(models.models[group], models.branch_sets(group, settings))
    with _entry_of(stored, models, group, path) as entry:
        nulls = {}
        for label, design in designs.items():
            record = next((null for null in entry["nulls"] if null["branches"] == _branches(design)), None)
            if record is None:
                raise InputError(f"this holds no null for the branches of {label!r}. {_REMEDY}", path)
            nulls[label] = null_of(record, design)
    return nulls


def given_genome_null(settings: Settings, models: Models, group: int) -> GenomeNull | None:
    """The one in `--null`, whatever its method, if that run had enough sites to find the neutral rate."""
    if not (path := settings.null_file):
        return None
    with _entry_of(read_versioned_json(path), models, group, path) as entry:
        if not (entry.get("segments") and (segments := segment_null_of(entry["segments"])).rate):
            return None
        # Release 0.2.0 has no adjusted scores.
        adjusted = (
            adjusted_null_of(entry["adjusted"], segments)
            if "adjusted" in entry
            else unfitted_null(segments, segments.likelihoods)
        )
    if segments.cpg and settings.no_cpg and not settings.no_segments:
        raise InputError(
            "this null allows for CpG. Leave out --no-cpg, or take the null from a scan with it.", path
        )
    return GenomeNull(segments, adjusted)


def read_allowance(path: Source, models: Models, group: int) -> Allowance | None:
    """What the stored run's cleaning allowed for, if it had enough sites to find the neutral rate."""
    with _entry_of(read_versioned_json(path), models, group, path) as entry:
        if not (entry.get("cleaning") and entry["segments"] and entry["segments"]["rate"]):
            return None
        allowance = Allowance(**entry["cleaning"])
        if not (0 < allowance.rate < np.inf and allowance.rival_penalty >= 0):
            raise ValueError
        return allowance


@contextmanager
def _entry_of(stored: Record, models: Models, group: int, path: Source) -> Iterator[Record]:
    """The entry for a group's model. An error while it is read is reported as a malformed file."""
    try:
        candidates = [
            entry for entry in stored["groups"] if _same_model(entry["model"], models.models[group])
        ]
        if not candidates:
            raise InputError(f"this holds no null for the model of this run. {_REMEDY}", path)
        yield max(candidates, key=lambda entry: entry["chromosomes"] == models.patterns[group])
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, OverflowError):
        raise InputError("this is not the null.json of a scan.", path) from None


def _same_model(record: Record, model: Model) -> bool:
    """Whether the models agree, to within the rounding that differs between machines."""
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


def null_record(null: NullModel) -> Record:
    return {
        "branches": _branches(null.design),
        "scales": null.design.scales.tolist(),
        "common_patterns": ["".join("01"[int(seen)] for seen in pattern) for pattern in null.common_patterns],
        "common_cumulants": null.common_cumulants.tolist(),
        "coefficients": null.coefficients.tolist(),
        "bounds": null.bounds.tolist(),
        "diagnostics": null.diagnostics,
    }


def null_of(record: Record, design: NullDesign) -> NullModel:
    return NullModel(
        replace(design, scales=np.array(record["scales"], dtype=float)),
        np.array([[seen == "1" for seen in pattern] for pattern in record["common_patterns"]], dtype=bool),
        np.array(record["common_cumulants"], dtype=float),
        np.array(record["coefficients"], dtype=float),
        np.array(record["bounds"], dtype=float),
        record["diagnostics"],
    )


def _likelihood_record(likelihoods: ClassLikelihoods) -> Record:
    return {"cells": likelihoods.codes.tolist(), "log_chances": likelihoods.log_chances.tolist()}


def _likelihoods_of(record: Record, axes: Axes) -> ClassLikelihoods:
    return ClassLikelihoods(np.array(record["cells"], np.int64), np.array(record["log_chances"], float), axes)


def segment_null_record(null: SegmentNull) -> Record:
    fitted = {"rate": null.rate, "dispersion": null.dispersion, "cpg": cpg_record(null.cpg)}
    return fitted | _likelihood_record(null.likelihoods)


def segment_null_of(record: Record) -> SegmentNull:
    cpg = CpG()
    if stored := record.get("cpg"):
        factors = [[stored[region][name] for name in FACTOR_NAMES] for region in CPG_REGIONS]
        cpg = CpG(np.array(factors, float).swapaxes(1, 2), stored["scale"])
    return SegmentNull(_likelihoods_of(record, BY_EXPECTED), record["rate"], record["dispersion"], cpg)


def cpg_record(cpg: CpG) -> Record | None:
    """Each factor's values at the two levels, outside and inside islands."""
    by_region = [dict(zip(FACTOR_NAMES, each.T.tolist(), strict=True)) for each in cpg.factors]
    return dict(zip(CPG_REGIONS, by_region, strict=True)) | {"scale": cpg.scale} if cpg else None


def adjusted_null_record(null: AdjustedNull) -> Record:
    """Without classes of its own, as when it is made for release 0.2.0's null, it has the segments'."""
    classes = _likelihood_record(null.likelihoods) if null.likelihoods.axes == BY_EXPOSURE else None
    return vars(null) | {
        "likelihoods": classes,
        "drift": null.drift._asdict(),
        "elements": null.elements._asdict(),
    }


def adjusted_null_of(record: Record, segments: SegmentNull) -> AdjustedNull:
    return AdjustedNull(
        _likelihoods_of(record["likelihoods"], BY_EXPOSURE)
        if record["likelihoods"]
        else segments.likelihoods,
        record["dispersion"],
        Drift(**record["drift"]),
        tuple(record["patchiness"]),
        tuple(record["overdispersion"]),
        Elements(**record["elements"]),
    )
