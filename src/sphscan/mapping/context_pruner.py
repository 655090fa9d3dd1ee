"""Prunes each column under the model of its own context, in one pass."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Codes, Floats
from sphscan.kernels.context_pruning import PARTIAL_SIZE, prune_in_contexts
from sphscan.kernels.machine import Machine, make_workspace
from sphscan.kernels.simd import BATCH, aligned_zeros
from sphscan.mapping.lane_pruner import normalised, with_single_range
from sphscan.mapping.machines import compile_model, mix_categories, plain_tip_partials
from sphscan.mapping.program import compile_tree
from sphscan.mapping.series import Polynomials, exposure, substitution_count
from sphscan.phylo.model import Model

# All tables are held at once. Up to these numbers of tips, over all models and categories, they have 4 or 3.
_MAX_SIZES = 1000, 3600


class ContextPruner:
    """Prunes DNA models that share a tree and rate categories.

    With `singles` it takes single precision where that cannot underflow, and keeps five digits.
    """

    def __init__(self, models: Sequence[Model], singles: bool) -> None:
        self._model, polynomials = models[0], Polynomials(1, 2, 1)
        size = len(models) * self._model.tree.n_tips * len(self._model.category_rates)
        table_tips = 2 + sum(size <= most for most in _MAX_SIZES)
        program = compile_tree(self._model.tree, table_tips, table_tips // 2)
        tips = plain_tip_partials(self._model.n_states)
        compiled = [
            compile_model(each, program, [substitution_count(each), exposure(each)], polynomials, tips, True)
            for each in models
        ]
        by_category = list(zip(*compiled, strict=True))
        # Normalised tables lose the likelihood, which only the mixing of categories needs.
        if singles and len(by_category) == 1 and (rescaled := with_single_range(by_category[0])):
            machines = [each._replace(tables=normalised(each.tables)[0]) for each in rescaled]
            self._machines = [_stacked(machines, np.float32)]
        else:
            self._machines = [_stacked(each, np.float64) for each in by_category]

    def run(self, codes: Codes, contexts: NDArray[np.uint8]) -> Floats:
        """`[3, column]`: the count's posterior mean, half its second moment, and the mean exposure.

        `contexts` numbers each column's model. Only the branches with data on both sides count.
        """
        if contexts.shape != codes.shape[1:] or contexts.max(initial=0) >= len(self._machines[0].tables):
            raise ValueError("each column needs the number of a model")
        codes, padded = (
            np.require(codes, np.uint8, ["C", "W"]),
            np.append(contexts, np.zeros(BATCH, np.uint8)),
        )
        out = np.empty((len(self._machines), 5, len(contexts)))
        for machine, sums in zip(self._machines, out, strict=True):
            work = make_workspace(machine._replace(tables=machine.tables[0]), len(codes), PARTIAL_SIZE)
            prune_in_contexts(machine, work, codes, padded, sums)
        out[:, 1:4] /= out[:, :1].clip(min=np.finfo(float).tiny)
        if len(out) > 1:
            with np.errstate(divide="ignore"):
                out[:, 0] = np.log(out[:, 0]) + np.log(2) * out[:, 4]
        return mix_categories(self._model, out[:, :4])[1:]


def _stacked(machines: Sequence[Machine], dtype: type[np.floating]) -> Machine:
    """One machine in the layout of `prune_in_contexts`."""
    first = machines[0]
    series, tables = (
        aligned_zeros((len(machines), *each.shape), dtype) for each in (first.series, first.tables)
    )
    for context, machine in enumerate(machines):
        series[context], tables[context] = machine.series.swapaxes(1, 2), machine.tables
    roots = np.array([np.tile(each.root_frequencies, 4) for each in machines], dtype)
    return first._replace(series=series, tables=tables, root_frequencies=roots)
