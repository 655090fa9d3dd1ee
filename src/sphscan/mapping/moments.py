"""Exact moments of substitution counts and dwelling times, as tables."""

from typing import Literal, get_args

import numpy as np
import pandas as pd

from sphscan.arrays import Floats
from sphscan.errors import UsageError
from sphscan.mapping.columns import Alignment, CodedColumns, code_columns
from sphscan.mapping.count_distribution import prior_distribution
from sphscan.mapping.cumulants import central_moments, covariances, cumulant_names, cumulants, raw_moments
from sphscan.mapping.series import Summary
from sphscan.mapping.summaries import ALL_SUBSTITUTIONS, Count, Dwell, resolve
from sphscan.phylo.model import Model

Kind = Literal["cumulant", "central", "raw", "standardized"]


def moments(
    model: Model,
    alignment: "Alignment | None" = None,
    *,
    of: Count | Dwell = ALL_SUBSTITUTIONS,
    order: int = 2,
    kind: Kind = "cumulant",
    threads: int = 1,
) -> pd.DataFrame:
    """The moments of a summary, given the tips at each column of an alignment.

    Args:
        model: The substitution model, with its tree.
        alignment: A file's path, a mapping from tips to rows, or a DataFrame of cells. None gives the prior.
        of: The summary: a `Count` or a `Dwell`.
        order: The highest order, from 1 to 50.
        kind: "cumulant", "central", "standardized" or "raw".
        threads: The number of threads. The result does not depend on it.

    Returns:
        A row for each column, or the one row "prior". It has `mean`, `variance`, then by `kind`
        `cumulant_3`..., `central_moment_3`..., or `skewness`, `excess_kurtosis`,
        `standardized_cumulant_5`...; for "raw" it has `moment_1`... Last is `log_likelihood`.

    Example:
        >>> model = sphscan.jc69(sphscan.parse_newick("((a:0.1,b:0.1)ab:0.2,c:0.3);"))
        >>> sphscan.moments(model, {"a": "AA", "b": "AC", "c": "AC"})["mean"].round(2).tolist()
        [0.1, 1.33]
    """
    if kind not in get_args(Kind):
        raise UsageError(f"the kind of moments must be one of {', '.join(get_args(Kind))}, not {kind!r}.")
    summary, columns = resolve(model, of), code_columns(model, alignment)
    if kind == "raw":
        values = raw_moments(model, [summary], columns, order, threads)
        names = [f"moment_{k}" for k in range(1, order + 1)]
    else:
        values = cumulants(model, summary, columns, order, threads)
        names = cumulant_names(order)
    if kind == "central":
        values = central_moments(values)
        names[2:] = [f"central_moment_{k}" for k in range(3, order + 1)]
    if kind == "standardized" and order > 2:
        values[3:] /= np.where(values[2] > 0, values[2], np.nan) ** np.c_[np.arange(3, order + 1) / 2]
        higher = [f"standardized_cumulant_{k}" for k in range(5, order + 1)]
        names[2:] = ["skewness", "excess_kurtosis", *higher][: order - 2]
    table = pd.DataFrame(values[1:].T, _index(columns), names)
    table["log_likelihood"] = 0.0 if alignment is None else values[0]
    return table


def covariance(
    model: Model,
    alignment: "Alignment | None" = None,
    *,
    between: tuple[Count | Dwell, Count | Dwell],
    threads: int = 1,
) -> pd.Series:
    """The covariance of two summaries, given the tips at each column of an alignment.

    Args:
        model: The substitution model, with its tree.
        alignment: A file's path, a mapping from tips to rows, or a DataFrame of cells. None gives the prior.
        between: The two summaries.
        threads: The number of threads. The result does not depend on it.

    Returns:
        A value for each column, or the one value "prior".

    Example:
        >>> model = sphscan.jc69(sphscan.parse_newick("((a:0.1,b:0.1)ab:0.2,c:0.3);"))
        >>> pair = sphscan.Count(subtree="ab"), sphscan.Count()
        >>> sphscan.covariance(model, between=pair).round(3).tolist()
        [0.4]
    """
    summaries, columns = _resolve_pair(model, between), code_columns(model, alignment)
    _, matrices = covariances(model, summaries, columns, threads)
    return pd.Series(matrices[0, 1], _index(columns), name="covariance")


def count_distribution(model: Model, *, of: Count | tuple[Count, Count] = ALL_SUBSTITUTIONS) -> Floats:
    """The exact prior distribution of a count at one site.

    Args:
        model: The substitution model, with its tree.
        of: A `Count`, or a pair of them, which may share branches.

    Returns:
        The probabilities `[n]`, or `[m, n]` jointly for a pair. Each axis ends where less than 1e-17 of the
        probability is left.

    Example:
        >>> model = sphscan.jc69(sphscan.parse_newick("((a:0.1,b:0.1)ab:0.2,c:0.3);"))
        >>> sphscan.count_distribution(model)[:3].round(3).tolist()
        [0.497, 0.348, 0.122]
    """
    summaries = _resolve_pair(model, of) if isinstance(of, list | tuple) else [resolve(model, of)]
    return prior_distribution(model, summaries)


def _resolve_pair(model: Model, pair: object) -> tuple[Summary, Summary]:
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise UsageError(
            f"a pair of summaries is needed here, such as (Count(), Count('A>G')), not {pair!r}."
        )
    return resolve(model, pair[0]), resolve(model, pair[1])


def _index(columns: CodedColumns) -> pd.Index:
    return columns.labels if isinstance(columns.labels, pd.Index) else pd.Index(columns.labels, name="column")
