"""Q-Q plots of the window scores, and of neutral sequence simulated with the alignment's gap patterns."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from sphscan.mapping.simulate import simulate_columns
from sphscan.phylo.alphabet import MISSING
from sphscan.phylo.branches import split_spec
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.model.models import load_models
from sphscan.pipeline.model.sites import GroupSites
from sphscan.pipeline.score.scorers import load_scorers
from sphscan.pipeline.settings import Settings
from sphscan.pipeline.store.chunks import ChunkStore
from sphscan.pipeline.summary.in_words import branches_title
from sphscan.pipeline.tables.reading import read_column
from sphscan.report.style import ACCELERATED, CONSERVED, INK, LOG_P, NEUTRAL, shortened
from sphscan.stats.interval_sums import add_up
from sphscan.stats.scorer import DIRECTIONS, ResultColumns

# The simulation's size is bounded in columns and in letters, so that it takes a second or so on any tree.
MAX_COLUMNS = 200_000
MAX_LETTERS = 12_000_000
BATCH_COLUMNS = 20_000
# Scores that differ in these low bits only, by under 1%, are drawn as one point.
LOW_BITS = 16

NullScores = dict[tuple[str, str], list[NDArray[np.float32]]]


def simulate_null(
    settings: Settings, layout: Layout, store: ChunkStore, labels: Collection[str]
) -> NullScores:
    """Scores of neutral windows by label and direction, from each model in proportion to its bases."""
    # Each lineage's scorer costs memory and time, so only those that are drawn are loaded.
    for key in ("subtree", "branches", "clades"):
        drawn: Any = {key: tuple(spec for spec in getattr(settings, key) if split_spec(spec)[0] in labels)}
        settings = replace(settings, **drawn)
    models = load_models(layout)
    n_columns = min(MAX_COLUMNS, MAX_LETTERS // len(store.species))
    bases = np.bincount([chunk.group for chunk in store.chunks], [chunk.n_bases for chunk in store.chunks])
    scores: NullScores = defaultdict(list)
    for group, share in enumerate(bases / bases.sum()):
        n_windows = int(share * n_columns) // settings.window
        for results in _null_results(settings, layout, GroupSites(store, models, group), n_windows):
            for label, columns in results.items():
                for direction in DIRECTIONS:
                    scores[label, direction].append(columns[direction].astype(np.float32))
    return scores


def _null_results(
    settings: Settings, layout: Layout, sites: GroupSites, n_windows: int
) -> Iterator[dict[str, ResultColumns]]:
    patterns = sites.pattern_sample()
    patterns = patterns[:, patterns.sum(axis=0) >= 2]
    if not (n_windows and patterns.size):
        return
    scorers = load_scorers(settings, layout, sites.group)
    # A separate random stream: the columns that the null was estimated from would fit it too well.
    rng = np.random.default_rng([settings.seed, sites.group, *b"qq"])
    batch = max(1, BATCH_COLUMNS // settings.window)
    for first in range(0, n_windows, batch):
        # Gaps run long, so each window keeps one pattern.
        chosen = np.arange(first, min(first + batch, n_windows)) % patterns.shape[1]
        codes = simulate_columns(sites.model, len(chosen) * settings.window, rng)
        codes[~patterns[:, chosen].repeat(settings.window, axis=1)] = MISSING
        edges = settings.window * np.arange(len(chosen) + 1)
        for scorer in scorers:
            yield scorer.results(add_up(scorer.terms, scorer.n_terms, codes, edges[:-1], edges[1:]))


def quantiles(batches: Iterable[NDArray[np.float32]]) -> tuple[NDArray[np.float64], NDArray[np.float32]]:
    """The score expected at each rank under uniform p-values, and the observed score."""
    counts = np.zeros(1 << (31 - LOW_BITS), dtype=np.int64)
    for scores in batches:
        bits = np.abs(scores[np.isfinite(scores)]).view(np.int32)
        counts += np.bincount(bits >> LOW_BITS, minlength=len(counts))
    bins = np.flatnonzero(counts)[::-1]
    ranks = np.cumsum(counts[bins])
    return -np.log10(ranks / (counts.sum() + 1)), (bins << LOW_BITS).astype(np.int32).view(np.float32)


def draw_qq(figure: Figure, layout: Layout, tests: Mapping[str, Any], null: NullScores) -> None:
    rows = figure.subplots(len(tests), len(DIRECTIONS), squeeze=False)
    for label, row in zip(tests, rows, strict=True):
        for axes, direction, colour in zip(row, DIRECTIONS, (CONSERVED, ACCELERATED), strict=True):
            uniform, observed = quantiles(read_column(layout.windows(label), direction))
            null_uniform, simulated = quantiles(null[label, direction])
            reach = 1.05 * max(uniform.max(initial=1), null_uniform.max(initial=1))
            axes.plot([0, reach], [0, reach], ":", color=INK, linewidth=0.6, label="uniform p-values")
            axes.plot(null_uniform, simulated, color=NEUTRAL, linewidth=2.2, label="neutral simulation")
            axes.plot(uniform, observed, ".", color=colour, markersize=3, label="this alignment")
            if "windows" in tests[label].get("adjusted", ()):
                adjusted = quantiles(read_column(layout.adjusted_windows, direction))
                axes.plot(*adjusted, color=INK, linewidth=1, label="its adjusted scores")
            # Strong signals run off the top, or they would flatten the comparison near the diagonal.
            top = min(1.05 * observed.max(initial=reach), 4 * reach)
            axes.set(xlim=(0, reach), ylim=(0, top), ylabel=f"observed {LOG_P}")
            axes.set_title(f"{shortened(branches_title(label))}: {direction}")
    for axes in rows[-1]:
        axes.set_xlabel(f"expected {LOG_P}")
    for axes in rows[0]:
        axes.legend(reverse=True, markerscale=2, loc="best")
