"""Prunes each column under many models at once, such as one model at many scales."""

from collections.abc import Sequence
from itertools import islice

import numpy as np

from sphscan.arrays import Codes, Floats
from sphscan.kernels.lanes import prune_lanes
from sphscan.kernels.machine import Machine, make_workspace
from sphscan.kernels.node_steps import BOTH
from sphscan.kernels.simd import LANE_BYTES, aligned_zeros
from sphscan.mapping.machines import compile_model, mix_categories, plain_tip_partials
from sphscan.mapping.program import compile_tree
from sphscan.mapping.series import Polynomials, Summary
from sphscan.mapping.single_precision import normalised, with_single_range
from sphscan.phylo.model import Model

# This many models cost no more than one, in single precision.
LANES = LANE_BYTES // 4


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
