"""Compiles a model for the pruning kernels, and mixes the results of its rate categories."""

from collections.abc import Sequence

import numpy as np

from sphscan.arrays import Floats, Integers
from sphscan.kernels.machine import Machine
from sphscan.kernels.simd import DOUBLES, aligned_zeros
from sphscan.mapping.lookup_tables import build_tables
from sphscan.mapping.program import find_shortcuts
from sphscan.mapping.series import Polynomials, Summary, branch_series
from sphscan.phylo.model import Model


def plain_tip_partials(n_states: int) -> Floats:
    """Tip likelihoods `[code, state]` in which code i is state i, and the last code is missing data."""
    return np.vstack([np.eye(n_states), np.ones(n_states)])


def compile_model(
    model: Model,
    program: Integers,
    summaries: Sequence[Summary],
    polynomials: Polynomials,
    tip_partials: Floats,
    observed_only: bool,
) -> list[Machine]:
    """A machine for each rate category whose weight is not 0."""
    tree, n_codes = model.tree, tip_partials.shape[-2]
    tip_partials = np.broadcast_to(tip_partials, (tree.n_tips, n_codes, model.n_states))
    by_category = branch_series(model, summaries, polynomials).swapaxes(-1, -2).swapaxes(0, 1)
    root = _pad_states(model.root_frequencies, 1)

    def compiled(series: Floats) -> Machine:
        live, paths = find_shortcuts(tree, program, series, polynomials)
        ladders, clades, starts = build_tables(
            tree, program, series, tip_partials, polynomials, observed_only
        )
        tables = _pad_states(ladders.swapaxes(0, 1), 2), _pad_states(clades.swapaxes(0, 1), 1), starts
        return Machine(program, live, paths, *tables, polynomials.quotients, root, n_codes, observed_only)

    return list(map(compiled, by_category[model.category_weights > 0]))


def mix_categories(model: Model, by_category: Floats) -> Floats:
    """Mixes the machines' `[category, coefficient, column]` over the categories. Overwrites its input."""
    if len(by_category) == 1:
        return by_category[0]
    joint = by_category[:, 0] + np.log(model.category_weights[model.category_weights > 0, None])
    largest = np.nan_to_num(joint.max(axis=0), neginf=0)
    shares = np.exp(joint - largest)
    # Python's sum adds in one order whatever the number of columns; numpy's does not.
    total = sum(shares)
    by_category[:, 0] = 0
    mixed = sum(by_category * shares[:, None]) / np.where(total > 0, total, 1)
    with np.errstate(divide="ignore"):
        mixed[0] = largest + np.log(total)
    return mixed


def _pad_states(values: Floats, n_axes: int) -> Floats:
    """An aligned copy whose last axes are padded with zeros to whole vectors."""
    n_states = values.shape[-1]
    padded = aligned_zeros(values.shape[:-n_axes] + (n_states + -n_states % DOUBLES,) * n_axes)
    padded[tuple(map(slice, values.shape))] = values
    return padded
