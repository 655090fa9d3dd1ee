"""The null stage: the Monte Carlo null of each test under each model, in a file that later runs can use."""

from pathlib import Path
from typing import Any

import numpy as np

from sphscan.errors import InputError
from sphscan.phylo.model import Model
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.neutral.models import Models, load_models, model_record
from sphscan.pipeline.reading.store import ChunkStore
from sphscan.pipeline.schemas import read_versioned_json, write_versioned_json
from sphscan.pipeline.settings import Settings
from sphscan.stats.methods import METHODS
from sphscan.stats.null_fit import fit_null
from sphscan.stats.null_model import NullDesign, NullModel

Record = dict[str, Any]


def estimate_null(settings: Settings, layout: Layout, threads: int) -> None:
    """A method that needs no null gets a file with none."""
    models, store, method = load_models(layout), ChunkStore(layout), METHODS[settings.method]
    groups, diagnostics = [], []
    for group, model in enumerate(models.models if method.null_designs else ()):
        pattern = models.patterns[group]
        if settings.null_file:
            nulls = read_nulls(settings.null_file, settings, models, group)
        else:
            sample = store.pattern_sample(group)[models.rows(group)]
            designs = method.designs(model, models.branch_sets(group, settings))
            nulls = {label: fit_null(each, sample, settings.seed, threads) for label, each in designs.items()}
        groups.append(
            {
                "chromosomes": pattern,
                "model": model_record(model),
                "nulls": list(map(_record, nulls.values())),
            }
        )
        diagnostics += [
            {"chromosomes": pattern, "test": label, **null.diagnostics} for label, null in nulls.items()
        ]
    write_versioned_json(layout.null, {"method": method.name, "diagnostics": diagnostics, "groups": groups})


def read_nulls(path: Path, settings: Settings, models: Models, group: int) -> dict[str, NullModel]:
    """The stored null of each test, found by its model and branches, whatever it was called."""
    model, stored = models.models[group], read_versioned_json(path)
    # Release 0.1.0 names no method, and had nulls for this one only.
    if (stored_for := stored.get("method", "sph")) != settings.method:
        raise InputError(f"this is the null of method {stored_for!r}; estimate a new one.", path)
    designs = METHODS[settings.method].designs(model, models.branch_sets(group, settings))
    try:
        candidates = [entry for entry in stored["groups"] if _same_model(entry["model"], model)]
        if not candidates:
            raise InputError("this holds no null for the model of this run; estimate a new one.", path)
        entry = max(candidates, key=lambda entry: entry["chromosomes"] == models.patterns[group])
        nulls = {}
        for label, design in designs.items():
            record = next((null for null in entry["nulls"] if null["branches"] == _branches(design)), None)
            if record is None:
                raise InputError(
                    f"this holds no null for the branches of {label!r}; estimate a new one.", path
                )
            nulls[label] = _null_of(record, design)
    except InputError:
        raise
    except (KeyError, TypeError, ValueError):
        raise InputError("this is not the null.json of a scan.", path) from None
    return nulls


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
        NullDesign(design.model, design.inside, np.array(record["scales"], dtype=float)),
        np.array([[seen == "1" for seen in pattern] for pattern in record["common_patterns"]], dtype=bool),
        np.array(record["common_cumulants"], dtype=float),
        np.array(record["coefficients"], dtype=float),
        np.array(record["bounds"], dtype=float),
        record["diagnostics"],
    )
