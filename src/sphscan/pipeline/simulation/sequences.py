"""Whole sequences, evolved down the tree one substitution at a time, as --scatter and --cpg need."""

from typing import NamedTuple

import numpy as np

from sphscan.arrays import Codes, Floats, Integers
from sphscan.errors import UsageError
from sphscan.kernels.simulation import apply_events, fill_alias_table
from sphscan.phylo.model import Model

MAX_CPG = 100
_A, _C, _G, _T = range(4)
# The two stages of the burn-in, in units of the model's slowest relaxation time.
_BURN_IN_AT_EQUAL_RATES, _BURN_IN_AT_OWN_RATES = 4, 6
# This many events take a few minutes per million columns. A short sequence may use the budget of a longer.
_MAX_EVENTS_PER_COLUMN, _MIN_COLUMNS_BUDGETED = 20_000, 1_000


class SiteRates(NamedTuple):
    """Factors on the rate of each site of a sequence, besides that of its rate category."""

    own: Floats  # [site]: independent of the neighbours'
    regional: Floats  # [site]: nearly equal to the neighbours'
    groups: Integers  # [site]: its row of `branch_factors`
    branch_factors: Floats  # [group, node]


class _Sites:
    """Sites at which events fall, in proportion to their rates."""

    def __init__(self, rates: Floats) -> None:
        self.total_rate = float(rates.sum())
        self.shares = rates / (self.total_rate or 1) * len(rates)
        self.aliases = np.arange(len(rates))
        fill_alias_table(self.shares, self.aliases)


class SequenceSimulator:
    """Evolves sequences exactly, by uniformisation: events fall at a constant rate, and most change nothing.

    C>T before a G and G>A after a C are `cpg` times as fast as in the model, and the root is at the
    equilibrium of that process. Without `cpg`, the root has the model's frequencies.
    """

    def __init__(self, model: Model, cpg: float | None) -> None:
        self._model = model
        # [left neighbour, right neighbour, old state, new state]
        rates = np.tile(model.rate_matrix * (1 - np.eye(4)), (4, 4, 1, 1))
        self._relaxation_time = 0.0
        if cpg is not None:
            rates[:, _G, _C, _T] *= cpg
            rates[_C, :, _G, _A] *= cpg
            self._relaxation_time = _relaxation_time(model.rate_matrix)
        self._event_rate = float(rates.sum(axis=-1).max()) or 1.0
        chances = rates / self._event_rate
        chances += np.eye(4) * (1 - chances.sum(axis=-1, keepdims=True))
        self._outcomes = chances.cumsum(axis=-1)

    def draw(self, rates: SiteRates, rng: np.random.Generator) -> Codes:
        """The tips' sequences: `uint8[n_tips, n_sites]`."""
        model, tree, n_sites = self._model, self._model.tree, len(rates.own)
        own = rates.own * rng.choice(model.category_rates, n_sites, p=model.category_weights)
        site_rates = own * rates.regional
        self._check_cost(float(site_rates @ (rates.branch_factors @ tree.lengths)[rates.groups]), n_sites)
        # An A beyond each end never changes, and makes no CpG.
        states = np.full((tree.n_nodes, n_sites + 2), _A, np.uint8)
        states[tree.root, 1:-1] = rng.choice(4, n_sites, p=model.root_frequencies)
        if self._relaxation_time and own.any():
            self._burn_in(states[tree.root], own / own.mean(), rng)
        sites_by_factors: dict[bytes, _Sites] = {}
        for node in range(tree.root - 1, -1, -1):
            factors = rates.branch_factors[:, node]
            if (key := factors.tobytes()) not in sites_by_factors:
                sites_by_factors[key] = _Sites(site_rates * factors[rates.groups])
            states[node] = states[tree.parents[node]]
            self._evolve(states[node], sites_by_factors[key], tree.lengths[node], rng)
        return states[tree.tips, 1:-1]

    def _burn_in(self, sequence: Codes, rates: Floats, rng: np.random.Generator) -> None:
        """Brings the sequence to equilibrium, which depends slightly on the ratios of neighbours' rates.

        Equal rates come first, since the slowest sites would otherwise keep their CpGs.
        """
        equal = np.ones(len(rates))
        self._evolve(sequence, _Sites(equal), _BURN_IN_AT_EQUAL_RATES * self._relaxation_time, rng)
        self._evolve(sequence, _Sites(rates), _BURN_IN_AT_OWN_RATES * self._relaxation_time, rng)

    def _evolve(self, sequence: Codes, sites: _Sites, length: float, rng: np.random.Generator) -> None:
        n_events = rng.poisson(self._event_rate * sites.total_rate * length)
        apply_events(sequence, n_events, sites.shares, sites.aliases, self._outcomes, rng)

    def _check_cost(self, summed_length: float, n_sites: int) -> None:
        """Refuses a sequence whose sites' trees, of `summed_length` in all, would take too many events."""
        burn_in = (_BURN_IN_AT_EQUAL_RATES + _BURN_IN_AT_OWN_RATES) * self._relaxation_time * n_sites
        n_events = self._event_rate * (summed_length + burn_in)
        if n_events <= _MAX_EVENTS_PER_COLUMN * max(n_sites, _MIN_COLUMNS_BUDGETED):
            return
        advice = (
            "The model's slowest substitutions make the root's burn-in long; lower or drop --cpg."
            if burn_in > summed_length
            else "Lower --rho, --lambda, --drift, --cpg or the scales of --plant."
        )
        raise UsageError(
            f"--scatter and --cpg simulate event by event, and these rates need {n_events / n_sites:,.0f} "
            f"events per column, over the limit of {_MAX_EVENTS_PER_COLUMN:,}. {advice}"
        )


def _relaxation_time(rate_matrix: Floats) -> float:
    """The branch length over which the slowest departure from equilibrium shrinks by a factor of e."""
    decay_rates = np.sort(-np.linalg.eigvals(rate_matrix).real)
    if decay_rates[1] <= 1e-12 * decay_rates[-1]:
        raise UsageError("--cpg needs a model with a single equilibrium, but some bases never interchange.")
    return float(1 / decay_rates[1])
