"""Any region of a finished scan, as the report pictures its strongest segments."""

from pathlib import Path

import numpy as np

from sphscan.errors import UsageError, some_of
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.regions import Region
from sphscan.pipeline.score_tables import read_region
from sphscan.pipeline.settings import Settings
from sphscan.report.close_up_shapes import Shapes
from sphscan.report.close_ups import CloseUps
from sphscan.report.region import RegionPlot
from sphscan.report.segment_figures import BACKGROUND_SPACING
from sphscan.report.templating import write_page


def write_region_page(plot: RegionPlot, settings: Settings, label: str, out: Path) -> None:
    layout, region = plot.layout, plot.region
    if label not in settings.labels:
        raise UsageError(
            f"there is no test {label!r}; this scan has {some_of(settings.labels)}.", layout.root
        )
    if out.suffix.lower() != ".html":
        raise UsageError("a close-up's name must end in .html.", out)
    found = region._asdict() | {"background": 1 if settings.no_segments else _background(layout, region)}
    drawn = Shapes(CloseUps(settings, layout).of(label, found))
    write_page(out, "region.html.j2", plot.summary, drawn=drawn, label=label)


def _background(layout: Layout, region: Region) -> float:
    first = region.start // BACKGROUND_SPACING * BACKGROUND_SPACING
    batches = read_region(layout.background, region.chrom, first, region.end, ["background"])
    return float(np.concatenate([rows["background"] for rows in batches] or [np.ones(1)]).mean())
