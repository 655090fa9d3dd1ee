"""Where a recursion can run in single precision, and the rescaling that it then needs."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sphscan.arrays import Floats
from sphscan.kernels.machine import (
    EXTEND,
    JOIN_SLOT,
    JOIN_TABLE,
    LOAD_TABLE,
    NODE,
    OPERATION,
    RESCALE,
    SLOT,
    Machine,
)
from sphscan.phylo.model import Model, mean_rate

# Single precision ends at 2^-126.
_MIN_SINGLE = 2.0**-122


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
        if operation in (LOAD_TABLE, RESCALE):
            return table if operation == LOAD_TABLE else floors[slot].rescaled()
        if operation == EXTEND:
            return floors[slot].extended(table)
        return floors[slot].joined(floors[slot + 1] if operation == JOIN_SLOT else table)

    for place, (operation, slot) in enumerate(program[:, [OPERATION, SLOT]].tolist()):
        unscaled = {JOIN_SLOT: [slot + 1, slot], LOAD_TABLE: []}.get(operation, [slot])
        while (after := result(operation, slot, _Floors(*tables[place]))).smallest < _MIN_SINGLE:
            if not unscaled:
                return None
            added.append((place, each := unscaled.pop()))
            floors[each] = floors[each].rescaled()
        floors[slot] = after
    places, slots = np.array(added, int).reshape(-1, 2).T
    rescalings = program[places]
    rescalings[:, OPERATION], rescalings[:, SLOT] = RESCALE, slots
    program = np.insert(program, places, rescalings, axis=0)
    return [
        each._replace(program=program, paths=np.insert(each.paths, places, each.paths[places]))
        for each in machines
    ]


def _table_floors(machine: Machine) -> Floats:
    """Lower bounds over the entries of each instruction's table: `[instruction, field of _Floors]`."""
    operations, starts = machine.program[:, OPERATION], machine.table_starts[machine.program[:, NODE]]
    floors = np.ones((len(starts), 3))
    largest, smallest = (_over_states(each, machine.tables[:, 0]) for each in (np.maximum, np.minimum))
    is_clade = np.isin(operations, (LOAD_TABLE, JOIN_TABLE))
    floors[is_clade, 1:] = np.minimum.reduceat(smallest / largest.clip(1e-300), starts[is_clade])[:, None]
    # A ladder passes on at least one lower state's share.
    largest, smallest = (_over_states(each, machine.series[:, 0]) for each in (np.maximum, np.minimum))
    by_entry = _over_states(np.minimum, np.array([largest, smallest, smallest / largest.clip(1e-300)]))
    # Single branches come first, two entries each, and then the longer ladders.
    n_branch_entries = 2 * len(machine.table_starts)
    edges = np.append(
        np.arange(0, n_branch_entries, 2), starts[(operations == EXTEND) & (starts >= n_branch_entries)]
    )
    by_ladder = np.minimum.reduceat(by_entry, edges, axis=1).T
    floors[operations == EXTEND] = by_ladder[edges.searchsorted(starts[operations == EXTEND])]
    return floors


def _over_states(extreme: np.ufunc, values: Floats) -> Floats:
    """The extreme over the four states. NumPy's own reduction is slow on so short an axis."""
    return extreme(extreme(values[..., 0], values[..., 1]), extreme(values[..., 2], values[..., 3]))
