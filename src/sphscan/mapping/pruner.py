"""The one driver of the recursion, for the scan and the library alike."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Floats
from sphscan.kernels.pruning import (
    BOTTOM,
    EXTEND,
    JOIN_TABLE,
    LOAD_TABLE,
    NODE,
    OPERATION,
    Machine,
    make_workspace,
    prune,
)
from sphscan.kernels.simd import DOUBLES, aligned_zeros
from sphscan.mapping.clade_tables import clade_tables
from sphscan.mapping.ladder_tables import branch_tables, ladder_steps, ladder_table
from sphscan.mapping.program import compile_tree
from sphscan.mapping.series import Polynomials, Summary, branch_series
from sphscan.mapping.shortcuts import find_shortcuts, has_fast_paths
from sphscan.phylo.model import Model
from sphscan.phylo.tree import Tree
from sphscan.threads import map_in_threads

# Four tips of DNA. Larger tables fall out of the cache and gain nothing.
TABLE_PATTERNS = 625
_COLUMNS_PER_TASK = 1 << 14


def table_patterns_among_many(model: Model) -> int:
    """For a pruner that is one of dozens. Full tables take 19 kB a tip, and the smallest here a quarter."""
    size = model.tree.n_tips * len(model.category_rates)
    return TABLE_PATTERNS if size <= 500 else 125 if size <= 1200 else 25


class Pruner:
    """Log-likelihoods, and joint posterior moments of `summaries` up to a total `order`, for coded columns.

    `observed_only` counts a summary only on branches with data on both sides, and skips missing clades.
    `tip_partials[code, state]`, or `[tip, code, state]`, gives each code's likelihoods; the last code must be
    the missing one, all ones. By default code i is state i. `table_patterns` trades set-up for speed: give 0
    for a few hundred columns.
    """

    def __init__(
        self,
        model: Model,
        summaries: Sequence[Summary] = (),
        order: int = 1,
        *,
        observed_only: bool = False,
        tip_partials: Floats | None = None,
        table_patterns: int = TABLE_PATTERNS,
    ) -> None:
        tree, n_states = model.tree, model.n_states
        self.polynomials = Polynomials(len(summaries), order if summaries else 0)
        self._n_tips = tree.n_tips
        if tip_partials is None:
            tip_partials = np.vstack([np.eye(n_states), np.ones(n_states)])
        n_codes = tip_partials.shape[-2]
        tip_partials = np.broadcast_to(tip_partials, (tree.n_tips, n_codes, n_states))
        table_tips = max(1, sum(max(n_codes, 2) ** k <= table_patterns for k in range(1, 9)))
        # A ladder's entries are matrices, and longer ladders gain little for their memory.
        ladder_tips = table_tips // 2 if has_fast_paths(self.polynomials, n_states) else 0
        program = compile_tree(tree, table_tips, ladder_tips)
        all_series = branch_series(model, summaries, self.polynomials).swapaxes(-1, -2)
        used = np.flatnonzero(model.category_weights)
        self._log_weights = np.log(model.category_weights[used])
        self._machines = []
        for category in used:
            series = all_series[:, category]
            live, paths = find_shortcuts(tree, program, series, self.polynomials)
            self._machines.append(
                Machine(
                    program,
                    live,
                    paths,
                    *_tabulate(tree, program, series, tip_partials, self.polynomials, observed_only),
                    self.polynomials.quotients,
                    _pad_states(model.root_frequencies, 1),
                    n_codes,
                    observed_only,
                )
            )

    def run(self, codes: NDArray[np.uint8], threads: int = 1) -> Floats:
        """`codes[tip, column]` to `[coefficient, column]`, in the order of `polynomials.monomials`.

        Row 0 is the log-likelihood. For summaries A and B, monomial (j, k) is E(A^j B^k | D) / (j! k!).
        A column of probability zero gets -inf and zeros. No column's result depends on the others.
        """
        if codes.ndim != 2 or len(codes) != self._n_tips:
            raise ValueError(
                f"codes need a row for each of {self._n_tips} tips, but have shape {codes.shape}"
            )
        codes = np.require(codes, np.uint8, ["C_CONTIGUOUS", "WRITEABLE"])
        n_columns = codes.shape[1]
        out = np.empty((len(self._machines), len(self.polynomials), n_columns))
        task_size = _COLUMNS_PER_TASK if threads > 1 else max(n_columns, 1)

        def run_task(start: int) -> None:
            work = make_workspace(self._machines[0], self._n_tips)
            for machine, result in zip(self._machines, out, strict=True):
                prune(machine, work, codes, start, min(start + task_size, n_columns), result)

        for _ in map_in_threads(run_task, range(0, n_columns, task_size), threads):
            pass
        return out[0] if len(out) == 1 else self._mix_categories(out)

    def _mix_categories(self, by_category: Floats) -> Floats:
        joint = by_category[:, 0] + self._log_weights[:, None]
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
