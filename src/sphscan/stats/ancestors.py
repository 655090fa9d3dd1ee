"""The posterior of a column's base at one node of the tree, averaged over the site's rate."""

from collections.abc import Collection
from dataclasses import replace
from functools import cache

import numpy as np

from sphscan.arrays import Codes, Floats
from sphscan.mapping.lane_pruner import LanePruner
from sphscan.phylo.alphabet import DNA
from sphscan.phylo.model import Model, sped_up
from sphscan.phylo.tree import Tree
from sphscan.stats import constants
from sphscan.stats.cpg import Contexts, CpG
from sphscan.stats.interval_sums import take_columns
from sphscan.stats.segments.site_scores import LOG_RATES, Mixture, level_of

# Long enough for single precision, and too short to change a posterior's third digit.
_PROBE_LENGTH = 1e-6
# Every context has tables for every rate, and few columns to repay larger ones.
_TABLE_TIPS = 2


def joining_node(tree: Tree, focal: Collection[str], missing: Collection[str]) -> int | None:
    """The lowest ancestor of the focal tips that has a species which is not `missing`.

    There is none unless the tree has focal tips, and no such species lies among them.
    """
    present = np.array([tip for tip in tree.tips if tree.names[tip] not in missing])

    def has_species(node: int) -> bool:
        return bool(((present >= tree.leftmost_tips[node]) & (present <= node)).any())

    tips = [tip for tip in tree.tips.tolist() if tree.names[tip] in focal]
    if not tips or has_species(node := tree.common_ancestor(tips)):
        return None
    while node != tree.root and not has_species(node):
        node = int(tree.parents[node])
    return node


class AncestralBases:
    """A further tip is attached to the node, and given each base in turn. Thread-safe.

    `rate` is the run's neutral rate, and `dispersion` the SD of the log rate between neutral sites.
    """

    def __init__(self, model: Model, node: int, cpg: CpG, rate: float = 1, dispersion: float = 0) -> None:
        self._cpg, self._row = cpg, int(model.tree.tips.searchsorted(node))
        probed, rates = (
            replace(model, tree=_with_probe(model.tree, node)),
            rate * np.array(constants.ANCESTOR_RATES),
        )

        @cache
        def pruner(context: int) -> LanePruner:
            in_context = cpg.model_of(probed, context)
            models = [sped_up(in_context, each) for each in rates]
            return LanePruner(models, singles=True, table_tips=_TABLE_TIPS)

        self._pruner, width = pruner, max(dispersion, constants.MIN_ANCESTOR_DISPERSION)
        neutral, self._conserved, fast = (
            _rate_weights(np.log(rates), mixture, width)
            for mixture in (((1, 1),), constants.CONSERVED_MIXTURE, constants.ACCELERATED_MIXTURE)
        )
        self._neutral = neutral + constants.ISOLATED_SITE_SHARE * (self._conserved + fast - 2 * neutral)

    def __call__(self, codes: Codes, contexts: Contexts, log_rates: Floats, conserved: Floats) -> Floats:
        """`[base, column]`, given each column's local neutral rate and its chance of being conserved."""
        levels, contexts = level_of(log_rates), self._cpg.simplified(contexts)
        priors = (1 - conserved) * self._neutral[:, levels] + conserved * self._conserved[:, levels]
        logs = np.empty((len(DNA), *priors.shape))
        codes = np.insert(codes, self._row, 0, axis=0)
        for context in np.unique(contexts).tolist():
            own = take_columns(codes, columns := np.flatnonzero(contexts == context))
            for base, of_base in enumerate(logs):
                own[self._row] = base
                of_base[:, columns] = self._pruner(context).run(own)[:, 0]
        joint = (np.exp(logs - logs.max(axis=(0, 1))) * priors).sum(axis=1)
        return joint / joint.sum(axis=0)


def _with_probe(tree: Tree, node: int) -> Tree:
    """The tree with a new last child of an inner node, which takes that node's number."""
    parents = np.insert(tree.parents + (tree.parents >= node), node, node + 1)
    name = "+" + max(tree.tip_names, key=len)
    return Tree(
        parents, np.insert(tree.lengths, node, _PROBE_LENGTH), (*tree.names[:node], name, *tree.names[node:])
    )


def _rate_weights(log_rates: Floats, mixture: Mixture, width: float) -> Floats:
    """`[rate, level]`: a mixture of log-normal rates around each local rate, gathered at the given rates."""
    weights = np.zeros((len(log_rates), len(LOG_RATES)))
    for share, rate in mixture:
        centres = (LOG_RATES + np.log(rate) - width**2 / 2).clip(log_rates[0], log_rates[-1])
        bell = np.exp(-0.5 * ((log_rates[:, None] - centres) / width) ** 2) * np.gradient(log_rates)[:, None]
        weights += share * bell / bell.sum(axis=0)
    return weights
