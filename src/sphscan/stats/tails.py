"""One-sided scores, -log10 p, from a statistic's null cumulants."""

import numpy as np

from sphscan.arrays import Floats
from sphscan.kernels.tails import SCRATCH_SIZE, tail_scores
from sphscan.stats.scorer import ResultColumns


def score_deviation(
    deviation: Floats, variance: Floats, third_cumulant: Floats | None = None
) -> ResultColumns:
    """`z`, `conservation` and `acceleration` of a statistic that lies `deviation` above its null mean.

    With a third cumulant the tails are those of a shifted, scaled Poisson; without, of the normal. Rows whose
    variance is not positive get NaN. The lower and the upper tail may each have a row of third cumulants.
    """
    third = np.zeros(len(deviation)) if third_cumulant is None else third_cumulant
    scores = np.empty((3, len(deviation)))
    inputs = [np.require(values, float, ["C", "W"]) for values in (deviation, variance, np.atleast_2d(third))]
    tail_scores(inputs[0], inputs[1], inputs[2], np.empty(SCRATCH_SIZE), scores)
    return {"z": scores[2], "conservation": scores[0], "acceleration": scores[1]}
