"""From the `method` setting to the tests that run."""

import numpy as np

from sphscan.pipeline.layout import Layout
from sphscan.pipeline.model.models import load_models
from sphscan.pipeline.model.null_file import read_nulls
from sphscan.pipeline.settings import Settings
from sphscan.stats.methods import METHODS
from sphscan.stats.scorer import ResultColumns, Scorer


def load_scorers(settings: Settings, layout: Layout, group: int) -> list[Scorer]:
    """The tests under one group's model, the all-branch test first."""
    models = load_models(layout)
    method = METHODS[settings.method]
    if method.null_designs:
        return method.scorers_of_nulls(read_nulls(layout.model_null, settings, models, group), settings.tail)
    return method.scorers_of_model(models.models[group], models.branch_sets(group, settings))


def interval_results(scorer: Scorer, sums: np.ndarray) -> dict[str, ResultColumns]:
    """The result columns of windows or features; only single sites report a variance."""
    return {
        label: {name: values for name, values in columns.items() if name != "variance"}
        for label, columns in scorer.results(sums).items()
    }
