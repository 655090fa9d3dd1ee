"""Compiles a model for the pruning kernels, and mixes the results of its rate categories."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Floats
from sphscan.kernels.machine import BOTTOM, EXTEND, JOIN_TABLE, LOAD_TABLE, NODE, OPERATION, Machine
from sphscan.kernels.simd import DOUBLES, aligned_zeros
from sphscan.mapping.lookup_tables import branch_tables, clade_tables, ladder_steps, ladder_table
from sphscan.mapping.program import find_shortcuts
from sphscan.mapping.series import Polynomials, Summary, branch_series
from sphscan.phylo.model import Model
from sphscan.phylo.tree import Tree


def plain_tip_partials(n_states: int) -> Floats:
    """Tip likelihoods `[code, state]` in which code i is state i, and the last code is missing data."""
    return np.vstack([np.eye(n_states), np.ones(n_states)])


def compile_model(
    model: Model,
    program: NDArray[np.int64],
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
        tables = _tabulate(tree, program, series, tip_partials, polynomials, observed_only)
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


def _tabulate(
    tree: Tree,
    program: NDArray[np.int64],
    series: Floats,
    tip_partials: Floats,
    polynomials: Polynomials,
    observed_only: bool,
) -> tuple[Floats, Floats, NDArray[np.int64]]:
    """The `series`, `tables` and `table_starts` of a `Machine`."""
    clades = program[np.isin(program[:, OPERATION], (LOAD_TABLE, JOIN_TABLE)), NODE].tolist()
    climbs = program[(program[:, OPERATION] == EXTEND) & (program[:, BOTTOM] != program[:, NODE])]
    ladders = [ladder_steps(tree, bottom, top) for bottom, top in climbs[:, [BOTTOM, NODE]].tolist()]
    beside = [clade for steps in ladders for joining in steps.values() for clade in joining]
    by_clade = clade_tables(tree, clades + beside, series, tip_partials, polynomials, observed_only)
    partials = [by_clade[clade].reshape(len(series), -1, series.shape[-1]) for clade in clades]
    matrices = [branch_tables(series, observed_only).reshape(len(series), -1, *series.shape[2:])]
    matrices += [ladder_table(steps, series, by_clade, polynomials) for steps in ladders]
    starts = np.arange(tree.n_nodes) * (1 + observed_only)
    starts[clades] = np.cumsum([0, *(table.shape[1] for table in partials[:-1])])
    starts[climbs[:, NODE]] = np.cumsum([table.shape[1] for table in matrices[:-1]])
    return (
        _pad_states(np.concatenate(matrices, axis=1).swapaxes(0, 1), 2),
        _pad_states(np.concatenate(partials, axis=1).swapaxes(0, 1), 1),
        starts,
    )


def _pad_states(values: Floats, n_axes: int) -> Floats:
    """An aligned copy whose last axes are padded with zeros to whole vectors."""
    n_states = values.shape[-1]
    padded = aligned_zeros(values.shape[:-n_axes] + (n_states + -n_states % DOUBLES,) * n_axes)
    padded[tuple(map(slice, values.shape))] = values
    return padded
