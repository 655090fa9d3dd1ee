"""Nielsen's stochastic mapping: substitution histories drawn given the tips.

It needs every node's partial likelihoods and no moments, and shares no arithmetic with `Pruner`, so that each
can check the other.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sphscan.arrays import Floats, Integers
from sphscan.mapping.arguments import Seed, check_count, check_model, generator
from sphscan.mapping.columns import Alignment, CodedColumns, code_columns
from sphscan.mapping.summaries import ALL_SUBSTITUTIONS, Count, Dwell, resolve
from sphscan.phylo.model import Model


@dataclass(frozen=True, eq=False, repr=False)
class Histories:
    """Sampled histories. Nodes and states are numbered as in `model.tree.node_names` and `model.states`.

    Attributes:
        model: The model that they were drawn under.
        categories: The rate category, `[column, draw]`.
        node_states: The states, `[column, draw, node]`.
        substitutions: A row per substitution, in order: `column` (from 0), `draw`, `node` (below the
            branch), `time` (from the branch's upper end), `from_state` and `to_state`.

    Example:
        >>> model = sphscan.jc69(sphscan.parse_newick("((a:0.1,b:0.1)ab:0.2,c:0.3);"))
        >>> sphscan.sample_histories(model, {"a": "A", "b": "A", "c": "G"}, draws=4).node_states.shape
        (1, 4, 5)
    """

    model: Model
    categories: Integers
    node_states: NDArray[np.integer]
    substitutions: pd.DataFrame

    def __repr__(self) -> str:
        n_columns, n_draws = self.categories.shape
        return (
            f"Histories({n_columns} columns, {n_draws} draws each, {len(self.substitutions)} substitutions)"
        )

    def total(self, of: Count | Dwell = ALL_SUBSTITUTIONS) -> Floats:
        """A summary's value in each history.

        Args:
            of: A `Count` or a `Dwell`.

        Returns:
            The values, `[column, draw]`.

        Example:
            >>> model = sphscan.jc69(sphscan.parse_newick("((a:0.1,b:0.1)ab:0.2,c:0.3);"))
            >>> sphscan.sample_histories(model, draws=2).total(sphscan.Dwell("A,C,G,T")).round(3).tolist()
            [[0.7, 0.7]]
        """
        summary, tree, events = resolve(self.model, of), self.model.tree, self.substitutions
        node, before, after = (events[name].to_numpy() for name in ("node", "from_state", "to_state"))
        remaining = tree.lengths[node] - events["time"].to_numpy()
        gains = summary.substitutions[before, after]
        gains += remaining * (summary.dwelling[after] - summary.dwelling[before])
        totals = np.zeros(self.categories.shape)
        np.add.at(
            totals, (events["column"].to_numpy(), events["draw"].to_numpy()), gains * summary.branches[node]
        )
        if summary.dwelling.any():
            for branch in np.flatnonzero(summary.branches):
                totals += tree.lengths[branch] * summary.dwelling[self.node_states[..., tree.parents[branch]]]
        return totals


def sample_histories(
    model: Model, alignment: "Alignment | None" = None, *, draws: int = 1, seed: Seed = 1
) -> Histories:
    """Draws independent substitution histories for each column, given its tips.

    Args:
        model: The substitution model, with its tree.
        alignment: A file's path, a mapping from tips to rows, or a DataFrame of cells. None gives the prior.
        draws: The number of histories for each column.
        seed: A number or a NumPy `Generator`.

    Returns:
        The state of each node, and every substitution.

    Example:
        >>> model = sphscan.jc69(sphscan.parse_newick("((a:0.1,b:0.1)ab:0.2,c:0.3);"))
        >>> histories = sphscan.sample_histories(model, {"a": "A", "b": "C", "c": "G"}, draws=100)
        >>> int(histories.total().min())
        2
    """
    check_model(model)
    check_count("draws", draws, 1)
    columns, rng, tree = code_columns(model, alignment), generator(seed), model.tree
    chains = [_Chain(model.rate_matrix * rate, tree.lengths) for rate in model.category_rates]
    partials, log_likelihoods = zip(*(_partials(model, chain, columns) for chain in chains), strict=True)
    with np.errstate(divide="ignore"):
        joint = np.transpose(log_likelihoods) + np.log(model.category_weights)
    columns.refuse_impossible(joint.max(axis=1))
    column_of = np.repeat(np.arange(len(columns)), draws)
    categories = _choose(np.exp(joint - joint.max(axis=1, keepdims=True))[column_of], rng)

    states = np.empty((tree.n_nodes, len(column_of)), np.min_scalar_type(model.n_states))
    events = [(*[np.empty(0, np.intp)] * 4, np.empty(0))]
    for category, (chain, below) in enumerate(zip(chains, partials, strict=True)):
        chosen = np.flatnonzero(categories == category)
        their_columns = column_of[chosen]
        states[tree.root, chosen] = _choose(model.root_frequencies * below[tree.root, their_columns], rng)
        for node in range(tree.root - 1, -1, -1):
            upper = states[tree.parents[node], chosen]
            if not tree.lengths[node]:  # Its own partial may have underflowed in that state.
                states[node, chosen] = upper
                continue
            lower = _choose(chain.transitions[node, upper] * below[node, their_columns], rng)
            states[node, chosen] = lower
            for paths, before, after, times in chain.draw_paths(node, upper, lower, rng):
                events.append((chosen[paths], np.full(len(paths), node), before, after, times))
    history, nodes, before, after, times = (np.concatenate(parts) for parts in zip(*events, strict=True))
    in_order = np.argsort(history * tree.n_nodes + nodes, kind="stable")
    fields = {"column": history // draws, "draw": history % draws, "node": nodes, "time": times}
    fields |= {"from_state": before, "to_state": after}
    table = pd.DataFrame({name: values[in_order] for name, values in fields.items()})
    shape = (len(columns), draws)
    return Histories(model, categories.reshape(shape), states.T.reshape(*shape, -1), table)


class _Chain:
    """The uniformised chain: Poisson events, at which the state may also stay the same.

    Paths drawn this way between two given states have the law of Nielsen's rejection sampler, which would
    all but never finish where a very short branch must hold two changes.
    """

    def __init__(self, rate_matrix: Floats, lengths: Floats) -> None:
        size, speed = len(rate_matrix), -rate_matrix.diagonal().min()
        self._lengths, self._means = lengths, speed * lengths
        self._step = np.eye(size) + rate_matrix / (speed or 1)
        powers = [np.eye(size)]
        for _ in range(self._max_events(self._means.max())):
            powers.append(powers[-1] @ self._step)
        self._powers = np.array(powers)
        self.transitions = np.array([self._by_events(node).sum(axis=0) for node in range(len(lengths))])

    def _max_events(self, mean: float) -> int:
        return int(mean + 9 * np.sqrt(mean)) + 12 + len(self._step)

    def _by_events(self, node: int) -> Floats:
        """P(n events, lower state | upper state), as `[n, upper state, lower state]`."""
        mean = self._means[node]
        with np.errstate(divide="ignore"):
            log_ratios = np.log(mean / np.arange(1, self._max_events(mean) + 1))
        poisson = np.exp(np.r_[0, log_ratios.cumsum()] - mean)
        return poisson[:, None, None] * self._powers[: len(poisson)]

    def draw_paths(
        self, node: int, upper: Integers, lower: Integers, rng: np.random.Generator
    ) -> Iterator[tuple[Integers, Integers, Integers, Floats]]:
        """Batches of substitutions, earlier ones first: which paths, from and to which states, and when."""
        cumulative = self._by_events(node).cumsum(axis=0)
        thresholds = rng.random(len(upper)) * cumulative[-1, upper, lower]
        paths = np.flatnonzero(thresholds >= cumulative[0, upper, lower])
        left = np.zeros(len(upper), np.intp)
        more = paths
        for n_events in range(1, len(cumulative)):
            left[more] = n_events
            more = more[thresholds[more] >= cumulative[n_events, upper[more], lower[more]]]
        state, time = upper[paths], np.zeros(len(paths))
        while paths.size:
            # The earliest of the events that are left, which are uniform on the rest of the branch.
            time += (self._lengths[node] - time) * rng.beta(1, left[paths])
            left[paths] -= 1
            after = _choose(self._step[state] * self._powers[left[paths], :, lower[paths]], rng)
            changed = after != state
            yield paths[changed], state[changed], after[changed], time[changed]
            going = left[paths] > 0
            paths, state, time = paths[going], after[going], time[going]


def _partials(model: Model, chain: _Chain, columns: CodedColumns) -> tuple[Floats, Floats]:
    """Felsenstein's partials `[node, column, state]`, each rescaled, and the columns' log-likelihoods."""
    tree = model.tree
    partials = np.zeros((tree.n_nodes, len(columns), model.n_states))
    log_scales = np.zeros(len(columns))
    with np.errstate(divide="ignore"):
        # A node holds logarithms until its last child is in: a polytomy's product can underflow on the way.
        partials[tree.tips] = np.log(columns.partials)[columns.codes]
        for node, parent in enumerate(tree.parents):
            largest = np.nan_to_num(partials[node].max(axis=1), neginf=0)
            logs = partials[node] - largest[:, None]
            partials[node] = np.exp(logs)
            log_scales += largest
            if node != tree.root:
                # A branch of length 0 is part of a resolved polytomy.
                partials[parent] += (
                    np.log(partials[node] @ chain.transitions[node].T) if tree.lengths[node] else logs
                )
        return partials, log_scales + np.log(partials[tree.root] @ model.root_frequencies)


def _choose(weights: Floats, rng: np.random.Generator) -> Integers:
    """An index for each row, in proportion to its weights."""
    cumulative = weights.cumsum(axis=1)
    return (cumulative[:, :-1] <= rng.random((len(weights), 1)) * cumulative[:, -1:]).sum(axis=1)
