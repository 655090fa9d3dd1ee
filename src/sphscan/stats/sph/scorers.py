"""The tests with a simulated null, put together: the modified SPH tests, and the score test."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from sphscan.mapping.series import Statistic, efficient_score, substitution_count
from sphscan.phylo.branches import ALL_BRANCHES, BranchSet
from sphscan.phylo.model import Model
from sphscan.stats.null.fit import fit_null
from sphscan.stats.null.model import NullDesign, NullModel
from sphscan.stats.scorer import Scorer
from sphscan.stats.sph.all_branches import AllBranchScorer, all_branch_design
from sphscan.stats.sph.subtree import SubtreeScorer, subtree_design


def null_designs(
    model: Model, branch_sets: Sequence[BranchSet], statistic: Statistic = substitution_count
) -> dict[str, NullDesign]:
    subtrees = {chosen.label: subtree_design(model, chosen.mask, statistic) for chosen in branch_sets}
    return {ALL_BRANCHES: all_branch_design(model, statistic), **subtrees}


def score_designs(model: Model, branch_sets: Sequence[BranchSet]) -> dict[str, NullDesign]:
    return null_designs(model, branch_sets, efficient_score)


def fit_nulls(
    model: Model,
    branch_sets: Sequence[BranchSet] = (),
    sample: NDArray[np.bool_] | None = None,
    *,
    seed: int = 1,
    threads: int = 1,
    statistic: Statistic = substitution_count,
) -> dict[str, NullModel]:
    """A null for each test, for the gaps in `sample[tip, site]`, or for complete columns.

    A test's null depends on neither its label nor the other tests.
    """
    if sample is None:
        sample = np.ones((model.tree.n_tips, 1), dtype=bool)
    designs = null_designs(model, branch_sets, statistic)
    return {label: fit_null(design, sample, seed, threads) for label, design in designs.items()}


def sph_scorers(nulls: dict[str, NullModel], tail: str = "skew", max_rho: float = np.inf) -> list[Scorer]:
    """The all-branch scorer, then one for all sets of branches if there are any."""
    subtrees = {label: null for label, null in nulls.items() if label != ALL_BRANCHES}
    scorers: list[Scorer] = [AllBranchScorer(nulls[ALL_BRANCHES], tail)]
    return [*scorers, SubtreeScorer(subtrees, tail, max_rho)] if subtrees else scorers
