"""Compiles a model for the pruning kernels, and mixes the results of its rate categories.

Lookup tables hold the partials of small clades and of ladders, for every pattern of their tips. A ladder is a
path of branches with a few tips hanging from it.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from sphscan.arrays import Floats, Integers
from sphscan.kernels.machine import BOTTOM, EXTEND, JOIN_TABLE, LOAD_TABLE, NODE, OPERATION, Machine
from sphscan.kernels.simd import DOUBLES, aligned_zeros
from sphscan.mapping.program import find_shortcuts
from sphscan.mapping.series import Polynomials, Summary, branch_series
from sphscan.phylo.model import Model
from sphscan.phylo.tree import Tree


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
    clades = program[np.isin(program[:, OPERATION], (LOAD_TABLE, JOIN_TABLE)), NODE].tolist()
    climbs = program[(program[:, OPERATION] == EXTEND) & (program[:, BOTTOM] != program[:, NODE])]
    ladders = [_ladder_steps(tree, bottom, top) for bottom, top in climbs[:, [BOTTOM, NODE]].tolist()]
    beside = [clade for steps in ladders for joining in steps.values() for clade in joining]

    def compiled(series: Floats) -> Machine:
        live, paths = find_shortcuts(tree, program, series, polynomials)
        by_clade = _clade_tables(tree, clades + beside, series, tip_partials, polynomials, observed_only)
        partials = [by_clade[clade].reshape(len(series), -1, series.shape[-1]) for clade in clades]
        # Each branch is a ladder without tips: `[coefficient, node, case, lower state, upper state]`.
        branches = np.stack([series] * (1 + observed_only), axis=2)
        branches[1:, :, 1:] = 0
        matrices = [branches.reshape(len(series), -1, *series.shape[2:])]
        matrices += [_ladder_table(steps, series, by_clade, polynomials) for steps in ladders]
        starts = np.arange(tree.n_nodes) * (1 + observed_only)
        starts[clades] = np.cumsum([0, *(table.shape[1] for table in partials[:-1])])
        starts[climbs[:, NODE]] = np.cumsum([table.shape[1] for table in matrices[:-1]])
        ladder_tables = _pad_states(np.concatenate(matrices, axis=1).swapaxes(0, 1), 2)
        clade_tables = _pad_states(np.concatenate(partials, axis=1).swapaxes(0, 1), 1)
        tables = ladder_tables, clade_tables, starts
        return Machine(program, live, paths, *tables, polynomials.quotients, root, n_codes, observed_only)

    return list(map(compiled, by_category[model.category_weights > 0]))


def _clade_tables(
    tree: Tree,
    clades: Sequence[int],
    series: Floats,
    tip_partials: Floats,
    polynomials: Polynomials,
    observed_only: bool,
) -> dict[int, Floats]:
    """For each clade, `[coefficient, case, pattern, state]` at the top of its branch; see `Machine`.

    `series` is `[coefficient, node, lower state, upper state]` and `tip_partials` is `[tip, code, state]`.
    """
    unit = np.zeros((len(polynomials), series.shape[-1]))
    unit[0] = 1
    # Each node has two tables: for columns with data outside its clade, and for those without.
    at_tips = np.zeros((2, len(polynomials), *tip_partials.shape))
    at_tips[0] = tip_partials @ series[:, tree.tips]
    at_tips[1, 0] = at_tips[0, 0]
    if observed_only:
        at_tips[..., -1, :] = unit[:, None]
    tables = {node: at_tips[:, :, tip] for tip, node in enumerate(tree.tips.tolist())}
    for clade in clades:
        for node in range(tree.leftmost_tips[clade], clade + 1):
            if not tree.children[node]:
                continue
            below = tables.pop(tree.children[node][0])
            for child in tree.children[node][1:]:
                below = _join(below, tables.pop(child), polynomials)
            # A row vector times a transposed matrix: polynomials commute, so the order of factors is free.
            counted = polynomials.multiply(below[0], series[:, node], np.matmul)
            tables[node] = np.array([counted, below[1] @ series[0, node]])
            if observed_only:
                tables[node][:, :, -1] = unit
    return {clade: tables[clade][: 1 + observed_only].swapaxes(0, 1) for clade in clades}


def _join(left: Floats, right: Floats, polynomials: Polynomials) -> Floats:
    both = polynomials.multiply(left[0][:, :, None], right[0][:, None], np.multiply)
    joined = np.array([both, both])
    # The last pattern is all missing, which leaves the other side with no data outside it.
    joined[1, :, :, -1] = left[1]
    joined[1, :, -1] = right[1]
    return joined.reshape(*left.shape[:2], -1, left.shape[-1])


def _ladder_steps(tree: Tree, bottom: int, top: int) -> dict[int, list[int]]:
    """Each node on the way up, with the clades that join there."""
    steps: dict[int, list[int]] = {bottom: []}
    while bottom != top:
        parent = int(tree.parents[bottom])
        steps[parent], bottom = [child for child in tree.children[parent] if child != bottom], parent
    return steps


def _ladder_table(
    steps: Mapping[int, list[int]], series: Floats, clades: Mapping[int, Floats], polynomials: Polynomials
) -> Floats:
    """A ladder's table, `[coefficient, entry, lower state, upper state]`, in the order of `Machine`.

    `series` is `[coefficient, node, lower state, upper state]`, and `clades` come from `_clade_tables`.
    """
    beside = sorted(clade for joining in steps.values() for clade in joining)
    n_cases = clades[beside[0]].shape[1]
    # An axis each for below, for above and for the clades. The last place on one means no data, or, where
    # every branch counts, nothing.
    shape = (n_cases, n_cases, *(clades[clade].shape[2] for clade in beside))
    places = np.indices(shape).reshape(len(shape), -1)
    has_data = (places < np.array(shape)[:, None] - 1) | (n_cases == 1)
    is_below = np.arange(len(shape)) == 0
    table = np.zeros((len(series), places.shape[1], *series.shape[2:]))
    table[0] = np.eye(series.shape[-1])
    for node, joining in steps.items():
        for clade in joining:
            axis = 2 + beside.index(clade)
            is_alone = ~np.delete(has_data, axis, axis=0).any(axis=0)
            partials = clades[clade][:, is_alone.astype(int), places[axis], None]
            table, is_below[axis] = polynomials.multiply(table, partials, np.multiply), True
        is_counted = has_data[is_below].any(axis=0) & has_data[~is_below].any(axis=0)
        rows = table.reshape(len(table), -1, table.shape[-1])
        counted = polynomials.multiply(rows, series[:, node], np.matmul).reshape(table.shape)
        table = np.where(is_counted[:, None, None], counted, (rows @ series[0, node]).reshape(table.shape))
    return table


def plain_tip_partials(n_states: int) -> Floats:
    """Tip likelihoods `[code, state]` in which code i is state i, and the last code is missing data."""
    return np.vstack([np.eye(n_states), np.ones(n_states)])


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
