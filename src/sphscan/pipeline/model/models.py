"""The model stage, and what later stages read of the neutral models and of their fit."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sphscan.arrays import Integers
from sphscan.errors import InputError
from sphscan.formats.io.urls import Source
from sphscan.formats.trees.mod import read_model
from sphscan.phylo.branches import BranchSet, branch_sets_to_test
from sphscan.phylo.model import Model
from sphscan.phylo.tree import Tree
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.settings import Settings
from sphscan.pipeline.versioned import read_versioned_json, write_versioned_json

_MIN_TIP_LENGTH = 1e-12


@dataclass(frozen=True)
class Models:
    """A model for each group of chromosomes. The last pattern is "*", so every chromosome has a group."""

    patterns: tuple[str, ...]
    models: tuple[Model, ...]

    @property
    def species(self) -> tuple[str, ...]:
        """The rows of coded columns: the default model's tips, then any that only the others have."""
        return tuple(dict.fromkeys(name for model in self.models[::-1] for name in model.tree.tip_names))

    def rows(self, group: int) -> Integers:
        """The index in `species` of each tip of a group's model."""
        row_of = {name: row for row, name in enumerate(self.species)}
        return np.array([row_of[name] for name in self.models[group].tree.tip_names])

    def branch_sets(self, group: int, settings: Settings) -> list[BranchSet]:
        return branch_sets_to_test(
            self.models[group].tree, settings.subtree, settings.branches, settings.clades
        )


def prepare_models(default_model: Source, settings: Settings, layout: Layout) -> None:
    paths = [*settings.chromosome_models.values(), default_model]
    records = [
        {"pattern": pattern, **model_record(read_scan_model(path))}
        for pattern, path in zip(settings.group_patterns, paths, strict=True)
    ]
    write_versioned_json(layout.models, {"models": records})


def read_unrestricted_model(path: Source) -> Model:
    """Reads a model that allows every column. An impossible one would count no change, and seem conserved."""
    model = read_model(path)
    steps = np.eye(model.n_states) + (model.category_rates @ model.category_weights * model.rate_matrix > 0)
    reached = np.linalg.matrix_power(steps, model.n_states)[model.root_frequencies > 0] > 0
    if not reached.all(axis=1).any():
        lacking = " or ".join(np.array(model.states)[~reached[reached.sum(axis=1).argmax()]])
        raise InputError(
            f"no substitution in this model leads to {lacking}, so it cannot score every column. "
            "Was it fitted on too few sites?",
            path,
        )
    return model


def read_scan_model(path: Source) -> Model:
    """Reads a model, with no tip of length 0: near-identical strains could then not differ at any base."""
    model = read_unrestricted_model(path)
    tree = model.tree
    lengths = tree.lengths.copy()
    lengths[tree.tips] = lengths[tree.tips].clip(_MIN_TIP_LENGTH)
    return replace(model, tree=replace(tree, lengths=lengths))


def load_models(layout: Layout) -> Models:
    records = read_versioned_json(layout.models)["models"]
    return Models(tuple(record["pattern"] for record in records), tuple(map(_model_of, records)))


def model_record(model: Model) -> dict[str, list]:
    """The model in JSON's types, to the last bit."""
    return {
        "parents": model.tree.parents.tolist(),
        "lengths": model.tree.lengths.tolist(),
        "names": list(model.tree.names),
        "rate_matrix": model.rate_matrix.tolist(),
        "root_frequencies": model.root_frequencies.tolist(),
        "category_rates": model.category_rates.tolist(),
        "category_weights": model.category_weights.tolist(),
    }


def _model_of(record: dict[str, list]) -> Model:
    return Model(
        Tree(np.array(record["parents"]), np.array(record["lengths"]), tuple(record["names"])),
        record["rate_matrix"],
        root_frequencies=record["root_frequencies"],
        category_rates=record["category_rates"],
        category_weights=record["category_weights"],
    )


def write_fit_record(layout: Layout, record: dict[str, Any]) -> None:
    write_versioned_json(layout.fit_record, {"fit": record})


def read_fit_record(layout: Layout) -> dict[str, Any]:
    return read_versioned_json(layout.fit_record)["fit"]


def describe_fit(record: dict[str, Any]) -> str:
    drawn = f" of {record['sites_found']:,}" if record["sites_found"] > record["sites_used"] else ""
    shape = f", gamma shape {record['alpha']:.3g}" if record["alpha"] else ""
    return (
        f"Fitted the neutral model on {record['sites_used']:,}{drawn} sites in {record['steps']} steps: "
        f"log-likelihood {record['log_likelihood']:.2f}, tree length {record['tree_length']:.4g}{shape}."
    )
