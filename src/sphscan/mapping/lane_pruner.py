"""Prunes each column under many models at once, such as one model at many scales."""

from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from sphscan.arrays import Codes, Floats
from sphscan.kernels import machine as op
from sphscan.kernels.lanes import prune_lanes
from sphscan.kernels.machine import Machine, make_workspace
from sphscan.kernels.node_steps import BOTH
from sphscan.kernels.simd import LANE_BYTES, aligned_zeros
from sphscan.mapping.machines import compile_model, mix_categories, plain_tip_partials
from sphscan.mapping.program import compile_tree
from sphscan.mapping.series import Polynomials, Summary
from sphscan.phylo.model import Model, mean_rate

# Single precision ends at 2^-126.
_MIN_SINGLE = 2.0**-122

# This many models cost no more than one, in single precision.
LANES = LANE_BYTES // 4


def allows_singles(model: Model) -> bool:
    """Whether the tree is long enough. On a short one, errors of a few 1e-6 would swamp a site's signal."""
    return bool(model.tree.lengths.sum() * mean_rate(model) >= 1)


def normalised(tables: Floats) -> tuple[Floats, Floats]:
    """A machine's tables with each entry's largest likelihood in [1, 2), and the exponents taken out."""
    exponents = np.frexp(_over_states(np.maximum, tables[:, 0]))[1] - 1
    return tables * np.ldexp(1.0, -exponents)[:, None, None], exponents


class _Floors(NamedTuple):
    """Lower bounds, over all columns, on a partial's largest state, its smallest, and their ratio."""

    largest: float
    smallest: float
    ratio: float

    def rescaled(self) -> "_Floors":
        return _Floors(1 / 4, self.ratio / 4, self.ratio)

    def joined(self, other: "_Floors") -> "_Floors":
        largest = max(self.largest * other.smallest, self.smallest * other.largest)
        return _Floors(largest, self.smallest * other.smallest, self.ratio * other.ratio)

    def extended(self, ladder: "_Floors") -> "_Floors":
        return _Floors(self.largest * ladder.largest, self.largest * ladder.smallest, ladder.ratio)


def with_single_range(machines: Sequence[Machine]) -> list[Machine] | None:
    """The machines with enough rescaling that no column can underflow, or None if that is impossible.

    The machines share a program, and their clades' tables will be `normalised`.
    """
    program = machines[0].program
    tables = np.min([_table_floors(machine) for machine in machines], axis=0).tolist()
    floors: dict[int, _Floors] = {}
    added = []

    def result(operation: int, slot: int, table: _Floors) -> _Floors:
        if operation in (op.LOAD_TABLE, op.RESCALE):
            return table if operation == op.LOAD_TABLE else floors[slot].rescaled()
        if operation == op.EXTEND:
            return floors[slot].extended(table)
        return floors[slot].joined(floors[slot + 1] if operation == op.JOIN_SLOT else table)

    for place, (operation, slot) in enumerate(program[:, [op.OPERATION, op.SLOT]].tolist()):
        unscaled = {op.JOIN_SLOT: [slot + 1, slot], op.LOAD_TABLE: []}.get(operation, [slot])
        while (after := result(operation, slot, _Floors(*tables[place]))).smallest < _MIN_SINGLE:
            if not unscaled:
                return None
            added.append((place, each := unscaled.pop()))
            floors[each] = floors[each].rescaled()
        floors[slot] = after
    places, slots = np.array(added, int).reshape(-1, 2).T
    rescalings = program[places]
    rescalings[:, op.OPERATION], rescalings[:, op.SLOT] = op.RESCALE, slots
    program = np.insert(program, places, rescalings, axis=0)
    return [
        each._replace(program=program, paths=np.insert(each.paths, places, each.paths[places]))
        for each in machines
    ]


def _table_floors(machine: Machine) -> Floats:
    """Lower bounds over the entries of each instruction's table: `[instruction, field of _Floors]`."""
    operations, starts = machine.program[:, op.OPERATION], machine.table_starts[machine.program[:, op.NODE]]
    floors = np.ones((len(starts), 3))
    largest, smallest = (_over_states(each, machine.tables[:, 0]) for each in (np.maximum, np.minimum))
    is_clade = np.isin(operations, (op.LOAD_TABLE, op.JOIN_TABLE))
    floors[is_clade, 1:] = np.minimum.reduceat(smallest / largest.clip(1e-300), starts[is_clade])[:, None]
    # A ladder passes on at least one lower state's share.
    largest, smallest = (_over_states(each, machine.series[:, 0]) for each in (np.maximum, np.minimum))
    by_entry = _over_states(np.minimum, np.array([largest, smallest, smallest / largest.clip(1e-300)]))
    # Single branches come first, two entries each, and then the longer ladders.
    n_branch_entries = 2 * len(machine.table_starts)
    edges = np.append(
        np.arange(0, n_branch_entries, 2), starts[(operations == op.EXTEND) & (starts >= n_branch_entries)]
    )
    by_ladder = np.minimum.reduceat(by_entry, edges, axis=1).T
    floors[operations == op.EXTEND] = by_ladder[edges.searchsorted(starts[operations == op.EXTEND])]
    return floors


def _over_states(extreme: np.ufunc, values: Floats) -> Floats:
    """The extreme over the four states. NumPy's own reduction is slow on so short an axis."""
    return extreme(extreme(values[..., 0], values[..., 1]), extreme(values[..., 2], values[..., 3]))


class LanePruner:
    """Prunes DNA models that differ only in branch lengths, and have the same branches of length 0.

    It gives log-likelihoods and, for a `pair` of summaries, their means on the observed branches.
    With `singles` it takes single precision wherever that cannot underflow.
    """

    def __init__(
        self,
        models: Sequence[Model],
        pair: Sequence[Summary] = (),
        *,
        singles: bool = False,
        table_tips: int = 4,
    ) -> None:
        self._model, self._n_models = models[0], len(models)
        polynomials = Polynomials(len(pair), 1)
        self._n_coefficients = len(polynomials)
        table_tips = min(table_tips, _max_table_tips(self._model))
        program = compile_tree(self._model.tree, table_tips, table_tips // 2)
        tips = plain_tip_partials(self._model.n_states)
        compiled = (compile_model(each, program, pair, polynomials, tips, True) for each in models)
        # Each group of models that share a vector, with a machine for each rate category.
        self._groups: list[tuple[slice, list[Machine]]] = []
        waiting: list[list[Machine]] = []
        first = 0
        while waiting := [*waiting, *islice(compiled, LANES - len(waiting))]:
            rescaled = [with_single_range(each) if singles else None for each in zip(*waiting, strict=True)]
            n_lanes = LANES if all(rescaled) else LANES // 2
            by_category = rescaled if all(rescaled) else zip(*waiting[:n_lanes], strict=True)
            machines = [_side_by_side(each, n_lanes) for each in by_category if each]
            self._groups.append((slice(first, first + n_lanes), machines))
            first, waiting = first + n_lanes, waiting[n_lanes:]

    def run(self, codes: Codes, out: Floats | None = None) -> Floats:
        """Maps `codes[tip, column]` to `[model, coefficient, column]`, as `Pruner.run` does for one model."""
        codes = np.require(codes, np.uint8, ["C_CONTIGUOUS", "WRITEABLE"])
        out = np.empty((self._n_models, self._n_coefficients, codes.shape[1])) if out is None else out
        for rows, machines in self._groups:
            by_category = (
                out[None, rows] if len(machines) == 1 else np.empty((len(machines), *out[rows].shape))
            )
            for machine, results in zip(machines, by_category, strict=True):
                prune_lanes(
                    machine, make_workspace(machine, len(codes), rows.stop - rows.start), codes, results
                )
            if len(machines) > 1:
                out[rows] = [mix_categories(self._model, each) for each in by_category.swapaxes(0, 1)]
        return out


def _max_table_tips(model: Model) -> int:
    """The largest clade to tabulate. Tables of 4 tips take up to 20 kB per tip and model; of 2, a quarter."""
    size = model.tree.n_tips * len(model.category_rates)
    return 4 if size <= 500 else 3 if size <= 1200 else 2


def _side_by_side(machines: Sequence[Machine], n_lanes: int) -> Machine:
    """One machine that has each given machine in a lane. The last also fills any spare lanes."""
    first, dtype = machines[0], np.float32 if n_lanes == LANES else np.float64
    series = aligned_zeros((*first.series.shape, n_lanes), dtype)
    tables = aligned_zeros((len(first.tables), first.tables[0].size + 1, n_lanes), dtype)
    for lane, machine in enumerate(machines):
        lanes = slice(lane, None if machine is machines[-1] else lane + 1)
        entries, exponents = normalised(machine.tables)
        series[..., lanes] = machine.series[..., None]
        tables[..., lanes] = np.column_stack([entries.reshape(len(entries), -1), exponents])[..., None]
    paths = np.array([machine.paths for machine in machines])
    return first._replace(
        paths=np.where((paths == first.paths).all(axis=0), first.paths, BOTH),
        series=series,
        tables=tables,
        root_frequencies=first.root_frequencies.astype(dtype).repeat(n_lanes),
    )
