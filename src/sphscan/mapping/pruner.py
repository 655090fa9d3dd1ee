"""The driver of the pruning recursion, for both the scan and the library."""

from collections.abc import Sequence

import numpy as np

from sphscan.arrays import Codes, Floats
from sphscan.kernels.machine import make_workspace
from sphscan.kernels.pruning import prune
from sphscan.mapping.machines import compile_model, mix_categories, plain_tip_partials
from sphscan.mapping.program import compile_tree, has_fast_paths
from sphscan.mapping.series import Polynomials, Summary
from sphscan.phylo.model import Model
from sphscan.threads import map_in_threads

# Four tips of DNA. Larger tables fall out of the cache and gain nothing.
TABLE_PATTERNS, _SMALL_TABLE_PATTERNS = 625, 125
_COLUMNS_PER_TASK = 1 << 14


class Pruner:
    """Log-likelihoods, and joint posterior moments of `summaries` up to a total `order`, for coded columns.

    `also_mean_of` adds a last row, with that summary's posterior mean.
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
        also_mean_of: Summary | None = None,
        observed_only: bool = False,
        tip_partials: Floats | None = None,
        table_patterns: int = TABLE_PATTERNS,
    ) -> None:
        others = [also_mean_of] if also_mean_of else []
        self.polynomials = Polynomials(len(summaries), order if summaries else 0, len(others))
        self._model, self._n_tips = model, model.tree.n_tips
        if tip_partials is None:
            tip_partials = plain_tip_partials(model.n_states)
        table_tips = max(1, sum(max(tip_partials.shape[-2], 2) ** k <= table_patterns for k in range(1, 9)))
        # A ladder's entries are matrices, and longer ladders gain little for their memory.
        ladder_tips = table_tips // 2 if has_fast_paths(self.polynomials, model.n_states) else 0
        program = compile_tree(model.tree, table_tips, ladder_tips)
        self._machines = compile_model(
            model, program, [*summaries, *others], self.polynomials, tip_partials, observed_only
        )

    def run(self, codes: Codes, threads: int = 1) -> Floats:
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
        return mix_categories(self._model, out)


def likelihood_pruner(model: Model) -> Pruner:
    """A pruner of log-likelihoods alone, with small tables that suit few columns."""
    return Pruner(model, observed_only=True, table_patterns=_SMALL_TABLE_PATTERNS)
