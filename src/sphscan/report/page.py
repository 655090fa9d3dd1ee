"""The HTML pages: the report, and the close-up of a region. They need no other file, script or network."""

import heapq
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from sphscan.errors import UsageError, some_of
from sphscan.formats.io.outputs import write_text
from sphscan.phylo.branches import ALL_BRANCHES
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.model.models import describe_fit, load_models
from sphscan.pipeline.regions import Region
from sphscan.pipeline.settings import FIT_KEYS, Settings
from sphscan.pipeline.store.chunks import ChunkStore
from sphscan.pipeline.summary import in_words
from sphscan.pipeline.summary.background_check import describe_backgrounds
from sphscan.pipeline.summary.cleaning import masked_shares
from sphscan.pipeline.summary.lineage_check import describe_segment_test
from sphscan.pipeline.summary.variants import STATUSES
from sphscan.pipeline.tables.ranked_bed import N_STRONGEST
from sphscan.pipeline.tables.reading import column_names, read_region
from sphscan.pipeline.versioned import read_versioned_json
from sphscan.report.close_up_shapes import Shapes
from sphscan.report.close_ups import CloseUps
from sphscan.report.feature_table import FeatureRow, read_feature_rows
from sphscan.report.flags import FLAG_MEANINGS, listed_segments
from sphscan.report.landscape import GenomeAxis, draw_background, draw_landscape
from sphscan.report.profile import cutoff_levels
from sphscan.report.qq import draw_qq, simulate_null
from sphscan.report.region import RegionPlot
from sphscan.report.segment_lengths import draw_lengths
from sphscan.report.style import png_bytes, png_data_url, styled_figure
from sphscan.report.tree_figure import draw_tree, tree_height
from sphscan.report.variants import SampleLoad, draw_frequencies, draw_load, read_loads
from sphscan.stats import constants
from sphscan.stats.methods import METHODS
from sphscan.stats.scorer import DIRECTIONS

# Figures show at most this many tests, and lists this many names, which keeps the page small.
MAX_DRAWN_TESTS, MAX_LISTED = 6, 30
# Limits on close-ups: for each list of segments, in total, and on their total rows of species.
_MAX_CLOSE_UPS_EACH, _MAX_CLOSE_UPS, _MAX_CLOSE_UP_ROWS = 3, 18, 5000


def write_report(settings: Settings, layout: Layout) -> None:
    summary = read_versioned_json(layout.summary)
    account, cleaning = summary["account"], summary["cleaning"]
    n_scored = account["bases"]["scored"]
    coverage = {name: count / max(1, n_scored) for name, count in account["species"]["observed"].items()}
    loads = read_loads(layout) if settings.variants else []
    write_page(
        layout.report,
        "report.html.j2",
        summary,
        directions=DIRECTIONS,
        figures=_figures(settings, layout, summary, coverage) | _variant_figures(summary["variants"], loads),
        close_ups=_close_ups(settings, layout, summary, len(coverage)),
        fit_keys=FIT_KEYS,
        method=METHODS[settings.method],
        constants=constants,
        max_drawn=MAX_DRAWN_TESTS,
        max_listed=MAX_LISTED,
        background_sentences=describe_backgrounds(summary),
        flag_meanings=FLAG_MEANINGS,
        cleaning_sentence=cleaning and in_words.describe_cleaning(summary),
        masked_shares=cleaning and masked_shares(cleaning, account["species"]),
        coverage=coverage,
        loads=loads,
        variant_statuses=STATUSES,
        top_features=_top_features(layout, summary) if settings.has_features else {},
        feature_names=_names_at_strongest(layout, summary) if settings.has_features else {},
        bed_name=lambda label, kind: layout.element_file(label, kind).relative_to(layout.root),
        segment_bed_name=lambda label, kind: layout.segment_file(label, kind).relative_to(layout.root),
    )


def write_page(path: Path, template: str, summary: Mapping[str, Any], **values: object) -> None:
    """Fills a template with the summary's keys and `values`, escaping all names that come from users."""
    page = _templates().get_template(template).render(summary, **values)
    # A file's name need not be valid text.
    write_text(path, page.encode(errors="replace").decode())


def _templates() -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("sphscan.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        optimized=False,  # Each template is used once.
    )
    filters = (
        *(in_words.bases_wanted, in_words.branches_title, in_words.counted, in_words.describe_regions),
        *(
            in_words.describe_calls,
            in_words.describe_variants,
            in_words.percent,
            cutoff_levels,
            describe_fit,
            describe_segment_test,
            listed_segments,
        ),
    )
    templates.filters.update(
        {function.__name__: function for function in filters},
        flag_meaning=FLAG_MEANINGS.get,
        listing=_listing,
        commas="{:,}".format,
        signed=lambda number: f"{number:+,.1f}".replace("-", "\N{MINUS SIGN}"),
    )
    return templates


def _listing(value: object, limit: int = MAX_LISTED) -> str:
    """A setting, or a list of names, as one line of bounded length."""
    if isinstance(value, Mapping):
        value = [f"{key} = {each}" for key, each in value.items()]
    if not isinstance(value, list):
        return str(value).lower() if isinstance(value, bool) else str(value)
    return ", ".join(value[:limit]) + (f" and {len(value) - limit:,} more" if len(value) > limit else "")


def _figures(
    settings: Settings, layout: Layout, summary: Mapping[str, Any], coverage: Mapping[str, float]
) -> dict[str, str]:
    """Each figure's data URL, by name. The figures along the genome need a tested window."""
    store, models = ChunkStore(layout), load_models(layout)
    tree, sets = models.models[-1].tree, models.branch_sets(-1, settings)[: MAX_DRAWN_TESTS - 1]
    checks = {check["chromosomes"]: check["branches"] for check in summary["branch_check"]}
    counts = checks.get(models.patterns[-1], ())
    figures = {"tree": _embedded(tree_height(tree), draw_tree, tree, sets, coverage, store.reference, counts)}
    segments = summary["tests"][ALL_BRANCHES].get("segments", {})
    if any(each["count"] for each in segments.values()):
        figures["lengths"] = _embedded(1.9, draw_lengths, segments)
    tests = {
        label: test
        for label, test in list(summary["tests"].items())[:MAX_DRAWN_TESTS]
        if test["windows"]["conservation"]["tested"]
    }
    if tests:
        null, axis = simulate_null(settings, layout, store, tests), GenomeAxis(layout, store, settings.step)
        if any(each["is_local"] for each in summary["background"]):
            figures["background"] = _embedded(2.3, draw_background, layout, axis)
        height = 1.2 + 1.7 * len(tests)
        figures["landscape"] = _embedded(height, draw_landscape, layout, axis, tests, settings)
        figures["qq"] = _embedded(0.5 + 2.6 * len(tests), draw_qq, layout, tests, null)
    return figures


def _variant_figures(variants: Mapping[str, Any] | None, loads: list[SampleLoad]) -> dict[str, str]:
    figures = {}
    if variants and variants["by_frequency"]:
        figures["frequencies"] = _embedded(2.6, draw_frequencies, variants["by_frequency"])
    if any(each.mean_score is not None for each in loads):
        figures["load"] = _embedded(2.9, draw_load, loads)
    return figures


def _embedded(height: float, draw: Callable[..., None], *arguments: object) -> str:
    with styled_figure(height) as figure:
        draw(figure, *arguments)
        return png_data_url(png_bytes(figure))


def _close_ups(
    settings: Settings, layout: Layout, summary: Mapping[str, Any], n_species: int
) -> dict[tuple[str, str], list[Shapes]]:
    """The close-ups of the strongest segments, by label and kind."""
    lists = {
        (label, kind): listed_segments(found, kind)
        for label, test in list(summary["tests"].items())[:MAX_DRAWN_TESTS]
        for kind, found in test.get("segments", {}).items()
        if found["count"]
    }
    if not lists:
        return {}
    n_total = min(_MAX_CLOSE_UPS, _MAX_CLOSE_UP_ROWS // n_species)
    n_each, close_ups = min(_MAX_CLOSE_UPS_EACH, n_total // len(lists) or 1), CloseUps(settings, layout)
    return {key: [Shapes(close_ups.of(key[0], row)) for row in rows[:n_each]] for key, rows in lists.items()}


def _top_features(layout: Layout, summary: Mapping[str, Any]) -> dict[tuple[str, str], list[FeatureRow]]:
    """The strongest significant features, by label and direction, and by their adjusted scores if any."""
    fdr = summary["settings"]["fdr"]

    def strongest(label: str, test: Mapping[str, Any], direction: str) -> list[FeatureRow]:
        if not test.get("adjusted", test)["features"][direction]["significant"]:
            return []
        path = layout.adjusted_features(label) if "adjusted" in test else layout.features(label)
        rows = (row for row in read_feature_rows(path) if row.number(f"q_{direction}") <= fdr)
        return heapq.nlargest(N_STRONGEST, rows, key=lambda row: row.number(direction))

    return {
        (label, direction): strongest(label, test, direction)
        for label, test in summary["tests"].items()
        for direction in DIRECTIONS
    }


def _names_at_strongest(layout: Layout, summary: Mapping[str, Any]) -> dict[tuple[str, int, int], list[str]]:
    """The features that overlap each of the strongest elements and segments."""
    spans = defaultdict(set)
    for test in summary["tests"].values():
        for regions in (*test["elements"].values(), *test.get("segments", {}).values()):
            for found in (*regions["strongest"], *regions.get("strongest_unflagged", ())):
                spans[found["chrom"]].add((found["chrom"], found["start"], found["end"]))
    names: dict[tuple[str, int, int], dict[str, None]] = defaultdict(dict)
    for row in read_feature_rows(layout.features(ALL_BRANCHES)):
        for span in spans.get(row.chrom, ()):
            if row.overlaps(*span):
                names[span][row.name] = None
    return {span: list(found) for span, found in names.items()}


def write_region_page(plot: RegionPlot, settings: Settings, label: str, out: Path) -> None:
    layout = plot.layout
    if label not in settings.labels:
        raise UsageError(
            f"there is no test {label!r}; this scan has {some_of(settings.labels)}.", layout.root
        )
    if out.suffix.lower() != ".html":
        raise UsageError("a close-up's name must end in .html.", out)
    found: dict[str, Any] = plot.region._asdict()
    if not settings.no_segments:
        rates = [rows["background"] for rows in plot.background_rows()]
        found["background"] = float(np.concatenate(rates).mean()) if rates else 1
        found |= _segment_at(layout.segments(label), plot.region)
    if "cleaning" not in plot.summary:  # 0.2.0 set nothing aside, and had no setting to say so.
        settings = replace(settings, no_clean=True)
    drawn = Shapes(CloseUps(settings, layout).of(label, found))
    write_page(out, "region.html.j2", plot.summary, drawn=drawn, label=label)


def _segment_at(table: Path, region: Region) -> dict[str, Any]:
    """What a close-up takes from the table, if the region is exactly one of its segments."""
    names = sorted({"end", "background", "flags"}.intersection(column_names(table)))
    for rows in read_region(table, region.chrom, region.start, region.start + 1, names):
        if rows["end"][0] == region.end:
            return {name: rows[name].tolist()[0] for name in names}
    return {}
