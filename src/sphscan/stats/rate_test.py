"""The posterior predictive test for rate variation across sites: section 4.1 of Dhar and Minin."""

import warnings
from collections.abc import Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from os import PathLike

import numpy as np
import pandas as pd

from sphscan.arrays import Floats
from sphscan.errors import InputError, UsageError, some_of
from sphscan.formats.io.urls import Source, as_source, resolved
from sphscan.formats.trees.mrbayes import MrBayesRun, Sample
from sphscan.mapping.arguments import Seed, check_count, generator
from sphscan.mapping.columns import Alignment, code_columns, named_rows
from sphscan.mapping.cumulants import raw_moments
from sphscan.mapping.pruner import Pruner
from sphscan.mapping.series import substitution_count
from sphscan.mapping.simulate import simulate_columns
from sphscan.phylo.alphabet import MISSING, gap_codes

Job = tuple[MrBayesRun, int, np.random.Generator]
Paths = str | PathLike[str] | Sequence[str | PathLike[str]]

MRBAYES_BURNIN = 0.25
_SAMPLES_WORTH_A_PROCESS = 100
# MrBayes works in single precision and prints seven digits.
_LIKELIHOOD_TOLERANCE = 1e-4


@dataclass(frozen=True, eq=False)
class RateTest:
    """The result of `rate_test`. Small p-values indicate more rate variation than the model allows.

    Attributes:
        ppp_var: The posterior predictive p-value of T_var.
        ppp_disp: The posterior predictive p-value of T_disp.
        samples: A row per sample: `generation`, `t_var_observed`, `t_disp_observed`, `t_var_predicted` and
            `t_disp_predicted`.
        n_discarded: The number of samples discarded as burn-in.

    Example:
        >>> test = sphscan.rate_test("x.fa", trees="x.t", params="x.p", burnin=0)
        >>> test.n_discarded
        0
    """

    ppp_var: float
    ppp_disp: float
    samples: pd.DataFrame
    n_discarded: int


def rate_test(
    alignment: Alignment,
    *,
    trees: Paths,
    params: Paths,
    burnin: float | None = None,
    gamma_categories: int = 4,
    seed: Seed = 1,
    threads: int = 1,
) -> RateTest:
    """Compares T_var and T_disp of a DNA alignment with those of a replicate, under each MrBayes sample.

    Args:
        alignment: The alignment that MrBayes was given: a file's path, or a mapping from tips to rows.
        trees: The `.t` file of each run.
        params: The `.p` file of each run, in the same order.
        burnin: The fraction of each run to leave out: by default a quarter, or none if its start is cut off
            already.
        gamma_categories: MrBayes' ngammacat, which its files do not record.
        seed: A number or a NumPy `Generator`.
        threads: Above 1 it starts worker processes. The result does not depend on it.

    Returns:
        The two posterior predictive p-values, and the statistics of each sample.

    Example:
        >>> test = sphscan.rate_test("x.fa", trees="x.t", params="x.p", burnin=0)
        >>> test.samples["generation"].tolist()
        [10]
    """
    if burnin is not None and not 0 <= burnin < 1:
        raise UsageError(f"the burn-in is a fraction, at least 0 and less than 1, not {burnin:g}.")
    check_count("gamma categories", gamma_categories, 1)
    check_count("threads", threads, 1)
    runs = _read_runs(_listed(trees), _listed(params))
    sites = _Sites(alignment, runs[0], gamma_categories)
    kept = [(run, at) for run in runs for at in range(_n_to_discard(run, burnin), len(run.generations))]
    for run in runs:
        sites.compare_likelihood(run)
    jobs = [(*place, rng) for place, rng in zip(kept, generator(seed).spawn(len(kept)), strict=True)]
    rows = _in_processes(sites, jobs, min(threads, len(jobs) // _SAMPLES_WORTH_A_PROCESS))
    names = ["generation", "t_var_observed", "t_disp_observed", "t_var_predicted", "t_disp_predicted"]
    table = pd.DataFrame(rows, columns=names)
    return RateTest(
        ppp_var=float((table["t_var_predicted"] > table["t_var_observed"]).mean()),
        ppp_disp=float((table["t_disp_predicted"] > table["t_disp_observed"]).mean()),
        samples=table,
        n_discarded=sum(len(run.generations) for run in runs) - len(table),
    )


class _Sites:
    """The alignment, ready for trees whose tips come in any order."""

    def __init__(self, alignment: Alignment, run: MrBayesRun, gamma_categories: int) -> None:
        self._gamma_categories = gamma_categories
        model = run.sample(-1, gamma_categories).model
        self._rows = {name: row for row, name in enumerate(model.tree.tip_names)}
        named = named_rows(alignment, model.tree.tip_names)
        _compare_taxa(self._rows, named.rows, run)
        self._columns = code_columns(model, named)
        # A replicate can copy a gap but not an ambiguity code, so those count as gaps on both sides.
        partials = self._columns.partials
        plain = np.where((partials > 0).sum(axis=1) == 1, partials.argmax(axis=1), MISSING).astype(np.uint8)
        codes = plain[self._columns.codes]
        self._gaps = gap_codes(codes != MISSING)
        self._patterns, firsts, self._repeats = np.unique(
            codes, axis=1, return_index=True, return_counts=True
        )
        self._distinct = self._columns.take(firsts)

    def rows_for(self, jobs: Sequence[Job]) -> list[tuple[float, ...]]:
        return [(run.generations[index], *self._discrepancies(run, index, rng)) for run, index, rng in jobs]

    def _sample(self, run: MrBayesRun, index: int) -> tuple[Sample, list[int]]:
        """A sample, and the alignment's row for each of its tips."""
        sample = run.sample(index, self._gamma_categories)
        _compare_taxa(sample.model.tree.tip_names, self._rows, run)
        return sample, [self._rows[name] for name in sample.model.tree.tip_names]

    def _discrepancies(self, run: MrBayesRun, index: int, rng: np.random.Generator) -> tuple[float, ...]:
        """T_var and T_disp of the alignment, then of a replicate with the same gaps."""
        sample, order = self._sample(run, index)
        model = sample.model
        replicate = np.maximum(simulate_columns(model, len(self._columns), rng), self._gaps[order])
        pruner = Pruner(model, [substitution_count(model)], 2, table_patterns=0)
        coefficients = pruner.run(np.hstack([self._patterns[order], replicate]))
        observed, predicted = np.hsplit(coefficients, [len(self._repeats)])
        self._distinct.refuse_impossible(observed[0])
        return *_t_var_and_t_disp(observed, self._repeats), *_t_var_and_t_disp(predicted, 1)

    def compare_likelihood(self, run: MrBayesRun) -> None:
        """Warns if the log-likelihood is not MrBayes', as when it fixed a parameter that its files omit."""
        sample, order = self._sample(run, -1)
        columns = replace(self._columns, codes=self._columns.codes[order])
        ours = raw_moments(sample.model, [], columns, 1)[0].sum()
        theirs = sample.log_likelihood
        if theirs is not None and abs(ours - theirs) > _LIKELIHOOD_TOLERANCE * abs(ours):
            warnings.warn(
                f"{run.params}: at generation {sample.generation} the log-likelihood is {ours:.1f}, but "
                f"MrBayes had {theirs:.1f}, so the p-values are not those of its model and data. Did it use "
                "another alignment, excluded sites, fixed parameters or another number of gamma categories?",
                stacklevel=3,
            )


def _in_processes(sites: _Sites, jobs: Sequence[Job], n_processes: int) -> list[tuple[float, ...]]:
    """The jobs' rows, from processes: most of the cost is Python's set-up of each tree, under the GIL."""
    if n_processes <= 1:
        return sites.rows_for(jobs)
    size = -(-len(jobs) // n_processes)
    own, *others = (jobs[start : start + size] for start in range(0, len(jobs), size))
    with ProcessPoolExecutor(len(others)) as pool:
        pending = pool.map(sites.rows_for, others)
        return sites.rows_for(own) + [row for rows in pending for row in rows]


def _t_var_and_t_disp(coefficients: Floats, repeats: np.ndarray | int) -> tuple[float, float]:
    """T_var and T_disp: equations 33 and 34."""
    _, means, half_squares = coefficients
    t_var = (repeats * (2 * half_squares - means**2)).sum()
    return t_var, t_var / (repeats * means).sum()


def _listed(paths: Paths) -> list[Source]:
    return list(map(as_source, [paths] if isinstance(paths, str | PathLike) else paths))


def _read_runs(trees: Sequence[Source], params: Sequence[Source]) -> list[MrBayesRun]:
    if len(trees) != len(params) or not trees:
        raise UsageError(f"each run needs a .t and a .p file, but there are {len(trees)} and {len(params)}.")
    places = list(map(resolved, trees))
    if repeated := [path for path in trees if places.count(resolved(path)) > 1]:
        raise UsageError("this run is given twice.", repeated[0])
    first, *others = (MrBayesRun(*pair) for pair in zip(trees, params, strict=True))
    for run in others:
        if odd := sorted(run.parameters ^ first.parameters):
            raise InputError(
                f"this run has another model than {first.params}: only one of them has {some_of(odd)}.",
                run.params,
            )
    return [first, *others]


def _n_to_discard(run: MrBayesRun, burnin: float | None) -> int:
    if burnin is None:
        burnin = MRBAYES_BURNIN if run.generations[0] <= 1 else 0
    return min(int(round(burnin * len(run.generations), 6)), len(run.generations) - 1)


def _compare_taxa(in_trees: Iterable[str], in_alignment: Iterable[str], run: MrBayesRun) -> None:
    tips, names = set(in_trees), set(in_alignment)
    if tips != names:
        sides = {"the trees": tips - names, "the alignment": names - tips}
        odd = [f"only in {side}: {some_of(sorted(only))}" for side, only in sides.items() if only]
        raise InputError(f"the taxa are not those of the alignment; {'; '.join(odd)}.", run.trees)
