"""The protocols that a statistical test follows in order to run in a scan, and the form of its results."""

from collections.abc import Sequence
from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import Codes, Floats, Integers

# The result column of each direction, and the word for what it finds.
DIRECTIONS = {"conservation": "conserved", "acceleration": "accelerated"}

ResultColumns = dict[str, NDArray[Any]]


def joined(tables: Sequence[ResultColumns]) -> ResultColumns:
    """One or more tables with the same columns, concatenated."""
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}


class Scorer(Protocol):
    """One test, or several that share their work, under one model.

    A scorer turns each site into terms that add up over a window or a feature, and a sum of terms into
    results. A single site is a sum of one. Both methods are called from several threads at once, and a row's
    result must not depend on the other rows of the call.
    """

    labels: tuple[str, ...]
    n_terms: int

    def terms(self, codes: Codes) -> Floats:
        """The C-ordered `[n_terms, n_sites]` of `uint8[n_tips, n_sites]`. Each site has two bases or more."""

    def results(self, sums: Floats) -> dict[str, ResultColumns]:
        """Each label's result columns from the sums `[n_terms, n_rows]`, with NaN where a row has no test.

        Every test gives `expected`, `observed`, `z`, `conservation` and `acceleration`. An all-branch test
        adds `variance`. A column that `pipeline.tables.schemas` lacks is declared in `stats.methods`.
        """


@runtime_checkable
class SiteScorer(Protocol):
    """An all-branch test that scores a single site differently from a window of one site."""

    def site_results(self, terms: Floats) -> dict[str, ResultColumns]: ...


@runtime_checkable
class WindowScorer(Protocol):
    """A subtree test that, given whole windows, can leave out the terms that their results do not need."""

    def window_results(self, codes: Codes, firsts: Integers, ends: Integers) -> dict[str, ResultColumns]: ...


@runtime_checkable
class LazyScorer(Protocol):
    """An all-branch test that can skip costly terms, which few sites and windows need."""

    def terms_of_sites(self, codes: Codes) -> Floats:
        """Like `terms`, but a term that a site's own results do not need may be -inf."""

    def lacks_terms(self, sums: Floats) -> NDArray[np.bool_]:
        """Which sums of `terms_of_sites` must be recomputed from `terms`."""
