"""The table of methods. Code is named as text, to be imported only when its method runs."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pkgutil import resolve_name
from typing import TYPE_CHECKING

from sphscan.phylo.branches import BranchSet
from sphscan.phylo.model import Model
from sphscan.stats.scorer import Scorer

if TYPE_CHECKING:
    from sphscan.stats.null.model import NullDesign, NullModel


def _one_pruner_each(size: int, n_subtrees: int, n_branch_sets: int) -> float:
    return size * 0.05 * (1 + n_subtrees + n_branch_sets)


def _pruners_of_two_counts(size: int, n_subtrees: int, n_branch_sets: int) -> float:
    """A pruner takes two counts, the whole tree's among them. On a large tree its tables are smaller."""
    n_sets = n_subtrees + n_branch_sets
    return size * 0.05 + ((n_sets // 2 + 1) * min(size, 300 + size / 5) if n_sets else 0)


def _pruners_of_scores(size: int, n_subtrees: int, n_branch_sets: int) -> float:
    """Each lineage needs a pruner for its score and one for its count."""
    return _pruners_of_two_counts(size, 2 * n_subtrees, 2 * n_branch_sets)


def _pruners_for_a_grid(size: int, n_subtrees: int, n_branch_sets: int) -> float:
    """Each scale of the tree, or pair of scales, has a pruner."""
    return size * (0.15 + 0.4 * n_subtrees + 1.8 * n_branch_sets)


@dataclass(frozen=True, kw_only=True)
class Method:
    name: str
    title: str  # For the report, after "using".
    # A function of the model and the sets of branches that gives the `Scorer`s, the all-branch test's first.
    scorers: str
    # For a simulated null: a function of the same that gives each label's `NullDesign`. Then `scorers` takes
    # the fitted nulls and the setting `tail` in their place.
    null_designs: str = ""
    tests_subtrees: bool = True
    columns: tuple[str, ...] = ()  # Its result columns that `pipeline.tables.schemas` lacks.
    # Processor seconds for each megabase and tip: of sites, and of one lineage's windows and features.
    seconds: float = 0.008
    lineage_seconds: float = 0.03
    feature_seconds: float = 0.04
    # The megabytes of lookup tables, given tips times rate categories, subtrees and other lineages.
    megabytes: Callable[[int, int, int], float] = _one_pruner_each

    def designs(self, model: Model, branch_sets: Sequence[BranchSet]) -> "dict[str, NullDesign]":
        return resolve_name(self.null_designs)(model, branch_sets)

    def scorers_of_model(self, model: Model, branch_sets: Sequence[BranchSet]) -> list[Scorer]:
        return resolve_name(self.scorers)(model, branch_sets)

    def scorers_of_nulls(self, nulls: "Mapping[str, NullModel]", tail: str) -> list[Scorer]:
        return resolve_name(self.scorers)(nulls, tail)


_ROWS = (
    Method(
        name="sph",
        title="the modified SPH test of Dhar and Minin (2017)",
        scorers="sphscan.stats.sph.scorers:sph_scorers",
        null_designs="sphscan.stats.sph.scorers:null_designs",
        megabytes=_pruners_of_two_counts,
    ),
    Method(
        name="score",
        title="a score test, from the stochastic mapping moments of Dhar and Minin (2017)",
        scorers="sphscan.stats.sph.scorers:sph_scorers",
        null_designs="sphscan.stats.sph.scorers:score_designs",
        seconds=0.015,
        lineage_seconds=0.05,
        feature_seconds=0.08,
        megabytes=_pruners_of_scores,
    ),
    Method(
        name="sph-original",
        title="the SPH test of Siepel, Pollard and Haussler (2006)",
        scorers="sphscan.stats.phylop.sph_original:original_scorers",
    ),
    Method(
        name="lrt",
        title="a likelihood ratio test",
        scorers="sphscan.stats.phylop.lrt:lrt_scorers",
        columns=("subtree_scale",),
        seconds=0.03,
        lineage_seconds=0.22,
        feature_seconds=0.22,
        megabytes=_pruners_for_a_grid,
    ),
    Method(
        name="gerp",
        title="GERP's rejected substitutions",
        scorers="sphscan.stats.phylop.gerp:gerp_scorers",
        tests_subtrees=False,
        columns=("rejected_substitutions",),
        seconds=0.03,
        megabytes=_pruners_for_a_grid,
    ),
)
METHODS = {row.name: row for row in _ROWS}
