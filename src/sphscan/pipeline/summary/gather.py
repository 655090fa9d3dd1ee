"""The gather stage: from the scores of the whole run to FDR cutoffs, segments, elements and summary.json."""

from functools import partial
from pathlib import Path
from typing import Any

from sphscan.phylo.branches import ALL_BRANCHES
from sphscan.pipeline.features.tables import gather_features
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.lineages.regions import write_lineage_regions
from sphscan.pipeline.model.models import load_models
from sphscan.pipeline.segments.significant import Segments
from sphscan.pipeline.settings import Settings
from sphscan.pipeline.store.chunks import ChunkStore
from sphscan.pipeline.summary.elements import write_elements
from sphscan.pipeline.summary.overlaps import feature_overlaps
from sphscan.pipeline.summary.record import write_summary
from sphscan.pipeline.tables.reading import column_names, read_column
from sphscan.stats.fdr import Calls, find_calls
from sphscan.stats.scorer import DIRECTIONS
from sphscan.threads import map_in_threads


def gather(settings: Settings, layout: Layout, threads: int) -> None:
    store = ChunkStore(layout)
    tests: dict[str, dict[str, Any]] = {label: {} for label in settings.labels}
    overlaps = None
    if not settings.no_segments:
        segments = Segments(layout, store, settings.fdr)
        tests[ALL_BRANCHES]["segments"] = segments.write()
        overlaps = feature_overlaps(layout, store, segments) if settings.has_features else None
        models = load_models(layout)
        tree = models.models[-1].tree
        for chosen in models.branch_sets(-1, settings):
            tests[chosen.label] = write_lineage_regions(layout, store, tree, chosen, settings.fdr)
    tests[ALL_BRANCHES]["sites"] = _calls_in(layout.sites, settings.fdr, threads)
    for label, test in tests.items():
        test["windows"] = _calls_in(layout.windows(label), settings.fdr, threads)
        test["elements"] = {
            kind: write_elements(
                layout, store, label, direction, test["windows"][direction]["cutoff"], settings.window
            )
            for direction, kind in DIRECTIONS.items()
        }

    features = gather_features(settings, layout) if settings.has_features else None
    if features:
        for label, calls in features.pop("tests").items():
            tests[label]["features"] = calls
    write_summary(settings, layout, store, tests, features, overlaps)


def _calls_in(dataset: Path, fdr: float, threads: int) -> dict[str, Calls]:
    """The cutoff of each column of scores, which is a family of tests of its own."""
    names = [name for name in column_names(dataset) if name.endswith(tuple(DIRECTIONS))]
    calls = map_in_threads(lambda name: find_calls(partial(read_column, dataset, name), fdr), names, threads)
    return dict(zip(names, calls, strict=True))
