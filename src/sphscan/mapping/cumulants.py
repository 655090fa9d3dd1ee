"""Posterior moments of coded columns, as arrays: the layer between `Pruner` and the public functions."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from math import comb, factorial, prod

import numpy as np

from sphscan.arrays import Floats
from sphscan.errors import UsageError
from sphscan.mapping.arguments import check_count
from sphscan.mapping.columns import CodedColumns
from sphscan.mapping.pruner import TABLE_PATTERNS, Pruner
from sphscan.mapping.series import Summary
from sphscan.phylo.model import Model

_MAX_ORDER = 50
_MAX_ACCURATE_ORDER = 12
_BYTE_CODES = 256
# Clade tables repay their set-up from about this many columns for each of their patterns.
_COLUMNS_PER_PATTERN = 8
# The factor by which a raw moment may exceed the central one before the summary gets centred.
_TOLERATED_CANCELLATION = 1e3


def raw_moments(
    model: Model, summaries: Sequence[Summary], columns: CodedColumns, order: int, threads: int = 1
) -> Floats:
    """`[monomial, column]`: the log-likelihood, then E(A | D), E(B | D), E(AA | D), E(AB | D) and so on."""
    if not (isinstance(order, int | np.integer) and 1 <= order <= _MAX_ORDER):
        raise UsageError(f"the order must be a whole number from 1 to {_MAX_ORDER}, not {order!r}.")
    check_count("threads", threads, 1)
    # Likelihoods can be densities of any size, while the kernel expects none far from 1.
    scales = columns.partials.max(axis=1)
    scales[scales == 0] = 1
    partials = columns.partials / scales[:, None]
    batches: Iterable[tuple[Floats, np.ndarray]]
    if len(partials) <= _BYTE_CODES:
        batches = [(partials, columns.codes)]
    else:
        step = _BYTE_CODES - 1
        batches = (
            _own_codes(partials, columns.codes[:, start : start + step])
            for start in range(0, len(columns), step)
        )
    results = []
    for tip_partials, codes in batches:
        patterns = min(codes.shape[1] // _COLUMNS_PER_PATTERN, TABLE_PATTERNS)
        pruner = Pruner(model, summaries, int(order), tip_partials=tip_partials, table_patterns=patterns)
        factorials = [float(prod(map(factorial, monomial))) for monomial in pruner.polynomials.monomials]
        results.append(pruner.run(codes.astype(np.uint8, copy=False), threads) * np.c_[factorials])
    moments = np.hstack(results)
    columns.refuse_impossible(moments[0])
    if (scales != 1).any():
        moments[0] += np.log(scales)[columns.codes].sum(axis=0)
    return moments


def _own_codes(partials: Floats, codes: np.ndarray) -> tuple[Floats, np.ndarray]:
    """Gives each column a code of its own, for when there are more likelihood vectors than byte values."""
    n_tips, n_columns = codes.shape
    with_missing = np.c_[codes, np.full(n_tips, len(partials) - 1)]
    return partials[with_missing], np.tile(np.arange(n_columns), (n_tips, 1))


def cumulants(model: Model, summary: Summary, columns: CodedColumns, order: int, threads: int = 1) -> Floats:
    """`[order + 1, column]`: the log-likelihood, the mean, the variance and higher cumulants."""
    result = _cumulants_from_moments(raw_moments(model, [summary], columns, order, threads))
    if order > _MAX_ACCURATE_ORDER:
        warnings.warn(
            f"cumulants above order {_MAX_ACCURATE_ORDER} may be mostly rounding error.", stacklevel=3
        )
    length = model.tree.lengths[summary.branches].sum()
    if order > 2 and length:
        centres = _centres(result[1], np.sqrt(result[2]), order)
        for centre in np.unique(centres[centres != 0]):
            chosen = np.flatnonzero(centres == centre)
            # A constant taken off along the branches keeps every partial sum near 0, and moves only the mean.
            centred = replace(summary, dwelling=summary.dwelling - centre / length)
            moments = raw_moments(model, [centred], columns.take(chosen), order, threads)
            result[2:, chosen] = _cumulants_from_moments(moments)[2:]
    return result


def _centres(means: Floats, deviations: Floats, order: int) -> Floats:
    """Values near the means, rounded so coarsely that many columns share one, and most of them 0."""
    reach = np.maximum(deviations * _TOLERATED_CANCELLATION ** (1 / order), np.abs(means) / 64)
    spacing = np.ldexp(0.5, np.frexp(reach)[1])
    return np.where(np.abs(means) > reach, np.round(means / spacing) * spacing, 0)


def _cumulants_from_moments(moments: Floats) -> Floats:
    result = moments.copy()
    for order in range(2, len(moments)):
        for lower in range(1, order):
            result[order] -= comb(order - 1, lower - 1) * result[lower] * moments[order - lower]
    result[2:3] = result[2:3].clip(0)
    return result


def central_moments(known: Floats) -> Floats:
    """`known` cumulants with those above the third turned into central moments."""
    result = known.copy()
    for order in range(4, len(known)):
        for lower in range(2, order - 1):
            result[order] += comb(order - 1, lower - 1) * known[lower] * result[order - lower]
    return result


def covariances(
    model: Model, summaries: Sequence[Summary], columns: CodedColumns, threads: int = 1
) -> tuple[Floats, Floats]:
    """The means `[summary, column]` and the covariances `[summary, summary, column]`."""
    size = len(summaries)
    moments = raw_moments(model, summaries, columns, 2, threads)
    means = moments[1 : size + 1]
    matrices = np.empty((size, size, len(columns)))
    first, second = np.triu_indices(size)
    matrices[first, second] = matrices[second, first] = moments[size + 1 :] - means[first] * means[second]
    return means, matrices


def cumulant_names(order: int) -> list[str]:
    return ["mean", "variance", *(f"cumulant_{k}" for k in range(3, order + 1))][:order]
