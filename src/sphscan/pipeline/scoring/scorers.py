"""From the `method` setting to the tests that run."""

import numpy as np

from sphscan.pipeline.layout import Layout
from sphscan.pipeline.neutral.models import load_models
from sphscan.pipeline.scoring.null import read_nulls
from sphscan.pipeline.settings import Settings
from sphscan.stats.scorer import ResultColumns, Scorer
from sphscan.stats.sph import sph_scorers


def load_scorers(settings: Settings, layout: Layout, group: int) -> list[Scorer]:
    """The tests under one group's model, the all-branch test first."""
    models = load_models(layout)
    model, branch_sets = models.models[group], models.branch_sets(group, settings)
    match settings.method:
        case "sph":
            return sph_scorers(read_nulls(layout.null, settings, models, group), settings.tail)
        case "sph-original":
            from sphscan.stats.sph_original import original_scorers

            return original_scorers(model, branch_sets)
        case "lrt":
            from sphscan.stats.lrt import lrt_scorers

            return lrt_scorers(model, branch_sets)
        case "gerp":
            from sphscan.stats.gerp import gerp_scorers

            return gerp_scorers(model, branch_sets)


def interval_results(scorer: Scorer, sums: np.ndarray) -> dict[str, ResultColumns]:
    """The result columns of windows or features; only single sites report a variance."""
    return {
        label: {name: values for name, values in columns.items() if name != "variance"}
        for label, columns in scorer.results(sums).items()
    }
