"""The probability that a site lies in conserved sequence, by a hidden Markov model like phastCons's.

Its two states are the segments' neutral and conserved mixtures, at the local rate.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sphscan.kernels.filters import forward_backward
from sphscan.stats.constants import ELEMENT_LENGTH_BOUNDS, PRIOR_COVERAGE, PRIOR_ELEMENT_LENGTH
from sphscan.stats.segments.runs import Sites

_MAX_ROUNDS, _TOLERANCE = 20, 0.02
_MAX_COVERAGE = 0.9


class Elements(NamedTuple):
    """How conserved elements lie along the genome."""

    coverage: float = PRIOR_COVERAGE  # Their share of the sites.
    length: float = PRIOR_ELEMENT_LENGTH  # Their mean number of sites.

    def probabilities(self, sites: Sites, scores: NDArray[np.float32]) -> NDArray[np.float32]:
        """`scores` are the sites' log-likelihood ratios of conservation."""
        return self.posterior(sites, np.exp(scores))[0]

    def posterior(self, sites: Sites, ratios: NDArray[np.float32]) -> tuple[NDArray[np.float32], float]:
        """Each site's probability, and the expected number of elements' ends."""
        leave, probabilities = 1 / self.length, np.empty_like(ratios)
        enter = leave * self.coverage / (1 - self.coverage)
        return probabilities, forward_backward(ratios, sites.limits, enter, leave, probabilities)


def fit_elements(sites: Sites, scores: NDArray[np.float32]) -> Elements:
    """The likeliest coverage and length, by the EM algorithm."""
    elements, ratios = Elements(), np.exp(scores)
    for _ in range(_MAX_ROUNDS):
        probabilities, n_ends = elements.posterior(sites, ratios)
        n_conserved = float(probabilities.sum(dtype=float)) + PRIOR_ELEMENT_LENGTH
        coverage = n_conserved / (len(ratios) + PRIOR_ELEMENT_LENGTH / PRIOR_COVERAGE)
        length = float(np.clip(n_conserved / (n_ends / 2 + 1), *ELEMENT_LENGTH_BOUNDS))
        before, elements = elements, Elements(min(coverage, _MAX_COVERAGE), length)
        if np.abs(np.log(np.divide(elements, before))).max() < _TOLERANCE:
            break
    return Elements(float(f"{elements.coverage:.3g}"), round(elements.length, 1))
