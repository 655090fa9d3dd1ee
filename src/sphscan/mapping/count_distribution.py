"""The exact prior distribution of substitution counts at one site.

A node's partial is `[state, count of each summary]`: the probabilities of the counts below it, by state.
Nothing is ever subtracted, so the far tails keep their relative accuracy.
"""

from collections.abc import Sequence
from itertools import product
from math import ceil, log, sqrt

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sphscan.arrays import Floats
from sphscan.errors import InputError
from sphscan.mapping.series import Summary
from sphscan.phylo.model import Model

_NEGLIGIBLE = 1e-17
# A long branch goes in steps of this many expected jumps, so that nothing overflows.
_JUMPS_PER_STEP = 64
# Entries this far below a partial's largest are dropped: their products would be subnormal, and very slow.
_FLOOR = 1e-150
# A Poisson distribution stays well above that floor over this range of counts' square roots.
_ROOT_RANGE = 24


def prior_distribution(model: Model, summaries: Sequence[Summary]) -> Floats:
    """P(H = n), or P(first = m, second = n) at `[m, n]`; each axis ends where a negligible share is left."""
    fastest = model.category_rates.max()
    limits = [poisson_reach(fastest * _counts_by_state(model, summary).max()) for summary in summaries]
    probabilities = np.exp(log_count_distribution(model, summaries, limits))
    for axis in range(len(summaries)):
        margin = np.moveaxis(probabilities, axis, 0).reshape(probabilities.shape[axis], -1).sum(axis=1)
        probabilities = probabilities.take(np.arange((margin[::-1].cumsum() >= _NEGLIGIBLE).sum()), axis=axis)
    return probabilities


def log_count_distribution(model: Model, summaries: Sequence[Summary], max_counts: Sequence[int]) -> Floats:
    """Natural logs of the probabilities, however small, with an axis for each of one or two summaries."""
    for summary in summaries:
        if summary.dwelling.any() or not np.isin(summary.substitutions, (0, 1)).all():
            raise InputError("only a count has this distribution: no dwelling times, and weights of 0 or 1.")
    shape = tuple(count + 1 for count in max_counts)
    total = np.full(shape, -np.inf)
    for rate, weight in zip(model.category_rates, model.category_weights, strict=True):
        if weight:
            total = np.logaddexp(total, log(weight) + _log_one_category(model.scaled(rate), summaries, shape))
    return total


def poisson_reach(mean: float) -> int:
    """A count that a Poisson variable of this mean exceeds with negligible probability."""
    return ceil(mean + 9 * sqrt(mean) + 16)


def _counts_by_state(model: Model, summary: Summary) -> Floats:
    """What the count's mean would be if the chain kept each state's rate."""
    rates = (model.rate_matrix.clip(0) * summary.substitutions).sum(axis=1)
    return rates * model.tree.lengths[summary.branches].sum()


def _log_one_category(model: Model, summaries: Sequence[Summary], shape: tuple[int, ...]) -> Floats:
    """Log-probabilities for one rate. Each count is read from the exponential tilt that suits it best."""
    means = [_counts_by_state(model, summary).mean() for summary in summaries]
    centres = []
    for size in shape:
        n_passes = ceil(sqrt(size * len(shape)) / _ROOT_RANGE)
        centres.append(size * ((np.arange(n_passes) + 0.6) / n_passes) ** 2)
    best, result = np.zeros(shape), np.full(shape, -np.inf)
    for centre in product(*centres):
        tilts = [wanted / mean if mean else 1.0 for wanted, mean in zip(centre, means, strict=True)]
        tilted, log_scale = _prune(model, summaries, tilts, shape)
        better = tilted > best
        best[better] = tilted[better]
        result[better] = np.log(tilted[better]) + log_scale - np.argwhere(better) @ np.log(tilts)
    return result


def _prune(
    model: Model, summaries: Sequence[Summary], tilts: Sequence[float], shape: tuple[int, ...]
) -> tuple[Floats, float]:
    """P(counts) * prod(tilts ** counts), as an array and the logarithm of its factor."""
    tree = model.tree
    speed = -model.rate_matrix.diagonal().min() or 1.0
    lengths = np.stack([tree.lengths * summary.branches for summary in summaries], axis=1)
    shares = lengths / np.maximum(lengths.sum(axis=0), np.finfo(float).tiny)
    chosen = [tuple(row) for row in (lengths > 0).tolist()]
    jumps = {kind: _jumps(model, speed, summaries, tilts, kind) for kind in set(chosen)}

    def extent(node: int) -> tuple[int, ...]:
        # Whatever the total, a part of the tree has about its share of it; twice that is allowed for.
        return tuple(
            min(size, poisson_reach(2 * share * size)) if share else 1
            for size, share in zip(shape, shares[node], strict=True)
        )

    partials: dict[int, Floats] = {}
    log_scale = 0.0
    for node, children in enumerate(tree.children):
        shares[node] += shares[list(children)].sum(axis=0)
        partial = partials.pop(children[0]) if children else np.ones((model.n_states, *[1] * len(shape)))
        for child in children[1:]:
            partial = _convolve(partial, partials.pop(child), extent(node))
        partial = _resized(partial, extent(node))
        duration = tree.lengths[node] * speed
        growth = sum(jumps[chosen[node]].values(), np.zeros_like(model.rate_matrix)).sum(axis=1).max()
        n_steps = ceil(duration * growth / _JUMPS_PER_STEP) or 1
        for _ in range(n_steps):
            partial = _extend(partial, jumps[chosen[node]], duration / n_steps)
            largest = partial.max()
            partial /= largest
            partial[partial < _FLOOR] = 0
            log_scale += log(largest) - duration / n_steps
        partials[node] = partial
    return np.tensordot(model.root_frequencies, _resized(partials[tree.root], shape), axes=1), log_scale


def _jumps(
    model: Model, speed: float, summaries: Sequence[Summary], tilts: Sequence[float], chosen: Sequence[bool]
) -> dict[tuple[int, ...], Floats]:
    """The uniformised chain's jump matrix, split by what a jump adds to each count."""
    identity = np.eye(model.n_states)
    jump = identity + model.rate_matrix / speed
    added = np.stack(
        [summary.substitutions * (1 - identity) * on for summary, on in zip(summaries, chosen, strict=True)],
        axis=-1,
    )
    return {
        tuple(map(int, step)): jump * (added == step).all(axis=-1) * np.prod(np.power(tilts, step))
        for step in np.unique(added.reshape(-1, len(summaries)), axis=0)
    }


def _extend(partial: Floats, jumps: dict[tuple[int, ...], Floats], duration: float) -> Floats:
    """Moves a partial up a branch, by the series of exp(duration * jump), until no entry changes."""
    term, total, n_jumps = partial, partial.copy(), 0
    moves = [
        (
            matrix,
            (slice(None), *[slice(by, None) for by in step]),
            (slice(None), *[slice(size - by) for by, size in zip(step, partial.shape[1:], strict=True)]),
        )
        for step, matrix in jumps.items()
    ]
    while n_jumps % 4 or (term > _NEGLIGIBLE * total + _FLOOR).any():
        n_jumps += 1
        flat, term = term.reshape(len(term), -1), np.zeros(term.shape)
        for matrix, target, source in moves:
            term[target] += (matrix * (duration / n_jumps) @ flat).reshape(term.shape)[source]
        total += term
    return total


def _convolve(left: Floats, right: Floats, extent: tuple[int, ...]) -> Floats:
    """State by state, the distribution of the sum of two clades' counts."""
    left, right = (side.reshape(*side.shape[:2], -1) for side in (left, right))
    n_rows, n_columns = (*extent, 1)[:2]
    if min(left.shape[1:]) < min(right.shape[1:]):
        left, right = right, left
    if right.shape[1] > right.shape[2]:
        flipped = _convolve(left.swapaxes(1, 2), right.swapaxes(1, 2), (n_columns, n_rows))
        return flipped.swapaxes(1, 2).reshape(-1, *extent)
    result = np.zeros((len(left), n_rows, n_columns))
    if left.shape[1] == right.shape[1] == 1:
        for state, (one, other) in enumerate(zip(left[:, 0], right[:, 0], strict=True)):
            both = np.convolve(one, other)[:n_columns]
            result[state, 0, : len(both)] = both
        return result.reshape(-1, *extent)
    # Along the last axis a convolution is a product with a banded matrix.
    padded = np.pad(right, [(0, 0), (0, 0), (left.shape[2] - 1, n_columns)])
    for row in range(right.shape[1]):
        bands = sliding_window_view(padded[:, row], n_columns, axis=1)[:, left.shape[2] - 1 :: -1]
        result[:, row : row + left.shape[1]] += left[:, : n_rows - row] @ np.ascontiguousarray(bands)
    return result.reshape(-1, *extent)


def _resized(partial: Floats, extent: tuple[int, ...]) -> Floats:
    larger = np.zeros((len(partial), *extent))
    larger[tuple(map(slice, partial.shape))] = partial
    return larger
